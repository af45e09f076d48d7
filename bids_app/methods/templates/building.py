"""Unbiased templates: average the registered scans, then move the average to their mean shape.

A round calls `align` for every scan, and then `mean_shape` and `average`. Only each scan's rigid pose is taken out
of the mean, so the template has its members' size and stays where its anchor lies.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from nibabel import affines
from scipy.spatial.transform import Rotation

from bids_app.methods import register
from bids_app.methods.image import Grid, Image
from bids_app.methods.register.scales import diameter
from bids_app.methods.resample import resample, sample
from bids_app.methods.transforms import Affine, Chain, Transform, Warp

QUANTILES = np.linspace(0.01, 0.99, 21)
COARSE = 2  # a mean of warps is smooth, so it is held on voxels this many times as wide
MARGIN = 0.08  # around the brain, in cube roots of its volume, within which warps are fitted
INVERSION_ROUNDS, INVERSION_DAMPING = 30, 0.6
Profile = dict[str, np.ndarray]  # the quantiles of each channel within the brain


@dataclass(frozen=True, eq=False)
class Brain:
    """A scan or a template: any channels (T1w, T2w, FA), and a mask on their grid."""

    channels: Mapping[str, Image]
    mask: Image

    def masked(self) -> "Brain":
        return Brain({name: c.with_data(c.data * (self.mask.data > 0)) for name, c in self.channels.items()}, self.mask)

    def cropped(self) -> "Brain":
        inside, margin = self.mask.data > 0, MARGIN * diameter(self.mask)
        channels = {name: image.cropped(inside, margin) for name, image in self.channels.items()}
        return Brain(channels, self.mask.cropped(inside, margin))

    def profile(self) -> Profile:
        inside = self.mask.data > 0
        return {name: np.nanquantile(image.data[inside], QUANTILES) for name, image in self.channels.items()}

    def matched(self, profile: Profile) -> "Brain":
        """The channels that `profile` has, with its histograms (Shi et al., 2017)."""
        own = self.profile()
        shared = [name for name in self.channels if name in profile]
        return Brain({name: _mapped(self.channels[name], own[name], profile[name]) for name in shared}, self.mask)


@dataclass(frozen=True, eq=False)
class Shape:
    correction: Transform  # moves an image from the present template to the next
    mean_warp_mm: float  # root mean square, over the brain, of the mean displacement that it corrects
    spread_mm: float  # the same of the members' own displacements


def align(moving: Brain, fixed: Brain, start: Affine | None, recipe: register.Recipe, seed: int) -> register.Mapping:
    """Brain to brain, affine and then nonlinear, with equal weight on the channels that both have."""
    names = [name for name in fixed.channels if name in moving.channels]
    moving, fixed = moving.cropped().masked(), fixed.cropped().masked()
    sources, targets = ([brain.channels[name] for name in names] for brain in (moving, fixed))
    linear = register.affine(sources[0], targets[0], fixed.mask.data > 0, [start] if start else [], seed)
    return register.nonlinear(sources, targets, linear, recipe, seed=seed)


def likeness(brain: Brain, transform: Transform, template: Brain) -> float:
    """The correlation of a registered scan's first channel with the template's, within the brain."""
    name = next(name for name in template.channels if name in brain.channels)
    inside = template.mask.data > 0
    moved = sample(brain.channels[name], transform.pull(template.mask.grid.points(inside)))
    return float(np.corrcoef(np.nan_to_num(moved), template.channels[name].data[inside])[0, 1])


def has_skull(head: Brain) -> bool:
    """Whether there is signal around the brain, and not the zeros of an image that came stripped."""
    near = head.cropped()
    return bool(np.mean(next(iter(near.channels.values())).data[near.mask.data == 0] > 0) > 0.5)


def mean_profile(profiles: Sequence[Profile]) -> Profile:
    """The typical histogram of each channel that at least half of the scans have. No scanner's gain dominates it."""
    typical = {}
    for name in dict.fromkeys(name for profile in profiles for name in profile):
        own = np.array([profile[name] for profile in profiles if name in profile])
        if 2 * len(own) >= len(profiles):
            gains = np.abs(own).mean(axis=1, keepdims=True)
            typical[name] = np.median(gains) * (own / gains).mean(axis=0)
    return typical


def mean_shape(fits: Iterable[Transform], weights: Sequence[float], mask: Image, step: float = 1.0) -> Shape:
    """From the transforms that move each scan onto a template. `step` is the share of the mean warp that is undone."""
    grid = mask.grid.with_spacing(COARSE * mask.grid.spacing.min())
    points, inside = grid.points(), resample(mask, grid, order=0).data.ravel() > 0
    mean, squares = np.zeros_like(points), 0.0
    for fit, share in zip(fits, np.divide(weights, sum(weights)), strict=True):
        pulled = fit.pull(points)
        posed = fit_rigid(points[inside], pulled[inside]).inverse().pull(pulled)
        mean += share * posed
        squares += share * _rms((posed - points)[inside]) ** 2
    undo = fit_affine(points[inside], mean[inside]).inverse()
    warp = Warp(Image(step * (undo.pull(mean) - points).reshape(*grid.shape, 3), grid.affine))
    return Shape(Chain((_inverted(warp), undo)), _rms((mean - points)[inside]), squares**0.5)


def average(members: Iterable[tuple[Brain, Transform, float]], grid: Grid) -> Brain:
    """The weighted mean of scans, each interpolated once, over those that see a voxel. The mask is the majority's."""
    sums: dict[str, np.ndarray] = {}
    seen: dict[str, np.ndarray] = {}
    for brain, transform, weight in members:
        layers = {"": brain.mask, **brain.channels}
        stack = np.stack([image.data for image in layers.values()], axis=-1, dtype=np.float32)
        moved = resample(brain.mask.with_data(np.nan_to_num(stack)), grid, [transform], order=3, fill=np.nan).data
        for name, values in zip(layers, np.moveaxis(moved, -1, 0), strict=True):
            sums[name] = sums.get(name, 0) + np.float32(weight) * np.nan_to_num(values)
            seen[name] = seen.get(name, 0) + np.float32(weight) * np.isfinite(values)
    means = {name: Image(np.maximum(sums[name], 0) / np.maximum(seen[name], 1e-6), grid.affine) for name in sums}
    mask = means.pop("")
    return Brain(means, mask.with_data(mask.data >= 0.5))


def fit_rigid(points: np.ndarray, pulled: np.ndarray) -> Affine:
    """The rigid transform that takes `points` nearest to `pulled`."""
    here, there = points.mean(axis=0), pulled.mean(axis=0)
    rotation = Rotation.align_vectors(pulled - there, points - here)[0].as_matrix()
    return Affine(affines.from_matvec(rotation, there - rotation @ here))


def fit_affine(points: np.ndarray, pulled: np.ndarray) -> Affine:
    solution = np.linalg.lstsq(np.column_stack([points, np.ones(len(points))]), pulled, rcond=None)[0]
    return Affine(np.vstack([solution.T, [0, 0, 0, 1]]))


def affine_part(transform: Transform, mask: Image) -> Affine:
    points = mask.grid.points(mask.data > 0)[::7]
    return fit_affine(points, transform.pull(points))


def rigid_part(transform: Transform, mask: Image) -> Affine:
    points = mask.grid.points(mask.data > 0)[::7]
    return fit_rigid(points, transform.pull(points))


def flattened(transform: Transform, mask: Image) -> Chain:
    """Any chain as one affine and one warp, the latter around its destination's brain."""
    mask = mask.cropped(mask.data > 0, 2 * MARGIN * diameter(mask))
    linear, points = affine_part(transform, mask), mask.grid.points()
    field = linear.inverse().pull(transform.pull(points)) - points
    return Chain((linear, Warp(mask.with_data(field.reshape(*mask.grid.shape, 3).astype(np.float32)))))


def mean_transform(transforms: Iterable[Transform], weights: Sequence[float], mask: Image) -> Chain:
    """Flattened, around their destination's brain."""
    points, pulled = mask.grid.points(), np.zeros(1)
    for transform, share in zip(transforms, np.divide(weights, sum(weights)), strict=True):
        pulled = pulled + share * transform.pull(points)
    return flattened(Warp(mask.with_data((pulled - points).reshape(*mask.grid.shape, 3))), mask)


def padded(grid: Grid, share: float) -> Grid:
    """The same voxels, with that share of the field of view added on every side."""
    pads = np.ceil(share * np.array(grid.shape)).astype(int)
    return Grid(tuple((grid.shape + 2 * pads).tolist()), grid.affine @ affines.from_matvec(np.eye(3), -pads))


def _inverted(warp: Warp) -> Warp:
    points = warp.field.grid.points()
    found, open_ = points.copy(), np.arange(len(points))
    for _ in range(INVERSION_ROUNDS):
        miss = warp.pull(found[open_]) - points[open_]
        found[open_] -= INVERSION_DAMPING * miss
        open_ = open_[np.abs(miss).max(axis=1) > 0.005 * warp.field.grid.spacing.min()]
    return Warp(warp.field.with_data((found - points).reshape(warp.field.data.shape).astype(np.float32)))


def _mapped(image: Image, own: np.ndarray, target: np.ndarray) -> Image:
    """Piecewise linear through zero and the quantiles, and proportional beyond them, where scalp and vessels lie."""
    own, first = np.unique(own, return_index=True)
    target = target[first][own > 0]
    own = own[own > 0]
    values = np.where(
        image.data > own[-1], image.data * target[-1] / own[-1], np.interp(image.data, [0, *own], [0, *target])
    )
    return image.with_data(values.astype(np.float32))


def _rms(vectors: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.sum(vectors**2, axis=1))))
