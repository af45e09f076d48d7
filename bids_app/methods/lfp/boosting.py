"""Gradient-boosted trees, their importance, and the choice of the fewest inputs that do as well as any."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bids_app.methods.lfp.splits import Stretch, r_squared
from bids_app.methods.statistics.inference import paired

MAX_ROUNDS = 1000
TOP_BAGGING = 0.8  # for models of the selected inputs
ALPHA = 0.05
COUNTS = (1, 2, 3, 4, 6, 8, 11, 16, 22, 32, 45, 64, 90, 128, 256, 512)  # by steps of about √2, and then of 2
SHAP_ROWS = 2000  # at a time, since each has a value for every input


@dataclass(frozen=True)
class Trees:
    """A LightGBM model of the standardised target, so that its units and offset cost no precision."""

    booster: Any
    centre: float
    scale: float

    def predict(self, x: np.ndarray) -> np.ndarray:
        return self.centre + self.scale * self.booster.predict(x, num_threads=1)

    def importance(self, x: np.ndarray) -> np.ndarray:
        """The mean absolute SHAP value of each input, in the target's units."""
        parts = (x[start : start + SHAP_ROWS] for start in range(0, len(x), SHAP_ROWS))
        total = sum(np.abs(self.booster.predict(part, pred_contrib=True, num_threads=1)).sum(axis=0) for part in parts)
        return self.scale * np.asarray(total)[:-1] / len(x)


@dataclass(frozen=True)
class Validation:
    scores: np.ndarray  # R² of each fold
    rounds: int  # at which the folds stopped, on average
    importance: np.ndarray | None = None

    @property
    def r2(self) -> float:
        return float(self.scores.mean())

    @property
    def sem(self) -> float:
        return float(self.scores.std(ddof=1) / np.sqrt(len(self.scores)))


@dataclass(frozen=True)
class Learner:
    seed: int = 0
    bins: int = 255
    patience: int = 5  # rounds without a gain on the validation block
    random_splits: bool = False
    bagging: float = 0.9

    @property
    def for_top(self) -> "Learner":
        return replace(self, bagging=TOP_BAGGING)

    def fit(self, training: Stretch, rounds: int = MAX_ROUNDS, validation: Stretch | None = None) -> Trees:
        import lightgbm

        centre, scale = float(training.y.mean()), float(training.y.std()) or 1.0
        parts = [training] if validation is None else [training, validation]
        data, *held = (lightgbm.Dataset(part.x, (part.y - centre) / scale) for part in parts)
        stopping: list[Any] = [lightgbm.early_stopping(self.patience, verbose=False)] if held else []
        return Trees(lightgbm.train(self._parameters(), data, rounds, held, callbacks=stopping), centre, scale)

    def validate(self, training: Stretch, explain: bool = False) -> Validation:
        scores, rounds, importances = [], [], []
        for past, next_block in training.folds:
            trees = self.fit(past, validation=next_block)
            scores.append(r_squared(next_block.y, trees.predict(next_block.x)))
            rounds.append(trees.booster.current_iteration())
            importances += [trees.importance(past.x)] if explain else []
        importance = np.mean(importances, axis=0) if explain else None
        return Validation(np.array(scores), max(round(float(np.mean(rounds))), 1), importance)

    def _parameters(self) -> dict[str, Any]:
        paper = {"num_leaves": 5, "learning_rate": 0.1, "bagging_fraction": self.bagging, "bagging_freq": 8}
        repeatable = {"seed": self.seed % 2**31, "deterministic": True, "force_col_wise": True, "num_threads": 1}
        chosen = {"max_bin": self.bins, "extra_trees": self.random_splits}
        return {"objective": "l2", "verbosity": -1, **paper, **chosen, **repeatable}


@dataclass(frozen=True)
class Selection:
    curve: dict[int, Validation]  # by the number of top-ranked inputs
    p: dict[int, float]  # against the peak of the curve
    count: int


def rank(importance: np.ndarray) -> np.ndarray:
    """The inputs that any model used, the most important first."""
    return np.argsort(-importance, kind="stable")[: max(np.count_nonzero(importance), 1)]


def select(training: Stretch, ranking: np.ndarray, learner: Learner) -> Selection:
    """The fewest top-ranked inputs whose folds are not significantly worse than the peak's, by a paired t test."""
    counts = [*(count for count in COUNTS if count < len(ranking)), len(ranking)]
    curve = {count: learner.validate(training.columns(ranking[:count])) for count in counts}
    peak = max(curve.values(), key=lambda validation: validation.r2)
    p = {count: _paired_p(validation.scores, peak.scores) for count, validation in curve.items()}
    return Selection(curve, p, min(count for count in counts if p[count] >= ALPHA))


def _paired_p(scores: np.ndarray, peak: np.ndarray) -> float:
    return 1.0 if np.allclose(scores, peak) else float(paired(scores, peak).p)
