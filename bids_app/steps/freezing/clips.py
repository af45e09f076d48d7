"""`eacsuite clips`: a balanced, blinded set of clips for a lab's raters."""

import hashlib
import shutil
import tempfile
from dataclasses import asdict
from itertools import groupby
from pathlib import Path

import av
import numpy as np
import pandas as pd

from bids_app.errors import ExitCode, InputError, Refusal, warn
from bids_app.inputs.dataset import Dataset, list_subjects
from bids_app.inputs.freezing import raters
from bids_app.inputs.freezing.raters import Clip
from bids_app.inputs.freezing.video import Playback, describe_video
from bids_app.methods.freezing.agreement import draw_evenly, room_for_clips
from bids_app.outputs.formats import write_atomic, write_file
from bids_app.outputs.names import join_entities
from bids_app.outputs.records import load_records
from bids_app.outputs.results import Product, Results
from bids_app.outputs.video import write_video

CLIP_SIZE = 960  # pixels on the longer side, at most


def export_clips(
    bids_dir: Path, out_dir: Path, folder: Path, subjects: list[str], count: int, duration: float, seed: int
) -> tuple[int, Path]:
    """Fill `folder` for the raters. Returns the number of clips and their key, which stays with the results."""
    if folder.is_relative_to(bids_dir) or (folder.exists() and (not folder.is_dir() or any(folder.iterdir()))):
        raise Refusal(ExitCode.CANNOT_WRITE, f"{folder}: not a new or empty folder outside the dataset.\nChoose one.")
    owners = [f"sub-{subject}" for subject in subjects or list_subjects(out_dir)]
    results = Results(out_dir, tuple(load_records(out_dir, owners)))
    traces = {join_entities(trace.entities): trace for trace in results.find("freezing_trace", desc="freezing")}
    if not traces:
        raise Refusal(ExitCode.NO_INPUT, f"{out_dir}: no scored video is here.\nRun the participant level first.")
    clips = {_name(clip, seed): clip for clip in _choose(traces, count, duration, np.random.default_rng(seed))}
    _write_folder(folder, clips, traces, bids_dir)
    key = out_dir / raters.FOLDER / f"clips-{_digest(sorted(clips))}.json"
    entries = [{"clip": name, **asdict(clips[name])} for name in sorted(clips)]
    write_atomic(key, {"format_version": raters.FORMAT_VERSION, "clips": entries})
    return len(clips), key


def _choose(traces: dict[str, Product], count: int, duration: float, rng: np.random.Generator) -> list[Clip]:
    """As many clips wholly within bouts as wholly outside them, spread evenly over the recordings."""
    pools: tuple[list[np.ndarray], ...] = ([], [])
    for product in traces.values():
        trace = product.read()
        for state, pool in enumerate(pools):
            pool.append(room_for_clips(trace, state, duration))
    moving, freezing = (sum(map(len, pool)) for pool in pools)
    shortage = f"there is room for {freezing} freezing and {moving} other clips of {duration:g} s"
    if not (each := min(count // 2, moving, freezing)):
        raise Refusal(ExitCode.NO_INPUT, f"No balanced set: {shortage}.\nGive a shorter --duration, or more videos.")
    if each < count // 2:
        warn("clips", f"{shortage}, so the set has {2 * each}.")
    names = list(traces)
    return [Clip(names[i], round(onset, 6), duration) for pool in pools for i, onset in draw_evenly(pool, each, rng)]


def _write_folder(folder: Path, clips: dict[str, Clip], traces: dict[str, Product], bids_dir: Path) -> None:
    """Clips are cut in the order of the videos and copied in that of their names, so that file times tell nothing."""
    with tempfile.TemporaryDirectory() as scratch:
        for recording in sorted({clip.recording for clip in clips.values()}):
            own = {name: clip for name, clip in clips.items() if clip.recording == recording}
            _cut(traces[recording], own, bids_dir, Path(scratch))
        write_file(folder / "scores.tsv", pd.DataFrame({"clip": sorted(clips), "freezing": None}))
        for name in sorted(clips):
            shutil.copyfile(Path(scratch, f"{name}.mp4"), folder / f"{name}.mp4")


def _cut(trace: Product, clips: dict[str, Clip], bids_dir: Path, folder: Path) -> None:
    """In one pass and without seeking, so that frames have the very times at which they were scored."""
    metadata = trace.metadata
    path = bids_dir / metadata["Sources"][0].removeprefix("bids:raw:")
    span = min(clip.onset for clip in clips.values()), max(clip.onset + clip.duration for clip in clips.values())
    video = describe_video(Dataset(bids_dir).source(path), metadata.get("StartTime"))
    playback = Playback(video, metadata["FrameRateOverride"], span)
    rate = 1 / trace.read()["duration"].median()

    box = metadata.get("ScoredBox") if metadata.get("Chamber") or metadata.get("Crop") else None

    def clip_at(time: float) -> str | None:
        return next((name for name, clip in clips.items() if 0 <= time + 1e-6 - clip.onset < clip.duration), None)

    for name, frames in groupby(playback.frames(), lambda frame: clip_at(frame[0])):
        if name:
            pictures = ((max(time - clips[name].onset, 0), _own(playback, frame, box)) for time, frame in frames)
            write_video(folder / f"{name}.mp4", pictures, rate)
    if not all((folder / f"{name}.mp4").exists() for name in clips):
        raise InputError(path, "it has no frames where a clip should be.", "Run the participant level again.")


def _own(playback: Playback, frame: av.VideoFrame, box: list[int] | None) -> np.ndarray:
    """Only the participant's box, if it has one, or a rater could not tell which animal is meant."""
    if box is None:
        return playback.colour(frame, CLIP_SIZE)
    picture = playback.colour(frame, CLIP_SIZE * max(playback.video.size) // max(box[2:]))
    x, y, width, height = (int(side * len(picture) / playback.video.size[1]) // 2 * 2 for side in box)
    return np.ascontiguousarray(picture[y : y + height, x : x + width])


def _name(clip: Clip, seed: int) -> str:
    """Tells a rater nothing, and never stands for two different clips."""
    return f"clip-{_digest([clip, seed])}"


def _digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:10]
