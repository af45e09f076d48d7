"""Neuralynx: an .ncs file for each channel, and events in .nev files, by Neo's header parser and layouts.

Neo's reader of samples refuses channels that end apart, and misplaces those after a record that is not full.
"""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bids_app.errors import listed, warn
from bids_app.inputs.lfp.amplifiers.blocks import Records
from bids_app.inputs.lfp.amplifiers.streams import Contents, Request, Stream, grouped, in_natural_order, is_auxiliary
from bids_app.inputs.lfp.base import Event
from bids_app.inputs.lfp.digital import logged_pulses
from bids_app.inputs.lfp.timing import Timing, Wire, from_seconds

HEADER = 2**14  # bytes
TTL = re.compile(r"TTL (Input|Output) on (.*) value|RecID: \d+ Port: \d+ TTL Value")
HOUSEKEEPING = ("Starting Recording", "Stopping Recording")


def read_neuralynx(path: Path, request: Request) -> Contents:
    """`path` is a folder, or one channel's file, with which go the events beside it that fall within its time."""
    folder = path if path.is_dir() else path.parent
    beside = in_natural_order(file for file in folder.iterdir() if file.suffix.lower() == ".ncs")
    files = beside if path.is_dir() else [path]
    if len(beside) > len(files):
        warn(path, f"only this channel is imported. For all {len(beside)} beside it, give their folder.")
    if empty := [file.name for file in files if file.stat().st_size == HEADER]:
        warn(path, f"these hold no samples: {listed(empty)}.")
    streams = grouped((_channel(file) for file in files if file.name not in empty), path)
    logs = sorted(file for file in folder.iterdir() if file.suffix.lower() == ".nev") if streams else []
    return Contents(streams, [event for log in logs for event in _events(log, streams[0].timing)])


def _channel(path: Path) -> Stream:
    from neo.rawio.neuralynxrawio.neuralynxrawio import NeuralynxRawIO, NlxHeader

    header, records = NlxHeader(path, props_only=True), Records.of(path, NeuralynxRawIO._ncs_dtype, HEADER)
    stamps, counts = records.fields("timestamp", "nb_valid")
    timing = from_seconds(stamps[counts > 0] / 1e6, counts[counts > 0], path, header["sampling_rate"])
    name = header["channel_names"][0].replace("unknown", path.stem)
    gain = header["bit_to_microVolt"][0] * (-1 if header.get("input_inverted") else 1)
    restart = re.search(r"_[0-9]{4}$", path.stem)  # Cheetah numbers the files that it opens anew
    stream, read = (
        f"{header['sampling_rate']:g}Hz{restart[0] if restart else ''}",
        records.blocks("samples", counts).read,
    )
    return Stream(stream, [Wire(name, "uV", gain)], timing, read, "auxiliary" if is_auxiliary(name) else "neural")


def _events(path: Path, timing: Timing) -> Iterator[Event]:
    from neo.rawio.neuralynxrawio.neuralynxrawio import nev_dtype

    records = Records.of(path, nev_dtype, HEADER)
    rows = np.sort(records.read(slice(0, records.count)), order="timestamp", kind="stable")
    times = rows["timestamp"] / 1e6
    if len(rows) and (times[-1] < timing.start or times[0] > timing.stop):
        warn(path, "its events lie outside the recording, and are left out.")
        return
    texts = [text.partition(b"\0")[0].decode("latin-1").strip() for text in rows["event_string"]]
    ports = np.array([_port(text) for text in texts], str)
    for port in (used := sorted(set(ports) - {""})):
        yield from logged_pulses(times[ports == port], rows["ttl_input"][ports == port], f"{port}_" * (len(used) > 1))
    notes = zip(times, texts, ports, strict=True)
    yield from ((time, 0.0, text) for time, text, port in notes if text and not port and text not in HOUSEKEEPING)


def _port(text: str) -> str:
    """As in board0port1; empty for a note."""
    match = TTL.match(text)
    return "".join(re.findall(r"board \d+|port \d+", match[2] or "")).replace(" ", "") or "port" if match else ""
