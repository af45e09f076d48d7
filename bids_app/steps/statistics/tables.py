"""Measures against each other and between groups: correlations.tsv, within.tsv and contrasts.tsv."""

from typing import Any

import numpy as np
import pandas as pd

from bids_app.methods.statistics.correlation import Correlation
from bids_app.methods.statistics.design import NotEstimable
from bids_app.methods.statistics.inference import fdr
from bids_app.methods.statistics.measures import Contrast, Pair
from bids_app.outputs.results import Results
from bids_app.outputs.writer import Derivatives
from bids_app.settings.statistics import ModelSettings
from bids_app.steps.statistics import quality, text
from bids_app.steps.statistics.model import Model

TEST = ["ci_low", "ci_high", "p", "q", "df"]
WITHIN = ["x", "y", "n", "r", *TEST, "x_transform", "y_transform", "covariates", "visits"]
CORRELATIONS = [*WITHIN, "note"]
CONTRASTS = ["y", "groups", "contrast", "n", "estimate", *TEST, "t", "y_transform", "covariates", "visits", "note"]
PLOTTED = 12
Row = dict[str, Any]


def compare_measures(measures: Results, settings: ModelSettings, out: Derivatives) -> None:
    model = Model(measures, settings)
    pairs = model.pairs()
    between = _write_family("correlations", [_between(model, x, y) for x, y in pairs], CORRELATIONS, model, out)
    out.note(quality.pairs(len(pairs), model))
    if len(strongest := between.dropna(subset="p").nsmallest(PLOTTED, "p")):
        out.write("statistics_points", pd.concat([_points(model, x, y) for x, y in strongest[["x", "y"]].values]))
        out.describe(text.correlations(between))
    if within := [row for x, y in pairs if (row := _within(model, x, y))]:
        _write_family("within", within, WITHIN, model, out)
        out.describe(text.WITHIN)
    if contrasts := model.contrasts():
        outcomes = [name for name in model.outcomes() if name != settings.groups]
        rows = [_contrast(model, y, name, weights) for y in outcomes for name, weights in contrasts.items()]
        _write_family("contrasts", rows, CONTRASTS, model, out)
        out.describe(text.contrasts(settings.groups))
    out.note(quality.species(model))
    out.note(quality.untested(model))


def _write_family(name: str, rows: list[Row], columns: list[str], model: Model, out: Derivatives) -> pd.DataFrame:
    """Each table is one family for the false discovery rate."""
    table = pd.DataFrame(rows, columns=columns).astype({"p": float})
    table["q"] = fdr(table["p"])
    family = f"The {table['p'].count()} tests of this table that have a p"
    path = out.write(f"statistics_{name}", table, metadata={"FalseDiscoveryFamily": family})
    out.note(quality.tested(table, path, model))
    return table


def _pair(model: Model, x: str, y: str) -> Pair:
    columns = np.column_stack([model.column(x).values, model.column(y).values, model.nuisance(x, y)])
    return Pair(columns, model.participants)


def _between(model: Model, x: str, y: str) -> Row:
    result, visits, note = _pair(model, x, y).between()
    return _row(model, x, y, result) | {"visits": visits, "note": note}


def _within(model: Model, x: str, y: str) -> Row | None:
    if len(model.table) == len(model.ids):
        return None
    result, visits = _pair(model, x, y).within()
    return _row(model, x, y, result) | {"visits": visits} if np.isfinite(result.p) else None


def _row(model: Model, x: str, y: str, result: Correlation) -> Row:
    transforms = {"x_transform": model.column(x).transform, "y_transform": model.column(y).transform}
    return {"x": x, "y": y, "covariates": ", ".join(model.covariates_for(x, y))} | result._asdict() | transforms


def _points(model: Model, x: str, y: str) -> pd.DataFrame:
    pair = _pair(model, x, y)
    values = dict(zip(("x_value", "y_value"), pair.points().T, strict=False))
    return pd.DataFrame({"x": x, "y": y, "participant_id": model.ids[pair.is_complete]} | values)


def _contrast(model: Model, y: str, name: str, weights: dict[str, float]) -> Row:
    groups, outcome = model.settings.groups, model.column(y)
    contrast = Contrast(outcome.values, model.groups, model.nuisance(y, groups), model.participants, weights)
    row: Row = {"y": y, "groups": groups, "contrast": name, "y_transform": outcome.transform}
    row |= {"n": len(set(model.participants[contrast.used])), "visits": contrast.used.sum()}
    row |= {"covariates": ", ".join(model.covariates_for(y, groups))}
    try:
        return row | contrast.fit()._asdict()
    except NotEstimable as reason:
        return row | {"note": f"There is no test, because {reason}."}
