"""Adding to the dataset's tables of participants, sessions and scans, which may hold the user's own cells."""

import os
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from bids_app.inputs.sidecars import as_number
from bids_app.inputs.tables import plain_name, read_cells
from bids_app.outputs.raw.dataset import as_tsv

PREFIXES = {"participant_id": "sub-", "session_id": "ses-", "filename": ""}


class GrowingTable:
    """A missing file is an empty table. Columns are known in any case and spacing."""

    def __init__(self, path: Path, key: str) -> None:
        self.path, self.key, self.is_changed = path, key, False
        table = read_cells(path, [key]) if os.path.lexists(path) else pd.DataFrame(columns=[key])
        self._header = list(table.columns)
        self._rows = [[None if pd.isna(cell) else cell for cell in row] for row in table.to_numpy()]
        self._of: dict[str, list[list[str | None]]] = {}
        for row in self._rows:
            name = row[self._header.index(key)] or ""
            self._of.setdefault(PREFIXES[key] + name.removeprefix(PREFIXES[key]), []).append(row)

    def values(self, column: str) -> dict[str, str]:
        """Of the rows that have one."""
        place = self._place(column)
        rows = [(name, row) for name, own in self._of.items() for row in own] if place is not None else []
        return {name: cell for name, row in rows if (cell := row[place or 0]) is not None}

    def fill(self, name: str, cells: Mapping[str, str], overwrite: bool = False) -> dict[str, str]:
        """Add the row, or fill in its blanks. Returns the cells that it had which differ."""
        if name not in self._of:
            self._rows.append([name if column == self.key else None for column in self._header])
            self._of[name], self.is_changed = self._rows[-1:], True
        differing = {}
        for column, cell in cells.items():
            place = self._add_column(column)
            for row in self._of[name]:
                if (old := row[place]) is not None and not _is_same(old, cell):
                    differing[column] = old
                if old is None or (overwrite and column in differing):
                    row[place], self.is_changed = cell, True
        return differing

    def drop(self, column: str) -> None:
        if (place := self._place(column)) is not None:
            for cells in (self._header, *self._rows):
                del cells[place]
            self.is_changed = True

    def changes(self) -> dict[Path, str]:
        return {self.path: as_tsv(pd.DataFrame(self._rows, columns=self._header))} if self.is_changed else {}

    def _place(self, column: str) -> int | None:
        return next((n for n, name in enumerate(self._header) if plain_name(name) == plain_name(column)), None)

    def _add_column(self, column: str) -> int:
        if (place := self._place(column)) is not None:
            return place
        self._header.append(column)
        for row in self._rows:
            row.append(None)
        return len(self._header) - 1


def _is_same(old: str, new: str) -> bool:
    return old == new or (as_number(old) is not None and as_number(old) == as_number(new))
