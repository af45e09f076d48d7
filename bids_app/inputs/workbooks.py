"""Excel's and LibreOffice's workbooks, as rows of text that read as the cells look."""

import datetime
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path
from typing import Any

from bids_app.errors import InputError
from bids_app.inputs.text import require_file

SUFFIXES = (".xlsx", ".xlsm", ".ods", ".xls")
MAX_UNPACKED = 2**27  # bytes
MAX_ROWS, MAX_COLUMNS, MAX_CELLS = 100_000, 500, 2_000_000
BANNER = 3  # cells merged across this many columns are a heading, and not a value of each
RESAVE = "Save it again as .xlsx or .ods, with no password."
Rows = dict[int, list[str]]  # by their numbers in the spreadsheet
Block = tuple[range, range, str]  # the rows and columns, from 1, that hold one text


def is_workbook(path: Path) -> bool:
    return path.suffix.lower() in SUFFIXES


def read_tabs(path: Path) -> dict[str, Rows]:
    """Each tab that holds anything. Merged cells all have their value, and formulas their last result."""
    require_file(path)
    try:
        with zipfile.ZipFile(path) as archive:
            parts = [part for part in archive.infolist() if part.filename.endswith(".xml")]
        if sum(part.file_size for part in parts) > MAX_UNPACKED:
            raise InputError(path, "it unpacks to over 128 MB, the limit for a workbook.", "Save the one tab as CSV.")
        read = _open_document if any(part.filename == "content.xml" for part in parts) else _excel
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions, which play no part
            tabs = {name: _as_rows(blocks, path) for name, blocks in read(path)}
    except InputError:
        raise
    except Exception as error:  # each library fails on a damaged file in ways of its own
        raise InputError(path, f"this is no workbook that can be read ({type(error).__name__}).", RESAVE) from error
    return {name: rows for name, rows in tabs.items() if rows}


def _excel(path: Path) -> Iterator[tuple[str, Iterator[Block]]]:
    import openpyxl

    def blocks(tab: Any) -> Iterator[Block]:
        merged = {(own.min_row, own.min_col): (own.size["rows"], own.size["columns"]) for own in tab.merged_cells}
        for (row, column), cell in tab._cells.items():  # iter_rows would make all up to the last that is formatted
            if cell.value is not None:
                digits = len(cell.number_format) * (set(cell.number_format) == {"0"})
                yield _block(row, column, merged.get((row, column), (1, 1)), _as_text(cell.value, digits))

    with path.open("rb") as file:
        book = openpyxl.load_workbook(file, data_only=True, keep_links=False)
    return ((tab.title, blocks(tab)) for tab in book.worksheets)


def _open_document(path: Path) -> Iterator[tuple[str, Iterator[Block]]]:
    import odfdo

    def blocks(tab: Any) -> Iterator[Block]:
        row = 1
        for line in tab.get_elements(".//table:table-row"):
            column = 1
            for cell in line.get_elements("table:table-cell|table:covered-table-cell"):
                if cell.tag == "table:table-cell" and (text := _shown(cell)):
                    spans = [int(cell.get_attribute(f"table:number-{of}-spanned") or 1) for of in ("rows", "columns")]
                    yield _block(row, column, spans, text)
                    yield range(row, row + (line.repeated or 1)), range(column, column + (cell.repeated or 1)), text
                column += cell.repeated or 1
            row += line.repeated or 1

    return ((str(tab.name), blocks(tab)) for tab in odfdo.Document(path).body.tables)


def _shown(cell: Any) -> str:
    """A number as it is stored, since what is shown may be rounded, but with any zeros that are shown before it."""
    shown = " ".join(paragraph.inner_text for paragraph in cell.get_elements("text:p"))
    if cell.type in ("float", "percentage", "currency"):
        return _as_text(float(cell.get_attribute("office:value")), len(shown) * bool(re.fullmatch("0[0-9]+", shown)))
    return _as_text(cell.value) if cell.type in ("date", "time", "boolean") else shown or str(cell.value or "")


def _block(row: int, column: int, spans: Sequence[int], text: str) -> Block:
    down, across = spans
    return range(row, row + down), range(column, column + (across if across < BANNER else 1)), text


def _as_text(value: Any, digits: int = 0) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        text = f"{value:.15g}"
        return text.zfill(digits) if text.isdecimal() else text
    if isinstance(value, datetime.datetime):
        return value.date().isoformat() if value.time() == datetime.time() else value.isoformat()
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds(), 6), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:09.6f}".rstrip("0").rstrip(".")
    return " ".join(str(value).split("\n"))


def _as_rows(blocks: Iterator[Block], path: Path) -> Rows:
    rows: Rows = {}
    count = 0
    for down, across, text in blocks:
        count += len(down) * len(across)
        if down.stop > MAX_ROWS + 1 or across.stop > MAX_COLUMNS + 1 or count > MAX_CELLS:
            cause = f"a tab has values as far as row {down.stop - 1}, column {across.stop - 1}."
            limit = f"{MAX_ROWS:,} rows, {MAX_COLUMNS} columns and {MAX_CELLS:,} cells"
            raise InputError(path, cause, f"Clear any stray cells: the limits are {limit}.")
        for row, column in product(down, across):
            cells = rows.setdefault(row, [])
            cells += [""] * (column - len(cells))
            cells[column - 1] = text
    return dict(sorted(rows.items()))
