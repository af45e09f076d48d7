"""What follows once a video or tracks have become motion: bouts, the reviewer's edits, measures and pages."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bids_app.errors import InputError, warn
from bids_app.inputs.freezing.reviews import AGAIN, FOLDER, FORMAT_VERSION, Review, review_name
from bids_app.methods.freezing import summary
from bids_app.methods.freezing.bouts import Motion, Rule, find_bouts, intersect, lengths, merge, time_within
from bids_app.outputs.names import as_label
from bids_app.outputs.writer import Derivatives
from bids_app.settings.freezing import FreezingSettings

MAX_DOUBT = 20.0  # percentage points
MIN_SCORED = 0.95
LEADING_STILLNESS = 10.0  # s
CHECK = "Check it on its review page."


@dataclass(frozen=True)
class Context:
    """What the dataset and the reviewer add to a recording."""

    family: str  # freezing or posefreezing
    recording: str
    species_bout: float | None  # the species' shortest bout, unless the settings give one
    trials: pd.DataFrame | None
    review: Review | None

    def min_bout(self, settings: FreezingSettings) -> float:
        return settings.min_bout or self.species_bout or 0.0


@dataclass(frozen=True)
class Scoring:
    motion: Motion
    rule: Rule
    units: str
    activity: np.ndarray  # for each window of `motion`
    doubts: list[tuple[str, str]]  # problems and remedies that a review settles
    metadata: dict[str, Any]  # for the sidecars
    player: dict[str, Any] = field(default_factory=dict)  # how the review page finds the video and its times


def write_scoring(scoring: Scoring, context: Context, out: Derivatives) -> None:
    motion, family, review = scoring.motion, context.family, context.review
    bouts = _reviewed(review, scoring, out) if review else find_bouts(motion, scoring.rule)
    rule = replace(scoring.rule, threshold=review.threshold) if review else scoring.rule
    trace = summary.frame_trace(motion, bouts, scoring.activity)
    measures = summary.summarise(motion, bouts, trace)
    metadata = scoring.metadata | {"MinimumBout": rule.min_bout, "Threshold": rule.threshold}
    metadata |= {"MotionUnits": scoring.units, "ScoredRange": motion.span, "Review": _credit(review)}
    tables = {
        "freezing_events": pd.DataFrame({"onset": bouts[:, 0], "duration": lengths(bouts)}).round(6),
        "freezing_trace": trace,
        "freezing_summary": pd.DataFrame([measures]),
        "freezing_bins": _bins(motion, bouts, trace, context),
    }
    for kind, table in tables.items():
        out.write(kind, table, metadata=metadata, desc=family)
    out.write("freezing_review", _page(scoring, rule, bouts, context), desc=family)
    _add_measures(measures, motion, bouts, context, out)
    _judge(scoring, rule, bouts, context, out)


def _reviewed(review: Review, scoring: Scoring, out: Derivatives) -> np.ndarray:
    """The reviewer's bouts stand as they are, provided that the reviewer saw all that is now scored."""
    (start, end), seen = scoring.motion.span, review.span
    if start < seen[0] - 0.01 or end > seen[1] + 0.01:
        cause = f"it covers {seen[0]:g} to {seen[1]:g} s, but the recording is now scored from {start:g} to {end:g} s."
        raise InputError(review.path, cause, "Restore the time range, or take the file out of the folder.")
    if review.min_bout != scoring.rule.min_bout:
        problem = (
            f"The review has bouts of {review.min_bout:g} s or more, but the setting is {scoring.rule.min_bout:g}."
        )
        out.flag(f"{problem} The review's bouts are used.", AGAIN)
    out.describe("Bouts were checked against the recording, and corrected where a review file says so.")
    return intersect(merge(review.bouts), scoring.motion.scored)


def _credit(review: Review | None) -> dict[str, str] | None:
    if review is None:
        return None
    return {"File": f"{FOLDER}/{review.path.name}", "Reviewer": review.reviewer, "Time": review.time}


def _bins(motion: Motion, bouts: np.ndarray, trace: pd.DataFrame, context: Context) -> pd.DataFrame:
    kinds = {"half": (summary.halves(motion), None), "minute": (summary.minutes(motion), None)}
    if (trials := context.trials) is not None and len(trials):
        kinds["trial"] = (_as_intervals(trials), trials["trial_type"].to_numpy())
    tables = [
        pd.DataFrame({"bin": kind, "number": np.arange(len(bins)) + 1, "trial_type": types}).join(
            summary.in_bins(bins, motion, bouts, trace)
        )
        for kind, (bins, types) in kinds.items()
    ]
    return pd.concat(tables, ignore_index=True)


def _as_intervals(trials: pd.DataFrame) -> np.ndarray:
    return np.column_stack([trials["onset"], trials["onset"] + trials["duration"].fillna(0).clip(lower=0)])


def _add_measures(
    measures: dict[str, float], motion: Motion, bouts: np.ndarray, context: Context, out: Derivatives
) -> None:
    """Each is weighted by what it is a mean of, so that runs combine to the value of their sum."""
    by_time = {name: value for name, value in measures.items() if name not in ("scored", "meanbout", "latency")}
    out.measure(context.family, by_time, weight=measures["scored"])
    out.measure(context.family, {"meanbout": measures["meanbout"]}, weight=measures["count"])
    out.measure(context.family, {"latency": measures["latency"]})
    if context.trials is None:
        return
    trials = context.trials.dropna(subset=["onset", "trial_type"])
    for label, own in trials.groupby(trials["trial_type"].map(as_label)):
        during = merge(_as_intervals(own))
        if label and (scored := time_within(motion.scored, during).sum()) > 0:
            percent = 100 * time_within(bouts, during).sum() / scored
            out.measure(context.family, {f"during{label}": percent}, weight=scored)
    if len(trials) and not time_within(motion.scored, _as_intervals(trials) + np.array([0, 1e-3])).any():
        warn(context.recording, "no trial of its events.tsv is within the scored time. Are the onsets in seconds?")


def _judge(scoring: Scoring, rule: Rule, bouts: np.ndarray, context: Context, out: Derivatives) -> None:
    motion, (start, end) = scoring.motion, scoring.motion.span
    scored = lengths(motion.scored).sum()
    low, high = (find_bouts(motion, replace(rule, threshold=rule.threshold * k)) for k in (1 / 1.5, 1.5))
    doubt = 100 * (lengths(high).sum() - lengths(low).sum()) / scored
    quality = {"scored": scored / (end - start), "threshold": rule.threshold, "doubt": doubt}
    out.quality(context.family, quality | {"reviewed": float(context.review is not None)})
    if scored < MIN_SCORED * (end - start):
        problem = f"Only {scored:.1f} of {end - start:.1f} s could be scored: the rest is blank or the animal unseen."
        out.flag(problem, "Percentages are of the scored time. Set freezing.time_range to leave out the rest.")
    if context.review:
        return
    doubts = list(scoring.doubts)
    if doubt > MAX_DOUBT:
        doubts.append(
            (f"The fit is doubtful: a small change of threshold moves freezing by {doubt:.0f} points.", CHECK)
        )
    if not doubts and len(bouts) and bouts[0, 0] < start + 0.5 and bouts[0, 1] > start + LEADING_STILLNESS:
        problem = f"Nothing moves for the first {bouts[0, 1] - start:.0f} s, which count as freezing."
        doubts.append((problem, "If the animal is not there yet, set freezing.time_range."))
    for problem, remedy in doubts:
        out.flag(problem, remedy)


def _page(scoring: Scoring, rule: Rule, bouts: np.ndarray, context: Context) -> str:
    from bids_app.report.freezing.review import review_page

    saving = {"file": review_name(context.recording), "format_version": FORMAT_VERSION}
    details = {"recording": context.recording, "units": scoring.units, "automatic": scoring.rule.threshold}
    details |= {"saving": saving, "player": scoring.player, "review": _credit(context.review)}
    return review_page(scoring.motion, rule, bouts, details)
