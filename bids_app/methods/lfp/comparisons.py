"""Summaries and tests across participants. Recordings of one animal are averaged first: they are not independent.

The tables that come in have a row for each recording, with `participant`, `visit` and `target`.
"""

from collections.abc import Iterable, Iterator
from itertools import combinations, pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from bids_app.methods.lfp.chain import BROAD
from bids_app.methods.statistics.design import NotEstimable
from bids_app.methods.statistics.linear import paired

GROUPINGS = ("marker", "band", "region")
SETS = ("bandpower", "top", "all")
ALL = "all"
MIN_PARTICIPANTS = 3
WILCOXON, PAIRED_T = "Wilcoxon signed-rank", "paired t"
TEST_COLUMNS = ["visit", "target", "question", "a", "b", "test", "n", "difference", "p", "p_bonferroni", "note"]
Rows = Iterator[dict[str, Any]]


def shares(importance: pd.DataFrame, by: str) -> pd.Series:
    """The share of one recording's SHAP importance in each marker, band or region. Two bands split a feature's."""
    parts = importance[by].str.split("|") if by == "band" else importance[by].map(lambda name: [name])
    split = pd.DataFrame({by: parts, "shap": importance["shap"] / parts.map(len)}).explode(by)
    return split.groupby(by, sort=False)["shap"].sum() / (importance["shap"].sum() or np.nan)


def performance(scores: pd.DataFrame) -> pd.DataFrame:
    keys = ["visit", "target", "features"]
    each = _with_overall(scores).groupby([*keys, "participant"], sort=False)[["n_features", "r2", "r"]].mean()
    summary = {
        "n": ("r2", "count"),
        "n_features": ("n_features", "mean"),
        "r2": ("r2", "mean"),
        "r2_sem": ("r2", "sem"),
    }
    table = each.groupby(keys, sort=False).agg(**summary, r=("r", "mean")).reset_index()
    return table.sort_values(["visit", "target"], kind="stable")


def importance(shares: pd.DataFrame, losses: pd.DataFrame | None) -> pd.DataFrame:
    keys = ["target", "by", "name"]

    def by_participant(table: pd.DataFrame, column: str) -> Any:
        return table.groupby([*keys, "participant"], sort=False)[column].mean().groupby(keys, sort=False)

    table = by_participant(shares, "share").agg(n="count", share="mean", share_sem="sem")
    table["r2_loss"] = np.nan if losses is None else by_participant(losses, "r2_loss").mean()
    return table.reset_index().sort_values(["target", "by"], kind="stable")


def tests(
    scores: pd.DataFrame,
    shares: pd.DataFrame,
    losses: pd.DataFrame | None,
    lags: pd.DataFrame | None,
    by_ranks: bool = False,
) -> pd.DataFrame:
    rows = [
        *_performance_tests(scores, WILCOXON if by_ranks else PAIRED_T),
        *_band_tests(shares, "share", "importance of a band"),
    ]
    if losses is not None:
        rows += _band_tests(losses, "r2_loss", "R² lost without a band")
    for target, table in () if lags is None else lags.groupby("target"):
        wide = _wide(table, "lag", "share")
        rows += _family(wide, pairwise(wide.columns), PAIRED_T, ALL, target, "importance of successive lags")
    return pd.DataFrame(rows, columns=TEST_COLUMNS)


def _performance_tests(scores: pd.DataFrame, of_sets: str) -> Rows:
    pairs = [*combinations(SETS, 2), ("top", "linear"), ("top", "chance")]
    for (visit, target), table in _with_overall(scores).groupby(["visit", "target"]):
        yield from _family(_wide(table, "features", "r2"), pairs, of_sets, visit, target, "R² of feature sets")
    whole = scores[scores["features"] == "all"]
    for visit, table in _with_overall(whole).groupby("visit"):
        wide = _wide(table, "target", "r2")
        yield from _family(wide, combinations(wide.columns, 2), PAIRED_T, visit, ALL, "R² of targets")
    for target, table in whole.groupby("target"):
        wide = _wide(table, "visit", "r2")
        yield from _family(wide, combinations(wide.columns, 2), PAIRED_T, ALL, target, "R² of visits")


def _band_tests(table: pd.DataFrame, value: str, question: str) -> Rows:
    """Each band against the mean of the others, within each participant."""
    for target, rows in table[(table["by"] == "band") & (table["name"] != BROAD)].groupby("target"):
        wide = _wide(rows, "name", value)
        others = {f"bands but {band}": wide.drop(columns=band).mean(axis=1) for band in wide}
        yield from _family(wide.assign(**others), zip(wide, others, strict=True), PAIRED_T, ALL, target, question)


def _family(
    wide: pd.DataFrame, pairs: Iterable[tuple[Any, Any]], test: str, visit: str, target: str, question: str
) -> Rows:
    rows = [{"a": a, "b": b, **_compare(wide.reindex(columns=[a, b]).dropna().to_numpy(), test)} for a, b in pairs]
    made = sum(np.isfinite(row["p"]) for row in rows)
    for row in rows:
        family = {"visit": visit, "target": target, "question": question, "test": test}
        yield row | family | {"p_bonferroni": np.minimum(row["p"] * made, 1)}


def _compare(values: np.ndarray, test: str) -> dict[str, Any]:
    first, second = values.T
    row = {"n": len(values), "difference": np.mean(first - second) if len(values) else np.nan, "p": np.nan}
    if len(values) < MIN_PARTICIPANTS:
        return row | {"note": f"needs {MIN_PARTICIPANTS} participants"}
    if np.array_equal(first, second):
        return row | {"p": 1.0}
    if test == WILCOXON:
        least = 2.0 ** (1 - len(values))
        note = (
            f"with {len(values)} participants it cannot reach significance (p ≥ {least:.2g})" if least > 0.05 else None
        )
        return row | {"p": float(stats.wilcoxon(first, second).pvalue), "note": note}
    try:
        return row | {"p": float(paired(first, second).p)}
    except NotEstimable:
        return row | {"note": "the difference is the same in every participant"}


def _wide(table: pd.DataFrame, column: str, value: str) -> pd.DataFrame:
    return table.groupby(["participant", column], sort=False)[value].mean().unstack()


def _with_overall(table: pd.DataFrame) -> pd.DataFrame:
    """With the rows again under the visit `all`; a study with one kind of visit has only those."""
    overall = table.assign(visit=ALL)
    return pd.concat([overall, table]) if table["visit"].nunique() > 1 else overall
