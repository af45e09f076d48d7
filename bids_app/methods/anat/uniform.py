"""MP2RAGE's uniform image (Marques et al., 2010), made to look like any other T1w.

It is a ratio, so air and bone hold noise as bright as tissue. They are known by that noise, and darkened.
"""

import numpy as np
from scipy import ndimage

from bids_app.methods.image import Image

ROUGHNESS = (0.12, 0.2)  # of the image's range: from what is surely tissue to what is surely noise
WINDOW = 3  # voxels


def without_background(uniform: Image) -> Image:
    """Stored from −0.5 to 0.5 or from 0 to 4095, it comes back from 0 to 1."""
    low, high = np.percentile(uniform.data[::2, ::2, ::2], [0.1, 99.9])
    values = np.clip((uniform.data - low) / (high - low), 0, 1).astype(np.float32)
    # The least over the axes, since a thin sulcus is rough across but smooth along.
    steps = (np.abs(ndimage.correlate1d(values, [-0.5, 1, -0.5], axis)) for axis in range(3))
    roughness = np.min([ndimage.uniform_filter(step, WINDOW) for step in steps], axis=0)
    roughness = ndimage.grey_opening(ndimage.grey_closing(roughness, WINDOW), WINDOW)
    weights = np.interp(roughness, ROUGHNESS, (1, 0.05)).astype(np.float32)
    return uniform.with_data(values * weights)
