"""Stretches of time for training, validating and testing, and the scores on them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bids_app.errors import Skip
from bids_app.methods.lfp.decimation import REACH

BLOCKS, TRAINING_BLOCKS = 9, 4
SPACING = 1.0  # s between the end of one stretch's last window and the next stretch, for filters and smoothing
MIN_TRAINING, MIN_TEST = 180, 30  # windows
MIN_VARIANCE = 1e-3  # of the training stretch's; R² means nothing in a block with less


@dataclass(frozen=True)
class Stretch:
    """Windows in order of time."""

    x: np.ndarray  # (window, input)
    y: np.ndarray
    onsets: np.ndarray
    window: float

    def rows(self, rows: slice | np.ndarray) -> "Stretch":
        return replace(self, x=self.x[rows], y=self.y[rows], onsets=self.onsets[rows])

    def columns(self, columns: Sequence[int] | np.ndarray) -> "Stretch":
        return replace(self, x=self.x.take(columns, axis=1))

    @cached_property
    def folds(self) -> list[tuple["Stretch", "Stretch"]]:
        """Four blocks to train on and the next to validate, five times; not where the target is constant in either."""
        edges = np.linspace(0, len(self.y), BLOCKS + 1).astype(int)
        folds = []
        for first, middle, last in zip(edges, edges[TRAINING_BLOCKS:], edges[TRAINING_BLOCKS + 1 :], strict=False):
            stop = np.searchsorted(self.onsets, self.onsets[middle] - self.window - SPACING, side="right")
            fold = self.rows(slice(first, stop)), self.rows(slice(middle, last))
            if all(len(part.y) > 1 and part.y.var() > MIN_VARIANCE * self.y.var() for part in fold):
                folds.append(fold)
        return folds


def shortest_recording(window: float, step: float, test_fraction: float) -> float:
    """The seconds that give enough windows both to train and to test."""
    training, test = MIN_TRAINING * step + window + SPACING, MIN_TEST * step + window + SPACING
    return max(training / (1 - test_fraction), test / test_fraction)


def training_end(duration: float, test_fraction: float, rate: float) -> float:
    """Early enough that decimation draws on no held-out sample, and between two samples so that none is on it."""
    return (int(((1 - test_fraction) * duration - REACH) * rate) + 0.5) / rate


def hold_out(whole: Stretch, cut: float) -> tuple[Stretch, Stretch]:
    """The windows with a known target that end by `cut`, and those that start well after it."""
    is_known = np.isfinite(whole.y)
    training = whole.rows(is_known & (whole.onsets + whole.window <= cut))
    test = whole.rows(is_known & (whole.onsets >= cut + SPACING))
    if len(training.y) < MIN_TRAINING:
        raise Skip(f"only {len(training.y)} windows before {cut:.0f} s are usable, and training needs {MIN_TRAINING}")
    if np.ptp(training.y) == 0 or len(training.folds) < 2:
        raise Skip("it is constant over too much of the training stretch")
    return training, test


def r_squared(true: np.ndarray, predicted: np.ndarray) -> float:
    """The coefficient of determination, which is negative where the mean would have done better."""
    return float(1 - np.mean((true - predicted) ** 2) / true.var()) if _varies(true) else np.nan


def correlation(true: np.ndarray, predicted: np.ndarray) -> float:
    return float(np.corrcoef(true, predicted)[0, 1]) if _varies(true) and _varies(predicted) else np.nan


def _varies(values: np.ndarray) -> bool:
    return bool(len(values) and np.ptp(values) > 1e-9 * np.abs(values).max())
