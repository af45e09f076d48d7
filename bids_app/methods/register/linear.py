"""Rigid and affine registration by mutual information.

The gradient is analytic and the images are sampled at scattered points, so a fit takes a fraction of a second and
many starts can be tried.
"""

import itertools
from collections.abc import Sequence

import numpy as np
from nibabel import affines
from scipy import optimize
from scipy.spatial.transform import Rotation

from bids_app.methods.image import Image
from bids_app.methods.masks import foreground, grown
from bids_app.methods.register.scales import blurred_to, centroid, diameter, finite, shrunk
from bids_app.methods.transforms import Affine, is_inside

LEVELS = ((0.07, 2_000, 16), (0.035, 10_000, 24), (0.012, 60_000, 32))  # FWHM in brain diameters, points, bins
RIM = 0.05  # brain diameters beyond the mask that count too, so that the brain's outline does
TURNS, SHIFTS = np.radians([0, -25, 25]), (0, -0.2, 0.2)  # tried about each axis; shifts in brain diameters
FINALISTS = 8
UPRIGHT = (np.eye(3),)
ANY_POSTURE = tuple(Rotation.create_group("O").as_matrix())  # the 24 ways in which a scan's axes can be turned
MIN_POINTS = 100
CLIPPED = 0.5  # percent at each end, so that one bright voxel does not change the bins of images that are compared
MAX_STRETCH = 0.4  # in one level
Postures = Sequence[np.ndarray]  # 3×3 turns


def rigid(
    moving: Image,
    fixed: Image,
    mask: np.ndarray | None = None,
    starts: Sequence[Affine] = (),
    seed: int = 0,
    postures: Postures = UPRIGHT,
) -> Affine:
    """Align images of any two contrasts by turning and shifting.

    `mask` is the brain on the fixed image's grid; without it, whatever is bright there. With no `starts`, the headers'
    own alignment competes with a search that reaches about 45° from each of the `postures`, at any distance.
    """
    return _fit(moving, fixed, mask, starts, seed, postures, (6, 6, 6))


def affine(
    moving: Image,
    fixed: Image,
    mask: np.ndarray | None = None,
    starts: Sequence[Affine] = (),
    seed: int = 0,
    postures: Postures = UPRIGHT,
) -> Affine:
    """As `rigid`, with scales and shears."""
    return _fit(moving, fixed, mask, starts, seed, postures, (7, 12, 12))


def information(images: Sequence[Image], fits: Sequence[Affine], fixed: Image, mask: np.ndarray) -> list[float]:
    """The mutual information that each image reaches with its fit, at points around the mask that all of them see."""
    region = fixed.with_data(mask.astype(bool))
    (fwhm, count, bins), size = LEVELS[-1], diameter(region)
    points = _scatter(_around(region, RIM * size), count, np.random.default_rng(0))
    for image, fit in zip(images, fits, strict=True):
        points = points[is_inside(image.grid.to_voxels(fit.pull(points)), image.grid.shape)]
    if len(points) < MIN_POINTS:
        return [np.nan] * len(images)
    fixed = finite(fixed.cropped(mask, 3 * RIM * size))
    levels = (_Level(finite(image), fixed, points, fwhm * size, bins) for image in images)
    return [level.score(fit.matrix, CLIPPED) for level, fit in zip(levels, fits, strict=True)]


def _fit(
    moving: Image,
    fixed: Image,
    mask: np.ndarray | None,
    starts: Sequence[Affine],
    seed: int,
    postures: Postures,
    freedom: Sequence[int],
) -> Affine:
    region = foreground(finite(fixed)) if mask is None else fixed.with_data(mask.astype(bool))
    if not region.data.any():
        raise ValueError("the fixed image or its mask is empty")
    size, rng = diameter(region), np.random.default_rng(seed)
    fixed = finite(fixed.cropped(region.data, 3 * RIM * size)).canonical()  # the order of storage changes nothing
    moving, region = finite(moving).canonical(), region.cropped(region.data, 3 * RIM * size).canonical()
    around = _around(region, RIM * size)
    coarse, *finer = (
        _Level(moving, fixed, _scatter(around, count, rng), fwhm * size, bins) for fwhm, count, bins in LEVELS
    )
    matrices = [start.matrix for start in starts] or _search(coarse, centroid(region), size, postures)
    matrices = sorted((coarse.refine(matrix, freedom[0]) for matrix in matrices), key=coarse.score, reverse=True)
    for level, parameters in zip(finer, freedom[1:], strict=True):
        matrices = [max((level.refine(matrix, parameters) for matrix in matrices[:2]), key=level.score)]
    return Affine(matrices[0])


def _search(level: "_Level", centre: np.ndarray, size: float, postures: Postures) -> list[np.ndarray]:
    """The headers' alignment, and the likeliest poses around the centre of the moving image's bright part."""
    offset = centroid(foreground(level.moving)) - centre if level.moving.data.any() else np.zeros(3)
    turns, shifts = np.array(list(itertools.product(TURNS, repeat=3))), list(itertools.product(SHIFTS, repeat=3))
    found = [np.eye(4)]
    for posture in postures:
        posed = affines.from_matvec(posture, centre - posture @ centre)
        turned = [Affine.rigid(turn, offset, centre).matrix @ posed for turn in turns]
        poses = [affines.from_matvec(np.eye(3), size * np.array(shift)) @ own for own in turned for shift in shifts]
        found += [turned[0], *sorted(poses, key=level.score, reverse=True)[: max(FINALISTS // len(postures), 3)]]
    return found


class _Level:
    """Mutual information at one scale. A moving value spreads over three bins, so that the measure is smooth."""

    def __init__(self, moving: Image, fixed: Image, points: np.ndarray, fwhm: float, bins: int) -> None:
        from bids_app.methods.spline import Spline

        self.moving, fixed = (blurred_to(shrunk(image, fwhm / 1.5), fwhm) for image in (moving, fixed))
        values = Spline.fit(fixed.data, 1).at(points, np.linalg.inv(fixed.affine), np.nan)
        self.points, self.bins, self.fwhm = points[np.isfinite(values)], bins, fwhm
        values = values[np.isfinite(values)]
        self.rows = np.round(_in_bins(values, np.percentile(values, [0.5, 99.5]), bins)).astype(int)
        self.spline, self.to_voxels = Spline.fit(self.moving.data, 1), np.linalg.inv(self.moving.affine)
        self.centre = self.points.mean(axis=0)
        self.radius = float(np.sqrt(self.points.var(axis=0).mean()))

    def score(self, matrix: np.ndarray, clipped: float = 0.0) -> float:
        """Information over the whole region, so that sliding out of the field of view never pays."""
        values = self.spline.at(self.points, self.to_voxels @ matrix, np.nan)
        seen = np.isfinite(values)
        if seen.sum() < MIN_POINTS:
            return -np.inf
        known = values[seen]
        limits = np.percentile(known, [clipped, 100 - clipped]) if clipped else np.array([known.min(), known.max()])
        places = _in_bins(known, limits, self.bins)
        return _information(self.rows[seen], places, self.bins)[0] * float(seen.mean())

    def refine(self, matrix: np.ndarray, freedom: int) -> np.ndarray:
        """Climb from `matrix`, on the points that are in the field of view there."""
        to_voxels = self.to_voxels @ matrix
        seen = is_inside(affines.apply_affine(to_voxels, self.points), self.moving.grid.shape)
        if seen.sum() < MIN_POINTS:
            return matrix
        points, rows = np.column_stack([self.points[seen], np.ones(seen.sum())]), self.rows[seen]
        limits = np.percentile(self.spline.at(points[:, :3], to_voxels), [0.2, 99.8])

        def cost(parameters: np.ndarray) -> tuple[float, np.ndarray]:
            change = self._change(parameters)
            values, slopes = self._sample(points @ (to_voxels @ change)[:3].T)
            places = _in_bins(values, limits, self.bins)
            information, pulls = _information(rows, places, self.bins)
            pulls *= (places > 0) * (places < self.bins - 1) * (self.bins - 1) / (np.ptp(limits) or 1)
            by_entry = to_voxels[:3, :3].T @ (slopes * pulls) @ points
            nudged = [(self._change(parameters + 1e-5 * step) - change)[:3] / 1e-5 for step in np.eye(freedom)]
            return -information, -np.tensordot(nudged, by_entry)

        reach = MAX_STRETCH * self.radius / self.fwhm
        bounds = [(None, None)] * 6 + [(-reach, reach)] * (freedom - 6)
        options = {"maxfun": 60, "ftol": 1e-6}
        found = optimize.minimize(cost, np.zeros(freedom), jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        return matrix @ self._change(found.x)

    def _change(self, parameters: np.ndarray) -> np.ndarray:
        """Shifts, turns, then one scale or six strains. A unit of each moves points by about this level's FWHM."""
        angles = parameters[3:] * self.fwhm / self.radius
        strain = np.zeros((3, 3))
        if len(parameters) == 12:
            strain[np.triu_indices(3)] = angles[3:]
        elif len(parameters) == 7:
            strain = angles[3] * np.eye(3)
        linear = Rotation.from_rotvec(angles[:3]).as_matrix() @ (np.eye(3) + (strain + strain.T) / 2)
        return affines.from_matvec(linear, self.centre - linear @ self.centre + parameters[:3] * self.fwhm)

    def _sample(self, voxels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Values, and slopes (3, n) along the voxel axes. Past its edge the image goes on unchanged."""
        voxels = np.clip(voxels, -0.25, np.array(self.moving.grid.shape) - 0.75)
        values = self.spline.at(voxels, np.eye(4))
        ahead = [self.spline.at(voxels, affines.from_matvec(np.eye(3), 0.01 * axis)) for axis in np.eye(3)]
        return values, (np.array(ahead) - values) / 0.01


def _information(rows: np.ndarray, places: np.ndarray, bins: int) -> tuple[float, np.ndarray]:
    """Mutual information of bin numbers and continuous places among bins, and its derivative by each place."""
    nearest = np.round(places)
    offset, cells = places - nearest, rows * (bins + 2) + nearest.astype(int)
    weights = (0.5 * (0.5 - offset) ** 2, 0.75 - offset**2, 0.5 * (0.5 + offset) ** 2)  # a quadratic B-spline
    counts = [np.bincount(cells + tap, weight, bins * (bins + 2)) for tap, weight in enumerate(weights)]
    joint = np.sum(counts, axis=0).reshape(bins, -1) / len(rows) + 1e-12
    logs = np.log(joint / joint.sum(axis=0) / joint.sum(axis=1, keepdims=True)).ravel()
    slopes = (offset - 0.5) * logs[cells] - 2 * offset * logs[cells + 1] + (offset + 0.5) * logs[cells + 2]
    return float(joint.ravel() @ logs), slopes / len(rows)


def _in_bins(values: np.ndarray, limits: np.ndarray, bins: int) -> np.ndarray:
    low, high = limits
    return np.clip((values.astype(float) - low) / ((high - low) or 1), 0, 1) * (bins - 1)


def _around(mask: Image, margin: float) -> Image:
    coarse = shrunk(mask, margin / 2)
    return coarse.with_data(grown(coarse.with_data(coarse.data >= 0.5 * coarse.data.max()), margin))


def _scatter(mask: Image, count: int, rng: np.random.Generator) -> np.ndarray:
    """World points spread evenly over the mask, off the voxel centres, where interpolation would bias the fit."""
    voxels = np.argwhere(mask.data)
    chosen = voxels[np.linspace(0, len(voxels) - 1, count).round().astype(int)]
    return mask.grid.to_world(chosen + rng.uniform(-0.5, 0.5, chosen.shape))
