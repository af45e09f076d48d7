"""Measures of freezing, for a whole recording and for parts of it."""

import numpy as np
import pandas as pd

from bids_app.methods.freezing.animal.found import Cause, Path
from bids_app.methods.freezing.bouts import ROUNDING, Motion, contains, lengths, merge, time_within

Span = tuple[float, float]


def frame_trace(motion: Motion, bouts: np.ndarray, activity: np.ndarray) -> pd.DataFrame:
    """A row for each frame. `activity` has a value for each window of `motion`."""
    onsets, values = motion.frames[:-1], motion.per_frame(motion.values)
    freezing = np.where(np.isnan(values), np.nan, contains(bouts, onsets))
    columns = {"onset": onsets, "duration": np.diff(motion.frames), "motion": values}
    return pd.DataFrame(columns | {"activity": motion.per_frame(activity), "freezing": freezing})


def moving(motion: Motion, bouts: np.ndarray, threshold: float) -> np.ndarray:
    """1 for each window that is over the threshold and in no bout."""
    return ((motion.values > threshold) & ~contains(bouts, motion.windows.mean(axis=1))).astype(float)


def with_path(trace: pd.DataFrame, path: Path) -> pd.DataFrame:
    """The animal's place and speed at each frame that is scored, and what was discounted there."""
    onsets = trace["onset"].to_numpy()
    rows, known = path.at(onsets), np.where(trace["motion"].notna(), 1, np.nan)
    is_seen = np.isfinite(path.speeds)
    x, y, speed = (
        np.interp(onsets, path.times[is_seen], own[is_seen]) * known if is_seen.any() else np.nan * known
        for own in (*path.centres.T, path.speeds)
    )
    columns = {"x": x / path.length, "y": y / path.length, "speed": speed / path.length}
    columns |= {"x_pixels": x, "y_pixels": y, "speed_pixels": speed}
    names = ["+".join(str(cause.name).lower() for cause in Cause(flags)) for flags in range(2 ** len(Cause))]
    return trace.assign(**columns, discounted=pd.Categorical.from_codes(path.causes[rows], names))


def travel(trace: pd.DataFrame) -> dict[str, float]:
    """In body lengths and in pixels, over the scored time."""
    seconds = trace["duration"][trace["speed"].notna()].sum()
    own, pixels = (float((trace[name] * trace["duration"]).sum()) for name in ("speed", "speed_pixels"))
    speeds = np.divide([own, pixels], seconds or np.nan)
    return {"distance": own, "distancepixels": pixels, "speed": speeds[0], "speedpixels": speeds[1]}


def summarise(motion: Motion, bouts: np.ndarray, trace: pd.DataFrame, stay: Span | None = None) -> dict[str, float]:
    """`stay` is from the animal's coming to its going, where that is known."""
    stay = stay or motion.span
    whole = in_bins(np.array([motion.span]), motion, bouts, trace).iloc[0]
    first, second = in_bins(halves(stay), motion, bouts, trace)["percent"]
    return {
        **whole[["percent", "total"]],
        "count": len(bouts) if len(motion.values) else np.nan,
        "meanbout": lengths(bouts).mean() if len(bouts) else np.nan,
        "latency": bouts[0, 0] - stay[0] if len(bouts) else np.nan,
        "activity": whole["activity"],
        "firsthalf": first,
        "secondhalf": second,
        "scored": whole["scored"],
    } | (travel(trace) if "speed" in trace else {})


def in_bins(bins: np.ndarray, motion: Motion, bouts: np.ndarray, trace: pd.DataFrame) -> pd.DataFrame:
    """Freezing in each row (start, end). A bout is shared among the bins that it spans, and counts where it starts."""
    scored, total = time_within(motion.scored, bins), time_within(bouts, bins)
    known = np.where(scored > ROUNDING, 1.0, np.nan)
    weights = trace["duration"].to_numpy() * trace["activity"].notna().to_numpy()
    activity = _integral(weights * trace["activity"].fillna(0).to_numpy(), motion.frames, bins)
    steps = {"distance": trace["speed"].fillna(0) * trace["duration"]} if "speed" in trace else {}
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
        | {name: _integral(own.to_numpy(), motion.frames, bins) * known for name, own in steps.items()}
    )


def by_time_and_trial(
    motion: Motion, bouts: np.ndarray, trace: pd.DataFrame, trials: pd.DataFrame | None, stay: Span | None = None
) -> pd.DataFrame:
    """`in_bins` for each half, minute and trial."""
    kinds = {"half": (halves(stay or motion.span), None), "minute": (minutes(motion), None)}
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


def halves(span: Span) -> np.ndarray:
    edges = np.linspace(*span, 3)
    return np.column_stack([edges[:-1], edges[1:]])


def minutes(motion: Motion) -> np.ndarray:
    """From the start of the scored stretch. The last may be shorter, and takes in a remainder of under a second."""
    start, end = motion.span
    edges = np.r_[start, np.arange(start + 60, end - 1, 60), end]
    return np.column_stack([edges[:-1], edges[1:]])


def _integral(amounts: np.ndarray, frames: np.ndarray, bins: np.ndarray) -> np.ndarray:
    return lengths(np.interp(bins, frames, np.r_[0, np.cumsum(amounts)]))
