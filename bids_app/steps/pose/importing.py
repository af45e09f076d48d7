"""Another tool's tracks into a BIDS dataset, a recording for each animal."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bids_app.errors import ExitCode, InputError, Refusal, warn
from bids_app.inputs.pose.trackers.formats import read_tracked
from bids_app.inputs.pose.trackers.tracked import Animal, Tracked
from bids_app.inputs.tracks.motion import MAX_RATE, Tracks, spread
from bids_app.inputs.tracks.samples import frame_numbers
from bids_app.outputs.names import as_label
from bids_app.outputs.raw.dataset import add_files
from bids_app.outputs.raw.tracks import motion_files

MAX_ANIMALS = 20  # more are the fragments of lost identities


@dataclass(frozen=True)
class Choices:
    """What the user says that the file does not."""

    rate: float | None = None
    individual: str | None = None
    parts: Sequence[str] | None = None
    units: str | None = None
    tracksys: str | None = None


def import_pose(
    path: Path, root: Path, entities: Mapping[str, str], choices: Choices, species: str | None
) -> list[Path]:
    if choices.rate is not None and not 0 < choices.rate <= MAX_RATE:
        raise Refusal(ExitCode.USAGE, f"--rate {choices.rate:g}: expected frames per second, up to {MAX_RATE:g}.")
    tracked = read_tracked(path)
    animals = _choose_animals(tracked, choices.individual, path)
    named = dict(entities, tracksys=choices.tracksys or as_label(tracked.software).lower() or "tracker")
    files: dict[Path, object] = {}
    for name, acq in zip(animals, _labels(list(animals)), strict=True):
        own = named | ({"acq": named.get("acq", "") + acq} if len(animals) > 1 else {})
        tracks = _to_tracks(animals[name], choices, path)
        metadata = {"TrackingSystemName": tracked.software} | ({"Individual": name} if len(tracked.animals) > 1 else {})
        files |= motion_files(root, own, tracks, choices.units or tracked.units, metadata)
    if tracked.software == "DANNCE" and not choices.parts:
        warn(path, f"it names no parts, so they are taken to be {' '.join(tracks.parts)}. If not, give --parts.")
    add_files(root, entities["sub"], files, species)
    return list(files)


def _choose_animals(tracked: Tracked, individual: str | None, path: Path) -> dict[str, Animal]:
    seen = {name: animal for name, animal in tracked.animals.items() if np.isfinite(animal.positions).any()}
    listed = ", ".join(name or "one with no name" for name in list(seen)[:MAX_ANIMALS])
    if not seen:
        raise InputError(path, "no part is seen in any frame.", "Track the video again.")
    if individual is not None:
        if individual not in seen:
            raise Refusal(ExitCode.USAGE, f"{path}: no tracks of {individual!r}.\nIt holds: {listed}.")
        return {individual: seen[individual]}
    if len(seen) > MAX_ANIMALS:
        cause = f"it holds {len(seen)} tracks ({listed}, ...), which are more likely fragments than animals."
        raise InputError(path, cause, "Join them in the tracker, or choose one with --individual.")
    if len(seen) > 1:
        remedy = "To make each a participant, import them one by one with --individual."
        warn(
            path,
            f"it holds {len(seen)} animals ({listed}); each becomes an acq- recording of one participant. {remedy}",
        )
    return seen


def _labels(names: list[str]) -> list[str]:
    labels = [as_label(name) for name in names]
    is_usable = all(labels) and len({label.lower() for label in labels}) == len(labels)
    return labels if is_usable else [f"animal{index + 1}" for index in range(len(names))]


def _to_tracks(animal: Animal, choices: Choices, path: Path) -> Tracks:
    parts, positions, confidence = tuple(choices.parts or animal.parts), animal.positions, animal.confidence
    if positions.ndim != 3 or positions.shape[2] not in (2, 3):
        raise InputError(path, "positions do not have two or three axes.", "Export the tracks again.")
    if not len(set(parts)) == len(parts) == positions.shape[1]:
        message = f"{path}: it holds {positions.shape[1]} parts, but there are {len(set(parts))} different names."
        raise Refusal(ExitCode.USAGE, f"{message}\nGive each part its own name with --parts.")
    if never := [part for part, own in zip(parts, positions.swapaxes(0, 1), strict=True) if np.isnan(own).all()]:
        warn(path, f"never seen: {', '.join(never)}.")
    if confidence is not None and (confidence > 1 + 1e-6).any():
        warn(path, f"confidences reach {np.nanmax(confidence):.3g}, which is above 1. They are kept as they are.")
    if animal.times is None:
        if choices.rate is None:
            raise Refusal(ExitCode.USAGE, f"{path}: it does not tell its frame rate.\nGive the video's, as --rate 30.")
        return Tracks(parts, positions, confidence, np.arange(len(positions)) / choices.rate, choices.rate)
    frames, times, rate = frame_numbers(animal.times, path)
    if choices.rate and abs(choices.rate / rate - 1) > 0.01:
        warn(path, f"its timestamps say {rate:.4g} frames a second, but --rate {choices.rate:g} is used.")
        times, rate = np.arange(len(times)) / choices.rate, choices.rate
    confidence = None if confidence is None else spread(confidence, frames, np.nan)
    return Tracks(parts, spread(positions, frames, np.nan), confidence, times, round(rate, 6))
