"""One of the dataset's tables of participants or visits, and which of its rows hold for a visit."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from bids_app.errors import InputError, warn
from bids_app.inputs.sidecars import describe_column, split_unit
from bids_app.inputs.tables import WORDS, missing_marks, plain_name, read_cells, repeated_column

IDS = ("participant_id", "session_id")
STANDARD = ("species", "age")  # columns that go by these names, however they are typed
WEIGHTS = ("bodyweight", "weight", "bodymass")
Visit = tuple[str, str | None]  # participant_id and session_id


class Sheet:
    """A missing file is an empty table. `owner` is the participant of a `sessions.tsv`."""

    def __init__(self, path: Path, inherited: Sequence[Path] = (), owner: str | None = None) -> None:
        self.path, self.owner, self._sidecars = path, owner, (path.with_suffix(".json"), *inherited)
        self.is_general = path.name == "participants.tsv"  # its rows are of participants, even where they name a visit
        self._described: dict[str, dict[str, Any]] = {}
        cells = _with_prefixes(_read(path, IDS[1] if owner else IDS[0]), owner)
        self.cells = cells[~cells.duplicated()] if cells.size else cells
        self._lines: dict[str, dict[str | None, int]] = {}
        for line, participant, session in self.cells[list(IDS)].itertuples():
            if self._lines.setdefault(participant, {}).setdefault(_or_none(session), line) != line:
                repeated = " ".join(filter(None, [participant, _or_none(session)]))
                raise InputError(path, f"line {line} repeats {repeated}.", "Keep one row for each.")

    @property
    def names(self) -> list[str]:
        return [name for name in dict.fromkeys(self.cells.columns) if name not in IDS]

    @property
    def participants(self) -> list[str]:
        return list(self._lines)

    @cached_property
    def marks(self) -> set[str]:
        return missing_marks(self.cells)

    @cached_property
    def keys(self) -> dict[str, str]:
        """For each column, what its spellings in other tables share. CD4+ is not CD4-, nor is Score beside score."""
        plain = {name: plain_name(name) + "".join(re.findall(r"[+%]|-$", name)) for name in self.names}
        counts = Counter(plain.values())
        return {name: key if counts[key] == 1 else name for name, key in plain.items()}

    def sessions(self, participant: str) -> list[str]:
        return [session for session in self._lines.get(participant, ()) if session]

    def column(self, name: str) -> pd.Series:
        if list(self.cells.columns).count(name) > 1:
            raise repeated_column(name, self.path)
        return self.cells[name]

    def described(self, name: str) -> dict[str, Any]:
        if name not in self._described:
            self._described[name] = describe_column(name, self._sidecars)
        return self._described[name]

    def unit(self, name: str) -> str | None:
        stem, unit = split_unit(name)
        is_meant = name.endswith((")", "]")) or plain_name(stem) in (*STANDARD, *WEIGHTS)  # stai_s is in no seconds
        unit = self.described(name).get("units", unit if is_meant else None)
        return None if unit is None else str(unit)

    def levels(self, name: str) -> dict[str, Any]:
        levels = self.described(name).get("levels", {})
        if isinstance(levels, list):
            return {str(level): str(level) for level in levels}
        return levels if isinstance(levels, dict) else {}

    def lines_of(self, visit: Visit) -> list[int]:
        """The visit's own row and the participant's; or, where it has neither, the rows that may stand in.

        Those are all of the participant's, for a visit with no session or in a table that `is_general`.
        """
        lines = self._lines.get(visit[0], {})
        own = [lines[session] for session in dict.fromkeys([visit[1], None]) if session in lines]
        return own or (list(lines.values()) if self.is_general or visit[1] is None else [])

    def value(self, column: pd.Series, visit: Visit) -> Any:
        """From a column of this table. Rows that stand in give only what they agree on."""
        values = [column[line] for line in self.lines_of(visit)]
        if {visit[1], None} & set(self._lines.get(visit[0], ())):
            return next((value for value in values if pd.notna(value)), None)
        known = {_or_none(value) for value in values if visit[1] or pd.notna(value)}
        if len(known) > 1 and visit[1] is None:
            cause = "recordings with no session have several rows here, which differ. Such values are n/a."
            warn(self.path, f"{cause} Keep one row for each participant, or give the recordings sessions.")
        return known.pop() if len(known) == 1 else None

    def has_own_row(self, visit: Visit) -> bool:
        return visit[1] in self.sessions(visit[0])


def _read(path: Path, key: str) -> pd.DataFrame:
    if not (path.exists() or path.is_symlink()):
        return pd.DataFrame(columns=[key], dtype=object)
    table = read_cells(path, [key], IDS)
    if (blank := table[key].isna()).any():
        raise InputError(path, f"line {table.index[blank][0]} has no {key}.", "Fill it in or remove the row.")
    standard = {name: plain_name(name) for name in table if plain_name(name) in STANDARD}
    return table.rename(columns={name: plain for name, plain in standard.items() if plain not in table})


def _with_prefixes(table: pd.DataFrame, owner: str | None) -> pd.DataFrame:
    def prefixed(cell: Any, prefix: str) -> str | None:
        if pd.isna(cell) or (prefix == "ses-" and not owner and cell.lower() in WORDS):
            return None
        return prefix + (cell[4:] if cell[:4].lower() == prefix else cell)

    ids = {
        name: pd.Series([prefixed(cell, prefix) for cell in table.get(name, [None] * len(table))], table.index, object)
        for name, prefix in zip(IDS, ("sub-", "ses-"), strict=True)
    }
    return table.assign(**ids | ({"participant_id": owner} if owner else {}))


def _or_none(value: Any) -> Any:
    return None if pd.isna(value) else value
