"""What a lab's raters scored: sheets of clips, and tables of bouts. All of it is in `review/raters/`, and only read.

clips-ID.json             the key of one set of clips, which `eacsuite clips` wrote
RATER.tsv                 that rater's sheet: clip, freezing
RATER/RECORDING.tsv       that rater's or that tool's bouts in one recording
"""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bids_app.errors import InputError, warn
from bids_app.inputs.freezing.bouts import ANSWERS
from bids_app.inputs.tables import read_table
from bids_app.inputs.text import read_json

FOLDER = "review/raters"
FORMAT_VERSION = 1
TABLES = (".tsv", ".csv", ".txt", ".xlsx", ".xls", ".ods")  # a workbook is refused by name, and not passed over


@dataclass(frozen=True)
class Clip:
    recording: str  # its entities, as in `sub-01_task-nec`
    onset: float
    duration: float


def list_files(out_dir: Path, pattern: str) -> list[Path]:
    """Without the keys, and the hidden and lock files that editors leave."""
    paths = sorted(path for path in (out_dir / FOLDER).glob(pattern) if path.is_file() or path.is_symlink())
    return [path for path in paths if path.suffix.lower() in TABLES and not path.name.startswith((".", "~"))]


def list_keys(out_dir: Path) -> list[Path]:
    return sorted((out_dir / FOLDER).glob("clips-*.json"))


def read_key(path: Path) -> dict[str, Clip]:
    content, remedy = read_json(path), "Restore the file as `eacsuite clips` wrote it, or upgrade eacsuite."
    if content.get("format_version") != FORMAT_VERSION:
        cause = f"format_version is {content.get('format_version')}, and this release reads {FORMAT_VERSION}."
        raise InputError(path, cause, remedy)
    try:
        return {entry["clip"]: _clip(entry) for entry in content["clips"]}
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise InputError(path, f"a clip's entry is incomplete at {error}.", remedy) from error


def _clip(entry: dict[str, Any]) -> Clip:
    clip = Clip(entry["recording"], float(entry["onset"]), float(entry["duration"]))
    if not (isinstance(clip.recording, str) and math.isfinite(clip.onset + clip.duration)):
        raise ValueError(entry["clip"])
    return clip


def read_sheet(path: Path, clips: dict[str, Clip]) -> dict[str, float]:
    """A rater's answer for each clip that has one."""
    answers: dict[str, float] = {}
    for line, name, answer in read_table(path, ["clip", "freezing"])[["clip", "freezing"]].dropna().itertuples():
        clip = name.lower().removesuffix(".mp4")
        if clip not in clips:
            remedy = f"Keep the names of the exported sheet, and the set's key (clips-*.json) in {FOLDER}."
            raise InputError(path, f"line {line}: no key lists the clip {name}.", remedy)
        if answer.lower() not in ANSWERS:
            raise InputError(path, f"line {line}: freezing is {answer!r}.", "Write 1 or 0, or leave it empty.")
        if answers.setdefault(clip, ANSWERS[answer.lower()]) != ANSWERS[answer.lower()]:
            raise InputError(path, f"line {line}: {name} has two different answers.", "Keep one.")
    if not answers:
        warn(path, "no clip is scored.")
    return answers
