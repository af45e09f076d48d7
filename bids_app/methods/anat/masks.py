"""A brain mask by consensus (Tillman et al., 2018).

The head is first put in the template's pose, so that every length is a share of the template's diameter.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from bids_app.methods import register
from bids_app.methods.anat import bias
from bids_app.methods.anat.boxes import box_around, moved
from bids_app.methods.image import Grid, Image
from bids_app.methods.masks import largest
from bids_app.methods.register.scales import antialiased, diameter, shrunk
from bids_app.methods.resample import resample
from bids_app.methods.transforms import Affine
from bids_app.parallel import in_processes, in_threads

VOXELS_ACROSS = 80
MARGIN = 0.16
RECIPE = replace(register.GREEDY, iterations=(40, 40, 20), update_sigma=2.5, field_sigma=1.0)
BLANK = 0.02  # of the brain's median: darker voxels were erased, if there are many together
PARTIAL = 1 / 3  # voxels: one whose centre lies this near holds brain, and people who draw masks take it in
EXTRACTED = 1.25  # brain volumes: an image that holds less has no skull


@dataclass(frozen=True)
class Consensus:
    """`depth` is the distance in mm into the brain, negative outside it. `estimates` share its grid."""

    depth: Image
    estimates: dict[str, np.ndarray]

    @property
    def agreement(self) -> float:
        """The mean Dice of the estimates with the consensus."""
        return float(np.mean([dice(estimate, self.depth.data > 0) for estimate in self.estimates.values()]))

    def on(self, grid: Grid) -> Image:
        return Image(resample(self.depth, grid, fill=-np.inf).data > -PARTIAL * grid.spacing.min(), grid.affine)


def dice(one: np.ndarray, other: np.ndarray) -> float:
    return float(2 * np.count_nonzero(one & other) / (np.count_nonzero(one) + np.count_nonzero(other) or 1))


def find_brain(
    head: Image, pose: Affine, model: Image | None, brain: Image, mask: Image, seed: int
) -> tuple[Image, Consensus | None]:
    """The mask, and the consensus behind it; none for an image without a skull. Arguments are those of `consensus`."""
    rough = moved(mask, pose.inverse())
    if (kept := extracted(head, rough)) is not None:
        return kept, None
    near = head.cropped(resample(rough, head.grid, order=0).data, 0.3 * diameter(rough))
    found = consensus(bias.corrected(near, rough, bias.ROUGH), pose, model, brain, mask, seed)
    return found.on(near.grid), found


def extracted(image: Image, expected: Image) -> Image | None:
    """The mask of an image that has lost its skull already; None for a head. `expected` is roughly the brain."""
    kept = image.data > BLANK * np.median(image.data[resample(expected, image.grid, order=0).data])
    if diameter(image.with_data(kept)) ** 3 > EXTRACTED * diameter(expected) ** 3:
        return None
    return image.with_data(_solid(kept))


def consensus(head: Image, pose: Affine, model: Image | None, brain: Image, mask: Image, seed: int) -> Consensus:
    """The median outline of several estimates. `pose` takes `head` to a template: its `model` head, brain and mask."""
    size = diameter(mask)
    grid = box_around(mask, MARGIN * size, max(size / VOXELS_ACROSS, _spacing_in(head, pose)))
    scan = antialiased(head, grid, [pose])
    prior = _depth(resample(mask, grid, order=0))
    scan = scan.with_data(scan.data / np.median(scan.data[prior.data > 0]))
    fits = {"the template's brain carried back": (scan, antialiased(brain, grid), prior, 0.03 * size)}
    if model is not None:
        model = _defaced(antialiased(model, grid), scan, prior)
        fits["its head, defaced to match"] = (_defaced(scan, model, prior), model, prior, 0.12 * size)
    estimates = dict(zip(fits, in_processes(lambda fit: _carried(*fit, seed), list(fits.values())), strict=True))
    guide = _depth(scan.with_data(np.all(list(estimates.values()), axis=0)))
    others = in_threads(lambda method: method(scan, guide, size), (_by_morphology, _by_watershed))
    estimates |= zip(("morphology", "a watershed"), others, strict=True)
    median = np.median([depth.data for depth in in_threads(_depth, map(scan.with_data, estimates.values()))], axis=0)
    depth = scan.with_data(median).smoothed(0.025 * size).data
    depth = np.where(_solid(depth > 0), np.abs(depth), -np.abs(depth))
    return Consensus(Image(depth, pose.matrix @ grid.affine), estimates)


def _spacing_in(head: Image, pose: Affine) -> float:
    """The scan's voxel size, as the template sees it."""
    return float(head.grid.voxel_volume / abs(np.linalg.det(pose.matrix))) ** (1 / 3)


def _carried(scan: Image, model: Image, prior: Image, reach: float, seed: int) -> np.ndarray:
    """The template's mask, carried back by a deformation that looks as far as `reach` mm beyond the brain."""
    fixed, near = (shrunk(image, 2 * scan.grid.spacing.max()) for image in (model, prior))
    moving = shrunk(scan, 2 * scan.grid.spacing.max())
    mapping = register.nonlinear([moving], [fixed], None, RECIPE, near.data > -reach, seed)
    return resample(resample(prior, fixed.grid, [mapping.inverse], fill=-reach), scan.grid, fill=-1).data > 0


def _defaced(image: Image, like: Image, prior: Image) -> Image:
    """Erase outside the brain whatever the other image lacks, by defacing or by its field of view."""
    blank = ndimage.binary_opening(like.data < BLANK * np.median(like.data[prior.data > 0]), iterations=2)
    return image.with_data(image.data * ~(blank & (prior.data < 0)))


def _by_morphology(scan: Image, guide: Image, size: float) -> np.ndarray:
    """Brain-like intensities, cut free of the head at their narrow bridges, with the sulci closed."""
    smooth = scan.smoothed(0.015 * size).data
    low, high = np.percentile(smooth[guide.data > 0], [10, 99.5])
    tissue = (smooth > 0.75 * low) & (smooth < 1.15 * high) & (guide.data > -0.08 * size) | (guide.data > 0.08 * size)
    core = _solid(_distance(scan.with_data(tissue)) > 0.045 * size)
    grown = tissue & (_distance(scan.with_data(~core)) < 0.06 * size)
    return _closed(scan.with_data(grown), 0.05 * size)


def _by_watershed(scan: Image, guide: Image, size: float) -> np.ndarray:
    """Floods from within and without meet in the dark of the skull; the brain ends where it darkens."""
    from skimage.segmentation import watershed

    smooth, band = scan.smoothed(0.02 * size).data, np.abs(guide.data) < 0.07 * size
    markers = np.where(band, 0, 1 + (guide.data > 0))
    basin = np.where(band, watershed(-smooth, markers, mask=ndimage.binary_dilation(band)), markers) == 2
    floor = np.median(smooth[basin ^ ndimage.binary_erosion(basin)])
    bright = smooth > 0.5 * (floor + np.percentile(smooth[basin], 30))
    return _closed(scan.with_data(_solid(basin & bright | (markers == 2))), 0.05 * size)


def _distance(mask: Image) -> np.ndarray:
    return ndimage.distance_transform_edt(mask.data, mask.grid.spacing).astype(np.float32)


def _depth(mask: Image) -> Image:
    half = np.where(mask.data, -0.5, 0.5).astype(np.float32) * mask.grid.spacing.min()
    inward, outward = in_threads(_distance, (mask, mask.with_data(~mask.data)))
    return mask.with_data(inward - outward + half)


def _closed(mask: Image, radius: float) -> np.ndarray:
    widened = ndimage.binary_fill_holes(_distance(mask.with_data(~mask.data)) <= radius)
    return _distance(mask.with_data(widened)) > radius


def _solid(mask: np.ndarray) -> np.ndarray:
    """The largest piece, with its holes filled."""
    return ~largest(~np.pad(largest(mask), 1))[1:-1, 1:-1, 1:-1]
