"""Each target in the windows of a recording, and each feature's importance for it, from the training stretch."""

import pandas as pd

from bids_app.errors import Skip
from bids_app.outputs.results import Results
from bids_app.outputs.writer import Derivatives
from bids_app.settings.lfp import LfpSettings
from bids_app.steps.lfp import quality
from bids_app.steps.lfp.setup import Setup, describe_inputs, describe_target, learner_for, read_design
from bids_app.steps.lfp.targets import Behaviour, read_series


def rank_features(
    setup: Setup,
    features: Results,
    behaviour: Behaviour,
    scoring: Results,
    settings: LfpSettings,
    seed: int,
    out: Derivatives,
) -> None:
    design, undecoded = read_design(setup, features, settings), {}
    inputs = describe_inputs(design, setup)
    for label, target in behaviour.by_label.items():
        try:
            series = read_series(target, behaviour, setup, scoring)
            y = series.in_windows(design.onsets, design.window, design.cut)
            folds = learner_for(settings, seed).validate(design.split(y)[0], explain=True)
        except Skip as reason:
            undecoded[target.name] = reason
            continue
        about = describe_target(target) | {"Rounds": folds.rounds, "ValidationR2": folds.scores}
        out.write("lfp_importance", inputs.assign(shap=folds.importance), metadata=about, target=label)
        about = describe_target(target) | (behaviour.filmed.metadata if behaviour.filmed and target.is_scored else {})
        out.write("lfp_target", pd.DataFrame({"onset": design.onsets, "value": y}), metadata=about, target=label)
    out.note(quality.targets(undecoded, len(behaviour.targets)))
