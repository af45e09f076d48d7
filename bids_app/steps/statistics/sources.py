"""The tables of group/ that a formula can test, each joined to the dataset's variables and the measures."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import Any

import pandas as pd

from bids_app.errors import InputError, listed
from bids_app.inputs.names import ORIGINALS
from bids_app.inputs.sheets import IDS
from bids_app.outputs.names import split_entities
from bids_app.outputs.results import Product, Results
from bids_app.outputs.spec import Output, load_spec
from bids_app.settings.section import nearest
from bids_app.steps.statistics.columns import MEASURES, RERUN, Columns


@dataclass(frozen=True, eq=False)
class Source:
    columns: Columns
    own: list[str]  # the columns that were not joined to it
    keys: list[str]  # those of text that say what a row is of, such as its region or type of trial
    everyone: Columns  # the measures, which also have the participants that this table lacks


def testable() -> dict[str, Output]:
    """The kinds of table whose rows are participants'. The tests' own results are not among them."""
    return {
        kind: output
        for kind, output in load_spec().outputs.items()
        if output.path.startswith("group/") and output.analysis != "statistics"
        if {"participant_id", "recording"} & set(output.columns)
    }


def table_name(path: str) -> str:
    """`freezing_trials` for group/freezing_trials.tsv."""
    return path.removeprefix("group/").removesuffix(".tsv")


def open_source(results: Results, table: str, factors: Sequence[str]) -> Source:
    measures = results.one("group_measures")
    product = _find(results, table_name(table))
    return join(product.relative, (product.read(), product.metadata), (measures.read(), measures.metadata), factors)


def join(
    path: str,
    own: tuple[pd.DataFrame, Mapping[str, Any]],
    measures: tuple[pd.DataFrame, Mapping[str, Any]],
    factors: Sequence[str],
) -> Source:
    """Each comes with its sidecar. A row of no visit, or of an unknown one, gets what holds for all of them."""
    everyone = Columns(*measures, factors)
    if path == MEASURES:
        return Source(everyone, list(everyone.table), [], everyone)
    table, known = _with_entities(own[0]), everyone.table.reindex(columns=[*dict.fromkeys([*IDS, *everyone.table])])
    added = known.drop(columns=[name for name in known if name in table and name not in IDS])
    steady = added.drop(columns="session_id").groupby("participant_id")
    steady = steady.first().where(steady.nunique() == 1)
    visits = pd.MultiIndex.from_frame(table[list(IDS)].astype(object).fillna(""))
    by_visit = added.astype({"session_id": object}).fillna({"session_id": ""}).set_index(list(IDS))
    values = by_visit.reindex(visits).reset_index(drop=True)
    values = values.where(
        pd.Series(visits.isin(by_visit.index)), steady.reindex(table["participant_id"]).reset_index(drop=True), axis=0
    )
    columns = Columns(table.join(values), {**measures[1], **own[1]}, factors, path)
    idle = ("participant_id", "recording", "scan", "run", *ORIGINALS.values())
    texts = [name for name in table if columns.is_text(name) and name not in idle]
    keys = [name for name in [*texts, "node"] if name in table and (name in IDS or name not in known)]
    return Source(columns, list(table), keys, everyone)


def no_such_table(table: str, known: Iterable[str]) -> InputError:
    names = sorted(known)
    cause = f"a test names the table {table!r}, but those with rows of participants are {listed(names, 30)}."
    return InputError("group", cause + nearest(table, names), RERUN)


def is_named(path: str, table: str) -> bool:
    """In full, or by its file's name alone."""
    return table in (table_name(path), PurePosixPath(path).stem)


def _find(results: Results, table: str) -> Product:
    products = [product for kind in testable() for product in results.find(kind)]
    found = [product for product in products if is_named(product.relative, table)]
    if len(found) != 1:
        raise no_such_table(table, (table_name(product.relative) for product in products))
    return found[0]


def _with_entities(table: pd.DataFrame) -> pd.DataFrame:
    """`participant_id` and `session_id`, and a column for each entity of a `recording`."""
    if "recording" in table:
        named = pd.DataFrame(map(split_entities, table["recording"]))
        for key, name in zip(("sub", "ses"), IDS, strict=True):
            if key in named:
                named[name] = f"{key}-" + named.pop(key)
        table = table.join(named.drop(columns=[name for name in named if name in table]))
    return table.reindex(columns=[*dict.fromkeys([*IDS, *table])])
