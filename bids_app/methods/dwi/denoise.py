"""Marchenko–Pastur denoising (Veraart et al., 2016), by dipy."""

import numpy as np

from bids_app.methods.dwi.mask import brain_mask
from bids_app.methods.image import Image
from bids_app.methods.masks import grown

PATCH_RADIUS = 2
MAX_VOLUMES = (2 * PATCH_RADIUS + 1) ** 3 - 1  # a patch must hold more voxels than there are volumes


def denoised(run: Image) -> Image:
    """One run, before any interpolation correlates its noise. A long run is taken in parts."""
    from dipy.denoise.localpca import mppca

    if run.data.shape[3] < 7 or min(run.grid.shape) <= 2 * PATCH_RADIUS:
        return run
    mean = run.with_data(run.data.mean(axis=-1))
    near = grown(brain_mask(mean, mean), 3 * run.grid.spacing.max())
    parts = np.array_split(run.data, -(-run.data.shape[3] // MAX_VOLUMES), axis=3)
    clean = np.concatenate([mppca(part, mask=near, patch_radius=PATCH_RADIUS) for part in parts], axis=3)
    return run.with_data(np.where((near[..., None] & (clean > 0)), clean, run.data))
