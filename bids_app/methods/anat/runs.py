"""Several runs of one contrast, as one image."""

from collections.abc import Iterable

import numpy as np

from bids_app.methods import register
from bids_app.methods.anat.quality import Comparison
from bids_app.methods.image import Image
from bids_app.methods.resample import resample
from bids_app.methods.transforms import Affine

MIN_LIKENESS = 0.7


def average(first: Image, others: Iterable[Image], brain: Image, seed: int) -> tuple[Image, list[float]]:
    """The mean on the first run's grid, and each other run's likeness to the first; unlike runs are left out.

    Only `brain`, a rough mask on any grid, steers the alignment, since jaw and neck move by themselves.
    """
    mask = resample(brain, first.grid, order=0).data
    total, counts, likeness = first.data.copy(), np.ones(mask.shape, np.uint8), []
    for run in others:
        motion = register.rigid(run, first, mask, seed=seed)
        likeness.append(Comparison(run, [motion], first, brain).correlation())
        if likeness[-1] >= MIN_LIKENESS:
            moved = resample(run, first.grid, [motion], order=3, fill=np.nan).data
            moved *= np.median(first.data[mask & np.isfinite(moved)]) / np.nanmedian(moved[mask])
            counts += np.isfinite(moved)
            total += np.maximum(np.nan_to_num(moved, copy=False), 0, out=moved)
    total /= counts
    return first.with_data(total), likeness


def way_from(other: Image, brain: Image, head: Image, seed: int) -> tuple[list[Affine], float]:
    """What moves another scan, whose `brain` is known, onto this one; and their likeness. Nothing, if it lies there."""
    motion, points = register.rigid(head, other, brain.data, seed=seed), brain.grid.points(brain.data)[::97]
    is_moved = np.linalg.norm(motion.pull(points) - points, axis=1).max() > head.grid.spacing.min() / 2
    return [motion.inverse()] * bool(is_moved), Comparison(head, [motion], other, brain).correlation()
