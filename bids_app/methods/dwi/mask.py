"""The brain mask of a diffusion scan: from its own images, or from the anatomy."""

from collections.abc import Sequence

import numpy as np
from nibabel import affines
from scipy import ndimage
from skimage.filters import threshold_otsu

from bids_app.methods import register
from bids_app.methods.image import Grid, Image
from bids_app.methods.masks import eroded, grown, largest
from bids_app.methods.register.scales import diameter
from bids_app.methods.resample import resample
from bids_app.methods.shading import shading
from bids_app.methods.transforms import Affine, Transform

BRIDGE = 0.06  # of the brain's diameter: whatever hangs on by less than twice this is not brain
MAX_LEVEL = 0.7  # of the bright voxels; Otsu's threshold would split a field of view that is all brain
FLUID = 0.5  # fluid keeps less than this share of the signal that tissue does


def brain_mask(b0: Image, weighted: Image) -> Image:
    """Brain is bright in both images; eyes and fluid only in the b0, and muscle and fat in neither."""
    mask = _bright_body(b0.with_data((np.maximum(b0.data, 0) * np.maximum(weighted.data, 0)) ** 0.25))
    left = weighted.data / np.maximum(b0.data, 1e-9)
    is_tissue = left > FLUID * np.median(left[mask.data])
    for _ in range(2):
        field = shading(weighted, mask.data & is_tissue)
        levels = [flat / np.median(flat[mask.data]) for flat in (b0.data / field, weighted.data / field)]
        mask = _bright_body(b0.with_data(np.clip(np.minimum(*levels), 0, 1)))
    reach = BRIDGE * diameter(mask)
    return mask.with_data(_filled(eroded(mask.with_data(grown(mask, reach / 2)), reach / 2)))  # with its sulci


def to_anatomy(
    b0: Image, own: Image, brain: Image, mask: np.ndarray, seed: int, postures: register.Postures = register.UPRIGHT
) -> Affine:
    """The rigid fit to an anatomy's brain, of the b0 without its shading and with little around its `own` mask."""
    flat = b0.with_data(b0.data / shading(b0, own.data) * grown(own, 2 * b0.grid.spacing.max()))
    return register.rigid(flat, brain, mask, seed=seed, postures=postures)


def carried(mask: Image, grid: Grid, through: Sequence[Transform] = ()) -> Image:
    return Image(resample(mask, grid, through).data >= 0.5, grid.affine)


def finer(mask: Image, factor: int) -> Image:
    if factor == 1:
        return mask
    split = affines.from_matvec(np.eye(3) / factor, np.full(3, (1 / factor - 1) / 2))
    return carried(mask, Grid(tuple(factor * size for size in mask.grid.shape), mask.affine @ split))


def _bright_body(image: Image) -> Image:
    level = threshold_otsu(image.data.ravel())
    level = min(level, MAX_LEVEL * np.median(image.data[image.data >= level]))
    bright = image.with_data(_filled(image.data > level))
    reach = BRIDGE * diameter(bright)
    core = largest(eroded(bright, reach))
    return image.with_data(_filled(bright.data & grown(image.with_data(core), 1.5 * reach))) if core.any() else bright


def _filled(mask: np.ndarray) -> np.ndarray:
    """Holes are filled plane by plane, since the field of view may cut a ventricle open."""
    planes = (np.expand_dims(ndimage.generate_binary_structure(2, 1), axis) for axis in range(3))
    return np.any([ndimage.binary_fill_holes(mask, plane) for plane in planes], axis=0)
