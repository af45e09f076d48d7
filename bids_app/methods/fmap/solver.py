"""The smooth field under which some images come to agree, by Gauss–Newton steps on one grid."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import reduce

import numpy as np
from scipy import sparse
from scipy.linalg import helmert
from scipy.sparse import linalg

from bids_app.methods.image import Grid, Image
from bids_app.methods.register.scales import blurred_to, shrunk
from bids_app.methods.spline import Spline

MAX_SQUEEZE = 0.85  # the slope of a shift from which it is held back; at 1 the image folds
BARRIER = 30.0
SWEEPS = 25  # of conjugate gradients in a step
ROBUST = 0.3  # of the head's level. A larger difference is lost signal or fat, and counts less


@dataclass(frozen=True, eq=False)
class Seen:
    """An image, at the level of 1, and how it was taken."""

    image: Image
    per_hertz: np.ndarray  # in RAS mm; 0 for one that is not distorted, and is at the grid's scale already
    pose: np.ndarray = field(default_factory=lambda: np.eye(4))  # from a point of the field to the image


@dataclass(frozen=True)
class Stiffness:
    """The cost of a shift's slope and of its bend, both in voxels of the grid."""

    slope: float
    bend: float


class Level:
    """The images at the scale of `grid`. Inside, the field is in voxels of the longest shift."""

    def __init__(self, images: Sequence[Seen], grid: Grid, fwhm: float) -> None:
        self.grid, self._points, self._images = grid, grid.points(), images
        self._voxel = grid.voxel_volume ** (1 / 3)
        self._hertz = self._voxel / max(np.linalg.norm(own.per_hertz) for own in images)
        self._along = [np.linalg.solve(own.pose[:3, :3], own.per_hertz) * self._hertz for own in images]
        smooth = [blurred_to(shrunk(own.image, fwhm / 2), fwhm) if own.per_hertz.any() else own.image for own in images]
        self._splines = [Spline.fit(own.data, 3) for own in smooth]
        self._to_voxels = [np.linalg.inv(own.affine) @ seen.pose for own, seen in zip(smooth, images, strict=True)]
        steps = [np.linalg.solve(grid.affine[:3, :3], along) for along in self._along]
        self._slopes = [_slope_along(grid.shape, step) for step in steps]
        differences = [_on_axis(grid.shape, axis, _forward) * self._voxel / grid.spacing[axis] for axis in range(3)]
        self._laplacian = sparse.csr_array(sum(own.T @ own for own in differences), dtype=np.float32)

    def corrected(self, field: Image) -> list[Image]:
        """NaN where an image does not reach."""
        values = self._read(field.data.ravel() / self._hertz)
        return [field.with_data((own * jacobian).reshape(self.grid.shape)) for own, jacobian in values]

    def noise(self, field: Image, level: float) -> float:
        """The SD of what the images differ by where they are brighter than `level`, without the outliers."""
        read = self._read(field.data.ravel() / self._hertz)
        return 1.4826 * float(np.nanmedian(np.abs(_errors(read)[:, read[0][0] > level])))

    def fit(self, field: Image, stiffness: Stiffness, steps: int, trust: np.ndarray | float = 1.0) -> Image:
        shift, trust = (field.data.ravel() / self._hertz).astype(np.float32), np.ravel(trust).astype(np.float32)
        read = self._read(shift)
        for _ in range(steps):
            errors = _errors(read)
            weights = trust * np.isfinite(errors).all(axis=0) / (1 + np.nansum(errors**2, axis=0) / ROBUST**2)
            cost, change = self._cost(shift, read, weights, stiffness), self._change(shift, read, weights, stiffness)
            for size in (1, 0.5, 0.2):
                tried = self._read(moved := shift + np.float32(size) * change)
                if self._cost(moved, tried, weights, stiffness) < cost:
                    shift, read = moved, tried
                    break
            else:
                break
        return field.with_data(shift.reshape(self.grid.shape) * np.float32(self._hertz))

    def _read(self, shift: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """Each image's values, and its Jacobian."""
        return [(self._values(k, shift), 1 + slope @ shift) for k, slope in enumerate(self._slopes)]

    def _values(self, k: int, shift: np.ndarray) -> np.ndarray:
        return self._splines[k].at(self._points + shift[:, None] * self._along[k], self._to_voxels[k], np.nan)

    def _bending(self, shift: np.ndarray, stiffness: Stiffness) -> np.ndarray:
        curved = self._laplacian @ shift
        return np.float32(stiffness.slope) * curved + np.float32(stiffness.bend) * (self._laplacian @ curved)

    def _cost(self, shift: np.ndarray, read: list, weights: np.ndarray, stiffness: Stiffness) -> float:
        folding = sum(np.sum(_excess(jacobian) ** 2, dtype=float) for _, jacobian in read)
        misfit = np.nansum(weights * _errors(read) ** 2, dtype=float)
        return float(misfit + BARRIER * folding + shift.astype(float) @ self._bending(shift, stiffness))

    def _change(self, shift: np.ndarray, read: list, weights: np.ndarray, stiffness: Stiffness) -> np.ndarray:
        rows, held = [], []
        for k, ((values, jacobian), slope) in enumerate(zip(read, self._slopes, strict=True)):
            steepness = np.nan_to_num(self._values(k, shift + np.float32(0.05)) - values) / np.float32(0.05)
            rows.append(sparse.diags_array(steepness * jacobian) + sparse.diags_array(np.nan_to_num(values)) @ slope)
            held.append(slope[np.flatnonzero(_excess(jacobian))] * np.float32(np.sqrt(BARRIER)))
        root, mixing = sparse.diags_array(np.sqrt(weights, dtype=np.float32)), _helmert(len(rows))
        mixed = (root @ sum(share * row for share, row in zip(own, rows, strict=True)) for own in mixing)
        matrix = sparse.vstack([*mixed, *held], "csr", np.float32)
        excesses = (own[own != 0] * np.sqrt(BARRIER) for own in (_excess(jacobian) for _, jacobian in read))
        errors = np.concatenate([*(np.sqrt(weights) * np.nan_to_num(_errors(read))), *excesses], dtype=np.float32)
        back, degree = matrix.T.tocsr(), self._laplacian.diagonal()
        diagonal = back.power(2).sum(axis=1) + stiffness.slope * degree + stiffness.bend * degree * (degree + 1)

        def normal(change: np.ndarray) -> np.ndarray:
            return back @ (matrix @ change) + self._bending(change, stiffness)

        system = linalg.LinearOperator((len(shift),) * 2, normal, dtype=np.float32)
        guide = sparse.diags_array((1 / diagonal).astype(np.float32))
        return linalg.cg(
            system, -(back @ errors + self._bending(shift, stiffness)), rtol=0.02, maxiter=SWEEPS, M=guide
        )[0]


def _errors(read: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """The corrected images' departures from their mean, as one fewer independent rows."""
    return _helmert(len(read)) @ np.array([values * jacobian for values, jacobian in read])


def _helmert(count: int) -> np.ndarray:
    return helmert(count).astype(np.float32)


def _excess(jacobian: np.ndarray) -> np.ndarray:
    return np.minimum(jacobian - np.float32(1 - MAX_SQUEEZE), 0)


def _slope_along(shape: tuple[int, ...], step: np.ndarray) -> sparse.csr_array:
    """The change over a step, which is given in voxels."""
    parts = [own * _on_axis(shape, axis, _central) for axis, own in enumerate(step) if abs(own) > 0.02]
    return sparse.csr_array(sum(parts) if parts else (int(np.prod(shape)),) * 2, dtype=np.float32)


def _on_axis(shape: tuple[int, ...], axis: int, make: Callable[[int], sparse.csr_array]) -> sparse.csr_array:
    factors = [make(size) if own == axis else sparse.eye_array(size) for own, size in enumerate(shape)]
    return sparse.csr_array(reduce(lambda a, b: sparse.kron(a, b, "csr"), factors))


def _forward(size: int) -> sparse.csr_array:
    return sparse.csr_array(np.diff(np.eye(size), axis=0))


def _central(size: int) -> sparse.csr_array:
    return sparse.csr_array(np.gradient(np.eye(size), axis=0))
