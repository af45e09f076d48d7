"""What kind of recording a file shows itself to be."""

import hashlib
import re
from collections.abc import Callable
from pathlib import Path

from bids_app.errors import InputError
from bids_app.inputs.lfp.amplifiers.formats import BY_FILE, BY_FOLDER, EXPORT, READERS, open_recording
from bids_app.inputs.lfp.amplifiers.streams import Request
from bids_app.inputs.pose.trackers.formats import read_tracked
from bids_app.inputs.study.scans import beside, is_dicom, is_nifti, one_series, scan_rules
from bids_app.inputs.text import read_json
from bids_app.settings.section import nearest

VIDEOS = (
    *(".mp4", ".m4v", ".mov", ".avi", ".mkv", ".webm", ".wmv", ".asf", ".mpg", ".mpeg", ".mts", ".m2ts", ".ts"),
    *(".mod", ".vob", ".flv", ".ogv", ".mxf", ".dv", ".3gp", ".h264", ".h265", ".mjpeg"),
)
TRACKS = (".csv", ".h5", ".hdf5", ".slp")
EITHER = (".mat", ".nwb")  # of tracks, or of field potentials
SAMPLED = 2**18  # bytes from each end of a file
ASK = "Say in `kind`: video, pose, lfp, or a scan's BIDS suffix, such as T1w, bold, dwi or pet."


def named_kind(typed: str, path: Path) -> str:
    kinds = {kind.lower(): kind for kind in ("video", "pose", "lfp", *scan_rules())}
    if typed.lower() not in kinds:
        raise InputError(path, f"kind is {typed!r}.{nearest(typed, list(kinds.values()))}", ASK)
    return kinds[typed.lower()]


def shown_kind(path: Path, series: str | None = None) -> str:
    suffix = path.suffix.lower()
    if suffix in (*VIDEOS, *TRACKS) and not path.is_dir():
        return "video" if suffix in VIDEOS else "pose"
    if suffix in EITHER and _opens(lambda: read_tracked(path)):
        if suffix == ".nwb" and _opens(lambda: open_recording(path, Request())):
            raise InputError(path, "it holds both tracks and field potentials.", "Give each a row, and its `kind`.")
        return "pose"
    if suffix in (*READERS, *BY_FILE, *EXPORT):
        return "lfp"
    if is_nifti(path) or is_dicom(path):
        if kind := _scan_kind(path, series):
            return kind
    elif path.is_dir() and any(own.suffix.lower() in (*BY_FOLDER, *BY_FILE, ".meta") for own in path.rglob("*")):
        return "lfp"
    raise InputError(path, "it does not show what kind of recording it is.", ASK)


def quick_digest(path: Path) -> str:
    """Of a file's size and both its ends, or of a folder's files' names and sizes and its largest file."""
    digest = hashlib.sha256()
    if path.is_dir():
        sizes = {own: own.stat().st_size for own in sorted(path.rglob("[!.]*")) if own.is_file()}
        digest.update(repr([(str(own.relative_to(path)), size) for own, size in sizes.items()]).encode())
        digest.update(quick_digest(max(sizes, key=sizes.__getitem__)).encode() if sizes else b"")
    else:
        with path.open("rb") as file:
            size = path.stat().st_size
            digest.update(f"{size}".encode() + file.read(SAMPLED))
            file.seek(max(size - SAMPLED, 0))
            digest.update(file.read())
    return digest.hexdigest()[:32]


def _scan_kind(path: Path, series: str | None) -> str | None:
    if not is_nifti(path):
        return "pet" if one_series(path, series)[0].sidecar.get("Modality") == "PT" else None
    ending = re.split(r"[\W_]", beside(path, "").name)[-1].lower()
    if named := next((suffix for suffix in scan_rules() if suffix.lower() == ending), None):
        return named
    sidecar = read_json(beside(path, ".json")) if beside(path, ".json").exists() else {}
    if sidecar.get("Modality") == "PT" or "TracerName" in sidecar:
        return "pet"
    return "dwi" if beside(path, ".bvec").exists() else None


def _opens(read: Callable[[], object]) -> bool:
    try:
        read()
    except InputError:
        return False
    return True
