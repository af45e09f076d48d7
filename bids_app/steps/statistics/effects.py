"""Tests by formula: a step for each, and one that gathers them into effects.tsv and the tables beside it."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from bids_app.methods.statistics.design import NotEstimable
from bids_app.methods.statistics.effects import Row, contrast_rows, mean_rows, term_name, term_row
from bids_app.methods.statistics.inference import fdr
from bids_app.methods.statistics.linear import Fit
from bids_app.methods.statistics.picture import picture_table
from bids_app.outputs.results import Results
from bids_app.outputs.spec import load_spec
from bids_app.outputs.words import in_words
from bids_app.outputs.writer import Derivatives
from bids_app.settings.statistics import FormulaTest, ModelSettings
from bids_app.steps.statistics import quality, text
from bids_app.steps.statistics.formulas import Posed
from bids_app.steps.statistics.sources import open_source

KEPT = "tables"
TABLES = ("effects", "effects_means", "effects_contrasts", "effects_points")
PLOTTED = 6  # outcomes of a test, with the smallest p
Tables = dict[str, list[Row]]


def model_columns(test: FormulaTest, tables: Results, settings: ModelSettings, out: Derivatives) -> None:
    posed = Posed(test, open_source(tables, test.table, settings.factors), settings)
    found, fits = fit_outcomes(posed)
    for y in _strongest(found["effects"], posed):
        found["effects_points"] += points(posed, y, fits[y], in_words(y, posed.columns.described, posed.outcome(y)[1]))
    out.note(quality.formula(posed, found["effects"]))
    out.keep(KEPT, found)
    out.describe(text.formula(test))


def fit_outcomes(posed: Posed) -> tuple[Tables, dict[str, Fit]]:
    found: Tables = {name: [] for name in TABLES}
    fits = {}
    for y in posed.outcomes():
        values, transform = posed.outcome(y)
        fits[y] = fit = posed.study.fit(values, is_ranked=transform == "rank")
        shared = about(posed, y, fit.sample.rows, np.isfinite(values)) | {"transform": transform}
        units = posed.columns.described.get(y, {}).get("Units") if transform == "none" else None
        for term in posed.formula.terms:
            row = with_notes(shared | {"term": term_name(term)}, term_row(fit, term))
            found["effects"].append(row | {"sentence": text.sentence(row, units)})
            labels = {"test": posed.test.name, "y": y, "term": term_name(term)}
            with suppress(NotEstimable):  # the term's own row says why
                found["effects_means"] += [labels | own for own in mean_rows(fit, term)]
                found["effects_contrasts"] += [labels | own for own in contrast_rows(fit, term)]
    return found, fits


def about(posed: Posed, y: str, used: np.ndarray, has_outcome: np.ndarray) -> Row:
    """Who is in a test, and who is not."""
    notes = [posed.lacking(used, y, has_outcome), text.pooled(posed.pooled(used))]
    notes.append(text.censored(y, posed.columns.described))
    row = {"test": posed.test.name, "y": y, "n": len(set(posed.ids[used])), "rows": int(used.sum())}
    return row | {"left_out": ", ".join(posed.left_out(used)), "note": " ".join(filter(None, notes))}


def with_notes(shared: Row, own: Row) -> Row:
    return shared | own | {"note": " ".join(filter(None, [own.get("note"), shared.get("note")]))}


def points(posed: Posed, y: str, fit: Fit, title: str) -> list[Row]:
    try:
        return picture_table(fit, posed.squares).assign(test=posed.test.name, y=y, y_name=title).to_dict("records")
    except NotEstimable:
        return []


def write_effects(tests: Results, steps: dict[str, FormulaTest], out: Derivatives) -> None:
    """`steps` gives the test behind each step's name, in the order of the settings."""
    write_tables(_gathered(tests, steps), steps.values(), out)


def write_tables(
    parts: Iterable[tuple[str, list[Row]]], tests: Iterable[FormulaTest], out: Derivatives, unasked: bool = False
) -> None:
    found: Tables = {name: [] for name in TABLES}
    for name, rows in parts:
        found[name] += rows
    tables = {name: _as_table(name, rows) for name, rows in found.items()}
    effects = tables["effects"].astype({"p": float})
    effects["q"] = effects.groupby(["test", "term"], dropna=False)["p"].transform(fdr)
    models = {test.name: test.model_dump(exclude={"name"}, exclude_none=True) for test in tests}
    for name, table in (tables | {"effects": effects}).items():
        out.write(f"statistics_{name}", table, metadata={"Tests": models} | ({"Unasked": True} if unasked else {}))
    if effects["p"].notna().any():
        out.describe(text.ENGINE)


def _gathered(tests: Results, steps: dict[str, FormulaTest]) -> Iterator[tuple[str, list[Row]]]:
    records = {record.name: record for record in tests.records}
    for name, test in steps.items():
        if (record := records[name]).status == "done":
            yield from Results(tests.root, (record,), tests.work).kept(KEPT).items()
        else:
            yield "effects", [{"test": test.name, "y": ", ".join(test.y or test.maps), "note": record.reason}]


def _as_table(name: str, rows: list[Row]) -> pd.DataFrame:
    return pd.DataFrame(rows).reindex(columns=list(load_spec().outputs[f"statistics_{name}"].columns))


def _strongest(rows: list[Row], posed: Posed) -> list[Any]:
    """By the largest term, which the figure shows."""
    table = pd.DataFrame(rows).reindex(columns=["y", "term", "p"])
    table = table[table["term"] == term_name(max(posed.formula.terms, key=len))]
    return list(table.sort_values("p", kind="stable")["y"][:PLOTTED])
