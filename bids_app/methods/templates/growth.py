"""A volume against age."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bids_app.methods.statistics.design import SLOPE, NotEstimable
from bids_app.methods.statistics.inference import Effect, fdr
from bids_app.methods.statistics.linear import Fit, Study

CURVED_VISITS = 10  # with fewer, the curve is a line
MODEL_COLUMNS = ["region", "model", "n", "participants", "age", "slope", "ci_low", "ci_high", "curvature", "df", "p"]


@dataclass(frozen=True)
class Growth:
    fit: Fit
    centre: float  # the mean age, at which `slope` is taken

    @property
    def is_curved(self) -> bool:
        return "squared" in self.fit.sample.predictors

    @property
    def slope(self) -> Effect:
        return self.fit.effect({"age": SLOPE})

    def at(self, age: float) -> Effect:
        """The mean volume at an age."""
        curve = {"squared": (age - self.centre) ** 2} if self.is_curved else {}
        return self.fit.mean({"age": age - self.centre} | curve)


def fit_growth(volumes: np.ndarray, ages: np.ndarray, participants: np.ndarray) -> Growth:
    """A parabola where the ages allow one, and else a line. The volumes have no say, so p-values stay valid."""
    centre = float(ages.mean())
    predictors = pd.DataFrame({"age": ages - centre})
    if len(ages) >= CURVED_VISITS and _has_middle(ages):
        predictors["squared"] = predictors["age"] ** 2
    return Growth(Study(predictors, participants).fit(volumes), centre)


def growth_tables(volumes: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each visit with its fitted volume, and a model for each region."""
    curves, models = zip(*(_fit(str(name), own) for name, own in volumes.groupby("region", sort=False)), strict=True)
    table = pd.DataFrame(models).reindex(columns=MODEL_COLUMNS)
    return pd.concat(curves), table.assign(q=fdr(table["p"]))


def _fit(region: str, visits: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, Any]]:
    row = {"region": region, "n": len(visits), "participants": visits["participant_id"].nunique()}
    try:
        growth = fit_growth(*(visits[name].to_numpy() for name in ("volume", "age", "participant_id")))
        terms = _terms(growth)
    except NotEstimable as reason:
        return visits.assign(fitted=np.nan, ci_low=np.nan, ci_high=np.nan), row | {"model": f"none: {reason}"}
    means = pd.DataFrame([growth.at(age) for age in visits["age"]], index=visits.index).astype(float)
    curve = visits.assign(fitted=means["estimate"], ci_low=means["ci_low"], ci_high=means["ci_high"])
    return curve, row | terms


def _terms(growth: Growth) -> dict[str, Any]:
    slope, kind = growth.slope, "mixed" if len(growth.fit.y) > growth.fit.sample.count else "ordinary"
    return {
        "model": f"{kind} {'quadratic' if growth.is_curved else 'linear'}",
        "age": growth.centre,
        "slope": slope.estimate,
        "curvature": growth.fit.mean({"squared": SLOPE}).estimate if growth.is_curved else np.nan,
    } | {name: float(getattr(slope, name)) for name in ("ci_low", "ci_high", "df", "p")}


def _has_middle(ages: np.ndarray) -> bool:
    """Whether some visits lie well inside the range of ages. Two age groups say nothing of a curve."""
    places = (ages - ages.min()) / (np.ptp(ages) or 1)
    return bool(np.sum((places > 0.25) & (places < 0.75)) >= 2)
