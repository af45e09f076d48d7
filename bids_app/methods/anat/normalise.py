"""A masked brain onto a template's, and the template's priors and labels back."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bids_app.methods import register
from bids_app.methods.anat.boxes import MARGIN, box_around
from bids_app.methods.anat.warp import Pair, trials, warp
from bids_app.methods.image import Grid, Image
from bids_app.methods.regions import Atlas
from bids_app.methods.register.scales import diameter
from bids_app.methods.resample import resample, sample
from bids_app.methods.templates.priors import Priors
from bids_app.methods.transforms import Affine, Chain, Transform

Points = Mapping[str, np.ndarray]  # (n, 3), of each region in the template


def to_template(
    pair: Pair, pose: Affine | None, seeds: Points, recipe: register.Recipe, spacing: float, seed: int
) -> register.Mapping:
    """Affine from `pose`, then nonlinear, on voxels no finer than `spacing`. `seeds` are fitted most finely."""
    box = _box(pair.model_mask, spacing)
    fixed = [register.antialiased(model, box) for model in pair.models]
    inside = resample(pair.model_mask, box, order=0).data
    start = register.affine(pair.brains[0], fixed[0], inside, [pose] if pose else [], seed)
    if recipe.engine == "ants":  # as the papers did it
        return register.nonlinear(pair.brains, fixed, start, recipe, seed=seed)
    return warp(replace(pair, models=fixed), start, _joined(seeds), recipe, _coarse(pair.model_mask, spacing), seed)


def uncertainty(pair: Pair, forward: Chain, regions: Points, spacing: float, seed: int) -> dict[str, float]:
    """How far other fits put each region's points from where `forward` does: the root mean square, in mm."""
    others = trials(pair, forward, _joined(regions), _coarse(pair.model_mask, spacing), seed)
    gaps = {name: [other.pull(own) - forward.pull(own) for other in others] for name, own in regions.items()}
    return {name: float(np.sqrt(np.square(own).sum(axis=-1).mean())) for name, own in gaps.items()}


def _joined(regions: Points) -> np.ndarray:
    return np.concatenate(list(regions.values()))


def _box(mask: Image, spacing: float) -> Grid:
    return box_around(mask, MARGIN * diameter(mask), spacing)


def _coarse(mask: Image, spacing: float) -> Grid:
    return _box(mask, 2 * spacing)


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
