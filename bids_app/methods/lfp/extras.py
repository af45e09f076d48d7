"""The paper's further questions: how far back the signal predicts, and what is lost without each marker or band."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bids_app.methods.lfp.boosting import Learner, Trees
from bids_app.methods.lfp.catalogue import MEASURES
from bids_app.methods.lfp.context import Input
from bids_app.methods.lfp.splits import MIN_TEST, MIN_TRAINING, Stretch, r_squared

LAGS = range(21)  # s
DISSECTED = ("power", "channelratio", "bandcorr")  # band by band, as in the paper


def leave_out(training: Stretch, test: Stretch, inputs: Sequence[Input], learner: Learner, rounds: int) -> pd.DataFrame:
    """Held-out R² without each marker, without every input that uses each band, and without a band of one marker."""
    full = r_squared(test.y, learner.fit(training, rounds).predict(test.x))
    rows = []
    for by, name, kept in _omissions(inputs):
        score = r_squared(test.y, learner.fit(training.columns(kept), rounds).predict(test.columns(kept).x))
        rows.append({"by": by, "name": name, "r2": score, "r2_loss": full - score})
    return pd.DataFrame(rows)


def lag_analysis(training: Stretch, test: Stretch, step: float, learner: Learner) -> pd.DataFrame:
    """For each lag: held-out R² from that lag alone and from all up to it, and its share of SHAP among all lags.

    Every lag is scored on the same windows. With too few that have so long a past, the table has no rows.
    """
    width, (past, future) = training.x.shape[1], (_with_lags(part, step) for part in (training, test))
    if len(past.y) < MIN_TRAINING or len(future.y) < MIN_TEST or len(past.folds) < 2:
        return pd.DataFrame(columns=["lag", "r2", "r2_cumulative", "share"])

    def fit(columns: np.ndarray) -> tuple[float, Trees]:
        chosen = past.columns(columns)
        rounds = learner.fit(chosen.folds[-1][0], validation=chosen.folds[-1][1]).booster.current_iteration()
        trees = learner.fit(chosen, rounds)
        return r_squared(future.y, trees.predict(future.columns(columns).x)), trees

    alone = [fit(np.arange(index * width, (index + 1) * width))[0] for index in range(len(LAGS))]
    together = [fit(np.arange((index + 1) * width)) for index in range(len(LAGS))]
    importance = together[-1][1].importance(past.x).reshape(len(LAGS), width).sum(axis=1)
    share = importance / (importance.sum() or 1)
    return pd.DataFrame({"lag": LAGS, "r2": alone, "r2_cumulative": [score for score, _ in together], "share": share})


def _omissions(inputs: Sequence[Input]) -> Iterator[tuple[str, str, list[int]]]:
    markers = [[MEASURES[each.feature.measure].marker] for each in inputs]
    for by, groups in (("marker", markers), ("band", [each.feature.bands for each in inputs])):
        for name in dict.fromkeys(name for group in groups for name in group):
            yield by, name, [column for column, group in enumerate(groups) if name not in group]
    for marker in DISSECTED:
        owners = [each.feature.bands[0] if each.feature.measure == marker else None for each in inputs]
        bands = [band for band in dict.fromkeys(owners) if band]
        for band in bands if len(bands) > 1 else ():
            yield f"band of {marker}", band, [column for column, owner in enumerate(owners) if owner != band]


def _with_lags(stretch: Stretch, step: float) -> Stretch:
    """Each window's inputs at every lag, side by side. Found by time, since rejected windows leave gaps."""
    wanted = stretch.onsets[:, None] - np.rint(np.array(LAGS) / step) * step
    rows = np.searchsorted(stretch.onsets, wanted - step / 2)
    is_whole = (np.abs(stretch.onsets[rows] - wanted) < step / 2).all(axis=1)
    x = stretch.x[rows[is_whole]].reshape(-1, len(LAGS) * stretch.x.shape[1])
    return replace(stretch.rows(is_whole), x=x)
