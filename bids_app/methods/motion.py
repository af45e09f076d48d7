"""Rigid realignment of volumes that share a contrast, by robust Gauss–Newton least squares."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from bids_app.methods.image import FWHM_PER_SIGMA, Grid, Image
from bids_app.methods.resample import sample_moving
from bids_app.methods.spline import Spline
from bids_app.methods.transforms import Affine
from bids_app.parallel import in_threads

MOTION = ["trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z"]  # the names of `motion_parameters`
FINE_FWHM = 1.5  # voxels
COARSE_FWHM = 0.08  # of the width of the mask or field of view
COARSE_POINTS, FINE_POINTS = 3_000, 20_000
MAX_STEPS = 40
REFERENCE_VOLUMES = 15
CAUCHY_WIDTH = 5.0  # median absolute residuals


def realign(
    volumes: Iterable[np.ndarray], reference: Image, mask: np.ndarray | None = None, fwhm: float | None = None
) -> list[Affine]:
    """For each volume, on the reference's grid, the transform that moves it onto the reference.

    Volumes may differ in offset, and in a gain that tilts across the head. The fit uses the reference's edges within
    `mask`, which should reach a little past the brain. `fwhm` (mm) smooths the last stage; raise it for noisy volumes.
    """
    grid = reference.grid
    fine = fwhm or FINE_FWHM * grid.voxel_volume ** (1 / 3)
    coarse = max(COARSE_FWHM * _diameter(grid, mask), 1.5 * fine)
    stages = [_Stage(reference, mask, coarse, COARSE_POINTS, 0.02), _Stage(reference, mask, fine, FINE_POINTS, 0.0005)]

    def roughly() -> Iterator[tuple[np.ndarray, list[np.ndarray]]]:
        """Each volume starts where the last one was, so only the fine stage can run side by side."""
        matrix = np.eye(4)
        for volume in volumes:
            finite = volume if np.isfinite(volume).all() else np.nan_to_num(volume, posinf=0, neginf=0)
            matrix = stages[0].fit(finite, [matrix, np.eye(4)])
            yield finite, [matrix]

    return list(in_threads(lambda start: Affine(stages[1].fit(*start)), roughly()))


def build_reference(volumes: np.ndarray, grid: Grid, dropped: int = 0) -> Image:
    """The median of steady volumes from the whole run, after aligning them to the most typical among them."""
    steady = volumes[dropped:]
    spread = steady[np.linspace(0, len(steady) - 1, min(REFERENCE_VOLUMES, len(steady))).astype(int)]
    median = np.median(spread, axis=0)
    typical = Image(spread[np.argmin([np.abs(volume - median).mean() for volume in spread])], grid.affine)
    aligned = np.array(list(sample_moving(spread, grid, realign(spread, typical), grid.points(), 3, fill=np.nan)))
    aligned = np.where(np.isnan(aligned), typical.data.ravel(), aligned)
    return typical.with_data(np.median(aligned, axis=0).reshape(grid.shape))


def motion_parameters(transforms: Sequence[Affine], centre: np.ndarray) -> np.ndarray:
    """How the head had moved in each volume, (n, 6): mm along x, y and z, then radians about them through `centre`."""
    matrices = np.array([transform.matrix for transform in transforms])
    shifts = matrices[:, :3, :3] @ centre + matrices[:, :3, 3] - centre
    return np.hstack([shifts, Rotation.from_matrix(matrices[:, :3, :3]).as_euler("xyz")])


def framewise_displacement(parameters: np.ndarray, radius: float) -> np.ndarray:
    """Power et al. (2012): summed changes in mm, with rotations as arcs at `radius`. NaN for the first volume."""
    return np.abs(np.diff(parameters, axis=0, prepend=np.nan)) @ np.repeat([1.0, radius], 3)


class _Stage:
    """One scale. Updates are composed on the reference's side, so its Jacobian serves every step and volume."""

    def __init__(self, reference: Image, mask: np.ndarray | None, fwhm: float, count: int, tolerance: float) -> None:
        grid = reference.grid
        self.sigma = fwhm / FWHM_PER_SIGMA / grid.spacing
        self.to_voxels, self.shape = np.linalg.inv(grid.affine), np.array(grid.shape)
        self.margin = np.minimum(self.sigma, self.shape / 8)
        self.tolerance = tolerance * grid.spacing.min()
        spline = Spline.fit(np.nan_to_num(reference.data, posinf=0, neginf=0), 3, self.sigma)
        candidates = _scatter(grid, mask, 3 * count)
        slopes = self._slopes(spline, candidates, 0.05 * grid.spacing.min())
        strength = np.linalg.norm(slopes, axis=1) * self._trust(candidates, np.eye(4))
        steepest = np.sort(np.argsort(-strength, kind="stable")[:count])
        self.points, slopes = candidates[steepest], slopes[steepest]
        self.trust = self._trust(self.points, np.eye(4))
        self.centre = self.points.mean(axis=0)
        self.radius = float(np.linalg.norm(self.points - self.centre, axis=1).mean())
        values = spline.at(self.points, self.to_voxels)
        turns = np.cross(self.points - self.centre, slopes) / self.radius
        shading = values[:, None] * (self.points - self.centre) / self.radius  # a tilt of the gain looks like a shift
        levels = [values - values.mean(), np.full(len(values), values.std())]
        self.design = np.column_stack([slopes, turns, *levels, shading])

    def fit(self, volume: np.ndarray, starts: list[np.ndarray]) -> np.ndarray:
        """Refine the best of some matrices. A blank volume keeps its start."""
        spline = Spline.fit(volume, 3, self.sigma)
        matrix = max(starts, key=lambda start: self._likeness(spline, start)) if len(starts) > 1 else starts[0]
        robust = np.ones(len(self.points))
        for _ in range(MAX_STEPS):
            values = spline.at(self.points, self.to_voxels @ matrix)
            trust = self.trust * self._trust(self.points, matrix)
            weighted = self.design.T * (trust * robust)
            solution = np.linalg.lstsq(weighted @ self.design, weighted @ values, rcond=1e-10)[0]
            gain = solution[6]
            if not gain > 1e-9 or np.ptp(values) < 1e-4 * np.abs(values).max():
                break
            step = solution[:6] / gain
            matrix = matrix @ np.linalg.inv(Affine.rigid(step[3:] / self.radius, step[:3], self.centre).matrix)
            if np.linalg.norm(step) < self.tolerance:
                break
            robust = _cauchy_weights(values - self.design @ solution, trust > 0)
        return matrix

    def _likeness(self, spline: Spline, matrix: np.ndarray) -> float:
        values = spline.at(self.points, self.to_voxels @ matrix)
        return float(values @ self.design[:, 6] / (values.std() or np.inf))

    def _slopes(self, spline: Spline, points: np.ndarray, step: float) -> np.ndarray:
        ends = [[spline.at(points + sign * step * axis, self.to_voxels) for sign in (1, -1)] for axis in np.eye(3)]
        return np.column_stack([(ahead - behind) / (2 * step) for ahead, behind in ends]).astype(float)

    def _trust(self, points: np.ndarray, matrix: np.ndarray) -> np.ndarray:
        """Falls smoothly to 0 near the edge of the field of view, which does not move with the head."""
        moved = self.to_voxels @ matrix
        voxels = moved[:3, :3] @ points.T + moved[:3, 3:]
        depth = np.minimum(voxels, self.shape[:, None] - 1 - voxels) - self.margin[:, None]
        return np.clip(depth.min(axis=0), 0, 1)


def _cauchy_weights(residuals: np.ndarray, used: np.ndarray) -> np.ndarray:
    width = CAUCHY_WIDTH * np.median(np.abs(residuals[used][::4]))
    return 1 / (1 + (residuals / width) ** 2) if width > 0 else np.ones(len(residuals))


def _scatter(grid: Grid, mask: np.ndarray | None, count: int) -> np.ndarray:
    """World points off the voxel centres, where interpolation would smooth least and so bias the fit."""
    inside = np.flatnonzero(np.ones(grid.shape, bool) if mask is None else mask)
    chosen = inside[np.linspace(0, len(inside) - 1, min(count, 2 * len(inside))).astype(int)]
    jitter = np.random.default_rng(0).uniform(-0.5, 0.5, (len(chosen), 3))
    return grid.to_world(np.column_stack(np.unravel_index(chosen, grid.shape)) + jitter)


def _diameter(grid: Grid, mask: np.ndarray | None) -> float:
    voxels = np.prod(grid.shape) if mask is None else np.count_nonzero(mask)
    return float(voxels * grid.voxel_volume) ** (1 / 3)
