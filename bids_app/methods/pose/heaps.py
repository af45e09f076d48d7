"""Postures as heaps of poses that the animal returns to, with gaps between them."""

import numpy as np

from bids_app.methods.pose.align import evenly
from bids_app.methods.pose.neighbours import closest, nearest
from bids_app.methods.pose.partition import DIVISIONS, divide

TREE_POINTS = 4000
RAREST = 0.002  # share of the points that a heap needs
FEWEST = 15
MIN_GAP = 4.0  # standard deviations between two heaps. Halving a Gaussian gives 2.7, and an even spread 3.5
MIN_VISITS = 3
TIGHT = 0.03  # share of the variance; heaps that leave less need no second visit to be believed
MIN_HELD = 0.6  # of the share of all frames that are held; a heap with fewer is a much-trodden passage
DETOUR = 1.4  # the way between two heaps by a third, over the direct one; below it, the third lies between them
SMALLER = 3  # times; a passage holds so many fewer frames than its ends
BORDER = 0.4  # of the way from the border between two heaps to the middle of the nearer
MAX_BORDERING = 0.25  # share of the held frames; in a continuum it is near BORDER or more
MAX_LOSS = 0.12  # share of the variance that heaps may explain less than a division does; else they hold continua


def find_heaps(points: np.ndarray, is_held: np.ndarray, min_distance: float) -> np.ndarray | None:
    """Their centroids, or None if the `points`, which are in the order of time, are rather a continuum."""
    held = evenly(points[is_held], TREE_POINTS).astype(float)
    centroids = _branches(held, min_distance)
    if len(centroids) == 1:
        return centroids if np.sqrt(held.var(axis=0).sum()) <= min_distance / 100 else None
    min_visits = 1 if _unexplained(held, centroids) < TIGHT else MIN_VISITS
    centroids = centroids[_is_visited(closest(points, centroids), is_held, len(centroids), min_visits)]
    centroids = _join_adjacent(held, centroids, min_distance) if len(centroids) > 1 else centroids
    centroids = centroids[~_is_between(held, centroids)] if len(centroids) > 2 else centroids
    if len(centroids) < 2 or bordering(held, centroids) > MAX_BORDERING:
        return None
    loss = _unexplained(held, centroids) - _unexplained(held, divide(held, DIVISIONS))
    return centroids if loss < MAX_LOSS else None


def bordering(points: np.ndarray, centroids: np.ndarray) -> float:
    """The share of points that lie near the border between their two nearest centroids, or far from both."""
    pairs, distances = nearest(points, centroids, 2)
    apart = np.linalg.norm(centroids[pairs[:, 0]] - centroids[pairs[:, 1]], axis=1)
    return float(np.mean((np.diff(distances**2)[:, 0] < BORDER * apart**2) | (distances[:, 0] > apart)))


def _unexplained(points: np.ndarray, centroids: np.ndarray) -> float:
    return float(np.mean((points - centroids[closest(points, centroids)]) ** 2) / points.var(axis=0).mean())


def _branches(points: np.ndarray, min_distance: float) -> np.ndarray:
    """The centroids of the largest branches of Ward's tree that no gap divides."""
    from scipy.cluster.hierarchy import ward

    fewest = max(FEWEST, RAREST * len(points))
    members = [np.array([row]) for row in range(len(points))]
    heaps = [[own] for own in members]
    for a, b in ward(points)[:, :2].astype(int):
        first, second = members[a], members[b]
        members.append(np.concatenate([first, second]))
        is_divided = len(heaps[a]) + len(heaps[b]) > 2
        if not is_divided and min(len(first), len(second)) >= fewest:
            is_divided = _gap(points[first], points[second], min_distance) > MIN_GAP
        heaps.append(heaps[a] + heaps[b] if is_divided else [members[-1]])
    return np.array([points[own].mean(axis=0) for own in heaps[-1] if len(own) >= min(fewest, len(points))])


def _is_visited(labels: np.ndarray, is_held: np.ndarray, n: int, min_visits: int) -> np.ndarray:
    """A pose that was kept once, however long, is no heap; nor is one that is only passed through."""
    stays = labels[is_held]
    visits = np.bincount(stays[np.diff(stays, prepend=-1) != 0], minlength=n)
    is_kept = np.bincount(stays, minlength=n) >= MIN_HELD * is_held.mean() * np.bincount(labels, minlength=n)
    return is_kept & (visits >= min_visits)


def _is_between(points: np.ndarray, centroids: np.ndarray) -> np.ndarray:
    """A small heap on the way between two large ones is of passing frames that noise let pass for held."""
    sizes = np.bincount(closest(points, centroids), minlength=len(centroids))
    apart, is_end = np.linalg.norm(centroids[:, None] - centroids, axis=2), sizes > SMALLER * sizes[:, None]
    is_on_way = apart[:, :, None] + apart[:, None] < DETOUR * apart
    return (is_on_way & is_end[:, :, None] & is_end[:, None]).any(axis=(1, 2))


def _join_adjacent(points: np.ndarray, centroids: np.ndarray, min_distance: float) -> np.ndarray:
    """The tree can part one heap between two branches. Join such neighbours, those with the least gap first."""
    labels = closest(points, centroids)
    groups = [points[labels == label] for label in np.unique(labels)]
    while len(groups) > 1:
        centroids = np.array([group.mean(axis=0) for group in groups])
        pairs = [(a, b) for a, row in enumerate(nearest(centroids, centroids, 4)[0]) for b in row if a != b]
        gap, a, b = min((_gap(groups[a], groups[b], min_distance), a, b) for a, b in pairs)
        if gap > MIN_GAP:
            break
        groups[a] = np.concatenate([groups[a], groups[b]])
        del groups[b]
    return np.array([group.mean(axis=0) for group in groups])


def _gap(first: np.ndarray, second: np.ndarray, min_distance: float) -> float:
    """The distance between their means, in standard deviations along the line that joins them."""
    step = first.mean(axis=0) - second.mean(axis=0)
    if (distance := np.linalg.norm(step)) <= max(min_distance, 1e-6):
        return 0.0
    return float(distance**2 / max(np.sqrt(((first @ step).var() + (second @ step).var()) / 2), 1e-12))
