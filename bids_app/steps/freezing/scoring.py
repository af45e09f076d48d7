"""What follows once a video or tracks have become motion: bouts, the reviewer's edits, measures and pages."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bids_app.inputs.freezing.reviews import FOLDER, FORMAT_VERSION, VIEW, Review, review_name
from bids_app.methods.freezing import summary
from bids_app.methods.freezing.animal.found import Path
from bids_app.methods.freezing.bouts import Motion, Rule, find_bouts, intersect, merge
from bids_app.outputs.findings import Flag
from bids_app.outputs.formats import plain
from bids_app.outputs.labels import labels_for
from bids_app.outputs.writer import Derivatives
from bids_app.settings.freezing import FreezingSettings
from bids_app.steps.freezing import quality, text


@dataclass(frozen=True)
class Context:
    """What the dataset and the reviewer add to a recording."""

    family: str  # freezing or posefreezing
    recording: str
    species_bout: float | None  # the species' shortest bout, unless the settings give one
    trials: quality.Trials | None
    review: Review | None
    start: float = 0.0  # of the recording, on the visit's clock
    placed_by: str = ""  # how that is known

    def min_bout(self, settings: FreezingSettings) -> float:
        return settings.min_bout or self.species_bout or 0.0


@dataclass(frozen=True)
class Scoring:
    motion: Motion
    rule: Rule
    units: str
    activity: np.ndarray  # for each window of `motion`
    doubts: list[Flag]  # that a review settles
    metadata: dict[str, Any]  # for the sidecars
    player: dict[str, Any] = field(default_factory=dict)  # how the review page finds the video and its times
    path: Path | None = None
    unscored: str = ""  # why some time is
    has_activity: bool = True  # False where that comes from a mixture that failed

    @property
    def stay(self) -> tuple[float, float]:
        """From the animal's coming to its going, if it was sought."""
        scored = self.motion.scored
        return (scored[0, 0], scored[-1, 1]) if self.path else self.motion.span


def write_scoring(scoring: Scoring, context: Context, out: Derivatives) -> None:
    motion, family, review = scoring.motion, context.family, context.review
    metadata = scoring.metadata | {"StartTime": context.start, "Alignment": context.placed_by or "assumed"}
    view = plain({key: metadata[key] for key in VIEW if key in metadata})
    if review:
        review = review.moved_to(context.start)
        out.note(quality.review(review, motion, scoring.rule, view))
        out.describe(text.REVIEW)
        rule, bouts = replace(scoring.rule, threshold=review.threshold), intersect(merge(review.bouts), motion.scored)
    else:
        rule, bouts = scoring.rule, find_bouts(motion, scoring.rule)
    activity = scoring.activity
    if review and not scoring.has_activity:
        activity = summary.moving(motion, bouts, rule.threshold)
        out.note([quality.REVIEWED_ACTIVITY])
    trace = summary.frame_trace(motion, bouts, activity)
    trace = summary.with_path(trace, scoring.path) if scoring.path else trace
    measures = summary.summarise(motion, bouts, trace, scoring.stay)

    metadata |= {"MinimumBout": rule.min_bout, "Threshold": rule.threshold}
    metadata |= {"MotionUnits": scoring.units, "ScoredRange": motion.span, "Review": _credit(review)}
    metadata |= {"SeenRange": scoring.stay} if scoring.path else {}
    tables = {
        "freezing_events": summary.as_events(bouts),
        "freezing_trace": trace,
        "freezing_summary": pd.DataFrame([measures]),
        "freezing_bins": summary.by_time_and_trial(
            motion, bouts, trace, context.trials.table if context.trials else None, scoring.stay
        ),
    }
    for kind, table in tables.items():
        out.write(kind, table, metadata=metadata, desc=family)
    out.write("freezing_review", _page(scoring, rule, bouts, context, view), desc=family)
    for values, weight in _weighted(measures):
        out.measure(family, values, weight=weight)
    if context.trials:
        out.note(quality.trials(context.trials, motion.scored))
        for name, label, percent, scored in _by_trial_type(motion, bouts, context.trials.table):
            out.measure(family, {f"during{label}": percent}, weight=scored, text=name, slot="during")
    out.note(quality.coverage(family, motion, scoring.unscored))
    out.note(quality.frame_rate(motion, rule))
    out.note(quality.scoring(family, motion, rule, bouts, scoring.doubts, review is not None, scoring.path is not None))


def _weighted(measures: dict[str, float]) -> Iterator[tuple[dict[str, float], float]]:
    """Each is weighted by what it is a mean of, so that runs combine to the value of their sum."""
    yield {k: value for k, value in measures.items() if k not in ("scored", "meanbout", "latency")}, measures["scored"]
    yield {"meanbout": measures["meanbout"]}, np.nan_to_num(measures["count"])
    yield {"latency": measures["latency"]}, 1


def _by_trial_type(motion: Motion, bouts: np.ndarray, trials: pd.DataFrame) -> Iterator[tuple[str, str, float, float]]:
    """Its name and label, the percentage of freezing, and the seconds scored."""
    for name, label in labels_for(filter(None, trials["trial_type"].dropna()), in_files=False).items():
        percent, scored = summary.during(trials[trials["trial_type"] == name], motion, bouts)
        if scored > 0:
            yield name, label, percent, scored


def _credit(review: Review | None) -> dict[str, Any] | None:
    if review is None:
        return None
    return {
        "File": f"{FOLDER}/{review.path.name}",
        "Reviewer": review.reviewer,
        "Time": review.time,
        "View": review.view,
    }


def _page(scoring: Scoring, rule: Rule, bouts: np.ndarray, context: Context, view: dict[str, Any]) -> str:
    from bids_app.report.freezing.review import review_page

    saving = {"file": review_name(context.recording), "format_version": FORMAT_VERSION}
    details = {"recording": context.recording, "units": scoring.units, "automatic": scoring.rule.threshold}
    details |= {"saving": saving, "view": view, "player": scoring.player, "review": _credit(context.review)}
    details |= {"box": scoring.metadata.get("ScoredBox")}
    return review_page(scoring.motion, rule, bouts, scoring.path, details)
