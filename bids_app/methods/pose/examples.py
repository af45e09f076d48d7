"""Which stretch of a recording shows a posture or a module."""

import numpy as np
import pandas as pd

LONGEST_S = {"posture": 1.5, "module": 3.0}
STEP_S = 0.1
FEWEST_FRAMES = 3


def choose_stays(bouts: pd.DataFrame, kind: str) -> pd.DataFrame:
    """For each posture or module, its first stay that is rather long. `bouts` are in the order of preference.

    They have a `recording` and `has_video`. A video is worth a shorter stay.
    """
    follows = np.isclose(bouts["onset"], (bouts["onset"] + bouts["duration"]).shift(), rtol=0, atol=1e-3)
    is_same = (bouts[["recording", kind]] == bouts[["recording", kind]].shift()).all(axis=1)
    stays = bouts.groupby((~(follows & is_same)).cumsum()).agg(
        dict.fromkeys((kind, "recording", "has_video", "onset"), "first") | {"duration": "sum"}
    )
    durations = stays.groupby([kind, "has_video"])["duration"]
    is_long = stays["duration"] >= durations.transform("quantile", 0.85).clip(upper=LONGEST_S[kind])
    return stays[is_long].drop_duplicates(kind).dropna(subset=kind).sort_values(kind)


def frames_shown(times: np.ndarray, is_usable: np.ndarray, onset: float, duration: float, kind: str) -> np.ndarray:
    """Usable frames about STEP_S apart, from the middle of a stay. A very short one gets its surroundings too."""
    interval, shown = np.median(np.diff(times)), min(duration, LONGEST_S[kind])
    step = max(1, round(STEP_S / interval))
    count = max(FEWEST_FRAMES, int(shown / interval / step))
    middle = np.searchsorted(times, onset + duration / 2 - interval * 0.75)
    frames = middle + step * (np.arange(count) - count // 2)
    frames = frames[(frames >= 0) & (frames < len(times))]
    return frames[is_usable[frames]]


def in_arena(poses: np.ndarray, front: np.ndarray, rear: np.ndarray) -> np.ndarray:
    """2D poses back where they were, given the ends of the spine."""
    forward = front - rear
    return front[:, None] + poses @ np.stack([forward, forward[:, ::-1] * [-1, 1]], axis=1)


def square_around(points: np.ndarray) -> tuple[np.ndarray, float]:
    """The lowest corner and the side of a square that holds the points (..., 2), with a margin."""
    low, high = points.reshape(-1, 2).min(axis=0), points.reshape(-1, 2).max(axis=0)
    side = 1.4 * float((high - low).max())
    return (low + high - side) / 2, side
