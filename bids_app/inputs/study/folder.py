"""The recordings in a lab's folder, its tables of events, and the files that are neither."""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from bids_app.errors import ExitCode, InputError, Refusal
from bids_app.inputs.events import read_events
from bids_app.inputs.inventory import CLUTTER
from bids_app.inputs.lfp.amplifiers.blackrock import SUFFIXES as BLACKROCK
from bids_app.inputs.lfp.amplifiers.formats import BY_FILE, BY_FOLDER, EXPORT
from bids_app.inputs.study.kinds import EITHER, TRACKS, VIDEOS
from bids_app.inputs.study.scans import beside, is_dicom, is_nifti
from bids_app.inputs.study.sheet import MAX_ROWS
from bids_app.inputs.workbooks import SUFFIXES as WORKBOOKS

TABLES = (".tsv", ".csv", ".txt", *WORKBOOKS)
MAX_EVENTS = 2**24  # bytes
INTAN = (".rhd", ".rhs")
PARTS = (".json", ".bval", ".bvec", ".eeg", ".vmrk", ".nev", ".meta", ".csv", *BLACKROCK)  # of a recording's name
OWN_FILES = (*BY_FOLDER, ".oebin", ".events", ".timestamps", ".openephys", ".nev", ".tev", ".tbk", ".tdx", ".dat")


@dataclass
class Contents:
    recordings: list[Path] = field(default_factory=list)
    dicom: list[Path] = field(default_factory=list)  # folders
    events: list[Path] = field(default_factory=list)
    others: list[Path] = field(default_factory=list)


def list_folder(root: Path) -> Contents:
    found, seen = Contents(), set[Path]()
    for parent, folders, names in os.walk(root, followlinks=True):
        folder = Path(parent)
        is_dataset = "dataset_description.json" in names and folder != root
        if is_dataset or folder.resolve() in seen:
            found.others += [folder] * is_dataset
            folders.clear()
            continue
        seen.add(folder.resolve())
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        if "structure.oebin" in names:
            folders[:] = [name for name in folders if name not in ("continuous", "events", "spikes")]
        shown = (name for name in names if not name.startswith((".", "~$")) and name.lower() not in CLUTTER)
        _sort(folder, [folder / name for name in sorted(shown)], found)
        if len(found.recordings) + len(found.dicom) > MAX_ROWS:
            message = f"{root}: it holds over {MAX_ROWS:,} recordings, the limit of a sheet.\nList a part of it."
            raise Refusal(ExitCode.BAD_INPUT, message)
    return found


def _sort(folder: Path, files: list[Path], found: Contents) -> None:
    if _is_one_recording(files):
        found.recordings.append(folder)
        files = [file for file in files if file.suffix.lower() not in OWN_FILES]
    wholes: set[Path] = set()
    for file in sorted(files, key=lambda file: file.suffix.lower() in PARTS):
        if file.suffix.lower() in PARTS and file.with_suffix("") in wholes:
            continue
        if _is_recording(file):
            found.recordings.append(file)
            is_whole = file.suffix.lower() not in VIDEOS  # a table of a video's name is its tracks or its events
            wholes |= {beside(file, "") if is_nifti(file) else file.with_suffix("")} if is_whole else set()
        elif _is_events(file):
            found.events.append(file)
        elif not is_dicom(file):
            found.others.append(file)
        elif folder not in found.dicom[-1:]:
            found.dicom.append(folder)


def _is_one_recording(files: Iterable[Path]) -> bool:
    """Intan cuts a recording into files of one name, each with its date and time."""
    own = [file for file in files if file.suffix.lower() in (*BY_FOLDER, ".oebin")]
    if own and all(file.suffix.lower() in INTAN and file.stem != "info" for file in own):
        return len(own) > 1 and len({re.sub(r"_[0-9]{6}_[0-9]{6}$", "", file.stem) for file in own}) == 1
    return bool(own)


def _is_recording(file: Path) -> bool:
    suffix = file.suffix.lower()
    if suffix == ".csv":
        with file.open("rb") as text:
            first = text.read(2000).replace(b"\0", b"").partition(b"\n")[0]
        return b"scorer" in first or b"frame_idx" in first
    if suffix in VIDEOS:
        return not file.stem.endswith("_labeled")  # DeepLabCut's copy, with its points drawn in
    is_known = suffix in (*TRACKS, *EITHER, *BY_FILE, *INTAN, *EXPORT, ".npy")
    return is_known or is_nifti(file) or file.name.endswith(".lf.bin")


def _is_events(file: Path) -> bool:
    if file.suffix.lower() not in TABLES or file.stat().st_size > MAX_EVENTS:
        return False
    try:
        return len(read_events(file)) > 0
    except InputError:
        return False
