"""How much of the time each posture and module takes, over a study and within trials."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bids_app.methods.freezing.bouts import merge
from bids_app.methods.pose.organisation import MIN_POSTURES, cluster, number_modules, pairs_needed

WHOLE, BETWEEN = "all", "between trials"


def study_modules(transitions: Sequence[pd.DataFrame], n_postures: int, weights: str) -> np.ndarray:
    """Each posture's module in the pooled transitions, from 1; 0 for none. Recordings number their own differently."""
    counts = np.zeros((n_postures, n_postures))
    for table in transitions:
        first, second, count = table[["from", "to", "count"]].to_numpy(int).T
        np.add.at(counts, (first - 1, second - 1), count)
    if n_postures < MIN_POSTURES or counts.sum() < pairs_needed(n_postures):
        return np.zeros(n_postures, int)
    return number_modules(cluster(counts[None], weights).modules[0])


def seconds_by_trial_type(bouts: pd.DataFrame, trials: pd.DataFrame | None, n_postures: int) -> dict[str, np.ndarray]:
    """The seconds in each posture: in the WHOLE recording, in each type of trial, and BETWEEN trials."""
    whole = np.bincount(bouts["posture"] - 1, bouts["duration"], n_postures)
    if trials is None or trials.empty:
        return {WHOLE: whole}
    found = {
        f"{name} (trials)" if name in (WHOLE, BETWEEN) else str(name): _within(bouts, own, n_postures)
        for name, own in trials.groupby("trial_type")
    }
    return {WHOLE: whole} | found | {BETWEEN: np.maximum(whole - _within(bouts, trials, n_postures), 0).round(6)}


def percentages(seconds: np.ndarray, modules: np.ndarray) -> dict[str, float]:
    shares = 100 * seconds / seconds.sum() if seconds.sum() > 0 else np.full(len(seconds), np.nan)
    by_module = {f"module_{module}": shares[modules == module].sum() for module in range(1, modules.max() + 1)}
    return {f"posture_{posture}": share for posture, share in enumerate(shares, 1)} | by_module


def _within(bouts: pd.DataFrame, trials: pd.DataFrame, n_postures: int) -> np.ndarray:
    """Time in which trials overlap counts once."""
    spans = merge(_spans(trials))
    elapsed = np.repeat(np.concatenate([[0], np.cumsum(np.diff(spans))]), 2)[1:-1]
    inside = np.diff(np.interp(_spans(bouts), spans.ravel(), elapsed))[:, 0]
    return np.bincount(bouts["posture"] - 1, inside, n_postures)


def _spans(events: pd.DataFrame) -> np.ndarray:
    return np.column_stack([events["onset"], events["onset"] + events["duration"]])
