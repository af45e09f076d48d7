"""FA and MD of whole tracts and at their nodes, and how they change with age."""

import pandas as pd

from bids_app.methods.statistics.design import SLOPE, NotEstimable
from bids_app.methods.statistics.inference import fdr
from bids_app.methods.statistics.linear import Study

MEASURES = ["fa", "md"]
MIN_NODES = 0.8  # the share of a tract that a scan must cover to have a mean


def tract_means(table: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    groups = table.groupby(keys, sort=False)[MEASURES]
    return groups.mean().where(groups.count().div(groups.size(), axis=0) >= MIN_NODES)


def by_visit(profiles: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """At each node and for each whole tract, with a visit's scans of one protocol averaged."""
    keys = ["acquisition", "tract", "participant_id", "session_id", "age"]
    blank = {"session_id": "", "acquisition": ""}
    profiles = profiles.astype(dict.fromkeys(blank, object)).fillna(blank)
    nodes = profiles.groupby([*keys, "node"], as_index=False, sort=False)[MEASURES].mean()
    return nodes, tract_means(nodes, keys).reset_index()


def age_effects(table: pd.DataFrame, places: list[str]) -> pd.DataFrame:
    """A test for each acquisition, place and measure. Protocols differ in FA, so they are never pooled."""
    keys, rows = ["acquisition", *places], []
    for labels, own in table.groupby(keys, sort=False):
        rows += [dict(zip(keys, labels, strict=True)) | {"measure": name} | _slope(own, name) for name in MEASURES]
    columns = [*keys, "measure", "n", "participants", "intercept", "slope", "ci_low", "ci_high", "t", "df", "p"]
    effects = pd.DataFrame(rows).reindex(columns=[*columns, "q", "reason"])
    return effects.assign(q=fdr(effects["p"].to_numpy(float)))


def _slope(table: pd.DataFrame, measure: str) -> dict[str, object]:
    known = table.dropna(subset=measure)
    counts = {"n": len(known), "participants": known["participant_id"].nunique()}
    fit = Study(known[["age"]], known["participant_id"]).fit(known[measure])
    try:
        effect, at_birth = fit.effect({"age": SLOPE}), fit.mean({"age": 0.0})
    except NotEstimable as reason:
        return counts | {"reason": reason.note}
    return counts | effect._asdict() | {"slope": effect.estimate, "intercept": at_birth.estimate}
