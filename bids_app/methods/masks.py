"""Masks: a rough one of a head, their pieces, and widening or narrowing them by millimetres."""

import numpy as np
from scipy import ndimage

from bids_app.methods.image import Image


def grown(mask: Image, distance: float) -> np.ndarray:
    """The mask and all within `distance` mm of it."""
    if distance <= 0 or not mask.data.any():
        return mask.data > 0
    box, result = mask.grid.box(mask.data > 0, distance), np.zeros(mask.grid.shape, bool)
    result[box] = ndimage.distance_transform_edt(mask.data[box] == 0, mask.grid.spacing) <= distance + 1e-6
    return result


def eroded(mask: Image, distance: float) -> np.ndarray:
    """The edge of the field of view does not count as the mask's."""
    return ~grown(mask.with_data(mask.data == 0), distance)


def largest(mask: np.ndarray) -> np.ndarray:
    """The largest connected piece."""
    pieces, count = ndimage.label(mask)
    return pieces == np.bincount(pieces[mask]).argmax() if count else mask


def foreground(image: Image) -> Image:
    """Roughly the head, of any contrast; all of an even image."""
    bright = image.data[image.data > image.data.mean()]
    return image.with_data(image.data > (0.4 * np.median(bright) if bright.size else -np.inf))
