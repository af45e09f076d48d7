"""Pearson and partial correlation, with Fisher's interval."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from bids_app.methods.statistics.design import basis_of, residuals, varies
from bids_app.methods.statistics.inference import CONFIDENCE, p_of_t


class Correlation(NamedTuple):
    n: int
    r: float = np.nan
    ci_low: float = np.nan
    ci_high: float = np.nan
    p: float = np.nan
    df: float = np.nan

    @classmethod
    def of(cls, r: float, n: int, df: float) -> "Correlation":
        """`df` is n − 2, less one for each covariate."""
        with np.errstate(divide="ignore"):
            t = r * np.sqrt(df / np.float64(1 - r**2))
        low, high = fisher_interval(r, df + 2)
        return cls(n, r, float(low), float(high), float(p_of_t(t, df)), df)


def correlate(x: ArrayLike, y: ArrayLike, covariates: ArrayLike | None = None) -> Correlation:
    """Of independent rows, leaving out those with a missing value. `covariates` (n, k) make it partial.

    r and p need three rows and the interval four, and one more for each covariate. What cannot be had is NaN.
    """
    columns = np.column_stack([x, y, np.ones(np.shape(x)), *([] if covariates is None else [covariates])]).astype(float)
    columns = columns[np.isfinite(columns).all(axis=1)]
    pair, nuisance = columns[:, :2], basis_of(columns[:, 2:])
    left, df = residuals(pair, nuisance), len(pair) - nuisance.shape[1] - 1
    if df < 1 or not varies(pair, left).all():
        return Correlation(len(pair))
    r = left[:, 0] @ left[:, 1] / np.linalg.norm(left, axis=0).prod()
    return Correlation.of(float(np.clip(r, -1, 1)), len(pair), df)


def fisher_interval(r: ArrayLike, n: ArrayLike) -> tuple[Any, Any]:
    """The 95% interval of a correlation. For a partial one, subtract the number of covariates from `n`."""
    n = np.asarray(n, float)
    margin = special.ndtri(0.5 + CONFIDENCE / 2) / np.sqrt(np.where(n > 3, n - 3, np.nan))
    with np.errstate(divide="ignore"):
        z = np.arctanh(r)
    return np.tanh(z - margin), np.tanh(z + margin)
