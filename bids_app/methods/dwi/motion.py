"""Head motion and eddy currents.

Volumes are aligned to the mean of their own shell, whose contrast they share, and each shell to the one below. The
fit trusts most the edges that look alike from every direction, so that anisotropy is not taken for movement.
"""

from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np
from nibabel import affines
from scipy.spatial.transform import Rotation

from bids_app.methods import register
from bids_app.methods.dwi.mask import brain_mask
from bids_app.methods.dwi.series import Series, Volume, spread
from bids_app.methods.image import FWHM_PER_SIGMA, Image
from bids_app.methods.masks import eroded, grown
from bids_app.methods.motion import realign
from bids_app.methods.register.scales import centroid, diameter
from bids_app.methods.resample import resample
from bids_app.methods.shading import shading
from bids_app.methods.spline import Spline
from bids_app.methods.transforms import Affine
from bids_app.parallel import in_threads

Model = Literal["eddy", "affine", "rigid"]
FWHM = 1.5  # voxels
POINTS, ROUNDS, MAX_STEPS = 12_000, 2, 15
TOLERANCE = 0.002  # voxels
CAUCHY_WIDTH = 5.0  # median absolute residuals
MIN_FOR_EDDY = 6  # volumes in a shell
SURFACE = 0.12  # of the brain's diameter. Fluid makes the outline larger in a b0, so shells are matched below it
MIN_INNER = 1000  # voxels
MIN_LIKENESS = 0.7  # of a volume to the rest of its shell; in a noisier shell, a fit is worse than none
SAME_PLACE = 0.9  # correlation of two runs' means


def correct_motion(series: Series, model: Model = "eddy") -> Series:
    """Give each volume its pose, from the head's place in the first b0."""
    series = _runs_placed(series)
    shells = {b: _roughly_aligned(series[members]) for b, members in series.gradients.shells().items()}
    shells = {b: shell for n, (b, shell) in enumerate(shells.items()) if n < 2 or _likeness(shell) >= MIN_LIKENESS}
    lowest = list(shells.values())[1].mean()
    mask = brain_mask(lowest, lowest)
    volumes, below = [replace(volume, is_faint=True) for volume in series], None
    for b in shells:
        members = series.gradients.shells()[b]
        shell = _aligned(shells[b], mask, model if b > 0 and len(members) >= MIN_FOR_EDDY else "rigid")
        shift = np.linalg.inv(shell.volumes[0].pose) if below is None else _between(shell.mean(), below, mask)
        shell = shell.with_volumes([volume.posed(volume.pose @ shift) for volume in shell])
        below = shell.mean()
        for index, volume in zip(members, shell, strict=True):
            volumes[index] = volume
    return _with_borrowed_poses(series.with_volumes(volumes), centroid(mask))


def match_gains(series: Series, mask: Image) -> Series:
    """Bring every run to the level of the others, by the lowest shell that it shares with an earlier one."""
    points = mask.grid.points(mask.data)
    points, runs = points[spread(len(points), POINTS)], series.runs
    gains, levels = np.ones(runs.max() + 1), dict[int, np.ndarray]()
    for run in np.unique(runs) if runs.any() else ():
        shells = {b: members[runs[members] == run] for b, members in series.gradients.shells().items()}
        own = {b: np.median(series[members].at(points), axis=0) for b, members in shells.items() if len(members)}
        if shared := [b for b in own if b in levels]:
            gains[run] = np.nanmedian(levels[shared[0]] / np.maximum(own[shared[0]], 1e-9))
        levels = {b: gains[run] * level for b, level in own.items()} | levels
    return series.with_volumes([replace(volume, gain=float(gains[volume.run])) for volume in series])


def _runs_placed(series: Series) -> Series:
    """A head that was repositioned between runs is further off than a local search reaches."""
    runs = series.runs
    means = [series[runs == run].mean(series[runs == run].volumes[0].image.grid, 8) for run in np.unique(runs)]
    poses = [np.eye(4)]
    for mean in means[1:]:
        likeness = np.corrcoef(resample(mean, series.grid).data.ravel(), means[0].data.ravel())[0, 1]
        poses.append(np.eye(4) if likeness > SAME_PLACE else register.rigid(mean, means[0]).matrix)
    return series.with_volumes([volume.posed(poses[volume.run]) for volume in series])


def _likeness(shell: Series) -> float:
    """The median correlation of a smoothed volume with the mean of others."""
    if len(shell) < 2:
        return 1.0
    fwhm, some = FWHM * shell.grid.voxel_volume ** (1 / 3), spread(len(shell), 10)
    values = np.array([shell[np.array([index])].mean().smoothed(fwhm).data.ravel() for index in some], float)
    with np.errstate(invalid="ignore"):  # a blank volume
        return float(np.median(np.nan_to_num([np.corrcoef(own, values.sum(axis=0) - own)[0, 1] for own in values])))


def _with_borrowed_poses(series: Series, centre: np.ndarray) -> Series:
    """A volume that is too faint to align lies where the head did in the nearest one of its run that is not."""
    volumes, heads = list(series), series.head_motion(centre)
    is_faint = np.array([volume.is_faint for volume in volumes])
    for index in np.flatnonzero(is_faint):
        if len(lenders := np.flatnonzero(~is_faint & (series.runs == volumes[index].run))):
            volumes[index] = volumes[index].posed(heads[lenders[np.abs(lenders - index).argmin()]].matrix)
    return series.with_volumes(volumes)


def _roughly_aligned(shell: Series) -> Series:
    def on_grid(volume: Volume) -> np.ndarray:
        is_there = volume.image.grid.matches(shell.grid) and np.array_equal(volume.pose, np.eye(4))
        return (volume.image if is_there else resample(volume.image, shell.grid, [Affine(volume.pose)])).data

    if len(shell) == 1:
        return shell
    first = np.median([on_grid(volume) for volume in shell.volumes[: 5 if len(shell) > 4 else 1]], axis=0)
    moves = realign(map(on_grid, shell), Image(first, shell.grid.affine))
    return shell.with_volumes(
        [volume.posed(volume.pose @ move.matrix) for volume, move in zip(shell, moves, strict=True)]
    )


def _aligned(shell: Series, mask: Image, model: Model) -> Series:
    if model == "affine":
        shell = shell.with_volumes([replace(volume, phase_axis=None) for volume in shell])
    for _ in range(ROUNDS if len(shell) > 1 else 0):
        target = _Target(shell, mask)
        shell = shell.with_volumes(list(in_threads(partial(target.fit, model=model), shell)))
    return shell if model == "rigid" else _undistorted(shell, centroid(mask))


def _undistorted(shell: Series, centre: np.ndarray) -> Series:
    """A shell's mean is itself distorted. Eddy currents are linear in the gradient, so extrapolate to none."""
    strains = np.array([(volume.rotation.T @ volume.pose[:3, :3] - np.eye(3)).ravel() for volume in shell])
    design = np.column_stack([np.ones(len(shell)), shell.gradients.directions])
    common = np.linalg.solve(design.T @ design + np.diag([0, 0.05, 0.05, 0.05]), design.T @ strains)[0].reshape(3, 3)
    undo = np.linalg.inv(affines.from_matvec(np.eye(3) + common, -common @ centre))
    return shell.with_volumes([volume.posed(volume.pose @ undo) for volume in shell])


def _between(moving: Image, fixed: Image, mask: Image) -> np.ndarray:
    """The rigid pose of one shell in another's frame. The coil's shading, which does not move, is taken out."""
    field = shading(moving, mask.data)
    flat = [image.with_data(image.data / field) for image in (moving, fixed)]
    pose = register.rigid(flat[0], flat[1], mask.data, starts=[Affine(np.eye(4))])
    inner = eroded(mask, SURFACE * diameter(mask))
    return (register.rigid(flat[0], flat[1], inner, starts=[pose]) if inner.sum() > MIN_INNER else pose).matrix


class _Target:
    """A shell's mean at its steepest points. Updates compose on its side, so one Jacobian serves every volume."""

    def __init__(self, shell: Series, mask: Image) -> None:
        self.voxel = shell.grid.voxel_volume ** (1 / 3)
        mean = Volume(shell.mean())
        points = mask.grid.points(grown(mask, 1.5 * self.voxel))
        points = points[spread(len(points), 4 * POINTS)]
        points += np.random.default_rng(0).uniform(-0.5, 0.5, points.shape) * self.voxel  # voxel centres bias the fit
        points = points[_is_well_inside(mean, points)]
        spline, step = self._smoothed(mean), 0.05 * self.voxel
        ends = [[spline.at(points + sign * step * axis, mean.to_voxels) for sign in (1, -1)] for axis in np.eye(3)]
        slopes = np.column_stack([(ahead - behind) / (2 * step) for ahead, behind in ends])
        values, weights = spline.at(points, mean.to_voxels), self._steadiness(shell, points)
        best = np.sort(np.argsort(-weights * np.sum(slopes**2, axis=1), kind="stable")[:POINTS])
        self.points, self.weights, self.centre = points[best], weights[best], centroid(mask)
        self.radius = float(np.linalg.norm(self.points - self.centre, axis=1).mean())
        levers = np.column_stack([(self.points - self.centre) / self.radius, np.ones(len(best))])
        self.jacobian = (slopes[best, :, None] * levers[:, None]).reshape(-1, 12)
        self.levels = np.column_stack([values[best], np.full(len(best), values.std())])

    def fit(self, volume: Volume, model: Model) -> Volume:
        """Robust Gauss–Newton steps, with a free gain and offset. A blank volume keeps its pose."""
        spline, modes = self._smoothed(volume), _modes(volume, model)
        design = np.column_stack([self.jacobian @ modes.reshape(-1, 12).T, self.levels])
        trust = self.weights * _is_well_inside(volume, self.points)
        robust = np.ones(len(trust))
        for count in range(MAX_STEPS):
            values = spline.at(self.points, volume.to_voxels)
            weighted = design.T * (trust * robust)
            solution = np.linalg.lstsq(weighted @ design, weighted @ values, rcond=1e-10)[0]
            residuals = (values - design @ solution) * np.sqrt(self.weights)
            if solution[-2] <= 0 or not trust.any():
                break
            step = solution[:-2] / solution[-2]
            volume = volume.posed(volume.pose @ self._undo(step, modes))
            if count and np.linalg.norm(step) < TOLERANCE * self.voxel:
                break
            robust = 1 / (1 + (residuals / (CAUCHY_WIDTH * np.median(np.abs(residuals[trust > 0])) + 1e-12)) ** 2)
        return volume

    def _undo(self, step: np.ndarray, modes: np.ndarray) -> np.ndarray:
        strain = np.tensordot(step[6:], modes[6:, :, :3], 1) / self.radius
        linear = (np.eye(3) + strain) @ Rotation.from_rotvec(step[3:6] / self.radius).as_matrix()
        return np.linalg.inv(affines.from_matvec(linear, self.centre - linear @ self.centre + step[:3]))

    def _steadiness(self, shell: Series, points: np.ndarray) -> np.ndarray:
        """The inverse of how much each point varies between directions."""
        some = shell[spread(len(shell), 24)]
        values = np.array([self._smoothed(volume).at(points, volume.to_voxels) for volume in some])
        values /= np.maximum(values.mean(axis=1, keepdims=True), 1e-9)
        variance = np.quantile((values - np.median(values, axis=0)) ** 2, 0.75, axis=0)
        return 1 / (variance + np.quantile(variance, 0.25 if len(some) >= MIN_FOR_EDDY else 0.9) + 1e-6)

    def _smoothed(self, volume: Volume) -> Spline:
        return Spline.fit(volume.image.data, 3, FWHM * self.voxel / FWHM_PER_SIGMA / volume.image.grid.spacing)


def _modes(volume: Volume, model: Model) -> np.ndarray:
    """The (n, 3, 4) ways in which a volume may change: shifts, turns, and then strains."""
    axes, phase = np.eye(3), volume.phase_direction
    linear = [np.cross(axis, axes).T for axis in axes]
    if model != "rigid" and phase is not None:
        linear += [np.outer(np.linalg.solve(volume.pose[:3, :3], phase), axis) for axis in axes]
    elif model != "rigid":
        linear += [np.outer(axes[i], axes[j]) + np.outer(axes[j], axes[i]) for i in range(3) for j in range(i + 1)]
    shifts = [np.outer(axis, [0, 0, 0, 1]) for axis in axes]
    return np.array([*shifts, *(np.pad(matrix, ((0, 0), (0, 1))) for matrix in linear)])


def _is_well_inside(volume: Volume, points: np.ndarray) -> np.ndarray:
    """The edge of the field of view does not move with the head."""
    voxels, shape = affines.apply_affine(volume.to_voxels, points), np.array(volume.image.grid.shape)
    margin = np.minimum(1.0, shape / 8)
    return np.all((voxels > margin) & (voxels < shape - 1 - margin), axis=1)
