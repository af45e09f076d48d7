"""Which tracked points are of the body, whatever their names, and where those of no known name join it."""

import warnings
from collections.abc import Sequence

import numpy as np

from bids_app.methods.pose.clean import lengths

SAMPLE = 2000  # frames
MIN_FRAMES = 10
MAX_REACH = 1.0  # body lengths from the nearest part, in nine frames of ten
MIN_TRAVEL = 0.4  # of that part's travel; an arena's point beside a resting animal is near it too
FIXED = 0.1  # of the usual part's travel


def find_fixed(positions: np.ndarray) -> np.ndarray:
    """Among points with the names of parts, those that stay behind when the others leave, as an arena's `centre`."""
    _, far, travel = _relations(positions)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        nearest = np.nanmin(far + np.diag(np.full(len(far), np.nan)), axis=1)
        return (travel < FIXED * np.nanmedian(travel)) & (nearest > 2 * np.nanmedian(nearest))


def attach(positions: np.ndarray, known: Sequence[int], others: Sequence[int]) -> dict[int, int]:
    """For each of the `others` that travels with the body, the point to join it to. The nearest is joined first."""
    usual, far, travel = _relations(positions)
    body_length = np.nan_to_num(usual[np.ix_(known, known)]).max()
    cost = np.where((far <= MAX_REACH * body_length) & (travel[:, None] >= MIN_TRAVEL * travel), far, np.inf)
    parents: dict[int, int] = {}
    while waiting := [point for point in others if point not in parents]:
        body = [*known, *parents]
        own = cost[np.ix_(waiting, body)]
        if not np.isfinite(own).any():
            break
        point, parent = np.unravel_index(own.argmin(), own.shape)
        parents[waiting[point]] = body[parent]
    return parents


def _relations(positions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The median and the ninth decile of the distance between each two points, and how far each point travels."""
    sample = positions[:: len(positions) // SAMPLE + 1]
    distances = np.stack([lengths(sample - own[:, None]) for own in sample.swapaxes(0, 1)], axis=1)
    distances[:, np.isfinite(distances).sum(axis=0) < MIN_FRAMES] = np.nan
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # a point that is never seen gives NaN
        usual, far = np.nanquantile(distances, [0.5, 0.9], axis=0)
        return usual, far, np.nanquantile(lengths(sample - np.nanmedian(sample, axis=0)), 0.9, axis=0)
