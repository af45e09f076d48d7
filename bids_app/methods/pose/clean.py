"""From tracked positions to poses: errors out, short gaps filled, and place, size and heading removed."""

import warnings
from collections.abc import Mapping

import numpy as np

from bids_app.methods.pose.skeleton import Skeleton

COLLAPSED = 0.4  # of the usual mean bone; the paper's 10 cm, in a macaque
STRAY = 0.75  # body lengths
MIN_SEEN = 0.5  # beside the best-seen part
SHORTEST_SPINE = 0.25  # body lengths; a shorter one gives no direction, and would blow the pose up


def lengths(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("...i,...i->...", vectors, vectors))


def spine_lengths(positions: np.ndarray, skeleton: Skeleton) -> np.ndarray:
    front, rear = skeleton.index(skeleton.spine)
    return lengths(positions[:, front] - positions[:, rear])


def outside(positions: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """For each frame and part, whether it lies beyond `bounds` (axis, low and high)."""
    return np.asarray(((positions < bounds[:, 0]) | (positions > bounds[:, 1])).any(axis=2))


def rarely_seen(positions: np.ndarray, columns: Mapping[str, int]) -> dict[str, float]:
    """The parts that would cost most of the frames, with the share in which each is seen."""
    seen = {part: np.isfinite(positions[:, column, 0]).mean() for part, column in columns.items()}
    return {part: share for part, share in seen.items() if share <= MIN_SEEN * max(seen.values())}


def implausible(positions: np.ndarray, skeleton: Skeleton, body_length: float, max_stretch: float) -> np.ndarray:
    """The frames in which the skeleton has collapsed, or a bone is `max_stretch` body lengths too long."""
    bones = np.column_stack([lengths(positions[:, a] - positions[:, b]) for a, b in skeleton.bones])
    usual = np.array([np.median(bone[np.isfinite(bone)]) if np.isfinite(bone).any() else np.nan for bone in bones.T])
    collapsed = np.nansum(bones - COLLAPSED * usual, axis=1) < 0
    collapsed |= spine_lengths(positions, skeleton) < SHORTEST_SPINE * body_length
    return collapsed | ((bones > usual + max_stretch * body_length).any(axis=1) & (max_stretch > 0))


def without_strays(positions: np.ndarray, whole: np.ndarray, body_length: float) -> np.ndarray:
    """Forget each part that is much further from the middle of the others than it is in the `whole` frames."""

    def reach(frames: np.ndarray) -> np.ndarray:
        return lengths(frames - np.nanmedian(frames, axis=1, keepdims=True))

    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # a frame may show no part
        usual = np.median(reach(whole[:: len(whole) // 2000 + 1]), axis=0)
        return np.where((reach(positions) > usual + STRAY * body_length)[..., None], np.nan, positions)


def fill_gaps(positions: np.ndarray, max_frames: int) -> np.ndarray:
    """Fill each part's gaps of up to `max_frames` with a cubic Hermite spline.

    Its slopes are central differences, so unlike a shape-preserving spline it gives the same path at any heading.
    """
    filled = positions.copy()
    for track in filled.transpose(1, 0, 2):
        is_seen = np.isfinite(track[:, 0])
        seen, missing = np.flatnonzero(is_seen), np.flatnonzero(~is_seen)
        after = np.searchsorted(seen, missing)
        inside = (after > 0) & (after < len(seen))
        missing, after = missing[inside], after[inside]
        short = seen[after] - seen[after - 1] <= max_frames + 1
        knots = seen[np.clip(after[short] + np.arange(-2, 2)[:, None], 0, len(seen) - 1)]
        track[missing[short]] = _hermite(track, knots, missing[short])
    return filled


def body_axes(positions: np.ndarray, skeleton: Skeleton) -> np.ndarray:
    """For each frame, unit vectors in rows: forward along the spine, to the left and, in 3D, their cross product."""
    front, rear, left, right = skeleton.index(skeleton.spine + skeleton.sides)
    forward = _unit(positions[:, front] - positions[:, rear])
    if positions.shape[2] == 2:
        return np.stack([forward, forward[:, ::-1] * [-1, 1]], axis=1)
    third = _unit(np.cross(forward, positions[:, left] - positions[:, right]))
    return np.stack([forward, np.cross(third, forward), third], axis=1)


def normalise(positions: np.ndarray, skeleton: Skeleton) -> np.ndarray:
    """Poses with the front of the spine at the origin and its rear at x = −1. An incomplete frame is all NaN."""
    centred = positions - positions[:, skeleton.index(skeleton.spine[:1])]
    with np.errstate(divide="ignore", invalid="ignore"):
        axes = body_axes(positions, skeleton) / spine_lengths(positions, skeleton)[:, None, None]
        poses = (centred @ axes.transpose(0, 2, 1)).astype(np.float32)
    poses[~np.isfinite(poses).all(axis=(1, 2))] = np.nan
    return poses


def upward(positions: np.ndarray, skeleton: Skeleton) -> np.ndarray:
    """The arena's axis along which the spine lies furthest from the extremities, on average. Only figures use it."""
    ends = np.flatnonzero(np.bincount(skeleton.bones.ravel()) == 1).tolist() or list(range(len(skeleton.parts)))
    offset = np.nansum(positions[:, skeleton.index(skeleton.spine)].mean(1) - positions[:, ends].mean(1), axis=0)
    return np.sign(offset) * (np.arange(len(offset)) == np.abs(offset).argmax())


def _hermite(track: np.ndarray, knots: np.ndarray, frames: np.ndarray) -> np.ndarray:
    (t0, t1, t2, t3), (p0, p1, p2, p3) = knots[..., None], track[knots]
    u = (frames[:, None] - t1) / (t2 - t1)
    leaving, arriving = (p2 - p0) * (t2 - t1) / (t2 - t0), (p3 - p1) * (t2 - t1) / (t3 - t1)
    return p1 + (p2 - p1) * u**2 * (3 - 2 * u) + leaving * u * (1 - u) ** 2 - arriving * u**2 * (1 - u)


def _unit(vectors: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return vectors / lengths(vectors)[:, None]
