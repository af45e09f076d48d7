"""The B-spline kernel behind `resample` and `motion`.

It gives SciPy's values in float32: those of `mode="mirror"`, and of `mode="nearest"` at order 1.
"""

from dataclasses import dataclass
from functools import lru_cache
from math import comb, factorial

import numba
import numpy as np
from scipy import ndimage

PAD = 3  # mirrored coefficients on each side, so that the kernel never tests for an edge


@dataclass(frozen=True, eq=False)
class Spline:
    """One volume as a continuous function of its voxel coordinates."""

    coefficients: np.ndarray
    order: int

    @classmethod
    def fit(cls, volume: np.ndarray, order: int, sigma: np.ndarray | float = 0.0) -> "Spline":
        """Interpolate a finite volume at an odd order, after Gaussian smoothing by `sigma` voxels."""
        if order not in (1, 3, 5):
            raise ValueError(f"expected a spline of order 1, 3 or 5, got {order}")
        data = np.ascontiguousarray(volume, np.float32)
        if order == 1 and not np.any(sigma):  # nothing to filter, and a NaN stays where it is
            return cls(np.pad(data, PAD, mode="edge"), order)
        for width in np.broadcast_to(sigma, 3):  # each product filters the first axis and makes it the last
            along = _prefilter(len(data), order, float(width))
            data = (data.reshape(len(data), -1).T @ along).reshape(*data.shape[1:], -1)
        return cls(data, order)

    def at(self, points: np.ndarray, to_voxels: np.ndarray, fill: float = 0.0) -> np.ndarray:
        """Values at (n, 3) points, which a 4×4 matrix takes to voxels; `fill` outside the field of view."""
        values = np.full(len(points), fill, np.float32)
        points, to_voxels = np.ascontiguousarray(points, float), np.ascontiguousarray(to_voxels, float)
        _evaluate(self.coefficients, points, to_voxels, _basis(self.order), values)
        return values


@lru_cache(maxsize=32)
def _prefilter(size: int, order: int, sigma: float) -> np.ndarray:
    """Smoothing, prefiltering and padding along one axis as a matrix, which BLAS applies faster than a recursion."""
    matrix = np.eye(size)
    if sigma > 0:
        matrix = ndimage.gaussian_filter1d(matrix, sigma, axis=1, mode="reflect")
    if order > 1:
        matrix = ndimage.spline_filter1d(matrix, order, axis=1, mode="mirror")
    matrix[np.abs(matrix) < 1e-12] = 0  # subnormal numbers are slow
    return np.pad(matrix, ((0, 0), (PAD, PAD)), mode="reflect" if order > 1 else "edge").astype(np.float32)


@lru_cache
def _basis(order: int) -> tuple[tuple[float, ...], ...]:
    """Each tap's weight as a polynomial in the fractional position, highest power first.

    The length of a tuple is part of its type, so numba unrolls the loops for each order.
    """

    def coefficient(tap: int, power: int) -> float:
        terms = ((-1) ** k * comb(order + 1, k) * (order - tap - k) ** (order - power) for k in range(order - tap + 1))
        return comb(order, power) * sum(terms) / factorial(order)

    return tuple(tuple(coefficient(tap, power) for power in range(order, -1, -1)) for tap in range(order + 1))


@numba.njit(cache=True, nogil=True, fastmath={"contract"})
def _evaluate(
    coefficients: np.ndarray, points: np.ndarray, matrix: np.ndarray, basis: tuple, values: np.ndarray
) -> None:
    taps, shape, flat = len(basis), coefficients.shape, coefficients.ravel()
    weights = np.empty((3, taps), np.float32)
    for n in range(len(points)):
        corner, is_inside = 0, True
        for axis in range(3):
            x = matrix[axis, 3]
            for other in range(3):
                x += matrix[axis, other] * points[n, other]
            if not -0.5 <= x <= shape[axis] - 2 * PAD - 0.5:
                is_inside = False
                break
            whole = np.floor(x)
            corner = corner * shape[axis] + int(whole) + PAD + 1 - taps // 2
            for tap in range(taps):
                weight = 0.0
                for power in range(taps):
                    weight = weight * (x - whole) + basis[tap][power]
                weights[axis, tap] = weight
        if is_inside:
            values[n] = _weighted_sum(flat, corner, shape, weights, taps)


@numba.njit(inline="always")
def _weighted_sum(flat: np.ndarray, corner: int, shape: tuple, weights: np.ndarray, taps: int) -> np.float32:
    total = np.float32(0)
    for i in range(taps):
        plane = np.float32(0)
        for j in range(taps):
            start = corner + (i * shape[1] + j) * shape[2]
            row = np.float32(0)
            for k in range(taps):
                row += weights[2, k] * flat[np.uint64(start + k)]  # unsigned: no test for a negative index
            plane += weights[1, j] * row
        total += weights[0, i] * plane
    return total
