"""Paris dendrograms (Bonald et al., 2018) of many small graphs at once, with their modules and scores.

A recording needs thousands of them, one for each lag and shuffle. scikit-network gives the same, one at a time.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import gammaln

BATCH_CELLS = 2**18


@dataclass(frozen=True)
class Trees:
    """The first axis of each array is the graph. A node without edges is in no module and counts in no score."""

    merged: np.ndarray  # graph, merge, 2: the lowest node of each of the two clusters
    heights: np.ndarray  # graph, merge; infinite between clusters that no edge joins
    modules: np.ndarray  # graph, node: the lowest node of its module at the cut of highest modularity, or −1
    modularity: np.ndarray
    dasgupta: np.ndarray

    def linkage(self, graph: int) -> np.ndarray:
        """One dendrogram, in SciPy's format."""
        n = self.modules.shape[1]
        cluster, size, rows = np.arange(n), np.ones(n), []
        for step, ((a, b), height) in enumerate(zip(self.merged[graph], self.heights[graph], strict=True)):
            size[a] += size[b]
            rows.append((cluster[a], cluster[b], height, size[a]))
            cluster[a] = n + step
        return np.array(rows).reshape(-1, 4)


def paris(weights: np.ndarray) -> Trees:
    """Cluster directed graphs, given as weights[graph, from, to]."""
    step = max(1, BATCH_CELLS // weights[0].size)
    batches = [_agglomerate(weights[start : start + step]) for start in range(0, len(weights), step)]
    return Trees(*(np.concatenate(arrays) for arrays in zip(*batches, strict=True)))


def cut(linkage: np.ndarray, n_modules: int) -> np.ndarray:
    """Each leaf's module, from 0, where a dendrogram is cut into that many."""
    n = len(linkage) + 1
    clusters = np.arange(n)
    for step, merged in enumerate(linkage[: n - n_modules, :2]):
        clusters[(clusters == merged[0]) | (clusters == merged[1])] = n + step
    return np.unique(clusters, return_inverse=True)[1]


def modularity(weights: np.ndarray, modules: np.ndarray) -> float:
    """Of a directed graph."""
    shares = weights / weights.sum()
    return float((shares - np.outer(shares.sum(axis=1), shares.sum(axis=0)))[modules[:, None] == modules].sum())


def adjusted_mutual_information(a: np.ndarray, b: np.ndarray) -> float:
    """Of two partitions, over the items that both label (0 and up). NaN where it is not defined.

    The same as scikit-learn's, but it tabulates the expectation once for all partitions of as many items.
    """
    shared = (a >= 0) & (b >= 0)
    a, b, n = a[shared], b[shared], int(shared.sum())
    if n < 2:
        return np.nan
    sizes = [counts[counts > 0] for counts in map(np.bincount, (a, b, a * (b.max() + 1) + b))]
    entropy_a, entropy_b, joint = (-(size / n) @ np.log(size / n) for size in sizes)
    expected = _expected_information(n)[sizes[0][:, None], sizes[1]].sum()
    possible = (entropy_a + entropy_b) / 2 - expected
    return float((entropy_a + entropy_b - joint - expected) / possible) if possible > 1e-9 else np.nan


def _agglomerate(weights: np.ndarray) -> tuple[np.ndarray, ...]:
    count, n = weights.shape[:2]
    graphs = np.arange(count)
    shares = weights / np.maximum(weights.sum(axis=(1, 2), keepdims=True), 1e-300)
    leaving, arriving, loops = shares.sum(axis=2), shares.sum(axis=1), np.einsum("gii->gi", shares)
    between = shares + shares.transpose(0, 2, 1)
    by_chance = leaving[:, :, None] * arriving[:, None] + arriving[:, :, None] * leaving[:, None]
    similarity = _ratio(between, by_chance)
    similarity[:, np.arange(n), np.arange(n)] = -1
    size = ((leaving + arriving) > 0).astype(float)
    n_present, is_active = np.maximum(size.sum(axis=1), 1), np.ones((count, n), bool)
    modules = np.where(size > 0, np.arange(n), -1)
    modularity, cost = (loops - leaving * arriving).sum(axis=1), np.zeros(count)
    merged, heights = np.zeros((count, n - 1, 2), int), np.zeros((count, n - 1))

    for step in range(n - 1):
        a, b = np.divmod(similarity.reshape(count, -1).argmax(axis=1), n)
        joining, best = between[graphs, a, b], similarity[graphs, a, b]
        merged[:, step] = np.column_stack([a, b])
        heights[:, step] = np.divide(1, best, out=np.full(count, np.inf), where=best > 0)
        # Similarity only falls, and a merge adds modularity exactly when it is above 1: so that is the best cut.
        gain = np.maximum(joining - by_chance[graphs, a, b], 0) * (best > 1 + 1e-12)
        modularity += gain
        modules = np.where((modules == b[:, None]) & (gain > 0)[:, None], a[:, None], modules)
        size[graphs, a] += size[graphs, b]
        cost += (joining + loops[graphs, a] + loops[graphs, b]) * size[graphs, a] / n_present
        loops[graphs, a], is_active[graphs, b] = 0, False
        for matrix in (between, by_chance):
            matrix[graphs, a] = matrix[graphs, :, a] = matrix[graphs, a] + matrix[graphs, b]
        row = np.where(is_active, _ratio(between[graphs, a], by_chance[graphs, a]), -1)
        row[graphs, a] = -1
        similarity[graphs, a] = similarity[graphs, :, a] = row
        similarity[graphs, b] = similarity[graphs, :, b] = -1
    return merged, heights, modules, modularity.round(12) + 0.0, 1 - cost  # one module scores 0 exactly, and ties


def _ratio(between: np.ndarray, by_chance: np.ndarray) -> np.ndarray:
    return between / np.maximum(by_chance, 1e-300)


@cache
def _expected_information(n: int) -> np.ndarray:
    """What two clusters of each pair of sizes add to the mutual information of random partitions of `n` items."""

    def log_choose(total: np.ndarray | int, taken: np.ndarray) -> np.ndarray:
        return log_factorial[total] - log_factorial[taken] - log_factorial[total - taken]

    log_factorial, table = gammaln(np.arange(n + 1) + 1), np.zeros((n + 1, n + 1))
    for both in range(1, n + 1):
        a, b = np.nonzero((np.add.outer(*[np.arange(both, n + 1)] * 2) - both) <= n)
        a, b = a + both, b + both
        chance = np.exp(log_choose(a, np.array(both)) + log_choose(n - a, b - both) - log_choose(n, b))
        table[a, b] += chance * both / n * np.log(n * both / (a * b))
    return table
