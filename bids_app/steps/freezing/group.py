"""Freezing at group level: habituation, time courses, and agreement with the lab's raters."""

import pandas as pd

from bids_app.methods.freezing.group import by_participant, habituation, time_course
from bids_app.outputs.names import join_entities
from bids_app.outputs.results import Product, Results
from bids_app.outputs.writer import Derivatives
from bids_app.steps.freezing import text
from bids_app.steps.freezing.raters import plan_agreement
from bids_app.steps.plan import Plan


def plan_group(plan: Plan) -> None:
    results = plan.results.only("freezing")
    if results.find("freezing_bins"):
        plan.add("freezing", "course", None, follow_freezing, results=results)
        plan_agreement(plan, results)


def follow_freezing(results: Results, out: Derivatives) -> None:
    each = by_participant(pd.concat(map(_read_bins, results.find("freezing_bins"))))
    out.write("freezing_habituation", tests := habituation(each))
    out.write("freezing_timecourse", time_course(each))
    if tests["note"].isna().any():
        out.describe(text.HABITUATION)


def _read_bins(product: Product) -> pd.DataFrame:
    """Trials are numbered within their type, since participants may get the types in different orders."""
    bins = product.read().sort_values("onset", kind="stable")
    bins["trial_type"] = bins["trial_type"].map(lambda name: f"{name:g}" if isinstance(name, float) else str(name))
    bins["trial_type"] = bins["trial_type"].astype(object).where(bins["trial_type"] != "nan")
    bins["number"] = bins.groupby(["bin", "trial_type"], dropna=False).cumcount() + 1
    shared = {key: label for key, label in product.entities.items() if key not in ("sub", "run")}
    condition = "_".join(filter(None, [product.fields["desc"], join_entities(shared)]))
    return bins.assign(condition=condition, subject=product.subject)
