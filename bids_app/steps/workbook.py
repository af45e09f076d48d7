"""The group's tables in one workbook. A spreadsheet that opens a TSV file guesses its encoding, its IDs and its n/a."""

from collections.abc import Iterator, Mapping

import pandas as pd

from bids_app.outputs.results import Product, Results
from bids_app.outputs.writer import Derivatives

FIRST = ("measures", "freezing_trials", "freezing_trials_wide", "effects", "correlations")
MAX_BYTES, MAX_COLUMNS = 2**22, 16_384  # of a table that gets a tab
LEFT_OUT = "Too large for a tab: read the file."


def write_workbook(results: Results, out: Derivatives) -> None:
    kinds = {own.kind for record in results.done if record.level == "group" for own in record.outputs}
    products = [own for kind in kinds for own in results.find(kind) if _is_wanted(own)]
    named = {own.relative.removeprefix("group/").removesuffix(".tsv").replace("/", " "): own for own in products}
    names = sorted(named, key=lambda name: ((*FIRST, name).index(name), name))
    tabs = {
        name: named[name].read() for name in names if name == FIRST[0] or named[name].path.stat().st_size <= MAX_BYTES
    }
    tabs = {name: table for name, table in tabs.items() if table.shape[1] <= MAX_COLUMNS}
    legend = [row for name in names for row in _legend(named[name], tabs.get(name))]
    out.write(
        "group_workbook", tabs | {"columns": pd.DataFrame(legend, columns=["table", "column", "units", "meaning"])}
    )


def _is_wanted(product: Product) -> bool:
    return (
        product.relative.startswith("group/")
        and product.relative.endswith(".tsv")
        and "/voxelwise/" not in product.relative
    )


def _legend(product: Product, table: pd.DataFrame | None) -> Iterator[tuple[str | None, ...]]:
    described = product.metadata
    yield product.relative, None, None, LEFT_OUT if table is None else described.get("Description")
    for column in () if table is None else table.columns:
        if isinstance(about := described.get(column), Mapping):
            yield product.relative, column, about.get("Units"), about.get("Description")
