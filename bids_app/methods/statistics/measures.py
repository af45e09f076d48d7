"""Measures against each other, from a row for each visit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bids_app.methods.statistics import visits
from bids_app.methods.statistics.correlation import Correlation, correlate
from bids_app.methods.statistics.design import independent_columns, totals
from bids_app.methods.statistics.transforms import ranked


@dataclass(frozen=True, eq=False)
class Pair:
    columns: np.ndarray  # x, y and the covariates of each visit
    participants: np.ndarray
    is_ranked: np.ndarray  # of each column

    @cached_property
    def weights(self) -> np.ndarray:
        return visits.visit_weights(np.isfinite(self.columns), self.participants)

    @cached_property
    def means(self) -> np.ndarray:
        """Of each participant."""
        return ranked(visits.participant_means(self.columns, self.weights, self.participants), self.is_ranked)

    @property
    def is_complete(self) -> np.ndarray:
        return np.isfinite(self.means).all(axis=1)

    def between(self) -> tuple[Correlation, int, str]:
        """Across participants, with the number of visits behind it and what there is to note."""
        result = correlate(self.means[:, 0], self.means[:, 1], self.means[:, 2:])
        used = (self.weights[:, :2] > 0) & self.is_complete[self.participants, None]
        notes = [_why_missing(result, self.means[self.is_complete]), _how_paired(used, self.participants)]
        return result, used.any(axis=1).sum(), " ".join(filter(None, notes))

    def within(self, sessions: np.ndarray | None) -> tuple[Correlation, int]:
        """From visit to visit, with the number of visits. What all do alike in each of the `sessions` is removed."""
        used = visits.repeated(self.columns, self.participants)
        columns = ranked(self.columns[used], self.is_ranked)
        if sessions is not None and used.any():
            occasions = visits.occasions(sessions, self.participants)[used]
            columns = np.column_stack([columns, occasions[:, None] == np.unique(occasions)])
        return visits.correlate_within(columns, self.participants[used]), int(used.sum())

    def points(self) -> np.ndarray:
        """x and y of the complete participants, without what any covariates explain."""
        means = self.means[self.is_complete]
        return visits.adjusted(means) if means.shape[1] > 2 else means


def _why_missing(result: Correlation, means: np.ndarray) -> str:
    if np.isfinite(result.ci_low):
        return ""
    if np.isfinite(result.r):
        return f"Too few participants for an interval, which needs {result.n + 1}."
    if result.n >= 3 and np.ptp(means[:, :2], axis=0).min() == 0:
        return "x or y is the same in all participants."
    needed = 2 + max(len(independent_columns(np.column_stack([np.ones(result.n), means[:, 2:]]))), 1)
    if result.n < needed:
        return f"Too few participants: a correlation needs at least {needed} with every value."
    return "x or y does not vary, once any covariates are removed."


def _how_paired(used: np.ndarray, participants: np.ndarray) -> str:
    apart = len(np.unique(participants[used[:, 0] != used[:, 1]]))
    repeated = np.count_nonzero((totals(used, participants) > 1).any(axis=1))
    counts = {"x and y come from different visits": apart, "repeated visits are averaged": repeated}
    reasons = [f"{reason} in {count}" for reason, count in counts.items() if count]
    return f"Participant means: {', and '.join(reasons)} of them." if reasons else ""
