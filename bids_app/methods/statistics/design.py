"""From a table of predictors to a design matrix."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

INTERCEPT = "intercept"
TOLERANCE = 1e-7  # a column is redundant when the others leave less than this share of its length


class NotEstimable(ValueError):
    """The data cannot support the model. The message completes the sentence "There is no test, because ..."."""


@dataclass(frozen=True, eq=False)
class Design:
    """An intercept, numbers as they are, and for text a column `name[level]` for each level after the first."""

    matrix: np.ndarray
    names: tuple[str, ...]
    terms: tuple[str, ...]  # the predictor behind each column

    @classmethod
    def of(cls, predictors: pd.DataFrame) -> "Design":
        """Levels are in sorted order, or in that of a categorical column. No value may be missing."""
        columns = [(INTERCEPT, INTERCEPT, np.ones(len(predictors)))]
        for name, values in predictors.items():
            if pd.api.types.is_numeric_dtype(values):
                columns.append((name, name, values.to_numpy(float)))
            else:
                levels = values.astype("category").cat.remove_unused_categories().cat.categories
                columns += [(f"{name}[{level}]", name, (values == level).to_numpy(float)) for level in levels[1:]]
        names, terms, vectors = zip(*columns, strict=True)
        return cls(np.column_stack(vectors), names, terms)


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
