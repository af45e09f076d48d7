"""The coil's smooth gain across an echo-planar image."""

import numpy as np

from bids_app.methods.image import Image
from bids_app.methods.register.scales import diameter

SHADING = 0.35  # its FWHM, in brain diameters


def shading(image: Image, mask: np.ndarray) -> np.ndarray:
    """The image's smooth level within the mask, carried on beyond it."""
    inside = image.with_data(mask.astype(np.float32))
    fwhm, level = SHADING * diameter(inside), np.median(image.data[mask])
    total, weight = (inside.with_data(data).smoothed(fwhm).data for data in (image.data * mask, inside.data))
    return np.maximum((total + 0.01 * level) / (weight + 0.01), 1e-3 * level)
