"""A linear model with a random intercept for each participant, so that repeated visits are not counted as independent.

It is fitted by REML, and tested with Satterthwaite's degrees of freedom: statsmodels' MixedLM offers only z tests,
which find too much in the small samples of primate studies. With one visit each it is ordinary least squares.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import optimize, special

from bids_app.methods.statistics.design import (
    TOLERANCE,
    Design,
    NotEstimable,
    independent_columns,
    is_complete,
    residuals,
    varies,
)
from bids_app.methods.statistics.inference import Effect

LOG_RATIOS = np.linspace(-12, 20, 17)  # of the variance between participants to that within, searched for a start


class FTest(NamedTuple):
    f: float
    df_num: int
    df_den: float
    p: float


@dataclass(frozen=True, eq=False)
class Fit:
    names: tuple[str, ...]  # of the coefficients, as `Design` gives them
    terms: tuple[str, ...]
    coefficients: np.ndarray
    covariance: np.ndarray
    n: int
    participants: int
    between: float  # the variance of participants' intercepts; 0 with one visit each
    within: float
    slopes: np.ndarray  # of `covariance` by each variance
    uncertainty: np.ndarray  # the covariance of the variances

    @property
    def is_mixed(self) -> bool:
        return self.n > self.participants

    def effect(self, name: str) -> Effect:
        """One coefficient: `age`, `sex[M]` or `intercept`."""
        return self.contrast({name: 1})

    def contrast(self, weights: Mapping[str, float]) -> Effect:
        """A weighted sum of coefficients. With the intercept at 1 it is a prediction, with its confidence band."""
        if unknown := [name for name in weights if name not in self.names]:
            raise NotEstimable(f"{unknown[0]} has no coefficient")
        vector = np.array([weights.get(name, 0.0) for name in self.names])
        return Effect.of(vector @ self.coefficients, np.sqrt(vector @ self.covariance @ vector), self._df(vector))

    def test(self, *terms: str) -> FTest:
        """Whether these predictors, with all their levels, explain anything beyond the others."""
        rows = np.eye(len(self.names))[np.isin(self.terms, terms)]
        if not len(rows):
            raise NotEstimable(f"{', '.join(terms)} has only one level")
        variances, axes = np.linalg.eigh(rows @ self.covariance @ rows.T)
        parts = axes.T @ rows
        f = float(np.mean((parts @ self.coefficients) ** 2 / variances))
        df = _pool([self._df(part) for part in parts])
        return FTest(f, len(rows), df, float(special.fdtrc(len(rows), df, f)))

    def _df(self, vector: np.ndarray) -> float:
        gradient = self.slopes @ vector @ vector
        df = 2 * (vector @ self.covariance @ vector) ** 2 / (gradient @ self.uncertainty @ gradient)
        return float(np.clip(np.round(df, 6), 1, self.n - len(self.names)))


def fit_mixed(y: ArrayLike, predictors: pd.DataFrame, participants: ArrayLike) -> Fit:
    """Fit `y` to an intercept and `predictors`, whose text columns are factors. Incomplete rows are left out.

    Raises NotEstimable, with the reason, when the data cannot support the model.
    """
    y = np.asarray(y, float)
    rows = is_complete(predictors) & np.isfinite(y)
    design, y = Design.of(predictors[rows]), y[rows]
    groups = pd.factorize(np.asarray(participants)[rows])[0]
    if not varies(y, y - _means(y[:, None], groups)[groups, 0]):  # one value copied to each visit is one observation
        design = replace(design, matrix=_means(design.matrix, groups))
        y, groups = _means(y[:, None], groups)[:, 0], np.unique(groups)
    _check(design, y, groups)
    basis, triangle = np.linalg.qr(design.matrix)  # fitting to the basis keeps units out of the conditioning
    strata = _Strata.of(basis, residuals(y, basis), groups)
    shift, within, between = strata.solve(strata.best_ratio())
    covariance, slopes, uncertainty = strata.precision(within, between)
    back = np.linalg.inv(triangle)
    estimates = back @ (basis.T @ y + shift), back @ covariance @ back.T
    sizes = len(y), len(strata.sizes)
    return Fit(design.names, design.terms, *estimates, *sizes, between, within, back @ slopes @ back.T, uncertainty)


def _check(design: Design, y: np.ndarray, groups: np.ndarray) -> None:
    count, (n, width) = len(set(groups)), design.matrix.shape
    if n <= width:
        raise NotEstimable(f"the model needs at least {width + 1} complete observations, and has {n}")
    if redundant := sorted(set(range(width)) - set(independent_columns(design.matrix))):
        raise NotEstimable(f"{design.terms[redundant[0]]} is constant, or follows from the other predictors")
    basis = np.linalg.qr(design.matrix)[0]
    steady = width - np.linalg.matrix_rank(basis - _means(basis, groups)[groups], TOLERANCE)  # within a participant
    if count <= steady:
        raise NotEstimable(f"the model needs at least {steady + 1} participants, and has {count}")
    if not varies(y, residuals(y, basis)):
        raise NotEstimable("the measure is constant, or follows exactly from the predictors")


def _means(columns: np.ndarray, groups: np.ndarray) -> np.ndarray:
    return np.column_stack([np.bincount(groups, column) / np.bincount(groups) for column in columns.T])


def _pool(dfs: list[float]) -> float:
    """The denominator's degrees of freedom of an F test, from those of its t tests (Fai and Cornelius, 1996)."""
    if min(dfs) <= 2:
        return min(dfs)
    expected = sum(df / (df - 2) for df in dfs)
    return round(2 * expected / (expected - len(dfs)), 6)


@dataclass(frozen=True, eq=False)
class _Strata:
    """The columns [X, y] as departures from each participant's mean and as those means, whose errors are independent.

    A departure has the variance `within`, and a mean times √size has `within + size × between`.
    """

    inside: np.ndarray
    means: np.ndarray
    sizes: np.ndarray

    @classmethod
    def of(cls, x: np.ndarray, y: np.ndarray, groups: np.ndarray) -> "_Strata":
        columns, sizes = np.column_stack([x, y]), np.bincount(groups)
        means = _means(columns, groups)
        return cls(columns - means[groups], means * np.sqrt(sizes)[:, None], sizes)

    @property
    def df(self) -> int:
        return len(self.inside) - self.inside.shape[1] + 1

    def best_ratio(self) -> float:
        if self.sizes.max() == 1:
            return 0.0
        start = LOG_RATIOS[np.argmin([self._deviance(value) for value in LOG_RATIOS])]
        found = optimize.minimize_scalar(self._deviance, bounds=(start - 2, start + 2), options={"xatol": 1e-7})
        return float(np.exp(found.x)) if found.x > LOG_RATIOS[0] else 0.0

    def solve(self, ratio: float) -> tuple[np.ndarray, float, float]:
        """The coefficients, and the variances within and between participants."""
        triangle = self._whitened(ratio)
        within = float(triangle[-1, -1] ** 2 / self.df)
        return np.linalg.solve(triangle[:-1, :-1], triangle[:-1, -1]), within, within * ratio

    def precision(self, within: float, between: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The coefficients' covariance, its slopes by the two variances, and the inverse of their information."""
        n, count = len(self.inside), len(self.sizes)
        variance = np.r_[np.full(n, within), within + self.sizes * between]
        x = np.vstack([self.inside, self.means])[:, :-1] / np.sqrt(variance)[:, None]
        shares = np.array([np.ones(n + count), np.r_[np.zeros(n), self.sizes]])[: 1 + (n > count)] / variance
        covariance = np.linalg.inv(x.T @ x)
        parts = np.array([covariance @ (x.T * share) @ x for share in shares])
        dimensions = np.r_[np.full(n, 1 - count / n), np.ones(count)]  # n departures span only n − count dimensions
        leverage = np.einsum("ij,jk,ik->i", x, covariance, x)
        information = ((shares * (dimensions - 2 * leverage)) @ shares.T + np.einsum("aij,bji->ab", parts, parts)) / 2
        scale = np.outer(*2 * [np.linalg.norm(shares, axis=1)])
        return covariance, parts @ covariance, np.linalg.pinv(information / scale, hermitian=True) / scale

    def _whitened(self, ratio: float) -> np.ndarray:
        rows = np.vstack([self.inside, self.means / np.sqrt(1 + ratio * self.sizes)[:, None]])
        return np.asarray(np.linalg.qr(rows, mode="r"))

    def _deviance(self, log_ratio: float) -> float:
        logs = 2 * np.log(np.abs(np.diag(self._whitened(np.exp(log_ratio)))))
        return float(self.df * logs[-1] + logs[:-1].sum() + np.log1p(np.exp(log_ratio) * self.sizes).sum())
