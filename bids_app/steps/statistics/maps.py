"""One kind of map against behaviour, variables and groups, at every voxel, as the keys of [model] ask."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from bids_app.inputs.templates.template import Template
from bids_app.methods.statistics.design import NotEstimable
from bids_app.methods.statistics.voxelwise import MapQuestion, paired_visits
from bids_app.outputs.results import Product, Results
from bids_app.outputs.writer import Derivatives
from bids_app.settings.statistics import ModelSettings
from bids_app.steps.statistics import quality, text
from bids_app.steps.statistics.model import GROUP, Model
from bids_app.steps.statistics.voxels import Visits, Voxels, contrast_labels

Asked = tuple[MapQuestion, dict[str, Any]]  # and how the sidecars describe it


def compare_maps(
    maps: list[Product],
    entities: dict[str, str],
    template: Template,
    measures: Results,
    settings: ModelSettings,
    seed: int,
    out: Derivatives,
) -> None:
    model = Model(measures, settings)
    visits = Visits(model.table, maps)
    questions, reasons = _questions(model, visits.numbers)
    quality.check_questions(len(questions), reasons)
    voxels, written = Voxels(visits, template, (question for question, _ in questions.values()), settings.regions), 0
    for name, label in contrast_labels(questions).items():
        question, about = questions[name]
        try:
            answer = voxels.test(question, settings, seed, out)
        except NotEstimable as reason:
            reasons.append(text.no_voxelwise(name, reason))
            continue
        used = dict.fromkeys(visits.ids[question.rows >= 0])
        about |= {"Participants": list(used), "LeftOut": sorted(set(visits.ids[visits.numbers >= 0]) - set(used))}
        voxels.write(answer, entities | {"contrast": label}, about | {"Notes": answer.notes}, settings.alpha, out)
        written += 1
    quality.check_questions(written, reasons)
    out.note(quality.unanswered(reasons, model))
    out.describe(text.voxelwise(settings))


def _questions(model: Model, maps: np.ndarray) -> tuple[dict[str, Asked], list[str]]:
    """By name; and why the others cannot be asked."""
    questions, reasons = {}, []
    for name, ask in _askers(model, maps):
        try:
            questions[name] = ask()
        except NotEstimable as reason:
            reasons.append(text.no_voxelwise(name, reason))
    return questions, reasons


def _askers(model: Model, maps: np.ndarray) -> Iterator[tuple[str, Callable[[], Asked]]]:
    for _, (name,) in (own for column in model.voxelwise() for own in model.by_day(column)):
        yield name, partial(_slope, model, maps, name)
    for name, weights in model.contrasts().items():
        yield name, partial(_difference, model, maps, name, weights)


def _slope(model: Model, maps: np.ndarray, name: str) -> Asked:
    question = MapQuestion.slope(*model.with_covariates(name), maps >= 0, model.participants)
    return question, {
        "Tested": name,
        "Transform": model.column(name).transform,
        "Covariates": model.covariates_for(name),
    }


def _difference(model: Model, maps: np.ndarray, name: str, contrast: dict[str, float]) -> Asked:
    groups, study = model.settings.groups, model.study(contrast)
    paired = paired_visits(study, maps >= 0, GROUP, list(contrast))
    question = MapQuestion.of(study, np.where(paired, maps, -1) if paired.any() else maps, (GROUP,), {GROUP: contrast})
    return question, {"Tested": f"{groups}: {name}", "Paired": paired.any(), "Covariates": model.covariates_for(groups)}
