"""Voxelwise permutation tests of one kind of map against behaviour, variables and groups."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from bids_app.errors import Skip, warn
from bids_app.inputs.templates.template import Template
from bids_app.methods.image import Grid, Image
from bids_app.methods.regions import Atlas
from bids_app.methods.register.scales import diameter, shrunk
from bids_app.methods.resample import resample, sample
from bids_app.methods.statistics import visits
from bids_app.methods.statistics.clusters import cluster_table
from bids_app.methods.statistics.design import NotEstimable, varies
from bids_app.methods.statistics.permutation import Hypothesis, PermutedMaps, permutation_test
from bids_app.outputs.names import as_label, visit_ids
from bids_app.outputs.results import Product, Results
from bids_app.outputs.writer import Derivatives
from bids_app.settings.statistics import ModelSettings
from bids_app.steps.maps import read_on
from bids_app.steps.statistics.model import Model

MAX_VALUES = 500_000_000  # 2 GB of maps; a larger group is tested on coarser voxels
MIN_COVERAGE = 0.8
MIN_LISTED_VOXELS = 10  # of an uncorrected cluster in the table
PEAK_DISTANCE = 0.065  # brain diameters between the peaks listed: 8 mm in humans


@dataclass(frozen=True, eq=False)
class Question:
    """A hypothesis with a row for each participant, whose map is the sum of their visits' maps times `weights`."""

    hypothesis: Hypothesis
    weights: np.ndarray  # of each visit
    included: np.ndarray  # of each participant
    described: dict[str, Any]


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
    questions = _questions(model, np.array([bool(own) for own in maps_of]))
    grid = maps[0].read().grid
    mask = _brain_mask(template, grid, max(int(question.included.sum()) for question in questions.values()))
    eac = template.regions().select("Ce", "BST").labelled(mask.grid)
    atlases = [eac, *(atlas.onto(mask.grid) for atlas in template.atlases().values())]
    for label, question in questions.items():
        data = _stack(question, model.participants, maps_of, grid, mask)
        _check_coverage(data, model.ids[question.included], out)
        result = permutation_test(data, question.hypothesis, mask.data, settings.permutations, settings.cluster_p, seed)
        del data
        counts = {"Participants": list(model.ids[question.included]), "DegreesOfFreedom": question.hypothesis.df}
        sizes = {"Shuffles": result.shuffles, "Voxels": np.isfinite(result.t).sum(), "Alpha": settings.alpha}
        _write(result, mask, atlases, entities | {"contrast": label}, question.described | counts | sizes, out)
    out.describe(
        f"""Maps, averaged within each participant, were tested at every voxel of the brain with up to
        {settings.permutations} permutations (Freedman and Lane, 1983; Winkler et al., 2014). They were thresholded at
        two-sided p ≤ {settings.alpha:g}: uncorrected (Holley et al., 2024), corrected by the largest |t|, and corrected
        by the mass of clusters formed at p < {settings.cluster_p:g} (Bullmore et al., 1999)."""
    )


def _maps_of_visits(model: Model, maps: Sequence[Product]) -> list[list[Product]]:
    """For each row of the measures. A map without a session stands for all of its participant's visits."""
    found: dict[tuple[str, str | None], list[Product]] = {}
    for product in maps:
        found.setdefault(visit_ids(product.entities), []).append(product)
    rows = model.table.reindex(columns=["participant_id", "session_id"]).itertuples(index=False, name=None)
    return [found.get(visit) or found.get((visit[0], None), []) for visit in rows]


def _questions(model: Model, scanned: np.ndarray) -> dict[str, Question]:
    """By a label for file names. One that the data cannot answer is reported and left out."""
    questions: dict[str, Question] = {}
    reasons = []
    for name, pose in _posers(model, scanned):
        stem = as_label(name.replace(" - ", " vs ").title())[:80] or "Test"
        label = stem + str(len(questions)) * any(stem.lower() == taken.lower() for taken in questions)
        try:
            questions[label] = pose()
        except NotEstimable as reason:
            reasons.append(f"There is no voxelwise test of {name}, because {reason}.")
    if not questions:
        raise Skip(" ".join(reasons[:3]) or "There is nothing to test the maps against; see model.voxelwise.")
    for text in reasons:
        warn("group/voxelwise", text)
    return questions


def _posers(model: Model, scanned: np.ndarray) -> Iterator[tuple[str, Callable[[], Question]]]:
    for name in model.voxelwise():
        yield name, partial(_slope, model, scanned, name)
    for name, weights in model.contrasts().items():
        yield name, partial(_difference, model, scanned, name, weights)


def _slope(model: Model, scanned: np.ndarray, name: str) -> Question:
    column = model.column(name)
    means, weights, included = _averaged(model, column.values, scanned, model.nuisance(name))
    hypothesis = Hypothesis(means[:, 0], np.column_stack([np.ones(len(means)), means[:, 2:]]))
    described = {"Tested": name, "Transform": column.transform, "Covariates": model.covariates_for(name)}
    return Question(hypothesis, weights, included, described)


def _difference(model: Model, scanned: np.ndarray, name: str, contrast: dict[str, float]) -> Question:
    """Within participants if most of them were scanned at every level, and otherwise between them."""
    groups, vector = model.settings.groups, np.array(list(contrast.values()))
    nuisance = model.nuisance(groups)
    usable = scanned & np.isfinite(nuisance).all(axis=1)
    cells = np.column_stack([usable & (model.groups == level).to_numpy() for level in contrast])
    counts = visits.totals(cells, model.participants)
    levels = np.count_nonzero(counts, axis=1)
    is_paired = bool(np.sum(levels == len(vector)) > np.sum(levels == 1))
    included = levels == (len(vector) if is_paired else 1)
    if not (sizes := np.count_nonzero(counts[included], axis=0)).all():
        raise NotEstimable(f"no participant of {list(contrast)[sizes.argmin()]} has a map and every covariate")
    weights = cells / np.maximum(counts, 1)[model.participants] @ (vector if is_paired else np.ones(len(vector)))
    weighted = np.column_stack([np.zeros(len(weights)), np.nan_to_num(nuisance)]) * weights[:, None]
    covariates = visits.totals(weighted, model.participants)[included]
    if is_paired:
        hypothesis = Hypothesis(np.ones(included.sum()), covariates[:, varies(weighted, covariates)], flip=True)
    else:
        member = (counts[included] > 0).astype(float)
        others = np.column_stack([np.ones(len(member)), member @ linalg.null_space(vector[None]), covariates])
        hypothesis = Hypothesis(member @ vector / (vector @ vector), others)
    described = {"Tested": f"{groups}: {name}", "Paired": is_paired, "Covariates": model.covariates_for(groups)}
    return Question(hypothesis, weights, included, described)


def _averaged(model: Model, x: np.ndarray, scanned: np.ndarray, nuisance: np.ndarray) -> tuple[np.ndarray, ...]:
    """Visits are paired as they are for a correlation, with the map in the place of y."""
    columns = np.column_stack([x, np.where(scanned, 0, np.nan), nuisance])
    weights = visits.visit_weights(np.isfinite(columns), model.participants)
    means = visits.participant_means(columns, weights, model.participants)
    included = np.isfinite(means).all(axis=1)
    return means[included], weights[:, 1], included


def _brain_mask(template: Template, grid: Grid, participants: int) -> Image:
    mask = template.mask()
    fine = mask = mask if mask.grid.matches(grid) else resample(mask, grid, order=0)
    factor = 1
    while np.count_nonzero(mask.data) * participants > MAX_VALUES:
        factor += 1
        coarse = shrunk(fine, factor * grid.spacing.min())
        mask = coarse.with_data(coarse.data > 0.5)
    if factor > 1:
        warn("group/voxelwise", f"to fit in memory, the maps are averaged to {mask.grid.spacing.min():g} mm voxels.")
    return mask


def _stack(question: Question, owners: np.ndarray, maps_of: list[list[Product]], grid: Grid, mask: Image) -> np.ndarray:
    """(participants, voxels). Maps are read one by one, and the runs of a visit count equally."""
    rows = np.cumsum(question.included) - 1
    data = np.zeros((question.included.sum(), np.count_nonzero(mask.data)), np.float32)
    for visit in np.flatnonzero(question.included[owners] & (question.weights != 0)):
        for product in maps_of[visit]:
            values = shrunk(read_on(product, grid), mask.grid.spacing.min()).data[mask.data]
            data[rows[owners[visit]]] += np.float32(question.weights[visit] / len(maps_of[visit])) * values
    return data


def _check_coverage(data: np.ndarray, ids: Sequence[str], out: Derivatives) -> None:
    shared, own = np.ones(data.shape[1], bool), []
    for row in data:
        shared &= np.isfinite(row)
        own.append(np.isfinite(row).mean())
    remedy = f"{ids[int(np.argmin(own))]} covers least ({min(own):.0%}); leave it out with --participant-label."
    if not shared.any():
        raise Skip(f"No voxel has data in every participant. {remedy}")
    if shared.mean() < MIN_COVERAGE:
        out.flag(f"Only {shared.mean():.0%} of the brain has data in every participant, and is tested.", remedy)


def _write(
    result: PermutedMaps,
    mask: Image,
    atlases: list[Atlas],
    entities: dict[str, str],
    metadata: dict[str, Any],
    out: Derivatives,
) -> None:
    t = _unmasked(result.t, mask)
    out.write("statistics_map", t, entities, metadata, stat="t")
    out.write("statistics_map", _unmasked(result.effect, mask), entities, metadata, stat="effect")
    midline, distance = float(mask.grid.points(mask.data)[:, 0].mean()), PEAK_DISTANCE * diameter(mask)
    tables = []
    for name, values in (("maxt", result.p_maxt), ("cluster", result.p_cluster), ("uncorrected", result.p_uncorrected)):
        p, passed = _unmasked(values, mask), _unmasked(values <= metadata["Alpha"], mask).data == 1
        out.write("statistics_p", p, entities, metadata, desc=name)
        out.write("statistics_thresholded", t.with_data(np.where(passed, t.data, 0)), entities, metadata, desc=name)
        smallest = MIN_LISTED_VOXELS * mask.grid.voxel_volume * (name == "uncorrected")
        table = cluster_table(t, passed, atlases, smallest, peak_distance=distance, midline=midline)
        table.insert(0, "correction", name)
        tables.append(table.assign(p=sample(p, table[["x", "y", "z"]].to_numpy(float), order=0)))
    out.write("statistics_clusters", pd.concat([table for table in tables if len(table)] or tables), entities, metadata)


def _unmasked(values: np.ndarray, mask: Image) -> Image:
    volume = np.full(mask.data.shape, np.nan, np.float32)
    volume[mask.data] = values
    return mask.with_data(volume)
