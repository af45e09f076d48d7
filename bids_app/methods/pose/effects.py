"""Effects of animal, task and other factors, on each recording's measures and on the likeness of its modules.

`factors` has a row for each recording and a column of text for each factor, `animal` and `task` among them.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from bids_app.methods.pose.hierarchy import adjusted_mutual_information
from bids_app.methods.statistics.design import NotEstimable
from bids_app.methods.statistics.inference import permutation_p
from bids_app.methods.statistics.linear import Study

PERMUTATIONS = 999
MAX_PAIR_LEVELS = 300
MAX_CHANCE_PAIRS = 200
TOO_FEW = "Too few animals, recordings or levels."


@dataclass(frozen=True)
class Effect:
    factor: str
    test: str
    n: int  # of the units that the test takes as independent
    statistic: float = np.nan
    df_effect: float = np.nan
    df_error: float = np.nan
    p: float = np.nan
    note: str = ""


def measure_effect(values: np.ndarray, factors: pd.DataFrame, factor: str, repeated: bool) -> Effect:
    """An F test. If `repeated`, it is the shared one, of each animal's mean in each level and task.

    The animal's own effect is always tested between recordings, which are its replicates.
    """
    is_known = np.isfinite(values) & factors[factor].notna().to_numpy()
    values, factors = values[is_known], factors[is_known]
    is_within = _varies_within(factors, factor)
    if not repeated or factor == "animal":
        others = [name for name in ("animal", "task") if name != factor and (name == "task" or is_within)]
        return _f_test(factor, "ANOVA of recordings", values, _dummies(factors[[factor]]), _dummies(factors[others]))
    names = list(dict.fromkeys([factor, "task"]))
    cells = factors.assign(**{"": values}).groupby(["animal", *names], as_index=False)[""].mean()
    fit = Study(cells[names], cells["animal"]).fit(cells[""])
    name = "repeated-measures ANOVA" if is_within else "ANOVA of animals"
    try:
        test, notes = fit.test((factor,)), fit.notes((factor,))
    except NotEstimable as reason:
        return Effect(factor, name, fit.sample.count, note=reason.note)
    f = test.statistic**2 if test.effect else test.statistic
    return Effect(factor, name, fit.sample.count, f, test.df_effect, test.df, test.p, " ".join(notes))


def pairwise_agreement(modules: np.ndarray) -> np.ndarray:
    """The AMI of each two recordings' modules (recording, posture; −1 for none). NaN on the diagonal."""
    agreement = np.full((len(modules), len(modules)), np.nan)
    for a, b in zip(*np.triu_indices(len(modules), 1), strict=True):
        agreement[a, b] = agreement[b, a] = adjusted_mutual_information(modules[a], modules[b])
    return agreement


def agreement_above_chance(modules: np.ndarray, agreement: np.ndarray, n: int, rng: np.random.Generator) -> Effect:
    """The mean AMI, against `n` shuffles of each recording's modules over its own postures."""
    pairs = rng.permutation(np.argwhere(np.triu(np.isfinite(agreement))))[:MAX_CHANCE_PAIRS]

    def shuffled_mean() -> float:
        shuffled = modules.copy()
        for recording in np.unique(pairs):
            is_present = modules[recording] >= 0
            shuffled[recording, is_present] = rng.permutation(modules[recording, is_present])
        return float(np.nanmean([adjusted_mutual_information(shuffled[a], shuffled[b]) for a, b in pairs]))

    observed = agreement[tuple(pairs.T)].mean() if len(pairs) else np.nan
    return _permutation_test("chance", "shuffles of modules", len(np.unique(pairs)), observed, shuffled_mean, n)


def agreement_effect(agreement: np.ndarray, factors: pd.DataFrame, factor: str, rng: np.random.Generator) -> Effect:
    """How much more alike recordings are when they share a level. Pairs share recordings, so labels are permuted.

    For any factor but the animal, only pairs of different animals count, and an animal's recordings move together.
    """
    is_known = factors[factor].notna().to_numpy()
    agreement, factors = agreement[np.ix_(is_known, is_known)], factors[is_known]
    levels, animals, tasks = (pd.factorize(factors[name])[0] for name in (factor, "animal", "task"))
    a, b = np.nonzero(np.triu(np.isfinite(agreement)) & ((animals[:, None] != animals) | (factor == "animal")))
    values = agreement[a, b]

    def difference(labels: np.ndarray) -> float:
        is_same = labels[a] == labels[b]
        return values[is_same].mean() - values[~is_same].mean() if 0 < is_same.sum() < len(is_same) else np.nan

    if factor == "animal":
        test, units, strata = "permutation within tasks", np.arange(len(levels)), tasks
    else:
        test, units, strata = _exchangeable(levels, animals, _varies_within(factors, factor))
    permute = partial(_permute_units, levels, units, strata, rng)
    n = len(np.unique(units))
    return _permutation_test(factor, test, n, difference(levels), lambda: difference(permute()), PERMUTATIONS)


def level_effect(agreement: np.ndarray, factors: pd.DataFrame, factor: str, rng: np.random.Generator) -> Effect:
    """Whether recordings are more alike within one level than within another: the range of the levels' mean AMI.

    Levels are permuted as in `agreement_effect`.
    """
    levels, animals = (pd.factorize(factors[name])[0] for name in (factor, "animal"))
    a, b = np.nonzero(np.triu(np.isfinite(agreement)))

    def spread(labels: np.ndarray) -> float:
        is_same = labels[a] == labels[b]
        counts, sums = (np.bincount(labels[a[is_same]], own) for own in (None, agreement[a, b][is_same]))
        return float(np.ptp(sums[counts > 0] / counts[counts > 0])) if np.count_nonzero(counts) > 1 else np.nan

    test, units, strata = _exchangeable(levels, animals, _varies_within(factors, factor))
    permute = partial(_permute_units, levels, units, strata, rng)
    n = len(np.unique(units))
    return _permutation_test(factor, test, n, spread(levels), lambda: spread(permute()), PERMUTATIONS)


def agreement_anovas(agreement: np.ndarray, factors: pd.DataFrame, factor: str) -> Iterator[Effect]:
    """The paper's tests, which take the pairs as independent: each kind of pair, and then one contrast.

    The contrast is within against between animals; for another factor, it is between the pairs that share a level.
    """
    is_known = factors[factor].notna().to_numpy()
    a, b = np.nonzero(np.triu(np.isfinite(agreement)) & is_known[:, None] & is_known)
    codes = {name: pd.factorize(column)[0] for name, column in factors.items()}
    kinds = pd.DataFrame({name: np.minimum(c[a], c[b]) * len(c) + np.maximum(c[a], c[b]) for name, c in codes.items()})
    other = "animal" if _varies_within(factors, factor) else "task"
    if kinds[[factor, other]].nunique().max() > MAX_PAIR_LEVELS:
        yield Effect(factor, "ANOVA of pairs", len(a), note="Too many kinds of pair; use pose.tests=repeated.")
        return
    values, effect = agreement[a, b], _dummies(kinds[[factor]])
    nuisance, is_same = _dummies(kinds[[other] * (other != factor)]), codes[factor][a] == codes[factor][b]
    yield _f_test(factor, "ANOVA of pairs", values, effect, nuisance)
    if factor == "animal":
        yield _f_test(factor, "pairs within against between animals", values, is_same[:, None], nuisance)
    else:
        yield _f_test(factor, "ANOVA of pairs that share a level", values[is_same], effect[is_same], nuisance[is_same])


def _varies_within(factors: pd.DataFrame, factor: str) -> bool:
    return bool((factors[factor].groupby(factors["animal"]).nunique() > 1).any())


def _exchangeable(levels: np.ndarray, animals: np.ndarray, is_within: bool) -> tuple[str, np.ndarray, np.ndarray]:
    """The test's name, the units whose levels are exchanged, and the strata within which they are."""
    if is_within:
        return "permutation within animals", animals * len(levels) + levels, animals
    return "permutation of animals", animals, np.zeros_like(animals)


def _dummies(table: pd.DataFrame) -> np.ndarray:
    columns = [pd.get_dummies(column).to_numpy(float) for _, column in table.items()]
    return np.column_stack([np.empty((len(table), 0)), *columns])


def _f_test(factor: str, test: str, values: np.ndarray, effect: np.ndarray, nuisance: np.ndarray) -> Effect:
    """What `effect` explains beyond `nuisance` (sums of squares of type II)."""

    def fit(*columns: np.ndarray) -> tuple[float, int]:
        design = np.column_stack([np.ones(len(values)), *columns])
        coefficients, _, rank, _ = np.linalg.lstsq(design, values, rcond=1e-9)
        return float(((values - design @ coefficients) ** 2).sum()), int(rank)

    (before, small), (after, large) = fit(nuisance), fit(nuisance, effect)
    df_effect, df_error = large - small, len(values) - large
    if df_effect < 1 or df_error < 1:
        return Effect(factor, test, len(values), note=TOO_FEW)
    if after <= 1e-20 * (values**2).sum():
        return Effect(factor, test, len(values), note="The measure does not vary within the levels.")
    f = max(before - after, 0) / df_effect / (after / df_error)
    return Effect(factor, test, len(values), f, df_effect, df_error, float(fdtrc(df_effect, df_error, f)))


def _permute_units(levels: np.ndarray, units: np.ndarray, strata: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Exchange the levels of whole units, each within its stratum."""
    _, first, unit_of = np.unique(units, return_index=True, return_inverse=True)
    drawn = np.empty(len(first), int)
    drawn[np.argsort(strata[first], kind="stable")] = levels[first][np.lexsort((rng.random(len(first)), strata[first]))]
    return drawn[unit_of]


def _permutation_test(factor: str, test: str, n: int, observed: float, draw: Callable[[], float], draws: int) -> Effect:
    if np.isnan(observed):
        return Effect(factor, test, n, note=TOO_FEW)
    null = [draw() for _ in range(draws)]
    least = permutation_p(np.nanmax([observed, *null]), null)
    note = f"With so few to shuffle, it cannot reach significance (p ≥ {least:.2g})." if least > 0.05 else ""
    return Effect(factor, test, n, float(observed), p=float(permutation_p(observed, null)), note=note)
