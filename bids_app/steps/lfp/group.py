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
from bids_app.steps.lfp.group_states import summarise_states
from bids_app.steps.plan import Plan


def plan_group(plan: Plan) -> None:
    results = plan.results.only("lfp")
    if results.find("lfp_bands"):
        plan.add("lfp", "states", None, summarise_states, results=results)
    if results.done:
        plan.add("lfp", "summary", None, summarise, results=results, settings=plan.settings.lfp)


def summarise(results: Results, settings: LfpSettings, out: Derivatives) -> None:
    if not results.find("lfp_metrics"):
        raise Skip("No LFP recording was decoded.")
    names = {_key(product): product.metadata["Target"] for product in results.find("lfp_importance")}
    selected = {_key(product): product.read().query("selected == 1") for product in results.find("lfp_ranking")}
    shares, of_bands, within = [], [], []
    for product in results.find("lfp_importance"):
        table, origin = product.read().astype({"region": str}), {"target": names[_key(product)], **_origin(product)}
        shares += [part.assign(**origin) for part in _shares(table, selected.get(_key(product)))]
        of_bands.append(comparisons.band_shares(table).rename_axis("name").reset_index(name="share").assign(**origin))
        within.append(comparisons.within_markers(table).assign(**origin))
    scores = _scores(results)
    losses, lags, models = (_stack(results.find(kind), names) for kind in ("lfp_leaveout", "lfp_lags", "lfp_models"))
    out.write("lfp_group_performance", comparisons.performance(scores))
    out.write("lfp_group_importance", comparisons.importance(pd.concat(shares), losses))
    out.write("lfp_group_bands", comparisons.bands_by_visit(pd.concat(within)))
    if models is not None:
        out.write("lfp_group_models", comparisons.models(models))
    by_ranks = settings.compare_sets == "wilcoxon"
    tests = comparisons.tests(scores, pd.concat(of_bands).assign(by="band"), losses, lags, by_ranks)
    out.write("lfp_group_tests", tests)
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


def _shares(importance: pd.DataFrame, selected: pd.DataFrame | None) -> Iterator[pd.DataFrame]:
    """Of one recording's importance, and of its selected features."""
    table = importance.assign(selected=0 if selected is None else importance["feature"].isin(selected["feature"]) * 1)
    for by in ("domain", *comparisons.GROUPINGS):
        both = {"share": comparisons.shares(table, by), "selected": comparisons.shares(table, by, "selected")}
        yield pd.DataFrame(both).rename_axis("name").reset_index().assign(by=by)


def _stack(products: list[Product], names: dict[tuple[str, str], str]) -> pd.DataFrame | None:
    tables = [product.read().assign(target=names[_key(product)], **_origin(product)) for product in products]
    return pd.concat(tables) if tables else None


def _key(product: Product) -> tuple[str, str]:
    return join_entities(product.entities), product.fields["target"]


def _origin(product: Product) -> dict[str, str]:
    visit = {key: label for key, label in product.entities.items() if key in ("ses", "task")}
    return {"participant": product.subject, "visit": join_entities(visit)}
