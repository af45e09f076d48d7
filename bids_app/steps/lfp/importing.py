"""Converting an Open Ephys or NWB recording to iEEG-BIDS, at its own rate and with nothing filtered."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from bids_app.errors import InputError, listed
from bids_app.inputs.lfp.base import Channel, Signals, in_microvolts
from bids_app.inputs.lfp.nwb import open_nwb
from bids_app.inputs.lfp.open_ephys import AUXILIARY, open_open_ephys
from bids_app.outputs.raw.dataset import add_files, raw_path
from bids_app.outputs.raw.lfp import physio_files, recording_files

HEADSTAGE_AXIS = re.compile(r"(^|[^A-Za-z])AUX[0-9]+$")  # an Intan headstage wires its accelerometer to these three
BIDS_VOLTS = {1e6: "V", 1e3: "mV", 1.0: "uV", 1e-3: "nV"}


@dataclass(frozen=True)
class Options:
    stream: str | None = None
    mains: int | None = None
    reference: str = "n/a"
    regions: tuple[tuple[str, list[str]], ...] = ()


def import_lfp(
    file: Path, root: Path, entities: Mapping[str, str], options: Options, species: str | None
) -> list[Path]:
    signals, regions = _open(file, options)
    clocks: dict[tuple[float, float, int], list[Channel]] = {}
    for channel in signals.channels:
        clocks.setdefault((channel.rate, channel.start, channel.samples), []).append(channel)
    neural, *others = clocks.values()
    files = _recording(signals, neural, regions, root, entities, options)
    for number, channels in enumerate(others, 1):
        files |= physio_files(root, entities, f"aux{number}", channels, signals.chunks([c.name for c in channels]))
    if len(events := signals.markers()):
        files[raw_path(root, "ieeg", entities, "events.tsv")] = events
    add_files(root, entities["sub"], files, species)
    return list(files)


def _open(file: Path, options: Options) -> tuple[Signals, dict[str, str | None]]:
    """The file, and the region of each of its neural channels."""
    signals: Signals
    if file.suffix.lower() == ".nwb":
        signals = nwb = open_nwb(file, options.stream)
        regions = dict(zip(nwb.names, nwb.regions, strict=False))
    else:
        signals = open_open_ephys(file, options.stream)
        regions = dict.fromkeys(signals.names)
    regions = {name: region for name, region in regions.items() if not AUXILIARY.search(name)}
    named = [(name, region) for region, names in options.regions for name in names]
    if wrong := [name for name, _ in named if name not in regions or [other for other, _ in named].count(name) > 1]:
        cause = f"--region names {wrong[0]} twice, or it is none of the neural channels: {listed(list(regions))}."
        raise InputError(file, cause, "Correct --region.")
    return signals, dict(named) or regions


def _recording(
    signals: Signals,
    channels: Sequence[Channel],
    regions: Mapping[str, str | None],
    root: Path,
    entities: Mapping[str, str],
    options: Options,
) -> dict[Path, Any]:
    names = [channel.name for channel in channels]
    if not channels[0].samples:
        raise InputError(signals.path, "the recording has no samples.", "Check that it is the right one.")
    table = pd.DataFrame({"type": _types(names, regions), "group": [regions.get(name) for name in names]})
    metadata = {"iEEGReference": options.reference, "PowerLineFrequency": options.mains or "n/a"}
    channels = [
        replace(channel, unit=BIDS_VOLTS.get(in_microvolts(channel.unit) or 0, channel.unit)) for channel in channels
    ]
    if next(signals.stored(names)).dtype == "<i2" and not any(channel.offset for channel in channels):
        return recording_files(root, entities, channels, signals.stored(names), table, metadata, "<i2")
    unscaled = [replace(channel, gain=1.0) for channel in channels]
    return recording_files(root, entities, unscaled, signals.chunks(names), table, metadata)


def _types(names: Sequence[str], neural: Mapping[str, str | None]) -> list[str]:
    axes = [name for name in names if HEADSTAGE_AXIS.search(name)]
    return ["SEEG" if name in neural else "ACCEL" if name in axes and len(axes) == 3 else "MISC" for name in names]
