"""The study sheet: a row for each recording, and what each of its columns is for."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from bids_app.errors import InputError, listed
from bids_app.inputs.tables import WORDS, plain_name, read_cells, repeated_column
from bids_app.inputs.workbooks import is_workbook, read_tabs
from bids_app.settings.section import nearest

MAX_ROWS = 20_000
INFO = "file_info"  # what a draft says of each file, for the eye alone
ENTITIES = {"participant": "sub", "session": "ses", "task": "task", "acq": "acq", "run": "run"}
OF_SCANS = {"ceagent": "ce", "trc": "trc", "rec": "rec", "dir": "dir", "echo": "echo"}  # Ce may well be a variable
LABELS = ENTITIES | OF_SCANS  # each column's entity
FIXED = ("file", *ENTITIES, "kind", "events", INFO)
OTHER_NAMES = {"filename": "file", "filepath": "file", "fps": "rate", "acquisition": "acq"} | {
    f"{name}{ending}": name for name in ("participant", "session", "task") for ending in ("id", "label")
}
NOTHING = WORDS | {"-", "--", "\u2013", "\u2014"}  # unlike ? or #REF!, for which no default may stand in
TEXTS = ("file", "participant", "task")  # in which NA or none is a name like any other


@dataclass(frozen=True, eq=False)
class StudySheet:
    path: Path
    cells: pd.DataFrame  # by the spreadsheet's numbers of the rows. The columns that we know have our spelling
    headings: list[int]  # rows that only head the next ones
    other_tabs: list[str]
    typed: dict[str, str]  # each column's header

    def given(self, row: int) -> dict[str, str]:
        cells = self.cells.loc[row].dropna().items()
        return {str(name): cell for name, cell in cells if name in TEXTS or cell.lower() not in NOTHING}


def read_study(path: Path, options: Collection[str], tab: str | None = None) -> StudySheet:
    """`options` are the further columns to know in any case and spacing."""
    tabs = read_tabs(path) if is_workbook(path) else {}
    tab = _choose_tab(path, tabs, tab) if tabs or tab else None
    table = read_cells(path, is_header=_is_header, tab=tab)
    if len(table) > MAX_ROWS:
        raise InputError(path, f"it has {len(table):,} rows, and the limit is {MAX_ROWS:,}.", "Split it in several.")
    header = list(table.columns)
    table = table.set_axis(_as_known(header, [*FIXED, *OF_SCANS, *options]), axis=1)
    if lacking := [name for name in ("file", "participant") if name not in table]:
        cause = f"no column {' or '.join(lacking)}; the header holds {listed(list(table.columns))}."
        raise InputError(path, cause, "Name the columns so, or start from `eacsuite import draft`.")
    for name in table.columns[table.columns.duplicated()]:
        raise repeated_column(name, path)
    headings = [row for row, cells in table.iterrows() if _is_heading(cells)]
    if len(headings) == len(table):
        raise InputError(path, "it lists no recording.", "Add a row for each, with its file and participant.")
    others = [name for name in tabs if name != tab]
    return StudySheet(path, table.drop(headings), headings, others, dict(zip(table.columns, header, strict=True)))


def _choose_tab(path: Path, tabs: Mapping[str, Mapping[int, list[str]]], named: str | None) -> str:
    if named is not None and named not in tabs:
        raise InputError(path, f"it has no tab {named!r}.{nearest(named, tabs)}", "Check --tab.")
    fitting = [named] if named else [name for name, rows in tabs.items() if any(map(_is_header, rows.values()))]
    if len(fitting) > 1:
        raise InputError(path, f"the tabs {listed(fitting)} all list recordings.", "Import each with --tab NAME.")
    return next(iter(fitting or tabs))


def _is_header(cells: list[str]) -> bool:
    return {"file", "participant"} <= {OTHER_NAMES.get(name, name) for name in map(plain_name, cells)}


def _as_known(header: list[str], known: list[str]) -> list[str]:
    present, spellings = set(map(plain_name, header)), {plain_name(name): name for name in known}
    spellings |= {other: name for other, name in OTHER_NAMES.items() if name in known and name not in present}
    return [spellings.get(plain_name(name), name) for name in header]


def _is_heading(cells: pd.Series) -> bool:
    """The header once more, or words that stand alone in the first column and name no file."""
    filled = list(cells.dropna())
    is_alone = len(filled) == 1 and pd.notna(cells.iloc[0]) and not set(filled[0]) & set("./\\")
    return _is_header(filled) or not filled or (is_alone and " " in filled[0])
