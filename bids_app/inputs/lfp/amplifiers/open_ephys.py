"""Open Ephys's binary format. Neo reads the samples; events are read here, since it drops unpaired edges."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bids_app.errors import InputError, warn
from bids_app.inputs.lfp.amplifiers.streams import Contents, Request, Stream, choose, is_auxiliary
from bids_app.inputs.lfp.base import COPY_AGAIN, Event, count_samples, spans
from bids_app.inputs.lfp.digital import pulses
from bids_app.inputs.lfp.timing import MAX_REPAIRED, Timing, Wire, from_counter
from bids_app.inputs.text import read_json


def read_open_ephys(path: Path, request: Request) -> Contents:
    """`path` is a structure.oebin."""
    from neo.rawio import OpenEphysBinaryRawIO

    structure = read_json(path)
    entries = {entry["folder_name"].split("/")[0]: entry for entry in structure["continuous"]}
    name = choose(list(entries), request.stream, path)
    entry, folder = entries[name], path.parent / "continuous" / entries[name]["folder_name"]
    timing = _timing(folder, len(entry["channels"]), entry["sample_rate"])
    reader = OpenEphysBinaryRawIO(path.parent)
    reader.parse_header()
    (buffer,) = (row["id"] for row in reader.header["signal_buffers"] if row["name"].rpartition("#")[2] == name)
    units, rows = {own["channel_name"]: own["units"] for own in entry["channels"]}, reader.header["signal_channels"]
    wires, places = [], []
    for index, stream in enumerate(reader.header["signal_streams"]):
        for column, row in enumerate(rows[rows["stream_id"] == stream["id"]] if stream["buffer_id"] == buffer else ()):
            unit = units.get(row["name"]) or ("V" if is_auxiliary(row["name"]) else "uV")
            wires.append(Wire(str(row["name"]), unit, float(row["gain"])))
            places.append((index, column))
    events = [event for own in structure["events"] for event in _events(path.parent, own, entry, folder)]
    return Contents([Stream(name, wires, timing, partial(_read, reader, places))], events)


def _read(reader: Any, places: list[tuple[int, int]], wires: list[int], span: slice) -> np.ndarray:
    """A wire's place is its stream in the reader, and its column there."""
    wanted = [places[wire] for wire in wires]
    parts = {stream: reader.get_analogsignal_chunk(0, 0, span.start, span.stop, stream) for stream in dict(wanted)}
    return np.stack([parts[stream][:, column] for stream, column in wanted])


def _timing(folder: Path, channels: int, rate: float) -> Timing:
    samples, stamped = count_samples(folder / "continuous.dat", channels, "i2"), len(_stamps(folder)[0])
    if not (1 - MAX_REPAIRED) * samples <= stamped <= samples:
        raise InputError(folder / "continuous.dat", f"it does not hold the {stamped} samples stamped.", COPY_AGAIN)
    timing = from_counter((_stamps(folder)[0][span] for span in spans(0, stamped)), rate, folder)
    if stamped == samples:
        return timing
    warn(folder, f"the last {samples - stamped} samples have no timestamps, and are taken to follow without a pause.")
    *others, last = timing.stretches
    return timing._replace(stretches=(*others, last._replace(length=samples - last.stored)))


def _stamps(folder: Path) -> tuple[np.ndarray, np.ndarray | None]:
    """Sample numbers, and seconds. Before version 0.6, the numbers were called timestamps."""
    stamps, numbers = np.load(folder / "timestamps.npy", mmap_mode="r"), folder / "sample_numbers.npy"
    return (np.load(numbers, mmap_mode="r"), stamps) if numbers.exists() else (stamps, None)


def _events(root: Path, entry: dict[str, Any], stream: dict[str, Any], signals: Path) -> Iterator[Event]:
    folder, rate = root / "events" / entry["folder_name"], stream["sample_rate"]
    if not folder.is_dir() or not len(_stamps(folder)[0]):
        return
    (numbers, seconds), (own_numbers, own_seconds) = _stamps(folder), _stamps(signals)
    if entry.get("stream_name") == stream.get("stream_name") and entry["sample_rate"] == rate:
        times = numbers / rate
    elif seconds is None or own_seconds is None or own_seconds[0] < 0 or seconds[0] < 0:
        warn(folder, "these events are on the clock of another stream, not synchronised, and are left out.")
        return
    else:
        warn(folder, "these events are of another stream, and are right only if the streams were synchronised.")
        nearest = np.searchsorted(own_seconds, seconds).clip(0, min(len(own_seconds), len(own_numbers)) - 1)
        times = own_numbers[nearest] / rate + seconds - own_seconds[nearest]
    if (folder / "text.npy").exists():
        texts = (text.decode(errors="replace") for text in np.load(folder / "text.npy"))
        yield from ((time, 0.0, text) for time, text in zip(times, texts, strict=True))
    for states in (np.load(path) for path in folder.glob("*states.npy")):
        prefix = "" if folder.parent.name == signals.name else f"{folder.parent.name.partition('-')[0]}_"
        yield from pulses(times, states, prefix)
