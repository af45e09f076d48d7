"""A field from the phase of a gradient echo: scaled, masked, unwrapped, and carried on past the brain's edge."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from bids_app.methods.image import Image

TURN = 2 * np.pi
# What scanners and converters store for a whole turn: radians, degrees, 12 bits with and without a sign, milliradians.
RANGES = ((-np.pi, np.pi), (0, TURN), (-180, 180), (-2048, 2048), (-4096, 4096), (0, 4096), (-1e3 * np.pi, 1e3 * np.pi))
JUMP = 0.8  # of the range, between neighbours: only a wrap is as large
MIN_JUMPS = 1e-4  # of the voxels
SIGNAL = 0.15  # of the head's magnitude
MIN_COHERENCE = 0.8  # of the phase's second differences around a voxel
OUTLIER = 0.15  # of a turn, from the neighbours' median
SIGMA = 1.25  # voxels. With less, the noise of the field's slope speckles the corrected scan


class Measured(NamedTuple):
    field: Image  # in Hz, everywhere
    mask: np.ndarray  # where it was measured
    wraps: float  # the share of neighbours in the mask that still differ by over half a turn


class NoPhase(ValueError):
    """The message completes "The image cannot be used, because ..."."""


def as_radians(stored: np.ndarray, is_radians: bool = False) -> np.ndarray:
    """Noise and wraps reach both ends of any range. Without them, only the usual ones can be told."""
    low, high = float(stored.min()), float(stored.max())
    if whole := _wrapping_range(stored):
        is_near = (max(abs(own[0] - low), abs(own[1] - high)) < 0.02 * (high - low) for own in RANGES)
        low, high = next((own for own, is_it in zip(RANGES, is_near, strict=True) if is_it), whole)
    elif is_radians or (low >= -1.01 * np.pi and high <= 1.01 * TURN):
        return stored
    elif low >= -4096.1 and high <= 4096.1 and np.allclose(stored, stored.round(), atol=0.01):
        low, high = (0 if low >= 0 else -4096), 4096
    else:
        raise NoPhase(f"its values run from {low:.4g} to {high:.4g}, and which of them make a whole turn is unknown")
    if (low, high) == (0, TURN):
        return stored
    return np.float32(TURN / (high - low)) * (stored - np.float32((low + high) / 2))


def from_phase(difference: Image, seconds: float, magnitude: Image | None) -> Measured:
    """`difference` is the later echo's phase less the earlier's, in radians; `seconds` lie between them."""
    from skimage.restoration import unwrap_phase

    wrapped = np.angle(np.exp(1j * difference.data.astype(float)))
    mask = _measurable(wrapped, None if magnitude is None else magnitude.data)
    phase = np.asarray(unwrap_phase(np.ma.array(wrapped, mask=~mask), rng=0).filled(0))
    phase -= TURN * np.round(np.median(phase[mask]) / TURN)  # the scanner is tuned to the head
    mask &= np.abs(phase - ndimage.median_filter(filled(phase, mask), 3)) < OUTLIER * TURN
    steps = [np.abs(np.diff(np.where(mask, phase, np.nan), axis=axis)).ravel() for axis in range(3)]
    wraps = np.mean((known := np.concatenate(steps))[np.isfinite(known)] > np.pi)
    return Measured(difference.with_data(filled(phase, mask) / np.float32(TURN * seconds)), mask, float(wraps))


def from_hertz(field: Image, magnitude: Image | None) -> Measured:
    """A map that the scanner made, which may still be wrapped."""
    low, high = _wrapping_range(field.data) or (0, 0)
    is_wrapped = high > low and abs(low + high) < 0.1 * (high - low)
    span = high - low if is_wrapped else 4 * float(np.abs(field.data).max()) or 1.0
    return from_phase(field.with_data(field.data * np.float32(TURN / span)), 1 / span, magnitude)


def filled(values: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """Lightly smoothed within the mask, and ever more so away from it."""
    weights = mask.astype(np.float32)
    totals, sigma = values.astype(np.float32) * weights, np.float32(SIGMA)
    near = [ndimage.gaussian_filter(own, sigma) for own in (totals, weights)]
    smooth = (near[0] + 0.01 * _spread(totals, weights)) / (near[1] + 0.01)
    # Smoothing again what it took away keeps the height of a peak.
    return smooth + ndimage.gaussian_filter((totals - smooth) * weights, sigma)


def _spread(totals: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weighted mean nearby; and where there is none, that on a grid half as fine."""
    totals, weights = (ndimage.gaussian_filter(own, 1.0) for own in (totals, weights))
    if max(totals.shape) <= 4:
        return np.full(totals.shape, totals.sum() / weights.sum(), np.float32)
    coarse = _spread(totals[::2, ::2, ::2], weights[::2, ::2, ::2])
    wider = ndimage.affine_transform(coarse, np.eye(3) / 2, output_shape=totals.shape, order=1, mode="nearest")
    return (totals + 0.02 * wider) / (weights + 0.02)


def _wrapping_range(stored: np.ndarray) -> tuple[float, float] | None:
    low, high = float(stored.min()), float(stored.max())
    known = np.where(stored == 0, np.nan, stored)  # the edge of a mask is no wrap
    jumps = sum(np.count_nonzero(np.abs(np.diff(known, axis=axis)) > JUMP * (high - low)) for axis in range(3))
    return (low, high) if jumps > MIN_JUMPS * stored.size else None


def _measurable(phase: np.ndarray, magnitude: np.ndarray | None) -> np.ndarray:
    """The largest body whose phase is smooth, and which has signal."""
    bends = sum(np.cos(ndimage.correlate1d(phase, [1, -2, 1], axis, mode="nearest")) for axis in range(3)) / 3
    is_blank = ndimage.maximum_filter(phase, 3) == ndimage.minimum_filter(phase, 3)
    mask = ndimage.uniform_filter(bends, 3) > (MIN_COHERENCE if magnitude is None else MIN_COHERENCE / 2)
    if magnitude is None:
        mask &= ~ndimage.binary_dilation(is_blank, np.ones((3, 3, 3)))
    elif magnitude.max() > 0:
        mask &= magnitude > SIGNAL * np.median(magnitude[magnitude >= magnitude.mean()])
        mask &= ~ndimage.binary_dilation(is_blank, np.ones((3, 3, 3))) | is_blank[mask].all()
    labels, count = ndimage.label(ndimage.binary_opening(np.pad(mask, 1, "edge"))[1:-1, 1:-1, 1:-1])
    if not count:
        raise NoPhase("nowhere does it hold a smooth phase with signal")
    return labels == 1 + np.bincount(labels.ravel())[1:].argmax()
