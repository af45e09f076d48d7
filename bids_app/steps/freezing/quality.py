"""What stops a scoring, and what flags it. A doubt is a flag that a review settles."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bids_app.errors import InputError, Skip, listed, warn
from bids_app.inputs.freezing.bouts import RatedBouts
from bids_app.inputs.freezing.raters import FOLDER as RATERS
from bids_app.inputs.freezing.reviews import AGAIN, Review
from bids_app.inputs.freezing.video import CONVERT, Playback, VideoFile
from bids_app.inputs.tracks.motion import TrackFile, Tracks
from bids_app.methods.clocks import Clock
from bids_app.methods.freezing.animal.found import MAX_CHAMBERS, Box, Layout
from bids_app.methods.freezing.bouts import Motion, Rule, doubt, lengths
from bids_app.methods.freezing.change import restless_spot
from bids_app.methods.freezing.summary import shares_scored
from bids_app.methods.freezing.video import Measured
from bids_app.outputs.findings import Findings, Flag, Quality, Unused

MAX_DOUBT = 20.0  # percentage points
MIN_SCORED = 0.95
LEADING_STILLNESS = 10.0  # s
CHECK = "Check it on its review page."
MAX_UNRECORDED = 0.02  # of the time
MIN_MOVING = 0.01  # of a track's windows
MIN_TRIAL_SCORED = 0.5
SLIVER = 0.1  # of the time; a percentage of less says nothing of the recording
MIN_FRAMES = 3.5  # in the shortest bout
ENOUGH_RATE = 4.0  # frames a second, whatever that bout
REVIEWED_ACTIVITY = Flag(
    "The mixture failed, so activity is not its posterior but the share of time over the reviewer's threshold.",
    "Leave this recording out of tests of activity, or use freezing.method=animal.",
)


@dataclass(frozen=True, eq=False)
class Trials:
    table: pd.DataFrame  # on the visit's clock
    path: Path


def blank(video: VideoFile) -> InputError:
    cause = "the video is blank, or too short to score."
    return InputError(video.path, cause, "Check that it shows the animal, within the crop and the time range.")


def check_chamber(video: VideoFile, chamber: int | None) -> None:
    """Before any decoding."""
    if chamber and chamber > MAX_CHAMBERS:
        cause = f"freezing.chamber is {chamber}, but at most {MAX_CHAMBERS} are told apart in one picture."
        raise InputError(video.path, cause, "Correct the number, or give this chamber as a freezing.crop.")


def chosen_box(video: VideoFile, layout: Layout, chamber: int | None) -> Box:
    if chamber is None or chamber > len(layout.boxes):
        boxes = listed([str(list(box)) for box in layout.boxes])
        cause = f"freezing.chamber is {chamber}, but only {len(layout.boxes)} can be told apart: {boxes}."
        raise InputError(video.path, cause, "Correct the number, or give this chamber as a freezing.crop.")
    return layout.boxes[chamber - 1]


def method(wanted: str, used: str, saved: Review | None) -> Findings:
    if wanted != used:
        why = "Its review was made" if saved else "freezing.threshold is"
        yield Unused(
            f"freezing.method={wanted}", f"{why} in the units of freezing.method={used}, which is used instead."
        )


def decoding(playback: Playback, measured: Measured) -> Findings:
    playback.warn_of_false_headers()
    if damage := playback.damage():
        yield Flag(f"{damage} What could be decoded is scored.", CONVERT)
    if (lost := measured.unrecorded) > MAX_UNRECORDED * np.ptp(measured.motion.span):
        yield Flag(f"No frames were recorded for {lost:.1f} s, which are scored from the frames on either side.", CHECK)


def video_doubts(measured: Measured, rule: Rule) -> Iterator[Flag]:
    if measured.components and not measured.has_movement:
        problem = "The mixture's still and moving components are alike, as when an animal never or always freezes."
        yield Flag(problem, "Set the threshold on its review page, or use freezing.method=animal.")
    elif not measured.has_movement and len(measured.motion.values):
        causes = "the cage is empty, or the animal froze throughout or is too small to see well"
        yield Flag(f"No clear movement was seen: {causes}.", CHECK)
    elif measured.changed is not None and (spot := restless_spot(measured.changed)):
        problem = f"One small spot, at {list(spot)}, keeps changing throughout, which can hide freezing."
        yield Flag(
            problem, "If it is not the animal grooming, cover it with freezing.masks, or use freezing.method=animal."
        )
    if stuck := measured.stuck(rule.min_bout):
        yield Flag(f"The picture sticks for {stuck:.1f} s, which are scored from the frames on either side.", CHECK)


def check_seen(usable: Tracks, duration: float, file: TrackFile) -> None:
    if np.isnan(usable.positions).all():
        cause = f"in its {duration:.1f} s, no point is both confident and within the time range."
        raise InputError(file.source.path, cause, "Check freezing.time_range, or lower freezing.min_confidence.")


def check_measured(motion: Motion) -> None:
    if not len(motion.values):
        raise Skip("The animal is never seen for long enough to measure its speed.")


def track_doubts(motion: Motion, rule: Rule, has_length: bool, held: float) -> Iterator[Flag]:
    if held >= rule.min_bout:
        yield Flag(f"Every point stays exactly in place for {held:.1f} s, as where a gap was filled.", CHECK)
    if not has_length:
        yield Flag("One point gives no body length, so the distance of a second's fast movement stands in.", CHECK)
    if np.mean(motion.values > 2 * rule.threshold) < MIN_MOVING:
        yield Flag("No clear movement was seen: the tracks are stuck, or the animal froze throughout.", CHECK)


def review(saved: Review, motion: Motion, rule: Rule, view: dict[str, Any]) -> Findings:
    """The reviewer's bouts stand as they are, provided that the reviewer saw all that is now scored."""
    (start, end), seen = motion.span, saved.span
    if start < seen[0] - 0.01 or end > seen[1] + 0.01:
        cause = f"it covers {seen[0]:g} to {seen[1]:g} s, but the recording is now scored from {start:g} to {end:g} s."
        raise InputError(saved.path, cause, "Restore the time range, or take the file out of the folder.")
    if saved.min_bout != rule.min_bout:
        problem = f"The review has bouts of {saved.min_bout:g} s or more, but the setting is {rule.min_bout:g}."
        yield Flag(f"{problem} The review's bouts are used.", AGAIN)
    seen_view = {key: value for key, value in (saved.view or {}).items() if key != "StartTime"}
    if changed := [key.lower() for key, value in seen_view.items() if view.get(key, value) != value]:
        problem = f"The review was saved before the {' and '.join(changed)} changed, and its bouts are still used."
        yield Flag(problem, AGAIN)


def trials(given: Trials, scored: np.ndarray) -> Findings:
    """Each trial counts in full, or is named."""
    table, shares = given.table, shares_scored(given.table, scored)
    is_long = (table["duration"] > 0).to_numpy()
    counted = is_long if is_long.any() else np.ones(len(table), bool)
    span = f"the scored time ({scored[0, 0]:.0f} to {scored[-1, 1]:.0f} s)" if len(scored) else "the scored time"
    if (outside := counted & (shares == 0)).any():
        problem = f"{_named(table[outside])} lie outside {span} of the recording, and are n/a."
        if 2 * outside.sum() > counted.sum():
            yield Flag(f"{given.path}: {problem}", "Check that the onsets are in seconds, and the StartTime.")
        else:
            warn(given.path, problem)
    if (partial := is_long & (shares > 0) & (shares < MIN_TRIAL_SCORED)).any():
        warn(given.path, f"{_named(table[partial])} lie mostly outside {span}, and count by what lies within.")
    if (~is_long).any():
        yield Unused(
            str(given.path), f"{_named(table[~is_long])} have no duration, so no freezing is measured in them."
        )
    if (untyped := is_long & (table["trial_type"].fillna("") == "")).any():
        yield Unused(
            str(given.path), f"{_named(table[untyped])} have no trial_type, so they are in no column of measures."
        )


def _named(trials: pd.DataFrame) -> str:
    return f"trials ({listed([f'{row.trial_type} at {row.onset:g} s'.strip() for row in trials.itertuples()], 6)})"


def check_rated(rated: RatedBouts, bouts: np.ndarray, span: Sequence[float]) -> None:
    if outside := np.sum((bouts[:, 1] > span[1] + 1) | (bouts[:, 0] < span[0] - 1)):
        found = f"{outside} of its bouts reach outside the {span[0]:.0f} to {span[1]:.0f} s that were scored"
        warn(rated.path, f"{found}, and count only within. They run from {bouts.min():g} to {bouts.max():g}; in s?")


def assumed_clock(rated: RatedBouts, player: Clock, is_of_player: bool, is_clear: bool) -> None:
    differ = f"the recording's StartTime is {player.offset:g} s, so a player's times are not those of the events."
    taken = f"Its times are taken to be those of {'a player' if is_of_player else 'the events'}"
    warn(rated.path, f"{differ} {taken}" + (", which fit far better." if is_clear else "; if not, shift them."))


def other_labels(tables: Sequence[RatedBouts]) -> Findings:
    if others := sorted({label for rated in tables for label in rated.others}):
        yield Unused(RATERS, f"rows with these labels do not count as freezing: {listed(list(map(repr, others)))}.")


def missing_runs(visits: Sequence[str]) -> None:
    if visits:
        cause = f"an earlier run is missing before {listed(visits)}, so their minutes and trials cannot be numbered."
        warn("group/freezing_timecourse.tsv", f"{cause} They are left out of it.")


def coverage(family: str, motion: Motion, why: str) -> Findings:
    scored, whole = lengths(motion.scored).sum(), np.ptp(motion.span)
    yield Quality(family, {"scored": scored / whole})
    if scored < MIN_SCORED * whole:
        problem = (
            f"Only {scored:.1f} of {whole:.1f} s could be scored: {why or 'the rest is blank or the animal unseen'}."
        )
        remedy = "Percentages are of the scored time. Set freezing.time_range to leave out the rest."
        remedy = remedy if scored else "If it is there, freezing.method=change scores all that changes in the picture."
        yield Flag(problem, remedy, is_wrong=bool(0 < scored < SLIVER * whole))  # with none, every measure is n/a
    elif why and whole - scored > 1:
        yield Unused("Some time is not scored", f"{why}.")


def frame_rate(motion: Motion, rule: Rule) -> Findings:
    rate = 1 / np.median(np.diff(motion.frames))
    if rate < 0.99 * (needed := min(MIN_FRAMES / max(rule.min_bout, 1e-6), ENOUGH_RATE)):
        problem = f"{rate:.2g} frames a second are too few to time bouts of {rule.min_bout:g} s."
        yield Flag(problem, f"Record at {needed:.2g} or more, or set a longer freezing.min_bout.")


def scoring(
    family: str,
    motion: Motion,
    rule: Rule,
    bouts: np.ndarray,
    doubts: Sequence[Flag],
    is_reviewed: bool,
    is_seen: bool,
) -> Findings:
    """`is_seen`: the animal is known to be there whenever it is scored."""
    start, points = motion.span[0], doubt(motion, rule)
    yield Quality(family, {"threshold": rule.threshold, "doubt": points, "reviewed": float(is_reviewed)})
    if is_reviewed:
        return
    yield from doubts
    starts_still = len(bouts) and bouts[0, 0] < start + 0.5 and bouts[0, 1] > start + LEADING_STILLNESS
    if points > MAX_DOUBT:
        yield Flag(f"The fit is doubtful: a small change of threshold moves freezing by {points:.0f} points.", CHECK)
    elif starts_still and not (doubts or is_seen):
        problem = f"Nothing moves for the first {bouts[0, 1] - start:.0f} s, which count as freezing."
        yield Flag(problem, "If the animal is not there yet, set freezing.time_range.")
