"""Aligning, scaling, smoothing and checking a static image. NaN marks what the scanner did not see."""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from bids_app.methods import register
from bids_app.methods.image import Grid, Image, weighted_mean
from bids_app.methods.masks import grown
from bids_app.methods.regions import Regions, regional_means
from bids_app.methods.register.scales import diameter, shrunk
from bids_app.methods.resample import sample
from bids_app.methods.space import Space
from bids_app.methods.statistics.design import basis_of, residuals
from bids_app.methods.transforms import Affine

MAX_BRAIN_VOXELS = 1_000_000  # a macaque's brain at 0.5 mm has fewer, and a human's at 1 mm more
BLURS = (0.025, 0.07)  # FWHM in brain diameters, between which scanners' resolutions lie


def to_anatomy(
    static: Image, brain: Image, mask: np.ndarray, seed: int = 0, postures: register.Postures = register.UPRIGHT
) -> Affine:
    """The rigid fit to the brain, blurred as by the sharpest scanner, with the rim into which activity spills."""
    size = diameter(brain.with_data(mask))
    blurred, inside = (image.cropped(mask, 0.2 * size) for image in (brain, brain.with_data(mask)))
    around = grown(inside, BLURS[1] * size)
    return register.rigid(static, blurred.smoothed(BLURS[0] * size), around, seed=seed, postures=postures)


def analysis_mask(brain: Image) -> Image:
    """The template's mask on the voxels at which PET is analysed: its own, unless they are needlessly fine."""
    factor = np.ceil(np.cbrt(np.count_nonzero(brain.data) / MAX_BRAIN_VOXELS))
    if factor <= 1:
        return brain
    space = Space.of_brain(brain, factor * brain.grid.spacing.min())
    return Image(space.mask, space.grid.affine)


def mean_in(image: Image, mask: np.ndarray) -> tuple[float, float]:
    """The mean of the voxels with data, and their share of the mask."""
    values = image.data[mask]
    known = values[np.isfinite(values)]
    return (float(known.mean(dtype=float)), known.size / values.size) if known.size else (np.nan, 0.0)


def reference_mask(brain: Image, is_included: bool, regions: Regions) -> np.ndarray:
    """The regions, and the whole brain if it is included."""
    mask = brain.data & is_included
    for name in regions.names:
        mask |= regions.mask(name, brain.grid)
    return mask


def scaled(image: Image, level: float) -> Image:
    return image.with_data(image.data / np.float32(level))


def tabulate(image: Image, regions: Regions, scanner: Grid, level: float, suv_factor: float | None) -> pd.DataFrame:
    """Means of an image that was scaled by `level`, with each region's size in the scanner's own voxels."""
    table = regional_means(image, regions)
    table["scanner_voxels"] = table["voxels"] * image.grid.voxel_volume / scanner.voxel_volume
    return table.assign(suv=table["mean"] * level * suv_factor) if suv_factor else table


def zero_where_unseen_outside(image: Image, brain: Image) -> Image:
    """NaN stays only in the brain, where it matters, since many viewers and tools trip over it."""
    return image.with_data(np.where(brain.data | np.isfinite(image.data), image.data, 0))


def smoothed(image: Image, fwhm: float) -> Image:
    """Over the voxels with data alone, so that the edge of the field of view does not darken."""
    known = np.isfinite(image.data)
    total, weight = (image.with_data(part).smoothed(fwhm).data for part in (np.where(known, image.data, 0), known))
    return image.with_data(total / np.where(known, weight, np.float32(np.nan)))


def participant_mean(images: Iterable[Image], owners: Sequence[str]) -> Image:
    """Each participant counts once, wherever they have data."""
    scans = Counter(owners)
    return weighted_mean(images, (1 / scans[owner] for owner in owners))


def tissue_fit(static: Image, to_t1w: Affine, tissues: Iterable[Image], mask: Image) -> float:
    """How well blurred tissue maps explain the PET in and around the brain: their multiple correlation, 0 to 1.

    Unlike the information that the fit maximised, it has one scale for all scans.
    """
    size = diameter(mask)
    coarse = [shrunk(image, size * BLURS[0] / 1.5) for image in (mask, *tissues)]
    around = coarse[0].smoothed(size * BLURS[1]).data > 0.05
    pet = sample(smoothed(static, size * BLURS[0]), to_t1w.pull(coarse[0].grid.points(around)), fill=np.nan)
    seen = np.isfinite(pet)
    if not seen.any() or not np.ptp(pet[seen]):
        return 0.0
    maps = [image.smoothed(size * blur).data[around][seen] for image in coarse[1:] for blur in BLURS]
    left = residuals(pet[seen].astype(float), basis_of(np.column_stack([np.ones(seen.sum()), *maps])))
    return float(np.sqrt(max(1 - left.var() / pet[seen].var(dtype=float), 0)))
