"""Plexon's .plx, by Neo's layouts. Neo's reader ignores pauses and the start time, and loses the last block."""

import re
import struct
from array import array
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from bids_app.errors import InputError, warn
from bids_app.inputs.lfp.amplifiers.blocks import BYTES, Blocks
from bids_app.inputs.lfp.amplifiers.streams import Contents, Request, Role, Stream, grouped
from bids_app.inputs.lfp.base import COPY_AGAIN, MAX_CHANNELS, Event
from bids_app.inputs.lfp.timing import Wire, from_seconds

MAGIC = 0x58454C50
BLOCK = struct.Struct("<HHIHHHH")  # type, upper and lower ticks, channel, unit, waveforms, words in each
SPIKE, EVENT, CONTINUOUS = 1, 4, 5
STROBED, START, STOP = 257, 258, 259
Index = dict[tuple[int, int], np.ndarray]  # by type and channel: rows of ticks, place in bytes, and samples or code


def read_plexon(path: Path, request: Request) -> Contents:
    from neo.rawio import plexonrawio as layouts

    with path.open("rb") as file:
        header = np.fromfile(file, layouts.GlobalHeader, 1)
        if list(header["MagicNumber"]) != [MAGIC]:
            raise InputError(path, "it does not begin as a Plexon file does.", COPY_AGAIN)
        about = header[0]
        if not all(0 <= about[f"Num{kind}Channels"] <= MAX_CHANNELS for kind in ("DSP", "Event", "Slow")):
            raise InputError(path, f"its header does not count 0 to {MAX_CHANNELS} channels of each kind.", COPY_AGAIN)
        file.seek(int(about["NumDSPChannels"]) * np.dtype(layouts.DspChannelHeader).itemsize, 1)
        lines = np.fromfile(file, layouts.EventChannelHeader, about["NumEventChannels"])
        slow = np.fromfile(file, layouts.SlowChannelHeader, about["NumSlowChannels"])
        index = _index(path, file.tell())
    singles = [_channel(path, own, about, index) for own in slow if (CONTINUOUS, own["Channel"]) in index]
    return Contents(grouped(singles, path), list(_events(lines, index, about["ADFrequency"])), usual="FP")


def _index(path: Path, place: int) -> Index:
    found: dict[tuple[int, int], array] = {}
    size, content, origin = path.stat().st_size, b"", place
    with path.open("rb") as file:
        while place + BLOCK.size <= size:
            if place + BLOCK.size > origin + len(content):
                origin, content = file.seek(place), file.read(BYTES)
            kind, upper, lower, channel, code, waves, words = BLOCK.unpack_from(content, place - origin)
            if kind not in (SPIKE, EVENT, CONTINUOUS):
                raise InputError(path, f"it is damaged at byte {place}.", COPY_AGAIN)
            first, place = place + BLOCK.size, place + BLOCK.size + 2 * waves * words
            if place <= size and (kind == EVENT or (kind == CONTINUOUS and waves * words)):
                row = upper << 32 | lower, first, code if kind == EVENT else waves * words
                found.setdefault((kind, channel), array("q")).extend(row)
    if place != size:
        warn(path, "it ends within a block, as after a crash or a copy cut short. That block is left out.")
    return {key: np.frombuffer(rows, np.int64).reshape(-1, 3) for key, rows in found.items()}


def _channel(path: Path, own: Any, about: Any, index: Index) -> Stream:
    name, (ticks, places, counts) = _name(own), index[CONTINUOUS, own["Channel"]].T
    timing = from_seconds(ticks / about["ADFrequency"], counts, path, float(own["ADFreq"]))
    source = re.sub(r"[\s_-]*[0-9]+$", "", name)
    # OmniPlex names its sources. Any other names are the user's, and say nothing of which belong together.
    role: Role = "auxiliary" if source in ("AI", "AIF") else "neural"
    stream = source if source in ("WB", "FP", "SPKC", "AI", "AIF") else f"{own['ADFreq']}Hz"
    wire = Wire(name, "mV", _millivolts(own, about))
    return Stream(stream, [wire], timing, Blocks(path, "<i2", places, counts).read, role)


def _millivolts(own: Any, about: Any) -> float:
    preamplifier = int(own["PreampGain"]) if about["Version"] >= 102 else 1000
    peak, bits = (about["SlowMaxMagnitudeMV"], about["BitsPerSlowSample"]) if about["Version"] >= 103 else (5000, 12)
    return int(peak) / (2 ** (int(bits) - 1) * int(own["Gain"]) * preamplifier)


def _events(lines: np.ndarray, index: Index, rate: float) -> Iterator[Event]:
    names = {line["Channel"]: _name(line) for line in lines}
    for (kind, channel), rows in index.items():
        for ticks, _, code in rows if kind == EVENT and channel not in (START, STOP) else ():
            name = f"Strobed{code}" if channel == STROBED else names.get(channel, f"Event{channel}")
            yield ticks / rate, 0.0, name


def _name(header: Any) -> str:
    return header["Name"].partition(b"\0")[0].decode("latin-1")
