"""Spike2's .smr, through Neo. Each channel has a rate of its own."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from bids_app.inputs.lfp.amplifiers.segments import Segments
from bids_app.inputs.lfp.amplifiers.streams import Contents, Request, Role, Stream, grouped, is_auxiliary
from bids_app.inputs.lfp.base import MAX_DURATION, Event, in_microvolts
from bids_app.inputs.lfp.digital import between

LEVEL, MARKER = 4, 5  # kinds of channel


def read_spike2(path: Path, request: Request) -> Contents:
    from neo.rawio import Spike2RawIO

    reader = Spike2RawIO(str(path), try_signal_grouping=False)
    reader.parse_header()
    singles = [_channel(Segments(reader, index), path) for index in range(reader.signal_streams_count())]
    events = [event for index in range(reader.event_channels_count()) for event in _events(reader, index)]
    return Contents(grouped(singles, path), events)


def _channel(segments: Segments, path: Path) -> Stream:
    (wire,) = segments.wires
    role: Role = "unknown" if in_microvolts(wire.unit) and not is_auxiliary(wire.name) else "auxiliary"
    return Stream(f"{segments.rate:g}Hz", [wire], segments.timing(path), segments.read, role)


def _events(reader: Any, index: int) -> Iterator[Event]:
    name, number, _ = reader.header["event_channels"][index]
    about, name = reader._channel_infos[int(number)], str(name) or f"Channel{int(number) + 1}"
    if not about["blocks"]:
        return
    stamps, _, labels = reader.get_event_timestamps(0, 0, index, 0.0, MAX_DURATION)
    times = reader.rescale_event_timestamp(stamps, "float64", index)
    if about["kind"] == LEVEL:
        edges, first_rise = np.arange(len(times)), 0 if about["init_low"] else 1
        yield from between(times, edges[first_rise::2], edges[1 - first_rise :: 2], name)
    elif about["kind"] == MARKER:
        yield from ((time, 0.0, f"{name}_{_key(int(code) & 255)}") for time, code in zip(times, labels, strict=True))
    else:
        yield from ((time, 0.0, str(text).partition("\0")[0] or name) for time, text in zip(times, labels, strict=True))


def _key(code: int) -> str:
    """As Spike2 shows a marker: the key, or else two hexadecimal digits."""
    return chr(code) if 32 < code < 127 else f"{code:02X}"
