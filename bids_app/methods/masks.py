"""Widening and narrowing a mask, by millimetres."""

import numpy as np
from scipy import ndimage

from bids_app.methods.image import Image


def grown(mask: Image, distance: float) -> np.ndarray:
    """The mask and all within `distance` mm of it."""
    if distance <= 0 or not mask.data.any():
        return mask.data > 0
    pads, result = np.ceil(distance / mask.grid.spacing).astype(int), np.zeros(mask.grid.shape, bool)
    (tight,) = ndimage.find_objects((mask.data > 0).astype(np.uint8))
    box = tuple(slice(max(part.start - pad, 0), part.stop + pad) for part, pad in zip(tight, pads, strict=True))
    result[box] = ndimage.distance_transform_edt(mask.data[box] == 0, mask.grid.spacing) <= distance + 1e-6
    return result


def eroded(mask: Image, distance: float) -> np.ndarray:
    """The edge of the field of view does not count as the mask's."""
    return ~grown(mask.with_data(mask.data == 0), distance)
