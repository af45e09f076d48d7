"""Putting a video into a dataset. It is copied as it is, since encoding it again would change its noise."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bids_app.errors import ExitCode, InputError, Refusal
from bids_app.inputs.freezing.video import CHAMBER, CROP, RATE_KEYS, describe_video
from bids_app.inputs.source import Source
from bids_app.methods.freezing.animal.found import Box
from bids_app.outputs.labels import as_label
from bids_app.outputs.raw.dataset import Files, add_files, copy_of, raw_path, start_time_entry


@dataclass(frozen=True)
class Choices:
    start_time: float | None = None
    chamber: int | None = None
    crop: Box | None = None
    rate: float | None = None
    link: bool = False


def video_files(file: Path, root: Path, entities: Mapping[str, str], choices: Choices) -> Files:
    if choices.chamber is not None and choices.chamber < 1:
        raise Refusal(ExitCode.USAGE, f"--chamber {choices.chamber}: no such chamber.\nCount from 1, in reading order.")
    video = describe_video(Source(file, entities))
    x, y, width, height = choices.crop or (0, 0, *video.size)
    if min(x, y, width - 1, height - 1) < 0 or x + width > video.size[0] or y + height > video.size[1]:
        cause = f"--crop does not lie within its {video.size[0]} × {video.size[1]} pixels."
        raise InputError(file, cause, "Give x, y, width and height in pixels from the top left.")
    given = {CHAMBER: choices.chamber, CROP: choices.crop, RATE_KEYS[0]: choices.rate}
    sidecar = start_time_entry(choices.start_time) | {key: value for key, value in given.items() if value}
    path = raw_path(root, "beh", entities, f"video.{as_label(file.suffix).lower() or video.container}")
    return copy_of(file, path, choices.link) | _sidecar(root, entities, sidecar)


def add_video(
    root: Path, entities: Mapping[str, str], extension: str, content: Any, sidecar: dict[str, Any], species: str | None
) -> list[Path]:
    files = {raw_path(root, "beh", entities, f"video.{extension}"): content} | _sidecar(root, entities, sidecar)
    add_files(root, entities["sub"], files, species)
    return list(files)


def _sidecar(root: Path, entities: Mapping[str, str], entries: Mapping[str, Any]) -> Files:
    return {raw_path(root, "beh", entities, "video.json"): {"TaskName": entities["task"], **entries}}
