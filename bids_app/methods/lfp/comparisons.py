"""Summaries and tests across participants. Recordings of one animal are averaged first: they are not independent.

The tables that come in have a row for each recording, with `participant`, `visit` and `target`.
"""

from collections.abc import Iterable, Iterator
from itertools import combinations, pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from bids_app.methods.lfp.baselines import Cost
from bids_app.methods.lfp.catalogue import BANDED, DOMAINS
from bids_app.methods.lfp.chain import BROAD
from bids_app.methods.statistics.inference import paired, permutation_p

GROUPINGS = ("marker", "band", "region")
SETS = ("bandpower", "top", "all")
ALL = "all"
MIN_PARTICIPANTS = 3
SHUFFLES = 9999
WILCOXON, PAIRED_T, PERMUTATION = "Wilcoxon signed-rank", "paired t", "permutation of bands"
TEST_COLUMNS = ["visit", "target", "question", "a", "b", "test", "n", "difference", "p", "p_bonferroni", "note"]
Rows = Iterator[dict[str, Any]]


def shares(importance: pd.DataFrame, by: str, weight: str = "shap") -> pd.Series:
    """The share of one recording's importance in each marker, band, region or domain. Two bands split a feature's."""
    names = importance["marker"].map(DOMAINS) if by == "domain" else importance[by]
    parts = names.str.split("|") if by == "band" else names.map(lambda name: [name])
    split = pd.DataFrame({by: parts, weight: importance[weight] / parts.map(len)}).explode(by)
    return split.groupby(by, sort=False)[weight].sum() / (importance[weight].sum() or np.nan)


def band_shares(importance: pd.DataFrame) -> pd.Series:
    """Among the markers of which each band has equally many features: only those shares would be equal by chance."""
    return shares(importance[importance["marker"].isin(BANDED)], "band")


def within_markers(importance: pd.DataFrame) -> pd.DataFrame:
    """Each band's share of one recording's importance within each marker: in all, and in each region or direction."""
    banded = importance[importance["marker"].isin(BANDED)]
    banded = banded.assign(band=banded["band"].str.split("|"), regions=banded.get("regions", banded["region"]))
    split = banded.assign(share=banded["shap"] / banded["band"].map(len) / (importance["shap"].sum() or np.nan))
    parts = pd.concat([split.assign(regions=ALL), split]).explode("band")
    return parts.groupby(["marker", "regions", "band"], sort=False, as_index=False)["share"].sum(min_count=1)


def bands_by_visit(shares: pd.DataFrame) -> pd.DataFrame:
    """From `within_markers` of each recording: means, and each band's test against the others."""
    keys, tables = ["visit", "target", "marker", "regions"], []
    for names, table in _with_overall(shares).groupby(keys, sort=False):
        wide = _wide(table, "band", "share").reindex(columns=table["band"].unique())
        summary = pd.DataFrame(
            {"band": wide.columns, "share": wide.mean().to_numpy(), "share_sem": wide.sem().to_numpy()}
        )
        tested = pd.DataFrame(_corrected(_against_other_bands(wide)))[["n", "p", "p_bonferroni"]]
        tables.append(summary.join(tested).assign(**dict(zip(keys, names, strict=True))))
    return pd.concat(tables)[[*keys, "band", "n", "share", "share_sem", "p", "p_bonferroni"]]


def models(scores: pd.DataFrame) -> pd.DataFrame:
    """Kinds of model, across participants."""
    keys, values = ["visit", "target", "model"], ["r2", "r", *Cost._fields]
    table = _with_overall(scores).reindex(columns=[*keys, "participant", *values])
    each = table.groupby([*keys, "participant"], sort=False)[values].mean().groupby(keys, sort=False)
    return each["r2"].agg(n="count", r2="mean", r2_sem="sem").join(each[values[1:]].mean()).reset_index()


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
    table["selected"] = by_participant(shares, "selected").mean()
    if losses is None:
        table["r2_loss"] = np.nan
    else:
        table = pd.concat([table, by_participant(losses, "r2_loss").mean()], axis=1)
    return table.reset_index().sort_values(["target", "by"], kind="stable")


def tests(
    scores: pd.DataFrame,
    shares: pd.DataFrame,
    losses: pd.DataFrame | None,
    lags: pd.DataFrame | None,
    by_ranks: bool = False,
) -> pd.DataFrame:
    """`shares` are those of `band_shares`."""
    rows = [
        *_performance_tests(scores, WILCOXON if by_ranks else PAIRED_T),
        *_band_tests(shares[shares["by"] == "band"], "share", "importance of a band"),
    ]
    if losses is not None:
        for by in (by for by in losses["by"].unique() if by.startswith("band")):
            rows += _band_tests(losses[losses["by"] == by], "r2_loss", f"R² lost without a {by}")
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
    for target, rows in table[table["name"] != BROAD].groupby("target"):
        family = {"visit": ALL, "target": target, "question": question, "test": PERMUTATION}
        yield from (row | family for row in _corrected(_against_other_bands(_wide(rows, "name", value))))


def _against_other_bands(wide: pd.DataFrame) -> Rows:
    """Each band against the mean of a participant's others, by shuffling the bands within each participant.

    A few features take most of the importance, and a t test of such skewed shares finds bands that do not differ.
    """
    others = (wide.sum(axis=1).to_numpy()[:, None] - wide).div(wide.count(axis=1) - 1, axis=0)
    excess, rng = (wide - others)[wide.count(axis=1) > 1], np.random.default_rng(0)
    nulls: dict[tuple[Any, ...], np.ndarray] = {}  # bands that the same participants have share one
    for band in wide:
        own = excess[excess[band].notna()]
        row = {"a": band, "b": f"bands but {band}", "n": len(own), "difference": own[band].mean(), "p": np.nan}
        if len(own) < MIN_PARTICIPANTS:
            yield row | {"note": f"needs {MIN_PARTICIPANTS} participants"}
            continue
        if (key := tuple(own.index)) not in nulls:
            totals = sum(rng.choice(values[np.isfinite(values)], SHUFFLES) for values in own.to_numpy(float))
            nulls[key] = np.abs(totals) / len(own)
        yield row | {"p": float(permutation_p(abs(row["difference"]), nulls[key]))}


def _family(
    wide: pd.DataFrame, pairs: Iterable[tuple[Any, Any]], test: str, visit: str, target: str, question: str
) -> Rows:
    rows = ({"a": a, "b": b, **_compare(wide.reindex(columns=[a, b]).dropna().to_numpy(), test)} for a, b in pairs)
    return (row | {"visit": visit, "target": target, "question": question, "test": test} for row in _corrected(rows))


def _corrected(family: Rows) -> list[dict[str, Any]]:
    rows = list(family)
    made = sum(np.isfinite(row["p"]) for row in rows)
    return [row | {"p_bonferroni": np.minimum(row["p"] * made, 1)} for row in rows]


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
    if np.isnan(p := float(paired(first, second).p)):
        return row | {"note": "the difference is the same in every participant"}
    return row | {"p": p}


def _wide(table: pd.DataFrame, column: str, value: str) -> pd.DataFrame:
    return table.groupby(["participant", column], sort=False)[value].mean().unstack()


def _with_overall(table: pd.DataFrame) -> pd.DataFrame:
    """With the rows again under the visit `all`; a study with one kind of visit has only those."""
    overall = table.assign(visit=ALL)
    return pd.concat([overall, table]) if table["visit"].nunique() > 1 else overall
