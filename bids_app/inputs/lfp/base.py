"""What every file of sampled signals offers, whatever its format."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from bids_app.errors import InputError
from bids_app.inputs.events import event_table

CHUNK = 2**21  # values read at a time
MAX_CHANNELS = 10_000
MAX_RATE = 1e6  # Hz
MAX_DURATION = 7 * 86_400.0  # s
COPY_AGAIN = "Copy the recording again from its source."
MICROVOLTS = {"v": 1e6, "mv": 1e3, "uv": 1.0, "nv": 1e-3}
SPELLINGS = (("µ", "u"), ("μ", "u"), ("micro", "u"), ("milli", "m"), ("nano", "n"), ("volts", "v"), ("volt", "v"))
Event = tuple[float, float, str]


class Stretch(NamedTuple):
    """Samples that were recorded without a pause."""

    stored: int  # the place of the first in the file
    placed: int  # and in time, where pauses count
    length: int


@dataclass(frozen=True)
class Channel:
    name: str
    rate: float
    samples: int  # with those that its pauses would have held
    unit: str = ""  # as the header spells it
    start: float = 0.0  # s after the first neural sample
    gain: float = 1.0  # from a stored number to `unit`
    offset: float = 0.0
    stretches: tuple[Stretch, ...] = ()  # none stands for one of all the samples

    @property
    def duration(self) -> float:
        return self.samples / self.rate

    @property
    def sampling(self) -> tuple[float, float, int, tuple[Stretch, ...]]:
        """The same for channels that are sampled together."""
        return self.rate, self.start, self.samples, self.stretches

    @property
    def gaps(self) -> np.ndarray:
        """The start and stop of each pause, in s."""
        edges = [(before.placed + before.length, after.placed) for before, after in pairwise(self.stretches)]
        return self.start + np.reshape(edges, (-1, 2)) / self.rate


@dataclass(frozen=True)
class Signals(ABC):
    """A file's header. Its samples are read in chunks, so that memory does not grow with the file."""

    path: Path
    channels: tuple[Channel, ...]

    def __post_init__(self) -> None:
        if not 0 < len(self.channels) <= MAX_CHANNELS:
            raise InputError(self.path, f"{len(self.channels)} channels; 1 to {MAX_CHANNELS} are read.", COPY_AGAIN)
        for channel in self.channels:
            if not (0 < channel.rate <= MAX_RATE and 0 <= channel.duration <= MAX_DURATION):
                cause = f"{channel.name} claims {channel.samples} samples at {channel.rate:g} Hz."
                raise InputError(self.path, cause, "Correct the header: up to 1 MHz and 7 days are read.")
            if not np.isfinite([channel.gain, channel.offset, channel.start]).all():
                raise InputError(self.path, f"the scale or start of {channel.name} is no number.", "Correct it.")

    @property
    def names(self) -> list[str]:
        return [channel.name for channel in self.channels]

    def channel(self, name: str) -> Channel:
        if self.names.count(name) > 1:
            raise InputError(self.path, f"more than one channel is named {name}.", "Give each its own name.")
        return self.channels[self.names.index(name)]

    def common(self, names: Sequence[str]) -> Channel:
        """The first of some channels that must be sampled together."""
        first, *others = map(self.channel, names)
        for other in others:
            if other.sampling != first.sampling:
                cause = f"{first.name} ({first.rate:g} Hz) and {other.name} ({other.rate:g} Hz) are sampled apart."
                raise InputError(self.path, cause, "Mark one kind as bad in channels.tsv, or choose with lfp.regions.")
        return first

    def chunks(self, names: Sequence[str], in_gaps: float = np.nan) -> Iterator[np.ndarray]:
        """Consecutive (channel, sample) arrays of channels that are sampled together, each in its own unit."""
        gains, offsets = np.array([(channel.gain, channel.offset) for channel in map(self.channel, names)]).T
        for part in self._parts(names):
            if isinstance(part, int):
                yield np.full((len(names), part), in_gaps)
            else:
                yield np.multiply(part, gains[:, None], order="C") + offsets[:, None]

    def stored(self, names: Sequence[str]) -> Iterator[np.ndarray]:
        """As `chunks`, in the file's own numbers, and 0 in a pause."""
        return (np.zeros((len(names), part), "i2") if isinstance(part, int) else part for part in self._parts(names))

    def _parts(self, names: Sequence[str]) -> Iterator[np.ndarray | int]:
        """Chunks of stored samples, none of which spans a pause; and for a pause, counts of the samples missing."""
        channel, size, done = self.common(names), max(CHUNK // len(self.channels), 1), 0
        indices = [self.names.index(name) for name in names]
        with understanding(self.path, "a whole recording"):
            for stored, placed, length in channel.stretches or [Stretch(0, 0, channel.samples)]:
                yield from (span.stop - span.start for span in spans(done, placed, size))
                yield from self._read(indices, spans(stored, stored + length, size))
                done = placed + length

    def markers(self) -> pd.DataFrame:
        """The events that the file itself holds."""
        return event_table([])

    @abstractmethod
    def _read(self, indices: list[int], spans: list[slice]) -> Iterator[np.ndarray]: ...


def spans(start: int, stop: int, size: int = CHUNK) -> list[slice]:
    return [slice(first, min(first + size, stop)) for first in range(start, stop, size)]


def count_samples(path: Path, channels: int, dtype: str) -> int:
    samples, rest = divmod(path.stat().st_size, channels * np.dtype(dtype).itemsize)
    if rest:
        cause = f"it ends within a sample of its {channels} channels: it is cut short, or the header is another file's."
        raise InputError(path, cause, COPY_AGAIN)
    return samples


def in_microvolts(unit: object) -> float | None:
    """The microvolts in one of this unit; None if it is no voltage."""
    text = str(unit).strip().lower()
    for spelling, plain in SPELLINGS:
        text = text.replace(spelling, plain)
    return MICROVOLTS.get(text)


@contextmanager
def understanding(path: Path, what: str) -> Iterator[None]:
    """Turn whatever parsing a damaged file raises into one message."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # the libraries raise anything from AssertionError to RuntimeError
        detail = f"it has no {error}" if isinstance(error, KeyError) else str(error).strip()[:200]
        raise InputError(path, f"not {what} ({detail}).", COPY_AGAIN) from error
