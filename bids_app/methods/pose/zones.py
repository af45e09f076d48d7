"""A path's time, entries, latency and distance in polygons."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np
import pandas as pd

from bids_app.methods.pose.clean import lengths
from bids_app.methods.pose.path import Path

COLUMNS = ["zone", "seconds", "entries", "latency", "distance"]


def summarise(path: Path, zones: Mapping[str, np.ndarray], scale: float) -> pd.DataFrame:
    """Time runs from the first sight of the animal. One that is in a zone by then has entered it at 0 s."""
    times, places, travelled = (values[path.is_seen] for values in (path.times, path.places, path.travelled))
    rows = []
    for name, corners in zones.items():
        is_inside = occupies(places, corners, path.margin)
        entries = np.flatnonzero(np.diff(is_inside.astype(int), prepend=0) == 1)
        latency = times[entries[0]] - times[0] if len(entries) else np.nan
        rows.append((name, is_inside.sum() / path.rate, len(entries), latency, scale * travelled[is_inside].sum()))
    return pd.DataFrame(rows, columns=COLUMNS)


def occupies(places: np.ndarray, corners: np.ndarray, margin: float) -> np.ndarray:
    """A crossing counts from its own frame, but only if the path then gets `margin` away from the border."""
    from skimage.measure import points_in_poly

    is_inside = points_in_poly(places, corners)
    stay = np.cumsum(np.diff(is_inside, prepend=is_inside[0]))
    half_width = area(corners) / lengths(corners - np.roll(corners, 1, axis=0)).sum()  # a narrow zone can be entered
    is_clear = (np.bincount(stay, _to_border(places, corners) > min(margin, half_width / 2)) > 0)[stay]
    if not is_clear.any():
        return np.full(len(places), is_inside.mean() > 0.5)
    return is_inside[np.maximum.accumulate(np.where(is_clear, np.arange(len(places)), is_clear.argmax()))]


def area(corners: np.ndarray) -> float:
    return abs(float(_cross(corners, np.roll(corners, 1, axis=0)).sum())) / 2


def crosses_itself(corners: np.ndarray) -> bool:
    """As when a square's corners are listed row by row."""

    def parts(a: np.ndarray, b: np.ndarray, c: np.ndarray, d: np.ndarray) -> bool:
        return bool(_cross(b - a, c - a) * _cross(b - a, d - a) < 0)

    sides = list(zip(corners, np.roll(corners, 1, axis=0), strict=True))
    return any(parts(*one, *other) and parts(*other, *one) for one, other in combinations(sides, 2))


def _to_border(places: np.ndarray, corners: np.ndarray) -> np.ndarray:
    nearest = np.full(len(places), np.inf)
    for start, side in zip(corners, np.roll(corners, 1, axis=0) - corners, strict=True):
        along = np.clip((places - start) @ side / max(side @ side, 1e-300), 0, 1)
        nearest = np.minimum(nearest, lengths(places - start - along[:, None] * side))
    return nearest


def _cross(u: np.ndarray, v: np.ndarray) -> np.ndarray:
    return u[..., 0] * v[..., 1] - u[..., 1] * v[..., 0]
