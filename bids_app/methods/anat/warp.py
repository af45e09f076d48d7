"""A brain warped onto a template's: smoothly as a whole, and then its folds or the surroundings of Ce and BST.

Near Ce and BST, only the inside of both masks counts. Masks differ in how much dura and fluid they hold, and a fit
that matches their outlines pulls the amygdala with it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bids_app.methods import register
from bids_app.methods.anat.contrast import repainted
from bids_app.methods.anat.quality import Comparison
from bids_app.methods.image import Grid, Image
from bids_app.methods.masks import grown
from bids_app.methods.register import Mapping, Recipe, antialiased
from bids_app.methods.register.scales import diameter
from bids_app.methods.resample import resample
from bids_app.methods.transforms import Affine, Chain, Transform, Warp
from bids_app.parallel import in_processes

ROUGH, WHOLE, REFINED, TRIAL = (40, 10), (60, 30), (20,), (30, 20)  # iterations of each fit
ROUGH_VOXELS = 40  # across the brain, in the first fit, which only serves to read the scan's contrast
FOLDS, SPARED = 2 / 3, 0.2  # the cortex needs less smoothing; brain diameters around Ce and BST that are spared it
FOCUS, FADE = 0.15, 0.07  # brain diameters around Ce and BST that the fine fit looks at; and more, in which it fades
# What repainting cannot explain, a free warp would squeeze away, and Ce with it. So as the likeness near Ce and BST
# falls from the upper value to the lower, the smoothing widens from the recipe's to this many brain diameters.
LIKENESS, STIFFEST = (0.85, 0.93), 0.2
USUAL = 1 / 15  # brain diameters, at most: the recipe counts in voxels, and a template's may be coarse
TRIALS = ((0.7, 2), (0.7, 3), (1.5, 2), (1.5, 3))  # stiffness, and the radius of the correlation
NUDGES = 0.015 * np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])  # of each trial's start, in diameters


@dataclass(frozen=True, eq=False)
class Pair:
    """The channels of a scan and of a template, in one order, and the brain mask of each."""

    brains: Sequence[Image]
    mask: Image
    models: Sequence[Image]
    model_mask: Image

    def fit(
        self,
        grid: Grid,
        start: Transform,
        guess: Transform,
        recipe: Recipe,
        seed: int,
        within: np.ndarray | bool = True,
        has_outline: bool = False,
    ) -> tuple[Transform, Transform]:
        """The warp that follows `start`, and its inverse. The scan's contrast is read where `guess` puts it."""
        inside, own, guessed = _share(self.model_mask, grid), *(_share(self.mask, grid, way) for way in (start, guess))
        moving = [antialiased(brain, grid, [start]) for brain in self.brains]
        seen = moving if guess is start else [antialiased(brain, grid, [guess]) for brain in self.brains]
        shared = (inside > 0.99) & (guessed > 0.5)
        fixed = [repainted(antialiased(m, grid), s.data, shared) for m, s in zip(self.models, seen, strict=True)]
        fixed = [image.with_data(image.data * (inside > 0.5)) for image in fixed]
        counted, counted_own = (inside > -1, None) if has_outline else (inside > 0.5, own > 0.5)
        found = register.nonlinear(moving, fixed, None, recipe, counted & within, seed, counted_own)
        return found.forward.parts[1], found.inverse.parts[0]


def warp(pair: Pair, start: Affine, focus: np.ndarray, recipe: Recipe, coarse: Grid, seed: int) -> Mapping:
    """`focus` is the (n, 3) points of Ce and BST in the template, around which the models' own voxels are used."""
    grid, size = pair.models[0].grid, diameter(pair.model_mask)
    rough = coarse.with_spacing(max(size / ROUGH_VOXELS, coarse.spacing.min()))
    guess = Chain((start, pair.fit(rough, start, start, _stiffened(recipe, ROUGH, 1), seed)[0]))
    likeness = Comparison(pair.brains[0], [guess], pair.models[0], pair.model_mask).repainted().correlation(focus)
    width = recipe.update_sigma * coarse.spacing.min() / size
    stiffness = float(np.interp(likeness, LIKENESS, (STIFFEST / width, min(USUAL / width, 1))))
    forward, inverse = pair.fit(coarse, start, guess, _stiffened(recipe, WHOLE, stiffness), seed)

    def refined(
        box: Grid, within: np.ndarray, smoothing: float, onto: Grid, has_outline: bool = False
    ) -> tuple[Warp, Warp]:
        so_far = Chain((start, forward))
        there, back = pair.fit(box, so_far, so_far, _stiffened(recipe, REFINED, smoothing), seed, within, has_outline)
        return _as_warp(Chain((forward, there)), onto), _as_warp(Chain((back, inverse)), onto)

    if recipe.fits_folds:  # without its outline, the cortex of a blurred scan is fitted half a voxel too deep
        far = ~grown(_marked(focus, coarse), SPARED * size)
        forward, inverse = refined(coarse, far, FOLDS * stiffness, coarse, has_outline=True)
    sharpest = max(grid.voxel_volume, pair.mask.grid.voxel_volume)
    if grid.spacing.min() >= recipe.finest_mm and sharpest < 0.7 * coarse.voxel_volume:
        forward, inverse = refined(*_around(focus, grid, size), stiffness**2, grid)
    return Mapping(Chain((start, forward)), Chain((inverse, start.inverse())))


def trials(pair: Pair, forward: Chain, focus: np.ndarray, coarse: Grid, seed: int) -> list[Transform]:
    """The surroundings of `focus` fitted afresh, from starts and with settings that would have done as well."""
    size = diameter(pair.model_mask)
    box, _ = _around(focus, coarse, size)
    shift = forward.parts[1].pull(focus).mean(axis=0) - focus.mean(axis=0)

    def trial(number: int) -> Transform:
        nudge, (stiffness, radius) = NUDGES[number], TRIALS[number]
        start = Chain((forward.parts[0], Affine.rigid(np.zeros(3), shift + size * nudge)))
        recipe = replace(_stiffened(register.GREEDY, TRIAL, stiffness), radius=radius)
        return Chain((start, pair.fit(box, start, forward, recipe, seed)[0]))

    return in_processes(trial, range(len(TRIALS)))


def _stiffened(recipe: Recipe, iterations: tuple[int, ...], by: float) -> Recipe:
    update, field = by * recipe.update_sigma, by * recipe.field_sigma
    return replace(recipe, iterations=iterations, update_sigma=update, field_sigma=field, finest_mm=0)


def _around(points: np.ndarray, grid: Grid, size: float) -> tuple[Grid, np.ndarray]:
    """A box of the grid, and its voxels that are near the points."""
    marks = _marked(points, grid)
    marks = marks.cropped(marks.data, (FOCUS + FADE) * size)
    return marks.grid, grown(marks, FOCUS * size)


def _marked(points: np.ndarray, grid: Grid) -> Image:
    marks = np.zeros(grid.shape, bool)
    marks[tuple(np.clip(grid.to_voxels(points).round().astype(int), 0, np.array(grid.shape) - 1).T)] = True
    return Image(marks, grid.affine)


def _share(mask: Image, grid: Grid, *through: Transform) -> np.ndarray:
    return resample(mask, grid, through).data


def _as_warp(transform: Transform, grid: Grid) -> Warp:
    field = np.empty((*grid.shape, 3), np.float32)
    plane = grid.points(np.ones((1, *grid.shape[1:]), bool))
    for number in range(grid.shape[0]):  # plane by plane, to spare memory
        points = plane + number * grid.affine[:3, 0]
        field[number] = (transform.pull(points) - points).reshape(field.shape[1:])
    return Warp(Image(field, grid.affine))
