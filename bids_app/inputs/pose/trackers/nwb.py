"""NWB's ndx-pose extension: a PoseEstimation for each animal, with a series for each part."""

from pathlib import Path

import h5py
import numpy as np

from bids_app.errors import InputError, warn
from bids_app.inputs.pose.trackers.tracked import Animal, Tracked, as_text, by_frame, load

UNITS = {"pixels": "pixel", "px": "pixel", "meters": "m", "centimeters": "cm", "millimeters": "mm"}


def read(file: h5py.File, path: Path) -> Tracked:
    series: dict[str, list[h5py.Group]] = {}

    def collect(name: str, node: h5py.HLObject) -> None:
        if as_text(node.attrs.get("neurodata_type")) == "PoseEstimationSeries":
            series.setdefault(name.rpartition("/")[0], []).append(node)

    file.visititems(collect)
    if not series:
        raise InputError(path, "this NWB file has no PoseEstimationSeries.", "Give one that was written with ndx-pose.")
    units = {as_text(part["data"].attrs.get("unit", "arbitrary")) for parts in series.values() for part in parts}
    if len(units) > 1:
        raise InputError(path, f"its parts are in several units: {', '.join(sorted(units))}.", "Export them in one.")
    first, (unit,) = file[next(iter(series))], units
    software = as_text(load(first["source_software"], path)) if "source_software" in first else "NWB"
    animals = [_animal(parts, path) for parts in series.values()]
    return Tracked(software, UNITS.get(unit, unit), dict(zip(_distinct(list(series), "/"), animals, strict=True)))


def _animal(series: list[h5py.Group], path: Path) -> Animal:
    times = [_times(part, path) for part in series]
    if any(not np.array_equal(own, times[0]) for own in times):
        raise InputError(path, "its parts do not share their timestamps.", "Export a position for each part and frame.")
    positions = np.stack([_positions(part["data"], path) for part in series], axis=1)
    unscored = np.full(len(positions), np.nan)
    scores = np.column_stack([load(part["confidence"], path) if "confidence" in part else unscored for part in series])
    parts, stamps = tuple(_distinct([part.name.rpartition("/")[2] for part in series], "_")), times[0]
    if len(stamps) != len(positions):
        raise ValueError(f"{len(stamps)} timestamps for {len(positions)} frames")
    are_frames = (stamps == np.round(stamps)).all() and np.diff(stamps).min(initial=np.inf) == 1
    if are_frames:
        warn(path, "the timestamps count 1, 2, 3, so they are taken for frame numbers and not for seconds.")
        positions, scores = (by_frame(values, stamps, None, path) for values in (positions, scores))
    return Animal(parts, positions, None if np.isnan(scores).all() else scores, None if are_frames else stamps)


def _positions(data: h5py.Dataset, path: Path) -> np.ndarray:
    return load(data, path) * float(data.attrs.get("conversion", 1)) + float(data.attrs.get("offset", 0))


def _times(series: h5py.Group, path: Path) -> np.ndarray:
    if "timestamps" in series:
        return load(series["timestamps"], path)
    start = series["starting_time"]
    return load(start, path) + np.arange(len(load(series["data"], path))) / float(start.attrs["rate"])


def _distinct(names: list[str], separator: str) -> list[str]:
    """Without the words that they all begin with, such as the animal's name before each part's."""
    while all(separator in name for name in names) and len({name.partition(separator)[0] for name in names}) == 1:
        names = [name.partition(separator)[2] for name in names]
    return names
