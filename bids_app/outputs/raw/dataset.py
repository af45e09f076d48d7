"""Adding recordings to a raw BIDS dataset, for `eacsuite import` and the demo. Nothing there is overwritten."""

import math
import shutil
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from bids_app.errors import ExitCode, Refusal, warn
from bids_app.inputs.dataset import LABEL
from bids_app.inputs.tables import read_cells
from bids_app.outputs.description import BIDS_VERSION
from bids_app.outputs.formats import write_atomic, write_file
from bids_app.outputs.names import join_entities, visit_folder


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


def add_files(root: Path, subject: str, files: Mapping[Path, Any], species: str | None = None) -> None:
    """Write all of `files` (contents as for `write_file`) or none, and list the participant. Makes a new dataset."""
    if taken := [path for path in files if path.exists() or path.is_symlink()]:
        raise Refusal(ExitCode.CANNOT_WRITE, f"{taken[0]}: already there.\nGive another --run, or remove it first.")
    root.mkdir(parents=True, exist_ok=True)
    staging = Path(tempfile.mkdtemp(prefix=".import-", dir=root))
    try:
        for path, content in files.items():
            write_file(staging / path.relative_to(root), content)
        _list_participant(root / "participants.tsv", f"sub-{subject}", species)
        for path in files:
            path.parent.mkdir(parents=True, exist_ok=True)
            (staging / path.relative_to(root)).replace(path)
    finally:
        shutil.rmtree(staging)
    if not (root / "dataset_description.json").exists():
        description = {"Name": root.resolve().name, "BIDSVersion": BIDS_VERSION, "DatasetType": "raw"}
        write_atomic(root / "dataset_description.json", description)


def _list_participant(path: Path, participant: str, species: str | None) -> None:
    table = (
        read_cells(path, ["participant_id"], ["species"]) if path.exists() else pd.DataFrame(columns=["participant_id"])
    )
    listed = table[table["participant_id"].isin([participant, participant.removeprefix("sub-")])]
    if listed.empty:
        table = table.assign(species=None) if species and "species" not in table else table
        row = [{"participant_id": participant, "species": species}.get(name) for name in table.columns]
        table = pd.DataFrame([*table.values, row], columns=table.columns)
        write_atomic(path, table.to_csv(sep="\t", index=False, na_rep="n/a", lineterminator="\n"))
    elif species and species not in list(listed.get("species", [])):
        warn(path, f"{participant} is already listed, so its row is unchanged. Set its species there.")
