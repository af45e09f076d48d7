"""`physio` files: compressed tables without a header, whose sidecar names and times the columns."""

import gzip
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bids_app.errors import InputError, warn
from bids_app.inputs.dataset import Dataset
from bids_app.inputs.lfp.base import CHUNK, MAX_DURATION, Channel, Signals
from bids_app.inputs.sidecars import sidecar_number
from bids_app.inputs.source import Source
from bids_app.inputs.text import require_file

RESAVE = "Save it as gzipped, tab-separated numbers with a decimal point, n/a where missing, and no header."


@dataclass(frozen=True)
class Physio(Signals):
    """The length is not known before reading, so its channels claim no samples."""

    source: Source

    def _parts(self, names: Sequence[str]) -> Iterator[np.ndarray]:
        rows = 0
        try:
            for chunk in self._read([self.names.index(name) for name in names], []):
                rows += chunk.shape[1]
                if rows > MAX_DURATION * self.channels[0].rate:
                    raise ValueError("over 7 days of samples")
                yield chunk
        except (ValueError, OSError, EOFError, zlib.error) as error:
            raise InputError(self.path, f"cannot be read ({str(error).strip()[:200]}).", RESAVE) from error

    def _read(self, indices: list[int], spans: list[slice]) -> Iterator[np.ndarray]:
        with gzip.open(self.path, "rt", encoding="utf-8-sig") as file:
            first = [cell.strip() for cell in file.readline(CHUNK).split("\t")]
        if first != [""] and len(first) != len(self.names):
            raise ValueError(f"{len(first)} columns, but the sidecar names {len(self.names)}")
        if first == self.names:
            warn(self.path, "its first row holds the column names, which BIDS keeps in the sidecar; it is skipped.")
        # A blank line is a missing sample: dropping it would shift all that follow.
        options = {"sep": "\t", "skip_blank_lines": False, "skipinitialspace": True, "compression": "gzip"}
        size, columns = max(CHUNK // len(self.names), 1), range(len(self.names))
        with pd.read_csv(
            self.path, names=columns, skiprows=int(first == self.names), chunksize=size, **options
        ) as parts:
            for part in parts:
                if part.empty:
                    raise ValueError("no samples")
                yield part[indices].to_numpy(float).T


def physio_files(dataset: Dataset, recording: Source) -> list[Source]:
    """The physio files that belong to a recording, whatever their `recording-` labels."""
    return [
        source
        for source in dataset.find_any("ieeg", "physio", (".tsv.gz",), recording.subject)
        if source.renamed(recording=None).entities.items() <= recording.entities.items()
    ]


def open_physio(source: Source) -> Physio:
    require_file(source.path)
    metadata = source.metadata
    names, rate = metadata.get("Columns"), sidecar_number(source, "SamplingFrequency")
    if not (isinstance(names, list) and names and all(isinstance(name, str) for name in names)) or rate is None:
        cause = "Columns or SamplingFrequency is missing."
        raise InputError(source.sidecar_of("Columns"), cause, f"Give both, and StartTime, for {source.path.name}.")
    start = sidecar_number(source, "StartTime")
    if start is None:
        warn(source.sidecar_of("StartTime"), "no StartTime, so it is taken to start with the neural recording.")
    units = [str(entry.get("Units", "")) if isinstance(entry, dict) else "" for entry in map(metadata.get, names)]
    channels = [Channel(name, rate, 0, unit, start or 0.0) for name, unit in zip(names, units, strict=True)]
    return Physio(source.path, tuple(channels), source)
