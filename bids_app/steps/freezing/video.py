"""Freezing from a video. Decoding is a step of its own, so that a review or a new threshold does not repeat it."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import PurePosixPath
from typing import Any

import numpy as np

from bids_app.inputs.freezing.video import Playback, VideoFile
from bids_app.inputs.source import Source
from bids_app.methods.freezing import change, ucfreeze
from bids_app.methods.freezing.animal.found import Found
from bids_app.methods.freezing.video import VIEW_SIZE, Measured, thumbnail
from bids_app.methods.freezing.view import View
from bids_app.methods.freezing.windows import STEP
from bids_app.outputs.findings import Finding, Protocol
from bids_app.outputs.results import Results
from bids_app.outputs.video import write_video
from bids_app.outputs.writer import Derivatives
from bids_app.settings.freezing import FreezingSettings
from bids_app.steps.freezing import quality, sighting, text
from bids_app.steps.freezing.aim import Aim
from bids_app.steps.freezing.scoring import Context, Scoring, write_scoring

PREVIEW_SIZE = 640  # pixels on the longer side


def follow_chambers(
    source: Source,
    video: VideoFile,
    aims: Sequence[Aim],
    frame_rate: float | None,
    time_range: tuple[float, float] | None,
    out: Derivatives,
) -> None:
    """For all the participants who have a part of this one video."""
    from bids_app.steps.freezing.animal import follow_animals

    playback, measured = follow_animals(Playback(video, frame_rate, time_range), aims)
    out.keep("chambers", {aim: _decoded(playback, own) for aim, own in measured.items()})


def measure_video(
    source: Source,
    video: VideoFile,
    method: str,
    shared: Results | None,
    settings: FreezingSettings,
    seed: int,
    out: Derivatives,
) -> None:
    aim, playback = Aim.of(settings), Playback(video, settings.frame_rate, settings.time_range)
    quality.check_chamber(video, aim.chamber)
    # A chamber that the shared pass left out is tried again alone, which fails with its own reason.
    earlier = shared.kept("chambers").get(aim) if shared else None
    measured, findings = earlier or _decoded(*_measure(playback, aim, method, seed))
    out.note(findings)

    keep = aim.shown(video)
    view = {
        name: thumbnail(values)
        for name, values in (("kept", keep), ("changed", measured.changed))
        if values is not None
    }
    if found := measured.found:
        view |= measured.maps | {"chambers": np.array(found.layout.boxes), "box": np.array(found.box)}
    out.write("freezing_view", view | {"picture": _picture(video, settings, measured), "size": np.array(video.size)})
    out.keep("measured", replace(measured, maps={}))


def measure_change(playback: Playback, keep: np.ndarray) -> Measured:
    view = View(keep)
    changes, frames = change.measure_changes(playback.lumas(STEP), view), playback.edges()
    if not changes.pairs:
        raise quality.blank(playback.video)
    return Measured.by_change(changes, frames, playback.video.turn.upright(view.spread(changes.where)))


def measure_similarity(playback: Playback, keep: np.ndarray, seed: int) -> Measured:
    scores, frames = ucfreeze.similarities((luma for _, luma in playback.lumas()), keep), playback.edges()
    if np.isnan(scores).all():
        raise quality.blank(playback.video)
    return Measured.by_similarity(scores, frames, seed)


def score_video(
    source: Source,
    video: VideoFile,
    measured: Results,
    preview: Results | None,
    link: str,
    context: Context,
    settings: FreezingSettings,
    out: Derivatives,
) -> None:
    own: Measured = measured.kept("measured")
    rule = replace(own.rule, threshold=settings.threshold or own.rule.threshold, min_bout=context.min_bout(settings))
    player = {"link": link, "offset": video.first_stamp, "start": video.start_time, "speed": own.player_speed}
    player |= {"size": video.size}
    if preview:
        player |= {"link": PurePosixPath(preview.one("freezing_preview").relative).name, "offset": 0.0}
    metadata: dict[str, Any] = {"Method": own.method, "Crop": settings.crop, "Masks": settings.masks}
    metadata |= {"Chamber": settings.chamber, "FrameRateOverride": settings.frame_rate, "PictureSize": video.size}
    metadata |= {"PlayerSpeed": own.player_speed} if settings.frame_rate else {}
    metadata |= {"Mixture": asdict(own.components)} if own.components else {}
    metadata |= sighting.sidecar(own)
    out.note([*sighting.check(own, settings.chamber), *quality.method(settings.method, own.method, context.review)])
    out.note([Protocol({"motion": own.units})])

    doubts, path = list(quality.video_doubts(own, rule)), own.found.path if own.found else None
    scoring = Scoring(own.motion, rule, own.units, own.activity, doubts, metadata, player, path, sighting.unscored(own))
    write_scoring(replace(scoring, has_activity=own.components is None or own.has_movement), context, out)
    out.describe(text.video(own.method, rule.min_bout))


def convert_preview(source: Source, video: VideoFile, out: Derivatives) -> None:
    """At the file's own times, so that it serves whatever the settings."""
    playback = Playback(video)
    frames = ((time - video.start_time, playback.colour(frame, PREVIEW_SIZE)) for time, frame in playback.frames())
    out.write("freezing_preview", lambda path: write_video(path, frames, min(video.claimed_rate or 30, 120)))


def _measure(playback: Playback, aim: Aim, method: str, seed: int) -> tuple[Playback, Measured]:
    if method == "animal":
        from bids_app.steps.freezing.animal import follow_animals  # loads OpenCV

        playback, measured = follow_animals(playback, [aim])
        return playback, measured[aim]
    found: Found | None = None
    if aim.chamber:
        from bids_app.steps.freezing.animal import find_chamber

        found = find_chamber(playback.again(), aim)
    keep = playback.video.stored((replace(aim, crop=found.box) if found else aim).shown(playback.video))
    whole = measure_similarity(playback, keep, seed) if method == "ucfreeze" else measure_change(playback, keep)
    return playback, replace(whole, found=found)


def _decoded(playback: Playback, measured: Measured) -> tuple[Measured, list[Finding]]:
    return replace(measured, player_speed=playback.player_speed), list(quality.decoding(playback, measured))


def _picture(video: VideoFile, settings: FreezingSettings, measured: Measured) -> np.ndarray:
    """From a second into the scored time, since a video often begins with black or a title."""
    playback, scored = Playback(video, settings.frame_rate), measured.motion.scored
    due = min(scored[0, 0] if len(scored) else video.start_time, video.start_time + 30) + 1
    for time, frame in playback.frames():
        picture = frame
        if time > due:
            break
    return playback.colour(picture, VIEW_SIZE)
