"""Measures of a run's quality."""

from dataclasses import dataclass

import numpy as np

from bids_app.methods.connectivity.denoise import standardised
from bids_app.methods.connectivity.series import Clean, Series
from bids_app.methods.connectivity.temporal import blocks, polynomials
from bids_app.methods.image import FWHM_PER_SIGMA
from bids_app.methods.regions import SIDES, Regions
from bids_app.methods.space import Space
from bids_app.methods.statistics.design import residuals

SMOOTHNESS_VOLUMES = 20
CARPET_ROWS = {"GM": 200, "WM": 60, "CSF": 30}
MIN_SIGNAL = 0.02  # of the brain's upper quartile; below it lies a masked or empty background


@dataclass(frozen=True, eq=False)
class Signal:
    """Of a run's steady volumes."""

    space: Space
    mean: np.ndarray
    is_present: np.ndarray  # throughout the run
    tsnr: np.ndarray  # of those voxels alone

    @classmethod
    def of(cls, series: Series) -> "Signal":
        mean, tsnr = series.steady.mean(axis=0), temporal_snr(series.steady)
        known = np.isfinite(tsnr)
        is_present = known & (mean > MIN_SIGNAL * np.quantile(mean[known], 0.75)) if known.any() else known
        return cls(series.space, mean, is_present, tsnr[is_present])

    def dropout(self, regions: Regions) -> dict[str, float]:
        """For each side. NaN for a template that lacks the amygdala or the striatum."""

        def voxels(*names: str) -> np.ndarray:
            masks = [regions.mask(name, self.space.grid)[self.space.mask] for name in regions.select(*names).names]
            return np.any([np.zeros(len(self.mean), bool), *masks], axis=0)

        return {
            f"dropout{side}": dropout_ratio(
                self.mean, voxels(f"amygdala{side}"), voxels(f"caudate{side}", f"putamen{side}")
            )
            for side in SIDES
        }


class Carpet:
    """Some voxels of each tissue, as they are before despiking and denoising."""

    def __init__(self, series: Series, tissues: dict[str, np.ndarray]) -> None:
        chosen = carpet_voxels(tissues)
        self.voxels = np.concatenate(list(chosen.values()))
        self.tissue = np.repeat(list(chosen), [len(voxels) for voxels in chosen.values()])
        self.before = standardised(series.steady[:, self.voxels] - series.steady[:, self.voxels].mean(axis=0))

    def beside(self, clean: Clean, repetition_time: float) -> dict[str, np.ndarray]:
        """With the same voxels after denoising, NaN where they are censored."""
        first, after = clean.home.dropped, np.full(self.before.shape, np.nan, np.float16)
        after[clean.volumes - first] = clean.values[:, self.voxels]
        onsets = repetition_time * (first + np.arange(len(after)))
        return {"before": self.before.astype(np.float16), "after": after, "tissue": self.tissue, "onset": onsets}


def temporal_snr(series: np.ndarray) -> np.ndarray:
    """Each voxel's mean over its standard deviation about a quadratic trend."""
    trend = np.linalg.qr(polynomials(len(series), 2))[0].astype(np.float32)
    ratios = np.empty(series.shape[1], np.float32)
    for block in blocks(series):
        level = series[:, block].mean(axis=0)
        centred = series[:, block] - level
        spread = residuals(centred, trend).std(axis=0, ddof=3)
        ratios[block] = level / np.where(spread > 0, spread, np.nan)
    return ratios


def dropout_ratio(mean: np.ndarray, amygdala: np.ndarray, striatum: np.ndarray) -> float:
    """Tillman's index of signal loss. `mean` is NaN outside the field of view, and only there."""
    inside = [values[np.isfinite(values)] for values in (mean[amygdala], mean[striatum])]
    return float(inside[0].mean() / inside[1].mean()) if all(map(len, inside)) and inside[1].mean() > 0 else np.nan


def smoothness(clean: np.ndarray, space: Space) -> float:
    """The FWHM in mm of the Gaussian that would make neighbours as alike as they are; the axes' geometric mean."""
    volumes = space.image(clean[:: len(clean) // SMOOTHNESS_VOLUMES + 1]).cropped(space.mask).data
    variance = np.nanmean(volumes**2, dtype=float)
    alike = np.array([1 - np.nanmean(np.diff(volumes, axis=i) ** 2, dtype=float) / (2 * variance) for i in range(3)])
    if not np.all((alike > 0) & (alike < 1)):
        return np.nan
    return float(FWHM_PER_SIGMA * np.prod(space.grid.spacing / np.sqrt(-4 * np.log(alike))) ** (1 / 3))


def carpet_voxels(masks: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Evenly spread voxels of each tissue."""
    found = {name: np.flatnonzero(masks[name]) for name in CARPET_ROWS}
    return {name: voxels[:: len(voxels) // CARPET_ROWS[name] + 1] for name, voxels in found.items()}
