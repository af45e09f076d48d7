"""Corrections along time. A series is a float32 array of (volumes, voxels)."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.polynomial import legendre
from scipy import linalg

BLOCK = 2**21  # values at a time, so that temporary arrays stay small
SPIKE_FROM, SPIKE_TO = 2.5, 4.0  # robust standard deviations, as in AFNI's 3dDespike
VOLUMES_PER_HARMONIC = 30
SIGMA_PER_MEDIAN = float(np.sqrt(np.pi / 2))  # AFNI's factor, where 1.48 would be a Gaussian's
SETTLED_Z, SETTLED_SHARE = 3.5, 0.005
SETTLING_VOLUMES = 50  # at the start, whose median is taken for the steady state
LONGEST_T2STAR = 0.3  # s


def blocks(series: np.ndarray) -> Iterator[slice]:
    """Slices of the voxels."""
    step = max(BLOCK // len(series), 1)
    return (slice(start, start + step) for start in range(0, series.shape[1], step))


def polynomials(count: int, order: int) -> np.ndarray:
    """Legendre polynomials of orders 0 to `order`, as columns."""
    return legendre.legvander(np.linspace(-1, 1, count), order)


def cosines(count: int, times: np.ndarray | None = None) -> np.ndarray:
    """The orthonormal cosine basis at `times` (in volumes). Column k makes k half cycles in the run."""
    times = np.arange(count) if times is None else times
    basis = np.sqrt(2 / count) * np.cos(np.pi / count * np.outer(times + 0.5, np.arange(count)))
    basis[:, 0] /= np.sqrt(2)
    return basis


def unsettled_volumes(means: np.ndarray) -> int:
    """How many volumes at the start are brighter than the steady state, given each volume's mean."""
    early = means[:SETTLING_VOLUMES]
    centre = np.median(early)
    limit = max(SETTLED_Z * 1.4826 * np.median(np.abs(early - centre)), SETTLED_SHARE * abs(centre))
    return int(np.argmin(early > centre + limit))


def despike(series: np.ndarray, expected: np.ndarray | None = None) -> float:
    """Shrink, in place, what lies far from each voxel's slow trend. Returns the share of values that changed.

    The columns of `expected`, such as the responses to events, are part of the trend.
    """
    basis = _trend_basis(len(series))
    if expected is not None:
        basis = linalg.orth(np.hstack([basis, expected]), 1e-4).astype(np.float32)
    changed = 0
    for block in blocks(series):
        values = np.ascontiguousarray(series[:, block].T)
        residuals, sigma = _robust_residuals(values, basis)
        voxels, times = np.nonzero(np.abs(residuals) > SPIKE_FROM * sigma)
        z, room = residuals[voxels, times] / sigma[voxels, 0], SPIKE_TO - SPIKE_FROM
        shrunk = np.sign(z) * (SPIKE_FROM + room * np.tanh((np.abs(z) - SPIKE_FROM) / room))
        series[times, voxels + block.start] += (shrunk - z) * sigma[voxels, 0]
        changed += len(z)
    return changed / max(series.size, 1)


def shift_slices(series: np.ndarray, offsets: np.ndarray) -> None:
    """Interpolate (volumes, slices, voxels), in place, from `offsets` volumes after the reference time onto it.

    The interpolation is Fourier's, on the mirrored series, so that its end does not wrap into its start.
    """
    count = len(series)
    analysis = cosines(count).T
    for offset in np.unique(offsets[offsets != 0]):
        shift = (cosines(count, np.arange(count) - offset) @ analysis).astype(np.float32)
        for index in np.flatnonzero(offsets == offset):
            series[:, index] = shift @ series[:, index]


def echo_weights(means: Sequence[np.ndarray], echo_times: Sequence[float]) -> np.ndarray:
    """Each echo's weight in each voxel, TE·exp(−TE/T2*) (Posse et al., 1999), from the echoes' mean images."""
    times = np.reshape(echo_times, (-1, *[1] * means[0].ndim))
    signal = np.maximum(np.nan_to_num(means), 1e-6)
    trust = signal**2 / np.sum(signal**2, axis=0)  # the logarithm of a weak echo is mostly noise
    centred = times - np.sum(trust * times, axis=0)
    rate = -np.sum(trust * centred * np.log(signal), axis=0) / np.maximum(np.sum(trust * centred**2, axis=0), 1e-30)
    weights = times * np.exp(-times * np.clip(rate, 1 / LONGEST_T2STAR, 10 / times.min()))
    return (weights / weights.sum(axis=0)).astype(np.float32)


def _trend_basis(count: int) -> np.ndarray:
    phases = 2 * np.pi / count * np.outer(np.arange(count), np.arange(1, min(count // VOLUMES_PER_HARMONIC, 50) + 1))
    basis, _ = np.linalg.qr(np.hstack([polynomials(count, 2), np.sin(phases), np.cos(phases)]))
    return basis.astype(np.float32)


def _robust_residuals(values: np.ndarray, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Huber's fit of each row, by refitting clipped residuals. It stands in for AFNI's far slower L1 fit."""
    residuals = values - _running_median(values) @ basis @ basis.T  # so that a spike at an end cannot drag the trend
    for _ in range(2):
        limit = 3 * _row_medians(np.abs(residuals))
        residuals -= np.clip(residuals, -limit, limit) @ basis @ basis.T
    sigma = SIGMA_PER_MEDIAN * _row_medians(np.abs(residuals))
    return residuals, np.where(sigma > 1e-20, sigma, np.inf)


def _running_median(values: np.ndarray) -> np.ndarray:
    """Of five values along each row, mirrored at the ends."""
    padded = np.pad(values, ((0, 0), (2, 2)), "reflect")
    a, b, c, d, e = (padded[:, start : start + values.shape[1]] for start in range(5))
    low, high = np.maximum(np.minimum(a, b), np.minimum(c, d)), np.minimum(np.maximum(a, b), np.maximum(c, d))
    return np.clip(e, np.minimum(low, high), np.maximum(low, high))


def _row_medians(values: np.ndarray) -> np.ndarray:
    middle = values.shape[1] // 2
    return np.partition(values, middle, axis=1)[:, middle : middle + 1]
