"""Patches of a picture, and their shapes."""

from functools import cache
from typing import NamedTuple

import cv2
import numpy as np


class Patches(NamedTuple):
    """The connected parts of a mask. Row i is that of the label i + 1."""

    labels: np.ndarray
    boxes: np.ndarray  # x, y, width, height
    areas: np.ndarray
    centres: np.ndarray  # x, y

    def mask(self, chosen: np.ndarray) -> np.ndarray:
        return np.concatenate([[False], chosen]).take(self.labels)

    def sums(self, values: np.ndarray) -> np.ndarray:
        where = self.labels > 0
        return np.bincount(self.labels[where] - 1, values.reshape(where.shape)[where], len(self.areas))


def patches(mask: np.ndarray) -> Patches:
    """OpenCV's own statistics visit the background too, which is most of a mask and takes four times as long."""
    labels, pixels = cv2.connectedComponents(mask.view(np.uint8))[1], np.flatnonzero(mask)
    owners = labels.take(pixels) - 1
    areas = np.bincount(owners)
    points = np.column_stack(np.divmod(pixels[np.argsort(owners, kind="stable")], mask.shape[1])[::-1])
    low, high, sums = (own.reduceat(points, areas.cumsum() - areas) for own in (np.minimum, np.maximum, np.add))
    return Patches(labels, np.hstack([low, high - low + 1]), areas, sums / areas[:, None])


@cache
def disc(radius: int) -> np.ndarray:
    y, x = np.ogrid[-radius : radius + 1, -radius : radius + 1]
    return (x**2 + y**2 <= radius**2 + radius).astype(np.uint8)


def grown(mask: np.ndarray, radius: int) -> np.ndarray:
    return cv2.dilate(mask.view(np.uint8), disc(radius)).view(bool)


def shrunk(mask: np.ndarray, radius: int) -> np.ndarray:
    return cv2.erode(mask.view(np.uint8), disc(radius)).view(bool)


def interior(mask: np.ndarray) -> np.ndarray:
    """Without its rim, also where that is the picture's edge."""
    return shrunk(np.pad(mask, 1), 1)[1:-1, 1:-1]


def thick(picture: np.ndarray) -> np.ndarray:
    """A coarse picture without the bright things that are as thin as a tail, a cable or a clock's digits.

    First it is joined across bars. They dim what is behind them, where between digits there is nothing.
    """
    joined = cv2.min(cv2.morphologyEx(picture, cv2.MORPH_CLOSE, disc(1)), 3 * picture)
    return cv2.morphologyEx(joined, cv2.MORPH_OPEN, disc(2), borderType=cv2.BORDER_CONSTANT, borderValue=(0,))


def fleshed_out(cores: np.ndarray, shown: np.ndarray, reach: int) -> np.ndarray:
    """Trunks, with what is beside them and too thin to be thick: a head, a paw, or a part behind a bar."""
    return cores | (shown & grown(cores, reach))


def axes_of(mask: np.ndarray) -> tuple[float, float]:
    """The length and width of the ellipse with the same moments."""
    moments = cv2.moments(mask.view(np.uint8), binaryImage=True)
    xx, yy, xy = (moments[name] / moments["m00"] for name in ("mu20", "mu02", "mu11"))
    middle, apart = (xx + yy) / 2 + 1 / 12, np.hypot((xx - yy) / 2, xy)
    return 4 * float(np.sqrt(middle + apart)), 4 * float(np.sqrt(middle - apart))


def step_across(mask: np.ndarray, picture: np.ndarray) -> float:
    """How much brighter a picture is just within a patch's outline than just without. Texture cancels."""
    within, without = mask & ~shrunk(mask, 2), grown(mask, 2) & ~mask
    return float(picture[within].mean() - picture[without].mean()) if within.any() and without.any() else 0.0


def quantile(values: np.ndarray, share: float) -> float:
    """The nearest of the values. On a few hundred, NumPy's own spends most of its time before it begins."""
    rank = int(share * (values.size - 1) + 0.5)
    return float(np.partition(values, rank, axis=None)[rank]) if values.size else 0.0


def slopes(picture: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Across and down, in grey levels a pixel."""
    across, down = np.zeros((2, *picture.shape), picture.dtype)
    np.subtract(picture[:, 2:], picture[:, :-2], out=across[:, 1:-1])
    np.subtract(picture[2:], picture[:-2], out=down[1:-1])
    across[:, 0], across[:, -1], down[0], down[-1] = across[:, 1], across[:, -2], down[1], down[-2]
    return across / 2, down / 2
