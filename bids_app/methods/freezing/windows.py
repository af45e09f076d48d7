"""Comparing frames a fixed time apart: the time that each pair speaks for, stuck pictures, and the threshold."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from bids_app.methods.freezing.bouts import Motion, Rule, lengths, merge

STEP = 0.079  # s; the least time between the frames that are looked at
LAG = 0.22  # s; the least time between two that are compared
MAX_BLANK = 1.0  # s; a shorter blank is passed over like dropped frames
MIN_MOVEMENT = 0.5  # s
MIN_LIVE = 0.2  # grey levels
MAX_REPEATED = 0.25  # beyond this share, it is an encoder that spends nothing on a still scene


@dataclass(frozen=True)
class Scored:
    motion: Motion
    rule: Rule  # with no shortest bout yet
    active: float | None  # the motion of the animal when it moves freely, however seldom; None if it never does
    repeated: np.ndarray  # the intervals in which the picture stuck


def windows_of(looks: np.ndarray, first: np.ndarray, last: np.ndarray, frames: np.ndarray, gap: float) -> np.ndarray:
    """Two equal frames also vouch for half of the unseen time beside them; `gap` frames stay between two bouts."""
    middles, frame = (looks[1:] + looks[:-1]) / 2, np.median(np.diff(frames))
    starts = np.minimum(middles + frame / 2, looks[1:])
    ends = np.maximum(middles, starts - gap * frame)
    return np.column_stack([np.r_[frames[0], starts][first], np.r_[ends, frames[-1]][last]])


def lasts(windows: np.ndarray) -> bool:
    return lengths(merge(windows)).sum() > MIN_MOVEMENT


def skipping_repeats(
    pairs: Motion, live: np.ndarray, is_clear: np.ndarray, floor: float, slight: float
) -> tuple[Motion, Motion, np.ndarray]:
    """The motion; the same with clear movement made infinite; and the intervals in which the picture stuck.

    A window in which the camera only repeated a frame says nothing. It takes the motion of the next, which compares
    the frames on either side, as if the repeats had been dropped. Motion up to `floor` is none.
    """
    frames, windows, values = pairs.frames, pairs.windows, pairs.values
    repeated = _repeated(values <= floor, live, is_clear)
    fresh = np.flatnonzero(~repeated)
    following = np.searchsorted(fresh, np.arange(len(values)))
    known = following < len(fresh)
    motion = Motion(frames, windows[known], _without_spikes(values, windows, slight)[fresh[following[known]]])
    return motion, Motion(frames, windows[fresh], np.where(is_clear, np.inf, values)[fresh]), merge(windows[repeated])


def quiet_threshold(motion: Motion, lowest: float, highest: float, share: float = 0.25) -> float:
    """Just above what is left of breathing and compression in a `share` of the quiet seconds, or else `lowest`.

    Clear movement is infinite in `motion`, so that slight grooming is not taken for the level of stillness.
    """
    per_second = len(motion.values) / lengths(motion.scored).sum()
    peaks = ndimage.maximum_filter1d(motion.values, max(2, round(per_second)), mode="nearest")
    quiet = peaks[peaks < highest]
    return float(np.clip(3 * np.quantile(quiet, share) if len(quiet) else 0, lowest, highest))


def _without_spikes(values: np.ndarray, windows: np.ndarray, slight: float) -> np.ndarray:
    """A lone window of motion amid stillness is a codec's glitch if those on either side overlap, and saw nothing."""
    beside = ndimage.maximum_filter(values, footprint=[1, 0, 1], mode="nearest")
    is_lone = (beside <= slight) & (ndimage.rank_filter(values, -3, 13, mode="nearest") <= slight)
    is_spanned = np.r_[False, windows[2:, 0] < windows[:-2, 1], False][: len(values)]
    return np.where(is_lone & is_spanned, np.minimum(values, beside), values)


def _repeated(is_unchanged: np.ndarray, live: np.ndarray, is_clear: np.ndarray) -> np.ndarray:
    """Only a video whose background is always noisy shows the difference between a repeat and stillness."""
    usual = np.quantile(live[is_clear], 0.1) if is_clear.sum() >= 10 else 0.0
    repeated = ndimage.binary_opening((usual > MIN_LIVE) & (live < 0.15 * usual), np.ones(2))
    repeated |= ndimage.binary_closing(repeated, np.ones(5))  # a key frame gives even a repeat new noise
    repeated &= is_unchanged
    return repeated & (repeated.mean() <= MAX_REPEATED)
