"""Where a field lies in a scan, and whether undoing it brings the scan nearer to an undistorted image."""

from typing import NamedTuple

import numpy as np

from bids_app.methods import register
from bids_app.methods.fmap.distortion import Distortion, carried
from bids_app.methods.image import Image
from bids_app.methods.masks import foreground
from bids_app.methods.register.scales import centroid, diameter
from bids_app.methods.resample import resample
from bids_app.methods.shading import shading
from bids_app.methods.transforms import Affine

STILL = Affine(np.eye(4))
FAR = 0.1  # of the head's diameter. From further off, a local search may have gone astray


class Comparison(NamedTuple):
    """Mutual information with the undistorted image."""

    before: float
    after: float
    opposite: float  # with the other sign
    fit: Affine  # of the corrected scan


def placed(field: Image, picture: Image | None, scan: Image, per_hertz: np.ndarray) -> Distortion:
    """The field follows the head: it is moved as its `picture` has to be to lie on the corrected scan."""
    distortion, fit, head = Distortion(carried(field, scan.grid), per_hertz), STILL, foreground(scan)
    for _ in range(0 if picture is None else 2):
        assert picture is not None
        moving, fixed = flattened(picture, foreground(picture).data), flattened(distortion.unbent(scan), head.data)
        fit = register.rigid(moving, fixed, head.data, [fit])
        if np.linalg.norm(fit.pull(centre := centroid(head)) - centre) > FAR * diameter(head):
            fit = register.rigid(moving, fixed, head.data)
        distortion = Distortion(carried(field, scan.grid, fit.matrix), per_hertz)
    return distortion


def compared(scan: Image, distortion: Distortion, anatomy: Image, mask: np.ndarray, start: Affine) -> Comparison:
    """Shapes alone are compared: the Jacobian brightens what a gradient echo has lost anyway."""
    brain = resample(anatomy.with_data(mask), scan.grid, [start.inverse()], order=0).data
    flat = flattened(scan, brain) if brain.any() else scan
    images = [flat, distortion.unbent(flat), distortion.reversed().unbent(flat)]
    fits = [register.rigid(image, anatomy, mask, [start]) for image in images]
    before, after, opposite = register.information(images, fits, anatomy, mask)
    return Comparison(before, after, opposite, fits[1])


def flattened(image: Image, mask: np.ndarray) -> Image:
    return image.with_data(image.data / shading(image, mask))
