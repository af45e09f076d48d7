"""Each target in the windows of a recording, and each feature's importance for it, from the training stretch."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bids_app.errors import Skip
from bids_app.inputs.lfp.targets import Target
from bids_app.methods.lfp.boosting import Learner
from bids_app.methods.lfp.chain import BROAD, Chain
from bids_app.methods.lfp.context import Context, Input, with_context
from bids_app.methods.lfp.splits import Stretch, hold_out
from bids_app.outputs.results import Results
from bids_app.outputs.writer import Derivatives
from bids_app.settings.lfp import LfpSettings
from bids_app.steps.lfp.features import Setup, describe_feature
from bids_app.steps.lfp.targets import Behaviour, read_series


@dataclass(frozen=True)
class Design:
    """The decoders' inputs in each window that was kept."""

    inputs: list[Input]
    table: pd.DataFrame  # each input's name, marker, band and region
    x: np.ndarray
    onsets: np.ndarray
    chain: Chain
    cut: float

    @classmethod
    def read(cls, setup: Setup, features: Results, settings: LfpSettings) -> "Design":
        table, chain, measured = features.read("lfp_features"), setup.chain(settings), setup.catalogue.features()
        onsets, inputs = table.pop("onset").to_numpy(), with_context(measured, settings.context)
        x = Context(measured, inputs, chain.step).push(table.to_numpy())
        described = pd.DataFrame(_describe_input(each, setup) for each in inputs)
        return cls(inputs, described, x, onsets, chain, setup.training_end(settings))

    @property
    def window(self) -> float:
        return self.chain.length / self.chain.rate

    @property
    def band_power(self) -> np.ndarray:
        return np.flatnonzero([each.feature.measure == "power" and not each.past for each in self.inputs])

    def split(self, y: np.ndarray) -> tuple[Stretch, Stretch]:
        return hold_out(Stretch(self.x, y, self.onsets, self.window), self.cut)


def rank_features(
    setup: Setup,
    features: Results,
    behaviour: Behaviour,
    scoring: Results,
    settings: LfpSettings,
    seed: int,
    out: Derivatives,
) -> None:
    design, problems = Design.read(setup, features, settings), []
    for label, target in behaviour.by_label.items():
        try:
            series = read_series(target, behaviour, setup.recording, setup.duration, scoring)
            y = series.in_windows(design.onsets, design.window, design.cut)
            folds = learner_for(settings, seed).validate(design.split(y)[0], explain=True)
        except Skip as reason:
            problems.append(f"{target.name} is not decoded: {reason}.")
            continue
        about = describe_target(target) | {"Rounds": folds.rounds, "ValidationR2": folds.scores}
        out.write("lfp_importance", design.table.assign(shap=folds.importance), metadata=about, target=label)
        about = describe_target(target) | ({"Alignment": behaviour.alignment} if target.is_scored else {})
        out.write("lfp_target", pd.DataFrame({"onset": design.onsets, "value": y}), metadata=about, target=label)
    if len(problems) == len(behaviour.targets):
        raise Skip(" ".join(problems))
    for problem in problems:
        out.flag(problem, "Check that it varies, and that it covers the recording.")


def learner_for(settings: LfpSettings, seed: int) -> Learner:
    return Learner(seed, settings.bins, settings.patience, settings.random_splits)


def describe_target(target: Target) -> dict[str, Any]:
    return {"Target": target.name, "TargetUnits": target.units or "arbitrary"}


def _describe_input(each: Input, setup: Setup) -> dict[str, str]:
    about = describe_feature(each.feature, setup.catalogue)
    band, region = "|".join(about["Bands"]) or BROAD, "|".join(sorted(about["Regions"]))
    return {"feature": each.name, "marker": about["Marker"], "band": band, "region": region}
