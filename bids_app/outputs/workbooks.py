"""Tables for a spreadsheet, in which text stays text, numbers are numbers and what is missing is empty."""

import datetime
import math
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

MAX_TITLE, MAX_TEXT = 31, 32_767  # Excel's limits
MAX_WIDTH = 60  # of a column, in letters
Tabs = Mapping[str, pd.DataFrame]


def write_xlsx(path: Path, tabs: Tabs) -> None:
    from xlsxwriter import Workbook

    with Workbook(path, {"constant_memory": True, "tmpdir": path.parent}) as book:
        book.set_properties({"created": datetime.datetime(2000, 1, 1)})  # so that the same content gives the same bytes
        bold, text = book.add_format({"bold": True}), book.add_format({"num_format": "@"})
        for title, table in zip(_titles(tabs), tabs.values(), strict=True):
            tab = book.add_worksheet(title)
            tab.freeze_panes(1, 1)
            for column, (name, cells) in enumerate(table.items()):
                # In a column of text, an ID such as 3-1 that is typed later does not turn into a date.
                tab.set_column(column, column, _width(cells), None if pd.api.types.is_numeric_dtype(cells) else text)
                tab.write_string(0, column, str(name), bold)
            for row, values in enumerate(_rows(table), 1):
                for column, value in enumerate(values):
                    if value is not None:
                        (tab.write_string if isinstance(value, str) else tab.write_number)(row, column, value)


def write_ods(path: Path, tabs: Tabs) -> None:
    import odfdo

    document = odfdo.Document("spreadsheet")
    document.body.clear()
    for title, table in zip(_titles(tabs), tabs.values(), strict=True):
        tab = odfdo.Table(title)
        tab.set_values([list(map(str, table.columns)), *_rows(table)])
        document.body.append(tab)
    document.save(path)


def _titles(tabs: Tabs) -> list[str]:
    titles: dict[str, str] = {}
    for number, name in enumerate(tabs, 1):
        title = re.sub(r"[][:*?/\\']", " ", name)[:MAX_TITLE]
        title = f"{title[: MAX_TITLE - 4]} {number}" if title.lower() in titles else title
        titles[title.lower()] = title
    return list(titles.values())


def _rows(table: pd.DataFrame) -> Iterator[list[Any]]:
    def cell(value: Any) -> str | float | None:
        if isinstance(value, str):
            return value[:MAX_TEXT] or None
        return None if pd.isna(value) or not math.isfinite(value) else float(value)

    return (list(map(cell, row)) for row in table.itertuples(index=False))


def _width(cells: pd.Series) -> int:
    texts = [cell for cell in cells.head(200) if isinstance(cell, str)]
    return min(max(10, *map(len, [str(cells.name), *texts])) + 2, MAX_WIDTH)
