"""EDF and EDF+, through edfio: each channel keeps its own rate, and a missing unit is not guessed."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bids_app.errors import InputError
from bids_app.inputs.events import event_table
from bids_app.inputs.lfp.base import COPY_AGAIN, Channel, Signals, understanding
from bids_app.inputs.lfp.timing import from_numbers
from bids_app.inputs.text import require_file

RECORD_COUNT = slice(236, 244)  # in the header; edfio replaces it with what the file holds


@dataclass(frozen=True)
class Edf(Signals):
    def markers(self) -> pd.DataFrame:
        with understanding(self.path, "a whole EDF file"):
            return event_table((each.onset, each.duration or 0, each.text) for each in _open(self.path).annotations)

    def _read(self, indices: list[int], spans: list[slice]) -> Iterator[np.ndarray]:
        for span in spans:
            signals = _open(self.path).signals  # anew, since a file's mapped pages stay in memory while it is open
            rate = signals[indices[0]].sampling_frequency
            yield np.stack([signals[i].get_digital_slice(span.start / rate, span.stop / rate) for i in indices])


def open_edf(path: Path) -> Edf:
    require_file(path)
    with understanding(path, "an EDF file"), path.open("rb") as file:
        claimed, edf = int(file.read(RECORD_COUNT.stop)[RECORD_COUNT]), _open(path)
        if edf.num_data_records < claimed:  # a recorder that was not stopped leaves -1, which is no fault
            cause = f"the header says {claimed} records, but the file holds {edf.num_data_records}."
            raise InputError(path, cause, COPY_AGAIN)
        is_paused = edf.reserved.startswith("EDF+D") and not edf.is_continuous
        onsets = _record_onsets(edf) if is_paused else None
        return Edf(path, tuple(_channel(signal, edf.num_data_records, onsets, path) for signal in edf.signals))


def _record_onsets(edf: Any) -> np.ndarray:
    """Each record's annotations begin with its time, which edfio checks but does not offer."""
    records = edf._timekeeping_signal.digital.reshape(edf.num_data_records, -1)
    return np.array([float(record.tobytes().partition(b"\x14")[0]) for record in records])


def _open(path: Path) -> Any:
    from edfio import read_edf

    with warnings.catch_warnings(action="ignore"):
        return read_edf(path, lazy_load_data=True, header_encoding="latin-1")


def _channel(signal: Any, records: int, onsets: np.ndarray | None, path: Path) -> Channel:
    steps = signal.digital_max - signal.digital_min  # 0 in a channel that was blanked
    gain = (signal.physical_max - signal.physical_min) / steps if steps else 0.0
    rate, samples = round(signal.sampling_frequency, 6), signal.samples_per_data_record * records
    offset = signal.physical_min - gain * signal.digital_min
    channel = Channel(_text(signal.label), rate, samples, _text(signal.physical_dimension), gain=gain, offset=offset)
    if onsets is None:
        return channel
    timing = from_numbers(np.rint(onsets * rate), np.full(records, signal.samples_per_data_record), rate, path)
    return replace(channel, samples=timing.samples, stretches=timing.stretches)


def _text(latin: str) -> str:
    """The format asks for ASCII, but µ comes in both of its common encodings."""
    try:
        return latin.encode("latin-1").decode().strip(" \0")
    except UnicodeError:
        return latin.strip(" \0")
