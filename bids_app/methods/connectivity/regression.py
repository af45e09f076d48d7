"""Each voxel regressed on a seed, with first-order autoregressive errors (Cochrane and Orcutt, 1949)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import signal

from bids_app.methods.connectivity.denoise import Denoiser
from bids_app.methods.connectivity.temporal import blocks

MAX_RHO = 0.995
MAX_R = 1 - 1e-7
MAX_ROUNDS, TOLERANCE = 50, 1e-6
NOISE_MODELS = np.tanh(np.linspace(-1.0, 2.5, 15))  # autocorrelations that the noise may have had before denoising


@dataclass(frozen=True, eq=False)
class SeedFit:
    """One value a voxel; NaN where there are no data."""

    effect: np.ndarray
    variance: np.ndarray  # of the effect
    z: np.ndarray  # Fisher's, of Pearson's r

    @property
    def t(self) -> np.ndarray:
        return self.effect / np.sqrt(np.where(self.variance > 0, self.variance, np.nan))


def fit_seeds(seeds: np.ndarray, series: np.ndarray, denoiser: Denoiser) -> list[SeedFit]:
    """Regress the clean `series` on each column of `seeds`. Both have a mean of zero."""
    later = 1 + np.flatnonzero(np.diff(np.flatnonzero(denoiser.kept)) == 1)  # no pair spans a censored volume
    rhos, dofs = _effective_dof(seeds, denoiser.matrix, later)
    found = np.empty((seeds.shape[1], 3, series.shape[1]), np.float32)
    for block in blocks(series):
        values = series[:, block].astype(float)
        yy = _products(values, values, later)
        for index, xy in enumerate(np.einsum("kst,tv->skv", _selectors(seeds, later), values, optimize=True)):
            xx = _products(seeds[:, [index]], seeds[:, [index]], later)
            effect, rho, unexplained = _cochrane_orcutt(xx, xy, yy, len(seeds) / len(later))
            variance = unexplained / np.interp(rho, rhos, dofs[:, index])
            found[index, :, block] = effect, variance, fisher_z(xy[0] / np.sqrt(xx[0] * yy[0]))
    return [SeedFit(*maps) for maps in found]


def fisher_z(r: np.ndarray) -> np.ndarray:
    return np.arctanh(np.clip(r, -MAX_R, MAX_R))


def combine_runs(fits: Sequence[SeedFit], weights: Sequence[float]) -> SeedFit:
    """The weighted mean of the runs that cover each voxel. Weights that rested on the fits would bias it."""
    shares = np.array([weight * np.isfinite(fit.effect) for fit, weight in zip(fits, weights, strict=True)], np.float32)
    shares /= np.where(shares.any(axis=0), shares.sum(axis=0), np.nan)

    def total(name: str, power: int) -> np.ndarray:
        return np.sum(shares**power * np.nan_to_num([getattr(fit, name) for fit in fits]), axis=0)

    return SeedFit(total("effect", 1), total("variance", 2), total("z", 1))


def _products(a: np.ndarray, b: np.ndarray, later: np.ndarray) -> np.ndarray:
    """The four sums from which the fit follows at any rho: over all volumes, and the terms in 1, −rho and rho²."""

    def dot(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.einsum("tv,tv->v", x, y)

    now, before = (a[later], b[later]), (a[later - 1], b[later - 1])
    return np.array([dot(a, b), dot(*now), dot(now[0], before[1]) + dot(before[0], now[1]), dot(*before)])


def _selectors(seeds: np.ndarray, later: np.ndarray) -> np.ndarray:
    """(4, seeds, volumes), whose product with a series gives its `_products` with every seed at once."""
    rows = np.zeros((4, *seeds.shape))
    rows[0], rows[1, later], rows[3, later - 1] = seeds, seeds[later], seeds[later - 1]
    rows[2, later] = seeds[later - 1]
    rows[2, later - 1] += seeds[later]
    return rows.transpose(0, 2, 1)


def _cochrane_orcutt(
    xx: np.ndarray, xy: np.ndarray, yy: np.ndarray, volumes_per_pair: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The effect, rho, and the whitened residuals' sum of squares over the whitened seed's."""

    def whitened(sums: np.ndarray) -> np.ndarray:
        return sums[1] - rho * (sums[2] - rho * sums[3])

    effect = xy[0] / xx[0]
    for _ in range(MAX_ROUNDS):
        squares, lagged = (yy[k] - effect * (2 * xy[k] - effect * xx[k]) for k in (0, 2))
        rho = np.clip(volumes_per_pair * lagged / 2 / np.maximum(squares, 1e-12), -MAX_RHO, MAX_RHO)
        before, effect = effect, whitened(xy) / whitened(xx)
        if not np.any(np.abs(effect - before) > TOLERANCE):
            break
    return effect, rho, np.maximum(whitened(yy) / whitened(xx) - effect**2, 0)


def _effective_dof(seeds: np.ndarray, denoising: np.ndarray, later: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each noise model, the rho that its residuals would show and each seed's degrees of freedom.

    Filtered noise is not autoregressive, so whitening leaves it correlated, and counting volumes would inflate t.
    Without a filter this comes to the usual count.
    """
    rhos, dofs = [], []
    for autocorrelation in NOISE_MODELS:
        noise = signal.lfilter([1], [1, -autocorrelation], denoising[:, ::-1], axis=1)  # times white noise
        rho = np.sum(noise[later] * noise[later - 1]) / np.sum(noise**2) * len(noise) / len(later)
        noise, x = noise[later] - rho * noise[later - 1], seeds[later] - rho * seeds[later - 1]
        rhos.append(rho)
        dofs.append(np.sum(noise**2) * np.sum(x**2, axis=0) / np.sum((noise.T @ x) ** 2, axis=0) - 1)
    return np.maximum.accumulate(rhos), np.maximum(dofs, 1)
