"""How the body moves in the half second around each frame.

From above, rearing, grooming, freezing and turning differ in which end of the body moves, more than in its angles.
"""

import numpy as np

from bids_app.methods.pose.clean import lengths
from bids_app.methods.pose.features import reach_of, smooth, window
from bids_app.methods.pose.skeleton import Skeleton

MOVEMENTS = ("front", "rear", "parts", "fidget", "turning", "stretching", "forward")
WINDOW_S = 0.5
BRIEF_S = 0.1
CONTEXT_S = 1.0
SLOWEST = 0.02  # a second; below it, a speed is the tracker's jitter
BRISK = 0.25  # body lengths a second; above it, a signed speed counts by its logarithm too
N_SCALED = len(MOVEMENTS) + 3


def describe_movement(positions: np.ndarray, poses: np.ndarray, skeleton: Skeleton, rate: float) -> np.ndarray:
    """Frame by MOVEMENTS, per second. `positions` are in body lengths, and NaN throughout where they are not usable."""
    is_usable = np.isfinite(positions[:, 0, 0])
    positions = smooth(positions.astype(np.float32), is_usable, round(BRIEF_S * rate / 2))
    front, rear = _ends(poses[is_usable], skeleton)
    spine = np.subtract(*positions.swapaxes(0, 1)[skeleton.index(skeleton.spine)])
    length = lengths(spine)
    heading = spine / np.maximum(length, 1e-6)[:, None]

    def pace(values: np.ndarray, seconds: float = WINDOW_S) -> np.ndarray:
        before, after = window(is_usable, reach_of(seconds, rate))
        return ((values[after] - values[before]).T * (rate / np.maximum(after - before, 1)).astype(np.float32)).T

    velocities = pace(positions)
    head = positions[:, front] - positions[:, skeleton.trunk].mean(axis=1, keepdims=True)
    fidget = smooth(lengths(pace(head, BRIEF_S)).mean(axis=1), is_usable, reach_of(WINDOW_S, rate))
    ends = [lengths(velocities[:, parts].mean(axis=1)) for parts in (front, rear)]
    trunk = velocities[:, skeleton.trunk]
    forward = (trunk.mean(axis=1) * heading).sum(axis=1)
    return np.column_stack([*ends, lengths(trunk).mean(axis=1), fidget, lengths(pace(heading)), pace(length), forward])


def scale_movement(movement: np.ndarray, rate: float) -> np.ndarray:
    """On a scale of ratios, where a twitch is as far from stillness as a run from a walk; and the trend around it."""
    speeds, signed = np.log(movement[:, :-2] + SLOWEST), np.arcsinh(movement[:, -2:] / BRISK) / 2
    lasting = speeds[:, [MOVEMENTS.index(name) for name in ("front", "rear", "fidget")]]
    context = smooth(lasting, np.isfinite(speeds[:, 0]), round(CONTEXT_S * rate / 2))
    return np.column_stack([speeds, signed, context]).astype(np.float32)


def _ends(poses: np.ndarray, skeleton: Skeleton) -> tuple[np.ndarray, np.ndarray]:
    """The foremost and the hindmost third of the trunk's parts."""
    trunk = np.array(skeleton.trunk)
    order = trunk[np.argsort(poses[:, trunk, 0].sum(axis=0), kind="stable")]
    third = max(1, round(len(order) / 3))
    return order[-third:], order[:third]
