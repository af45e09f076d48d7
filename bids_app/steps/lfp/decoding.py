"""Selecting features, training decoders, and only then scoring them on the held-out end."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bids_app.inputs.lfp.targets import Target
from bids_app.methods.lfp.artefacts import Limits
from bids_app.methods.lfp.boosting import Validation
from bids_app.methods.lfp.decoders import Decoder, Design, Problem
from bids_app.methods.lfp.model import Model
from bids_app.outputs.results import Product, Results
from bids_app.outputs.writer import Derivatives
from bids_app.settings.lfp import LfpSettings
from bids_app.steps.lfp import quality, text
from bids_app.steps.lfp.setup import Setup, describe_inputs, describe_target, learner_for, read_design, read_limits
from bids_app.steps.lfp.targets import Behaviour


def decode(
    setup: Setup,
    features: Results,
    behaviour: Behaviour,
    ranking: Results,
    visits: Results,
    settings: LfpSettings,
    seed: int,
    out: Derivatives,
) -> None:
    design, limits = read_design(setup, features, settings), read_limits(setup, features, settings)
    inputs, metrics = describe_inputs(design, setup), []
    for values in ranking.find("lfp_target"):
        label = values.fields["target"]
        target = behaviour.by_label[label]
        importances = [own for own in visits.find("lfp_importance") if own.metadata["Target"] == target.name]
        problem = Problem(design, values.read()["value"].to_numpy(), learner_for(settings, seed))
        ranked = problem.select(inputs, [visit.read() for visit in importances])
        whole = problem.from_all(_folds(ranking.one("lfp_importance", target=label)))
        decoders = {"bandpower": problem.from_band_power(), "top": ranked.decoder, "all": whole}

        about = describe_target(target)
        chosen = about | {"RankedOver": [out.uri(visit) for visit in importances], "Selected": ranked.selection.count}
        out.write("lfp_ranking", ranked.table, metadata=chosen, target=label)
        out.write("lfp_selection", ranked.curve, metadata=chosen, target=label)
        out.write("lfp_model", _model(target, design, ranked.decoder, setup, limits).as_json(), target=label)
        out.write("lfp_predictions", problem.predictions(decoders), metadata=about, target=label)

        table = problem.metrics(target.name, decoders)
        if problem.can_be_scored:
            table = problem.scored(table, decoders, settings.shifts)
            scores = {f"r2{row.features}": row.r2 for row in table.itertuples()}
            out.measure("lfp", scores, weight=len(problem.test.y), text=target.name, slot="target", target=label)
            _write_extras(problem, decoders, settings.extras, target, label, out)
        else:
            out.note(quality.unscored(target.name))
        metrics.append(table)
    out.write("lfp_metrics", pd.concat(metrics))
    out.describe(text.decoding(settings))


def _folds(importance: Product) -> Validation:
    return Validation(np.array(importance.metadata["ValidationR2"]), importance.metadata["Rounds"])


def _model(target: Target, design: Design, decoder: Decoder, setup: Setup, limits: Limits) -> Model:
    inputs = tuple(design.inputs[column] for column in decoder.columns)
    return Model(target.name, target.units, design.chain, setup.catalogue.leads, limits, inputs, decoder.trees)


def _write_extras(
    problem: Problem, decoders: dict[str, Decoder], wanted: Sequence[str], target: Target, label: str, out: Derivatives
) -> None:
    about = describe_target(target)
    if "leave_out" in wanted:
        out.write("lfp_leaveout", problem.leave_out(decoders["all"]), metadata=about, target=label)
    if "lags" in wanted:
        if len(lags := problem.lags(decoders["top"])):
            out.write("lfp_lags", lags, metadata=about, target=label)
        else:
            out.note(quality.no_lags(target.name))
    if "models" in wanted:
        out.write("lfp_models", problem.other_models(decoders["all"]), metadata=about, target=label)
