"""Freezing from 2D or 3D tracks."""

from dataclasses import replace
from typing import Any

import numpy as np

from bids_app.errors import InputError, Skip
from bids_app.inputs.tracks.motion import TrackFile, Tracks, read_tracks
from bids_app.methods.freezing import tracks as speed
from bids_app.methods.freezing.bouts import Rule
from bids_app.outputs.writer import Derivatives
from bids_app.settings.freezing import FreezingSettings
from bids_app.settings.skeletons import BODY_PLANS, canonical_part, match_parts
from bids_app.steps.freezing.outputs import CHECK, Context, Scoring, write_scoring

TAIL = ("tail_mid", "tail_tip")  # tracked worst, and no measure of the body's length
NAMED_PARTS = {part for plan in BODY_PLANS.values() for part in plan.parts}


def score_tracks(file: TrackFile, context: Context, settings: FreezingSettings, out: Derivatives) -> None:
    tracks = _usable(read_tracks(file), file, settings)
    columns = _animal(tracks, file, settings.parts)
    positions = tracks.positions[:, columns]
    motion, jitter = speed.measure_speed(positions, tracks.times, tracks.rate)
    if not len(motion.values):
        raise Skip("The animal is never seen for long enough to measure its speed.")
    doubts = []
    if not (length := speed.body_length(positions)):
        length = float(np.quantile(motion.values, 0.9)) or 1.0
        doubts.append(("One point gives no body length, so the distance of a second's fast movement stands in.", CHECK))
    motion = replace(motion, values=motion.values / length)
    rule = Rule(settings.pose_threshold or max(speed.STILL_SPEED, jitter / length), context.min_bout(settings))
    if np.mean(motion.values > 2 * rule.threshold) < 0.01:
        doubts.append(("No clear movement was seen: the tracks are stuck, or the animal froze throughout.", CHECK))
    parts = [tracks.parts[column] for column in columns]
    metadata: dict[str, Any] = {"Parts": parts, "PartsLeftOut": [part for part in tracks.parts if part not in parts]}
    metadata |= {"BodyLength": length, "BodyLengthUnits": file.units}
    write_scoring(Scoring(motion, rule, "body lengths/s", motion.values, doubts, metadata), context, out)
    out.describe(
        f"""In tracks, points with a confidence under {settings.min_confidence:g} were dropped and the rest
        median-filtered. The animal was still while its faster parts stayed under a speed scaled to its body length and
        to the tracker's jitter, and stillness of {rule.min_bout:g} s or more counted as freezing."""
    )


def _usable(tracks: Tracks, file: TrackFile, settings: FreezingSettings) -> Tracks:
    """The confident points within the time range."""
    start, end = settings.time_range or (-np.inf, np.inf)
    within = (tracks.times >= start - 1e-6) & (tracks.times < end - 1e-6)
    positions = tracks.positions[within]
    if tracks.confidence is not None:
        positions[tracks.confidence[within] < settings.min_confidence] = np.nan
    if np.isnan(positions).all():
        cause = f"in its {tracks.times[-1]:.1f} s, no point is both confident and within the time range."
        raise InputError(file.source.path, cause, "Check freezing.time_range, or lower freezing.min_confidence.")
    return replace(tracks, positions=positions, times=tracks.times[within])


def _animal(tracks: Tracks, file: TrackFile, chosen: list[str] | None) -> list[int]:
    """The chosen parts. Or else those that travel together, among those with the names of body parts if any have."""
    if chosen:
        matched = match_parts(chosen, tracks.parts)
        if missing := [part for part in chosen if part not in matched]:
            cause = f"freezing.parts names {', '.join(missing)}, but the points are {', '.join(tracks.parts)}."
            raise InputError(file.channels, cause, "Correct the setting.")
        return [tracks.parts.index(part) for part in matched.values()]
    seen = {tracks.parts[column]: column for column in np.flatnonzero(np.isfinite(tracks.positions).any(axis=(0, 2)))}
    tail = match_parts(["tail_base", *TAIL], list(seen))
    body = [name for name in seen if name not in map(tail.get, TAIL)] or list(seen)
    named = [name for name in body if canonical_part(name) in NAMED_PARTS]
    columns = np.array([seen[name] for name in (named if len(named) > 1 else body)])
    return columns[speed.find_animal(tracks.positions[:, columns])].tolist()
