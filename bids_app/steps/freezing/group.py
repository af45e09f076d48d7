"""Freezing at group level: habituation, time courses, and agreement with the lab's raters."""

from typing import Any

import numpy as np
import pandas as pd

from bids_app.methods.statistics.inference import paired
from bids_app.outputs.names import join_entities
from bids_app.outputs.results import Product, Results
from bids_app.outputs.writer import Derivatives
from bids_app.steps.freezing.raters import plan_agreement
from bids_app.steps.plan import Plan

MIN_PAIRS = 3
TEST = ("ci_low", "ci_high", "t", "p")
COURSE = ["condition", "bin", "trial_type", "number"]


def plan_group(plan: Plan) -> None:
    results = plan.results.only("freezing")
    if results.find("freezing_bins"):
        plan.add("freezing", "course", None, follow_freezing, results=results)
        plan_agreement(plan, results)


def follow_freezing(results: Results, out: Derivatives) -> None:
    bins = pd.concat(map(_read_bins, results.find("freezing_bins")))
    sums = bins.groupby([*COURSE, "subject"], dropna=False)[["total", "scored"]].sum()  # a participant counts once
    each = (100 * sums["total"] / sums["scored"].where(sums["scored"] > 0)).rename("percent").reset_index()
    is_half = each["bin"] == "half"
    tests = [{"condition": name} | compare_halves(rows) for name, rows in each[is_half].groupby("condition")]
    out.write("freezing_habituation", pd.DataFrame(tests))
    course = each[~is_half].groupby(COURSE, dropna=False)["percent"].agg(n="count", percent="mean", sem="sem")
    out.write("freezing_timecourse", course.reset_index())
    if any(test["note"] is None for test in tests):
        out.describe("Habituation was tested by a paired t-test of freezing in the first and second half.")


def compare_halves(rows: pd.DataFrame) -> dict[str, Any]:
    halves = rows.pivot(index="subject", columns="number", values="percent").dropna()
    first, second = halves[1], halves[2]
    row = {
        "n": len(halves),
        "firsthalf": first.mean(),
        "secondhalf": second.mean(),
        "difference": (second - first).mean(),
    }
    untested = row | dict.fromkeys(TEST, np.nan)
    if len(halves) < MIN_PAIRS:
        return untested | {"note": f"Fewer than {MIN_PAIRS} participants."}
    if np.ptp(second - first) < 1e-6:
        return untested | {"note": "The difference is the same in every participant."}
    effect = paired(second.to_numpy(), first.to_numpy())
    return row | {name: float(getattr(effect, name)) for name in TEST} | {"note": None}


def _read_bins(product: Product) -> pd.DataFrame:
    """Trials are numbered within their type, since participants may get the types in different orders."""
    bins = product.read().sort_values("onset", kind="stable")
    bins["trial_type"] = bins["trial_type"].map(lambda name: f"{name:g}" if isinstance(name, float) else str(name))
    bins["trial_type"] = bins["trial_type"].astype(object).where(bins["trial_type"] != "nan")
    bins["number"] = bins.groupby(["bin", "trial_type"], dropna=False).cumcount() + 1
    shared = {key: label for key, label in product.entities.items() if key not in ("sub", "run")}
    condition = "_".join(filter(None, [product.fields["desc"], join_entities(shared)]))
    return bins.assign(condition=condition, subject=product.subject)
