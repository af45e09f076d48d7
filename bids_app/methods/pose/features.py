"""What describes a frame: its joint angles and how fast the body moves."""

import numpy as np
from scipy import ndimage

from bids_app.methods.pose.clean import lengths
from bids_app.methods.pose.skeleton import Skeleton

SPEED_WINDOW_S = 0.2
HALF_SPEED = 8.0  # body lengths a second that scale to 0.5: a walk then weighs as much as one joint bent by 35°
CHANGE_WINDOW_S = 0.1
CONTEXT_S = 2.0
PASSING = 1.6  # times the lower quartile of the change around a frame


def joint_angles(poses: np.ndarray, skeleton: Skeleton) -> np.ndarray:
    """Frame by joint, in radians from 0 to π. A bone of no length makes a right angle with any other."""
    angles = np.empty((len(poses), len(skeleton.joints)), poses.dtype, order="F")
    for column, joint in enumerate(skeleton.joints):
        a, vertex, b = (poses[:, part] for part in skeleton.index(joint))
        u, v = a - vertex, b - vertex
        u, v = (bone / np.maximum(lengths(bone), 1e-12)[:, None] for bone in (u, v))
        angles[:, column] = 2 * np.arctan2(lengths(u - v), lengths(u + v))  # exact near 0 and π, unlike arccos
    return angles


def velocity(positions: np.ndarray, rate: float) -> np.ndarray:
    """Of the parts' centroid, per second, over a short window that stops at gaps. NaN for a frame on its own."""
    centre = positions.mean(axis=1)
    before, after = window(np.isfinite(centre[:, 0]), reach_of(SPEED_WINDOW_S, rate))
    with np.errstate(invalid="ignore"):
        return (centre[after] - centre[before]) * rate / (after - before)[:, None]


def describe_frames(poses: np.ndarray, velocities: np.ndarray, skeleton: Skeleton) -> np.ndarray:
    """The features: each joint's angle, the overall speed, and the speed along each axis."""
    return np.column_stack([joint_angles(poses, skeleton), lengths(velocities), np.abs(velocities)])


def body_sizes(poses: np.ndarray, length: np.ndarray, skeleton: Skeleton) -> np.ndarray:
    """Each bone; then the spine, and the trunk's spread along and across it. All in body lengths."""
    bones = [lengths(poses[:, a] - poses[:, b]) for a, b in skeleton.bones]
    spread = poses[:, skeleton.trunk].var(axis=1)
    along, across = np.sqrt(spread[:, 0]), np.sqrt(spread[:, 1:].mean(axis=1))
    return np.column_stack([*bones, np.ones_like(length), along, across]) * length[:, None]


def feature_ranges(features: np.ndarray, n_axes: int) -> np.ndarray:
    """The lowest and highest value in each of the three sets of features."""
    return np.array([[np.nanmin(part), np.nanmax(part)] for part in _sets(features, n_axes)])


def scale_features(features: np.ndarray, n_axes: int, ranges: np.ndarray | None) -> np.ndarray:
    """Bring features to [0, 1]: by `ranges`, or else by a fixed rule that no outlier or other recording can change."""
    angles, *speeds = sets = _sets(features, n_axes)
    if ranges is None:
        scaled = [angles / np.pi, *(speed / (speed + HALF_SPEED) for speed in speeds)]
    else:
        scaled = [(part - low) / (high - low or 1) for part, (low, high) in zip(sets, ranges, strict=True)]
    return np.column_stack(scaled).astype(np.float32)


def find_passing(poses: np.ndarray, rate: float) -> np.ndarray:
    """The frames in which the pose changes much faster than in the seconds around: it is on its way to another.

    Sustained movement, such as walking, sets its own level and so is not passing.
    """
    flat, reach = poses.reshape(len(poses), -1), round(CHANGE_WINDOW_S * rate / 2)
    is_seen = np.isfinite(flat[:, 0])
    before, after = (frames[is_seen] for frames in window(is_seen, reach))
    change = lengths(flat[after] - flat[before])
    level = ndimage.percentile_filter(change, 25, size=2 * round(CONTEXT_S * rate / 2) + 1)
    passing = np.zeros(len(poses), bool)
    passing[is_seen] = change > PASSING * level + 0.01
    return passing


def _sets(features: np.ndarray, n_axes: int) -> list[np.ndarray]:
    return np.split(features, [-n_axes - 1, -n_axes], axis=1)


def window(is_seen: np.ndarray, reach: int) -> tuple[np.ndarray, np.ndarray]:
    """For each frame, the first and last frame within `reach` that no gap parts from it."""
    frames = np.arange(len(is_seen))
    start = np.maximum.accumulate(np.where(is_seen, 0, frames + 1))
    end = np.minimum.accumulate(np.where(is_seen, len(frames) - 1, frames - 1)[::-1])[::-1]
    return np.clip(start, frames - reach, frames), np.clip(end, frames, frames + reach)


def reach_of(seconds: float, rate: float) -> int:
    """The frames on each side of the middle of a window, and at least one."""
    return max(1, round(seconds * rate / 2))


def smooth(values: np.ndarray, is_seen: np.ndarray, reach: int) -> np.ndarray:
    """The mean over each frame's `window`, along the first axis."""
    if not reach:
        return values
    before, after = window(is_seen, reach)
    smoothed = np.empty((values[0].size, len(values)), values.dtype)
    for own, column in zip(smoothed, values.reshape(len(values), -1).T, strict=True):
        sums = np.concatenate([[0], np.cumsum(np.where(is_seen, column, 0), dtype=float)])
        own[:] = np.where(is_seen, (sums[after + 1] - sums[before]) / (after + 1 - before), np.nan)
    return np.ascontiguousarray(smoothed.T).reshape(values.shape)
