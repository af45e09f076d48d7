"""LFP at group level: performance across animals and visits, and importance by marker, band and region."""

from collections.abc import Iterator

import pandas as pd

from bids_app.errors import Skip
from bids_app.methods.lfp import comparisons
from bids_app.outputs.names import join_entities
from bids_app.outputs.results import Product, Results
from bids_app.outputs.writer import Derivatives
from bids_app.settings.lfp import LfpSettings
from bids_app.steps.lfp import text
from bids_app.steps.plan import Plan


def plan_group(plan: Plan) -> None:
    if plan.results.only("lfp").done:
        plan.add("lfp", "summary", None, summarise, results=plan.results.only("lfp"), settings=plan.settings.lfp)


def summarise(results: Results, settings: LfpSettings, out: Derivatives) -> None:
    if not results.find("lfp_metrics"):
        raise Skip("No LFP recording was decoded.")
    names = {_key(product): product.metadata["Target"] for product in results.find("lfp_importance")}
    scores = _scores(results)
    shares = pd.concat(part for product in results.find("lfp_importance") for part in _shares(product, names))
    losses, lags = (_stack(results.find(kind), names) for kind in ("lfp_leaveout", "lfp_lags"))
    out.write("lfp_group_performance", comparisons.performance(scores))
    out.write("lfp_group_importance", comparisons.importance(shares, losses))
    by_ranks = settings.compare_sets == "wilcoxon"
    out.write("lfp_group_tests", tests := comparisons.tests(scores, shares, losses, lags, by_ranks))
    if tests["p"].notna().any():
        out.describe(text.group_tests(by_ranks))


def _scores(results: Results) -> pd.DataFrame:
    """A row for each recording, target and set of features, with the baselines as two more sets."""
    tables = [product.read().assign(**_origin(product)) for product in results.find("lfp_metrics")]
    table = pd.concat(tables).astype({"target": str})
    top = table[table["features"] == "top"]
    baselines = [
        top.assign(features=name, r2=top[f"r2_{name}"], r=None, n_features=None) for name in ("linear", "chance")
    ]
    return pd.concat([table, *baselines]).astype({"r2": float, "r": float, "n_features": float})


def _shares(product: Product, names: dict[tuple[str, str], str]) -> Iterator[pd.DataFrame]:
    table = product.read().astype({"region": str})
    for by in comparisons.GROUPINGS:
        shares = comparisons.shares(table, by).reset_index(name="share").rename(columns={by: "name"})
        yield shares.assign(by=by, target=names[_key(product)], **_origin(product))


def _stack(products: list[Product], names: dict[tuple[str, str], str]) -> pd.DataFrame | None:
    tables = [product.read().assign(target=names[_key(product)], **_origin(product)) for product in products]
    return pd.concat(tables) if tables else None


def _key(product: Product) -> tuple[str, str]:
    return join_entities(product.entities), product.fields["target"]


def _origin(product: Product) -> dict[str, str]:
    visit = {key: label for key, label in product.entities.items() if key in ("ses", "task")}
    return {"participant": product.subject, "visit": join_entities(visit)}
