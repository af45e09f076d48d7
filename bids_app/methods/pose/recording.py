"""A recording as the posture map takes it, its features, and samples of its frames."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bids_app.methods.pose import align
from bids_app.methods.pose.features import body_sizes, describe_frames, find_passing, scale_features
from bids_app.methods.pose.movement import N_SCALED, scale_movement
from bids_app.methods.pose.skeleton import Skeleton

SPACING_S = 0.2  # frames closer than this are near copies, which UMAP strings into threads
SMALL_SAMPLE = 3000  # up to here, more frames matter more than their spacing
AHEAD_S = 0.5
# Of the variance where a continuum is divided, by the number of axes. One view shows less of the angles than three.
SHARES = {
    2: {"angles": 1.0, "bones": 1.5, "size": 1.5, "movement": 3.0},
    3: {"angles": 3.0, "bones": 0.75, "size": 0.75, "movement": 1.5},
}


@dataclass(frozen=True)
class Recording:
    """Normalised poses, frame by frame. A frame that cannot be used is NaN throughout."""

    poses: np.ndarray  # frame, part, axis
    velocities: np.ndarray  # frame, axis; body lengths a second
    upward: np.ndarray  # frame, axis; the arena's up, on the body's axes
    rate: float
    ranges: np.ndarray | None = None  # of the subject's features, if they are scaled by subject
    dynamics: np.ndarray | None = None  # frame; the spine's length, then the scaled movement. For maps that use them

    @property
    def is_usable(self) -> np.ndarray:
        return np.isfinite(self.poses[:, 0, 0])

    @property
    def as_drawn(self) -> np.ndarray:
        """The poses, at their own length where that is part of a posture."""
        return self.poses if self.dynamics is None else self.poses * self.dynamics[:, :1, None]

    def at(self, frames: np.ndarray) -> "Recording":
        arrays = {name: getattr(self, name) for name in ("poses", "velocities", "upward", "dynamics")}
        return replace(self, **{name: values[frames] for name, values in arrays.items() if values is not None})

    def held(self, held_only: bool) -> np.ndarray:
        return self.is_usable & ~find_passing(self.poses, self.rate) if held_only else self.is_usable


@dataclass(frozen=True)
class Sample:
    """What one recording gives to the map."""

    frames: np.ndarray
    recording: Recording  # at those frames
    later: Recording  # half a second after them
    is_held: np.ndarray
    anchors: np.ndarray


def dynamics_of(length: np.ndarray, movement: np.ndarray, rate: float) -> np.ndarray:
    return np.column_stack([length, scale_movement(movement, rate)]).astype(np.float32)


def sampled_share(usable: Sequence[int], rates: Sequence[float], most: int) -> np.ndarray:
    """How many of each recording's usable frames to sample, so that equal times weigh equally."""
    seconds = np.divide(usable, rates)
    wanted = min(most, max(seconds.sum() / SPACING_S, SMALL_SAMPLE))
    return np.maximum(wanted * seconds / seconds.sum(), 1).astype(int)


def draw_sample(recording: Recording, size: int, held_only: bool, rng: np.random.Generator | None) -> Sample:
    """From each of `size` equal stretches, a held frame at random; without `rng`, the first frame, held or not."""
    is_held = recording.held(held_only)
    frames = np.flatnonzero(is_held if rng else recording.is_usable)
    edges = np.linspace(0, len(frames), min(size, len(frames)) + 1).astype(int)
    frames = frames[rng.integers(edges[:-1], edges[1:]) if rng else edges[:-1]]
    ahead = frames + max(1, round(AHEAD_S * recording.rate))
    later = recording.at(np.minimum(ahead, len(is_held) - 1))
    later.poses[ahead >= len(is_held)] = np.nan
    return Sample(frames, recording.at(frames), later, is_held[frames], align.pick_anchors(recording.poses))


def features_of(
    recording: Recording, skeleton: Skeleton, anchors: np.ndarray, reference: np.ndarray, rate: float | None
) -> np.ndarray:
    """Angles and speeds; then, with dynamics, the body's sizes and its movement. `rate` is as in `align`."""
    poses = align.align(recording.poses, anchors, reference, rate) if len(reference) else recording.poses
    plain = scale_features(describe_frames(poses, recording.velocities, skeleton), poses.shape[2], recording.ranges)
    if recording.dynamics is None:
        return plain
    length, movement = recording.dynamics[:, 0], recording.dynamics[:, 1:]
    return np.column_stack([plain, body_sizes(poses, length, skeleton), movement]).astype(np.float32)


def feature_kinds(skeleton: Skeleton, n_axes: int, has_dynamics: bool) -> np.ndarray:
    """For each feature, its kind in SHARES, or "tail"."""
    trunk = set(skeleton.trunk)
    kinds = ["angles" if set(skeleton.index(joint)) <= trunk else "tail" for joint in skeleton.joints]
    kinds += ["movement"] * (1 + n_axes)
    if has_dynamics:
        kinds += ["bones" if set(bone) <= trunk else "tail" for bone in skeleton.bones]
        kinds += ["size"] * 3 + ["movement"] * N_SCALED
    return np.array(kinds)
