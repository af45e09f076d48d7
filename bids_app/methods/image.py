"""Images in memory. World coordinates are RAS millimetres throughout."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from nibabel import affines, orientations
from scipy import ndimage

FWHM_PER_SIGMA = float(np.sqrt(8 * np.log(2)))


@dataclass(frozen=True, eq=False)
class Grid:
    """Where the voxels of an image lie: `affine` takes voxel indices to the world."""

    shape: tuple[int, ...]
    affine: np.ndarray

    @property
    def spacing(self) -> np.ndarray:
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    @property
    def voxel_volume(self) -> float:
        return float(abs(np.linalg.det(self.affine[:3, :3])))

    def to_world(self, indices: np.ndarray) -> np.ndarray:
        return affines.apply_affine(self.affine, indices)

    def to_voxels(self, points: np.ndarray) -> np.ndarray:
        return affines.apply_affine(np.linalg.inv(self.affine), points)

    def points(self, mask: np.ndarray | None = None) -> np.ndarray:
        """World coordinates (n, 3) of all voxels, or of those in `mask`, in the order of `data[mask]`."""
        return self.to_world(np.argwhere(np.ones(self.shape, bool) if mask is None else mask))

    def box(self, mask: np.ndarray, margin: float) -> tuple[slice, ...]:
        """Around `mask`, widened by `margin` mm. SciPy's `find_objects` takes fifty times as long on NIfTI's order."""
        plane = np.asarray(mask.any(axis=2))
        used = map(np.flatnonzero, (plane.any(axis=1), plane.any(axis=0), mask.any(axis=(0, 1))))
        pads = np.ceil(margin / self.spacing).astype(int)
        return tuple(slice(max(own.min() - pad, 0), own.max() + 1 + pad) for own, pad in zip(used, pads, strict=True))

    def with_spacing(self, spacing: float) -> "Grid":
        """The same field of view and first voxel centre, with cubic voxels of another size."""
        step = spacing / self.spacing
        shape = np.floor((np.array(self.shape) - 1) / step + 1e-6).astype(int) + 1
        return Grid(tuple(shape.tolist()), self.affine @ np.diag([*step, 1]))

    def matches(self, other: "Grid") -> bool:
        return self.shape == other.shape and np.allclose(self.affine, other.affine, atol=1e-3)


@dataclass(frozen=True, eq=False)
class Image:
    """Three spatial axes in any order, then any others (time, vector components)."""

    data: np.ndarray
    affine: np.ndarray

    @property
    def grid(self) -> Grid:
        return Grid(self.data.shape[:3], self.affine)

    def with_data(self, data: np.ndarray) -> "Image":
        return Image(data, self.affine)

    def canonical(self) -> "Image":
        """The same voxels at the same places, stored with axes as near to R, A, S as possible."""
        order = orientations.io_orientation(self.affine)
        affine = self.affine @ orientations.inv_ornt_aff(order, self.data.shape[:3])
        return Image(orientations.apply_orientation(self.data, order), affine)

    def cropped(self, mask: np.ndarray, margin: float = 0.0) -> "Image":
        """The box around `mask`, widened by `margin` mm."""
        box = self.grid.box(mask, margin)
        return Image(self.data[box], self.affine @ affines.from_matvec(np.eye(3), [s.start for s in box]))

    def smoothed(self, fwhm: float) -> "Image":
        """Gaussian smoothing in space; `fwhm` is in mm."""
        sigma = fwhm / FWHM_PER_SIGMA / self.grid.spacing
        return self.with_data(ndimage.gaussian_filter(self.data, sigma, output=np.float32, axes=(0, 1, 2)))


def weighted_mean(images: Iterable[Image], weights: Iterable[float]) -> Image:
    """Of images on one grid, wherever any has data."""
    total, known = np.zeros(1), np.zeros(1)
    for image, weight in zip(images, weights, strict=True):
        total, known = total + np.nan_to_num(image.data) * weight, known + np.isfinite(image.data) * weight
    return image.with_data(total / np.where(known > 0, known, np.nan))
