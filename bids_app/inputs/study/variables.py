"""The sheet's other columns: each is a variable of the participant, of the visit, or else only of the recording."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from bids_app.errors import warn
from bids_app.inputs.spellings import describe_merging, near_duplicates, usual_spellings
from bids_app.inputs.study.problems import Problems, name_rows
from bids_app.inputs.tables import NO_NUMBER, PLAIN, is_number, missing_marks, plain_name, to_numbers, without_missing
from bids_app.settings.species import find_species

REMARKS = re.compile(r"(notes?|comments?|remarks?|acq_time)")  # always of the recording
SIGNS = {r"\+": " plus ", r"[-\u2212\u2013]$": " minus", "%": " percent ", "#": " number "}
RESERVED = ("participant_id", "session_id", "filename")
SLIP = 1 / 3  # of the participants or visits with several values; a variable that changes in fewer was likely mistyped
Level = Literal["participant", "visit", "recording"]


@dataclass(frozen=True, eq=False)
class SheetVariable:
    name: str
    cells: pd.Series  # of the rows that have a value
    level: Level
    described: dict[str, Any]  # for the table's sidecar


def read_variables(cells: pd.DataFrame, owners: pd.DataFrame, problems: Problems) -> Iterator[SheetVariable]:
    """`owners` has each row's `participant` and `visit`."""
    marks, names = missing_marks(cells), _names(list(cells.columns), problems)
    for header, (name, units) in names.items():
        with problems.at():
            column = without_missing(cells[header].rename(name), marks).dropna()
            column, is_numeric = _tidied(column, problems)
            if len(column):
                described = {"LongName": _without_unit(header)[0] if units else header}
                described |= {"Description": "From the study sheet"} | (
                    {"Units": units} if units and is_numeric else {}
                )
                described |= {"Format": "string"} if name in ("sex", "handedness") else {}  # BIDS knows only some words
                yield SheetVariable(name, column, _level(column, owners.loc[column.index], problems), described)


def _names(headers: Sequence[str], problems: Problems) -> dict[str, tuple[str, str | None]]:
    """In lower case and with no spaces, so that a formula can name them."""
    parts = {header: _without_unit(header) for header in headers}
    counts = Counter(plain_name(_snake(stem)) for stem, _ in parts.values())
    names = {h: _snake(stem if counts[plain_name(_snake(stem))] == 1 else h) for h, (stem, _) in parts.items()}
    counts = Counter(map(plain_name, [*names.values(), *RESERVED, ""]))
    for header in (header for header, name in names.items() if counts[plain_name(name)] > 1):
        problems.add([], f"the column {header!r} would have the name of another, or none. Rename it.")
    return {header: (name, parts[header][1]) for header, name in names.items()}


def _without_unit(header: str) -> tuple[str, str | None]:
    match = re.fullmatch(r"(.+?)\s*[(\[](.+)[)\]]", header)
    return (match[1], match[2]) if match else (header, None)


def _snake(header: str) -> str:
    for sign, word in SIGNS.items():
        header = re.sub(sign, word, header)
    return "_".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", header).lower()))


def _tidied(column: pd.Series, problems: Problems) -> tuple[pd.Series, bool]:
    """Numbers with decimal points, or levels in one spelling; and whether it is the first."""
    name, sheet = str(column.name), problems.sheet
    given = column[[cell.lower() not in NO_NUMBER for cell in column]] if len(column) else column
    odd = given[[not is_number(cell) for cell in given]] if len(given) else given
    if name == "age" and len(odd):
        remedy = "Write plain numbers, and the unit in the header, as in Age (days)."
        problems.add(odd.index, f"age is not a number, as in {odd.iloc[0]!r}. {remedy}")
    elif 0 < len(odd) <= len(given) / 2 and not REMARKS.fullmatch(name):
        warn(sheet, f"{name_rows(odd.index)}: {name} is {odd.iloc[0]!r}, so its numbers are kept as text. {PLAIN}")
    if odd.empty:
        numbers = to_numbers(given, sheet)
        return given.where([cell.isdecimal() for cell in given], numbers.map("{:.15g}".format)).astype(object), True
    if REMARKS.fullmatch(name):
        return column.map(lambda cell: " ".join(cell.split())), False
    return _in_one_spelling(column.map(lambda cell: " ".join(cell.split())), name, sheet), False


def _in_one_spelling(column: pd.Series, name: str, sheet: Path) -> pd.Series:
    if name == "species":
        first = {find_species(cell) or cell: cell for cell in reversed(list(column))}
        return column.map(lambda cell: first[find_species(cell) or cell])
    if spellings := usual_spellings(column, name in ("sex", "gender")):
        warn(sheet, f"{name} is spelt in several ways, and is read with {describe_merging(spellings)}.")
    column = column.map(lambda cell: spellings.get(cell, cell))
    for rare, usual in near_duplicates(column):
        rows = name_rows(column.index[column == rare])
        warn(sheet, f"{rows}: {name} is {rare!r}, which stays apart from {usual!r}. Is it a slip?")
    return column


def _level(column: pd.Series, owners: pd.DataFrame, problems: Problems) -> Level:
    name = str(column.name)
    if REMARKS.fullmatch(name):
        return "recording"
    within_visit, is_rare = _changes(column, owners["visit"])
    within_participant, is_rare_there = _changes(column, owners["participant"])
    if within_participant and (name == "species" or (within_visit and is_rare and is_rare_there)):
        for rows in within_visit or within_participant:
            problems.add(rows, f"{name} is {_both(column[rows])} for one participant. Correct it.")
    if within_visit:
        return "recording"
    for rows in within_participant if is_rare_there and name != "species" else ():
        cause = f"{name} is {_both(column[rows])}, but steady in most participants. It becomes the visit's."
        warn(problems.sheet, f"{name_rows(rows)}: {cause} Is it a slip?")
    return "visit" if within_participant else "participant"


def _changes(column: pd.Series, owners: pd.Series) -> tuple[list[list[int]], bool]:
    """The rows of each owner within whom it changes, and whether those are few."""
    groups = column.groupby(owners)
    changing = [list(groups.groups[owner]) for owner, count in groups.nunique().items() if count > 1]
    return changing, len(changing) <= SLIP * (groups.size() > 1).sum()


def _both(cells: pd.Series) -> str:
    return " and ".join(map(repr, cells.unique()))
