"""A run's first volumes and its brain, and volumes with gaps made fit for splines."""

import numpy as np
from scipy import ndimage

from bids_app.methods.connectivity.temporal import SETTLING_VOLUMES, unsettled_volumes
from bids_app.methods.image import Grid, Image
from bids_app.methods.resample import resample
from bids_app.methods.transforms import Affine

BACKGROUND = 0.25  # of the head's median


def count_unsettled(volumes: np.ndarray) -> int:
    return unsettled_volumes(volumes[:SETTLING_VOLUMES].mean(axis=(1, 2, 3)))


class GapFiller:
    """Replaces what is not finite by the nearest value that is, and remembers where."""

    def __init__(self, grid: Grid) -> None:
        self.gaps = Image(np.zeros(grid.shape, bool), grid.affine)
        self._last, self._nearest = self.gaps.data.copy(), np.empty(0, int)

    def __call__(self, volume: np.ndarray) -> np.ndarray:
        gaps = ~np.isfinite(volume)
        if not gaps.any():
            return volume
        self.gaps.data[gaps] = True
        if gaps.all():
            return np.zeros_like(volume)
        if not np.array_equal(gaps, self._last):
            self._last = gaps
            self._nearest = ndimage.distance_transform_edt(gaps, return_distances=False, return_indices=True)
        return volume[tuple(self._nearest)]


def brain_in(grid: Grid, mask: Image, to_anatomy: Affine) -> np.ndarray:
    """The anatomy's brain on the run's voxels, widened to take in its outline but not the eyes, jaw or neck."""
    return ndimage.binary_dilation(resample(mask, grid, [to_anatomy.inverse()], order=0).data, iterations=2)


def overlap(reference: Image, mask: Image, to_anatomy: Affine) -> float:
    """Of the brain that is in the field of view, the share that is brighter than the background."""
    inside = reference.data[resample(mask, reference.grid, [to_anatomy.inverse()], order=0).data]
    head = reference.data[reference.data > reference.data.mean()]
    return float(np.mean(inside > BACKGROUND * np.median(head))) if inside.size else 0.0
