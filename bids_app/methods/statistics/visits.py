"""From a row for each visit to one for each participant, so that no test counts an animal twice.

`participants` numbers the owner of each row from 0.
"""

import numpy as np
import pandas as pd

from bids_app.methods.statistics.correlation import Correlation
from bids_app.methods.statistics.design import NotEstimable, basis_of, means, numbered, residuals, totals, varies
from bids_app.methods.statistics.robust import Sandwich


def visit_weights(known: np.ndarray, participants: np.ndarray) -> np.ndarray:
    """How much each visit counts in its participant's value of each column: x, y, then the covariates.

    Where a participant has visits with both x and y, only those count. Otherwise each is the mean of its own visits.
    """
    both, either = known[:, :2].all(axis=1), known[:, :2].any(axis=1)
    weights = np.zeros(known.shape)
    for preferred in (np.ones(len(known), bool), either, both, known.all(axis=1)):  # each overrides the one before
        usable = known & np.expand_dims(preferred, 1)
        counts = totals(usable, participants)[participants]
        weights = np.where(counts > 0, usable / np.maximum(counts, 1), weights)
    return weights


def participant_means(columns: np.ndarray, weights: np.ndarray, participants: np.ndarray) -> np.ndarray:
    """NaN where a participant has no visit that counts."""
    means = totals(np.where(weights > 0, columns, 0) * weights, participants)
    return np.where(totals(weights, participants) > 0, means, np.nan)


def repeated(columns: np.ndarray, participants: np.ndarray) -> np.ndarray:
    """The complete visits of those who have several."""
    complete = np.isfinite(columns).all(axis=1)
    return complete & (np.bincount(participants, complete)[participants] > 1)


def occasions(sessions: np.ndarray, participants: np.ndarray) -> np.ndarray:
    """What visits have in common: their session, or their place in the order where sessions are named by date."""
    places = pd.Series(participants).groupby(participants).cumcount().to_numpy()
    named = numbered(sessions)
    return named if np.median(np.bincount(named)[named]) > 1 else places


def correlate_within(columns: np.ndarray, participants: np.ndarray) -> Correlation:
    """Whether x and y change together from visit to visit (Bland and Altman, 1995), of `repeated` visits.

    Each participant may have a slope of their own, so the test and the interval are those of `robust`.
    """
    owners = numbered(participants)
    count = int(owners.max(initial=-1)) + 1
    if count < 2:
        return Correlation(count)
    changes = columns - means(columns, owners)[owners]
    changes *= varies(columns, changes)
    nuisance = basis_of(changes[:, 2:])
    pair = residuals(changes[:, :2], nuisance)
    if len(columns) - count - nuisance.shape[1] < 2 or not varies(changes[:, :2], pair).all():
        return Correlation(count)
    x, y = (pair / np.linalg.norm(pair, axis=0)).T
    design = np.column_stack([x, nuisance])
    try:
        slope = Sandwich(design, owners).contrast(np.eye(1, design.shape[1]), np.zeros(count, int)).effect(y)
    except NotEstimable:
        return Correlation(count)
    r, low, high = (b / np.sqrt(b**2 + 1 - slope.estimate**2) for b in (slope.estimate, slope.ci_low, slope.ci_high))
    return Correlation(count, r, low, high, slope.p, slope.df)


def adjusted(columns: np.ndarray) -> np.ndarray:
    """x and y of complete rows, around their own means, without what the covariates explain."""
    nuisance = basis_of(np.column_stack([np.ones(len(columns)), columns[:, 2:]]))
    return residuals(columns[:, :2], nuisance) + columns[:, :2].mean(axis=0)
