"""Nuisance regression, band-pass filtering and censoring, as one matrix."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from bids_app.methods.connectivity.temporal import blocks, cosines
from bids_app.methods.statistics.design import residuals


@dataclass(frozen=True, eq=False)
class Denoiser:
    """`matrix` takes all volumes to the clean volumes that are `kept`."""

    matrix: np.ndarray
    kept: np.ndarray

    @classmethod
    def design(cls, nuisance: np.ndarray, stop_band: np.ndarray, kept: np.ndarray, joint: bool = True) -> "Denoiser":
        """Both sets of regressors are columns. Filtering after regression (not `joint`) puts some nuisance back."""
        stages = [np.hstack([nuisance, stop_band])] if joint else [nuisance, stop_band]
        matrix = np.eye(len(kept))[kept]
        for regressors in stages if kept.any() else ():
            matrix = residuals(matrix, orthonormal(regressors[kept]))
        return cls(matrix, kept)

    @property
    def dof(self) -> int:
        """The dimensions that white noise has left."""
        return round(float(np.sum(self.matrix**2)))

    def apply(self, series: np.ndarray) -> np.ndarray:
        """The clean series at unit variance, written over the start of `series`. A flat voxel becomes NaN."""
        matrix, clean = self.matrix.astype(np.float32), series[: len(self.matrix)]
        for block in blocks(series):
            values = series[:, block]
            level = values.mean(axis=0)
            clean[:, block] = standardised(matrix @ (values - level), floor=1e-6 * np.abs(level))
        return clean


def stop_band(count: int, repetition_time: float, high_pass: float, low_pass: float) -> np.ndarray:
    """The mean, and the cosines outside the band (Hz). An edge of 0 is none."""
    frequencies = np.arange(count) / (2 * count * repetition_time)
    return cosines(count)[:, (frequencies == 0) | (frequencies < high_pass) | (frequencies > (low_pass or np.inf))]


def lagged(regressors: np.ndarray, lags: int) -> np.ndarray:
    """The columns delayed by 0 to `lags` volumes, holding their first value."""
    volumes = np.arange(len(regressors))
    return np.hstack([regressors[np.maximum(volumes - lag, 0)] for lag in range(lags + 1)])


def standardised(centred: np.ndarray, floor: np.ndarray | float = 0.0) -> np.ndarray:
    spread = np.sqrt(np.mean(centred**2, axis=0))
    return centred / np.where(spread > floor, spread, np.nan)


def orthonormal(regressors: np.ndarray) -> np.ndarray:
    """Columns are brought to one length first, or radians beside scanner units would pass for rounding error."""
    lengths = np.linalg.norm(regressors, axis=0)
    return linalg.orth(regressors[:, lengths > 0] / lengths[lengths > 0], rcond=1e-9)
