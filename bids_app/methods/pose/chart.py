"""From the features of a sample of frames to postures, by either method."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from bids_app.methods.pose import basins, partition
from bids_app.methods.pose.embed import embed
from bids_app.methods.pose.heaps import find_heaps
from bids_app.methods.pose.neighbours import closest, majority, nearby

COMPONENTS = 16
VOTERS = 9


@dataclass(frozen=True)
class Frames:
    """A row for each sampled frame."""

    now: np.ndarray  # its features
    later: np.ndarray  # those of half a second later; NaN where unseen
    is_held: np.ndarray
    progress: np.ndarray  # through its recording, from 0 to 1

    def where(self, rows: np.ndarray) -> "Frames":
        return Frames(*(getattr(self, field.name)[rows] for field in fields(self)))


@dataclass(frozen=True)
class Chart:
    """Postures are numbered from 1, the commonest first."""

    centre: np.ndarray  # feature
    components: np.ndarray  # feature, component
    points: np.ndarray  # sampled frame, component
    labels: np.ndarray  # sampled frame
    centroids: np.ndarray  # posture, component; empty where the points vote
    plane: np.ndarray  # sampled frame, 2: where a figure shows it
    areas: np.ndarray | None  # the grid over that plane: each cell's posture, if they were found on it
    explained_variance: float
    is_continuum: bool = False

    def label(self, features: np.ndarray) -> np.ndarray:
        return assign((features - self.centre) @ self.components, self.centroids, self.points, self.labels)


def assign(queries: np.ndarray, centroids: np.ndarray, points: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """The posture of the nearest centroid, or without centroids that of most of the nearest points."""
    return closest(queries, centroids) + 1 if len(centroids) else majority(labels[nearby(queries, points, VOTERS)])


def by_umap(frames: Frames, grain: basins.Grain, seed: int) -> Chart:
    centre, components, explained = _principal_components(frames.now)
    points = (frames.now - centre) @ components
    plane = embed(points, seed)
    _, areas, labels = basins.find_postures(plane, points, grain)
    return Chart(centre, components, points, labels, points[:0], plane, areas, explained)


def by_partition(frames: Frames, n_plain: int, sets: Sequence[tuple[np.ndarray, float]], grain: basins.Grain) -> Chart:
    """Heaps are sought among the first `n_plain` features, whose scale is fixed. `sets` are as in `foresight`."""
    if not grain.postures and frames.is_held.sum() > COMPONENTS:
        held = frames.now[frames.is_held]
        centre, (_, plain, explained) = held.mean(axis=0), _principal_components(held[:, :n_plain])
        components = np.pad(plain, [(0, len(centre) - n_plain), (0, 0)])
        heaps = find_heaps((frames.now - centre) @ components, frames.is_held, grain.min_difference / 180)
        if heaps is not None:
            return _around(heaps, frames.now, centre, components, explained)

    centre = frames.now.mean(axis=0)
    space = partition.foresight(frames.now - centre, frames.later - centre, sets)
    _, axes, explained = _principal_components((frames.now - centre) @ space)
    components = (space @ axes).astype(np.float32)
    centroids = partition.divide((frames.now - centre) @ components, grain.postures or partition.DIVISIONS)
    return replace(_around(centroids, frames.now, centre, components, explained), is_continuum=True)


def _around(
    centroids: np.ndarray, features: np.ndarray, centre: np.ndarray, components: np.ndarray, explained: float
) -> Chart:
    points = (features - centre) @ components
    counts = np.bincount(closest(points, centroids), minlength=len(centroids))
    centroids = centroids[np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]]
    labels, plane = (closest(points, centroids) + 1).astype(np.int16), points[:, :2]
    return Chart(centre, components, points, labels, centroids, plane, None, explained)


def _principal_components(features: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    from sklearn.decomposition import PCA

    with np.errstate(invalid="ignore"):  # frames that are all alike have no variance to explain
        pca = PCA(min(COMPONENTS, *features.shape), svd_solver="full").fit(features)
    return pca.mean_, pca.components_.T, float(np.nan_to_num(pca.explained_variance_ratio_.sum(), nan=1))
