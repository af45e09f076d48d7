"""Tissue priors: from labels, from a template's intensities, and refined by their own errors."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from bids_app.methods.image import Grid, Image
from bids_app.methods.masks import eroded, grown
from bids_app.methods.regions import Atlas
from bids_app.methods.register.scales import diameter
from bids_app.methods.resample import resample

TISSUES = ("CSF", "GM", "WM")
# Each has a brightness of its own, and so a prior and a class (Shi et al., 2017); then it counts as that tissue.
COMPARTMENTS = {"striatum": "GM", "thalamus": "GM", "pallidum": "GM", "brainstem": "GM", "vessels": "CSF"}
DEEP = tuple(name for name, tissue in COMPARTMENTS.items() if tissue == "GM")
BLUR = 0.025  # FWHM in brain diameters, about as much as a registration is out
GAP = 0.12  # brain diameters: the radius of the ball that closes the gap between thalamus and brainstem
FLOOR = 0.01  # no tissue is impossible anywhere in the brain
FEEDBACK_GAIN, FEEDBACK_ROUNDS = 0.25, 20
SETTLED = 0.005  # the share by which a round must still lower the error
Priors = dict[str, Image]


def normalised(maps: Mapping[str, Image], mask: np.ndarray) -> Priors:
    """Probabilities that add up to 1 in the mask, and are 0 outside it."""
    stack = np.maximum(_stacked(maps), 0)
    stack = np.maximum(stack / np.maximum(stack.sum(axis=0), 1e-6), FLOOR)
    stack *= mask / stack.sum(axis=0)
    return {tissue: maps[tissue].with_data(data) for tissue, data in zip(TISSUES, stack, strict=True)}


def smoothed(maps: Mapping[str, Image], mask: np.ndarray) -> Priors:
    return normalised({tissue: _blurred(maps[tissue], mask) for tissue in TISSUES}, mask)


def from_classes(classes: Image, mask: np.ndarray) -> Priors:
    """From a segmentation numbered from 1 in the order of `TISSUES`."""
    masks = {tissue: classes.data == index for index, tissue in enumerate(TISSUES, start=1)}
    return smoothed({tissue: classes.with_data(own.astype(np.float32)) for tissue, own in masks.items()}, mask)


def compartments(divisions: Atlas, t1w: Image) -> Priors:
    """The prior of each compartment that the atlas names, on a box of its own. `t1w` is the brain, on its grid."""
    labels, size = divisions.labels, diameter(t1w)
    indices = {name: index for index, name in divisions.names.items() if name in COMPARTMENTS}
    masks = {name: labels.data == index for name, index in indices.items() if (labels.data == index).any()}
    if {"thalamus", "brainstem"} <= masks.keys():  # an atlas may leave out the midbrain between them, which looks white
        between = _closed(t1w.with_data(masks["thalamus"] | masks["brainstem"]), GAP * size)
        masks["brainstem"] |= between & (labels.data == 0) & (t1w.data > np.median(t1w.data[t1w.data > 0]))
    return {
        name: t1w.with_data(mask).cropped(mask, 2 * BLUR * size).smoothed(BLUR * size) for name, mask in masks.items()
    }


def deep_mask(own: Priors, grid: Grid) -> np.ndarray:
    """The deep grey matter and the brainstem, from the priors of the compartments."""
    return sum((resample(own[name], grid).data for name in DEEP if name in own), np.zeros(grid.shape)) > 0.5


def including(maps: Priors, own: Priors) -> Priors:
    """The tissues with their compartments, which an atlas may or may not have counted in. All share one grid."""
    whole = dict(maps)
    for name, share in own.items():
        tissue = COMPARTMENTS[name]
        whole[tissue] = share.with_data(np.maximum(whole[tissue].data, share.data))
    return whole


def refined(
    priors: Priors, cases: Sequence[tuple[Callable[[Priors], Priors], Priors]], mask: np.ndarray
) -> tuple[Priors, list[float]]:
    """Shi's error feedback: take a quarter of the mean error off each prior, until the error settles.

    A case is a function that segments a scan from priors, and its corrected segmentation, all on the priors' grid.
    Returns the best priors, and the mean share of the brain that was misclassified in each round up to theirs.
    """
    best, history = priors, list[float]()
    for _ in range(FEEDBACK_ROUNDS):
        mean_error, wrong = np.zeros((len(TISSUES), *mask.shape), np.float32), 0.0
        for segment, corrected in cases:
            error = _stacked(segment(priors)) - _stacked(corrected)
            mean_error += error / len(cases)
            wrong += float(np.abs(error[:, mask]).sum(axis=0).mean()) / 2 / len(cases)
        if history and wrong > (1 - SETTLED) * history[-1]:
            break
        best = priors
        history.append(wrong)
        # Blurred, the error keeps what is systematic and loses the folds of these few brains.
        errors = {t: _blurred(priors[t].with_data(e), mask).data for t, e in zip(TISSUES, mean_error, strict=True)}
        priors = normalised({t: p.with_data(p.data - FEEDBACK_GAIN * errors[t]) for t, p in priors.items()}, mask)
    return best, history


def classes_by_intensity(t1w: Image, mask: np.ndarray) -> Image:
    """Dark, middle and bright thirds of an adult-like T1w template, by Otsu's rule."""
    from skimage.filters import threshold_multiotsu

    values = t1w.data[mask]
    thresholds = threshold_multiotsu(np.minimum(values, np.percentile(values, 99.5)), classes=3)
    return t1w.with_data(((np.digitize(t1w.data, thresholds) + 1) * mask).astype(np.uint8))


def _closed(mask: Image, radius: float) -> np.ndarray:
    """Worked out on the mask's own box, which is far smaller than the template."""
    box, closed = mask.cropped(mask.data, 1.2 * radius), np.zeros(mask.grid.shape, bool)
    points = box.grid.points(eroded(box.with_data(grown(box, radius)), radius))
    closed[tuple(mask.grid.to_voxels(points).round().astype(int).T)] = True
    return closed


def _blurred(image: Image, mask: np.ndarray) -> Image:
    return image.smoothed(BLUR * (mask.sum() * image.grid.voxel_volume) ** (1 / 3))


def _stacked(maps: Mapping[str, Image]) -> np.ndarray:
    return np.stack([maps[tissue].data for tissue in TISSUES], dtype=np.float32)
