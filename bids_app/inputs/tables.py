"""Small tables as people and spreadsheets save them. Cells stay text until a caller asks for numbers."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Collection, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from bids_app.errors import InputError, listed, warn
from bids_app.inputs.text import read_text
from bids_app.inputs.workbooks import is_workbook, read_tabs

BLANK = frozenset({"", "n/a", "nan", "#n/a"})  # missing in any column
WORDS = frozenset({"na", "null", "none"})  # missing, or a level: a knockout, no drug, the nucleus accumbens
NO_NUMBER = frozenset(
    {"-", "--", "\u2013", "\u2014", "?", ".", "n.a.", "nd", "n.d.", "missing", "unknown"}
    | {"#div/0!", "#value!", "#num!", "#ref!", "#null!"}
)
MISSING = BLANK | WORDS | NO_NUMBER  # where a number is expected
NEVER_LEVELS = {"participantid", "sessionid", "species", "sex", "gender", "handedness"}
NEVER_LEVELS |= {"units", "component", "trackedpoint", "status", "description", "acqtime"}
NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]+)?")
THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
MINUTES = re.compile(r"(?:([0-9]+):)?([0-9]+):([0-5][0-9](?:[.,][0-9]+)?)")
SPACES = str.maketrans("\u00a0\u202f\u3000", "   ", "\u200b\ufeff")
MAX_TITLE_LINES = 60
PLAIN = "Write numbers with a decimal point and no thousands separator."
RESAVE = "Save it as tab-separated text, with the column names in the first row."
IsHeader = Callable[[list[str]], bool]


class _Unclear(str):
    """A cell such as 1.250 in a table with decimal commas, where it may well be 1250."""


def read_table(
    path: Path,
    required: Sequence[str] = (),
    optional: Sequence[str] = (),
    is_header: IsHeader | None = None,
    tab: str | None = None,
) -> pd.DataFrame:
    """A table of trimmed text, NaN where missing, indexed by line number.

    The columns asked for are found in any case and spacing. Any other that has a namesake is left out.
    Of a workbook, it is the `tab`, or else the only one with that header.
    """
    table = read_cells(path, required, optional, is_header, tab)
    table = table.loc[:, ~table.columns.duplicated(keep=False)]
    marks = missing_marks(table)
    return table.apply(without_missing, marks=marks).astype(object) if table.size else table


def read_cells(
    path: Path,
    required: Sequence[str] = (),
    optional: Sequence[str] = (),
    is_header: IsHeader | None = None,
    tab: str | None = None,
) -> pd.DataFrame:
    """As `read_table`, but `WORDS` stay, and so do different columns of one name."""
    wanted = set(map(plain_name, required))
    is_header = is_header or (lambda cells: wanted <= set(map(plain_name, cells)))
    rows = _read_tab(path, is_header, tab) if is_workbook(path) else _read_rows(path, is_header)
    if not rows:
        raise InputError(path, "the table has no rows.", RESAVE)
    header = _as_asked(rows.pop(next(iter(rows))), [*required, *optional])
    if missing := [name for name in required if name not in header]:
        found = ", ".join(filter(None, header[:12]))
        raise InputError(path, f"no column {', '.join(missing)}; the first row holds: {found}.", RESAVE)
    header = [""] * _has_row_numbers(list(rows.values()), len(header)) + header
    cells = [_fit_row(row, len(header), line, path) for line, row in rows.items()]
    table = _named_columns(pd.DataFrame(cells, index=list(rows), columns=header, dtype=object), path)
    for name in (*required, *optional):
        if list(table.columns).count(name) > 1:
            raise repeated_column(name, path)
    return _with_unclear_points(table)


def plain_name(text: str) -> str:
    """What all spellings of a column's name share: Trial Type, trial_type and trialType."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", text).casefold())


def repeated_column(name: str, path: Path) -> InputError:
    return InputError(path, f"more than one column is named {name}.", "Give each column its own name.")


def missing_marks(table: pd.DataFrame) -> set[str]:
    """Which of `WORDS` stand for missing numbers somewhere in the table, as R writes NA and a database NULL."""
    marks: set[str] = set()
    for _, column in table.items():
        cells = {cell.lower() for cell in column.dropna()}
        if cells & WORDS and (others := cells - MISSING) and all(map(is_number, others)):
            marks |= cells & WORDS
    return marks


def without_missing(column: pd.Series, marks: Collection[str] = (), levels: Collection[str] = ()) -> pd.Series:
    """Decide for one column which of `WORDS` are missing. `levels` are those that a sidecar lists."""
    counts = column.dropna().map(str.lower).value_counts()
    others = counts.drop(WORDS, errors="ignore")
    words = [word for word in WORDS if word in counts]
    if not words:
        return column
    if levels:
        absent = set(words) - {level.lower() for level in levels}
    else:
        absent = {word for word in words if not _is_level(word, counts[word], others, str(column.name), marks)}
    return column.mask(column.map(str.lower, na_action="ignore").isin(absent))


def to_numbers(column: pd.Series, path: Path) -> pd.Series:
    """A column of `read_table` as floats. Decimal commas are read unless they could as well mark thousands."""
    given = {line: cell for line, cell in column.dropna().items() if cell.lower() not in MISSING}
    text = {line: _plain_signs(cell) for line, cell in given.items()}
    for line, cell in text.items():
        if not NUMBER.fullmatch(cell):
            raise InputError(path, f"line {line}: {column.name} is {cell!r}.", "Write a plain number, or n/a.")
        if isinstance(given[line], _Unclear):
            cause = f"line {line}: beside decimal commas, {cell} could hold decimals or thousands."
            raise InputError(path, cause, PLAIN)
    commas = [(line, cell) for line, cell in text.items() if "," in cell]
    if commas and all(THOUSANDS.fullmatch(cell) for _, cell in commas):
        line, cell = commas[0]
        cause = f"line {line}: {column.name} is {cell}, whose comma could mark decimals or thousands."
        raise InputError(path, cause, PLAIN)
    numbers = {line: float(cell.replace(",", ".")) for line, cell in text.items()}
    return pd.Series(numbers, dtype=float, name=column.name).reindex(column.index)


def to_seconds(column: pd.Series, path: Path) -> pd.Series:
    """As `to_numbers`, with times also as a player shows them: 1:30.5 or 0:01:30."""

    def in_seconds(cell: str) -> str:
        if not (match := MINUTES.fullmatch(cell)):
            return cell
        return repr(3600 * float(match[1] or 0) + 60 * float(match[2]) + float(match[3].replace(",", ".")))

    cells = [in_seconds(cell) if isinstance(cell, str) else cell for cell in column]
    return to_numbers(pd.Series(cells, column.index, object, column.name), path)


def is_number(cell: str) -> bool:
    return bool(NUMBER.fullmatch(_plain_signs(cell)))


def _is_level(word: str, count: int, others: pd.Series, name: str, marks: Collection[str]) -> bool:
    """Where the word could be either, it is a level if it is about as common as the others."""
    has_numbers = len(others) > 0 and all(is_number(cell) or cell in NO_NUMBER for cell in others.index)
    if plain_name(name) in NEVER_LEVELS or (word == "na" and (has_numbers or others.empty)):
        return False
    if word != "na" and word not in marks and not has_numbers:
        return True
    least = 2 if word in marks or has_numbers else 1
    return len(others) > 0 and min(count, others.median()) >= least and count >= others.median() / 2


def _plain_signs(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).replace("\u2212", "-")


def _read_rows(path: Path, is_header: IsHeader) -> dict[int, list[str]]:
    """From the header on, past any title above it."""
    lines = read_text(path).split("\n")
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[0]):  # Excel's own hint
        lines[0] = ""

    def delimiter(line: str) -> str:
        return declared[1] if declared else "\t" if "\t" in line else max("\t;,", key=line.count)

    filled = [number for number, line in enumerate(lines) if line.strip(" \t;,")][:MAX_TITLE_LINES] or [0]
    first = next((n for n in filled if is_header(_clean(lines[n].replace('"', "").split(delimiter(lines[n]))))), None)
    first = filled[0] if first is None else first
    text = io.StringIO("\n" * first + "\n".join(lines[first:]))
    reader, rows = csv.reader(text, delimiter=delimiter(lines[first]), skipinitialspace=True), {}
    try:
        for row in reader:
            rows[reader.line_num] = _clean(row)
    except csv.Error as error:
        raise InputError(path, f"line {reader.line_num}: {error}.", RESAVE) from error
    for line, row in rows.items():
        if any("\n" in cell and "\t" in cell for cell in row):
            raise InputError(path, f"a quotation mark before line {line} is never closed.", "Close or remove it.")
    return {line: row for line, row in rows.items() if any(row)}


def _read_tab(path: Path, is_header: IsHeader, tab: str | None) -> dict[int, list[str]]:
    """Of a header whose cells are merged over two rows, the lower names the most."""
    tabs = {name: rows for name, rows in read_tabs(path).items() if tab in (None, name)}
    tabs = {name: {n: cells for n, row in rows.items() if any(cells := _clean(row))} for name, rows in tabs.items()}
    starts = {name: [n for n in list(rows)[:MAX_TITLE_LINES] if is_header(rows[n])] for name, rows in tabs.items()}
    if len(fitting := [name for name in tabs if starts[name]]) > 1:
        raise InputError(path, f"the tabs {listed(fitting)} could each be the table.", "Save the one by itself.")
    if not fitting:
        return next(iter(tabs.values()), {})
    rows, first = tabs[fitting[0]], starts[fitting[0]][0]
    first += first + 1 in starts[fitting[0]]
    return {number: row for number, row in rows.items() if number >= first}


def _clean(cells: list[str]) -> list[str]:
    return [unicodedata.normalize("NFC", cell).translate(SPACES).strip() for cell in cells]


def _as_asked(header: list[str], names: Sequence[str]) -> list[str]:
    spelling = {plain_name(name): name for name in names}
    return [spelling.get(plain_name(name), name) for name in header]


def _has_row_numbers(rows: list[list[str]], width: int) -> bool:
    """R numbers the rows, and leaves that column out of the header."""
    return len(rows) > 1 and all(len(row) == width + 1 and row[0] == str(n) for n, row in enumerate(rows, 1))


def _fit_row(row: list[str], width: int, line: int, path: Path) -> list[str | float]:
    if any(row[width:]):
        raise InputError(path, f"line {line} has a value under no column name.", RESAVE)
    return [np.nan if cell.lower() in BLANK else cell for cell in (row + [""] * width)[:width]]


def _named_columns(table: pd.DataFrame, path: Path) -> pd.DataFrame:
    """Without the columns that have no name, and those that only repeat another."""
    kept: dict[tuple, int] = {}
    for place, (name, column) in enumerate(table.items()):
        if name:
            kept.setdefault((name, *column.fillna("")), place)
        elif place and column.notna().any():  # the first holds the row numbers of pandas or R
            warn(path, f"column {place + 1} has no name, and is not used. Check that no row is shifted.")
    return table.iloc[:, list(kept.values())]


def _with_unclear_points(table: pd.DataFrame) -> pd.DataFrame:
    cells = table.to_numpy(object, copy=True)
    numbers = [(place, cell) for place, cell in np.ndenumerate(cells) if isinstance(cell, str) and is_number(cell)]
    points = [(place, cell) for place, cell in numbers if "." in cell]
    if any("," in cell for _, cell in numbers) and all(THOUSANDS.fullmatch(cell) for _, cell in points):
        for place, cell in points:
            cells[place] = _Unclear(cell)
    return pd.DataFrame(cells, table.index, table.columns, object)
