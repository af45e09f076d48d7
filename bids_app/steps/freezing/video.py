"""Freezing from a video. Decoding is a step of its own, so that a review or a new threshold does not repeat it."""

from dataclasses import replace
from pathlib import PurePosixPath
from typing import Any

import numpy as np

from bids_app.errors import InputError
from bids_app.inputs.freezing.video import Playback, VideoFile
from bids_app.inputs.source import Source
from bids_app.methods.freezing import change, ucfreeze
from bids_app.methods.freezing.video import VIEW_SIZE, Measured, thumbnail
from bids_app.methods.freezing.view import View
from bids_app.outputs.results import Results
from bids_app.outputs.video import write_video
from bids_app.outputs.writer import Derivatives
from bids_app.settings.freezing import FreezingSettings
from bids_app.steps.freezing import quality, text
from bids_app.steps.freezing.scoring import Context, Scoring, write_scoring

PREVIEW_SIZE = 640  # pixels on the longer side


def measure_video(source: Source, video: VideoFile, settings: FreezingSettings, seed: int, out: Derivatives) -> None:
    keep, playback = kept_pixels(video, settings), Playback(video, settings.frame_rate, settings.time_range)
    if settings.method == "ucfreeze":
        measured = measure_similarity(playback, keep, seed)
    else:
        measured = measure_change(playback, keep)
    out.note(quality.decoding(playback, measured))

    maps = {"kept": video.turn.upright(keep)} | ({} if measured.changed is None else {"changed": measured.changed})
    view = {name: thumbnail(values) for name, values in maps.items()}
    out.write("freezing_view", view | {"picture": _picture(video, settings), "size": np.array(video.size)})
    out.keep("measured", replace(measured, player_speed=playback.player_speed))


def measure_change(playback: Playback, keep: np.ndarray) -> Measured:
    view = View(keep)
    changes, frames = change.measure_changes(playback.lumas(change.STEP), view), playback.edges()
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
    found: Measured = measured.kept("measured")
    rule = replace(found.rule, threshold=settings.threshold or found.rule.threshold)
    rule = replace(rule, min_bout=context.min_bout(settings))
    doubts = list(quality.video_doubts(found, rule))
    player = {"link": link, "offset": video.first_stamp, "start": video.start_time, "speed": found.player_speed}
    player |= {"size": video.size}
    if preview:
        player |= {"link": PurePosixPath(preview.one("freezing_preview").relative).name, "offset": 0.0}
    metadata: dict[str, Any] = {"Method": settings.method, "Crop": settings.crop, "Masks": settings.masks}
    metadata |= {"FrameRateOverride": settings.frame_rate, "PictureSize": video.size}
    metadata |= {"PlayerSpeed": found.player_speed} if settings.frame_rate else {}
    write_scoring(Scoring(found.motion, rule, found.units, found.activity, doubts, metadata, player), context, out)
    out.describe(text.video(settings.method, rule.min_bout))


def convert_preview(source: Source, video: VideoFile, out: Derivatives) -> None:
    """At the file's own times, so that it serves whatever the settings."""
    playback = Playback(video)
    frames = ((time - video.start_time, playback.colour(frame, PREVIEW_SIZE)) for time, frame in playback.frames())
    out.write("freezing_preview", lambda path: write_video(path, frames, min(video.claimed_rate or 30, 120)))


def kept_pixels(video: VideoFile, settings: FreezingSettings) -> np.ndarray:
    """The crop without the masks, turned from the picture that the user sees to the one that is stored."""
    width, height = video.size
    x, y, across, down = settings.crop or (0, 0, width, height)
    remedy = "Give [x, y, width, height] in pixels from the top left; freezing.files takes one for each video."
    if x + across > width or y + down > height:
        raise InputError(video.path, f"freezing.crop reaches beyond its {width} × {height} pixels.", remedy)
    keep = np.zeros((height, width), bool)
    keep[y : y + down, x : x + across] = True
    for x, y, across, down in settings.masks:
        if x >= width or y >= height:
            raise InputError(video.path, f"a mask lies outside its {width} × {height} pixels.", remedy)
        keep[y : y + down, x : x + across] = False
    keep = video.stored(keep)
    if not keep.any() or not View(keep).is_usable:
        raise InputError(video.path, "too little of the picture is left by the crop and the masks.", remedy)
    return keep


def _picture(video: VideoFile, settings: FreezingSettings) -> np.ndarray:
    """From a second or so into the video, since the first frames are often black."""
    playback = Playback(video, settings.frame_rate)
    for time, frame in playback.frames():
        picture = frame
        if time > video.start_time + 1:
            break
    return playback.colour(picture, VIEW_SIZE)
