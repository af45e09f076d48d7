"""Open Ephys, in its binary and its legacy format. Neo reads the samples.

Events are read here, since Neo drops a TTL line whose edges do not pair up, and cannot tell legacy edges apart.
"""

import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bids_app.errors import InputError, warn
from bids_app.inputs.events import event_table
from bids_app.inputs.lfp.base import (
    CHUNK,
    COPY_AGAIN,
    Channel,
    Event,
    Signals,
    count_samples,
    pulses,
    understanding,
)
from bids_app.inputs.text import read_json

AUXILIARY = re.compile(r"(^|[^A-Za-z])(AUX|ADC|AI|SYNC)[0-9]*$")
MESSAGE = re.compile(r"^([0-9]+),? (?!Software time|Processor:|Start Time)([^\0\r\n]+)", re.MULTILINE | re.IGNORECASE)
LEGACY_TTL = 3  # the type of event


@dataclass(frozen=True)
class OpenEphys(Signals):
    reader: Any
    segment: int
    places: tuple[tuple[int, int], ...]  # each channel's stream in the reader, and its column there
    events: tuple[Event, ...]

    def markers(self) -> pd.DataFrame:
        return event_table(self.events)

    def _read(self, indices: list[int], spans: list[slice]) -> Iterator[np.ndarray]:
        places = [self.places[index] for index in indices]
        streams = [(stream, [column for _, column in run]) for stream, run in groupby(places, lambda place: place[0])]
        for span in spans:
            parts = [self.reader.get_analogsignal_chunk(0, self.segment, span.start, span.stop, *s) for s in streams]
            yield np.hstack(parts).T


def open_open_ephys(path: Path, stream: str | None = None) -> OpenEphys:
    """`path` is any folder that holds one recording, or a file of that recording."""
    folder = _folder_of(path)
    structures = sorted(folder.glob("**/structure.oebin" if path.is_dir() else "structure.oebin"))
    if len(legacy := sorted({file.parent for file in folder.glob("**/*.continuous")})) > 1 and not structures:
        found = ", ".join(str(own.relative_to(folder)) for own in legacy)
        raise InputError(
            folder, f"it holds several recordings: {found}.", "Put each in a folder apart from the others."
        )
    if len(structures) > 1:
        found = ", ".join(str(structure.parent.relative_to(folder)) for structure in structures)
        raise InputError(folder, f"it holds several recordings: {found}.", "Import each one's folder as a run.")
    if not structures and not legacy:
        cause = "no Open Ephys recording (structure.oebin, or .continuous files) and no NWB file."
        raise InputError(path, cause, "Give the recording's folder, or a .nwb file.")
    with understanding(folder, "a whole Open Ephys recording"), warnings.catch_warnings(action="ignore"):
        return _open_binary(structures[0], stream) if structures else _open_legacy(folder, stream)


def _folder_of(path: Path) -> Path:
    """Never that of a file of another kind, beside which any recording may lie."""
    if path.is_dir():
        return path
    if path.name == "structure.oebin" or path.suffix in (".continuous", ".events", ".openephys", ".timestamps"):
        return path.parent
    if path.name in ("continuous.dat", "sync_messages.txt") or path.suffix == ".npy":
        return next((folder for folder in path.parents[:4] if (folder / "structure.oebin").exists()), path)
    cause = f"{path.suffix or 'such'} files are not read."
    raise InputError(path, cause, "Give an Open Ephys recording's folder, or a .nwb file.")


def _open_binary(path: Path, wanted: str | None) -> OpenEphys:
    from neo.rawio import OpenEphysBinaryRawIO

    structure = read_json(path)
    streams = {entry["folder_name"].split("/")[0]: entry for entry in structure["continuous"]}
    name = _choose(list(streams), wanted, path, "streams")
    stream, folder = streams[name], path.parent / "continuous" / streams[name]["folder_name"]
    numbers, _ = _stamps(folder)
    if count_samples(folder / "continuous.dat", len(stream["channels"]), "i2") != len(numbers):
        raise InputError(folder / "continuous.dat", f"it does not hold the {len(numbers)} samples stamped.", COPY_AGAIN)
    reader = OpenEphysBinaryRawIO(path.parent)
    reader.parse_header()
    (buffer,) = (row["id"] for row in reader.header["signal_buffers"] if row["name"].rpartition("#")[2] == name)
    indices = [index for index, row in enumerate(reader.header["signal_streams"]) if row["buffer_id"] == buffer]
    units = {channel["channel_name"]: channel["units"] for channel in stream["channels"]}
    events = [event for entry in structure["events"] for event in _binary_events(path.parent, entry, stream, folder)]
    return _describe(path, reader, 0, indices, units, [*events, *_breaks(numbers, stream["sample_rate"], folder)])


def _open_legacy(folder: Path, wanted: str | None) -> OpenEphys:
    from neo.rawio import OpenEphysRawIO

    reader = OpenEphysRawIO(folder)
    reader.parse_header()
    numbers = [each["openephys_segment_index"] for each in reader.raw_annotations["blocks"][0]["segments"]]
    number = int(_choose(list(map(str, numbers)), wanted, folder, "recordings"))
    segment, rate = numbers.index(number), reader.get_signal_sampling_rate(0)
    events = list(_legacy_events(folder, number, reader.get_signal_t_start(0, segment, 0), rate))
    return _describe(folder, reader, segment, range(reader.signal_streams_count()), {}, events)


def _describe(
    path: Path, reader: Any, segment: int, streams: Sequence[int], units: dict[str, str], events: list[Event]
) -> OpenEphys:
    channels, places, rows = [], [], reader.header["signal_channels"]
    for stream in streams:
        samples = int(reader.get_signal_size(0, segment, stream))
        for column, row in enumerate(rows[rows["stream_id"] == reader.header["signal_streams"][stream]["id"]]):
            name = str(row["name"])
            unit = units.get(name) or ("V" if AUXILIARY.search(name) else "uV")
            channels.append(Channel(name, float(row["sampling_rate"]), samples, unit, gain=float(row["gain"])))
            places.append((stream, column))
    return OpenEphys(path, tuple(channels), reader, segment, tuple(places), tuple(events))


def _choose(names: list[str], wanted: str | None, path: Path, what: str) -> str:
    fitting = [wanted] if wanted in names else [name for name in names if (wanted or "") in name]
    if len(fitting) != 1:
        raise InputError(path, f"it holds these {what}: {', '.join(names)}.", "Choose one with --stream.")
    return str(fitting[0])


def _stamps(folder: Path) -> tuple[np.ndarray, np.ndarray | None]:
    """Sample numbers, and seconds. Before version 0.6, the numbers were called timestamps."""
    stamps, numbers = np.load(folder / "timestamps.npy", mmap_mode="r"), folder / "sample_numbers.npy"
    return (np.load(numbers, mmap_mode="r"), stamps) if numbers.exists() else (stamps, None)


def _binary_events(root: Path, entry: dict[str, Any], stream: dict[str, Any], signals: Path) -> Iterator[Event]:
    folder, rate = root / "events" / entry["folder_name"], stream["sample_rate"]
    if not folder.is_dir() or not len(_stamps(folder)[0]):
        return
    is_own = entry.get("stream_name") == stream.get("stream_name") and entry["sample_rate"] == rate
    stamps, clock = (_stamps(each)[0 if is_own else 1] for each in (folder, signals))
    if stamps is None or clock is None or clock[0] < 0 or stamps[0] < 0:
        warn(folder, "these events are on the clock of another stream, not synchronised, and are left out.")
        return
    if not is_own:
        warn(folder, "these events are of another stream, and are right only if the streams were synchronised.")
    # By position among the samples, so that dropped samples do not shift the events that follow them.
    within = np.clip(stamps, clock[0], clock[-1])
    times = np.searchsorted(clock, within) / rate + (stamps - within) / (rate if is_own else 1)
    if (folder / "text.npy").exists():
        texts = (text.decode(errors="replace") for text in np.load(folder / "text.npy"))
        yield from ((time, 0.0, text) for time, text in zip(times, texts, strict=True))
    for states in (np.load(path) for path in folder.glob("*states.npy")):
        prefix = "" if folder.parent.name == signals.name else f"{folder.parent.name.partition('-')[0]}_"
        yield from pulses(times, states, prefix)


def _legacy_events(folder: Path, number: int, start: float, rate: float) -> Iterator[Event]:
    from neo.rawio.openephysrawio import HEADER_SIZE, events_dtype

    for path in sorted(folder.glob("**/*.events")):
        ending = path.stem.rpartition("_")[2]
        if (int(ending) if ending.isdigit() else 1) != number or not path.stat().st_size:
            continue
        if path.stem.startswith("messages"):
            lines = MESSAGE.findall(path.read_bytes().decode(errors="replace"))  # each may end in a NUL
            yield from ((int(sample) / rate - start, 0.0, text) for sample, text in lines)
        else:
            rows = np.fromfile(path, events_dtype, offset=HEADER_SIZE)
            rows = rows[rows["event_type"] == LEGACY_TTL]
            states = np.where(rows["event_id"], 1, -1) * (rows["chan_id"].astype(int) + 1)
            yield from pulses(rows["timestamp"] / rate - start, states)


def _breaks(numbers: np.ndarray, rate: float, folder: Path) -> Iterator[Event]:
    if lost := int(numbers[-1] - numbers[0]) + 1 - len(numbers):
        warn(folder, f"{lost} samples were dropped. Each gap is closed up, and marked by a boundary event.")
        for first in range(0, len(numbers), CHUNK):
            jumps = np.flatnonzero(np.diff(numbers[first : first + CHUNK + 1]) != 1)
            yield from (((first + jump + 1) / rate, 0.0, "boundary") for jump in jumps)
