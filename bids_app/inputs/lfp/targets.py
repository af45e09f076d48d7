"""The behaviour that can be decoded from a recording, and the clock of the video that goes with it."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from bids_app.errors import InputError, warn
from bids_app.inputs.dataset import Dataset
from bids_app.inputs.lfp.base import Signals
from bids_app.inputs.lfp.physio import open_physio, physio_files
from bids_app.inputs.lfp.recording import MARKED, NEURAL, Recording, listed, read_events, sidecar_number
from bids_app.inputs.source import Source
from bids_app.inputs.tables import read_table
from bids_app.methods.lfp.clocks import Clock, match_events

ACCELEROMETER = re.compile(r"accel|(?<![a-z])acc[ _.-]?[xyz123]$", re.IGNORECASE)
ACCELERATION_UNITS = ("g", "m/s^2", "m/s2", "m/s²")
CLOCK_COLUMNS = ("time", "timestamp", "timestamps")


@dataclass(frozen=True)
class Target:
    name: str
    kind: Literal["channel", "jerk", "event", "freezing", "motion"]
    units: str = ""
    signals: Signals | None = None
    channels: tuple[str, ...] = ()
    is_default: bool = True  # decoded without being named

    @property
    def is_scored(self) -> bool:
        """Whether it comes from the freezing analysis."""
        return self.kind in ("freezing", "motion")


def find_targets(dataset: Dataset, recording: Recording, accelerometer: Sequence[str] = ()) -> list[Target]:
    """Every physio column, channel and type of event, and jerk. Of two with one name, the first is meant."""
    tables = [open_physio(source) for source in physio_files(dataset, recording.source)]
    columns = [name for table in tables for name in table.names]
    targets = []
    for table in tables:
        for channel in table.channels:
            prefix = table.source.entities.get("recording") if columns.count(channel.name) > 1 else None
            name, is_behaviour = (
                "_".join(filter(None, [prefix, channel.name])),
                channel.name.lower() not in CLOCK_COLUMNS,
            )
            targets.append(Target(name, "channel", channel.unit, table, (channel.name,), is_behaviour))
    targets += _jerk(recording, tables, accelerometer)
    for channel in recording.signals.channels:
        if recording.table["status"][channel.name] != "bad":
            targets.append(Target(channel.name, "channel", channel.unit, recording.signals, (channel.name,), False))
    return targets + [Target(name, "event", "1/s", is_default=False) for name in onsets_by_name(recording.events)]


def onsets_by_name(events: pd.DataFrame) -> dict[str, np.ndarray]:
    groups = events.groupby("trial_type")["onset"]
    return {name: onsets.to_numpy() for name, onsets in groups if name and not MARKED.search(name)}


def video_clock(dataset: Dataset, recording: Recording, video: Source) -> tuple[Clock, str]:
    """From the times of a scored video, which include its StartTime, to the recording's; and how that is known."""
    start, path = sidecar_number(video, "StartTime"), dataset.companion(video, "events", ".tsv")
    is_own = path is not None and path.parent == video.path.parent  # an inherited table is on no device's clock
    theirs, ours = onsets_by_name(read_events(path if is_own else None)), onsets_by_name(recording.events)
    if path and set(theirs) & set(ours):
        if clock := match_events({name: onsets + (start or 0) for name, onsets in theirs.items()}, ours):
            return clock, "shared events"
        cause = (
            f"its events ({listed(sorted(set(theirs) & set(ours)))}) fit those of the neural recording in no one way."
        )
        if start is None:
            raise InputError(path, cause, "List the same events in both tables, or give the video's StartTime.")
        warn(path, f"{cause} StartTime is used.")
    if start is not None:
        return Clock(), "StartTime"
    times = [_acquired(source.path) for source in (recording.source, video)]
    if times[0] is not None and times[1] is not None:
        return Clock((times[1] - times[0]).total_seconds()), "acq_time"
    warn(video.path, "no shared events, StartTime or acq_time, so it is taken to start with the neural recording.")
    return Clock(), "assumed"


def _jerk(recording: Recording, tables: Sequence[Signals], named: Sequence[str]) -> Iterator[Target]:
    for signals in (recording.signals, *tables):
        axes = [name for name in named if name in signals.names] if named else _axes(recording, signals)
        if len(axes) == len(named) > 0 or (not named and len(axes) in (2, 3)):
            unit = signals.common(axes).unit
            if len({signals.channel(axis).unit for axis in axes}) > 1:
                raise InputError(signals.path, f"the axes {listed(axes)} differ in unit.", "Store them in one unit.")
            yield Target("jerk", "jerk", f"{unit}/s" if unit else "", signals, tuple(axes))
            return
        if len(axes) > 3:
            warn(signals.path, f"more than one accelerometer ({listed(axes)}); choose one with lfp.accelerometer.")
    if named:
        warn(recording.source.path, f"it lacks the channels of lfp.accelerometer ({listed(named)}), so it has no jerk.")


def _axes(recording: Recording, signals: Signals) -> list[str]:
    if signals is not recording.signals:
        return [c.name for c in signals.channels if ACCELEROMETER.search(c.name) or c.unit in ACCELERATION_UNITS]
    table = recording.table[~recording.table["type"].isin(NEURAL) & (recording.table["status"] != "bad")]
    return [
        row.Index
        for row in table.itertuples()
        if row.type == "ACCEL"
        or row.units in ACCELERATION_UNITS
        or ACCELEROMETER.search(f"{row.description} {row.Index}")
    ]


def _acquired(path: Path) -> pd.Timestamp | None:
    """When a file began, by its visit's scans.tsv. A date without a time of day aligns nothing."""
    for scans in sorted(path.parents[1].glob("sub-*_scans.tsv")):
        table = read_table(scans, ["filename"]).reindex(columns=["filename", "acq_time"]).dropna()
        for text in table["acq_time"][table["filename"] == f"{path.parent.name}/{path.name}"]:
            try:
                return pd.to_datetime(text, format="ISO8601", utc=True) if ":" in text else None
            except ValueError as error:
                raise InputError(scans, f"acq_time is {text!r}.", "Write it as 2024-05-31T13:45:30.25.") from error
    return None
