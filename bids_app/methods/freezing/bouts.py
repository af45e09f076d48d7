"""From motion to bouts. The review page's script applies the same rule, and a test holds the two together.

A set of intervals is an array of rows (start, end) in seconds, sorted and apart.
"""

from dataclasses import dataclass, replace

import numpy as np

ROUNDING = 1e-6  # s


@dataclass(frozen=True)
class Motion:
    """How much the animal moved in each of many short windows. Time that no window covers is not scored."""

    frames: np.ndarray  # when each frame begins, and then when the last one ends
    windows: np.ndarray  # rows of (start, end); both rise, and neighbours may overlap
    values: np.ndarray

    @property
    def span(self) -> tuple[float, float]:
        return float(self.frames[0]), float(self.frames[-1])

    @property
    def scored(self) -> np.ndarray:
        return merge(self.windows)

    def per_frame(self, values: np.ndarray) -> np.ndarray:
        """For each frame, the value of the window most nearly centred on it; NaN where it is not scored."""
        onsets, centres = self.frames[:-1], self.windows.mean(axis=1)
        if not len(centres):
            return np.full(len(onsets), np.nan)
        nearest = np.searchsorted((centres[1:] + centres[:-1]) / 2, (onsets + self.frames[1:]) / 2)
        return np.where(contains(self.scored, onsets), values[nearest], np.nan)


@dataclass(frozen=True)
class Rule:
    threshold: float  # the most motion that is still
    min_bout: float
    max_gap: float = 0.11  # s; slight motion that lasts no longer is noise, and does not end a bout
    blip: float = 0.0  # motion is slight up to this, or up to twice the threshold


def find_bouts(motion: Motion, rule: Rule) -> np.ndarray:
    """Each run of still windows lasts from the start of its first to the end of its last."""
    still = np.flatnonzero(motion.values <= rule.threshold)
    starts, ends = motion.windows[still].T
    movements = np.cumsum(motion.values > max(rule.blip, 2 * rule.threshold))[still]
    runs = _join(starts, ends, (np.diff(movements) > 0) | (starts[1:] - ends[:-1] > rule.max_gap + ROUNDING))
    return intersect(merge(runs[lengths(runs) >= rule.min_bout - ROUNDING]), motion.scored)


def doubt(motion: Motion, rule: Rule) -> float:
    """The percentage points of freezing between a threshold two thirds as high and one half as high again."""
    low, high = (find_bouts(motion, replace(rule, threshold=rule.threshold * k)) for k in (1 / 1.5, 1.5))
    return 100 * (lengths(high).sum() - lengths(low).sum()) / max(lengths(motion.scored).sum(), ROUNDING)


def lengths(intervals: np.ndarray) -> np.ndarray:
    return intervals[:, 1] - intervals[:, 0]


def merge(intervals: np.ndarray) -> np.ndarray:
    """The union of intervals in any order."""
    starts, ends = intervals[np.argsort(intervals[:, 0], kind="stable")].T
    ends = np.maximum.accumulate(ends)
    return _join(starts, ends, starts[1:] > ends[:-1] + ROUNDING)


def intersect(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    edges = np.union1d(first, second)
    pieces = np.column_stack([edges[:-1], edges[1:]])
    pieces = pieces[lengths(pieces) > 2 * ROUNDING]
    middles = pieces.mean(axis=1)
    return merge(pieces[contains(first, middles) & contains(second, middles)])


def contains(intervals: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Whether each time is within an interval, which holds its start but not its end."""
    return np.searchsorted(intervals.ravel(), times + ROUNDING, side="right") % 2 == 1


def time_within(intervals: np.ndarray, bins: np.ndarray) -> np.ndarray:
    """The seconds of `intervals` in each of `bins`, which may overlap."""
    if not len(intervals):
        return np.zeros(len(bins))
    totals = np.cumsum(lengths(intervals))
    so_far = np.column_stack([totals - lengths(intervals), totals])
    return lengths(np.interp(bins, intervals.ravel(), so_far.ravel()))


def _join(starts: np.ndarray, ends: np.ndarray, breaks: np.ndarray) -> np.ndarray:
    if not len(starts):
        return np.empty((0, 2))
    return np.column_stack([starts[np.r_[True, breaks]], ends[np.r_[breaks, True]]])
