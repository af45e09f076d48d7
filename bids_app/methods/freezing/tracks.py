"""Motion from 2D or 3D tracks. Positions are (frame, part, axis), NaN where unseen."""

import warnings
from dataclasses import replace

import numpy as np
from scipy import ndimage
from scipy.sparse.csgraph import connected_components

from bids_app.methods.freezing.bouts import Motion

LAG = 0.45  # s
MEDIAN = 0.2  # s; removes jumps, and leaves the start of a movement where it is
MAX_GAP = 0.5  # s; a part that is unseen for no longer is interpolated
STILL_SPEED = 0.044  # body lengths a second
JITTER_SIGMAS = 3.0
MAX_JITTER = 0.05  # body lengths; any more is taken for movement
SAMPLE = 2000  # frames that show the body's size and which points belong to it


def find_animal(positions: np.ndarray) -> np.ndarray:
    """Which points are the animal: the largest set that travels together, apart from those that stay in place."""
    sample = _sample(positions)
    seen = np.isfinite(sample[..., 0]).mean(axis=0)
    travel = _quantile(np.linalg.norm(sample - _quantile(sample, 0.5), axis=2), 0.95)
    travel = np.where(seen > 0.1 * seen.max(), travel, np.nan)
    mobile = travel >= 0.1 * np.nanmax(travel)
    distances = _distances(sample)
    stretch = _quantile(np.abs(distances - _quantile(distances, 0.5)), 0.8)
    linked = (stretch < 0.2 * np.maximum.outer(travel, travel)) & np.outer(mobile, mobile)
    groups = connected_components(linked, directed=False)[1]
    largest = groups == np.bincount(groups[mobile]).argmax()
    return largest if largest.sum() > 1 else mobile  # an animal that stays in one place shows no such set


def body_length(positions: np.ndarray) -> float:
    """The usual distance between the two parts furthest apart; 0 for a single point."""
    return float(np.nanmax(_quantile(_distances(_sample(positions)), 0.5)))


def measure_speed(positions: np.ndarray, times: np.ndarray, rate: float) -> tuple[Motion, float]:
    """The speed of the fastest parts, and the speed that jitter alone can reach, both in the tracks' units."""
    lag, width = max(1, round(LAG * rate)), int(MEDIAN * rate) // 2 * 2 + 1
    speeds = np.empty((max(len(times) - lag, 0), positions.shape[1]))
    for part in range(positions.shape[1]):
        path = _smooth(positions[:, part], width, max_gap=int(MAX_GAP * rate))
        speeds[:, part] = np.linalg.norm(path[lag:] - path[:-lag], axis=1) * rate / lag
    frames = np.r_[times, times[-1] + 1 / rate]
    windows = np.column_stack([times[:-lag], np.r_[times[lag:-1] + 0.5 / rate, frames[-1]][: len(speeds)]])
    values = _fastest(speeds)
    known = np.isfinite(values)
    jitter = _jitter(positions, rate) * min(1.0, 1.25 / np.sqrt(width)) * np.sqrt(2) * rate / lag
    return Motion(frames, windows[known], values[known]), JITTER_SIGMAS * jitter


def in_body_lengths(motion: Motion, jitter: float, length: float) -> tuple[Motion, float, float]:
    """The motion, its automatic threshold, and the unit. Without a `length`, a second's fast movement is the unit."""
    unit = length or float(np.quantile(motion.values, 0.9)) or 1.0
    return replace(motion, values=motion.values / unit), max(STILL_SPEED, jitter / unit), unit


def _smooth(path: np.ndarray, width: int, max_gap: int) -> np.ndarray:
    seen = np.isfinite(path[:, 0])
    if not seen.any():
        return path
    frames = np.arange(len(path))
    filled = [np.interp(frames, frames[seen], axis[seen]) for axis in path.T]
    smooth = np.column_stack([ndimage.median_filter(axis, width, mode="mirror") for axis in filled])
    smooth[ndimage.binary_opening(~seen, np.ones(max_gap + 1))] = np.nan
    return smooth


def _fastest(speeds: np.ndarray) -> np.ndarray:
    """The speed that a fifth of the seen parts reach, and at least two of three or more: one alone is a glitch."""
    seen = np.isfinite(speeds).sum(axis=1)
    rank = np.where(seen < 3, 1, np.maximum(2, np.ceil(seen / 5))).astype(int)
    return np.sort(speeds, axis=1)[np.arange(len(speeds)), np.maximum(seen - rank, 0)]


def _jitter(positions: np.ndarray, rate: float) -> float:
    """The standard deviation of the noisier parts' positions, from their second differences in quiet stretches."""
    size = max(20, round(rate))
    wobble = np.abs(np.diff(positions, 2, axis=0))
    if len(wobble) < size:
        return 0.0
    stretches = wobble[: len(wobble) // size * size].reshape(-1, size, *positions.shape[1:])
    counts = np.isfinite(stretches).sum(axis=(1, 3))
    quiet = _quantile(np.nansum(stretches, axis=(1, 3)) / np.where(counts >= size / 2, counts, np.nan), 0.2)
    jitter = float(np.nan_to_num(_quantile(quiet, 0.75))) / np.sqrt(12 / np.pi)
    return min(jitter, MAX_JITTER * body_length(positions) or np.inf)


def _sample(positions: np.ndarray) -> np.ndarray:
    seen = np.flatnonzero(np.isfinite(positions[..., 0]).any(axis=1))
    size = max(50, min(SAMPLE, SAMPLE * 30**2 // positions.shape[1] ** 2))  # all pairs of parts are held at once
    return positions[seen[:: len(seen) // size + 1]]


def _distances(sample: np.ndarray) -> np.ndarray:
    return np.linalg.norm(sample[:, :, None] - sample[:, None], axis=3)


def _quantile(values: np.ndarray, share: float) -> np.ndarray:
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # a part that is never seen gives NaN
        return np.nanquantile(values, share, axis=0)
