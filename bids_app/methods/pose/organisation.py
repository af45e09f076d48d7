"""How one recording's postures are organised in time: modules and hierarchy at each lag, against shuffles."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bids_app.methods.pose.hierarchy import Trees, adjusted_mutual_information, paris
from bids_app.methods.pose.sequence import Bouts, count_transitions, shuffle, to_probabilities
from bids_app.methods.statistics.inference import permutation_p

MIN_PAIRS = 50  # and two for each posture
MIN_POSTURES = 3  # two can only alternate
SHUFFLED_LAGS = np.outer([1, 10, 100, 1000], [1, 2, 3, 5]).ravel()
SCORES = ("modularity", "dasgupta", "ami")
MIN_LAGS_TO_FIT = 5
MIN_FALL = 0.1  # of the score at lag 1; a flatter curve has no half-life


@dataclass(frozen=True)
class Organisation:
    postures: np.ndarray  # those that occur; the other arrays follow this order
    counts: np.ndarray  # lag − 1, from, to
    lags: pd.DataFrame  # for each lag: pairs, modules, and each of SCORES with its _shuffled mean and _p
    modules: np.ndarray  # of each posture at lag 1, from 1; 0 for none
    linkage: np.ndarray  # the dendrogram at lag 1; empty if there are too few transitions


def organise(bouts: Bouts, max_lag: int, shuffles: int, weights: str, rng: np.random.Generator) -> Organisation:
    postures, states = np.unique(bouts.label, return_inverse=True)
    stretch, n = bouts.stretch, len(postures)
    counts = np.array([count_transitions(states, stretch, n, lag) for lag in range(1, max_lag + 1)], np.int32)
    lags = pd.DataFrame({"lag": np.arange(1, max_lag + 1), "pairs": counts.sum(axis=(1, 2)), "modules": np.nan})
    lags[[score + ending for score in SCORES for ending in ("", "_shuffled", "_p")]] = np.nan
    last = int((lags["pairs"] >= pairs_needed(n)).sum()) if n >= MIN_POSTURES else 0
    if last == 0:
        return Organisation(postures, counts, lags, np.zeros(n, int), np.empty((0, 4)))

    trees = cluster(counts[:last], weights)
    ami = _agreement(trees.modules[:-1], trees.modules[1:])
    lags.loc[: last - 1, "modules"] = [len(set(modules) - {-1}) for modules in trees.modules.tolist()]
    lags.loc[: last - 1, list(SCORES)] = np.column_stack([trees.modularity, trees.dasgupta, [*ami, np.nan]])
    orders = shuffle(states, stretch, shuffles, rng)
    for lag in sorted({*SHUFFLED_LAGS[last > SHUFFLED_LAGS].tolist(), last}):
        for score, null in _shuffled_scores(orders, stretch, n, lag, weights, with_ami=lag < last).items():
            lags.loc[lag - 1, [f"{score}_shuffled", f"{score}_p"]] = _compare(lags[score][lag - 1], null)
    return Organisation(postures, counts, lags, number_modules(trees.modules[0]), trees.linkage(0))


def pairs_needed(n_postures: int) -> int:
    return max(MIN_PAIRS, 2 * n_postures)


def cluster(counts: np.ndarray, weights: str) -> Trees:
    return paris(to_probabilities(counts) if weights == "probabilities" else counts)


def number_modules(lowest: np.ndarray) -> np.ndarray:
    """Count modules from 1 in the order of their first postures, so that equal partitions get equal numbers."""
    return np.where(lowest >= 0, np.searchsorted(np.unique(lowest[lowest >= 0]), lowest) + 1, 0)


def half_life(lags: pd.DataFrame, score: str) -> float:
    """h in the fit of a · 2^(−lag / h) + c. NaN if the score is at chance from the start, or does not halve in time.

    Chance adds to the curve in quadrature: it matters only once the structure has gone, and grows as pairs run out.
    """
    from scipy.optimize import least_squares

    known, tested = lags.dropna(subset=score), lags.dropna(subset=f"{score}_shuffled")
    if len(known) < MIN_LAGS_TO_FIT or tested.empty or not tested[f"{score}_p"].iloc[0] <= 0.05:
        return np.nan
    lag, values, pairs = (known[name].to_numpy(float) for name in ("lag", score, "pairs"))
    chance = np.interp(pairs**-0.5, tested["pairs"] ** -0.5, tested[f"{score}_shuffled"])

    def misfit(guess: np.ndarray) -> np.ndarray:
        height, halving, plateau = guess
        curve = np.hypot(height * 2 ** ((lag[0] - lag) / halving) + plateau, chance)
        return np.sqrt(pairs / pairs[0]) * (curve - values)

    starts = np.geomspace(1, lag[-1], 4)
    fits = [least_squares(misfit, [abs(values[0]), start, 0.01], bounds=([0, 0.1, 0], np.inf)) for start in starts]
    height, halving, plateau = min(fits, key=lambda fit: fit.cost).x
    return float(halving) if halving <= lag[-1] and height > MIN_FALL * (height + plateau) else np.nan


def exponential_half_life(lags: pd.DataFrame, score: str) -> float:
    """h in the plain fit of a · 2^(−lag / h) + c, as in the paper. NaN if the score does not fall by half in time."""
    from scipy.optimize import minimize_scalar

    lag, values = lags.dropna(subset=score)[["lag", score]].to_numpy(float).T
    if len(lag) < MIN_LAGS_TO_FIT:
        return np.nan

    def fit(halving: float) -> tuple[float, float]:
        design = np.column_stack([2 ** ((lag[0] - lag) / halving), np.ones(len(lag))])
        weights = np.linalg.lstsq(design, values, rcond=None)[0]
        return float(((design @ weights - values) ** 2).sum()), weights[0]

    grid = np.geomspace(0.1, 2 * lag[-1], 40)
    start = grid[np.argmin([fit(halving)[0] for halving in grid])]
    halving = minimize_scalar(lambda own: fit(own)[0], bounds=(start / 1.3, start * 1.3), method="bounded").x
    return float(halving) if halving <= lag[-1] and fit(halving)[1] > 1e-9 else np.nan


def _shuffled_scores(
    orders: np.ndarray, stretch: np.ndarray, n: int, lag: int, weights: str, with_ami: bool
) -> dict[str, np.ndarray]:
    trees = cluster(count_transitions(orders, stretch, n, lag), weights)
    scores = {"modularity": trees.modularity, "dasgupta": trees.dasgupta}
    if with_ami:
        following = cluster(count_transitions(orders, stretch, n, lag + 1), weights)
        scores["ami"] = _agreement(trees.modules, following.modules)
    return scores


def _agreement(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.array([adjusted_mutual_information(a, b) for a, b in zip(first, second, strict=True)])


def _compare(observed: float, null: np.ndarray) -> tuple[float, float]:
    null = null[np.isfinite(null)]
    if np.isnan(observed) or not len(null):
        return np.nan, np.nan
    return null.mean(), float(permutation_p(observed, null))
