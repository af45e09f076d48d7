"""Putting a video into a dataset. It is copied as it is, since encoding it again would change its noise."""

import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bids_app.errors import ExitCode, Refusal
from bids_app.inputs.freezing.video import CHAMBER, describe_video
from bids_app.inputs.source import Source
from bids_app.inputs.text import read_text
from bids_app.outputs.formats import write_atomic
from bids_app.outputs.labels import as_label
from bids_app.outputs.raw.dataset import add_files, raw_path, start_time_entry

IGNORED = "*_video.*"  # video is not yet part of BIDS


def import_video(
    file: Path,
    root: Path,
    entities: Mapping[str, str],
    species: str | None,
    start_time: float | None,
    chamber: int | None = None,
) -> list[Path]:
    if chamber is not None and chamber < 1:
        raise Refusal(ExitCode.USAGE, f"--chamber {chamber}: no such chamber.\nCount from 1, in reading order.")
    video = describe_video(Source(file, entities))
    extension = as_label(file.suffix).lower() or video.container
    sidecar = start_time_entry(start_time) | ({CHAMBER: chamber} if chamber else {})
    return add_video(root, entities, extension, lambda path: shutil.copyfile(file, path), sidecar, species)


def add_video(
    root: Path, entities: Mapping[str, str], extension: str, content: Any, sidecar: dict[str, Any], species: str | None
) -> list[Path]:
    files = {
        raw_path(root, "beh", entities, f"video.{extension}"): content,
        raw_path(root, "beh", entities, "video.json"): {"TaskName": entities["task"], **sidecar},
    }
    for taken in next(iter(files)).parent.glob(raw_path(root, "beh", entities, "video.*").name):
        raise Refusal(ExitCode.CANNOT_WRITE, f"{taken}: already there.\nGive another --run, or remove it first.")
    add_files(root, entities["sub"], files, species)
    ignore = root / ".bidsignore"
    lines = read_text(ignore).splitlines() if ignore.exists() and ignore.stat().st_size else []
    if IGNORED not in lines:
        write_atomic(ignore, "\n".join([*lines, IGNORED, ""]))
    return list(files)
