"""What stops a scoring, and what flags it. A doubt is a flag that a review settles."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from bids_app.errors import InputError, Skip, warn
from bids_app.inputs.freezing.reviews import AGAIN, Review
from bids_app.inputs.freezing.video import CONVERT, Playback, VideoFile
from bids_app.inputs.tracks.motion import TrackFile, Tracks
from bids_app.methods.freezing.bouts import Motion, Rule, doubt, lengths
from bids_app.methods.freezing.change import restless_spot
from bids_app.methods.freezing.summary import is_any_scored
from bids_app.methods.freezing.video import Measured
from bids_app.outputs.findings import Findings, Flag, Quality

MAX_DOUBT = 20.0  # percentage points
MIN_SCORED = 0.95
LEADING_STILLNESS = 10.0  # s
CHECK = "Check it on its review page."
MAX_UNRECORDED = 0.02  # of the time
MIN_MOVING = 0.01  # of a track's windows


def blank(video: VideoFile) -> InputError:
    cause = "the video is blank, or too short to score."
    return InputError(video.path, cause, "Check that it shows the animal, within the crop and the time range.")


def decoding(playback: Playback, measured: Measured) -> Findings:
    playback.warn_of_false_headers()
    if damage := playback.damage():
        yield Flag(f"{damage} What could be decoded is scored.", CONVERT)
    if (lost := measured.unrecorded) > MAX_UNRECORDED * np.ptp(measured.motion.span):
        yield Flag(f"No frames were recorded for {lost:.1f} s, which are scored from the frames on either side.", CHECK)


def video_doubts(measured: Measured, rule: Rule) -> Iterator[Flag]:
    if measured.changed is None and not measured.has_movement:
        problem = "The mixture's still and moving components are alike, as when an animal never or always freezes."
        yield Flag(problem, "Set the threshold on its review page, or use freezing.method=change.")
    elif not measured.has_movement:
        causes = "the cage is empty, or the animal froze throughout or is too small to see well"
        yield Flag(f"No clear movement was seen: {causes}.", CHECK)
    elif measured.changed is not None and (spot := restless_spot(measured.changed)):
        problem = f"One small spot, at {list(spot)}, keeps changing throughout, which can hide freezing."
        yield Flag(problem, "If it is a clock, a lamp or a cable, cover it and a margin with freezing.masks.")
    if stuck := measured.stuck(rule.min_bout):
        yield Flag(f"The picture sticks for {stuck:.1f} s, which are scored from the frames on either side.", CHECK)


def check_seen(usable: Tracks, duration: float, file: TrackFile) -> None:
    if np.isnan(usable.positions).all():
        cause = f"in its {duration:.1f} s, no point is both confident and within the time range."
        raise InputError(file.source.path, cause, "Check freezing.time_range, or lower freezing.min_confidence.")


def check_measured(motion: Motion) -> None:
    if not len(motion.values):
        raise Skip("The animal is never seen for long enough to measure its speed.")


def track_doubts(motion: Motion, rule: Rule, has_length: bool) -> Iterator[Flag]:
    if not has_length:
        yield Flag("One point gives no body length, so the distance of a second's fast movement stands in.", CHECK)
    if np.mean(motion.values > 2 * rule.threshold) < MIN_MOVING:
        yield Flag("No clear movement was seen: the tracks are stuck, or the animal froze throughout.", CHECK)


def review(saved: Review, motion: Motion, rule: Rule) -> Findings:
    """The reviewer's bouts stand as they are, provided that the reviewer saw all that is now scored."""
    (start, end), seen = motion.span, saved.span
    if start < seen[0] - 0.01 or end > seen[1] + 0.01:
        cause = f"it covers {seen[0]:g} to {seen[1]:g} s, but the recording is now scored from {start:g} to {end:g} s."
        raise InputError(saved.path, cause, "Restore the time range, or take the file out of the folder.")
    if saved.min_bout != rule.min_bout:
        problem = f"The review has bouts of {saved.min_bout:g} s or more, but the setting is {rule.min_bout:g}."
        yield Flag(f"{problem} The review's bouts are used.", AGAIN)


def check_trials(trials: pd.DataFrame, motion: Motion, recording: str) -> None:
    if len(trials) and not is_any_scored(trials, motion):
        warn(recording, "no trial of its events.tsv is within the scored time. Are the onsets in seconds?")


def scoring(
    family: str, motion: Motion, rule: Rule, bouts: np.ndarray, doubts: Sequence[Flag], is_reviewed: bool
) -> Findings:
    (start, end), scored, points = motion.span, lengths(motion.scored).sum(), doubt(motion, rule)
    values = {"scored": scored / (end - start), "threshold": rule.threshold, "doubt": points}
    yield Quality(family, values | {"reviewed": float(is_reviewed)})
    if scored < MIN_SCORED * (end - start):
        problem = f"Only {scored:.1f} of {end - start:.1f} s could be scored: the rest is blank or the animal unseen."
        yield Flag(problem, "Percentages are of the scored time. Set freezing.time_range to leave out the rest.")
    if is_reviewed:
        return
    yield from doubts
    if points > MAX_DOUBT:
        yield Flag(f"The fit is doubtful: a small change of threshold moves freezing by {points:.0f} points.", CHECK)
    elif not doubts and len(bouts) and bouts[0, 0] < start + 0.5 and bouts[0, 1] > start + LEADING_STILLNESS:
        problem = f"Nothing moves for the first {bouts[0, 1] - start:.0f} s, which count as freezing."
        yield Flag(problem, "If the animal is not there yet, set freezing.time_range.")
