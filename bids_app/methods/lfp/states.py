"""The states of a recording: in which samples each holds, and when it begins."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bids_app.methods.lfp.artefacts import mark_samples, runs
from bids_app.methods.lfp.targets import Series

ALL, FREEZING, MOVING = "all", "freezing", "moving"
PIP, TRAIN_SPACING = 1.0, 2.0  # s; events this brief and this close are pips or pulses, whose train is one trial
ENDLESS = 0.8  # of the recording; trains that fill more are a camera's or a clock's
MAX_TYPES = 24


@dataclass(frozen=True, eq=False)
class State:
    name: str
    intervals: np.ndarray  # rows of (start, stop) in s
    onsets: np.ndarray  # that were seen

    def within(self, is_clean: np.ndarray, rate: float) -> np.ndarray:
        """True for each clean sample of this state."""
        intervals = self.intervals[self.intervals[:, 1] > self.intervals[:, 0]]
        return is_clean & mark_samples(intervals + np.array([0.5, -0.5]) / rate, len(is_clean), rate)


def whole(duration: float) -> State:
    return State(ALL, np.array([[0, duration]]), np.empty(0))


def of_freezing(freezing: Series) -> list[State]:
    """Time that was not scored is neither, and a bout that follows it has no onset."""
    frozen, moving = (runs(freezing.values == value) for value in (1, 0))
    times = [freezing.start + own / freezing.rate for own in (frozen, moving)]
    onsets = times[0][np.isin(frozen[:, 0], moving[:, 1]), 0]
    return [State(FREEZING, times[0], onsets), State(MOVING, times[1], np.empty(0))]


def of_trials(events: pd.DataFrame, duration: float, taken: list[str]) -> tuple[list[State], dict[str, list[str]]]:
    """A state for each trial type; and by their reason, the types that get none."""
    states, passed_over = [], []
    for name, intervals, is_train in _intervals(events):
        if is_train and np.diff(intervals).sum() > ENDLESS * duration:
            passed_over.append(name)
        else:
            states.append(State(f"{name} trials" if name in taken else name, intervals, np.unique(intervals[:, 0])))
    ranked = sorted(states, key=lambda state: (-np.diff(state.intervals).sum(), -len(state.onsets)))
    reasons = {
        "these pulses run through the recording, so they are no state": passed_over,
        f"only the {MAX_TYPES} longest trial types are states": [state.name for state in ranked[MAX_TYPES:]],
    }
    return [state for state in states if state in ranked[:MAX_TYPES]], {why: own for why, own in reasons.items() if own}


def _intervals(events: pd.DataFrame) -> Iterator[tuple[str, np.ndarray, bool]]:
    for name, rows in events.sort_values("onset").groupby("trial_type"):
        starts = rows["onset"].to_numpy()
        stops = starts + rows["duration"].fillna(0).clip(lower=0).to_numpy()
        spacing = np.median(np.diff(starts)) if len(starts) > 2 else np.inf
        is_brief = np.median(stops - starts) < min(PIP, 0.75 * spacing)
        if is_train := bool(is_brief and spacing <= TRAIN_SPACING):
            breaks = np.flatnonzero(np.diff(starts) > max(3.5 * spacing, 1))  # which two dropped pulses are not
            starts, stops = starts[np.r_[0, breaks + 1]], stops[np.r_[breaks, -1]]
        yield str(name), np.column_stack([starts, stops]), is_train
