"""Measures of freezing, for a whole recording and for parts of it."""

import numpy as np
import pandas as pd

from bids_app.methods.freezing.bouts import ROUNDING, Motion, contains, lengths, merge, time_within


def frame_trace(motion: Motion, bouts: np.ndarray, activity: np.ndarray) -> pd.DataFrame:
    """A row for each frame. `activity` has a value for each window of `motion`."""
    onsets, values = motion.frames[:-1], motion.per_frame(motion.values)
    freezing = np.where(np.isnan(values), np.nan, contains(bouts, onsets))
    columns = {"onset": onsets, "duration": np.diff(motion.frames), "motion": values}
    return pd.DataFrame(columns | {"activity": motion.per_frame(activity), "freezing": freezing})


def summarise(motion: Motion, bouts: np.ndarray, trace: pd.DataFrame) -> dict[str, float]:
    whole = in_bins(np.array([motion.span]), motion, bouts, trace).iloc[0]
    first, second = in_bins(halves(motion), motion, bouts, trace)["percent"]
    return {
        **whole[["percent", "total"]],
        "count": len(bouts),
        "meanbout": lengths(bouts).mean() if len(bouts) else np.nan,
        "latency": bouts[0, 0] - motion.span[0] if len(bouts) else np.nan,
        "activity": whole["activity"],
        "firsthalf": first,
        "secondhalf": second,
        "scored": whole["scored"],
    }


def in_bins(bins: np.ndarray, motion: Motion, bouts: np.ndarray, trace: pd.DataFrame) -> pd.DataFrame:
    """Freezing in each row (start, end). A bout is shared among the bins that it spans, and counts where it starts."""
    scored, total = time_within(motion.scored, bins), time_within(bouts, bins)
    known = np.where(scored > ROUNDING, 1.0, np.nan)
    weights = trace["duration"].to_numpy() * trace["activity"].notna().to_numpy()
    activity = _integral(weights * trace["activity"].fillna(0).to_numpy(), motion.frames, bins)
    return pd.DataFrame(
        {
            "onset": bins[:, 0],
            "duration": lengths(bins),
            "scored": scored,
            "total": total * known,
            "percent": np.minimum(100 * total / (scored * known), 100),
            "count": lengths(np.searchsorted(bouts[:, 0] + ROUNDING, bins)) * known,
            "activity": activity / np.maximum(_integral(weights, motion.frames, bins), ROUNDING) * known,
        }
    )


def by_time_and_trial(
    motion: Motion, bouts: np.ndarray, trace: pd.DataFrame, trials: pd.DataFrame | None
) -> pd.DataFrame:
    """`in_bins` for each half, minute and trial."""
    kinds = {"half": (halves(motion), None), "minute": (minutes(motion), None)}
    if trials is not None and len(trials):
        kinds["trial"] = (as_intervals(trials), trials["trial_type"].to_numpy())
    tables = [
        pd.DataFrame({"bin": kind, "number": np.arange(len(bins)) + 1, "trial_type": types}).join(
            in_bins(bins, motion, bouts, trace)
        )
        for kind, (bins, types) in kinds.items()
    ]
    return pd.concat(tables, ignore_index=True)


def during(trials: pd.DataFrame, motion: Motion, bouts: np.ndarray) -> tuple[float, float]:
    """The percentage of freezing in some trials together, and the seconds of them that were scored."""
    intervals = merge(as_intervals(trials))
    scored = time_within(motion.scored, intervals).sum()
    return 100 * time_within(bouts, intervals).sum() / scored if scored > 0 else np.nan, scored


def shares_scored(trials: pd.DataFrame, scored: np.ndarray) -> np.ndarray:
    """How much of each trial lies in the `scored` intervals. An instant counts too."""
    intervals = as_intervals(trials)
    intervals[:, 1] = np.maximum(intervals[:, 1], intervals[:, 0] + 1e-3)
    return time_within(scored, intervals) / lengths(intervals)


def as_events(bouts: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame({"onset": bouts[:, 0], "duration": lengths(bouts)}).round(6)


def as_intervals(trials: pd.DataFrame) -> np.ndarray:
    return np.column_stack([trials["onset"], trials["onset"] + trials["duration"].fillna(0).clip(lower=0)])


def halves(motion: Motion) -> np.ndarray:
    edges = np.linspace(*motion.span, 3)
    return np.column_stack([edges[:-1], edges[1:]])


def minutes(motion: Motion) -> np.ndarray:
    """From the start of the scored stretch. The last may be shorter, and takes in a remainder of under a second."""
    start, end = motion.span
    edges = np.r_[start, np.arange(start + 60, end - 1, 60), end]
    return np.column_stack([edges[:-1], edges[1:]])


def _integral(amounts: np.ndarray, frames: np.ndarray, bins: np.ndarray) -> np.ndarray:
    return lengths(np.interp(bins, frames, np.r_[0, np.cumsum(amounts)]))
