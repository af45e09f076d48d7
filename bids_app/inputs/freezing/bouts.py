"""A rater's or another tool's bouts: a row for each, a row for each start and stop, or a row for each frame."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from bids_app.errors import InputError, listed, warn
from bids_app.inputs.sidecars import SECONDS, size_of, split_unit
from bids_app.inputs.tables import MINUTES, is_number, plain_name, read_table, to_numbers, to_seconds

COLUMNS = {
    "onset": ("onset", "start", "starttime", "begin", "begintime", "from"),
    "end": ("offset", "stop", "end", "stoptime", "endtime", "to"),
    "duration": ("duration",),
    "first": ("startframe", "startframes", "framestart", "firstframe"),
    "last": ("endframe", "stopframe", "endframes", "stopframes", "frameend", "lastframe"),
    "time": ("time", "timestamp", "trialtime", "recordingtime"),
    "frame": ("frame", "frames", "frameindex", "framenumber"),
    "label": ("trialtype", "behavior", "behaviour", "label", "event", "state", "action", "annotation", "classifier"),
}
# Rows that differ in one of these are of different animals or recordings.
WHOSE = {"subject", "subjectid", "animal", "animalid", "mouse", "mouseid", "rat", "monkey", "individual", "track"}
WHOSE |= {"participant", "participantid", "chamber", "box", "arena", "observationid", "observation", "video", "file"}
REMARKS = re.compile(r"comment|note|remark|description|modifier|date|media|image|source")
FREEZING = re.compile(r"(freez(e|es|ing)|frozen|immobil(e|ity))(bout|episode|state)?")
ALMOST = re.compile(r"fre+z|im+obil")
ANSWERS = dict.fromkeys(("1", "1.0", "1,0", "y", "yes", "true", "freezing"), 1.0)
ANSWERS |= dict.fromkeys(("0", "0.0", "0,0", "n", "no", "false", "moving"), 0.0)
EDGES = {"start": 1, "statestart": 1, "begin": 1, "on": 1, "stop": -1, "statestop": -1, "end": -1, "off": -1}
EDGES |= {"point": 0, "pointevent": 0}


@dataclass(frozen=True, eq=False)
class RatedBouts:
    path: Path
    bouts: np.ndarray  # rows of (start, end), in any order
    scored: np.ndarray  # the stretches that the rater watched; none means all
    in_frames: bool = False  # from 0, and not in seconds
    is_of_player: bool = False  # its tool times by the video, and not by the task's events
    others: tuple[str, ...] = ()  # the labels of rows that do not count


def read_bouts(path: Path, subject: str | None = None) -> RatedBouts:
    """With a column of labels, only freezing counts. Of several animals' rows, only those of `subject` are read."""
    table = read_table(path, is_header=lambda cells: _has_times(_find_columns(cells)))
    found = _find_columns(list(table.columns))
    if not _has_times(found):
        cause = f"no columns give the times of bouts; the first row holds: {', '.join(table.columns[:12])}."
        raise InputError(path, cause, "Name them onset and duration, or start and stop, and give them in seconds.")
    edges = next((name for name in table if _holds_edges(table[name])), None)
    labels = _labels(table, found, edges, path)
    is_bout = labels.map(_is_freezing).astype(bool)
    is_own = _of_one_animal(table, is_bout, subject, path)
    table, labels, is_bout = table[is_own], labels[is_own], is_bout[is_own]
    is_scored = labels.map(str.lower) == "scored"
    in_frames = not {"onset", "time"} & set(found)
    if edges or {"onset", "first"} & set(found):
        bouts, scored = (_intervals(table[rows], found, edges, path) for rows in (is_bout, is_scored))
    else:
        bouts, scored = _from_samples(table, is_bout, found, path)
    is_of_player = bool(edges) or bool({"observationid", "mediafile", "video"} & set(map(plain_name, table.columns)))
    others = tuple(sorted(set(labels[~is_bout & ~is_scored]) - {""}))
    if doubtful := [label for label in others if not len(bouts) or ALMOST.match(plain_name(label))]:
        warn(path, f"rows of {listed(list(map(repr, doubtful)), 5)} do not count. If they should, call them freezing.")
    return RatedBouts(path, bouts, scored, in_frames, is_of_player, others)


def _is_freezing(label: str) -> bool:
    return bool(FREEZING.fullmatch(plain_name(label)))


def _find_columns(names: list[str]) -> dict[str, str]:
    """In any case and spacing, with or without a unit."""
    plain = {plain_name(split_unit(name)[0]): name for name in reversed(names)}
    return {role: plain[name] for role, own in COLUMNS.items() for name in reversed(own) if name in plain}


def _has_times(found: dict[str, str]) -> bool:
    pairs = ({"onset", "end"}, {"onset", "duration"}, {"first", "last"}, {"time"}, {"frame"})
    return any(pair <= set(found) for pair in pairs) and (
        "onset" not in found or bool({"end", "duration"} & set(found))
    )


def _holds_edges(column: pd.Series) -> bool:
    kinds = {EDGES.get(plain_name(cell)) for cell in column.dropna().unique()}
    return None not in kinds and 1 in kinds


def _labels(table: pd.DataFrame, found: dict[str, str], edges: str | None, path: Path) -> pd.Series:
    """By a column that names freezing, under whatever heading; or by one that is headed freezing."""
    texts = [name for name in table if name != edges and _is_text(table[name])]
    naming = [name for name in texts if any(map(_is_freezing, table[name].dropna().unique()))]
    if found.get("label") in naming or (found.get("label") not in (None, edges) and not naming):
        return table[found["label"]].fillna("")
    if naming and not REMARKS.search(plain_name(naming[0])):
        return table[naming[0]].fillna("")
    if marks := next((name for name in table if _is_freezing(name)), None):
        return _marked(table[marks], path)
    for name in (name for name in texts if plain_name(name) not in WHOSE and not REMARKS.search(plain_name(name))):
        if table[name].nunique() > 1:
            kinds = listed(sorted(table[name].dropna().unique()), 5)
            cause = f"{name} holds {kinds}, none of which is freezing, so it is unclear which rows count."
            raise InputError(path, cause, "Write freezing in those that do, or remove the column.")
    return pd.Series("freezing", table.index, object)


def _is_text(column: pd.Series) -> bool:
    return not all(is_number(cell) or MINUTES.fullmatch(cell) for cell in column.dropna().unique())


def _marked(column: pd.Series, path: Path) -> pd.Series:
    answers = ANSWERS | {"100": 1.0, "100.0": 1.0}  # ezTrack's
    for line, cell in column.dropna().items():
        if cell.lower() not in answers:
            raise InputError(path, f"line {line}: {column.name} is {cell!r}.", "Write 1 or 0.")
    return column.map(lambda cell: "freezing" if answers.get(str(cell).lower()) else "")


def _of_one_animal(table: pd.DataFrame, is_bout: pd.Series, subject: str | None, path: Path) -> pd.Series:
    is_own = pd.Series(True, table.index)
    for name in (name for name in table if plain_name(name) in WHOSE):
        own = {cell for cell in table[name].dropna().unique() if plain_name(cell).removeprefix("sub") == subject}
        if own and table[name].nunique() > 1:
            is_own &= table[name].isin(own)
    for name in (name for name in table if plain_name(name) in WHOSE):
        if len(kinds := sorted(table[name][is_own & is_bout].dropna().unique())) > 1:
            cause = f"the column {name} holds {listed(kinds, 5)}, so the rows are not of one animal in one recording."
            raise InputError(path, cause, "Save a table for each, or name the animal there by its participant label.")
    return is_own


def _seconds(column: pd.Series, path: Path) -> pd.Series:
    return to_seconds(column, path) * (size_of(split_unit(str(column.name))[1], SECONDS) or 1.0)


def _intervals(rows: pd.DataFrame, found: dict[str, str], edges: str | None, path: Path) -> np.ndarray:
    if "onset" in found:
        starts = _seconds(rows[found["onset"]], path)
        ends = (
            _seconds(rows[found["end"]], path) if "end" in found else starts + _seconds(rows[found["duration"]], path)
        )
    elif edges:
        return _paired(_times(rows, found, path), rows[edges], path)
    elif "time" not in found and "last" in found:
        starts, ends = to_numbers(rows[found["first"]], path), to_numbers(rows[found["last"]], path) + 1
    elif "time" not in found:
        raise InputError(path, f"it has {found['first']}, but no last frame.", "Add a column named end frame.")
    else:
        raise InputError(path, "it gives bouts both by frames and by one time.", "Keep start and stop, in seconds.")
    for line in rows.index[~((ends >= starts) & np.isfinite(ends - starts))]:
        raise InputError(path, f"line {line}: a time is missing, or the bout ends before it starts.", "Correct it.")
    return np.column_stack([starts, ends])


def _times(rows: pd.DataFrame, found: dict[str, str], path: Path) -> pd.Series:
    times = _seconds(rows[found["time"]], path) if "time" in found else to_numbers(rows[found["frame"]], path)
    for line in rows.index[~np.isfinite(times)]:
        raise InputError(path, f"line {line} has no time.", "Correct it.")
    return times


def _paired(times: pd.Series, edges: pd.Series, path: Path) -> np.ndarray:
    steps = edges.map(lambda cell: EDGES.get(plain_name(str(cell)), 0))[times.sort_values(kind="stable").index]
    if (steps == 0).any():
        warn(path, f"{(steps == 0).sum()} rows of freezing are points, and no bouts. Score it as a state.")
    steps = steps[steps != 0]
    wrong = steps.index[steps != np.resize([1, -1], len(steps))]
    for line in [*wrong, *steps.index[-1:][: len(steps) % 2]]:
        raise InputError(path, f"line {line}: a start has no stop, or a stop no start.", "Pair them in the tool.")
    return times[steps.index].to_numpy(float).reshape(-1, 2)


def _from_samples(
    table: pd.DataFrame, is_bout: pd.Series, found: dict[str, str], path: Path
) -> tuple[np.ndarray, np.ndarray]:
    """Each row holds until the next, and the rater watched from the first to the last."""
    times = _times(table, found, path).to_numpy(float)
    if len(times) < 2 or (np.diff(times) <= 0).any() or is_bout.all():
        cause = "it has one time in a row, but is neither starts and stops nor the state at rising times."
        raise InputError(path, cause, "Give each bout's start and stop, or a column freezing of 1 and 0.")
    edges = np.r_[times, times[-1] + np.median(np.diff(times))]
    return np.column_stack([edges[:-1], edges[1:]])[is_bout.to_numpy()], edges[None, [0, -1]]
