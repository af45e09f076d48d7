"""Open Ephys's Kwik format: samples in a .kwd file, and events in the experiment's .kwe. Both are HDF5."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from bids_app.inputs.lfp.amplifiers.open_ephys_legacy import wire_of
from bids_app.inputs.lfp.amplifiers.streams import Contents, Request, Stream, choose
from bids_app.inputs.lfp.base import Event
from bids_app.inputs.lfp.digital import pulses
from bids_app.inputs.lfp.timing import Timing


def read_kwik(path: Path, request: Request) -> Contents:
    with h5py.File(path) as file:
        number = choose(list(file["recordings"]), request.stream, path, "recordings")
        recording = file["recordings"][number]
        rate, about = float(np.ravel(recording.attrs["sample_rate"])[0]), recording["application_data"]
        gains = (about if "channel_bit_volts" in about else about.attrs)["channel_bit_volts"][:]
        first = about["timestamps"][0, 0] if "timestamps" in about else np.ravel(recording.attrs["start_time"])[0]
        timing = Timing.unbroken(rate, len(recording["data"]), first / rate)

    def read(wires: list[int], span: slice) -> np.ndarray:
        with h5py.File(path) as file:
            return file["recordings"][number]["data"][span].T[wires]

    wires = [wire_of(str(index), float(gain)) for index, gain in enumerate(gains, 1)]
    events = _events(path.with_name(path.name.rpartition("_")[0] + ".kwe"), int(number), rate)
    return Contents([Stream(number, wires, timing, read)], list(events))


def _events(path: Path, number: int, rate: float) -> Iterator[Event]:
    if not path.exists():
        return
    with h5py.File(path) as file:
        events: Any = file["event_types/TTL/events"]
        names = ("recording", "time_samples", "user_data/eventID", "user_data/event_channels")
        numbers, samples, is_rise, lines = (np.ravel(events[name][()]).astype(np.int64) for name in names)
    yield from pulses(samples[numbers == number] / rate, (np.where(is_rise, 1, -1) * (lines + 1))[numbers == number])
