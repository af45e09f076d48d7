"""What a lab's raters scored: sheets of clips, and tables of bouts. All of it is in `review/raters/`, and only read.

clips-ID.json             the key of one set of clips, which `eacsuite clips` wrote
RATER.tsv                 that rater's sheet: clip, freezing
RATER/RECORDING.tsv       that rater's or that tool's bouts in one recording
"""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from bids_app.errors import InputError, warn
from bids_app.inputs.tables import read_table, to_numbers
from bids_app.inputs.text import read_json

FOLDER = "review/raters"
FORMAT_VERSION = 1
TABLES = (".tsv", ".csv", ".txt")
ANSWERS = dict.fromkeys(("1", "1.0", "1,0", "y", "yes", "true", "freezing"), 1.0)
ANSWERS |= dict.fromkeys(("0", "0.0", "0,0", "n", "no", "false", "moving"), 0.0)
COLUMNS = {
    "onset": ("onset", "start", "starttime", "begin"),
    "end": ("offset", "stop", "end", "stoptime", "endtime"),
    "duration": ("duration",),
    "label": ("trialtype", "behavior", "behaviour", "label"),
}
FREEZING = re.compile(r"freez(e|ing)|frozen|immobil(e|ity)", re.IGNORECASE)


@dataclass(frozen=True)
class Clip:
    recording: str  # its entities, as in `sub-01_task-nec`
    onset: float
    duration: float


@dataclass(frozen=True)
class RatedBouts:
    bouts: np.ndarray  # rows of (start, end), in any order
    scored: np.ndarray  # the stretches that the rater watched; none means all


def list_files(out_dir: Path, pattern: str, extensions: tuple[str, ...] = TABLES) -> list[Path]:
    """Without the hidden and lock files that editors leave."""
    paths = sorted((out_dir / FOLDER).glob(pattern))
    return [path for path in paths if path.suffix.lower() in extensions and not path.name.startswith((".", "~"))]


def read_key(path: Path) -> dict[str, Clip]:
    content, remedy = read_json(path), "Restore the file as `eacsuite clips` wrote it, or upgrade eacsuite."
    if content.get("format_version") != FORMAT_VERSION:
        cause = f"format_version is {content.get('format_version')}, and this release reads {FORMAT_VERSION}."
        raise InputError(path, cause, remedy)
    try:
        return {c["clip"]: Clip(c["recording"], float(c["onset"]), float(c["duration"])) for c in content["clips"]}
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(path, f"a clip's entry is incomplete at {error}.", remedy) from error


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


def read_bouts(path: Path) -> RatedBouts:
    """Seconds as onset and duration, or start and stop. With a column of labels, only freezing counts."""
    table = read_table(path)
    found = _find_columns(table, path)
    labels = table[found["label"]].fillna("") if "label" in found else pd.Series("freezing", table.index, object)
    is_bout = np.array([bool(FREEZING.fullmatch(label)) for label in labels], bool)
    is_scored = np.array([label.lower() == "scored" for label in labels], bool)
    if others := sorted(set(labels[~is_bout & ~is_scored])):
        warn(path, f"these labels do not count as freezing: {', '.join(map(repr, others[:10]))}.")
    return RatedBouts(_intervals(table[is_bout], found, path), _intervals(table[is_scored], found, path))


def _find_columns(table: pd.DataFrame, path: Path) -> dict[str, str]:
    """Names match in any case, with or without a unit of seconds. Any other unit makes it another name."""
    plain = {re.sub(r"[\W_]+(s|sec|seconds)\W*$|[\W_]", "", name.lower()): name for name in table.columns}
    found = {role: plain[name] for role, names in COLUMNS.items() for name in reversed(names) if name in plain}
    if "onset" not in found or not {"end", "duration"} & set(found):
        cause = f"no columns give the times of bouts; the first row holds: {', '.join(table.columns[:12])}."
        raise InputError(path, cause, "Name them onset and duration, or start and stop, and give them in seconds.")
    return found


def _intervals(rows: pd.DataFrame, found: dict[str, str], path: Path) -> np.ndarray:
    starts = to_numbers(rows[found["onset"]], path)
    ends = (
        to_numbers(rows[found["end"]], path) if "end" in found else starts + to_numbers(rows[found["duration"]], path)
    )
    for line in rows.index[~(ends >= starts)]:
        raise InputError(path, f"line {line}: a time is missing, or the bout ends before it starts.", "Correct it.")
    return np.column_stack([starts, ends])
