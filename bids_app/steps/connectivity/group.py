"""Seed maps across participants (Tillman et al., 2018): each seed, their conjunction, and BST against Ce."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bids_app.errors import InputError
from bids_app.inputs.templates.template import Template
from bids_app.methods.connectivity.group import DIFFERENCE, Rules, accumulate
from bids_app.methods.image import Grid
from bids_app.methods.regions import Atlas
from bids_app.outputs.names import visit_ids
from bids_app.outputs.results import Product, Results
from bids_app.outputs.writer import Derivatives
from bids_app.settings.connectivity import ConnectivitySettings
from bids_app.steps.connectivity import products, quality, text
from bids_app.steps.connectivity.covariates import covariates_of
from bids_app.steps.connectivity.screening import brain_of, criteria, samples
from bids_app.steps.connectivity.summary import measure_regions, summarise
from bids_app.steps.plan import Plan
from bids_app.steps.templates.choice import group_template


def plan_group(plan: Plan) -> None:
    settings, done = plan.settings.connectivity, plan.results.only("connectivity")
    if done.find("visit_coupling"):
        plan.add("connectivity", "regions", None, summarise, visits=done, memory_gb=2)
    if settings.regions:
        plan.add("connectivity", "measures", None, measure_regions, visits=done, patterns=settings.regions)
    usable = [record for record in plan.results.only("connectivity").records if record.status in ("done", "excluded")]
    for (space, task), records in samples(usable).items():
        visits, entities = replace(plan.results, records=tuple(records)), dict(task) | {"space": space}
        arguments: dict[str, Any] = {"visits": visits, "task": dict(task), "space": space}
        with plan.attempt("connectivity", entities):
            plan.add("connectivity", "sample", entities, list_sample, **arguments)
            arguments |= {"template": group_template(plan, space), "settings": settings}
            arguments |= {"covariates": covariates_of(plan, visits)}
            plan.add("connectivity", "tests", entities, compare_seeds, memory_gb=2, **arguments)


def list_sample(visits: Results, task: dict[str, str], space: str, out: Derivatives) -> None:
    records = list(visits.records)
    table = pd.DataFrame([visit_ids(record.entities) for record in records], columns=["participant_id", "session_id"])
    table = table.assign(included=[int(record.status == "done") for record in records]).join(criteria(records))
    out.write("seed_group_sample", table.assign(reason=[record.reason for record in records]), task, space=space)


def compare_seeds(
    visits: Results,
    task: dict[str, str],
    space: str,
    template: Template,
    settings: ConnectivitySettings,
    covariates: pd.DataFrame,
    out: Derivatives,
) -> None:
    maps = visits.find("seed_map", stat="effect")
    out.note(quality.covariates(covariates))
    covariates = covariates.dropna()
    maps = [product for product in maps if product.subject in covariates.index]
    subjects = list(dict.fromkeys(product.subject for product in maps))
    quality.check_sample(len(subjects), covariates.shape[1])
    grid, brain = maps[0].read().grid, brain_of(visits)
    smallest = brain.min_cluster_mm3 if settings.min_cluster is None else settings.min_cluster
    atlases = _atlases(template, grid)
    rules = Rules(settings.alpha, smallest, settings.split_t, brain.scale, grid, template.midline(), atlases)
    moments = accumulate(_effects(maps, grid), grid, covariates.loc[subjects].to_numpy(float))

    seeds = {seed: rules.test(moments[seed]) for seed in sorted(moments.keys() - {DIFFERENCE})}
    for seed, found in seeds.items():
        products.write_group_map(found, rules, task, out, space=space, seed=seed)
    out.note(quality.untested(seeds))
    if DIFFERENCE in moments:
        shared = rules.shared(seeds["Ce"], seeds["BST"])
        difference = rules.test(moments[DIFFERENCE], within=[seeds["Ce"], seeds["BST"]])
        products.write_clusters(
            shared, rules, task, {"MinimumClusterVolume": 0}, out, space=space, contrast="conjunction"
        )
        products.write_group_map(difference, rules, task, out, space=space, contrast="BSTvsCe")
        out.note(quality.untested({"BSTvsCe": difference}))
    out.describe(text.group_tests(rules, settings.covariates))


def _effects(maps: list[Product], grid: Grid) -> Iterator[list[dict[str, np.ndarray]]]:
    """One participant at a time: each visit's map of each seed."""
    participants: dict[str, dict[str | None, list[Product]]] = {}
    for product in maps:
        participants.setdefault(product.subject, {}).setdefault(product.session, []).append(product)
    for visits in participants.values():
        yield [{product.fields["seed"]: _read(product, grid) for product in visit} for visit in visits.values()]


def _read(product: Product, grid: Grid) -> np.ndarray:
    image = product.read()
    if not image.grid.matches(grid):
        remedy = "Run the participant level again for all, with one template."
        raise InputError(product.path, "this map is on another grid than the first participant's.", remedy)
    return np.ascontiguousarray(image.data)


def _atlases(template: Template, grid: Grid) -> list[Atlas]:
    own = template.regions()
    others = [atlas.onto(grid) for atlas in template.atlases().values()]
    return [own.select("Ce", "BST").labelled(grid), *others] if others else [own.labelled(grid)]
