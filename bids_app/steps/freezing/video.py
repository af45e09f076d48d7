"""Freezing from a video. Decoding is a step of its own, so that a review or a new threshold does not repeat it."""

from dataclasses import dataclass, field, replace
from pathlib import PurePosixPath
from typing import Any

import numpy as np

from bids_app.errors import InputError
from bids_app.inputs.freezing.video import CONVERT, Playback, VideoFile
from bids_app.inputs.source import Source
from bids_app.methods.freezing import change, ucfreeze
from bids_app.methods.freezing.bouts import Motion, Rule, lengths
from bids_app.methods.freezing.view import View
from bids_app.outputs.results import Results
from bids_app.outputs.video import write_video
from bids_app.outputs.writer import Derivatives
from bids_app.settings.freezing import FreezingSettings
from bids_app.steps.freezing.outputs import CHECK, Context, Scoring, write_scoring

VIEW_SIZE, PREVIEW_SIZE = 480, 640  # pixels on the longer side
NO_MOVEMENT = (
    "No clear movement was seen: the cage is empty, or the animal froze throughout or is too small to see well.",
    CHECK,
)


@dataclass(frozen=True)
class Measured:
    motion: Motion
    rule: Rule  # with the automatic threshold, and no shortest bout yet
    units: str
    activity: np.ndarray
    doubts: list[tuple[str, str]] = field(default_factory=list)
    changed: np.ndarray | None = None  # where the upright picture changed; see `Changes.where`
    repeated: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))
    player_speed: float = 1.0


def measure_video(source: Source, video: VideoFile, settings: FreezingSettings, seed: int, out: Derivatives) -> None:
    keep, playback = kept_pixels(video, settings), Playback(video, settings.frame_rate, settings.time_range)
    if settings.method == "ucfreeze":
        measured = _measure_similarity(playback, keep, seed)
    else:
        measured = measure_change(playback, keep)
    playback.warn_of_false_headers()
    if damage := playback.damage():
        out.flag(f"{damage} What could be decoded is scored.", CONVERT)
    steps = np.diff(measured.motion.frames)
    if (lost := steps[steps > max(1.0, 3 * np.median(steps))].sum()) > 0.02 * steps.sum():
        out.flag(f"No frames were recorded for {lost:.1f} s, which are scored from the frames on either side.", CHECK)
    _write_view(video, settings, keep, measured.changed, out)
    out.keep("measured", replace(measured, player_speed=playback.player_speed))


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
    doubts = [*found.doubts, *_stuck(found, rule)]
    player = {"link": link, "offset": video.first_stamp, "start": video.start_time, "speed": found.player_speed}
    player |= {"size": video.size}
    if preview:
        player |= {"link": PurePosixPath(preview.one("freezing_preview").relative).name, "offset": 0.0}
    metadata: dict[str, Any] = {"Method": settings.method, "Crop": settings.crop, "Masks": settings.masks}
    metadata |= {"FrameRateOverride": settings.frame_rate, "PictureSize": video.size}
    write_scoring(Scoring(found.motion, rule, found.units, found.activity, doubts, metadata, player), context, out)
    out.describe(f"{DESCRIPTIONS[settings.method]} Stillness of {rule.min_bout:g} s or more counted as freezing.")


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
    keep = np.ascontiguousarray(video.turn.stored(keep))
    if not keep.any() or not View(keep).is_usable:
        raise InputError(video.path, "too little of the picture is left by the crop and the masks.", remedy)
    return keep


def measure_change(playback: Playback, keep: np.ndarray) -> Measured:
    view = View(keep)
    changes = change.measure_changes(playback.lumas(change.STEP), view)
    frames = playback.edges()
    if not changes.pairs:
        raise _blank(playback)
    scored = change.score_changes(changes, frames)
    changed = playback.video.turn.upright(view.spread(changes.where))
    doubts = [NO_MOVEMENT] if (scored.active or 0) < change.FAINT else _restless(changed)
    motion = scored.motion
    return Measured(motion, scored.rule, "% of brightness", motion.values, doubts, changed, scored.repeated)


def _measure_similarity(playback: Playback, keep: np.ndarray, seed: int) -> Measured:
    scores = ucfreeze.similarities((luma for _, luma in playback.lumas()), keep)
    frames = playback.edges()
    if np.isnan(scores).all():
        raise _blank(playback)
    motion = ucfreeze.as_motion(scores, frames)
    mixture, doubts = ucfreeze.fit_mixture(motion.values, seed), []
    if not mixture.is_distinct:
        problem = "The mixture's still and moving components are alike, as when an animal never or always freezes."
        doubts.append((problem, "Set the threshold on its review page, or use freezing.method=change."))
    return Measured(motion, Rule(mixture.threshold, 0.0, max_gap=0.0), "1 − r²", mixture.moving, doubts)


def _blank(playback: Playback) -> InputError:
    cause = "the video is blank, or too short to score."
    return InputError(playback.video.path, cause, "Check that it shows the animal, within the crop and the time range.")


def _stuck(found: Measured, rule: Rule) -> list[tuple[str, str]]:
    stalls = lengths(found.repeated)
    stuck = stalls[stalls >= rule.min_bout].sum()
    problem = f"The picture sticks for {stuck:.1f} s, which are scored from the frames on either side."
    return [(problem, CHECK)] if stuck else []


def _restless(changed: np.ndarray) -> list[tuple[str, str]]:
    if not (spot := change.restless_spot(changed)):
        return []
    problem = f"One small spot, at {list(spot)}, keeps changing throughout, which can hide freezing."
    return [(problem, "If it is a clock, a lamp or a cable, cover it and a margin with freezing.masks.")]


def _write_view(
    video: VideoFile, settings: FreezingSettings, keep: np.ndarray, changed: np.ndarray | None, out: Derivatives
) -> None:
    """The picture is from a second or so into the video, since the first frames are often black."""
    playback = Playback(video, settings.frame_rate)
    for time, frame in playback.frames():
        picture = frame
        if time > video.start_time + 1:
            break
    stride = -(-max(video.shape) // VIEW_SIZE)
    maps = {"kept": video.turn.upright(keep)} | ({} if changed is None else {"changed": changed})
    arrays = {name: values[::stride, ::stride] for name, values in maps.items()}
    arrays |= {"picture": playback.colour(picture, VIEW_SIZE), "size": np.array(video.size)}
    out.write("freezing_view", arrays)


DESCRIPTIONS = {
    "change": """Motion was measured in video as the change between frames about 0.25 s apart that sensor noise,
        flicker and sub-pixel shifts could not explain. Each video's quietest seconds gave its threshold.""",
    "ucfreeze": """Video was scored with UC-Freeze (Holley et al., 2024): the r² of consecutive frames was filtered and
        fitted with a mixture of three Gaussians, and frames within Tukey's fence of the most similar were still.""",
}
