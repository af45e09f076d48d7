"""A masked brain onto a template's, and the template's priors and labels back."""

from collections.abc import Sequence

import numpy as np

from bids_app.methods import register
from bids_app.methods.anat.boxes import MARGIN, box_around
from bids_app.methods.image import Image
from bids_app.methods.regions import Atlas
from bids_app.methods.register.scales import diameter
from bids_app.methods.resample import resample, sample
from bids_app.methods.templates.priors import Priors
from bids_app.methods.transforms import Affine, Transform


def to_template(
    brains: Sequence[Image],
    models: Sequence[Image],
    mask: Image,
    pose: Affine,
    recipe: register.Recipe,
    spacing: float,
    seed: int,
) -> register.Mapping:
    """Affine from `pose`, then nonlinear, on voxels no finer than `spacing`. `mask` is that of the `models`."""
    box = box_around(mask, MARGIN * diameter(mask), spacing)
    fixed = [register.antialiased(model, box) for model in models]
    start = register.affine(brains[0], fixed[0], resample(mask, box, order=0).data, [pose], seed)
    return register.nonlinear(brains, fixed, start, recipe, seed=seed)


def carried_priors(priors: Priors, to_native: Transform, mask: Image) -> Priors:
    points, carried = to_native.pull(mask.grid.points(mask.data)), {}
    for name, prior in priors.items():
        carried[name] = mask.with_data(np.zeros(mask.grid.shape, np.float32))
        carried[name].data[mask.data] = sample(prior, points)
    return carried


class Native:
    """A scan's brain on a box of its own, which parcellations are carried into."""

    def __init__(self, whole: Image, from_template: Transform) -> None:
        self.mask = whole.cropped(whole.data > 0, 0.1 * diameter(whole)).canonical()
        self._inside = self.mask.data > 0
        self._points = from_template.pull(self.mask.grid.points(self._inside))

    @property
    def volume(self) -> float:
        return diameter(self.mask) ** 3

    def carry(self, atlas: Atlas) -> Atlas:
        labels = np.zeros(self.mask.grid.shape, np.min_scalar_type(-max(atlas.names, default=1) - 1))
        labels[self._inside] = sample(atlas.labels, self._points, order=0)
        return Atlas(self.mask.with_data(labels), atlas.names)
