"""The numbers behind a test's figure: every participant, and the estimated means with their intervals."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from bids_app.methods.statistics.design import Design, NotEstimable
from bids_app.methods.statistics.linear import Fit
from bids_app.methods.statistics.units import is_constant

STEPS = 12  # at which a number's means are estimated, unless it has no more values than that
Squares = Mapping[str, tuple[str, float]]  # for a number, the predictor that is its square, and about which centre


def choose_axes(fit: Fit) -> tuple[str | None, str | None]:
    """The predictor along x and the category in colour: those of the largest term, with what changes along x."""
    design, participants = fit.sample.design, fit.sample.participants
    largest = max(design.terms, key=len)
    changing = [name for name in design.values if not is_constant(design.values[name], participants)]
    names = list(dict.fromkeys([*largest, *changing[:1]]))
    if not names:
        return None, None
    along = min(names, key=lambda name: (name not in changing, name in design.levels))
    return along, next((name for name in names if name != along and name in design.levels), None)


def picture_table(fit: Fit, squares: Squares) -> pd.DataFrame:
    """`participant_id`, `x`, `group` and `value`; then the means, which have an interval and no participant."""
    (along, colour), sample = choose_axes(fit), fit.sample
    places = {
        key: sample.predictors[name].to_numpy() if name else "" for key, name in (("x", along), ("group", colour))
    }
    rows = pd.DataFrame({"participant_id": sample.study.participants[sample.rows], **places, "value": fit.y})
    points = rows.groupby(["participant_id", "x", "group"], sort=False, as_index=False)["value"].mean()
    table = pd.concat([pd.DataFrame(_means(fit, along, colour, squares)), points], ignore_index=True)
    is_number = along is not None and along not in sample.design.levels
    return table.assign(x_name=along, x_kind="number" if is_number else "category", group_name=colour)


def _means(fit: Fit, along: str | None, colour: str | None, squares: Squares) -> Iterator[dict[str, Any]]:
    design = fit.sample.design
    for code, group in enumerate(design.levels[colour] if colour else [""]):
        for x in _places(design, along, design.values[colour] == code if colour else slice(None)):
            question = {name: value for name, value in ((along, x), (colour, group)) if name}
            if along and along in squares:
                question[squares[along][0]] = (x - squares[along][1]) ** 2
            row = {"x": x, "group": group, "value": np.nan}
            with suppress(NotEstimable):
                mean = fit.mean(question)
                row |= {"value": mean.estimate, "ci_low": float(mean.ci_low), "ci_high": float(mean.ci_high)}
            yield row


def _places(design: Design, along: str | None, rows: Any) -> list[Any]:
    if along is None or along in design.levels:
        return design.levels[along] if along else [""]
    values = np.unique(design.values[along][rows])
    return list(values if len(values) <= STEPS else np.linspace(values[0], values[-1], STEPS))
