"""One recording's postures as events, tables and measures."""

import numpy as np
import pandas as pd

from bids_app.methods.pose.hierarchy import cut, modularity
from bids_app.methods.pose.organisation import Organisation, exponential_half_life, half_life
from bids_app.methods.pose.sequence import Bouts, to_probabilities


def events_of(bouts: Bouts, found: Organisation, times: np.ndarray, rate: float) -> pd.DataFrame:
    edges = np.append(times, times[-1] + 1 / rate)
    onset, modules = edges[bouts.start], found.modules[np.searchsorted(found.postures, bouts.label)]
    table = pd.DataFrame({"onset": onset, "duration": edges[bouts.start + bouts.length] - onset})
    return table.assign(posture=bouts.label, module=pd.Series(modules, dtype="Int64").mask(modules == 0))


def occupancy(events: pd.DataFrame, n_postures: int) -> pd.DataFrame:
    by_posture = events.groupby("posture")
    table = by_posture["duration"].agg(seconds="sum", bouts="size", dwell="mean").join(by_posture["module"].first())
    table = table.reindex(pd.RangeIndex(1, n_postures + 1, name="posture")).fillna({"seconds": 0, "bouts": 0})
    table.insert(0, "occupancy", table["seconds"] / table["seconds"].sum())
    return table.reset_index()


def transitions(found: Organisation) -> pd.DataFrame:
    """At lag 1."""
    first, second = np.nonzero(found.counts[0])
    pairs = {"from": found.postures[first], "to": found.postures[second], "count": found.counts[0][first, second]}
    return pd.DataFrame(pairs | {"probability": to_probabilities(found.counts[0])[first, second]})


def cuts(found: Organisation, weights: str) -> pd.DataFrame:
    """Modularity at each cut of the dendrogram at lag 1."""
    graph = to_probabilities(found.counts[0]) if weights == "probabilities" else found.counts[0]
    sizes = np.arange(1, len(found.postures) + 1) if len(found.linkage) else np.empty(0, int)
    return pd.DataFrame({"modules": sizes, "modularity": [modularity(graph, cut(found.linkage, n)) for n in sizes]})


def measures(events: pd.DataFrame, bouts: Bouts, found: Organisation, decay: str) -> dict[str, float]:
    halving = exponential_half_life if decay == "exponential" else half_life
    first, seconds = found.lags.iloc[0], events["duration"].sum()
    shares = events.groupby("posture")["duration"].sum() / seconds
    visit = (events["module"].diff().fillna(1) != 0).cumsum() + bouts.stretch
    visits = events["duration"].groupby(visit.where(events["module"].notna())).sum()
    return {
        "postures": len(found.postures),
        "entropy": -(shares * np.log2(shares)).sum(),
        "dwell": events["duration"].mean(),
        "modules": first["modules"],
        "moduledwell": visits.mean(),
        "modularity": first["modularity"],
        "excessmodularity": first["modularity"] - first["modularity_shuffled"],
        "dasgupta": first["dasgupta"],
        "modularityhalflife": halving(found.lags, "modularity"),
        "amihalflife": halving(found.lags, "ami"),
    }
