"""Measures against each other and between groups: correlations.tsv, within.tsv and contrasts.tsv."""

import itertools
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from bids_app.methods.statistics.correlation import Correlation
from bids_app.methods.statistics.design import NotEstimable
from bids_app.methods.statistics.inference import fdr
from bids_app.methods.statistics.measures import Pair
from bids_app.outputs.results import Results
from bids_app.outputs.writer import Derivatives
from bids_app.settings.statistics import TIME_WORDS, ModelSettings, words_in
from bids_app.steps.statistics import quality, text
from bids_app.steps.statistics.model import GROUP, Model

TEST = ["ci_low", "ci_high", "p", "q", "df"]
WITHIN = ["x", "y", "n", "r", *TEST, "x_transform", "y_transform", "covariates", "visits"]
CORRELATIONS = [*WITHIN, "note", "session_id"]
CONTRASTS = ["y", "groups", "contrast", "n", "estimate", *TEST, "t", "y_transform", "covariates", "visits", "note"]
CONTRASTS += ["session_id"]
BY_DAY = "This pools the days; each day also has a row of its own."
PLOTTED = 12
Row = dict[str, Any]


def compare_measures(measures: Results, settings: ModelSettings, out: Derivatives) -> None:
    model = Model(measures, settings)
    pairs = model.pairs()
    between = _write_family(
        "correlations", [row for pair in pairs for row in _between(model, *pair)], CORRELATIONS, model, out
    )
    out.note(quality.pairs(len(pairs), model))
    if len(strongest := between.dropna(subset="p").nsmallest(PLOTTED, "p")):
        out.write("statistics_points", pd.concat([_points(model, x, y) for x, y in strongest[["x", "y"]].values]))
        out.describe(text.correlations(between))
    if within := [row for x, y in pairs if (row := _within(model, x, y))]:
        _write_family("within", within, WITHIN, model, out)
        out.describe(text.WITHIN)
    if contrasts := model.contrasts():
        table = _write_family("contrasts", list(_contrasts(model, contrasts)), CONTRASTS, model, out)
        out.note(quality.confounded(settings.groups, table["note"]))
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
    columns, is_ranked = model.with_covariates(x, y)
    return Pair(columns, model.participants, is_ranked)


def _between(model: Model, x: str, y: str) -> Iterator[Row]:
    for day, names in (variants := model.by_day(x, y)):
        result, visits, note = _pair(model, *names).between()
        notes = [
            note,
            BY_DAY * (day is None and len(variants) > 1),
            *(text.censored(n, model.described) for n in (x, y)),
        ]
        yield _row(model, names[0], names[1], result) | {
            "visits": visits,
            "note": " ".join(filter(None, notes)),
            "session_id": day,
        }


def _within(model: Model, x: str, y: str) -> Row | None:
    """Two measures that drift over the days would go together, so the visit is a covariate, unless one is time."""
    if len(model.table) == len(model.ids):
        return None
    is_adjusted = not any(words_in(name) & TIME_WORDS and "Analysis" not in model.described[name] for name in (x, y))
    result, visits = _pair(model, x, y).within(model.table["session_id"].to_numpy() if is_adjusted else None)
    covariates = ", ".join(dict.fromkeys([*model.covariates_for(x, y), *["session_id"] * is_adjusted]))
    return _row(model, x, y, result) | {"visits": visits, "covariates": covariates} if np.isfinite(result.p) else None


def _row(model: Model, x: str, y: str, result: Correlation) -> Row:
    transforms = {"x_transform": model.column(x).transform, "y_transform": model.column(y).transform}
    return {"x": x, "y": y, "covariates": ", ".join(model.covariates_for(x, y))} | result._asdict() | transforms


def _points(model: Model, x: str, y: str) -> pd.DataFrame:
    pair = _pair(model, x, y)
    values = dict(zip(("x_value", "y_value"), pair.points().T, strict=False))
    return pd.DataFrame({"x": x, "y": y, "participant_id": model.ids[pair.is_complete]} | values)


def _contrasts(model: Model, contrasts: dict[str, dict[str, float]]) -> Iterator[Row]:
    groups = model.settings.groups
    is_between = model.groups.groupby(model.participants).nunique().max() == 1
    study_of = cache(lambda name, *tested: model.study(contrasts[name], *tested))
    for y in (name for name in model.outcomes() if name != groups):
        variants = model.by_day(y) if is_between else [(None, (y,))]
        for (day, (own,)), (name, weights) in itertools.product(variants, contrasts.items()):
            outcome = model.column(own)
            fit = study_of(name, *[y] * (y in model.covariates)).fit(outcome.values, outcome.transform == "rank")
            row: Row = {
                "y": own,
                "groups": groups,
                "contrast": name,
                "y_transform": outcome.transform,
                "session_id": day,
            }
            row |= {
                "n": fit.sample.count,
                "visits": len(fit.y),
                "covariates": ", ".join(model.covariates_for(y, groups)),
            }
            notes = [BY_DAY * (day is None and len(variants) > 1), text.censored(y, model.described)]
            try:
                row |= fit.effect({GROUP: weights})._asdict()
                notes += fit.layout([GROUP]).notes([GROUP])
            except NotEstimable as reason:
                notes.insert(0, reason.note.replace(f"because {GROUP} ", f"because {groups} "))
            yield row | {"note": " ".join(filter(None, notes))}
