"""A stream that one of Neo's readers gives in segments, between which the recording paused."""

from pathlib import Path
from typing import Any

import numpy as np

from bids_app.inputs.lfp.timing import Timing, Wire, from_numbers


class Segments:
    def __init__(self, reader: Any, stream: int) -> None:
        self._reader, self._stream, numbers = reader, stream, range(reader.segment_count(0))
        self.starts = np.array([reader.get_signal_t_start(0, number, stream) for number in numbers], float)
        self.counts = np.array([reader.get_signal_size(0, number, stream) for number in numbers], np.int64)
        self.rate = round(float(reader.get_signal_sampling_rate(stream)), 6)

    @property
    def wires(self) -> list[Wire]:
        rows, stream = self._reader.header["signal_channels"], self._reader.header["signal_streams"][self._stream]
        rows = rows[rows["stream_id"] == stream["id"]][["name", "units", "gain", "offset"]].tolist()
        return [Wire(_text(name), _text(unit), gain, round(offset, 9)) for name, unit, gain, offset in rows]

    def timing(self, path: Path) -> Timing:
        numbers = np.rint((self.starts - self.starts[0]) * self.rate)
        return from_numbers(numbers, self.counts, self.rate, path)._replace(start=float(self.starts[0]))

    def read(self, wires: list[int], span: slice) -> np.ndarray:
        firsts = np.cumsum(self.counts) - self.counts
        starts, stops = (np.clip(edge - firsts, 0, self.counts) for edge in (span.start, span.stop))
        parts = [
            self._reader.get_analogsignal_chunk(0, int(number), starts[number], stops[number], self._stream)
            for number in np.flatnonzero(stops > starts)
        ]
        return np.vstack(parts).T[wires]


def _text(padded: str) -> str:
    return padded.partition("\0")[0].strip()
