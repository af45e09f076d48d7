"""Transforms of a measure before it is tested."""

import numpy as np
import pandas as pd

from bids_app.methods.statistics.design import NotEstimable


def transformed(values: np.ndarray, kind: str) -> tuple[np.ndarray, str]:
    """The values after `none`, `log`, `sqrt` or `rank`, and what was done in words. NaN stays NaN.

    Ranks are left to each test, which knows the rows that it uses: see `ranked`.
    """
    if kind in ("none", "rank"):
        return values, kind
    if (values < 0).any():
        raise NotEstimable(f"negative values have no {kind}")
    if kind == "sqrt":
        return np.sqrt(values), kind
    if not (values == 0).any():
        return np.log(values), kind
    # Adding 1 would make the result depend on the unit, and dropping zeros would lose the animals that never froze.
    offset = values[values > 0].min() / 2 if (values > 0).any() else 1.0
    return np.log(values + offset), f"log(value + {offset:.6g})"


def ranked(columns: np.ndarray, is_ranked: np.ndarray) -> np.ndarray:
    """With some columns as their ranks among the complete rows."""
    if not is_ranked.any():
        return columns
    complete = np.where(np.isfinite(columns).all(axis=1, keepdims=True), columns, np.nan)
    return np.where(is_ranked, pd.DataFrame(complete).rank().to_numpy(), columns)
