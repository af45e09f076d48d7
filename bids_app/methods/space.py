"""The voxels of the template at which a run is analysed."""

from dataclasses import dataclass

import numpy as np
from nibabel import affines

from bids_app.methods.image import Grid, Image
from bids_app.methods.resample import resample
from bids_app.parallel import in_threads


@dataclass(frozen=True, eq=False)
class Space:
    """Some voxels of a grid. A series holds one column for each, in the order of `data[mask]`."""

    grid: Grid
    mask: np.ndarray

    @classmethod
    def of_brain(cls, brain: Image, spacing: float) -> "Space":
        """Cubic RAS voxels, one of them centred on the origin: at 2 mm in MNI space, the grid that FSL uses."""
        corners = brain.grid.to_world(np.array(list(np.ndindex(2, 2, 2))) * (np.array(brain.grid.shape) - 1)) / spacing
        first, last = np.ceil(corners.min(axis=0) - 1e-3), np.floor(corners.max(axis=0) + 1e-3)
        shape = tuple((last - first + 1).astype(int).tolist())
        grid = Grid(shape, affines.from_matvec(spacing * np.eye(3), spacing * first))
        return cls(grid, resample(brain, grid).data >= 0.5)

    def points(self) -> np.ndarray:
        return self.grid.points(self.mask)

    def image(self, values: np.ndarray, fill: float = np.nan) -> Image:
        """From one value a voxel, or from a series."""
        data = np.full((*self.grid.shape, *values.shape[:-1]), fill, np.float32, order="F")
        data[self.mask] = values.T
        return Image(data, self.grid.affine)

    def narrowed(self, series: np.ndarray, kept: np.ndarray) -> tuple["Space", np.ndarray]:
        """The space and the series without the other voxels. The series is overwritten, to save a copy."""
        mask, count = self.mask.copy(), np.count_nonzero(kept)
        mask[self.mask] = kept
        for volume in series:
            volume[:count] = volume[kept]
        return Space(self.grid, mask), series[:, :count]

    def smooth(self, series: np.ndarray, fwhm: float) -> None:
        """In place, and within the mask, so that its edge does not darken."""

        def blurred(values: np.ndarray) -> np.ndarray:
            return self.image(values, fill=0).smoothed(fwhm).data[self.mask]

        weights = blurred(np.ones(series.shape[1]))
        for volume, smooth in zip(series, in_threads(blurred, series), strict=True):
            volume[:] = smooth / weights
