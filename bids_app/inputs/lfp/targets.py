"""The behaviour that can be decoded from a recording."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from bids_app.errors import InputError, listed, warn
from bids_app.inputs.dataset import Dataset
from bids_app.inputs.events import onsets_by_name
from bids_app.inputs.lfp.base import Signals
from bids_app.inputs.lfp.physio import open_physio, physio_files
from bids_app.inputs.lfp.recording import NEURAL, Recording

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
