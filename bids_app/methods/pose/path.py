"""The path of the body's centre, without the tracker's jitter and leaps. Places are (frame, 2), NaN where unseen."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from bids_app.methods.pose.clean import lengths
from bids_app.methods.pose.features import smooth

SMOOTHING_S = 0.2
MIN_TOGETHER = 1 / 3  # of the parts; fewer are more often a false sighting than the animal
BRIEF_S = 1.0  # a shorter sighting between leaps is of something else
LEAP = 12.0  # body lengths a second, and at least one in a frame: no animal in an arena is so fast
TURN = math.radians(30)
STEP = (8.0, 0.1, 0.5)  # the least step that counts: in deviations of the jitter, but between so many body lengths
MARGIN = (4.0, 0.05, 0.25)  # the same, for how far the centre must pass a border


@dataclass(frozen=True)
class Path:
    times: np.ndarray
    places: np.ndarray
    travelled: np.ndarray  # the distance since the frame before
    rate: float
    margin: float
    is_leap: np.ndarray  # to this frame

    @property
    def is_seen(self) -> np.ndarray:
        return np.isfinite(self.places[:, 0])


def body_centre(positions: np.ndarray, core: Sequence[int], size: float) -> np.ndarray:
    """The mean of the `core` parts. While one is hidden, the other parts tell it, so that the centre does not jump."""
    frames = np.arange(len(positions))
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # a frame may show no part
        if positions.shape[1] > 2:
            is_stray = lengths(positions - np.nanmedian(positions, axis=1, keepdims=True)) > size
            positions = np.where(is_stray[..., None], np.nan, positions)
        centre, guesses = positions[:, core].mean(axis=1), np.full(positions.shape, np.nan)
        for part, axis in np.ndindex(*positions.shape[1:]):
            offset = positions[:, part, axis] - centre[:, axis]
            if (known := np.isfinite(offset)).any():
                guesses[:, part, axis] = positions[:, part, axis] - np.interp(frames, frames[known], offset[known])
        is_hidden = np.isnan(centre[:, 0])
        centre[is_hidden] = np.nanmedian(guesses[is_hidden], axis=1)
    together = np.isfinite(positions[..., 0]).sum(axis=1)
    return np.where((together >= MIN_TOGETHER * np.quantile(together[together > 0], 0.9))[:, None], centre, np.nan)


def trace(times: np.ndarray, places: np.ndarray, rate: float, size: float, max_gap: float) -> Path:
    """`size` is the body's length. Nothing is travelled across a leap, or a gap of more than `max_gap` seconds."""
    known, reach = np.flatnonzero(np.isfinite(places[:, 0])), int(SMOOTHING_S * rate / 2 + 1e-6)
    steady = np.column_stack([ndimage.median_filter(axis, 2 * reach + 1, mode="nearest") for axis in places[known].T])
    is_leap = np.zeros(len(places), bool)
    is_leap[known] = _leaps(times[known], steady, size)
    sighting = np.cumsum(is_leap[known])
    frames_in = np.bincount(sighting)
    is_believed = (frames_in >= min(BRIEF_S * rate, frames_in.max()))[sighting]
    known, steady = known[is_believed], steady[is_believed]
    is_leap[known] |= (leaps := _leaps(times[known], steady, size))

    jitter = _jitter(places) / np.sqrt(2 * reach + 1)
    path, travelled = np.full(places.shape, np.nan), np.zeros(len(places))
    starts = np.flatnonzero(leaps[1:] | (np.diff(known) - 1 > max_gap * rate)) + 1
    for seen, own in zip(np.split(known, starts), np.split(steady, starts), strict=True):
        frames = np.arange(seen[0], seen[-1] + 1)
        filled = np.column_stack([np.interp(frames, seen, axis) for axis in own.T])
        path[frames] = smooth(filled, np.ones(len(frames), bool), reach)
        travelled[frames] = _travelled(path[frames], _least(STEP, jitter, size))
    return Path(times, path, travelled, rate, _least(MARGIN, jitter, size), is_leap)


def _leaps(times: np.ndarray, places: np.ndarray, size: float) -> np.ndarray:
    return np.concatenate([[False], lengths(np.diff(places, axis=0)) > size * np.maximum(1, LEAP * np.diff(times))])


def _least(rule: tuple[float, float, float], jitter: float, size: float) -> float:
    return float(np.clip(rule[0] * jitter, rule[1] * size, rule[2] * size))


def _jitter(places: np.ndarray) -> float:
    """Its standard deviation, from the median second difference."""
    wobble = np.abs(np.diff(places, 2, axis=0))
    return float(np.nanmedian(wobble)) / 0.6745 / np.sqrt(6) if np.isfinite(wobble).any() else 0.0


def _travelled(places: np.ndarray, least: float) -> np.ndarray:
    """Along chords of at least the length `least`, so that wavering within it adds nothing."""
    points, knots = places.tolist(), [0]
    for frame, point in enumerate(points):
        if math.dist(point, points[knots[-1]]) <= least:
            continue
        if len(knots) > 1:
            knots[-1] = _corner(places, knots[-2], knots[-1], frame)
        knots.append(frame)
    total = np.concatenate([[0], np.cumsum(lengths(np.diff(places[knots], axis=0)))])
    return np.diff(np.interp(np.arange(len(places)), knots, total), prepend=0)


def _corner(places: np.ndarray, start: int, middle: int, end: int) -> int:
    """Where two chords meet at a turn, the frame in which the path really turned, so that no corner is cut."""
    first, second = places[middle] - places[start], places[end] - places[middle]
    if first @ second > math.cos(TURN) * math.hypot(*first) * math.hypot(*second):
        return middle
    between = places[start + 1 : end]
    return start + 1 + int((lengths(between - places[start]) + lengths(between - places[end])).argmax())
