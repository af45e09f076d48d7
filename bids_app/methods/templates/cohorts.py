"""Grouping visits into cohorts of like age. Ages are in years."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.cluster import hierarchy

WIDEST = 0.25  # of a cohort, on the scale of `maturity`: 3 months goes with 4, but not with 6
GAP = WIDEST / 2  # between two ages, which parts one wave of scans from the next
GROWN = 1.5  # times the age of adulthood, beyond which all ages are alike


def maturity(years: np.ndarray, adult: float) -> np.ndarray:
    """A scale on which equal steps change a brain about equally: fast after birth, and not at all when grown."""
    return np.log(np.clip(years, 0, GROWN * adult) + adult / 6)


def find_cohorts(years: Sequence[float], adult: float, centres: Sequence[float] = ()) -> dict[str, list[int]]:
    """The positions in `years` of each cohort's visits, oldest cohort first.

    A visit joins the nearest of `centres`. Without them, ages are clustered so that no cohort is too wide; but a wave
    of scans that stands apart from the others stays whole up to twice that width.
    """
    ages = np.asarray(years, float)
    if len(centres):
        nominal = np.asarray(centres)[np.abs(ages[:, None] - np.asarray(centres)).argmin(axis=1)]
    else:
        groups = _clustered(maturity(ages, adult)) if len(ages) > 1 else np.ones(1)
        nominal = np.array([np.median(ages[groups == group]) for group in groups])
    found = sorted(set(nominal.tolist()), reverse=True)
    return {name: np.flatnonzero(nominal == age).tolist() for name, age in zip(_names(found), found, strict=True)}


def is_growing(years: float | None, adult: float) -> bool:
    return years is not None and years < GROWN * adult


def summarised(scans: pd.DataFrame) -> pd.DataFrame:
    """A row for each `cohort`, from the `participant`, `years` and `sex` of each scan."""
    sex = scans["sex"].astype(str).str.lower()
    scans = scans.assign(
        days=365.25 * scans["years"].astype(float), male=sex.isin(["m", "male"]), female=sex.isin(["f", "female"])
    )
    columns = {"scans": ("participant", "size"), "participants": ("participant", "nunique")}
    columns |= {
        "age": ("days", "mean"),
        "age_sd": ("days", "std"),
        "male": ("male", "sum"),
        "female": ("female", "sum"),
    }
    table = scans.groupby("cohort", sort=False).agg(**columns).reset_index()
    return table.assign(other_sex=table["scans"] - table["male"] - table["female"])


def _clustered(scaled: np.ndarray) -> np.ndarray:
    waves, narrow = (
        hierarchy.fclusterdata(scaled[:, None], width, "distance", method=method)
        for width, method in ((GAP, "single"), (WIDEST, "complete"))
    )
    groups = narrow.copy()
    for wave in np.unique(waves):
        joined = np.isin(groups, groups[waves == wave])
        if np.ptp(scaled[joined]) <= 2 * WIDEST:
            groups[joined] = groups[joined].min()
    return groups


def _names(ages: Sequence[float]) -> list[str]:
    """`2wk`, `6mo`, `4yr`; in days if those would not tell the cohorts apart."""
    names = [
        f"{age * 365.25 / 7:.0f}wk" if age < 1 / 6 else f"{age * 12:.0f}mo" if age < 3 else f"{age:.0f}yr"
        for age in ages
    ]
    return names if len(set(names)) == len(names) else [f"{age * 365.25:.0f}d" for age in ages]
