"""Converting an amplifier's recording to iEEG-BIDS, at its own rate and with nothing filtered."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bids_app.errors import InputError, listed, warn
from bids_app.inputs.events import event_table
from bids_app.inputs.lfp.amplifiers.formats import open_recording
from bids_app.inputs.lfp.amplifiers.streams import Assembled, Request, is_auxiliary
from bids_app.inputs.lfp.base import Channel, Signals, in_microvolts
from bids_app.inputs.lfp.nwb import Nwb
from bids_app.inputs.lfp.recording import GAP, PAUSE
from bids_app.outputs.raw.dataset import Files, raw_path
from bids_app.outputs.raw.lfp import physio_files, recording_files

HEADSTAGE_AXIS = re.compile(r"(^|[^A-Za-z])AUX[0-9]+$")  # an Intan headstage wires its accelerometer to these three
BIDS_VOLTS = {1e6: "V", 1e3: "mV", 1.0: "uV", 1e-3: "nV"}
LEAST_SPREAD = 3.0  # µV; a field potential's standard deviation is from this to a thousand times it


@dataclass(frozen=True)
class Options:
    request: Request = field(default_factory=Request)
    mains: int | None = None
    reference: str = "n/a"
    regions: tuple[tuple[str, list[str]], ...] = ()


def lfp_files(file: Path, root: Path, entities: Mapping[str, str], options: Options) -> Files:
    signals = open_recording(file, options.request)
    regions = _regions(signals, options)
    together: dict[Any, list[Channel]] = {signals.common(list(regions)).sampling: []}
    for channel in signals.channels:
        together.setdefault(channel.sampling, []).append(channel)
    neural, *others = together.values()
    if not neural[0].samples:
        raise InputError(signals.path, "the recording has no samples.", "Check that it is the right one.")
    events = _events(signals, neural[0])
    is_paused = any(GAP.search(label) for label in events["trial_type"])
    metadata = {"iEEGReference": options.reference, "PowerLineFrequency": options.mains or "n/a"}
    metadata |= {"RecordingType": "discontinuous" if is_paused else "continuous"}
    neural = _with_units(signals, neural, list(regions), options.request.unit)
    files = _recording(signals, neural, regions, root, entities, metadata)
    for number, channels in enumerate(others, 1):
        files |= physio_files(root, entities, f"aux{number}", channels, signals.chunks([c.name for c in channels]))
    if len(events):
        files[raw_path(root, "ieeg", entities, "events.tsv")] = events
    return files


def _regions(signals: Signals, options: Options) -> dict[str, str | None]:
    """The region of each neural channel, where that is known."""
    offered: dict[str, str | None] = dict.fromkeys(signals.names)
    if isinstance(signals, Nwb):
        offered = dict(zip(signals.names, signals.regions, strict=False))
    elif isinstance(signals, Assembled):
        offered = dict.fromkeys(signals.names[: len(signals.streams[0].wires)])
    named = [(name, region) for region, names in options.regions for name in names]
    if wrong := [name for name, _ in named if name not in offered or [other for other, _ in named].count(name) > 1]:
        cause = f"--region names {wrong[0]} twice, or it is none of the neural channels: {listed(list(offered))}."
        raise InputError(signals.path, cause, "Correct --region.")
    return dict(named) or {name: offered[name] for name in _neural(signals, list(offered))}


def _neural(signals: Signals, names: list[str]) -> list[str]:
    """Voltages, or else channels with no unit, that are not named as something else; the most that share a rate."""
    channels = [signals.channel(name) for name in names if not is_auxiliary(name)]
    likely = [own for own in channels if in_microvolts(own.unit)] or [
        own for own in channels if own.unit in ("", "n/a")
    ]
    if not likely:
        raise InputError(signals.path, f"none of {listed(names)} seems neural.", "Name those that are with --region.")
    rates = [channel.rate for channel in likely]
    usual = max(rates, key=lambda rate: (rates.count(rate), rate))
    return [channel.name for channel in likely if channel.rate == usual]


def _events(signals: Signals, channel: Channel) -> pd.DataFrame:
    pauses = [(start, stop - start, PAUSE) for start, stop in channel.gaps]
    if pauses:
        seconds = sum(duration for _, duration, _ in pauses)
        warn(signals.path, f"{seconds:.3g} s were not recorded. Time runs on through {len(pauses)} gap(s), as {PAUSE}.")
    return event_table([*signals.markers().itertuples(index=False), *pauses])


def _with_units(signals: Signals, channels: list[Channel], neural: list[str], given: str | None) -> list[Channel]:
    """As BIDS spells them. Where the file has none, the user's, or else the one that gives a field potential's size."""
    unknown = [name for name in neural if not in_microvolts(signals.channel(name).unit)]
    if unknown and not given:
        spread = np.nanmedian(np.nanstd(next(signals.chunks(unknown)), axis=1))
        given = next((unit for unit in ("uV", "mV") if spread * (in_microvolts(unit) or 0) >= LEAST_SPREAD), "V")
        cause = f"it states no unit. Its samples spread by {spread:.3g}, so they are taken to be in {given}."
        warn(signals.path, f"{cause} If not, all powers are off by a factor: give --unit.")
    elif given and not unknown:
        warn(signals.path, f"it states its unit, {signals.channel(neural[0]).unit}, so --unit is not used.")
    units = [str(given) if channel.name in unknown else channel.unit for channel in channels]
    return [replace(c, unit=BIDS_VOLTS.get(in_microvolts(u) or 0, u)) for c, u in zip(channels, units, strict=True)]


def _recording(
    signals: Signals,
    channels: Sequence[Channel],
    regions: Mapping[str, str | None],
    root: Path,
    entities: Mapping[str, str],
    metadata: Mapping[str, Any],
) -> dict[Path, Any]:
    names = [channel.name for channel in channels]
    table = pd.DataFrame({"type": _types(names, regions), "group": [regions.get(name) for name in names]})
    if next(signals.stored(names)).dtype == "<i2" and not any(channel.offset for channel in channels):
        return recording_files(root, entities, channels, signals.stored(names), table, metadata, "<i2")
    unscaled = [replace(channel, gain=1.0) for channel in channels]
    return recording_files(root, entities, unscaled, signals.chunks(names, in_gaps=0), table, metadata)


def _types(names: Sequence[str], neural: Mapping[str, str | None]) -> list[str]:
    axes = [name for name in names if HEADSTAGE_AXIS.search(name)]
    return ["SEEG" if name in neural else "ACCEL" if name in axes and len(axes) == 3 else "MISC" for name in names]
