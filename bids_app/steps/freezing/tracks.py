"""Freezing from 2D or 3D tracks."""

from typing import Any

import numpy as np

from bids_app.errors import InputError
from bids_app.inputs.tracks.motion import TrackFile, Tracks, read_tracks
from bids_app.methods.freezing import tracks as speed
from bids_app.methods.freezing.bouts import Rule
from bids_app.outputs.writer import Derivatives
from bids_app.settings.freezing import FreezingSettings
from bids_app.settings.skeletons import canonical_part, match_parts
from bids_app.steps.freezing import quality, text
from bids_app.steps.freezing.scoring import Context, Scoring, write_scoring

TAIL = ("tail_mid", "tail_tip")  # tracked worst, and no measure of the body's length
# The main parts of a body. Eyes, ear tips and the joints of a tail would outvote them.
PAIRED = ("ear", "shoulder", "elbow", "wrist", "hand", "side", "hip", "leg", "knee", "ankle", "foot")
NAMED_PARTS = {"nose", "head", "neck", "mid_back", "low_back", "hip", "tail_base", *TAIL}
NAMED_PARTS |= {f"{side}_{part}" for side in ("left", "right") for part in PAIRED}


def score_tracks(file: TrackFile, context: Context, settings: FreezingSettings, out: Derivatives) -> None:
    tracks = read_tracks(file)
    duration, tracks = np.ptp(tracks.times), tracks.within(*settings.time_range or (-np.inf, np.inf))
    tracks.forget_unsure(settings.min_confidence)
    quality.check_seen(tracks, duration, file)
    columns = _animal(tracks, file, settings.parts)
    positions = tracks.positions[:, columns]

    motion, jitter = speed.measure_speed(positions, tracks.times, tracks.rate)
    quality.check_measured(motion)
    body_length = speed.body_length(positions)
    motion, threshold, length = speed.in_body_lengths(motion, jitter, body_length)
    rule = Rule(settings.pose_threshold or threshold, context.min_bout(settings))

    doubts = list(quality.track_doubts(motion, rule, bool(body_length), tracks.held))
    parts = [tracks.parts[column] for column in columns]
    metadata: dict[str, Any] = {"Parts": parts, "PartsLeftOut": [part for part in tracks.parts if part not in parts]}
    metadata |= {"BodyLength": length, "BodyLengthUnits": file.units}
    write_scoring(Scoring(motion, rule, "body lengths/s", motion.values, doubts, metadata), context, out)
    out.describe(text.tracks(settings.min_confidence, rule.min_bout))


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
