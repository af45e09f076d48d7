"""How a field bends an echo-planar image, and how that is undone within another interpolation."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from bids_app.methods.image import Grid, Image

if TYPE_CHECKING:
    from bids_app.methods.spline import Spline


@dataclass(frozen=True, eq=False)
class Shifts:
    """A distortion at some points of the still head."""

    points: np.ndarray
    hertz: np.ndarray
    slopes: np.ndarray  # (n, 3), in Hz/mm
    per_hertz: np.ndarray

    def seen(self, pose: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The points at which to read a volume in this pose, and the Jacobian by which to multiply its values.

        The field turns with the head, but the direction of the shift stays with the scanner.
        """
        along = np.linalg.solve(pose[:3, :3], self.per_hertz)
        return self.points + self.hertz[:, None] * along, np.maximum(1 + self.slopes @ along, 0).astype(np.float32)


@dataclass(frozen=True, eq=False)
class Distortion:
    field: Image  # in Hz, where the head lies in the scan's reference
    per_hertz: np.ndarray  # the shift of tissue in the image, in RAS mm

    def at(self, points: np.ndarray) -> Shifts:
        """Past its edge, the field goes on unchanged."""
        grid = self.field.grid
        voxels = np.clip(grid.to_voxels(points), 0, np.array(grid.shape) - 1)
        hertz, *slopes = (spline.at(voxels, np.eye(4)) for spline in self._splines)
        return Shifts(points, hertz, np.column_stack(slopes) @ np.linalg.inv(grid.affine)[:3, :3], self.per_hertz)

    def undone(self, image: Image, grid: Grid | None = None, pose: np.ndarray | None = None) -> Image:
        """A finite volume on its own voxels or on `grid`, with 0 for what was out of view."""
        from bids_app.methods.spline import Spline

        grid, pose = grid or image.grid, np.eye(4) if pose is None else pose
        points, jacobian = self.at(grid.points()).seen(pose)
        values = Spline.fit(image.data, 3).at(points, np.linalg.inv(image.affine) @ pose) * jacobian
        return Image(np.maximum(values, 0).reshape(grid.shape), grid.affine)

    def unbent(self, image: Image) -> Image:
        """Only moved back, without the Jacobian: for judging its shape."""
        return image.with_data(
            extended(image, self.at(image.grid.points()).seen(np.eye(4))[0]).reshape(image.grid.shape)
        )

    def reversed(self) -> "Distortion":
        return Distortion(self.field, -self.per_hertz)

    @property
    def shift(self) -> Image:
        """In mm, along the direction of phase encoding."""
        return self.field.with_data(self.field.data * np.float32(np.linalg.norm(self.per_hertz)))

    def folded(self, points: np.ndarray) -> float:
        """The share of the points whose signal lies on top of others', and cannot be told apart again."""
        return float(np.mean(self.at(points).seen(np.eye(4))[1] == 0)) if len(points) else np.nan

    @cached_property
    def _splines(self) -> list["Spline"]:
        from bids_app.methods.spline import Spline

        data = self.field.data
        return [Spline.fit(data, 3), *(Spline.fit(slope, 1) for slope in np.gradient(data))]


def extended(image: Image, points: np.ndarray) -> np.ndarray:
    """A finite image at world points, going on unchanged past its edge."""
    from bids_app.methods.spline import Spline

    voxels = np.clip(image.grid.to_voxels(points), 0, np.array(image.grid.shape) - 1)
    return Spline.fit(image.data, 3).at(voxels, np.eye(4))


def carried(field: Image, grid: Grid, pose: np.ndarray | None = None) -> Image:
    """A field on another grid, whose points `pose` takes to the field's."""
    points = Grid(grid.shape, grid.affine if pose is None else pose @ grid.affine).points()
    return Image(extended(field, points).reshape(grid.shape), grid.affine)
