"""A volume against age."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bids_app.methods.statistics.inference import Effect
from bids_app.methods.statistics.mixed import Fit, fit_mixed

CURVED_VISITS = 10  # with fewer, the curve is a line


@dataclass(frozen=True)
class Growth:
    fit: Fit
    centre: float  # the mean age, at which `slope` is taken

    @property
    def is_curved(self) -> bool:
        return "squared" in self.fit.names

    @property
    def slope(self) -> Effect:
        return self.fit.effect("age")

    def at(self, age: float) -> Effect:
        """The mean volume at an age."""
        terms = {"intercept": 1.0, "age": age - self.centre, "squared": (age - self.centre) ** 2}
        return self.fit.contrast({name: terms[name] for name in self.fit.names})


def fit_growth(volumes: np.ndarray, ages: np.ndarray, participants: np.ndarray) -> Growth:
    """A parabola where the ages allow one, and else a line. The volumes have no say, so p-values stay valid."""
    centre = float(ages.mean())
    predictors = pd.DataFrame({"age": ages - centre})
    if len(ages) >= CURVED_VISITS and _has_middle(ages):
        predictors["squared"] = predictors["age"] ** 2
    return Growth(fit_mixed(volumes, predictors, participants), centre)


def _has_middle(ages: np.ndarray) -> bool:
    """Whether some visits lie well inside the range of ages. Two age groups say nothing of a curve."""
    places = (ages - ages.min()) / (np.ptp(ages) or 1)
    return bool(np.sum((places > 0.25) & (places < 0.75)) >= 2)
