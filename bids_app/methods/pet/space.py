"""Registering a static image to a template, for a participant who has no anatomy to go through."""

from dataclasses import replace

import numpy as np

from bids_app.methods import register
from bids_app.methods.anat.boxes import box_around
from bids_app.methods.image import Image
from bids_app.methods.masks import grown
from bids_app.methods.register.scales import diameter
from bids_app.methods.templates.priors import Priors
from bids_app.methods.transforms import Affine, Chain

UPTAKE = {"CSF": 0.0, "GM": 1.0, "WM": 0.25}  # of FDG
VOXELS_ACROSS = 36  # a brain's diameter
BLUR, SPILL = 0.05, 0.07  # brain diameters: a usual resolution, and how far activity shows beyond the brain
RECIPE = replace(register.GREEDY, iterations=(30, 20), update_sigma=3.0, field_sigma=1.5, radius=3)


class Expected:
    """The FDG image that a template's tissues would give."""

    def __init__(self, priors: Priors, mask: Image) -> None:
        size = diameter(mask)
        grid = box_around(mask, 0.15 * size, size / VOXELS_ACROSS)
        uptake = mask.with_data(np.sum([level * priors[name].data for name, level in UPTAKE.items()], axis=0))
        self.image = register.antialiased(uptake, grid).smoothed(BLUR * size)
        self.around = grown(self.image.with_data(register.antialiased(mask, grid).data > 0.5), SPILL * size)

    def pose(self, static: Image, seed: int, postures: register.Postures = register.UPRIGHT) -> Affine:
        return register.affine(static, self.image, self.around, seed=seed, postures=postures)

    def warp(self, static: Image, pose: Affine, seed: int) -> Chain:
        """A smooth one, after `pose`. What the scanner did not see has no say."""
        seen = register.antialiased(static.with_data(np.isfinite(static.data)), self.image.grid, [pose]).data > 0.9
        return register.nonlinear([static], [self.image], pose, RECIPE, self.around, seed, seen).forward
