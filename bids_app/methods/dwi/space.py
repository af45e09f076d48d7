"""Registering diffusion maps to a template, for a scan that has no anatomy to go through."""

from dataclasses import replace

import numpy as np

from bids_app.methods import register
from bids_app.methods.image import Grid, Image
from bids_app.methods.resample import resample
from bids_app.methods.templates.priors import Priors

BRIGHTNESS = {"CSF": 0.3, "GM": 0.65, "WM": 1.0}  # as in an adult's T1w
RECIPE = replace(register.GREEDY, iterations=(60, 30, 10), update_sigma=3.0, field_sigma=1.0)


def tissue_contrast(fa: Image, md: Image) -> Image:
    """A likeness of a T1w: fluid is known by its diffusivity and white matter by its FA. Neither shows the coil."""
    inside = md.data > 0
    fluid = np.clip(md.data / np.median(md.data[inside]) - 1, 0, 1)
    white = np.clip(fa.data / np.quantile(fa.data[inside], 0.9), 0, 1)
    tissue = BRIGHTNESS["GM"] + white * (BRIGHTNESS["WM"] - BRIGHTNESS["GM"])
    return fa.with_data((inside * (fluid * BRIGHTNESS["CSF"] + (1 - fluid) * tissue)).astype(np.float32))


def expected_contrast(priors: Priors) -> Image:
    """What `tissue_contrast` would be, by the tissue probabilities."""
    return priors["GM"].with_data(np.sum([level * priors[name].data for name, level in BRIGHTNESS.items()], axis=0))


def to_priors(fa: Image, md: Image, priors: Priors, grid: Grid, seed: int = 0) -> register.Mapping:
    """Affine, then nonlinear on `grid`. What lies outside the scan's field of view has no say."""
    moving = [tissue_contrast(fa, md), fa]
    fixed = [register.antialiased(image, grid) for image in (expected_contrast(priors), priors["WM"])]
    brain = fixed[0].data > BRIGHTNESS["CSF"] / 2
    start = register.affine(moving[0], fixed[0], brain, seed=seed)
    fixed = [image.cropped(brain, 4 * grid.spacing.max()) for image in fixed]
    in_view = resample(fa.with_data(np.ones(fa.grid.shape, bool)), fixed[0].grid, [start], order=0).data
    fixed = [image.with_data(image.data * in_view) for image in fixed]
    return register.nonlinear(moving, fixed, start, RECIPE, in_view, seed)


def likeness(fa: Image, white: Image) -> float:
    """The correlation, within the scan's brain, of FA with the probability of white matter on the same grid."""
    inside = fa.data > 0
    return float(np.corrcoef(fa.data[inside], white.data[inside])[0, 1]) if white.data[inside].std() > 0 else 0.0
