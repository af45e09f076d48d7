"""What a decoder has to beat: chance, a linear model, and the paper's other models."""

import pickle
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from bids_app.methods.lfp.boosting import Learner
from bids_app.methods.lfp.context import logarithm
from bids_app.methods.lfp.splits import Stretch, correlation, r_squared

PENALTIES = 10.0 ** np.arange(-1, 6)
CLIP = 5.0  # standard deviations; a linear model would follow an outlier anywhere
TIMED = 30  # predictions
MAX_SVM_ROWS = 5000  # its cost grows with the square of the windows, which overlap anyway


def linear_baseline(training: Stretch, test: Stretch, is_past: np.ndarray) -> np.ndarray:
    """Predictions of ridge regression on the logarithm of band powers, with the penalty that validates best.

    The smoothed past of a power is a logarithm already.
    """
    training, test = (replace(part, x=np.where(is_past, part.x, logarithm(part.x))) for part in (training, test))
    scores = [np.mean([r_squared(b.y, _ridge(a, b, penalty)) for a, b in training.folds]) for penalty in PENALTIES]
    return _ridge(training, test, PENALTIES[np.argmax(scores)])


def chance_level(training: Stretch, test: Stretch, learner: Learner, shifts: int) -> float:
    """The 95th percentile of held-out R² when the target is rotated in time, within each stretch, and fitted again.

    Rotation keeps the target's slow changes, which shuffling would destroy, and breaks its link to the signal.
    """
    scores = []
    for fraction in np.linspace(0.1, 0.9, shifts):
        past, future = (replace(part, y=np.roll(part.y, round(fraction * len(part.y)))) for part in (training, test))
        if past.folds:
            rounds = learner.fit(past.folds[-1][0], validation=past.folds[-1][1]).booster.current_iteration()
            scores.append(r_squared(future.y, learner.fit(past, rounds).predict(future.x)))
    return float(np.percentile(scores, 95)) if scores else np.nan


def rotation_p(true: np.ndarray, predicted: np.ndarray) -> float:
    """The share of all rotations of the target in time that correlate with the prediction as well as it does."""
    if np.isnan(correlation(true, predicted)):
        return np.nan
    spectrum = fft.rfft(true - true.mean()) * fft.rfft(predicted - predicted.mean()).conj()
    products = fft.irfft(spectrum, len(true))
    return float(np.mean(products >= products[0]))


class Cost(NamedTuple):
    training_s: float  # of the processor
    prediction_ms: float  # for one window at a time
    size_kb: float


def other_models(
    training: Stretch, test: Stretch, learner: Learner, rounds: int
) -> Iterator[tuple[str, np.ndarray, Cost]]:
    """Predictions of LightGBM, and of the paper's scikit-learn models with its settings, on standardised values."""
    from sklearn.ensemble import RandomForestRegressor
    from sklearn.linear_model import LinearRegression
    from sklearn.svm import SVR, LinearSVR

    yield "LightGBM", *_trial(partial(learner.fit, training, rounds), test.x)
    x, future = _standardise(training.x, test.x)
    centre, scale = training.y.mean(), training.y.std()
    few, seed = slice(None, None, -(-len(x) // MAX_SVM_ROWS)), learner.seed % 2**32
    forest = RandomForestRegressor(100, max_depth=3, max_samples=0.8, max_features=0.9, random_state=seed)
    for name, model, rows in (
        ("linear regression", LinearRegression(), slice(None)),
        ("linear SVM", LinearSVR(epsilon=0.1, tol=1e-3, loss="squared_epsilon_insensitive", dual=False), few),
        ("RBF SVM", SVR(epsilon=0.1, tol=1e-3), few),
        ("random forest", forest, slice(None)),
    ):
        predicted, cost = _trial(partial(model.fit, x[rows], (training.y[rows] - centre) / scale), future)
        yield name, centre + scale * predicted, cost


def _trial(fit: Callable[[], Any], future: np.ndarray) -> tuple[np.ndarray, Cost]:
    began, model, fitted = time.process_time(), fit(), time.process_time()
    singly = [model.predict(row[None]) for row in future[:TIMED]]
    each = (time.process_time() - fitted) / len(singly)
    return model.predict(future), Cost(fitted - began, 1e3 * each, len(pickle.dumps(model)) / 1e3)  # only to weigh it


def _ridge(training: Stretch, other: Stretch, penalty: float) -> np.ndarray:
    from sklearn.linear_model import Ridge

    x, future = (part.clip(-CLIP, CLIP) for part in _standardise(training.x, other.x))
    return Ridge(penalty).fit(x, training.y).predict(future)


def _standardise(training: np.ndarray, other: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    centre, scale = training.mean(axis=0, dtype=float), training.std(axis=0, dtype=float)
    scale[scale == 0] = 1
    return (training - centre) / scale, (other - centre) / scale
