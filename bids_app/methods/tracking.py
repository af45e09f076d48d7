"""What a tracker's file holds that is no animal seen: padding, filled gaps, strays, and fragments of one animal.

Positions are (frame, part, axis), NaN where unseen.
"""

import warnings
from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np
from scipy import ndimage

PADDING = (0, -1)
MIN_FILLED = 1.0  # s; a shorter stretch without scores may be a correction by hand
MIN_FILLED_FRAMES = 10
ABOVE_ROUNDING = 10
SHORT = 0.1  # of the frames with any animal
MAX_OVERLAP = 0.01  # of them, in which two fragments of one animal are both seen
MAX_LEAP = 2.0  # body lengths from the end of one fragment to the start of the next


def is_padding(positions: np.ndarray) -> np.ndarray:
    """(frame, part): exactly at 0 or -1 on every axis, unless it is a part on which the others are centred."""
    padded = np.any([(positions == value).all(axis=2) for value in PADDING], axis=0)
    is_seen = np.isfinite(positions).all(axis=2) & ~padded
    is_origin = ~is_seen.any(axis=0) & ~(positions == -1).any(axis=(0, 2))
    return padded & ~(is_origin & is_seen.any(axis=1, keepdims=True))


def is_unscored(scores: np.ndarray, rate: float) -> np.ndarray:
    """(frame, part): within a long stretch with no score, in a part that has scores elsewhere."""
    return _long_runs(np.isnan(scores) & np.isfinite(scores).any(axis=0), round(MIN_FILLED * rate) + 1)


def is_drawn(positions: np.ndarray, rate: float) -> tuple[np.ndarray, np.ndarray]:
    """(frame, part), twice: on a straight line at an even pace, and held in one place, where the tracker jitters."""
    drawn, held = np.zeros((2, *positions.shape[:2]), bool)
    least = max(MIN_FILLED_FRAMES, round(MIN_FILLED * rate))
    for part in range(positions.shape[1]) if len(positions) > 2 * least else ():
        path = positions[:, part]
        bends, precision = np.diff(path, 2, axis=0), _precision(path)
        if not _jitters(bends, precision):
            continue
        runs, _ = ndimage.label(_long_runs(np.abs(bends).max(axis=1) <= 2 * precision, least))
        for (run,) in ndimage.find_objects(runs):
            inner = slice(run.start + 1, run.stop + 1)
            travel = np.ptp(path[inner], axis=0).max()
            drawn[inner, part], held[inner, part] = travel > ABOVE_ROUNDING * precision, travel == 0
    return drawn, held


def find_strays(seen: Mapping[str, np.ndarray]) -> list[str]:
    """Short tracks that mostly lie beside a longer one. `seen` says in which frames each track has any part."""
    anywhere, strays = np.any(list(seen.values()), axis=0), []
    taken = np.zeros_like(anywhere)
    for name in sorted(seen, key=lambda name: -seen[name].sum()):
        if is_short(seen[name], anywhere) and taken[seen[name]].mean() > 0.5:
            strays.append(name)
        else:
            taken = taken | seen[name]
    return strays


def is_short(seen: np.ndarray, anywhere: np.ndarray) -> bool:
    return bool(seen.sum() < SHORT * anywhere.sum())


def most_at_once(seen: Sequence[np.ndarray]) -> int:
    counts = np.sum(seen, axis=0)
    return int(np.quantile(counts[counts > 0], 1 - MAX_OVERLAP, method="lower"))


def leaps(fragments: Sequence[np.ndarray]) -> list[tuple[int, int, int]]:
    """Where one fragment ends too far from where the next begins: the frame, and the numbers of both."""
    owners, positions = owners_of(fragments), joined(fragments, owners_of(fragments))
    frames = np.flatnonzero(owners >= 0)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        centres = np.nanmedian(positions[frames], axis=1)
        extents = np.linalg.norm(np.nanmax(positions[frames], axis=1) - np.nanmin(positions[frames], axis=1), axis=1)
    steps = np.linalg.norm(np.diff(centres, axis=0), axis=1)
    is_far = steps > MAX_LEAP * (np.median(extents) or 5 * np.quantile(steps, 0.95))
    changes = zip(pairwise(frames), is_far, strict=True)
    return [(int(b), int(owners[a]), int(owners[b])) for (a, b), far in changes if far and owners[a] != owners[b]]


def owners_of(fragments: Sequence[np.ndarray]) -> np.ndarray:
    """For each frame, the first fragment that is seen in it, or -1."""
    owners = np.full(len(fragments[0]), -1)
    for number, positions in reversed(list(enumerate(fragments))):
        owners[np.isfinite(positions).any(axis=(1, 2))] = number
    return owners


def joined(arrays: Sequence[np.ndarray], owners: np.ndarray) -> np.ndarray:
    whole = np.full(arrays[0].shape, np.nan)
    for number, own in enumerate(arrays):
        whole[owners == number] = own[owners == number]
    return whole


def _precision(path: np.ndarray) -> float:
    """The step to which positions were rounded, or else that of 32-bit floats."""
    values = path[np.isfinite(path)][:: max(1, len(path) // 1000)]
    finest = 2 * float(np.spacing(np.float32(np.abs(values).max(initial=0))))
    steps = (10.0**-decimals for decimals in range(7) if np.abs(values.round(decimals) - values).max(initial=0) < 1e-9)
    return next(steps, 0.0) + finest


def _jitters(bends: np.ndarray, precision: float) -> bool:
    """Whether second differences swing from frame to frame, by more than rounding explains."""
    is_large = np.abs(bends).max(axis=1) > ABOVE_ROUNDING * precision
    products = (bends[1:] * bends[:-1]).sum(axis=1)[is_large[1:] & is_large[:-1]]
    return len(products) >= MIN_FILLED_FRAMES and bool(np.mean(products < 0) > 0.6)


def _long_runs(mask: np.ndarray, least: int) -> np.ndarray:
    """Along the first axis."""
    return ndimage.binary_opening(mask, np.ones((least, *[1] * (mask.ndim - 1)), bool)) if mask.any() else mask
