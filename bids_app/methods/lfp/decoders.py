"""One target's decoders: from band power, from the selected inputs and from all, and their held-out scores."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bids_app.methods.lfp import baselines, boosting, extras
from bids_app.methods.lfp.boosting import Learner, Selection, Trees, Validation
from bids_app.methods.lfp.catalogue import Feature
from bids_app.methods.lfp.chain import Chain
from bids_app.methods.lfp.context import Context, Input, with_context
from bids_app.methods.lfp.splits import MIN_TEST, Stretch, correlation, hold_out, r_squared

METRICS = ["target", "features", "n_features", "r2", "r", "p", "r2_validation", "r2_linear", "r2_chance"]


@dataclass(frozen=True)
class Design:
    """The decoders' inputs in each window that was kept."""

    inputs: list[Input]
    x: np.ndarray
    onsets: np.ndarray
    chain: Chain
    cut: float

    @classmethod
    def of(
        cls, table: pd.DataFrame, features: Sequence[Feature], past: float, chain: Chain, cut: float, gaps: np.ndarray
    ) -> "Design":
        """From the table of features, with their past averaged over `past` seconds since the last of the `gaps`."""
        onsets, inputs = table.pop("onset").to_numpy(), with_context(features, past)
        stretches = np.split(table.to_numpy(), np.unique(np.searchsorted(onsets, gaps[:, 0])))
        parts = [Context(features, inputs, chain.step).push(rows) for rows in stretches]
        return cls(inputs, np.vstack(parts) if len(gaps) else parts[0], onsets, chain, cut)

    @property
    def window(self) -> float:
        return self.chain.length / self.chain.rate

    @property
    def band_power(self) -> np.ndarray:
        """With the same smoothed past as the other sets have."""
        return np.flatnonzero([each.feature.measure == "power" for each in self.inputs])

    def split(self, y: np.ndarray) -> tuple[Stretch, Stretch]:
        return hold_out(Stretch(self.x, y, self.onsets, self.window), self.cut)


@dataclass(frozen=True)
class Decoder:
    columns: np.ndarray
    trees: Trees
    folds: Validation

    def predict(self, x: np.ndarray) -> np.ndarray:
        return self.trees.predict(x.take(self.columns, axis=1))


@dataclass(frozen=True)
class Ranking:
    table: pd.DataFrame  # the inputs that any model used, the most important first
    selection: Selection
    decoder: Decoder

    @property
    def curve(self) -> pd.DataFrame:
        rows = [(count, folds.r2, folds.sem, self.selection.p[count]) for count, folds in self.selection.curve.items()]
        return pd.DataFrame(rows, columns=["n_features", "r2", "sem", "p"])


class Problem:
    """One target of one recording. Only the methods that score anything see the held-out end."""

    def __init__(self, design: Design, y: np.ndarray, learner: Learner) -> None:
        self.design, self.y, self.learner = design, y, learner
        self.training, self.test = design.split(y)

    def select(self, inputs: pd.DataFrame, visits: Sequence[pd.DataFrame]) -> Ranking:
        """Rank by the mean importance over the recordings that have each feature, and keep the fewest."""
        table = inputs.join(pd.concat(visits).groupby("feature")["shap"].mean(), on="feature")
        order, learner = boosting.rank(table["shap"].to_numpy()), self.learner.for_top
        selection = boosting.select(self.training, order, learner)
        is_selected = np.arange(len(order)) < selection.count
        decoder = self._fit(order[is_selected], learner, selection.curve[selection.count])
        return Ranking(table.iloc[order].assign(selected=is_selected.astype(int)), selection, decoder)

    def from_band_power(self) -> Decoder:
        columns = self.design.band_power
        return self._fit(columns, self.learner, self.learner.validate(self.training.columns(columns)))

    def from_all(self, folds: Validation) -> Decoder:
        """Its folds were fitted for the ranking."""
        return self._fit(np.arange(len(self.design.inputs)), self.learner, folds)

    @property
    def can_be_scored(self) -> bool:
        return len(self.test.y) >= MIN_TEST and np.ptp(self.test.y) != 0

    def predictions(self, decoders: Mapping[str, Decoder]) -> pd.DataFrame:
        onsets = self.design.onsets
        members = [np.isin(onsets, part.onsets) for part in (self.training, self.test)]
        table = {"onset": onsets, "stretch": np.select(members, ["training", "test"], "unused"), "true": self.y}
        return pd.DataFrame(table | {name: decoder.predict(self.design.x) for name, decoder in decoders.items()})

    def metrics(self, target: str, decoders: Mapping[str, Decoder]) -> pd.DataFrame:
        """On the folds alone."""
        rows = [(target, name, len(decoder.columns), decoder.folds.r2) for name, decoder in decoders.items()]
        return pd.DataFrame(rows, columns=["target", "features", "n_features", "r2_validation"]).reindex(
            columns=METRICS
        )

    def scored(self, metrics: pd.DataFrame, decoders: Mapping[str, Decoder], shifts: int) -> pd.DataFrame:
        """With the held-out scores, a linear baseline, and the level of chance."""
        table, (powers, top) = metrics.copy(), (self._stretches(decoders[name]) for name in ("bandpower", "top"))
        table[["r2", "r", "p"]] = [self._scores(decoder.predict(self.test.x)) for decoder in decoders.values()]
        is_past = np.array([self.design.inputs[column].past > 0 for column in self.design.band_power])
        table["r2_linear"] = r_squared(self.test.y, baselines.linear_baseline(*powers, is_past))
        return table.assign(r2_chance=baselines.chance_level(*top, self.learner.for_top, shifts))

    def leave_out(self, whole: Decoder) -> pd.DataFrame:
        return extras.leave_out(self.training, self.test, self.design.inputs, self.learner, whole.folds.rounds)

    def lags(self, top: Decoder) -> pd.DataFrame:
        return extras.lag_analysis(*self._stretches(top), self.design.chain.step, self.learner.for_top)

    def other_models(self, whole: Decoder) -> pd.DataFrame:
        trials = baselines.other_models(self.training, self.test, self.learner, whole.folds.rounds)
        rows = [(name, *self._scores(predicted)[:2], *cost) for name, predicted, cost in trials]
        return pd.DataFrame(rows, columns=["model", "r2", "r", *baselines.Cost._fields])

    def _fit(self, columns: np.ndarray, learner: Learner, folds: Validation) -> Decoder:
        """On the whole training stretch, for as many rounds as its folds took."""
        return Decoder(columns, learner.fit(self.training.columns(columns), folds.rounds), folds)

    def _stretches(self, decoder: Decoder) -> tuple[Stretch, Stretch]:
        return self.training.columns(decoder.columns), self.test.columns(decoder.columns)

    def _scores(self, predicted: np.ndarray) -> tuple[float, float, float]:
        true = self.test.y
        return r_squared(true, predicted), correlation(true, predicted), baselines.rotation_p(true, predicted)
