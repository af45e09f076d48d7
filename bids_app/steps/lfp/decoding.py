"""Selecting features, training decoders, and only then scoring them on the held-out end."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bids_app.inputs.lfp.targets import Target
from bids_app.methods.lfp import baselines, boosting, extras
from bids_app.methods.lfp.artefacts import Limits
from bids_app.methods.lfp.boosting import Learner, Trees, Validation
from bids_app.methods.lfp.model import Model
from bids_app.methods.lfp.splits import MIN_TEST, Stretch, correlation, r_squared
from bids_app.outputs.results import Product, Results
from bids_app.outputs.writer import Derivatives
from bids_app.settings.lfp import LfpSettings
from bids_app.steps.lfp.features import Setup
from bids_app.steps.lfp.ranking import Design, describe_target, learner_for
from bids_app.steps.lfp.targets import Behaviour

METRICS = ["target", "features", "n_features", "r2", "r", "p", "r2_validation", "r2_linear", "r2_chance"]


@dataclass(frozen=True)
class Problem:
    """One target of one recording."""

    target: Target
    label: str
    y: np.ndarray
    design: Design
    training: Stretch
    test: Stretch
    learner: Learner

    def write(self, kind: str, table: pd.DataFrame, out: Derivatives, **metadata: object) -> None:
        out.write(kind, table, metadata=describe_target(self.target) | metadata, target=self.label)

    def stretches(self, columns: np.ndarray) -> tuple[Stretch, Stretch]:
        return self.training.columns(columns), self.test.columns(columns)


@dataclass(frozen=True)
class Decoder:
    columns: np.ndarray
    trees: Trees
    folds: Validation

    @classmethod
    def fit(cls, training: Stretch, columns: np.ndarray, learner: Learner, folds: Validation) -> "Decoder":
        """On the whole training stretch, for as many rounds as its folds took."""
        return cls(columns, learner.fit(training.columns(columns), folds.rounds), folds)

    def predict(self, x: np.ndarray) -> np.ndarray:
        return self.trees.predict(x.take(self.columns, axis=1))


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
    design, limits, metrics = Design.read(setup, features, settings), _limits(setup, features, settings), []
    for values in ranking.find("lfp_target"):
        label, y = values.fields["target"], values.read()["value"].to_numpy()
        problem = Problem(behaviour.by_label[label], label, y, design, *design.split(y), learner_for(settings, seed))
        top = _select(problem, visits.find("lfp_importance", target=label), out)
        decoders = {"bandpower": _band_power(problem), "top": top, "all": _all_inputs(problem, ranking)}
        out.write("lfp_model", _model(problem, top, setup, limits).as_json(), target=label)
        problem.write("lfp_predictions", _predictions(problem, decoders), out)
        metrics.append(_evaluate(problem, decoders, settings, out).reindex(columns=METRICS))
    out.write("lfp_metrics", pd.concat(metrics))
    _describe(settings, out)


def _select(problem: Problem, visits: list[Product], out: Derivatives) -> Decoder:
    """Rank by the mean importance over the participant's recordings that have each feature, and keep the fewest."""
    means = pd.concat([visit.read() for visit in visits]).groupby("feature")["shap"].mean()
    table, learner = problem.design.table.join(means, on="feature"), problem.learner.for_top
    order = boosting.rank(table["shap"].to_numpy())
    selection = boosting.select(problem.training, order, learner)
    about = {"RankedOver": [out.uri(visit) for visit in visits], "Selected": selection.count}
    is_selected = np.arange(len(order)) < selection.count
    problem.write("lfp_ranking", table.iloc[order].assign(selected=is_selected.astype(int)), out, **about)
    curve = [(count, folds.r2, folds.sem, selection.p[count]) for count, folds in selection.curve.items()]
    problem.write("lfp_selection", pd.DataFrame(curve, columns=["n_features", "r2", "sem", "p"]), out, **about)
    return Decoder.fit(problem.training, order[is_selected], learner, selection.curve[selection.count])


def _band_power(problem: Problem) -> Decoder:
    columns, learner = problem.design.band_power, problem.learner
    return Decoder.fit(problem.training, columns, learner, learner.validate(problem.training.columns(columns)))


def _all_inputs(problem: Problem, ranking: Results) -> Decoder:
    """Its folds were fitted for the ranking."""
    about = ranking.one("lfp_importance", target=problem.label).metadata
    folds = Validation(np.array(about["ValidationR2"]), about["Rounds"])
    return Decoder.fit(problem.training, np.arange(len(problem.design.inputs)), problem.learner, folds)


def _limits(setup: Setup, features: Results, settings: LfpSettings) -> Limits:
    channels = features.one("lfp_features").metadata["Channels"]
    typical = tuple(channels[lead.name]["TypicalPeak"] for lead in setup.catalogue.leads)
    return Limits(typical, settings.artefact_threshold)


def _model(problem: Problem, decoder: Decoder, setup: Setup, limits: Limits) -> Model:
    target, design = problem.target, problem.design
    inputs = tuple(design.inputs[column] for column in decoder.columns)
    return Model(target.name, target.units, design.chain, setup.catalogue.leads, limits, inputs, decoder.trees)


def _predictions(problem: Problem, decoders: dict[str, Decoder]) -> pd.DataFrame:
    design = problem.design
    members = [np.isin(design.onsets, part.onsets) for part in (problem.training, problem.test)]
    table = {"onset": design.onsets, "stretch": np.select(members, ["training", "test"], "unused"), "true": problem.y}
    return pd.DataFrame(table | {name: decoder.predict(design.x) for name, decoder in decoders.items()})


def _evaluate(problem: Problem, decoders: dict[str, Decoder], settings: LfpSettings, out: Derivatives) -> pd.DataFrame:
    name, test = problem.target.name, problem.test
    rows = [(name, key, len(decoder.columns), decoder.folds.r2) for key, decoder in decoders.items()]
    table = pd.DataFrame(rows, columns=["target", "features", "n_features", "r2_validation"])
    if len(test.y) < MIN_TEST or np.ptp(test.y) == 0:
        remedy = "Raise lfp.test_fraction if it ends early."
        out.flag(f"{name} is unknown or constant in the held-out end, so it has no score.", remedy)
        return table
    table[["r2", "r", "p"]] = [_scores(test.y, decoder.predict(test.x)) for decoder in decoders.values()]
    powers, top = problem.stretches(decoders["bandpower"].columns), problem.stretches(decoders["top"].columns)
    table["r2_linear"] = r_squared(test.y, baselines.linear_baseline(*powers))
    table["r2_chance"] = baselines.chance_level(*top, problem.learner.for_top, settings.shifts)
    scores = {f"r2{row.features}": row.r2 for row in table.itertuples()}
    out.measure("lfp", scores, weight=len(test.y), target=problem.label)
    _write_extras(problem, decoders, settings.extras, out)
    return table


def _scores(true: np.ndarray, predicted: np.ndarray) -> tuple[float, float, float]:
    return r_squared(true, predicted), correlation(true, predicted), baselines.rotation_p(true, predicted)


def _write_extras(problem: Problem, decoders: dict[str, Decoder], wanted: Sequence[str], out: Derivatives) -> None:
    training, test, learner, whole = problem.training, problem.test, problem.learner, decoders["all"]
    if "leave_out" in wanted:
        losses = extras.leave_out(training, test, problem.design.inputs, learner, whole.folds.rounds)
        problem.write("lfp_leaveout", losses, out)
    if "lags" in wanted:
        top = problem.stretches(decoders["top"].columns)
        if len(lags := extras.lag_analysis(*top, problem.design.chain.step, learner.for_top)):
            problem.write("lfp_lags", lags, out)
        else:
            out.flag(f"No lags for {problem.target.name}: too few windows have 20 s of past.", "Record for longer.")
    if "models" in wanted:
        models = [("LightGBM", whole.predict(test.x)), *baselines.other_models(training, test, learner.seed)]
        rows = [(name, *_scores(test.y, predicted)[:2]) for name, predicted in models]
        problem.write("lfp_models", pd.DataFrame(rows, columns=["model", "r2", "r"]), out)


def _describe(settings: LfpSettings, out: Derivatives) -> None:
    splits = ", randomised thresholds" if settings.random_splits else ""
    out.describe(
        f"""Behaviour was decoded by LightGBM (Ke et al., 2017) with five leaves{splits} and a learning rate of 0.1.
        The last {settings.test_fraction:.0%} of each recording was held out before filtering, and the rest gave five
        sliding folds for stopping and selection. Features were ranked by mean absolute SHAP value (Lundberg and Lee,
        2017) over the folds and the participant's recordings, and the fewest that were not significantly worse than
        the best count were selected (paired t test, p ≥ 0.05)."""
    )
    if settings.context:
        out.describe(f"Decoders also received past markers, averaged with a time constant of {settings.context:g} s.")
    if settings.shifts:
        out.describe(f"Chance was the 95th percentile of R² over {settings.shifts} refits to targets rotated in time.")
