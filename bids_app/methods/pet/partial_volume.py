"""Regional partial-volume correction by a geometric transfer matrix.

The head is cut into compartments of uniform uptake. Each is blurred as the scanner blurs, and the PET's own voxels
are fitted to them by least squares (after Rousset et al., 1998).
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd
from nibabel import affines
from scipy import ndimage

from bids_app.methods.image import Grid, Image
from bids_app.methods.regions import SIDES, Regions
from bids_app.methods.register import antialiased
from bids_app.methods.resample import sample
from bids_app.methods.transforms import Affine, Transform

CORTICAL = ("motor",)  # whose masks take in white matter too
ENCLOSING = ("amygdala",)  # whose masks hold an earlier region
NEAR = 1.5  # FWHM around Ce and BST, within which each tissue has an uptake of its own
MIN_SEEN = 0.5  # of a region


def corrected_means(
    static: Image,
    to_t1w: Affine,
    tissues: Mapping[str, Image],
    regions: Regions,
    from_template: Transform,
    fwhm: float,
) -> dict[str, float]:
    """The uptake of each sided region, and of both sides together. A region lacks what those before it hold."""
    grid = _fine_grid(tissues["GM"].with_data(np.sum([image.data for image in tissues.values()], axis=0)), fwhm)
    shares = {name: antialiased(image, grid).data for name, image in tissues.items()}
    reach = Image(np.sum(list(shares.values()), axis=0), grid.affine).smoothed(fwhm)
    points = to_t1w.inverse().pull(static.grid.points())
    used = np.isfinite(static.data).ravel() & (sample(reach, points) > 0.02)
    names, volumes, columns = [], [], []
    for name, share in _compartments(regions.onto(grid, [from_template]), shares, grid, fwhm):
        names.append(name)
        volumes.append(share.sum(dtype=float) * grid.voxel_volume)
        columns.append(sample(Image(share, grid.affine).smoothed(_further_blur(fwhm, grid)), points[used]))
    design = np.column_stack(columns).astype(float)
    uptake = np.linalg.lstsq(design, static.data.ravel()[used], rcond=1e-8)[0]
    uptake[design.sum(axis=0) * static.grid.voxel_volume <= MIN_SEEN * np.array(volumes)] = np.nan
    return _with_both_sides(
        dict(zip(names, uptake, strict=True)), dict(zip(names, volumes, strict=True)), regions.names
    )


def with_corrected(table: pd.DataFrame, means: Mapping[str, float], level: float) -> pd.DataFrame:
    return table.assign(pvc=table["name"].map(means) / level)


def _fine_grid(brain: Image, fwhm: float) -> Grid:
    """Around the brain, with room for the blur even where the T1w is tightly cropped."""
    grid = brain.cropped(brain.data > 0).grid.with_spacing(max(fwhm / 3, brain.grid.spacing.min()))
    pad = int(np.ceil(2.5 * fwhm / grid.spacing.min()))
    return Grid(tuple(size + 2 * pad for size in grid.shape), grid.affine @ affines.from_matvec(np.eye(3), [-pad] * 3))


def _further_blur(fwhm: float, grid: Grid) -> float:
    """Averaging over a voxel and interpolating linearly have already added a variance of a quarter voxel²."""
    return float(np.sqrt(max(fwhm**2 - 2 * np.log(2) * grid.spacing.min() ** 2, 0)))


def _compartments(
    regions: Regions, tissues: Mapping[str, np.ndarray], grid: Grid, fwhm: float
) -> Iterator[tuple[str, np.ndarray]]:
    """Shares of each voxel, which add up to 1: the regions, then what they leave of each tissue, then the rest."""
    free = np.ones(grid.shape, np.float32)
    for name in regions.names:
        weights = regions.weights(name, grid) * (tissues["GM"] if name.startswith(CORTICAL) else 1)
        taken = np.maximum(weights + free - 1, 0) if name.startswith(ENCLOSING) else np.minimum(weights, free)
        free -= taken
        yield name, taken
    seeds = sum(regions.weights(name, grid) for name in regions.select("Ce", "BST").names)
    near = ndimage.distance_transform_edt(np.asarray(seeds) == 0, grid.spacing) <= NEAR * fwhm
    for name, share in tissues.items():
        yield f"near {name}", free * share * near
        yield f"far {name}", free * share * ~near
    yield "outside", free * np.maximum(1 - sum(tissues.values()), 0)


def _with_both_sides(uptake: dict[str, float], volumes: dict[str, float], names: Sequence[str]) -> dict[str, float]:
    means = {name: float(uptake[name]) for name in names}
    for stem in {name[:-2] for name in names}:
        sides = [stem + side for side in SIDES if stem + side in means]
        total = sum(volumes[side] for side in sides)
        means[stem] = sum(means[side] * volumes[side] for side in sides) / total if total else np.nan
    return means
