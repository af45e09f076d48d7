"""Tissue priors: from labels, from a template's intensities, and refined by their own errors."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from bids_app.methods.image import Image

TISSUES = ("CSF", "GM", "WM")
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


def _blurred(image: Image, mask: np.ndarray) -> Image:
    """By a fortieth of the brain's size, about as much as a registration is out."""
    return image.smoothed(0.025 * (mask.sum() * image.grid.voxel_volume) ** (1 / 3))


def _stacked(maps: Mapping[str, Image]) -> np.ndarray:
    return np.stack([maps[tissue].data for tissue in TISSUES], dtype=np.float32)
