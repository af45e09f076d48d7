"""One recording's tracks, from positions to what the posture map needs."""

from dataclasses import dataclass

import numpy as np

from bids_app.methods.pose import clean
from bids_app.methods.pose.complete import complete
from bids_app.methods.pose.features import velocity
from bids_app.methods.pose.movement import describe_movement
from bids_app.methods.pose.skeleton import Skeleton


@dataclass(frozen=True)
class Cleaning:
    max_gap: float  # s
    max_stretch: float  # body lengths
    min_seen: float  # share of the parts


@dataclass(frozen=True)
class Prepared:
    """Frame by frame. A frame that cannot be used is NaN throughout."""

    poses: np.ndarray  # frame, part, axis
    velocities: dict[str, np.ndarray]  # along the "body" and the "arena" axes, in body lengths a second
    upward: np.ndarray  # the arena's up, on the body's axes; zero in 2D
    length: np.ndarray  # of the spine, in body lengths
    movement: np.ndarray  # frame, MOVEMENTS
    spine: np.ndarray  # frame, its front and rear, axis; in the tracks' units
    is_filled: np.ndarray  # usable, with an interpolated part
    is_estimated: np.ndarray  # usable only because hidden parts were estimated
    is_implausible: np.ndarray
    body_length: float  # in the tracks' units

    @property
    def is_usable(self) -> np.ndarray:
        return np.isfinite(self.poses[:, 0, 0])


def prepare(positions: np.ndarray, skeleton: Skeleton, rate: float, rules: Cleaning) -> Prepared:
    """`positions` are those of the skeleton's parts, NaN where unseen. The spine must be seen in some frame."""
    body_length = float(np.nanmedian(clean.spine_lengths(positions, skeleton)))

    def implausible(frames: np.ndarray) -> np.ndarray:
        return clean.implausible(frames, skeleton, body_length, rules.max_stretch)

    is_implausible = implausible(positions)
    trusted = np.where(is_implausible[:, None, None], np.nan, positions)
    filled = clean.fill_gaps(trusted, int(rules.max_gap * rate))
    filled[implausible(filled)] = np.nan
    poses = clean.normalise(filled, skeleton)
    moving = velocity(np.where(np.isnan(poses), np.nan, filled), rate)
    is_whole = np.isfinite(moving[:, 0])
    if rules.min_seen < 1:  # whole frames keep their velocities, since some maps use no others
        if rules.max_stretch:
            broken = ~is_whole & is_implausible
            filled[broken] = clean.without_strays(positions[broken], filled[is_whole], body_length)
        filled = complete(filled, is_whole, rules.min_seen)
        filled[~is_whole & implausible(filled)] = np.nan
        poses[~is_whole] = clean.normalise(filled[~is_whole], skeleton)
        moving[~is_whole] = velocity(np.where(np.isnan(poses), np.nan, filled), rate)[~is_whole]

    is_usable, moving = np.isfinite(moving[:, 0]), moving / body_length
    poses[~is_usable] = filled[~is_usable] = np.nan
    axes = clean.body_axes(filled, skeleton)
    return Prepared(
        poses,
        velocities={"body": np.einsum("fij,fj->fi", axes, moving), "arena": moving},
        upward=axes @ (clean.upward(filled, skeleton) if positions.shape[2] == 3 else np.zeros(2)),
        length=clean.spine_lengths(filled, skeleton) / body_length,
        movement=describe_movement(filled / body_length, poses, skeleton, rate),
        spine=filled[:, skeleton.index(skeleton.spine)],
        is_filled=is_whole & np.isnan(trusted).any(axis=(1, 2)),
        is_estimated=is_usable & ~is_whole,
        is_implausible=is_implausible,
        body_length=body_length,
    )
