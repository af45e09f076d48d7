"""Nuisance signals, under fMRIPrep's column names."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import ndimage

from bids_app.methods.connectivity.temporal import blocks, cosines
from bids_app.methods.image import Grid
from bids_app.methods.motion import MOTION, framewise_displacement
from bids_app.methods.statistics.design import residuals

DRIFT_PERIOD = 128.0  # s
MIN_COMPONENTS = 6  # listed for each mask, for tools that ask for more than are removed here
PURE = 0.9  # probability
ENOUGH_VOXELS = 20


def tissue_mask(probability: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """The core of a tissue, which holds no grey matter's signal; where that is too thin, the next purest part."""
    pure = probability > PURE
    choices = [ndimage.binary_erosion(pure) & allowed, pure & allowed, (probability > 0.5) & allowed]
    return next((mask for mask in choices if mask.sum() >= ENOUGH_VOXELS), choices[-1])


def away_from(region: np.ndarray, grid: Grid, distance: float) -> np.ndarray:
    """BST borders the ventricle and Ce white matter: masks that touched them would regress out the seeds."""
    if not region.any():
        return ~region
    return ndimage.distance_transform_edt(~region, grid.spacing) > distance


def motion_table(parameters: np.ndarray, radius: float) -> pd.DataFrame:
    table = pd.DataFrame(parameters, columns=MOTION)
    return table.assign(framewise_displacement=framewise_displacement(parameters, radius))


def mean_table(series: np.ndarray, masks: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """Mean signals of the brain, `CSF` and `WM`."""
    named = {"global_signal": np.ones(series.shape[1], bool), "csf": masks["CSF"], "white_matter": masks["WM"]}
    return pd.DataFrame({name: _mean_signal(series, mask) for name, mask in named.items() if mask.any()})


def dvars_table(series: np.ndarray, dropped: int) -> pd.DataFrame:
    """DVARS on a scale on which the brain's median is 1000, and over its expected value."""
    dvars, expected = _dvars(series, dropped)
    return pd.DataFrame({"dvars": 1000 * dvars / np.median(series[dropped]), "std_dvars": dvars / expected})


def _mean_signal(series: np.ndarray, mask: np.ndarray) -> np.ndarray:
    return sum(series[:, block][:, mask[block]].sum(axis=1, dtype=float) for block in blocks(series)) / mask.sum()


def component_table(
    series: np.ndarray, masks: Mapping[str, np.ndarray], dropped: int, repetition_time: float, count: int
) -> tuple[pd.DataFrame, dict[str, dict[str, Any]]]:
    """aCompCor (Behzadi et al., 2007) after removing slow drifts, and each column's description."""
    drifts = _drifts(len(series) - dropped, repetition_time)
    covariances = {name: _covariance(series[dropped:, masks[name]], drifts) for name in ("WM", "CSF")}
    covariances["combined"] = covariances["WM"] + covariances["CSF"]
    columns = {}
    described: dict[str, dict[str, Any]] = {}
    for prefix, mask in (("a", "combined"), ("c", "CSF"), ("w", "WM")):
        variances, vectors = _principal(covariances[mask], max(count, MIN_COMPONENTS))
        for index, (share, vector) in enumerate(zip(variances, vectors, strict=True)):
            name = f"{prefix}_comp_cor_{index:02}"
            columns[name] = np.pad(vector, (dropped, 0))
            described[name] = {"Description": "Principal component of the mask", "Method": "aCompCor", "Mask": mask}
            described[name] |= {"Retained": True, "VarianceExplained": share}
    return pd.DataFrame(columns, index=range(len(series))), described


def completed(table: pd.DataFrame, dropped: int, censored: np.ndarray, repetition_time: float) -> pd.DataFrame:
    """Add what follows from the other columns: derivatives, squares, drifts and an indicator of each lost volume."""
    extra = {}
    for name in table.columns.intersection([*MOTION, "global_signal", "csf", "white_matter"]):
        extra[f"{name}_derivative1"] = change = table[name].diff()
        extra[f"{name}_power2"], extra[f"{name}_derivative1_power2"] = table[name] ** 2, change**2
    for index, drift in enumerate(_drifts(len(table) - dropped, repetition_time).T[1:]):
        extra[f"cosine{index:02}"] = np.pad(drift, (dropped, 0))
    for name, volumes in (("non_steady_state_outlier", range(dropped)), ("motion_outlier", np.flatnonzero(censored))):
        extra |= {f"{name}{index:02}": (table.index == volume).astype(int) for index, volume in enumerate(volumes)}
    return pd.concat([table, pd.DataFrame(extra, index=table.index)], axis=1)


def _drifts(count: int, repetition_time: float) -> np.ndarray:
    return cosines(count)[:, : max(int(2 * count * repetition_time / DRIFT_PERIOD), 1)]


def _covariance(series: np.ndarray, drifts: np.ndarray) -> np.ndarray:
    total = np.zeros((len(series), len(series)))
    for block in blocks(series):
        values = residuals(series[:, block], drifts)
        total += values @ values.T
    return total


def _principal(covariance: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Shares of the variance and eigenvectors (rows), each with its largest entry positive."""
    variances, vectors = np.linalg.eigh(covariance)
    real = np.flatnonzero(variances > 1e-9 * variances[-1])[::-1][:count]
    chosen = vectors.T[real]
    signs = np.sign(chosen[np.arange(len(real)), np.abs(chosen).argmax(axis=1)])
    return variances[real] / (variances.sum() or 1), chosen * signs[:, None]


def _dvars(series: np.ndarray, dropped: int) -> tuple[np.ndarray, float]:
    """The RMS change from volume to volume, and what it would be without artefacts."""
    squares, typical = np.zeros(len(series) - 1), 0.0
    for block in blocks(series):
        changes = np.diff(series[:, block], axis=0) ** 2
        squares += changes.sum(axis=1, dtype=float)
        typical += np.median(changes[dropped:, ::8], axis=0).mean(dtype=float) * changes.shape[1]
    gaussian_median = 0.4549  # of a squared standard normal variable
    expected = float(np.sqrt(typical / gaussian_median / series.shape[1]))
    return np.concatenate([[np.nan], np.sqrt(squares / series.shape[1])]), expected or np.nan
