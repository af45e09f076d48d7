"""Files that keep a channel's samples in stamped blocks. None stays mapped, so memory does not grow with them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from bids_app.errors import warn
from bids_app.inputs.lfp.base import spans

BYTES = 2**24  # read at a time


@dataclass(frozen=True, eq=False)
class Blocks:
    path: Path
    dtype: str
    offsets: np.ndarray  # of each block's first sample, in bytes
    counts: np.ndarray

    @cached_property
    def _edges(self) -> np.ndarray:
        return np.r_[0, np.cumsum(self.counts, dtype=np.int64)]

    def read(self, wires: list[int], span: slice) -> np.ndarray:
        """As a `Stream` of one wire reads."""
        first, stop = np.searchsorted(self._edges, span.start, "right") - 1, np.searchsorted(self._edges, span.stop)
        size, content = np.dtype(self.dtype).itemsize, np.memmap(self.path, "u1", "r")
        at_every_byte = np.ndarray(len(content) - size + 1, self.dtype, content, strides=(1,))
        origins = self.offsets[first:stop] - size * self._edges[first:stop]
        counts = np.diff(self._edges[first : stop + 1].clip(span.start, span.stop))
        samples = at_every_byte[np.repeat(origins, counts) + size * np.arange(span.start, span.stop)]
        return samples.astype(samples.dtype.newbyteorder("="))[None]


@dataclass(frozen=True)
class Records:
    """Records of one size after a header."""

    path: Path
    dtype: np.dtype
    header: int  # bytes
    count: int

    @classmethod
    def of(cls, path: Path, layout: Any, header: int = 0) -> "Records":
        count, rest = divmod(max(path.stat().st_size - header, 0), np.dtype(layout).itemsize)
        if rest:
            warn(path, "it ends within a record, as after a crash or a copy cut short. That record is left out.")
        return cls(path, np.dtype(layout), header, count)

    def read(self, span: slice) -> np.ndarray:
        offset = self.header + span.start * self.dtype.itemsize
        return np.fromfile(self.path, self.dtype, span.stop - span.start, offset=offset)

    def chunks(self) -> Iterator[np.ndarray]:
        return map(self.read, spans(0, self.count, max(BYTES // self.dtype.itemsize, 1)))

    def fields(self, *names: str) -> np.ndarray:
        """Whole numbers, as (field, record)."""
        return np.hstack([[chunk[name].astype(np.int64) for name in names] for chunk in self.chunks()])

    def blocks(self, field: str, counts: np.ndarray) -> Blocks:
        """Of the first so many samples in each record's field."""
        assert self.dtype.fields is not None
        kind, offset = self.dtype.fields[field][:2]
        if counts.max() > kind.shape[0]:
            raise ValueError(f"a record of {self.path.name} claims {counts.max()} samples")
        return Blocks(
            self.path, kind.base.str, self.header + offset + self.dtype.itemsize * np.arange(self.count), counts
        )
