"""Spatial transforms.

A transform is named for the way it moves an *image* (`to_template`). To do so it takes *points* the other way:
`pull` finds where each point of the destination lies in the source. ITK and fMRIPrep name them alike.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from nibabel import affines
from scipy import ndimage
from scipy.spatial.transform import Rotation

from bids_app.methods.image import Image
from bids_app.parallel import in_threads

CHUNK = 2**17  # points at a time, so that memory does not grow with the grid, and the CPU's cache holds them


class Transform(Protocol):
    def pull(self, points: np.ndarray) -> np.ndarray:
        """Take (n, 3) points of the destination to the source."""


@dataclass(frozen=True, eq=False)
class Affine:
    """`matrix` (4×4) takes destination points to source points."""

    matrix: np.ndarray

    def pull(self, points: np.ndarray) -> np.ndarray:
        return affines.apply_affine(self.matrix, points)

    def inverse(self) -> "Affine":
        return Affine(np.linalg.inv(self.matrix))

    @classmethod
    def rigid(cls, rotation: np.ndarray, translation: np.ndarray, centre: np.ndarray | None = None) -> "Affine":
        """Rotate about `centre` by angles in radians about x, then y, then z; then translate."""
        linear = Rotation.from_euler("xyz", rotation).as_matrix()
        pivot = np.zeros(3) if centre is None else np.asarray(centre)
        return cls(affines.from_matvec(linear, pivot - linear @ pivot + translation))


@dataclass(frozen=True, eq=False)
class Warp:
    """`field` (x, y, z, 3) holds, on a destination grid, the RAS mm to add to a point. Outside it is 0, as in ITK."""

    field: Image

    def pull(self, points: np.ndarray) -> np.ndarray:
        return in_chunks(self._pull, points)

    def _pull(self, points: np.ndarray) -> np.ndarray:
        voxels = self.field.grid.to_voxels(points)
        inside, pulled = is_inside(voxels, self.field.grid.shape), np.array(points, float)
        voxels = voxels[inside].T
        shifts = [ndimage.map_coordinates(self.field.data[..., i], voxels, order=1, mode="nearest") for i in range(3)]
        pulled[inside] += np.stack(shifts, axis=1)
        return pulled


@dataclass(frozen=True, eq=False)
class Chain:
    """Transforms in the order in which an image passes through them."""

    parts: tuple[Transform, ...]

    def pull(self, points: np.ndarray) -> np.ndarray:
        for part in reversed(self.parts):
            points = part.pull(points)
        return points


def in_chunks(function: Callable[[np.ndarray], np.ndarray], points: np.ndarray) -> np.ndarray:
    """A function that treats each point by itself, of any number of points."""
    if len(points) <= CHUNK:
        return function(points)
    starts, found = range(0, len(points), CHUNK), np.empty(0)
    for start, values in zip(starts, in_threads(function, (points[s : s + CHUNK] for s in starts)), strict=True):
        found = found if start else np.empty((len(points), *values.shape[1:]), values.dtype)
        found[start : start + CHUNK] = values
    return found


def is_inside(voxels: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Which (n, 3) voxel coordinates lie in the field of view, which ends half a voxel past the outer centres."""
    x, y, z = ((voxels[..., axis] >= -0.5) & (voxels[..., axis] <= shape[axis] - 0.5) for axis in range(3))
    return x & y & z  # reducing along an axis of three takes several times as long
