"""What is reported of a fitted formula: its terms, estimated means and follow-up contrasts, as rows of tables."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from bids_app.methods.statistics.design import SLOPE, Design, NotEstimable, Question, Term
from bids_app.methods.statistics.inference import Effect, holm
from bids_app.methods.statistics.linear import Fit

MAX_PAIRED_LEVELS = 6  # with more, each level is compared with the first alone
MAX_ROWS = 200  # of means, or of contrasts in one family
Row = dict[str, Any]


def term_name(term: Term) -> str:
    return ":".join(term) or "Intercept"


def term_row(fit: Fit, term: Term) -> Row:
    try:
        test, notes, layout = fit.test(term), fit.notes(term), fit.layout(term)
    except NotEstimable as reason:
        return {"note": reason.note}
    row: Row = {"statistic": test.statistic, "df_effect": test.df_effect, "df": test.df, "p": test.p}
    if test.effect:
        row |= _numbers(test.effect) | {"contrast": in_words(layout.questions(term)[0])}
    return row | {"counted": layout.units.in_words, "note": " ".join(notes)}


def mean_rows(fit: Fit, term: Term) -> Iterator[Row]:
    """For each combination of a term's levels."""
    design = fit.sample.design
    if all(name in design.levels for name in term):
        for cell in itertools.islice(design.cells(term), MAX_ROWS):
            row = {"levels": ", ".join(f"{name} {level}" for name, level in cell.items())}
            yield row | _answer(fit.mean, cell) | {"n": len(set(fit.sample.participants[design.rows_of(cell)]))}


def contrast_rows(fit: Fit, term: Term) -> Iterator[Row]:
    """Each category's differences at each level of the others, and any slope in each cell. Each is one Holm family."""
    design = fit.sample.design
    factors = [name for name in term if name in design.levels]
    slopes = {name: SLOPE for name in term if name not in factors}
    families: dict[str, Iterator[Question]] = {}
    if slopes and factors:
        families["slopes"] = (slopes | cell for cell in design.cells(factors))
    for name in factors:
        families[name] = _differences(design, name, slopes, [other for other in factors if other != name])
    for family, questions in families.items():
        rows = [
            {"family": family, "contrast": in_words(question)} | _answer(fit.effect, question)
            for question in itertools.islice(questions, MAX_ROWS)
        ]
        adjusted = holm([row.get("p", np.nan) for row in rows])
        yield from (row | {"p_holm": p} for row, p in zip(rows, adjusted, strict=True))


def in_words(question: Question) -> str:
    """As in `(lesion − control) × slope on trial, at sex F`."""
    changes, held = list[str](), list[str]()
    for name, asked in question.items():
        if isinstance(asked, Mapping):
            changes.append(" − ".join(map(str, sorted(asked, key=lambda level: -asked[level]))))
        else:
            (changes if asked is SLOPE else held).append(f"slope on {name}" if asked is SLOPE else f"{name} {asked}")
    change = " × ".join(f"({part})" if " − " in part and len(changes) > 1 else part for part in changes) or "mean"
    return change + f", at {' and '.join(held)}" * bool(held)


def _differences(design: Design, name: str, slopes: Row, others: list[str]) -> Iterator[Question]:
    levels = design.levels[name]
    pairs = list(itertools.combinations(levels, 2))[: None if len(levels) <= MAX_PAIRED_LEVELS else len(levels) - 1]
    return ({name: {b: 1.0, a: -1.0}} | slopes | cell for cell in design.cells(others) for a, b in pairs)


def _answer(ask: Callable[[Question], Effect], question: Question) -> Row:
    try:
        return _numbers(ask(question))
    except NotEstimable as reason:
        return {"note": reason.note}


def _numbers(effect: Effect) -> Row:
    return {name: float(value) for name, value in effect._asdict().items()}
