"""Relating two devices' clocks by the events that both recorded."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

TOLERANCE = 0.25  # s; between two records of one event, a few video frames
MAX_DRIFT = 2e-3  # covers 30 frames/s taken for 29.97
MIN_SPAN = 60.0  # s; over less, the events' jitter would pass for drift
ANCHORS = 20  # events from which an offset is tried


class Clock(NamedTuple):
    """Takes one device's times to another's."""

    offset: float = 0.0
    scale: float = 1.0

    def __call__(self, times: np.ndarray) -> np.ndarray:
        return self.offset + self.scale * times


def match_events(other: Mapping[str, np.ndarray], neural: Mapping[str, np.ndarray]) -> Clock | None:
    """The clock under which most events of the same name coincide. Either device may have missed some.

    None if fewer than 80% of them can be paired, or if two different offsets pair as many.
    """
    shared = [(np.sort(other[name]), np.sort(neural[name])) for name in sorted(set(other) & set(neural))]
    theirs, ours = min(shared, key=lambda pair: len(pair[0]) * len(pair[1]))
    anchors = theirs[np.unique(np.linspace(0, len(theirs) - 1, ANCHORS).astype(int))]
    trials = [_pair(shared, a, b) for a in anchors for b in ours]
    best = max(trials, key=len)
    if len(best) < 0.8 * sum(min(len(a), len(b)) for a, b in shared):
        return None
    if any(len(pairs) == len(best) and not np.array_equal(pairs[0], best[0]) for pairs in trials):
        return None
    return _fit(best)


def _pair(shared: list[tuple[np.ndarray, np.ndarray]], anchor: float, partner: float) -> np.ndarray:
    """Rows of (their time, our time), if the event at `anchor` is the one at `partner`."""
    pairs = []
    for theirs, ours in shared:
        expected = theirs + partner - anchor
        nearest = np.searchsorted((ours[1:] + ours[:-1]) / 2, expected)
        is_close = np.abs(ours[nearest] - expected) <= TOLERANCE + MAX_DRIFT * np.abs(theirs - anchor)
        _, once = np.unique(nearest[is_close], return_index=True)
        pairs.append(np.column_stack([theirs, ours[nearest]])[is_close][once])
    return np.concatenate(pairs)


def _fit(pairs: np.ndarray) -> Clock | None:
    """A line that a few wrong pairs cannot pull, provided that most pairs lie on it."""
    from scipy.stats import theilslopes

    theirs, ours = pairs.T
    scale = float(theilslopes(ours, theirs).slope) if len(pairs) > 2 and np.ptp(theirs) >= MIN_SPAN else 1.0
    clock = Clock(float(np.median(ours - scale * theirs)), scale)
    return clock if np.mean(np.abs(clock(theirs) - ours) <= TOLERANCE) >= 0.8 else None
