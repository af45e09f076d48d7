"""What lies around a seed, and may leak into it."""

from collections.abc import Iterator, Mapping

import numpy as np

from bids_app.methods.image import Grid, Image
from bids_app.methods.masks import grown

REACH_MM = 8.0  # in a human brain
MIN_VOXELS = 3


def neighbours(
    seed: np.ndarray, spared: np.ndarray, kinds: Mapping[str, np.ndarray], grid: Grid, scale: float
) -> Iterator[np.ndarray]:
    """The voxels of each kind near the seed, in their order of precedence.

    Those that touch a `spared` one share its signal, and are left out.
    """
    voxel = float(grid.spacing.max())
    near = grown(Image(seed, grid.affine), max(REACH_MM * scale, 3.01 * voxel))
    near &= ~grown(Image(spared, grid.affine), 1.01 * voxel)
    for mask in kinds.values():
        if np.count_nonzero(near & mask) >= MIN_VOXELS:
            yield near & mask
        near &= ~mask
