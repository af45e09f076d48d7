"""Grouping visits into cohorts of like age. Ages are in years."""

from collections.abc import Sequence

import numpy as np
from scipy.cluster import hierarchy

WIDEST = 0.25  # of a cohort, on the scale of `maturity`: 3 months goes with 4, but not with 6
GROWN = 1.5  # times the age of adulthood, beyond which all ages are alike


def maturity(years: np.ndarray, adult: float) -> np.ndarray:
    """A scale on which equal steps change a brain about equally: fast after birth, and not at all when grown."""
    return np.log(np.clip(years, 0, GROWN * adult) + adult / 6)


def find_cohorts(years: Sequence[float], adult: float, centres: Sequence[float] = ()) -> dict[str, list[int]]:
    """The positions in `years` of each cohort's visits, oldest cohort first.

    A visit joins the nearest of `centres`. Without them, ages are clustered so that no cohort is too wide.
    """
    ages = np.asarray(years, float)
    if len(centres):
        nominal = np.asarray(centres)[np.abs(ages[:, None] - np.asarray(centres)).argmin(axis=1)]
    else:
        scaled = maturity(ages, adult)[:, None]
        groups = hierarchy.fclusterdata(scaled, WIDEST, "distance", method="complete") if len(ages) > 1 else np.ones(1)
        nominal = np.array([np.median(ages[groups == group]) for group in groups])
    found = sorted(set(nominal.tolist()), reverse=True)
    return {name: np.flatnonzero(nominal == age).tolist() for name, age in zip(_names(found), found, strict=True)}


def _names(ages: Sequence[float]) -> list[str]:
    """`2wk`, `6mo`, `4yr`; in days if those would not tell the cohorts apart."""
    names = [
        f"{age * 365.25 / 7:.0f}wk" if age < 1 / 6 else f"{age * 12:.0f}mo" if age < 3 else f"{age:.0f}yr"
        for age in ages
    ]
    return names if len(set(names)) == len(names) else [f"{age * 365.25:.0f}d" for age in ages]
