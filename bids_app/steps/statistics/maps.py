"""Voxelwise permutation tests of one kind of map against behaviour, variables and groups."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bids_app.inputs.templates.template import Template
from bids_app.methods.statistics.design import NotEstimable
from bids_app.methods.statistics.permutation import permutation_test
from bids_app.methods.statistics.voxelwise import Question, corrections, tested_voxels, unmasked
from bids_app.outputs.labels import as_label, labels_for
from bids_app.outputs.names import visit_ids
from bids_app.outputs.results import Product, Results
from bids_app.outputs.writer import Derivatives
from bids_app.settings.statistics import ModelSettings
from bids_app.steps.maps import visit_mean
from bids_app.steps.statistics import quality, text
from bids_app.steps.statistics.model import Model

MAX_LABEL = 80
Posed = tuple[Question, dict[str, Any]]  # and how the sidecars describe it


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
    maps_of = _maps_of_visits(model, maps)
    questions = _questions(model, np.array([bool(own) for own in maps_of]), out)
    grid = maps[0].read().grid
    mask = tested_voxels(template.mask(), grid, (question for question, _ in questions.values()))
    quality.check_resolution(mask, grid)
    eac = template.regions().select("Ce", "BST").labelled(mask.grid)
    atlases = [eac, *(atlas.onto(mask.grid) for atlas in template.atlases().values())]
    for label, (question, described) in questions.items():
        data = question.stack(lambda visit: visit_mean(maps_of[visit], grid), mask)
        out.note(quality.coverage(data, ids := model.ids[question.included]))
        result = permutation_test(data, question.hypothesis, mask.data, settings.permutations, settings.cluster_p, seed)
        del data

        named = entities | {"contrast": label}
        about = described | {"Participants": list(ids), "DegreesOfFreedom": question.hypothesis.df}
        about |= {"Shuffles": result.shuffles, "Voxels": np.isfinite(result.t).sum(), "Alpha": settings.alpha}
        out.write("statistics_map", unmasked(result.t, mask), named, about, stat="t")
        out.write("statistics_map", unmasked(result.effect, mask), named, about, stat="effect")
        tables = []
        for corrected in corrections(result, mask, atlases, settings.alpha):
            out.write("statistics_p", corrected.p, named, about, desc=corrected.name)
            out.write("statistics_thresholded", corrected.t, named, about, desc=corrected.name)
            tables.append(corrected.clusters)
        out.write("statistics_clusters", pd.concat([table for table in tables if len(table)] or tables), named, about)
    out.describe(text.voxelwise(settings))


def _maps_of_visits(model: Model, maps: Sequence[Product]) -> list[list[Product]]:
    """For each row of the measures. A map without a session stands for all of its participant's visits."""
    found: dict[tuple[str, str | None], list[Product]] = {}
    for product in maps:
        found.setdefault(visit_ids(product.entities), []).append(product)
    rows = model.table.reindex(columns=["participant_id", "session_id"]).itertuples(index=False, name=None)
    return [found.get(visit) or found.get((visit[0], None), []) for visit in rows]


def _title(name: str) -> str:
    title = name.replace(" - ", " vs ").title()
    return title if len(as_label(title)) <= MAX_LABEL else as_label(title)[:MAX_LABEL]


def _questions(model: Model, scanned: np.ndarray, out: Derivatives) -> dict[str, Posed]:
    """By a label for file names. One that the data cannot answer is reported and left out."""
    questions: dict[str, Posed] = {}
    reasons = []
    posers = list(_posers(model, scanned))
    titles = {name: _title(name) for name, _ in posers}
    titles = {name: name if list(titles.values()).count(title) > 1 else title for name, title in titles.items()}
    labels = labels_for(titles.values())
    for name, pose in posers:
        try:
            questions[labels[titles[name]]] = pose()
        except NotEstimable as reason:
            reasons.append(f"There is no voxelwise test of {name}, because {reason}.")
    out.note(quality.questions(len(questions), reasons, model))
    return questions


def _posers(model: Model, scanned: np.ndarray) -> Iterator[tuple[str, Callable[[], Posed]]]:
    for name in model.voxelwise():
        yield name, partial(_slope, model, scanned, name)
    for name, weights in model.contrasts().items():
        yield name, partial(_difference, model, scanned, name, weights)


def _slope(model: Model, scanned: np.ndarray, name: str) -> Posed:
    column = model.column(name)
    question = Question.slope(column.values, model.nuisance(name), scanned, model.participants)
    return question, {"Tested": name, "Transform": column.transform, "Covariates": model.covariates_for(name)}


def _difference(model: Model, scanned: np.ndarray, name: str, contrast: dict[str, float]) -> Posed:
    groups = model.settings.groups
    question = Question.difference(model.groups, contrast, model.nuisance(groups), scanned, model.participants)
    described = {"Tested": f"{groups}: {name}", "Paired": question.hypothesis.flip}
    return question, described | {"Covariates": model.covariates_for(groups)}
