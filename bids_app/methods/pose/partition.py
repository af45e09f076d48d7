"""Postures in a continuum of poses: a division of it that involves no chance."""

from collections.abc import Sequence

import numpy as np

RIDGE = 0.0015  # of the features' total variance
ROUNDS = 100
DIVISIONS = 12  # of a continuum, which has no number of its own


def foresight(now: np.ndarray, later: np.ndarray, sets: Sequence[tuple[np.ndarray, float]]) -> np.ndarray:
    """A matrix that takes centred features to midway between them and their forecast.

    What lasts then counts in full and jitter by half, so frames are near if they are alike and go on alike. Each of the
    `sets` gives some columns and their share of the variance. `later` is NaN where it was not seen.
    """
    weights = np.zeros(now.shape[1])
    for columns, share in sets:
        variance = now[:, columns].var(axis=0).sum()
        weights[columns] = np.sqrt(share / variance) if variance > 1e-9 else 0
    is_seen, identity = np.isfinite(later).all(axis=1), np.eye(len(weights))
    x, y = now[is_seen] * weights, later[is_seen] * weights
    penalty = RIDGE * max(len(x), 1) * sum(share for _, share in sets)
    forecast = np.linalg.solve(x.T @ x + penalty * identity, x.T @ y)
    return weights[:, None] * (identity + forecast) / 2


def divide(points: np.ndarray, n: int) -> np.ndarray:
    """At most `n` centroids: the widest group is halved across its main axis until there are enough, then k-means."""
    groups = [points]
    while len(groups) < n:
        scatters = [len(group) * group.var(axis=0).sum() for group in groups]
        widest = groups[index := int(np.argmax(scatters))]
        centred = widest - widest.mean(axis=0)
        is_beyond = centred @ np.linalg.eigh(centred.T @ centred)[1][:, -1] > 0
        if scatters[index] < 1e-6 * len(points) or is_beyond.all() or not is_beyond.any():
            break
        groups[index : index + 1] = widest[is_beyond], widest[~is_beyond]
    return refine(points, np.array([group.mean(axis=0) for group in groups]))


def refine(points: np.ndarray, centroids: np.ndarray) -> np.ndarray:
    """Lloyd's rounds of k-means, from these centroids."""
    from sklearn.cluster import KMeans

    return KMeans(len(centroids), init=centroids, n_init=1, max_iter=ROUNDS).fit(points).cluster_centers_
