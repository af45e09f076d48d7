"""NWB: one electrical series, the file's other time series as auxiliary channels, and its events."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd

from bids_app.errors import InputError, listed, warn
from bids_app.inputs.events import event_table
from bids_app.inputs.hdf5 import open_hdf5
from bids_app.inputs.lfp.base import Channel, Signals, understanding
from bids_app.inputs.lfp.digital import pulses
from bids_app.inputs.lfp.timing import Timing, Wire, from_seconds
from bids_app.inputs.tables import plain_name
from bids_app.inputs.text import require_file

NAME_COLUMNS = ("channel_name", "label", "name")
REGION_COLUMNS = ("location", "group_name")
LABEL_COLUMNS = ("trialtype", "condition", "stimulus", "stimulusname", "stimtype", "cue", "label", "type", "tags")
UNKNOWN = {"", "unknown", "none", "n/a", "na"}
AUXILIARY = {"TimeSeries", "SpatialSeries"}
MAX_AUXILIARY_WIDTH = 64
MAX_STAMPS = 2**29


@dataclass(frozen=True)
class Nwb(Signals):
    places: tuple[tuple[str, int], ...]  # the series and column of each channel
    regions: tuple[str | None, ...]  # of the electrical series' channels, which come first
    origin: float  # when that series starts

    def renamed(self, names: Sequence[str]) -> "Nwb":
        """With other names for the electrodes, which NWB need not name at all."""
        electrodes = [replace(channel, name=name) for channel, name in zip(self.channels, names, strict=False)]
        return replace(self, channels=(*electrodes, *self.channels[len(electrodes) :]))

    def markers(self) -> pd.DataFrame:
        with understanding(self.path, "a readable NWB file"), h5py.File(self.path) as file:
            rows = [row for group in _typed_groups(file) for row in _events_of(group)]
        return event_table((onset - self.origin, duration, label) for onset, duration, label in rows)

    def _read(self, indices: list[int], spans: list[slice]) -> Iterator[np.ndarray]:
        places, first = [self.places[index] for index in indices], self.channels[indices[0]]
        with h5py.File(self.path, rdcc_nbytes=2**28) as file:
            series = {name: self._samples(file[name], first) for name in dict(places)}
            for span in spans:
                blocks = {name: data[span].reshape(span.stop - span.start, -1) for name, data in series.items()}
                yield np.stack([blocks[name][:, column] for name, column in places])

    def _samples(self, series: Any, channel: Channel) -> Any:
        if "timestamps" not in series or _kind(series) == "ElectricalSeries":
            return series["data"]
        stamps, data = series["timestamps"][()] - self.origin, series["data"][()]
        times = channel.start + np.arange(channel.samples) / channel.rate
        even = np.column_stack([np.interp(times, stamps, column) for column in data.reshape(len(stamps), -1).T])
        before = np.clip(np.searchsorted(stamps, times + 1e-9) - 1, 0, len(stamps) - 2)
        even[(np.diff(stamps)[before] > 5 / channel.rate) & (times - stamps[before] > 1 / channel.rate)] = np.nan
        return even


def open_nwb(path: Path, stream: str | None = None, rate: float | None = None) -> Nwb:
    """Of several electrical series, read the one named `stream`, or else the one sampled at `rate`."""
    require_file(path)
    with understanding(path, "a readable NWB file"), open_hdf5(path) as file:
        groups = _typed_groups(file)
        neural = _choose([group for group in groups if _kind(group) == "ElectricalSeries"], stream, rate, path)
        names, regions = _electrodes(neural)
        origin = _timing(neural, path).start
        channels = _channels(neural, names, origin, path)
        places = [(neural.name, column) for column in range(len(names))]
        for series in filter(_is_auxiliary, groups):
            names = _column_names(series, [channel.name for channel in channels])
            channels += _channels(series, names, origin, path)
            places += [(series.name, column) for column in range(len(names))]
    return Nwb(path, tuple(channels), tuple(places), tuple(regions), origin)


def _typed_groups(file: Any) -> list[Any]:
    groups = []
    for top in ("acquisition", "processing", "stimulus", "intervals", "events"):
        if top in file:
            file[top].visititems(lambda _, item: groups.append(item) if isinstance(item, h5py.Group) else None)
    return [group for group in groups if _kind(group)]


def _choose(found: list[Any], stream: str | None, rate: float | None, path: Path) -> Any:
    if not found:
        raise InputError(path, "the file holds no ElectricalSeries.", "Check that it is the right file.")
    fitting = [series for series in found if stream in (None, _name(series), series.name)]
    if len(fitting) > 1 and rate:
        fitting = [series for series in fitting if abs(_timing(series, path).rate - rate) < 1]
    if len(fitting) != 1:
        cause = f"it is not clear which electrical series to read: {', '.join(series.name for series in found)}."
        raise InputError(path, cause, "Choose one with `eacsuite import lfp --stream NAME`.")
    return fitting[0]


def _electrodes(series: Any) -> tuple[list[str], list[str | None]]:
    rows, table = series["electrodes"][()], series.file[series["electrodes"].attrs["table"]]
    if len(rows) != _width(series):
        raise ValueError(f"{series.name} has {_width(series)} columns for {len(rows)} electrodes")
    columns = {
        key: [_text(cell) for cell in table[key][()][rows]] for key in NAME_COLUMNS + REGION_COLUMNS if key in table
    }
    unique = [columns[key] for key in NAME_COLUMNS if len(set(columns.get(key, ())) - {""}) == len(rows)]
    known = [columns[key] for key in REGION_COLUMNS if {cell.lower() for cell in columns.get(key, ())} - UNKNOWN]
    names = unique[0] if unique else [f"CH{number}" for number in table["id"][()][rows]]
    return names, list(known[0]) if known else [None] * len(rows)


def _channels(series: Any, names: list[str], origin: float, path: Path) -> list[Channel]:
    timing, attributes = _timing(series, path), series["data"].attrs
    gains = series["channel_conversion"][()] if "channel_conversion" in series else np.ones(len(names))
    conversion, offset = float(attributes.get("conversion", 1)), float(attributes.get("offset", 0))
    if conversion < 1e-3 and np.allclose(gains, conversion, rtol=1e-4, atol=0):  # as the Open Ephys plugin writes it
        warn(path, f"{series.name} gives the gain {conversion:g} twice, which is applied once.")
        gains = np.ones(len(names))
    unit = _text(attributes.get("unit", ""))
    return [
        timing.channel(Wire(name, unit, conversion * float(gain), offset), origin)
        for name, gain in zip(names, gains, strict=True)
    ]


def _timing(series: Any, path: Path) -> Timing:
    """Of evenly spaced samples. An electrical series may have pauses; any other is interpolated."""
    samples = len(series["data"])
    if "timestamps" not in series:
        return Timing.unbroken(float(series["starting_time"].attrs["rate"]), samples, series["starting_time"][()])
    if len(series["timestamps"]) != samples or samples > MAX_STAMPS:
        raise ValueError(f"{series.name} has {samples} samples and {len(series['timestamps'])} timestamps")
    stamps = series["timestamps"][()]
    if _kind(series) == "ElectricalSeries":
        return from_seconds(stamps, np.broadcast_to(1, samples), path)
    span = float(stamps[-1] - stamps[0])
    samples = min(round(span / float(np.median(np.diff(stamps)))) + 1, MAX_STAMPS)
    return Timing.unbroken(round((samples - 1) / span, 6), samples, stamps[0])


def _is_auxiliary(series: Any) -> bool:
    if _kind(series) not in AUXILIARY or _kind(series.parent) == "BehavioralEvents" or _is_edges(series):
        return False
    data = series["data"]
    is_readable = data.dtype.kind in "fiub" and data.ndim in (1, 2) and _width(series) <= MAX_AUXILIARY_WIDTH
    if is_readable and len(data) > 1 and ("timestamps" not in series or (np.diff(series["timestamps"]) > 0).all()):
        return True
    warn(series.file.filename, f"{series.name} is left out: it is not a few numbers sampled forwards in time.")
    return False


def _column_names(series: Any, taken: list[str]) -> list[str]:
    width = _width(series)
    endings = [""] if width == 1 else ["_x", "_y", "_z"][:width] if width <= 3 else [f"_{i + 1}" for i in range(width)]
    is_taken = any(_name(series) + ending in taken for ending in endings)
    return [(series.name.strip("/").replace("/", "_") if is_taken else _name(series)) + ending for ending in endings]


def _events_of(group: Any) -> Iterator[tuple[float, float, str]]:
    kind, name = _kind(group), _name(group)
    if kind == "TimeIntervals":
        starts = group["start_time"][()]
        labels = ["BAD_invalid"] * len(starts) if name == "invalid_times" else _labels(group, len(starts))
        yield from zip(starts, group["stop_time"][()] - starts, labels, strict=True)
    elif _is_edges(group):
        yield from pulses(group["timestamps"][()], group["data"][()].astype(int))
    elif kind == "EventsTable":
        onsets = group["timestamp"][()]
        durations = group["duration"][()] if "duration" in group else np.zeros(len(onsets))
        yield from zip(onsets, durations, _labels(group, len(onsets)), strict=True)
    elif kind == "AnnotationSeries":
        yield from ((at, 0.0, _text(text)) for at, text in zip(group["timestamps"], group["data"], strict=True))
    elif kind == "IntervalSeries":
        stamps, edges = group["timestamps"][()], group["data"][()]
        for at, edge in zip(stamps[edges > 0], edges[edges > 0], strict=True):
            yield at, next(iter(stamps[(edges == -edge) & (stamps >= at)]), np.nan) - at, name
    elif "timestamps" in group and (kind in ("Events", "LabeledEvents") or _kind(group.parent) == "BehavioralEvents"):
        yield from ((at, 0.0, name) for at in group["timestamps"][()])


def _labels(table: Any, rows: int) -> list[str]:
    """From the column that says what kind each row is; or else the table's own name."""
    columns = {name: cells for name in table if (cells := _cells(table, name)) is not None and len(cells) == rows}
    known = [name for wanted in LABEL_COLUMNS for name in columns if plain_name(name) == wanted]
    texts = [name for name in columns if table[name].dtype.kind in "OSU" and 1 < len(set(columns[name])) <= rows / 2]
    if not known and len(texts) > 1:
        warn(table.file.filename, f"{table.name} has several columns of labels ({listed(texts)}); the first is used.")
    chosen = next(iter([*known, *texts]), None)
    return [cell or _name(table) for cell in columns[chosen]] if chosen else [_name(table)] * rows


def _cells(table: Any, name: str) -> list[str] | None:
    """A column as text. One with an index holds a list in each row."""
    column = table[name]
    if not isinstance(column, h5py.Dataset) or column.ndim != 1 or column.dtype.kind not in "OSUiuf":
        return None
    cells = list(map(_text, column[()]))
    if f"{name}_index" not in table:
        return cells
    return [" ".join(cells[start:end]) for start, end in pairwise([0, *table[f"{name}_index"][()]])]


def _is_edges(series: Any) -> bool:
    """The Open Ephys plugin stores a line's rise as its number, and its fall as minus that."""
    is_named = _kind(series) == "TimeSeries" and _name(series).endswith(".TTL") and "timestamps" in series
    return is_named and series["data"].ndim == 1 and series["data"].dtype.kind == "i"


def _width(series: Any) -> int:
    return int(np.prod(series["data"].shape[1:]))


def _kind(group: Any) -> str:
    return _text(group.attrs.get("neurodata_type", ""))


def _name(group: Any) -> str:
    return str(group.name.rpartition("/")[2])


def _text(value: Any) -> str:
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()
