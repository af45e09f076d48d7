"""A short loop of each posture and module: over the video where that is at hand, or else the skeleton alone."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from bids_app.engine.messages import collect_warnings
from bids_app.engine.task import Gather, Task
from bids_app.errors import InputError, Skip, warn
from bids_app.inputs.clocks import place
from bids_app.inputs.freezing.video import Playback, VideoFile, describe_video
from bids_app.inputs.tracks.motion import METRES
from bids_app.methods.pose.examples import choose_stays, frames_shown, in_arena, square_around
from bids_app.outputs.names import join_entities
from bids_app.outputs.results import Product, Results
from bids_app.outputs.writer import Derivatives
from bids_app.report.pose.loop import Loop, save_loop
from bids_app.settings.analyses import VIDEO
from bids_app.steps.plan import Plan
from bids_app.steps.pose.products import positions_in, skeleton_of, vector

MAX_VIDEOS = 3  # each is read whole, to key the cache
SAME = ("sub", "ses", "task", "run")


@dataclass(frozen=True)
class Footage:
    video: VideoFile
    frame_rate: float | None


def plan_clips(plan: Plan, results: Gather, postures: Task) -> None:
    videos: dict[str, Footage] = {}
    for poses in plan.results.find("pose_tracks"):
        if len(videos) < MAX_VIDEOS and (footage := _footage(plan, poses)):
            videos[join_entities(poses.entities)] = footage
    plan.add("pose", "clips", None, write_clips, results=results, postures=postures, videos=videos)


def _footage(plan: Plan, poses: Product) -> Footage | None:
    """The one video that tracks in pixels can have been made from."""
    if poses.metadata["Axes"] != 2 or poses.metadata["BodyLengthUnits"] in METRES:
        return None
    try:
        with collect_warnings():  # the participant level gave them
            found = [
                source
                for source in plan.dataset.find_any(*VIDEO, poses.subject)
                if all(source.entities.get(key) == poses.entities.get(key) for key in SAME)
            ]
            found = [own for own in found if own.entities.get("acq") == poses.entities.get("acq")] or found
            if len(found) != 1 or not found[0].path.is_file():
                return None
            video = describe_video(found[0], place(plan.dataset, found[0]).clock.offset)
    except (InputError, Skip):
        return None
    return Footage(video, plan.settings.freezing.for_recording(found[0].entities).frame_rate)


def write_clips(results: Results, postures: Results, videos: Mapping[str, Footage], out: Derivatives) -> None:
    catalogue = postures.read("pose_postures").set_index("posture")
    tracks = {join_entities(poses.entities): poses for poses in results.find("pose_tracks")}
    bouts = _bouts(results, catalogue, videos)
    stays = pd.concat(
        choose_stays(bouts, kind).rename(columns={kind: "number"}).assign(kind=kind) for kind in ("posture", "module")
    )
    for recording, own in stays.groupby("recording"):
        loops = list(_loops(tracks[str(recording)], own))
        if recording in videos and "place_front_x" in tracks[str(recording)].metadata:
            loops = _over_video(loops, videos[str(recording)])
        for stay, loop in zip(own.itertuples(), loops, strict=True):
            metadata = {"Recording": recording, "Onset": loop.times[0], "OverVideo": bool(loop.pictures)}
            fields = {"of": stay.kind, "number": f"{int(stay.number):02}"}
            out.write("pose_clip", partial(save_loop, loop), metadata=metadata, **fields)


def _bouts(results: Results, catalogue: pd.DataFrame, videos: Mapping[str, Footage]) -> pd.DataFrame:
    """Of all recordings, those with a video first, and with the study's modules."""
    found = {join_entities(events.entities): events for events in results.find("pose_events")}
    order = sorted(found, key=lambda name: name not in videos)
    tables = (found[name].read().assign(recording=name, has_video=name in videos) for name in order)
    bouts = pd.concat(tables, ignore_index=True)
    return bouts.assign(module=bouts["posture"].map(catalogue["module"]))


def _loops(poses: Product, stays: pd.DataFrame) -> Iterator[Loop]:
    table, skeleton = poses.read(), skeleton_of(poses)
    times, is_usable = table["onset"].to_numpy(), table["velocity_body_x"].notna().to_numpy()
    for stay in stays.itertuples():
        rows = table.iloc[frames_shown(times, is_usable, stay.onset, stay.duration, stay.kind)]
        points, upward = positions_in(rows, skeleton), vector(rows, "up")
        if "place_front_x" in rows and points.shape[2] == 2:
            points = in_arena(points, vector(rows, "place_front"), vector(rows, "place_rear"))
        yield Loop(rows["onset"].to_numpy(), points, upward.mean(axis=0), skeleton)


def _over_video(loops: list[Loop], footage: Footage) -> list[Loop]:
    """A loop keeps the skeleton alone if the video lacks its time or its place."""
    try:
        pictures = _pictures(loops, footage)
    except InputError as error:
        warn(footage.video.path, f"postures are drawn without it: {error.cause}")
        return loops
    return [
        replace(loop, pictures=own) if len(own) == len(loop.times) else loop
        for loop, own in zip(loops, pictures, strict=True)
    ]


def _pictures(loops: list[Loop], footage: Footage) -> list[list[np.ndarray]]:
    """In one pass: for each frame of each loop, the square of the picture around the animal."""
    video, playback = footage.video, Playback(footage.video, footage.frame_rate)
    interval = 1 / (footage.frame_rate or video.claimed_rate or 25)
    is_inside = [((loop.points.mean(axis=1) >= 0) & (loop.points.mean(axis=1) <= video.size)).all() for loop in loops]
    due = sorted((time, index) for index, loop in enumerate(loops) if is_inside[index] for time in loop.times)
    pictures: list[list[np.ndarray]] = [[] for _ in loops]
    for time, frame in playback.frames():
        while due and due[0][0] < time + interval / 2:
            wanted, index = due.pop(0)
            if time - wanted < 2 * interval:
                whole = playback.colour(frame, max(video.size))
                pictures[index].append(_square(whole, *square_around(loops[index].points)))
        if not due:
            break
    return pictures


def _square(picture: np.ndarray, corner: np.ndarray, side: float) -> np.ndarray:
    """Black beyond the picture's edges."""
    x, y = (np.round(start + np.linspace(0, side, 200)).astype(int) for start in corner)
    padded = np.pad(picture, [(0, 1), (0, 1), (0, 0)])
    return padded[np.ix_(y.clip(-1, len(picture)), x.clip(-1, picture.shape[1]))]
