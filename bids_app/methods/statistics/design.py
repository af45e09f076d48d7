"""From a table of predictors to a design matrix, and from questions about them to weights of its columns."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, reduce
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

TOLERANCE = 1e-7  # a column is redundant when the others leave less than this share of its length
MAX_COLUMNS = 2000
SLOPE = object()  # in a `Question`: the change for each unit of a number

Term = tuple[str, ...]  # one predictor, or several that interact
# For a category, a level or a weight for each; for a number, a value or SLOPE. Other categories are averaged with equal
# weights, and other numbers held at their means.
Question = Mapping[str, Any]


class NotEstimable(ValueError):
    """The data cannot support the model. The message completes the sentence "There is no test, because ..."."""

    @property
    def note(self) -> str:
        return f"There is no test, because {self}."


class Design:
    """An intercept, and a column for each level of each term. No level is a reference, so no answer depends on one.

    Columns of text are categories, in sorted order or in that of a categorical column. No value may be missing.
    """

    def __init__(self, predictors: pd.DataFrame, terms: Sequence[Term]) -> None:
        self.terms, self.size = tuple(terms), len(predictors)
        self.levels: dict[str, list[Any]] = {}
        self.values: dict[str, np.ndarray] = {}  # of a category, the places of its levels
        for name, column in predictors.items():
            if pd.api.types.is_numeric_dtype(column):
                self.values[str(name)] = column.to_numpy(float)
            else:
                used = column.astype("category").cat.remove_unused_categories().cat
                self.levels[str(name)], self.values[str(name)] = list(used.categories), used.codes.to_numpy(int)
        if sum(math.prod(len(self.levels.get(name, "1")) for name in term) for term in terms) > MAX_COLUMNS:
            raise NotEstimable(f"the model has over {MAX_COLUMNS} columns; is a number taken for a category?")

    @cached_property
    def matrix(self) -> np.ndarray:
        def crossed(block: np.ndarray, name: str) -> np.ndarray:
            own = self.values[name][:, None]
            own = own == np.arange(len(self.levels[name])) if name in self.levels else own
            return (block[:, :, None] * own[:, None, :]).reshape(self.size, -1)

        return np.column_stack([reduce(crossed, term, np.ones((self.size, 1))) for term in ((), *self.terms)])

    def weights(self, question: Question) -> np.ndarray:
        """Of the matrix's columns."""
        inside, outside = {}, {}
        for name in self.values:
            inside[name], outside[name] = self._weights_of(name, question.get(name))
        blocks = []
        for term in ((), *self.terms):
            absent = math.prod(weight for name, weight in outside.items() if name not in term)
            blocks.append(reduce(np.multiply.outer, (inside[name] for name in term), np.array([absent])).ravel())
        return np.concatenate(blocks)

    def questions(self, term: Term) -> list[Question]:
        """Those whose answers are all 0 if the term has no effect (type III)."""
        known = {frozenset(own) for own in ((), *self.terms)}
        choices: list[list[Any]] = []
        for name in term:
            if name not in self.levels:
                choices.append([SLOPE])
            elif frozenset(term) - {name} not in known:  # nested, as b is in a / b
                choices.append(self.levels[name])
            else:
                first, *others = self.levels[name]
                choices.append([{level: 1.0, first: -1.0} for level in others])
        return [dict(zip(term, choice, strict=True)) for choice in itertools.product(*choices)]

    def family(self, names: Sequence[str]) -> set[str]:
        """These predictors, and all that interact with them together."""
        return set(names).union(*(term for term in self.terms if names and set(names) <= set(term)))

    def cells(self, factors: Sequence[str]) -> Iterator[dict[str, Any]]:
        """Every combination of their levels."""
        return (dict(zip(factors, own, strict=True)) for own in itertools.product(*(self.levels[n] for n in factors)))

    def rows_of(self, cell: Mapping[str, Any]) -> np.ndarray:
        is_own = (self.values[name] == self.levels[name].index(level) for name, level in cell.items())
        return reduce(np.logical_and, is_own, np.ones(self.size, bool))

    def empty_cell(self, names: Sequence[str]) -> str | None:
        """In words, a combination of levels that matters to these predictors and has no row."""
        for term in (term for term in self.terms if set(names) & set(term)):
            factors = [name for name in term if name in self.levels]
            filled = set(zip(*(self.values[name] for name in factors), strict=True))
            for cell in np.ndindex(*(len(self.levels[name]) for name in factors)) if factors else ():
                if cell not in filled:
                    return " and ".join(f"{n} {self.levels[n][place]}" for n, place in zip(factors, cell, strict=True))
        return None

    def _weights_of(self, name: str, asked: Any) -> tuple[np.ndarray, float]:
        """In the terms that hold the predictor, and in those that do not."""
        if name not in self.levels:
            value = self.values[name].mean() if asked is None else 1.0 if asked is SLOPE else asked
            return np.array([value]), float(asked is not SLOPE)
        levels = self.levels[name]
        if asked is None:
            return np.full(len(levels), 1 / len(levels)), 1.0
        asked = asked if isinstance(asked, Mapping) else {asked: 1.0}
        if absent := [level for level in asked if level not in levels]:
            raise NotEstimable(f"no participant of {absent[0]} has every value")
        return np.array([asked.get(level, 0.0) for level in levels]), round(sum(asked.values()), 12)


class Span:
    """The space of a matrix's columns, whatever their units and however redundant they are."""

    def __init__(self, matrix: np.ndarray) -> None:
        lengths = np.linalg.norm(matrix, axis=0)
        self._scale = np.where(lengths > 0, lengths, 1)
        left, sizes, right = np.linalg.svd(matrix / self._scale, full_matrices=False)
        kept = sizes > TOLERANCE * sizes.max(initial=0)
        self.basis, self._sizes, self._right = left[:, kept], sizes[kept], right[kept]

    def coordinates(self, weights: np.ndarray) -> np.ndarray:
        """Rows of weights of the columns, as weights of the basis. Of several, the combinations that have an answer."""
        scaled = weights / self._scale
        lengths = np.linalg.norm(scaled, axis=1, keepdims=True)
        unit = scaled / np.where(lengths > 0, lengths, 1)
        left, outside, _ = linalg.svd(unit - unit @ self._right.T @ self._right)
        if unanswered := np.count_nonzero(outside > 10 * TOLERANCE):
            scaled = left[:, unanswered:].T @ unit
        return scaled @ self._right.T / self._sizes


def is_complete(table: pd.DataFrame) -> np.ndarray:
    """Which rows have no missing or infinite value."""
    numbers = table.select_dtypes("number").to_numpy(float)
    return table.notna().to_numpy(bool).all(axis=1) & np.isfinite(numbers).all(axis=1)


def independent_columns(matrix: np.ndarray) -> list[int]:
    """The columns that add something to those before them."""
    kept: list[int] = []
    spanned = np.empty((len(matrix), 0))
    for index, column in enumerate(matrix.T):
        left = residuals(residuals(column, spanned), spanned)  # twice, to undo the rounding of the first pass
        if np.linalg.norm(left) > TOLERANCE * np.linalg.norm(column):
            kept.append(index)
            spanned = np.column_stack([spanned, left / np.linalg.norm(left)])
    return kept


def basis_of(matrix: np.ndarray) -> np.ndarray:
    """Orthonormal columns that span those of `matrix`, whatever their units and however redundant they are."""
    return np.linalg.qr(matrix[:, independent_columns(matrix)])[0]


def residuals(values: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """What an orthonormal `basis` leaves of `values`, along the first axis."""
    return values - basis @ (basis.T @ values)


def varies(values: np.ndarray, left: np.ndarray) -> np.ndarray:
    """Whether the residuals `left` of each column are more than rounding."""
    return np.linalg.norm(left, axis=0) > TOLERANCE * np.linalg.norm(values, axis=0)


def numbered(*columns: np.ndarray) -> np.ndarray:
    """A number from 0 for each combination of values, in the order in which they first come."""
    codes = np.zeros(len(columns[0]), int)
    for column in columns:
        own = pd.factorize(column)[0]
        codes = pd.factorize(codes * (own.max(initial=0) + 1) + own)[0]
    return codes


def totals(columns: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Of the rows of each group."""
    sums = np.zeros((groups.max(initial=-1) + 1, *columns.shape[1:]))
    np.add.at(sums, groups, columns)
    return sums


def means(columns: np.ndarray, groups: np.ndarray) -> np.ndarray:
    return (totals(columns, groups).T / np.bincount(groups)).T
