"""Boundary-based registration (Greve and Fischl, 2009), and the test of whether it helped."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, optimize

from bids_app.methods.image import Image
from bids_app.methods.resample import sample
from bids_app.methods.spline import Spline
from bids_app.methods.transforms import Affine, is_inside

MAX_POINTS, MIN_POINTS = 20_000, 200
REACH_MM = 1.5  # to either side of the boundary, in a human brain
SLOPE = 0.5  # per percent of contrast
MIN_CONTRAST = 0.5  # percent
MAX_SHIFT_MM = 5.0  # in a human brain
MAX_INFORMATION_LOSS = 0.1
BINS = 32
MARGIN_MM = 5.0


@dataclass(frozen=True)
class Refinement:
    transform: Affine
    cost: float  # 0 for a sharp boundary everywhere, and 1 for none
    shift: float  # mean distance from the start, in mm
    objection: str | None  # why the start is the better fit


def refine(bold: Image, start: Affine, anatomy: Image, white: Image, grey: Image, scale: float) -> Refinement:
    """Move `start` until the contrast of `bold` across the boundary of white and grey matter is strongest.

    Which side is brighter is found from the image, since a contrast agent reverses it.
    """
    inner, outer = _boundary(white, grey, REACH_MM * scale)
    seen = np.all([is_inside(bold.grid.to_voxels(start.pull(side)), bold.grid.shape) for side in (inner, outer)], 0)
    if seen.sum() < MIN_POINTS:
        return Refinement(start, np.nan, 0.0, "too little of the white matter's boundary is in the field of view")
    contrast = _Contrast(bold, inner[seen], outer[seen], start)
    typical = float(np.median(contrast.at(np.zeros(6))))
    best = _minimise(contrast, np.sign(typical), scale)
    transform, cost = contrast.transform(best.x), float(best.fun)
    shift = float(np.linalg.norm(transform.pull(inner) - start.pull(inner), axis=1).mean())
    objection = None
    if abs(typical) < MIN_CONTRAST:
        objection = "the scan has too little contrast between grey and white matter"
    elif shift > MAX_SHIFT_MM * scale:
        objection = f"it moved the scan by {shift:.1f} mm"
    elif (
        loss := _information_loss(bold, anatomy, white.data + grey.data > 0, start, transform)
    ) > MAX_INFORMATION_LOSS:
        objection = f"it lowered the mutual information by {loss:.0%}"
    return Refinement(transform, cost, shift, objection)


def refine_within(
    mask: np.ndarray, bold: Image, start: Affine, anatomy: Image, tissues: Mapping[str, Image], scale: float
) -> Refinement:
    """`refine`, on the box around the anatomy's brain."""
    t1w, white, grey = (image.cropped(mask, MARGIN_MM) for image in (anatomy, tissues["WM"], tissues["GM"]))
    return refine(bold, start, t1w, white, grey, scale)


class _Contrast:
    """Percent contrast at each boundary point, as a function of six parameters that are all in mm."""

    def __init__(self, bold: Image, inner: np.ndarray, outer: np.ndarray, start: Affine) -> None:
        self._spline, self._to_voxels = Spline.fit(bold.data, 3), np.linalg.inv(bold.affine)
        self._sides, self._start, self._centre = (inner, outer), start, inner.mean(axis=0)
        self._radius = float(np.linalg.norm(inner - self._centre, axis=1).mean())
        self._floor = 0.1 * float(np.median(np.abs(sample(bold, start.pull(inner))))) or 1.0

    def transform(self, parameters: np.ndarray) -> Affine:
        change = Affine.rigid(parameters[3:] / self._radius, parameters[:3], self._centre)
        return Affine(self._start.matrix @ change.matrix)

    def at(self, parameters: np.ndarray) -> np.ndarray:
        matrix = self._to_voxels @ self.transform(parameters).matrix
        white, grey = (self._spline.at(side, matrix, fill=np.nan) for side in self._sides)
        return np.nan_to_num(200 * (grey - white) / np.maximum(grey + white, self._floor))


def _minimise(contrast: _Contrast, sign: float, scale: float) -> optimize.OptimizeResult:
    def cost(parameters: np.ndarray) -> float:
        return 1 - float(np.tanh(SLOPE * sign * contrast.at(parameters)).mean(dtype=float))

    def gradient(parameters: np.ndarray) -> np.ndarray:
        step = 0.1 * scale
        return np.array([cost(parameters + d) - cost(parameters - d) for d in step * np.eye(6)]) / (2 * step)

    return optimize.minimize(cost, np.zeros(6), jac=gradient, method="L-BFGS-B", options={"ftol": 1e-6, "maxiter": 50})


def _boundary(white: Image, grey: Image, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of points that face each other across the boundary, in white matter and in grey."""
    smooth = white.smoothed(reach)
    inside = smooth.data > 0.5
    edge = np.argwhere(inside & ~ndimage.binary_erosion(inside))
    points = white.grid.to_world(edge[:: len(edge) // MAX_POINTS + 1])
    step = 0.5 * white.grid.spacing.min()
    slopes = np.column_stack([sample(smooth, points + d) - sample(smooth, points - d) for d in step * np.eye(3)])
    steepness = np.maximum(np.linalg.norm(slopes, axis=1, keepdims=True) / (2 * step), 1e-6)
    outwards = -slopes / (2 * step * steepness)
    points = points + outwards * np.minimum((sample(smooth, points)[:, None] - 0.5) / steepness, 2 * step)
    inner, outer = points - reach * outwards, points + reach * outwards
    is_clear = (sample(white, inner) > 0.5) & (sample(grey, outer) > 0.5)
    return inner[is_clear], outer[is_clear]


def _information_loss(bold: Image, anatomy: Image, brain: np.ndarray, start: Affine, refined: Affine) -> float:
    """The share of the mutual information with the anatomy that is lost, over the points that both fits see."""
    voxels = np.argwhere(brain)
    points = anatomy.grid.to_world(voxels[:: len(voxels) // (5 * MAX_POINTS) + 1])
    moved = [sample(bold, fit.pull(points), fill=np.nan) for fit in (start, refined)]
    seen = np.isfinite(moved).all(axis=0)
    before, after = (_mutual_information(sample(anatomy, points[seen]), values[seen]) for values in moved)
    return 1 - after / before if before > 0 else 0.0


def _mutual_information(a: np.ndarray, b: np.ndarray) -> float:
    joint = np.histogram2d(a, b, BINS, [np.percentile(values, (0.5, 99.5)) for values in (a, b)])[0]
    joint /= joint.sum()
    independent = np.outer(joint.sum(axis=1), joint.sum(axis=0))
    return float(np.sum(joint[joint > 0] * np.log(joint[joint > 0] / independent[joint > 0])))
