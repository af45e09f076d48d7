"""The volumes of one or more runs, each with the pose in which it was acquired."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import linalg

from bids_app.methods.dwi.gradients import Gradients
from bids_app.methods.fmap.distortion import Distortion, Shifts
from bids_app.methods.image import Grid, Image
from bids_app.methods.transforms import Affine
from bids_app.parallel import in_threads


@dataclass(frozen=True, eq=False)
class Volume:
    image: Image  # finite, on its run's grid
    run: int = 0
    slice_axis: int = 2
    phase_axis: int | None = None
    gain: float = 1.0  # brings its run to the level of the first
    pose: np.ndarray = field(default_factory=lambda: np.eye(4))  # from a point of the still head to the image
    is_faint: bool = False  # too noisy to align, so that its pose is a neighbour's
    distortion: Distortion | None = None

    @property
    def phase_direction(self) -> np.ndarray | None:
        if self.phase_axis is None:
            return None
        return self.image.affine[:3, self.phase_axis] / self.image.grid.spacing[self.phase_axis]

    @property
    def to_voxels(self) -> np.ndarray:
        return np.linalg.inv(self.image.affine) @ self.pose

    @property
    def rotation(self) -> np.ndarray:
        """The head's part of the pose. Eddy currents shear the image along the phase axis, and turn no tissue."""
        linear, phase = self.pose[:3, :3], self.phase_direction
        if phase is not None:
            across = linear - np.outer(phase, phase @ linear)
            linear = across + np.outer(phase, phase @ np.linalg.inv(linear).T)
        return linalg.polar(linear)[0]

    def posed(self, pose: np.ndarray) -> "Volume":
        return replace(self, pose=pose)

    def at(self, points: np.ndarray, shifts: Shifts | None = None) -> np.ndarray:
        """The corrected signal at (n, 3) points of the still head, which have these `shifts`; NaN out of view."""
        from bids_app.methods.spline import Spline

        stretch = np.linalg.det(self.pose)  # a stretched image spreads the same signal more thinly
        points, jacobian = shifts.seen(self.pose) if shifts else (points, np.float32(1))
        return (
            Spline.fit(self.image.data, 3).at(points, self.to_voxels, np.nan)
            * jacobian
            * np.float32(self.gain * stretch)
        )


@dataclass(frozen=True, eq=False)
class Series:
    volumes: Sequence[Volume]
    gradients: Gradients  # as the scanner played them
    grid: Grid  # of the first run

    def __len__(self) -> int:
        return len(self.volumes)

    def __getitem__(self, chosen: np.ndarray) -> "Series":
        return Series([self.volumes[i] for i in np.arange(len(self))[chosen]], self.gradients[chosen], self.grid)

    def __iter__(self) -> Iterator[Volume]:
        return iter(self.volumes)

    @property
    def runs(self) -> np.ndarray:
        return np.array([volume.run for volume in self])

    @property
    def head_gradients(self) -> Gradients:
        """The gradients that belong to the corrected volumes."""
        return self.gradients.turned(np.array([volume.rotation for volume in self]))

    def with_volumes(self, volumes: Sequence[Volume]) -> "Series":
        return replace(self, volumes=list(volumes))

    def head_motion(self, centre: np.ndarray) -> list[Affine]:
        """The rigid part of each pose, about the brain's centre."""
        matrices = np.array([volume.pose for volume in self])
        for matrix, volume in zip(matrices, self, strict=True):
            matrix[:3, 3] += (matrix[:3, :3] - volume.rotation) @ centre
            matrix[:3, :3] = volume.rotation
        return [Affine(matrix) for matrix in matrices]

    def at(self, points: np.ndarray) -> np.ndarray:
        """(volumes, points) of corrected signal, each value interpolated once."""
        signal = np.empty((len(self), len(points)), np.float32)
        for row, values in zip(signal, self._each_at(points), strict=True):
            row[:] = values
        return signal

    def _each_at(self, points: np.ndarray) -> Iterator[np.ndarray]:
        shifts = {own: own.at(points) if own else None for own in {volume.distortion for volume in self}}
        return in_threads(lambda volume: volume.at(points, shifts[volume.distortion]), self)

    def corrected(self) -> Image:
        """All volumes on the first run's grid, with 0 for what is negative or out of view."""
        signal = self.at(self.grid.points())
        return Image(np.fmax(signal, 0, out=signal).T.reshape(*self.grid.shape, -1), self.grid.affine)

    def b0(self) -> Image:
        return self[self.gradients.is_b0].mean()

    def lowest_shells(self) -> tuple[Image, Image]:
        """The means of the b0 and of the first shell."""
        b0, weighted = (self[members].mean() for members in list(self.gradients.shells().values())[:2])
        return b0, weighted

    def mean(self, grid: Grid | None = None, most: int = 48) -> Image:
        """The mean of the corrected volumes, or of `most` of them; 0 where none saw the head."""
        grid = grid or self.grid
        points, total, seen = grid.points(), np.float32(0), np.float32(0)
        for values in self[spread(len(self), most)]._each_at(points):
            total, seen = total + np.nan_to_num(values), seen + np.isfinite(values)
        return Image(np.maximum(total / np.maximum(seen, 1), 0).reshape(grid.shape), grid.affine)


def spread(count: int, most: int) -> np.ndarray:
    """At most `most` of `count` positions, evenly spaced."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)
