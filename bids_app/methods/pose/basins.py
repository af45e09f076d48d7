"""The density of an embedding, and its watershed into postures."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from bids_app.methods.pose.neighbours import majority, nearest

GRID = 200
FLOOR = 1e-3  # of the highest density; below it the map is empty
RAREST = 0.002  # share of the points that a posture needs
FEWEST = 20
OUTLINE = 0.025  # the bandwidth of borders that are only drawn


@dataclass(frozen=True)
class Grain:
    """How finely the map is divided."""

    bandwidth: float  # share of the map's width
    min_prominence: float  # share of a peak's height
    min_difference: float  # degrees
    postures: int | None = None  # how many, if that is not left to the data


def find_postures(embedding: np.ndarray, points: np.ndarray, grain: Grain) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The density on the grid, each cell's posture (0 for none), and each point's. The commonest posture is 1."""
    cells, density = _to_cells(embedding), density_of(embedding, grain.bandwidth)
    basins = _rank(_watershed(density, grain.min_prominence), cells)
    basins = _rank(_join_alike(basins, cells, points, grain.min_difference / 180), cells)
    return density, basins, _adopt_strays(basins[cells], points)


def density_of(embedding: np.ndarray, bandwidth: float, among: np.ndarray | None = None) -> np.ndarray:
    """On the grid: of all the points, or of some `among` them."""
    x, y = _to_cells(embedding)
    counts = np.histogram2d(x, y, bins=GRID, range=[(0, GRID)] * 2, weights=among)[0]
    return ndimage.gaussian_filter(counts / len(embedding), bandwidth * GRID, mode="constant")


def areas_of(embedding: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """For a figure of postures that were found otherwise: the commonest in each cell of the grid, or 0."""
    each = np.array([density_of(embedding, OUTLINE, labels == label) for label in range(1, labels.max() + 1)])
    return ((each.argmax(axis=0) + 1) * (each.sum(axis=0) > 20 * FLOOR * each.max())).astype(np.int16)


def _to_cells(embedding: np.ndarray) -> tuple[np.ndarray, ...]:
    low, high = embedding.min(axis=0), embedding.max(axis=0)
    places = GRID / 2 + (embedding - (low + high) / 2) * 0.9 * GRID / max((high - low).max(), 1e-9)
    return tuple(places.astype(int).T)


def _watershed(density: np.ndarray, min_prominence: float) -> np.ndarray:
    """Label the area around each peak from 1. A peak that barely stands out joins the next."""
    from skimage.morphology import local_maxima, reconstruction
    from skimage.segmentation import watershed

    is_filled = density > FLOOR * density.max()
    levelled = reconstruction(density * (1 - min_prominence), density)
    peaks = ndimage.label(local_maxima(levelled) & is_filled, np.ones((3, 3)))[0]
    return watershed(-density, peaks, mask=is_filled, connectivity=2)


def _rank(basins: np.ndarray, cells: tuple[np.ndarray, ...]) -> np.ndarray:
    """Number the basins by how many points they hold. One with too few becomes 0."""
    counts = np.bincount(basins[cells], minlength=basins.max() + 1)
    counts[0] = 0
    order = np.argsort(-counts, kind="stable")[: max(1, (counts >= max(FEWEST, RAREST * len(cells[0]))).sum())]
    numbers = np.zeros(len(counts), np.int16)
    numbers[order] = np.arange(1, len(order) + 1)
    return numbers[basins]


def _join_alike(basins: np.ndarray, cells: tuple[np.ndarray, ...], points: np.ndarray, distance: float) -> np.ndarray:
    """UMAP magnifies whatever varies, so it can break one steady posture into several peaks of noise."""
    from scipy.sparse.csgraph import connected_components

    labels = basins[cells]
    means = np.array([points[labels == basin].mean(axis=0) for basin in range(1, basins.max() + 1)])
    joined = connected_components(np.linalg.norm(means[:, None] - means, axis=2) < distance)[1]
    return np.concatenate([[0], joined + 1])[basins]


def _adopt_strays(labels: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Points outside every posture's basin take the posture of the points most like them."""
    if (is_stray := labels == 0).any():
        labels[is_stray] = majority(labels[~is_stray][nearest(points[is_stray], points[~is_stray], FEWEST)[0]])
    return labels
