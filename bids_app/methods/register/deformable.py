"""Diffeomorphic registration by greedy or by ANTs.

Both libraries are given arrays on one grid and no orientation, and their displacements are turned into RAS here. So
neither ITK's LPS nor its strictness about oblique headers has any effect.
"""

import io
import os
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from bids_app.methods.image import Grid, Image
from bids_app.methods.register.scales import antialiased, finite
from bids_app.methods.transforms import Affine, Chain, Transform, Warp
from bids_app.parallel import spare_cpus

MIN_LEVEL_VOXELS = 8  # along an axis; coarser levels than that are left out
Pairs = list[tuple[np.ndarray, np.ndarray]]  # fixed and moving, for each channel
Masks = tuple[np.ndarray | None, np.ndarray | None]  # fixed and moving


@dataclass(frozen=True)
class Recipe:
    """How to deform. Lengths are in voxels of each level; the last level is the fixed image's own grid."""

    engine: Literal["greedy", "ants"]
    iterations: tuple[int, ...]
    step: float
    update_sigma: float
    field_sigma: float
    metric: Literal["CC", "MI"] = "CC"
    radius: int = 2  # of the correlation window
    finest_mm: float = 0.0  # a level with smaller voxels gets no iterations
    fits_folds: bool = False  # whether a fit to a template ends with a freer warp of the cortex

    @property
    def description(self) -> str:
        """For a methods paragraph."""
        method = {"greedy": "greedy (Yushkevich et al., 2016)", "ants": "ANTs SyN (Avants et al., 2008)"}[self.engine]
        metric = {"CC": f"cross-correlation of radius {self.radius}", "MI": "mutual information"}[self.metric]
        limit = f" (none on voxels under {self.finest_mm:g} mm)" if self.finest_mm else ""
        counts = "×".join(map(str, self.iterations))
        return f"{method}, with {metric}, step {self.step:g} and {counts} iterations{limit}"

    def iterations_on(self, grid: Grid) -> list[int]:
        """For each level that the grid is large enough for, the coarsest first."""
        counts = self.iterations[-max(int(np.log2(min(grid.shape) / MIN_LEVEL_VOXELS)) + 1, 1) :]
        sizes = grid.spacing.min() * 2.0 ** np.arange(len(counts))[::-1]
        return [count * bool(size >= self.finest_mm) for count, size in zip(counts, sizes, strict=True)]


GREEDY = Recipe("greedy", (100, 50, 10), step=1.0, update_sigma=3.0, field_sigma=1.0)
HOLLEY = Recipe("ants", (30, 20, 20, 5), step=0.25, update_sigma=2.0, field_sigma=0.0)
TILLMAN = Recipe("ants", (100, 70, 50, 10), step=0.1, update_sigma=3.0, field_sigma=0.0, metric="MI")


class Mapping(NamedTuple):
    """`forward` takes the moving image to the fixed one: (start, warp). `inverse` is (warp, start undone)."""

    forward: Chain
    inverse: Chain


def nonlinear(
    moving: Sequence[Image],
    fixed: Sequence[Image],
    start: Affine | None = None,
    recipe: Recipe = GREEDY,
    mask: np.ndarray | None = None,
    seed: int = 0,
    moving_mask: np.ndarray | None = None,
) -> Mapping:
    """Deform from `start`, which is usually from `affine`. Channels pair up in order and weigh the same.

    The warps lie on the first fixed image's grid, so crop or coarsen that to save time. Only `mask` drives them.
    With a `moving_mask` too, on the same grid, greedy correlates only what lies in both, so that no outline counts.
    """
    start, grid = start or Affine(np.eye(4)), fixed[0].grid
    pairs = [(_prepared(f, grid, []), _prepared(m, grid, [start])) for f, m in zip(fixed, moving, strict=True)]
    engine = {"greedy": _greedy, "ants": _ants}[recipe.engine]
    fields = engine(
        pairs, (mask, moving_mask), grid.spacing.tolist(), recipe, recipe.iterations_on(grid), seed % 2**30 + 1
    )
    directions = (grid.affine[:3, :3] / grid.spacing).astype(np.float32)
    forward, inverse = (Warp(Image(field.astype(np.float32) @ directions.T, grid.affine)) for field in fields)
    return Mapping(Chain((start, forward)), Chain((inverse, start.inverse())))


def _prepared(image: Image, grid: Grid, through: list[Transform]) -> np.ndarray:
    """On the grid, and scaled to about 1 with bright vessels and fat cut off."""
    image = finite(image)
    data = image.data if not through and image.grid.matches(grid) else antialiased(image, grid, through).data
    top = np.percentile(data[data > 0], 99.5) if (data > 0).any() else 1
    return np.clip(data / np.float32(top), 0, 1)


def _greedy(
    pairs: Pairs, masks: Masks, spacing: list[float], recipe: Recipe, iterations: Sequence[int], seed: int
) -> list[np.ndarray]:
    import SimpleITK as sitk
    from picsl_greedy import Greedy3D  # in single precision, the local correlation can stall the fit unnoticed

    def as_itk(data: np.ndarray) -> Any:
        image = sitk.GetImageFromArray(np.ascontiguousarray(data.T, np.float32))
        image.SetSpacing(spacing)
        return image

    images = {f"{role}{n}": as_itk(data) for n, pair in enumerate(pairs) for role, data in zip("fm", pair, strict=True)}
    given = {flag: as_itk(mask) for flag, mask in zip(("gm", "mm"), masks, strict=True) if mask is not None}
    correlation = f"{'WNCC' if 'mm' in given else 'NCC'} {'x'.join([str(recipe.radius)] * 3)}"
    words = [
        *(f"-i f{n} m{n}" for n in range(len(pairs))),
        *(f"-{flag} {flag}" for flag in given),
        f"-m {'NMI' if recipe.metric == 'MI' else correlation}",
        f"-n {'x'.join(map(str, iterations))} -e {recipe.step} -s {recipe.update_sigma}vox {recipe.field_sigma}vox",
        f"-sv -exp 4 -wp 0 -o forward -oinv inverse -seed {seed} -threads {_threads(recipe)} -V 0",
    ]
    greedy, silent = Greedy3D(), io.StringIO()
    greedy.execute(" ".join(words), out=silent, err=silent, forward=None, inverse=None, **images, **given)
    return [sitk.GetArrayFromImage(greedy[name]).transpose(2, 1, 0, 3) for name in ("forward", "inverse")]


def _ants(
    pairs: Pairs, masks: Masks, spacing: list[float], recipe: Recipe, iterations: Sequence[int], seed: int
) -> list[np.ndarray]:
    """SyN uses every voxel, so it draws no random numbers."""
    import ants

    def as_ants(data: np.ndarray) -> Any:
        return ants.from_numpy(data.astype(np.float32), spacing=spacing)

    (fixed, moving), *others = (map(as_ants, pair) for pair in pairs)
    metric, sampling = ("mattes", 32) if recipe.metric == "MI" else ("CC", recipe.radius)
    with tempfile.TemporaryDirectory() as folder:
        found = ants.registration(
            fixed,
            moving,
            "SyNOnly",
            initial_transform="identity",
            outprefix=f"{folder}/",
            mask=None if masks[0] is None else as_ants(masks[0]),
            grad_step=recipe.step,
            flow_sigma=recipe.update_sigma,
            total_sigma=recipe.field_sigma,
            syn_metric=metric,
            syn_sampling=sampling,
            reg_iterations=tuple(iterations),
            multivariate_extras=[(metric, *pair, 1, sampling) for pair in others] or None,
        )
        files = (next(f for f in found[way] if "Warp" in f) for way in ("fwdtransforms", "invtransforms"))
        return [ants.image_read(file).numpy() for file in files]


def _threads(recipe: Recipe) -> int:
    """By local correlation, greedy's warp is the same to the bit on any number. A histogram's sums are not."""
    return int(os.environ.get("ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS", "1")) + spare_cpus() * (recipe.metric == "CC")
