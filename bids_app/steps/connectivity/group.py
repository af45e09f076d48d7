"""Seed maps across participants (Tillman et al., 2018): each seed, their conjunction, and BST against Ce."""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bids_app.errors import InputError, Skip
from bids_app.inputs.templates.template import Template
from bids_app.methods.connectivity.group import (
    MIN_PARTICIPANTS,
    Moments,
    OneSample,
    conjunction,
    mean_of,
    sidak_threshold,
)
from bids_app.methods.image import Grid, Image
from bids_app.methods.regions import Atlas
from bids_app.methods.statistics.clusters import cluster_table, in_clusters
from bids_app.outputs.names import visit_ids
from bids_app.outputs.results import Product, Results
from bids_app.outputs.writer import Derivatives
from bids_app.settings.connectivity import ConnectivitySettings
from bids_app.steps.connectivity.screening import brain_of, criteria, samples
from bids_app.steps.plan import Plan
from bids_app.steps.templates.choice import group_template

PEAK_DISTANCE_MM = 8.0  # in a human brain
DIFFERENCE = "BST-Ce"  # which no seed can be called


def plan_group(plan: Plan) -> None:
    usable = [record for record in plan.results.only("connectivity").records if record.status in ("done", "excluded")]
    for (space, task), records in samples(usable).items():
        visits, entities = replace(plan.results, records=tuple(records)), dict(task) | {"space": space}
        arguments: dict[str, Any] = {"visits": visits, "task": dict(task), "space": space}
        with plan.attempt("connectivity", entities):
            plan.add("connectivity", "sample", entities, list_sample, **arguments)
            arguments |= {"template": group_template(plan, space), "settings": plan.settings.connectivity}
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
    out: Derivatives,
) -> None:
    maps = visits.find("seed_map", stat="effect")
    if (count := len({product.subject for product in maps})) < MIN_PARTICIPANTS:
        raise Skip(f"Group maps need {MIN_PARTICIPANTS} participants, and {count} can be used.")
    grid, brain = maps[0].read().grid, brain_of(visits)
    smallest = brain.min_cluster_mm3 if settings.min_cluster is None else settings.min_cluster
    rules = _Rules(settings.alpha, smallest, settings.split_t, PEAK_DISTANCE_MM * brain.scale, template.midline())
    writer = _Writer(out, task, space, grid, _atlases(template, grid), rules)
    moments = _accumulate(maps, grid)
    difference = moments.pop(DIFFERENCE, None)
    passing = {seed: writer.test(moments[seed].test(), moments[seed].maps, seed=seed) for seed in sorted(moments)}
    if difference:
        writer.thresholded(conjunction(passing["Ce"], passing["BST"]), {}, contrast="conjunction")
        either = (passing["Ce"] != 0) | (passing["BST"] != 0)
        writer.test(difference.test().within(either), difference.maps, contrast="BSTvsCe")
    out.describe(_methods(rules))


@dataclass(frozen=True)
class _Rules:
    alpha: float
    min_volume: float
    split_at: float
    peak_distance: float
    midline: float


@dataclass(frozen=True)
class _Writer:
    out: Derivatives
    task: dict[str, str]
    space: str
    grid: Grid
    atlases: list[Atlas]
    rules: _Rules

    def test(self, test: OneSample, participants: int, **names: str) -> np.ndarray:
        """Write a test's maps and table, and return its t where that is significant and 0 elsewhere."""
        if participants < MIN_PARTICIPANTS:
            found = f"{' '.join(names.values())} has maps of only {participants} participants, and is not tested."
            self.out.flag(found, "See the seeds' coverage in the participants' reports.")
            return np.zeros(self.grid.shape)
        threshold = sidak_threshold(self.rules.alpha, test.voxels, participants - 1)
        metadata = {"Participants": participants, "VoxelsTested": test.voxels, "Threshold": threshold}
        self._map(test.effect, metadata, stat="effect", **names)
        self._map(test.t, metadata | {"DegreesOfFreedom": participants - 1}, stat="t", **names)
        return self.thresholded(np.where(test.significant(self.rules.alpha), test.t, 0), metadata, **names)

    def thresholded(self, t: np.ndarray, metadata: dict[str, Any], **names: str) -> np.ndarray:
        rules, image = self.rules, Image(t, self.grid.affine)
        kept = in_clusters(image, t != 0, rules.min_volume)
        metadata = metadata | {"Alpha": rules.alpha, "MinimumClusterVolume": rules.min_volume}
        table = cluster_table(
            image, kept, self.atlases, rules.min_volume, rules.split_at, rules.peak_distance, rules.midline
        )
        self._map(t * kept, metadata, stat="t", desc="sidak", **names)
        self.out.write("seed_group_clusters", table, self.task, metadata, space=self.space, **names)
        return t * kept

    def _map(self, values: np.ndarray, metadata: dict[str, Any], **fields: str) -> None:
        image = Image(values, self.grid.affine)
        self.out.write("seed_group_map", image, self.task, metadata, space=self.space, **fields)


def _accumulate(maps: list[Product], grid: Grid) -> dict[str, Moments]:
    """Each seed's moments over participants, each of whom counts once however many visits they made."""
    participants: dict[str, dict[str | None, list[Product]]] = {}
    for product in maps:
        participants.setdefault(product.subject, {}).setdefault(product.session, []).append(product)
    moments: dict[str, Moments] = defaultdict(lambda: Moments(grid.shape))
    for sessions in participants.values():
        visits = [_effects(products, grid) for products in sessions.values()]
        for seed in {seed for visit in visits for seed in visit}:
            moments[seed].add(mean_of([visit[seed] for visit in visits if seed in visit]))
    return moments


def _effects(visit: list[Product], grid: Grid) -> dict[str, np.ndarray]:
    effects = {product.fields["seed"]: _read(product, grid) for product in visit}
    return effects | ({DIFFERENCE: effects["BST"] - effects["Ce"]} if {"Ce", "BST"} <= set(effects) else {})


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


def _methods(rules: _Rules) -> str:
    return f"""Seed effects were averaged over each participant's visits, and tested against zero by one-sample t tests
        (two-sided p < {rules.alpha:g}, Šidák-corrected for the voxels tested; clusters of at least {rules.min_volume:g}
        mm³). Shared connectivity is the minimum conjunction (Nichols et al., 2005). BST was compared with Ce by a
        paired t test, Šidák-corrected within the voxels significant for either (Tillman et al., 2018). Visits
        excluded for motion or signal loss are listed with their reasons in the sample table."""
