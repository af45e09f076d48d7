"""From a row for each visit to one for each participant, so that no test counts an animal twice.

`participants` numbers the owner of each row from 0.
"""

import numpy as np

from bids_app.methods.statistics.correlation import Correlation, correlate
from bids_app.methods.statistics.design import basis_of, residuals, varies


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


def correlate_within(columns: np.ndarray, participants: np.ndarray) -> Correlation:
    """Whether x and y change together from visit to visit (Bland and Altman, 1995). `n` counts participants."""
    complete = np.isfinite(columns).all(axis=1)
    repeated = complete & (np.bincount(participants, complete)[participants] > 1)
    columns, owners = columns[repeated], np.unique(participants[repeated], return_inverse=True)[1]
    sizes = np.bincount(owners)
    changes = columns - (totals(columns, owners) / sizes[:, None])[owners]
    changes *= varies(columns, changes)
    nuisance = basis_of(changes[:, 2:])
    df = len(columns) - len(sizes) - nuisance.shape[1] - 1
    if df < 1 or len(sizes) < 2:
        return Correlation(len(sizes))
    return Correlation.of(correlate(changes[:, 0], changes[:, 1], nuisance).r, len(sizes), df)


def adjusted(columns: np.ndarray) -> np.ndarray:
    """x and y of complete rows, around their own means, without what the covariates explain."""
    nuisance = basis_of(np.column_stack([np.ones(len(columns)), columns[:, 2:]]))
    return residuals(columns[:, :2], nuisance) + columns[:, :2].mean(axis=0)


def totals(columns: np.ndarray, participants: np.ndarray) -> np.ndarray:
    return np.column_stack([np.bincount(participants, column) for column in columns.T])
