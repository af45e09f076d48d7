"""States across participants: means, and tests of the band values. Each participant counts once.

A recording's tables are first brought to sites, since channels differ between participants and regions do not.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from bids_app.methods.lfp.comparisons import MIN_PARTICIPANTS
from bids_app.methods.lfp.states import ALL, FREEZING, MOVING
from bids_app.methods.statistics.inference import fdr, one_sample

AGAINST_ZERO = ("psi", "coupling", "change")
MAX_COMPARED = 6  # trial types that are compared with each other, and not only with the whole recording
TEST_COLUMNS = ["visit", "measure", "site", "band", "a", "b", "n", "difference", "ci_low", "ci_high", "p", "q"]


def spectra_by_site(
    psd: pd.DataFrame, coherence: pd.DataFrame, sites: Mapping[str, str], segment: float
) -> pd.DataFrame:
    """Power in decibels, and coherence, at frequencies that recordings of slightly different rates share."""
    parts = []
    for table, channel, measure in ((psd, "lead", "power"), (coherence, "pair", "coherence")):
        own = table.assign(
            site=table[channel].map(sites), frequency=(table["frequency"] * segment).astype(float).round() / segment
        )
        means = own.groupby(["state", "site", "frequency"], sort=False)[measure].mean().astype(float)
        parts.append(
            (_decibels(means) if measure == "power" else means).reset_index(name="value").assign(measure=measure)
        )
    return pd.concat([part for part in parts if len(part)] or parts[:1])


def coupling_by_site(table: pd.DataFrame, sites: Mapping[str, str]) -> pd.DataFrame:
    own = table.assign(site=table["lead"].map(sites), value=table["mi"] - table["chance"])
    return own.groupby(["state", "site", "phase", "amplitude"], sort=False, as_index=False)["value"].mean()


def means(table: pd.DataFrame, keys: Sequence[str]) -> pd.DataFrame:
    """Of `value`, over participants."""
    each = table.groupby(["visit", *keys, "participant"], sort=False)["value"].mean()
    return each.groupby(["visit", *keys], sort=False).agg(n="count", mean="mean", sem="sem").reset_index()


def tests(values: pd.DataFrame) -> pd.DataFrame:
    """From the band values of each recording, with its `participant` and `visit`."""
    known = values.dropna(subset="value")
    known = known.assign(product=known["value"] * known["weight"])
    sums = known.groupby(["visit", "measure", "state", "site", "band", "participant"])[["product", "weight"]].sum()
    families, order = [], {band: place for place, band in enumerate(values["band"].unique())}
    for (visit, measure), own in (sums["product"] / sums["weight"]).groupby(["visit", "measure"]):
        own = (_decibels(own) if measure == "power" else own).droplevel(["visit", "measure"])
        if found := list(_family(own.unstack("participant"), measure)):
            family = pd.concat(found).sort_values("band", key=lambda names: names.map(order), kind="stable")
            families.append(family.assign(visit=visit, measure=measure, q=fdr(family["p"])))
    return pd.concat(families)[TEST_COLUMNS] if families else pd.DataFrame(columns=TEST_COLUMNS)


def _family(wide: pd.DataFrame, measure: str) -> Iterator[pd.DataFrame]:
    states = list(wide.index.unique("state"))
    for a, b in _contrasts(states, measure):
        differences = (wide.loc[a] - (0 if b is None else wide.loc[b])).dropna(how="all")
        effect, counts = one_sample(differences.to_numpy().T), differences.count(axis=1)
        tested = pd.DataFrame({"ci_low": effect.ci_low, "ci_high": effect.ci_high, "p": effect.p}, differences.index)
        table = tested.where(counts >= MIN_PARTICIPANTS, axis=0).assign(n=counts, difference=effect.estimate)
        yield table.reset_index().assign(a=a, b=b)


def _contrasts(states: list[str], measure: str) -> Iterator[tuple[str, str | None]]:
    trials = [state for state in states if state not in (ALL, FREEZING, MOVING)]
    pairs = [(FREEZING, MOVING), *((trial, ALL) for trial in trials)]
    pairs += combinations(trials, 2) if len(trials) <= MAX_COMPARED else []
    if FREEZING in states and MOVING not in states:  # a trial type of that name
        pairs.append((FREEZING, ALL))
    yield from ((a, b) for a, b in pairs if a in states and b in states)
    yield from ((state, None) for state in states if measure in AGAINST_ZERO)


def _decibels(power: pd.Series) -> pd.Series:
    return 10 * np.log10(power.where(power > 0))
