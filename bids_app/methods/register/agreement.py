"""Whether a scan of any contrast lies on the brain to which it was fitted, judged apart from the fit's own measure.

The scan's detail is regressed on that of the tissue maps, away from the brain's outline: any two outlines can be made
to fit. Each eighth of that prediction then slides to where it matches the scan best.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from bids_app.methods.image import Image
from bids_app.methods.register.scales import antialiased, diameter, finite
from bids_app.methods.resample import resample
from bids_app.methods.transforms import Transform

VOXELS_ACROSS = 45  # a brain's diameter
FINE, BROAD = 0.025, 0.1  # FWHM in brain diameters, between which detail lies
RIM = 0.06  # brain diameters, left out
REACH = 5  # voxels by which a part may slide along each axis
STEPS = 4  # in a voxel, to which a slide is found
MIN_VOXELS = 1000  # in view


class Agreement(NamedTuple):
    detail: float  # multiple correlation of the scan's detail with the tissues', 0 to 1
    offset: float  # median distance in mm by which the parts would rather lie elsewhere; NaN if too little is seen


class Interior:
    """The detail of a brain's tissue maps, ready to be compared with scans."""

    def __init__(self, tissues: Iterable[Image], mask: Image) -> None:
        self.size = diameter(mask)
        whole, *shares = (image.cropped(mask.data, 0.12 * self.size).canonical() for image in (mask, *tissues))
        self.grid = whole.grid.with_spacing(self.size / VOXELS_ACROSS)
        depth = ndimage.distance_transform_edt(antialiased(whole, self.grid).data > 0.5, self.grid.spacing)
        self.inside = depth > RIM * self.size
        blurred = (self._blurred(antialiased(share, self.grid).data) for share in shares)
        self.details = np.stack([fine - broad for fine, broad in blurred], axis=-1)

    def agreement(self, scan: Image, fit: Transform) -> Agreement:
        seen = resample(scan.with_data(np.isfinite(scan.data)), self.grid, [fit], order=0).data
        region = self.inside & ndimage.binary_erosion(seen)
        if region.sum() < MIN_VOXELS:
            return Agreement(0.0, np.nan)
        totals, weights = self._blurred(seen * antialiased(finite(scan), self.grid, [fit]).data), self._blurred(seen)
        fine, broad = (total / np.maximum(weight, 1e-3) for total, weight in zip(totals, weights, strict=True))
        level = np.abs(broad)
        detail = seen * (fine - broad) / (level + 0.3 * np.median(level[region]) + 1e-12)
        maps = self.details[region] - self.details[region].mean(axis=0)
        sliding = _Sliding(detail, self.details @ np.linalg.lstsq(maps, detail[region], rcond=1e-3)[0])
        slides, matches = np.array([sliding.best(part) for part in _eighths(region)]).T
        # Where signal has dropped out, the best place is one by chance, and matches poorly.
        offset = np.quantile(slides, 0.5, method="inverted_cdf", weights=matches**4 + 1e-12) * self.grid.spacing[0]
        return Agreement(float(sliding.correlations(region)[REACH, REACH, REACH]), float(offset))

    def _blurred(self, values: np.ndarray) -> list[np.ndarray]:
        return [Image(values, self.grid.affine).smoothed(fwhm * self.size).data for fwhm in (FINE, BROAD)]


class _Sliding:
    """The correlation of an image with a pattern, for every shift at once."""

    def __init__(self, image: np.ndarray, pattern: np.ndarray) -> None:
        self._shape, self._pattern = [fft.next_fast_len(size, real=True) for size in image.shape], pattern
        self._values, self._squares = (fft.rfftn(x.astype(np.float32), self._shape) for x in (image, image**2))

    def correlations(self, part: np.ndarray) -> np.ndarray:
        """By shift, from −REACH to REACH along each axis."""
        centred = (self._pattern - self._pattern[part].mean()) * part
        spread = self._sums(self._squares, part) - self._sums(self._values, part) ** 2 / part.sum()
        return self._sums(self._values, centred) / np.sqrt(np.maximum(spread, 1e-6)) / (np.linalg.norm(centred) or 1)

    def best(self, part: np.ndarray) -> tuple[float, float]:
        """How many voxels away the correlation is highest, and how high."""
        finer = ndimage.zoom(self.correlations(part), (2 * REACH * STEPS + 1) / (2 * REACH + 1))
        shift = np.array(np.unravel_index(finer.argmax(), finer.shape)) / STEPS - REACH
        return float(np.linalg.norm(shift)), float(finer.max())

    def _sums(self, spectrum: np.ndarray, weights: np.ndarray) -> np.ndarray:
        shifts = np.arange(-REACH, REACH + 1)
        sums = fft.irfftn(spectrum * fft.rfftn(weights.astype(np.float32), self._shape).conj(), self._shape)
        return sums[np.ix_(shifts, shifts, shifts)]


def _eighths(region: np.ndarray) -> list[np.ndarray]:
    sides = sum(2**axis * (own > np.median(own[region])) for axis, own in enumerate(np.indices(region.shape)))
    parts = (region & (sides == number) for number in range(8))
    return [part for part in parts if part.sum() >= MIN_VOXELS / 16]
