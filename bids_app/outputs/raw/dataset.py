"""Adding recordings to a raw BIDS dataset, for `eacsuite import` and the demo. Nothing there is overwritten."""

import math
import os
import shutil
import tempfile
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import pandas as pd

from bids_app.errors import ExitCode, Refusal, warn
from bids_app.inputs.dataset import LABEL
from bids_app.inputs.tables import read_cells
from bids_app.inputs.text import read_text
from bids_app.outputs.description import BIDS_VERSION
from bids_app.outputs.formats import flush, locked, write_atomic, write_file
from bids_app.outputs.names import join_entities, visit_folder

Files = dict[Path, Any]  # with contents as for `write_file`
STAGING, WHOLE = ".import-", ".whole"  # a folder of files on their way, and its mark once they are all written
VIDEOS = "*_video.*"  # not yet part of BIDS


def raw_path(root: Path, datatype: str, entities: Mapping[str, str], ending: str) -> Path:
    """Where a file belongs; `ending` is its suffix and extension, as in `video.mp4`."""
    for key, label in entities.items():
        if not LABEL.fullmatch(label):
            raise Refusal(ExitCode.USAGE, f"{key} {label!r} is not a BIDS label.\nUse only letters and digits.")
    return root / visit_folder(entities) / datatype / f"{join_entities(entities)}_{ending}"


def start_time_entry(start_time: float | None) -> dict[str, float]:
    """For the sidecar of a video or of tracks."""
    if start_time is not None and not math.isfinite(start_time):
        raise Refusal(ExitCode.USAGE, f"--start-time {start_time}: not a time.\nGive it in seconds.")
    return {} if start_time is None else {"StartTime": start_time}


def copy_of(file: Path, destination: Path, link: bool) -> Files:
    """A link is relative where the two share a folder, so that they can be moved or mounted together."""
    if not link:
        return {destination: lambda path: shutil.copyfile(file, path)}
    source, folder = file.parent.resolve() / file.name, destination.parent.resolve()
    target = source if os.path.commonpath([source, folder]) == os.sep else os.path.relpath(source, folder)
    return {destination: lambda path: path.symlink_to(target)}


def describe(name: str) -> dict[str, str]:
    return {"Name": name, "BIDSVersion": BIDS_VERSION, "DatasetType": "raw"}


def as_tsv(table: pd.DataFrame) -> str:
    """With the user's text as it is."""
    return table.to_csv(sep="\t", index=False, na_rep="n/a", float_format="%.12g", lineterminator="\n")


def add_files(root: Path, subject: str, files: Mapping[Path, Any], species: str | None = None) -> None:
    """Write all of `files` or none, and list the participant. Makes a new dataset."""
    finish_interrupted(root)
    check_free(files)

    def at_last() -> None:
        check_free(files)
        _list_participant(root / "participants.tsv", f"sub-{subject}", species)

    write_files(root, files, at_last)


def check_free(files: Mapping[Path, Any]) -> None:
    """A video is there under any extension."""
    for path in files:
        others = path.parent.glob(f"{path.stem}.*") if path.match(VIDEOS) else ()
        for taken in filter(os.path.lexists, [path, *others]):
            raise Refusal(ExitCode.CANNOT_WRITE, f"{taken}: already there.\nGive another --run, or remove it first.")


def write_files(root: Path, files: Mapping[Path, Any], at_last: Callable[[], None] = lambda: None) -> None:
    """They are written aside, and then take their names together. `at_last` runs between, while other imports wait."""
    root.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        with locked(root):
            staging = Path(tempfile.mkdtemp(prefix=STAGING, dir=root))
            stack.enter_context(locked(staging))
        stack.callback(_settle, staging)
        for path, content in files.items():
            write_file(staging / path.relative_to(root), content)
            if not (staging / path.relative_to(root)).is_symlink():
                flush(staging / path.relative_to(root))
        with locked(root):
            at_last()
            _complete(root, has_video=any(path.match(VIDEOS) for path in files))
            (staging / WHOLE).touch()
            _settle(staging)


def finish_interrupted(root: Path) -> None:
    """What a killed import had written whole takes its names, and the rest is cleared away."""
    for staging in root.glob(f"{STAGING}*"):
        with locked(root), ExitStack() as stack:
            if staging.is_dir() and stack.enter_context(locked(staging, wait=False)):
                _settle(staging)


def _settle(staging: Path) -> None:
    is_whole = (staging / WHOLE).exists()
    for path in sorted(staging.rglob("[!.]*")) if is_whole else ():
        if path.is_symlink() or path.is_file():
            (final := staging.parent / path.relative_to(staging)).parent.mkdir(parents=True, exist_ok=True)
            path.replace(final)
    shutil.rmtree(staging, ignore_errors=True)


def _complete(root: Path, has_video: bool) -> None:
    if not (root / "dataset_description.json").exists():
        write_atomic(root / "dataset_description.json", describe(root.resolve().name))
    ignore = root / ".bidsignore"
    lines = read_text(ignore).splitlines() if has_video and ignore.exists() and ignore.stat().st_size else []
    if has_video and VIDEOS not in lines:
        write_atomic(ignore, "\n".join([*lines, VIDEOS, ""]))


def _list_participant(path: Path, participant: str, species: str | None) -> None:
    table = (
        read_cells(path, ["participant_id"], ["species"]) if path.exists() else pd.DataFrame(columns=["participant_id"])
    )
    listed = table[table["participant_id"].isin([participant, participant.removeprefix("sub-")])]
    if listed.empty:
        table = table.assign(species=None) if species and "species" not in table else table
        row = [{"participant_id": participant, "species": species}.get(name) for name in table.columns]
        write_atomic(path, as_tsv(pd.DataFrame([*table.values, row], columns=table.columns)))
    elif species and species not in list(listed.get("species", [])):
        warn(path, f"{participant} is already listed, so its row is unchanged. Set its species there.")
