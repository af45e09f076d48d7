"""The numbers behind a test's figure: every participant, and the estimated means with their intervals."""

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from bids_app.methods.statistics.design import Design, NotEstimable
from bids_app.methods.statistics.linear import Fit
from bids_app.methods.statistics.units import is_constant

STEPS = 12  # at which a number's means are estimated, unless it has no more values than that
MAX_COLOURS = 6  # for the combinations of several categories
Squares = Mapping[str, tuple[str, float]]  # for a number, the predictor that is its square, and about which centre


def choose_axes(fit: Fit) -> tuple[str | None, list[str]]:
    """The predictor along x and the categories in colour: those of the largest term, with what changes along x."""
    design, participants = fit.sample.design, fit.sample.participants
    largest = max(design.terms, key=len)
    changing = [name for name in design.values if not is_constant(design.values[name], participants)]
    names = list(dict.fromkeys([*largest, *changing[:1]]))
    if not names:
        return None, []
    sizes = {name: len(levels) for name, levels in design.levels.items()}
    along = min(names, key=lambda name: (name not in changing, -sizes.get(name, np.inf)))
    colours = [name for name in names if name != along and name in sizes]
    while len(colours) > 1 and math.prod(sizes[name] for name in colours) > MAX_COLOURS:
        colours.pop()
    return along, colours


def picture_table(fit: Fit, squares: Squares) -> pd.DataFrame:
    """`participant_id`, `x`, `group` and `value`; then the means, which have an interval and no participant."""
    (along, colours), sample = choose_axes(fit), fit.sample
    x = sample.predictors[along].to_numpy() if along else ""
    groups = list(map(_joined, sample.predictors[colours].to_numpy()))
    rows = pd.DataFrame(
        {"participant_id": sample.study.participants[sample.rows], "x": x, "group": groups, "value": fit.y}
    )
    points = rows.groupby(["participant_id", "x", "group"], sort=False, as_index=False)["value"].mean()
    table = pd.concat([pd.DataFrame(_means(fit, along, colours, squares)), points], ignore_index=True)
    kind = "number" if along is not None and along not in sample.design.levels else "category"
    return table.assign(x_name=along, x_kind=kind, group_name=_joined(colours) or None)


def _means(fit: Fit, along: str | None, colours: list[str], squares: Squares) -> Iterator[dict[str, Any]]:
    design = fit.sample.design
    for cell in design.cells(colours):
        for x in _places(design, along, design.rows_of(cell)):
            question = ({along: x} if along else {}) | cell
            if along and along in squares:
                question[squares[along][0]] = (x - squares[along][1]) ** 2
            row = {"x": x, "group": _joined(cell.values()), "value": np.nan}
            with suppress(NotEstimable):
                mean = fit.mean(question)
                row |= {"value": mean.estimate, "ci_low": float(mean.ci_low), "ci_high": float(mean.ci_high)}
            yield row


def _joined(labels: Iterable[Any]) -> str:
    return ", ".join(map(str, labels))


def _places(design: Design, along: str | None, rows: np.ndarray) -> list[Any]:
    if along is None or along in design.levels:
        return design.levels[along] if along else [""]
    values = np.unique(design.values[along][rows])
    return list(values if len(values) <= STEPS else np.linspace(values[0], values[-1], STEPS))
