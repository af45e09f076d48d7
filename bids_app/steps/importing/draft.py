"""`import draft`: a sheet with a row for each recording of a folder, and what the files tell of themselves."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from bids_app.engine.messages import collect_warnings
from bids_app.engine.progress import counting
from bids_app.errors import ExitCode, InputError, Refusal
from bids_app.inputs.freezing.video import describe_video
from bids_app.inputs.images import read_header
from bids_app.inputs.lfp.amplifiers.formats import open_recording
from bids_app.inputs.lfp.amplifiers.streams import Request
from bids_app.inputs.pose.trackers.formats import read_tracked
from bids_app.inputs.source import Source
from bids_app.inputs.study.folder import list_folder
from bids_app.inputs.study.guesses import PATTERNS, guess, guess_scan
from bids_app.inputs.study.kinds import shown_kind
from bids_app.inputs.study.scans import is_nifti, list_series
from bids_app.inputs.study.sheet import INFO
from bids_app.inputs.tables import plain_name
from bids_app.outputs.formats import write_atomic

FORMATS = (".xlsx", ".ods", ".csv", ".tsv")
ALWAYS = ("file", "kind", "participant", "session", "task", "run", "species", "group", "events")
OFFERED = {"video": ("chamber", "start_time"), "pose": ("rate",), "lfp": ("line_frequency", "region"), "pet": ("trc",)}
Cells = dict[str, str | None]


@dataclass(frozen=True)
class Draft:
    table: pd.DataFrame
    spare_events: list[Path]  # that no row names
    others: list[Path]


def write_draft(folder: Path, sheet: Path) -> Draft:
    _check(folder, sheet)
    with collect_warnings():  # the import gives them
        found = list_folder(folder)
        paths = sorted([*found.recordings, *found.dicom])
        told = [
            (path, cells) for path in counting(paths, "Reading") for cells in _told(path, is_dicom=path in found.dicom)
        ]
    if not told:
        raise Refusal(ExitCode.NO_INPUT, f"{folder}: it holds no video, tracks, neural recording or scan.\nCheck it.")
    rows = [(path, _guessed(path, folder, cells)) for path, cells in told]
    rates = {path.with_suffix(""): cells.pop("frame_rate") for path, cells in rows if "frame_rate" in cells}
    for path, cells in rows:
        events = _events_for(path, cells, found.events)
        cells |= {"file": _from(sheet, path), "events": _from(sheet, events) if events else None}
        cells |= {"rate": _rate_of_video(path, rates)} if "rate" in cells else {}
    table = _as_table([cells for _, cells in rows])
    write_atomic(sheet, {"recordings": table} if sheet.suffix.lower() in FORMATS[:2] else _as_text(table, sheet))
    return Draft(table, [path for path in found.events if _from(sheet, path) not in set(table["events"])], found.others)


def _check(folder: Path, sheet: Path) -> None:
    if not folder.is_dir():
        raise Refusal(ExitCode.NO_INPUT, f"{folder}: no such folder.\nCheck its name.")
    if sheet.suffix not in FORMATS:
        raise Refusal(ExitCode.USAGE, f"{sheet}: no sheet has this ending.\nUse one of {', '.join(FORMATS)}.")
    if os.path.lexists(sheet):
        raise Refusal(ExitCode.CANNOT_WRITE, f"{sheet}: already there.\nGive the draft a new name.")


def _told(path: Path, is_dicom: bool) -> list[Cells]:
    """A file that cannot be read keeps its row, which says why."""
    cells: Cells = {"kind": guess_scan(path.name) if is_nifti(path) else None}
    try:
        if is_dicom:
            return list(_series(path))
        if is_nifti(path):
            header = read_header(path)
            cells[INFO] = f"{' × '.join(map(str, header.grid.shape))} voxels, {header.volumes} volume(s)"
        cells["kind"] = kind = shown_kind(path)
        return [cells | {"video": _video, "pose": _tracks, "lfp": _signals}.get(kind, lambda path: {})(path)]
    except InputError as error:
        return [{INFO: error.cause[0].upper() + error.cause[1:]} | cells]


def _video(path: Path) -> Cells:
    video = describe_video(Source(path, {}))
    minutes, seconds = divmod(round(video.claimed_duration), 60)
    about = f"{minutes} min {seconds} s, {video.size[0]} × {video.size[1]}, {video.claimed_rate:.4g} frames/s"
    return {INFO: about, "frame_rate": f"{video.claimed_rate:.6g}" if 0 < video.claimed_rate < 1000 else None}


def _tracks(path: Path) -> Cells:
    tracked = read_tracked(path)
    first = next(iter(tracked.animals.values()))
    about = f"{tracked.software}, {len(first.positions)} frames, {len(first.parts)} parts"
    about += f", animals {', '.join(tracked.animals)}" * (len(tracked.animals) > 1)
    return {INFO: about, "rate": None} if first.times is None else {INFO: about}


def _signals(path: Path) -> Cells:
    channels = open_recording(path, Request()).channels
    return {INFO: f"{channels[0].duration:.0f} s, {len(channels)} channels, {channels[0].rate:.6g} Hz"}


def _series(folder: Path) -> Iterator[Cells]:
    found = {own.number: own.sidecar for own in list_series(folder, depth=0)}
    for number, sidecar in found.items():
        title = str(sidecar.get("SeriesDescription") or sidecar.get("ProtocolName") or "no name")
        kind = "pet" if sidecar.get("Modality") == "PT" else guess_scan(title)
        yield {"kind": kind, INFO: f"DICOM series {number}: {title}"} | ({"series": number} if len(found) > 1 else {})


def _guessed(path: Path, folder: Path, cells: Cells) -> Cells:
    """DeepLabCut adds its network's name to the video's."""
    parts = [part.partition("DLC")[0] for part in path.relative_to(folder.parent).parts]
    found = {column: guess(column, parts) for column in PATTERNS}
    if len(names := found["participant"]) > 1:
        cells[INFO] = f"{cells.get(INFO)}. It names {' and '.join(names)}: give each a row and a chamber"
    return {column: own[0] for column, own in found.items() if len(own) == 1} | cells


def _events_for(path: Path, cells: Cells, tables: Sequence[Path]) -> Path | None:
    """The one table that is named for this recording, or else for its task and no other visit or participant."""
    if cells["kind"] not in ("video", "pose", "lfp", "bold"):
        return None

    def is_for_task(table: Path) -> bool:
        named = {column: guess(column, [table.stem]) for column in ("task", "session", "participant", "run")}
        agree = (plain_name(own[0]) == plain_name(cells.get(column) or "") for column, own in named.items() if own)
        return bool(named["task"] or named["session"]) and all(agree)

    stem = path.stem.partition("DLC")[0]
    names = {plain_name(stem + ending) for ending in ("", "events", "tones", "trials")}
    own = [table for table in tables if table.parent == path.parent and plain_name(table.stem) in names]
    fitting = own or list(filter(is_for_task, tables))
    return fitting[0] if len(fitting) == 1 else None


def _rate_of_video(tracks: Path, rates: dict[Path, str | None]) -> str | None:
    """Trackers name their files after the video."""
    stems = (tracks.name.partition("DLC")[0], tracks.name.partition(".")[0])
    return next((rates[tracks.parent / stem] for stem in stems if tracks.parent / stem in rates), None)


def _from(sheet: Path, path: Path) -> str:
    """A spreadsheet would run a name that begins as a formula does."""
    relative = Path(os.path.relpath(path, sheet.parent)).as_posix()
    return f"./{relative}" if relative[0] in "=+-@" else relative


def _as_table(rows: list[Cells]) -> pd.DataFrame:
    offered = [column for kind, own in OFFERED.items() if any(row["kind"] == kind for row in rows) for column in own]
    offered += ["series"] * any("series" in row for row in rows)
    return pd.DataFrame(rows, columns=[*ALWAYS, *offered, INFO], dtype=object)


def _as_text(table: pd.DataFrame, sheet: Path) -> str:
    """By its mark, Excel knows that a CSV file is UTF-8."""
    if sheet.suffix == ".csv":
        return "\ufeff" + table.to_csv(index=False, lineterminator="\n")
    return table.to_csv(sep="\t", index=False, lineterminator="\n")
