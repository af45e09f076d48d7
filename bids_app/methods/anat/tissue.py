"""Tissue classes: a Gaussian mixture with a prior at every voxel, and a pull towards the neighbours' classes."""

from collections.abc import Sequence
from functools import reduce

import numpy as np
import pandas as pd
from scipy import ndimage

from bids_app.methods.image import Image
from bids_app.methods.templates.priors import COMPARTMENTS, FLOOR, TISSUES, Priors
from bids_app.parallel import in_threads

SAMPLE = 50_000  # voxels from which the classes' intensities are learnt
ROUNDS = 12
NEIGHBOURS = 0.8  # log odds for a class to which all of a voxel's neighbours belong
CLIPPED = (0.2, 99.0)  # percentiles; a vessel is no likelier to be CSF than the brightest white matter is


def segment(channels: Sequence[Image], mask: np.ndarray, priors: Priors) -> Priors:
    """The probability of each tissue, 0 outside the mask. All images share one grid.

    Nothing is assumed of which tissue is brighter, so any contrast and any age will do. A compartment among the
    `priors` is a class of its own, which is then added to its tissue.
    """
    values = np.column_stack([_standardised(image.data[mask]) for image in channels])
    own = [name for name in COMPARTMENTS if name in priors]
    expected = _expected(*([priors[name].data[mask] for name in names] for names in (TISSUES, own)))
    membership = np.array([*TISSUES, *map(COMPARTMENTS.get, own)])[:, None] == np.array(TISSUES)
    step = len(values) // SAMPLE + 1
    evidence = np.log(expected) + _log_likelihoods(values, _fit(values[::step], expected[::step]))
    with np.errstate(divide="ignore"):
        evidence = np.log(_softmax(evidence) @ membership.astype(np.float32))
    shares = _softmax(evidence)
    for _ in range(2):
        around = in_threads(lambda share: ndimage.uniform_filter(_in_volume(share, mask), 3)[mask], shares.T)
        shares = _softmax(evidence + NEIGHBOURS * np.column_stack(list(around)))
    return {tissue: channels[0].with_data(_in_volume(s, mask)) for tissue, s in zip(TISSUES, shares.T, strict=True)}


def likeliest(tissues: Priors) -> Image:
    """1 CSF, 2 GM, 3 WM, and 0 outside the brain."""
    labels, highest = np.zeros(tissues["GM"].grid.shape, np.uint8), np.zeros((), np.float32)
    for label, tissue in enumerate(TISSUES, start=1):
        labels[tissues[tissue].data > highest] = label
        highest = np.maximum(highest, tissues[tissue].data)
    return tissues["GM"].with_data(labels)


def volume(share: Image) -> float:
    return float(share.data.sum(dtype=float)) * share.grid.voxel_volume


def table() -> pd.DataFrame:
    return pd.DataFrame({"index": range(1, len(TISSUES) + 1), "name": TISSUES})


def _expected(tissues: list[np.ndarray], compartments: list[np.ndarray]) -> np.ndarray:
    """A column for each class. The compartments take their share first."""
    shares = np.maximum(np.column_stack(tissues), FLOOR)
    left = np.maximum(1 - np.sum(compartments, axis=0, dtype=np.float32), FLOOR)
    shares = np.column_stack([shares * (left / shares.sum(axis=1))[:, None], *compartments])
    return np.maximum(shares / shares.sum(axis=1, keepdims=True), 1e-12)


def _fit(values: np.ndarray, expected: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Expectation–maximisation of each class's mean and covariance, from the voxels where the priors are surest."""
    shares, ridge = expected**4, 1e-3 * np.eye(values.shape[1])
    for _ in range(ROUNDS):
        weights = shares.T.astype(float) + 1e-9
        classes = [(np.average(values, 0, w), np.cov(values.T, aweights=w, ddof=0) + ridge) for w in weights]
        shares = _softmax(np.log(expected) + _log_likelihoods(values, classes))
    return classes


def _log_likelihoods(values: np.ndarray, classes: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    columns = []
    for mean, covariance in classes:
        whitened = (values - mean) @ np.linalg.cholesky(np.linalg.inv(covariance))
        columns.append((-0.5 * ((whitened**2).sum(axis=1) + np.linalg.slogdet(covariance)[1])).astype(np.float32))
    return np.column_stack(columns)


def _softmax(logs: np.ndarray) -> np.ndarray:
    """Column by column: reducing along a short axis takes several times as long."""
    odds = np.exp(logs - reduce(np.maximum, logs.T)[:, None])
    return odds / reduce(np.add, odds.T)[:, None]


def _standardised(values: np.ndarray) -> np.ndarray:
    values = np.clip(values, *np.percentile(values, CLIPPED))
    return ((values - values.mean()) / (values.std() or 1)).astype(np.float32)


def _in_volume(values: np.ndarray, mask: np.ndarray) -> np.ndarray:
    volume = np.zeros(mask.shape, np.float32)
    volume[mask] = values
    return volume
