"""Blackrock, through Neo: an .nsX file for each rate, and the .nev file of the same name for events."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from bids_app.errors import warn
from bids_app.inputs.lfp.amplifiers.segments import Segments
from bids_app.inputs.lfp.amplifiers.streams import MAX_PAUSE, Contents, Request, Role, Stream, is_auxiliary
from bids_app.inputs.lfp.base import Event
from bids_app.inputs.lfp.digital import logged_pulses

SUFFIXES = tuple(f".ns{number}" for number in range(1, 7))
GAP = 1.0  # ms, between the samples of a file that stamps each
RESET = 0.01  # s by which a block must begin before the end of the last, for the clock to have been reset


def read_blackrock(path: Path, request: Request) -> Contents:
    """`path` is one .nsX file, or the .nev file for all of them, which need not exist."""
    files = [path] if path.suffix in SUFFIXES else [own for s in SUFFIXES if (own := path.with_suffix(s)).exists()]
    found, log = [_stream(file) for file in files], path.with_suffix(".nev")
    events = list(_events(log, found[0][1])) if found and log.exists() else []
    return Contents([stream for stream, _ in found], events)


def _open(path: Path, **options: Any) -> Any:
    from neo.rawio import BlackrockRawIO

    reader = BlackrockRawIO(str(path), gap_tolerance_ms=GAP, **options)
    reader.parse_header()
    return reader


def _stream(path: Path) -> tuple[Stream, np.ndarray]:
    """And what is added to the clock after each of its resets, which makes each a part of its own."""
    with path.open("rb") as file:
        has_no_gains = file.read(8) == b"NEURALSG"  # version 2.1 keeps them in the .nev file
    reader = _open(path, nsx_to_load=int(path.suffix[-1]), load_nev=has_no_gains)
    segments = Segments(reader, 0)
    segments.rate = _rate(reader, segments)
    stops = segments.starts + segments.counts / segments.rate
    resets = np.r_[0, np.cumsum(segments.starts[1:] < stops[:-1] - RESET)]
    shifts = np.arange(resets[-1] + 1) * (stops.max() + 2 * MAX_PAUSE)
    segments.starts += shifts[resets]
    role: Role = "auxiliary" if all(is_auxiliary(wire.name) for wire in segments.wires) else "neural"
    return Stream(path.suffix[1:], segments.wires, segments.timing(path), segments.read, role), shifts


def _rate(reader: Any, segments: Segments) -> float:
    """On the clock of the events, from which it drifts where each sample has a timestamp."""
    longest, steps = int(segments.counts.argmax()), int(segments.counts.max()) - 1
    first, last = (reader._get_blackrock_timestamps(0, longest, at, at + 1, 0)[0] for at in (0, steps))
    rate = float(steps / (last - first))
    return round(rate, 6) if abs(rate / segments.rate - 1) > 1e-6 else segments.rate


def _events(path: Path, shifts: np.ndarray) -> Iterator[Event]:
    reader = _open(path, nsx_to_load=[])
    count = reader.segment_count(0)
    if count not in (0, len(shifts)) and len(shifts) > 1:
        warn(path, "its clock was not reset as often as that of the samples, so its events are left out.")
        return
    for segment, shift in zip(range(count)[-len(shifts) :], shifts, strict=False):  # a recording may begin with a reset
        for index, (name, *_) in enumerate(reader.header["event_channels"]):
            stamps, _, labels = reader.get_event_timestamps(0, segment, index)
            times = reader.rescale_event_timestamp(stamps, "float64", index) + shift
            if name == "digital_input_port":
                yield from logged_pulses(times, labels.astype(np.int64))
            elif name in ("serial_input_port", "comments"):
                prefix = "Serial" * (name != "comments")
                yield from ((time, 0.0, prefix + label) for time, label in zip(times, labels, strict=True))
