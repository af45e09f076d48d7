"""Which of a file's tracks are animals."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from bids_app.errors import ExitCode, InputError, Refusal, listed, warn
from bids_app.inputs.pose.trackers.tracked import Animal, Tracked
from bids_app.methods import tracking

MAX_ANIMALS = 20  # more are the fragments of lost identities
MAX_NAME = 100  # characters; an animal's name becomes a part of its files' names
NUMBERED = re.compile(r"(track|tracklet|individual|ind|animal|idv|id)?[ _-]?[0-9]+", re.IGNORECASE)  # by a tracker
CHOOSE = "Join them in the tracker, or choose one with --individual."


def choose_animals(tracked: Tracked, individual: str | None, join: bool, path: Path) -> dict[str, Animal]:
    animals = {name: _without_padding(animal) for name, animal in tracked.animals.items()}
    animals = {name: animal for name, animal in animals.items() if _seen(animal).any()}
    if not animals:
        raise InputError(path, "no part is seen in any frame.", "Track the video again.")
    if individual is not None:
        if individual not in animals:
            raise Refusal(ExitCode.USAGE, f"{path}: no tracks of {individual!r}.\nIt holds: {_names(animals)}.")
        return {individual: animals[individual]}
    if len(animals) > 1 and len({animal.positions.shape for animal in animals.values()}) == 1:
        animals = _as_animals(animals, join, path)
    if len(animals) > MAX_ANIMALS:
        cause = f"it holds {len(animals)} tracks ({_names(animals)}), which are more likely fragments than animals."
        raise InputError(path, cause, CHOOSE)
    if len(animals) > 1 and len(longest := max(animals, key=len)) > MAX_NAME:
        raise InputError(path, f"the name {longest[:20]}... is over {MAX_NAME} characters.", "Rename that track.")
    if len(animals) > 1:
        cause = (
            f"it holds {len(animals)} animals ({_names(animals)}); each becomes an acq- recording of one participant."
        )
        warn(path, f"{cause} To make each a participant, import them one by one with --individual.")
    return animals


def _as_animals(tracks: dict[str, Animal], join: bool, path: Path) -> dict[str, Animal]:
    tracks = _without(tracks, tracking.find_strays({name: _seen(own) for name, own in tracks.items()}), path)
    at_once = tracking.most_at_once([_seen(own) for own in tracks.values()])
    if at_once == 1 and len(tracks) > 1 and (join or all(map(NUMBERED.fullmatch, tracks))):
        return _joined(tracks if join else _continuous(tracks, path), path)
    if join and at_once > 1:
        raise InputError(path, f"up to {at_once} animals are seen at once, so --join does not apply.", CHOOSE)
    if at_once < len(tracks) and all(map(NUMBERED.fullmatch, tracks)):
        cause = f"it holds {len(tracks)} tracks ({_names(tracks)}), but at most {at_once} animals at once."
        raise InputError(path, f"{cause} Some are fragments, and it does not say whose.", CHOOSE)
    return tracks


def _continuous(tracks: dict[str, Animal], path: Path) -> dict[str, Animal]:
    """The fragments, if each begins about where the one before ended. A short one that does not is a stray."""
    anywhere = np.any([_seen(own) for own in tracks.values()], axis=0)
    while len(tracks) > 1 and (leaps := tracking.leaps([own.positions for own in tracks.values()])):
        frame, pair = leaps[0][0], [list(tracks)[number] for number in leaps[0][1:]]
        shorter = min(pair, key=lambda name: _seen(tracks[name]).sum())
        if not tracking.is_short(_seen(tracks[shorter]), anywhere):
            cause = f"{pair[1]} takes over from {pair[0]} at frame {frame}, far from where that ended."
            remedy = "If all its tracks are of one animal, add --join; if not, choose one with --individual."
            raise InputError(path, f"{cause} They may be fragments of one animal, or two animals.", remedy)
        tracks = _without(tracks, [shorter], path)
    return tracks


def _joined(tracks: dict[str, Animal], path: Path) -> dict[str, Animal]:
    if len(tracks) == 1:
        return tracks
    warn(path, f"{_names(tracks)} are never seen together, and are joined as the fragments of one animal.")
    fragments = list(tracks.values())
    owners = tracking.owners_of([own.positions for own in fragments])
    scores = [own.confidence for own in fragments if own.confidence is not None]
    confidence = tracking.joined(scores, owners) if len(scores) == len(fragments) else None
    positions = tracking.joined([own.positions for own in fragments], owners)
    return {"+".join(tracks): replace(fragments[0], positions=positions, confidence=confidence)}


def _without(tracks: dict[str, Animal], strays: list[str], path: Path) -> dict[str, Animal]:
    if strays:
        counted = listed([f"{name} ({_seen(tracks[name]).sum()} frames)" for name in strays])
        warn(path, f"left out as stray detections: {counted}. To import one, name it with --individual.")
    return {name: own for name, own in tracks.items() if name not in strays}


def _without_padding(animal: Animal) -> Animal:
    if animal.positions.ndim != 3 or not (padded := tracking.is_padding(animal.positions)).any():
        return animal
    confidence = None if animal.confidence is None else np.where(padded, 0, animal.confidence)
    return replace(animal, positions=np.where(padded[..., None], np.nan, animal.positions), confidence=confidence)


def _seen(animal: Animal) -> np.ndarray:
    return np.isfinite(animal.positions).reshape(len(animal.positions), -1).any(axis=1)


def _names(animals: dict[str, Animal]) -> str:
    return listed([name or "one with no name" for name in animals], MAX_ANIMALS)
