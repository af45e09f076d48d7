"""A task's events, as freezing, LFP and the visit's clock all read them."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from bids_app.errors import InputError, listed, warn
from bids_app.inputs.dataset import Dataset
from bids_app.inputs.sidecars import SECONDS, describe_column, size_of, split_unit
from bids_app.inputs.source import Source
from bids_app.inputs.spellings import describe_merging, near_duplicates, usual_spellings
from bids_app.inputs.tables import plain_name, read_table, to_seconds

COLUMNS = {
    "onset": ("onset",),
    "duration": ("duration",),
    "end": ("offset", "end", "stop"),
    "label": ("trialtype",),
    "value": ("value", "condition", "eventtype", "event"),
}
MARKED = re.compile(r"^bad(?![a-z])|art[ei]fact|^boundary$", re.IGNORECASE)  # of the signal, and no event of the task


def event_table(rows: Iterable[tuple[float, float, str]], in_order: bool = True) -> pd.DataFrame:
    table = pd.DataFrame(list(rows), columns=["onset", "duration", "trial_type"])
    table = table.astype({"onset": float, "duration": float})
    return table.sort_values("onset", kind="stable", ignore_index=True) if in_order else table


def events_of(dataset: Dataset, source: Source) -> tuple[Path | None, pd.DataFrame]:
    path, sidecar = (dataset.companion(source, "events", extension) for extension in (".tsv", ".json"))
    return path, read_events(path, [sidecar] if sidecar else []) if path else event_table([])


def read_events(path: Path, sidecars: Sequence[Path] = (), tab: str | None = None) -> pd.DataFrame:
    """In seconds and in the file's order. An event with no `trial_type` goes by its `value`, or else by ""."""
    table = read_table(path, optional=["onset", "duration", "trial_type"], is_header=_is_header, tab=tab)
    names = {plain_name(split_unit(name)[0]): name for name in reversed(table.columns)}
    found = {role: names[name] for role, own in COLUMNS.items() for name in reversed(own) if name in names}
    if "onset" not in found:
        cause = f"no column onset; the first row holds: {', '.join(table.columns[:12])}."
        raise InputError(path, cause, "Give it the columns onset, duration and trial_type.")
    onsets = _seconds(table[found["onset"]], path, sidecars)
    durations = pd.Series(np.nan, table.index)
    if "duration" in found:
        durations = _seconds(table[found["duration"]], path, sidecars)
    elif "end" in found:
        durations = _seconds(table[found["end"]], path, sidecars) - onsets
    rows = pd.DataFrame({"onset": onsets, "duration": durations, "label": _labels(table, found, path)})
    return event_table(rows[_is_usable(rows, table, path)].itertuples(index=False), in_order=False)


def onsets_by_name(events: pd.DataFrame) -> dict[str, np.ndarray]:
    groups = events.groupby("trial_type")["onset"]
    return {name: np.sort(onsets) for name, onsets in groups if name and not MARKED.search(name)}


def _is_header(cells: list[str]) -> bool:
    return any(plain_name(split_unit(cell)[0]) == "onset" for cell in cells)


def _seconds(column: pd.Series, path: Path, sidecars: Sequence[Path]) -> pd.Series:
    unit = describe_column(str(column.name), sidecars).get("units") or split_unit(str(column.name))[1] or "s"
    if (seconds := size_of(unit, SECONDS)) is None:
        raise InputError(path, f"its sidecar gives {column.name} in {unit}.", "Give it in seconds.")
    return seconds * to_seconds(column, path)


def _labels(table: pd.DataFrame, found: dict[str, str], path: Path) -> pd.Series:
    labels = pd.Series("", table.index, object)
    for role in (role for role in ("value", "label") if role in found):
        labels = labels.mask(table[found[role]].notna(), table[found[role]])
    if spellings := usual_spellings(labels):
        warn(path, f"a trial type is spelt in several ways, and is read with {describe_merging(spellings)}.")
    labels = labels.map(lambda label: spellings.get(label, label))
    for rare, usual in near_duplicates(labels):
        warn(path, f"it has the trial types {rare!r} and {usual!r}, which stay apart. Is one a slip?")
    return labels


def _is_usable(rows: pd.DataFrame, table: pd.DataFrame, path: Path) -> pd.Series:
    faults = {"have no onset": rows["onset"].isna(), "end before they begin": rows["duration"] < 0}
    faults["repeat another line"] = table.duplicated() & rows["onset"].notna()
    for fault, is_faulty in faults.items():
        if is_faulty.any():
            lines = listed([str(line) for line in rows.index[is_faulty]])
            outcome = "count as instants" if fault.startswith("end") else "are left out"
            warn(path, f"the events of lines {lines} {fault}, and {outcome}.")
    return ~(faults["have no onset"] | faults["repeat another line"])
