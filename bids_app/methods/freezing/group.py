"""Freezing over time across participants, each of whom counts once."""

from typing import Any

import numpy as np
import pandas as pd

from bids_app.methods.statistics.design import SLOPE, NotEstimable
from bids_app.methods.statistics.inference import paired
from bids_app.methods.statistics.linear import Study

MIN_PAIRS = MIN_MINUTES = 3
TEST = ("ci_low", "ci_high", "t", "p")
COURSE = ["condition", "bin", "trial_type", "number"]


def numbered(bins: pd.DataFrame) -> pd.DataFrame:
    """Of bins in the order of time. Minutes, and the trials of each type, count on through a visit's runs."""
    bins = bins.reset_index(drop=True)
    counts = bins.groupby(["condition", "subject", "bin", "trial_type"], dropna=False).cumcount() + 1
    return bins.assign(number=counts.where(bins["bin"] != "half", bins["number"]))


def by_participant(bins: pd.DataFrame) -> pd.DataFrame:
    """The percentage of each participant in each bin, over their runs."""
    sums = bins.groupby([*COURSE, "subject"], dropna=False)[["total", "scored"]].sum()
    return (100 * sums["total"] / sums["scored"].where(sums["scored"] > 0)).rename("percent").reset_index()


def habituation(each: pd.DataFrame) -> pd.DataFrame:
    halves = each[each["bin"] == "half"].groupby("condition")
    return pd.DataFrame([{"condition": name} | compare_halves(rows) for name, rows in halves])


def time_course(each: pd.DataFrame) -> pd.DataFrame:
    bins = each[each["bin"] != "half"].groupby(COURSE, dropna=False)
    return bins["percent"].agg(n="count", percent="mean", sem="sem").reset_index()


def trends(each: pd.DataFrame) -> pd.DataFrame:
    minutes = each[each["bin"] == "minute"].dropna(subset="percent").groupby("condition")
    rows = [{"condition": name} | trend(own) for name, own in minutes if own["number"].nunique() >= MIN_MINUTES]
    return pd.DataFrame(rows).reindex(
        columns=["condition", "n", "minutes", "slope", "ci_low", "ci_high", "t", "df", "p", "r", "note"]
    )


def trend(minutes: pd.DataFrame) -> dict[str, Any]:
    """Tested against how the animals' own slopes vary. Holley's r, of the minutes' means, ignores that."""
    means = minutes.groupby("number")["percent"].mean()
    row = {"n": minutes["subject"].nunique(), "minutes": len(means)}
    row["r"] = np.corrcoef(means.index, means)[0, 1] if np.ptp(means) > 1e-6 else np.nan
    if row["n"] < MIN_PAIRS:
        return row | {"note": f"Fewer than {MIN_PAIRS} participants."}
    fit = Study(minutes[["number"]].astype(float), minutes["subject"]).fit(minutes["percent"])
    try:
        effect = fit.effect({"number": SLOPE})
    except NotEstimable as reason:
        return row | {"note": reason.note}
    return row | effect._asdict() | {"slope": effect.estimate}


def compare_halves(rows: pd.DataFrame) -> dict[str, Any]:
    halves = rows.pivot(index="subject", columns="number", values="percent").dropna()
    first, second = halves[1], halves[2]
    row = {
        "n": len(halves),
        "firsthalf": first.mean(),
        "secondhalf": second.mean(),
        "difference": (second - first).mean(),
    }
    untested = row | dict.fromkeys(TEST, np.nan)
    if len(halves) < MIN_PAIRS:
        return untested | {"note": f"Fewer than {MIN_PAIRS} participants."}
    if np.ptp(second - first) < 1e-6:
        return untested | {"note": "The difference is the same in every participant."}
    effect = paired(second.to_numpy(), first.to_numpy())
    return row | {name: float(getattr(effect, name)) for name in TEST} | {"note": None}
