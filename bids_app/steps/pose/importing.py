"""Another tool's tracks into a BIDS dataset, a recording for each animal."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bids_app.errors import ExitCode, InputError, Refusal, warn
from bids_app.inputs.pose.trackers.animals import choose_animals
from bids_app.inputs.pose.trackers.formats import read_tracked
from bids_app.inputs.pose.trackers.tracked import Animal
from bids_app.inputs.tracks.motion import MAX_RATE, Tracks, spread
from bids_app.inputs.tracks.samples import frame_numbers
from bids_app.outputs.labels import as_label, labels_for
from bids_app.outputs.raw.dataset import Files, start_time_entry
from bids_app.outputs.raw.tracks import motion_files


@dataclass(frozen=True)
class Choices:
    """What the user says that the file does not."""

    rate: float | None = None
    individual: str | None = None
    parts: Sequence[str] | None = None
    units: str | None = None
    tracksys: str | None = None
    join: bool = False
    start_time: float | None = None


def pose_files(path: Path, root: Path, entities: Mapping[str, str], choices: Choices) -> Files:
    if choices.rate is not None and not 0 < choices.rate <= MAX_RATE:
        raise Refusal(ExitCode.USAGE, f"--rate {choices.rate:g}: expected frames per second, up to {MAX_RATE:g}.")
    tracked = read_tracked(path)
    animals = choose_animals(tracked, choices.individual, choices.join, path)
    named = dict(entities, tracksys=choices.tracksys or as_label(tracked.software).lower() or "tracker")
    files: Files = {}
    for name, acq in labels_for(animals).items():
        own = named | ({"acq": named.get("acq", "") + acq} if len(animals) > 1 else {})
        tracks = _to_tracks(animals[name], choices, path)
        metadata: dict[str, object] = {"TrackingSystemName": tracked.software} | (
            {"Individual": name} if len(tracked.animals) > 1 else {}
        )
        metadata |= start_time_entry(choices.start_time)
        files |= motion_files(root, own, tracks, choices.units or tracked.units, metadata)
    if tracked.software in ("DANNCE", "Anipose") and not choices.parts:
        warn(path, f"it names no parts, so they are taken to be {' '.join(tracks.parts)}. If not, give --parts.")
    return files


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
    if choices.rate and not animal.is_timed_live and abs(choices.rate / rate - 1) > 0.01:
        warn(path, f"its timestamps say {rate:.4g} frames a second, but --rate {choices.rate:g} is used.")
        times, rate = np.arange(len(times)) / choices.rate, choices.rate
    confidence = None if confidence is None else spread(confidence, frames, np.nan)
    return Tracks(parts, spread(positions, frames, np.nan), confidence, times, round(rate, 6))
