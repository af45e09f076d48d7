"""Measures against each other and between groups: correlations.tsv, within.tsv and contrasts.tsv."""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from bids_app.errors import warn
from bids_app.methods.statistics import visits
from bids_app.methods.statistics.correlation import Correlation, correlate
from bids_app.methods.statistics.design import NotEstimable, independent_columns
from bids_app.methods.statistics.inference import Effect, fdr
from bids_app.methods.statistics.mixed import fit_mixed
from bids_app.outputs.results import Results
from bids_app.outputs.writer import Derivatives
from bids_app.settings.species import find_species
from bids_app.settings.statistics import ModelSettings
from bids_app.steps.statistics.model import Model

TEST = ["ci_low", "ci_high", "p", "q", "df"]
WITHIN = ["x", "y", "n", "r", *TEST, "x_transform", "y_transform", "covariates", "visits"]
CORRELATIONS = [*WITHIN, "note"]
CONTRASTS = ["y", "groups", "contrast", "n", "estimate", *TEST, "t", "y_transform", "covariates", "visits", "note"]
PLOTTED = 12
NO_PAIR = "there is nothing to correlate: that takes two kinds of measure, or a measure and a variable of the dataset."
Row = dict[str, Any]


def compare_measures(measures: Results, settings: ModelSettings, out: Derivatives) -> None:
    model = Model(measures, settings)
    pairs = model.pairs()
    between = _write_family("correlations", [_between(model, x, y) for x, y in pairs], CORRELATIONS, out)
    if not pairs:
        warn("group/correlations.tsv", f"{NO_PAIR} model.x and model.y can name any columns of measures.tsv.")
    if len(strongest := between.dropna(subset="p").nsmallest(PLOTTED, "p")):
        out.write("statistics_points", pd.concat([_points(model, x, y) for x, y in strongest[["x", "y"]].values]))
        out.describe(_describe_correlations(between))
    if within := [row for x, y in pairs if (row := _within(model, x, y))]:
        _write_family("within", within, WITHIN, out)
        out.describe("Changes between visits were correlated within participants (Bland and Altman, 1995).")
    if contrasts := model.contrasts():
        outcomes = [name for name in model.outcomes() if name != settings.groups]
        rows = [_contrast(model, y, name, weights) for y in outcomes for name, weights in contrasts.items()]
        _write_family("contrasts", rows, CONTRASTS, out)
        out.describe(
            f"""Levels of {settings.groups} were compared by least squares, or where visits were repeated by a model
            with a random intercept for each participant and approximate degrees of freedom (Satterthwaite, 1946)."""
        )
    _check_species(model, out)


def _write_family(name: str, rows: list[Row], columns: list[str], out: Derivatives) -> pd.DataFrame:
    """Each table is one family for the false discovery rate."""
    table = pd.DataFrame(rows, columns=columns).astype({"p": float})
    table["q"] = fdr(table["p"])
    family = f"The {table['p'].count()} tests of this table that have a p"
    path = out.write(f"statistics_{name}", table, metadata={"FalseDiscoveryFamily": family})
    if reasons := Counter(row["note"] for row in rows if np.isnan(row.get("p", np.nan))):
        commonest = reasons.most_common(1)[0][0]
        warn(path, f"{reasons.total()} of {len(table)} tests could not be made; `note` says why. {commonest}")
    return table


def _columns(model: Model, x: str, y: str) -> np.ndarray:
    return np.column_stack([model.column(x).values, model.column(y).values, model.nuisance(x, y)])


def _by_participant(model: Model, x: str, y: str) -> tuple[np.ndarray, np.ndarray]:
    """x, y and the covariates of each participant, and the weights of the visits behind them."""
    columns = _columns(model, x, y)
    weights = visits.visit_weights(np.isfinite(columns), model.participants)
    return visits.participant_means(columns, weights, model.participants), weights


def _between(model: Model, x: str, y: str) -> Row:
    means, weights = _by_participant(model, x, y)
    result = correlate(means[:, 0], means[:, 1], means[:, 2:])
    complete = np.isfinite(means).all(axis=1)
    used = (weights[:, :2] > 0) & complete[model.participants, None]
    notes = [_why_missing(result, means[complete]), _how_paired(used, model.participants)]
    return _row(model, x, y, result) | {"visits": used.any(axis=1).sum(), "note": " ".join(filter(None, notes))}


def _within(model: Model, x: str, y: str) -> Row | None:
    if len(model.table) == len(model.ids):
        return None
    result = visits.correlate_within(_columns(model, x, y), model.participants)
    complete = np.isfinite(_columns(model, x, y)).all(axis=1)
    count = np.sum(complete & (np.bincount(model.participants, complete)[model.participants] > 1))
    return _row(model, x, y, result) | {"visits": count} if np.isfinite(result.p) else None


def _row(model: Model, x: str, y: str, result: Correlation) -> Row:
    transforms = {"x_transform": model.column(x).transform, "y_transform": model.column(y).transform}
    return {"x": x, "y": y, "covariates": ", ".join(model.covariates_for(x, y))} | result._asdict() | transforms


def _why_missing(result: Correlation, means: np.ndarray) -> str:
    if np.isfinite(result.ci_low):
        return ""
    if np.isfinite(result.r):
        return f"Too few participants for an interval, which needs {result.n + 1}."
    if result.n >= 3 and np.ptp(means[:, :2], axis=0).min() == 0:
        return "x or y is the same in all participants."
    needed = 2 + max(len(independent_columns(np.column_stack([np.ones(result.n), means[:, 2:]]))), 1)
    if result.n < needed:
        return f"Too few participants: a correlation needs at least {needed} with every value."
    return "x or y does not vary, once any covariates are removed."


def _how_paired(used: np.ndarray, participants: np.ndarray) -> str:
    apart = len(np.unique(participants[used[:, 0] != used[:, 1]]))
    repeated = np.count_nonzero((visits.totals(used, participants) > 1).any(axis=1))
    counts = {"x and y come from different visits": apart, "repeated visits are averaged": repeated}
    reasons = [f"{reason} in {count}" for reason, count in counts.items() if count]
    return f"Participant means: {', and '.join(reasons)} of them." if reasons else ""


def _points(model: Model, x: str, y: str) -> pd.DataFrame:
    means, _ = _by_participant(model, x, y)
    complete = np.isfinite(means).all(axis=1)
    values = visits.adjusted(means[complete]) if model.covariates_for(x, y) else means[complete]
    columns = {"participant_id": model.ids[complete], "x_value": values[:, 0], "y_value": values[:, 1]}
    return pd.DataFrame({"x": x, "y": y} | columns)


def _contrast(model: Model, y: str, name: str, weights: dict[str, float]) -> Row:
    groups, outcome = model.settings.groups, model.column(y)
    nuisance = model.nuisance(y, groups)
    used = model.groups.isin(weights).to_numpy() & np.isfinite(outcome.values) & np.isfinite(nuisance).all(axis=1)
    row = {"y": y, "groups": groups, "contrast": name, "n": len(set(model.participants[used])), "visits": used.sum()}
    row |= {"y_transform": outcome.transform, "covariates": ", ".join(model.covariates_for(y, groups))}
    try:
        effect = _fit_contrast(
            outcome.values[used], model.groups[used], nuisance[used], model.participants[used], weights
        )
    except NotEstimable as reason:
        return row | {"note": f"There is no test, because {reason}."}
    return row | effect._asdict()


def _fit_contrast(
    y: np.ndarray, levels: pd.Series, nuisance: np.ndarray, participants: np.ndarray, weights: dict[str, float]
) -> Effect:
    if absent := sorted(set(weights) - set(levels)):
        raise NotEstimable(f"no participant of {absent[0]} has every value")
    padded = np.column_stack([np.ones(len(y)), nuisance])
    predictors = pd.DataFrame(padded[:, independent_columns(padded)[1:]]).add_prefix("covariate ")
    fit = fit_mixed(y, predictors.assign(group=pd.Categorical(levels, list(weights))), participants)
    return fit.contrast({f"group[{level}]": weight for level, weight in list(weights.items())[1:]})


def _describe_correlations(table: pd.DataFrame) -> str:
    tested = table.dropna(subset="p")
    transforms = {name: kind for axis in "xy" for name, kind in tested[[axis, f"{axis}_transform"]].values}
    changed = [f"{name} ({kind})" for name, kind in transforms.items() if kind != "none"]
    covariates = max(tested["covariates"], key=len)
    adjusted = f", adjusted for {covariates}," if covariates else ""
    sentences = [
        f"Pearson correlations{adjusted} were computed across participants (Holley et al., 2024), with Fisher's 95%",
        "intervals and missing values dropped pair by pair.",
        f"Transformed first were {', '.join(changed[:12])}{' and others' * (len(changed) > 12)}." if changed else "",
        "Visits were averaged for each participant." if (tested["visits"] > tested["n"]).any() else "",
        f"The false discovery rate was controlled over all {len(tested)} correlations (Benjamini and Hochberg, 1995).",
    ]
    return " ".join(sentences)


def _check_species(model: Model, out: Derivatives) -> None:
    if "species" in model.table and "species" not in (*model.covariates, model.settings.groups):
        names = {str(name) for name in model.table["species"].dropna()}
        if len({find_species(name) or name for name in names}) > 1:
            remedy = "Select one with --participant-label, or add species to model.covariates."
            out.flag(f"The tests pool several species ({', '.join(sorted(names))}).", remedy)
