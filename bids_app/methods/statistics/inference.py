"""t tests, permutation p-values and the false discovery rate. All tests are two-sided unless they say otherwise."""

from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

CONFIDENCE = 0.95
TIE = 1e-10  # relative; a shuffle that equals the observed value but for rounding counts as reaching it


class Effect(NamedTuple):
    """An estimate with its 95% interval and t test. Each field is a number, or an array for many tests at once."""

    estimate: Any
    se: Any
    ci_low: Any
    ci_high: Any
    t: Any
    df: Any
    p: Any

    @classmethod
    def of(cls, estimate: Any, se: Any, df: Any) -> "Effect":
        """With no variance or no degrees of freedom there is no test: all but the estimate and df are NaN."""
        se = np.where((np.asarray(se) > TIE * np.abs(estimate)) & (np.asarray(df) > 0), se, np.nan)[()]
        margin, t = special.stdtrit(df, 0.5 + CONFIDENCE / 2) * se, estimate / se
        return cls(estimate, se, estimate - margin, estimate + margin, t, df, p_of_t(t, df))


def p_of_t(t: ArrayLike, df: ArrayLike) -> Any:
    return 2 * special.stdtr(df, -np.abs(t))


def one_sample(values: ArrayLike) -> Effect:
    """The mean along the first axis against 0. Each test has `df + 1` finite values."""
    values = np.asarray(values, float)
    known = np.isfinite(values)
    n = known.sum(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = np.sum(values, axis=0, where=known) / n
        variance = np.sum((values - mean) ** 2, axis=0, where=known) / (n - 1)
        return Effect.of(mean, np.sqrt(variance / n), n - 1)


def paired(first: ArrayLike, second: ArrayLike) -> Effect:
    """`first` minus `second`, pair by pair along the first axis."""
    return one_sample(np.asarray(first, float) - np.asarray(second, float))


def fdr(p: ArrayLike) -> np.ndarray:
    """Benjamini and Hochberg's q-values. NaN stays NaN, and does not count towards the family."""
    p = np.asarray(p, float)
    q, known = np.full(p.size, np.nan), np.flatnonzero(np.isfinite(p))
    descending = known[np.argsort(-p.ravel()[known])]
    q[descending] = np.minimum.accumulate(p.ravel()[descending] * len(known) / np.arange(len(known), 0, -1))
    return q.reshape(p.shape)


def holm(p: ArrayLike) -> np.ndarray:
    """Holm's family-wise p-values. NaN stays NaN, and does not count towards the family."""
    p = np.asarray(p, float)
    adjusted, ascending = np.full(len(p), np.nan), np.argsort(p)[: np.isfinite(p).sum()]
    adjusted[ascending] = np.minimum(np.maximum.accumulate(p[ascending] * np.arange(len(ascending), 0, -1)), 1)
    return adjusted


def permutation_p(observed: ArrayLike, null: ArrayLike, tail: Literal["greater", "less", "both"] = "greater") -> Any:
    """(1 + shuffles as extreme) / (1 + shuffles), which is valid and never 0. Shuffles are `null`'s first axis.

    `both` doubles the smaller tail, so the null need not be centred on 0.
    """
    observed, null = np.asarray(observed, float), np.asarray(null, float)
    if tail == "both":
        return np.minimum(2 * np.minimum(permutation_p(observed, null), permutation_p(observed, null, "less")), 1)
    if tail == "less":
        return permutation_p(-observed, -null)
    reached, valid = (null >= observed - TIE * np.abs(observed)).sum(axis=0), (~np.isnan(null)).sum(axis=0)
    return np.where(np.isnan(observed) | (valid == 0), np.nan, (reached + 1) / (valid + 1))[()]
