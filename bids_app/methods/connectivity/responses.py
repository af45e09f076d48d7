"""How far signals answer a run's conditions, by nilearn's GLM with first-order autoregressive errors.

Slow fluctuations are seldom quite autoregressive, and t then passes too often. So its variance is taken from the
whitened residuals' own power, band by band, each counting by how much the estimate draws on it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import fft

from bids_app.methods.connectivity.denoise import orthonormal
from bids_app.methods.statistics.design import residuals
from bids_app.methods.statistics.inference import Effect

BAND_DOF = 16  # of the residuals, in each band
MAX_INFLATION = 100.0  # of an estimate's variance by the other regressors
BLOCK, BINS = 2**23, 10  # values at a time; steps of the autocorrelation
Weights = Mapping[str, float]


@dataclass(frozen=True, eq=False)
class Estimates:
    """A value for each signal, NaN where there are no data."""

    effect: np.ndarray
    variance: np.ndarray
    df: np.ndarray

    @property
    def test(self) -> Effect:
        return Effect.of(self.effect, np.sqrt(self.variance), self.df)

    @property
    def t(self) -> np.ndarray:
        """For a map, whose p and interval would take longer than writing it."""
        return self.effect / np.sqrt(np.where(self.variance > 0, self.variance, np.nan))

    @classmethod
    def combined(cls, runs: Sequence["Estimates"], weights: Sequence[float]) -> "Estimates":
        """The weighted mean of the runs that have each signal, with Satterthwaite's degrees of freedom."""
        effects, variances, dfs = (np.array([getattr(run, name) for run in runs]) for name in cls.__annotations__)
        shares = np.reshape(weights, (-1, 1)) * np.isfinite(effects)
        shares = shares / np.where(shares.any(axis=0), shares.sum(axis=0), np.nan)
        parts = shares**2 * np.nan_to_num(variances)
        return cls(np.sum(shares * np.nan_to_num(effects), axis=0), parts.sum(axis=0), _satterthwaite(parts, dfs))


@dataclass(frozen=True, eq=False)
class Model:
    tested: pd.DataFrame  # a column for each condition
    nuisance: np.ndarray
    kept: np.ndarray

    def precision(self, weights: Weights) -> float:
        """Of a contrast under white noise. 0 for one that the run cannot tell from its other regressors."""
        contrast, tested = self._contrast(weights), self.tested.to_numpy()[self.kept]
        others = orthonormal(self.nuisance[self.kept])
        left, sizes = residuals(tested, others), tested.var(axis=0) * len(tested)
        if others.shape[1] + tested.shape[1] + BAND_DOF > len(tested) or np.any(sizes[contrast != 0] < 1e-6):
            return 0.0
        row = np.linalg.pinv(left, 1e-6).T @ contrast
        alone = np.sum(contrast[contrast != 0] ** 2 / sizes[contrast != 0])
        is_estimable = np.allclose(row @ left, contrast, atol=1e-4) and row @ row < MAX_INFLATION * alone
        return float(1 / (row @ row)) if is_estimable else 0.0

    def fit(self, series: np.ndarray, contrasts: Mapping[str, Weights]) -> dict[str, Estimates]:
        """In percent of each signal's mean. `series` is (steady volume, signal)."""
        from nilearn.glm import ARModel

        others = orthonormal(np.hstack([self.nuisance, np.eye(len(self.kept))[:, ~self.kept]]))
        tested = self.tested.to_numpy()
        design, step = np.hstack([residuals(tested, others), others]), max(BLOCK // len(series), 1)
        rows = np.array([self._contrast(weights, others.shape[1]) for weights in contrasts.values()])
        found = np.full((3, len(rows), series.shape[1]), np.nan, np.float32)
        usable = np.flatnonzero((series.mean(axis=0) > 0) & (np.ptp(series, axis=0) > 0))
        for columns in np.split(usable, range(step, len(usable), step)) if len(rows) and len(usable) else ():
            values = in_percent(series[:, columns])
            for rho in np.unique(rhos := _autocorrelations(values, design)):
                found[..., columns[rhos == rho]] = _estimates(ARModel(design, rho).fit(values[:, rhos == rho]), rows)
        return {name: Estimates(*found[:, place]) for place, name in enumerate(contrasts)}

    def with_seed(self, seed: np.ndarray) -> "Model":
        """Whose conditions are their products with a seed's own fluctuation (McLaren et al., 2012)."""
        known = np.hstack([self.nuisance, self.tested])
        own = residuals(in_percent(seed) * self.kept, orthonormal(known * self.kept[:, None]))
        rising = self.tested * np.sign(self.tested.sum())  # under a contrast agent they fall
        return Model(rising.mul(own, axis=0), np.column_stack([known, own]), self.kept)

    def _contrast(self, weights: Weights, others: int = 0) -> np.ndarray:
        return np.array([weights.get(name, 0.0) for name in self.tested] + [0.0] * others)


def in_percent(series: np.ndarray) -> np.ndarray:
    return 100 * (series / series.mean(axis=0, dtype=float) - 1)


def _autocorrelations(values: np.ndarray, design: np.ndarray) -> np.ndarray:
    """Of the residuals, in steps, as by nilearn's `run_glm`. That loops over the voxels, and took half of the time."""
    left, count = residuals(values, orthonormal(design)), len(values)
    lagged, whole = np.einsum("tv,tv->v", left[1:], left[:-1]), np.einsum("tv,tv->v", left, left)
    return np.trunc(BINS * lagged / (count - 1) * count / np.where(whole > 0, whole, np.inf)) / BINS


def _estimates(fit: Any, contrasts: np.ndarray) -> np.ndarray:
    """(effect, variance and df; contrast; signal), from one of nilearn's fits."""
    free = 1 - np.sum(_spectrum(orthonormal(fit.model.whitened_design)) ** 2, axis=1)
    count = max(int(free.sum() // BAND_DOF), 1)
    bands = np.minimum(count * np.cumsum(free) // free.sum(), count - 1) == np.arange(count)[:, None]
    drawn, dofs = bands @ _spectrum((contrasts @ fit.model.calc_beta).T) ** 2, bands @ free
    parts = drawn[:, :, None] * (bands @ _spectrum(fit.whitened_residuals) ** 2 / dofs[:, None])[:, None]
    return np.array([contrasts @ fit.theta, parts.sum(axis=0), _satterthwaite(parts, dofs[:, None, None])])


def _spectrum(columns: np.ndarray) -> np.ndarray:
    return fft.dct(columns, axis=0, norm="ortho")


def _satterthwaite(parts: np.ndarray, dofs: np.ndarray) -> np.ndarray:
    spread = np.nansum(parts**2 / dofs, axis=0)
    return parts.sum(axis=0) ** 2 / np.where(spread > 0, spread, np.nan)
