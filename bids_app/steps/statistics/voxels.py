"""What every voxelwise test does: stack the maps, shuffle, correct, and write."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bids_app.errors import InputError
from bids_app.inputs.templates.template import Template
from bids_app.methods.image import Image
from bids_app.methods.regions import SIDES, Atlas, Regions, union
from bids_app.methods.register.scales import shrunk
from bids_app.methods.statistics.permutation import Hypothesis, PermutedMaps, permutation_test
from bids_app.methods.statistics.voxelwise import MapQuestion, corrections, tested_voxels, unmasked
from bids_app.outputs.labels import as_label, labels_for
from bids_app.outputs.names import visit_ids
from bids_app.outputs.results import Product
from bids_app.outputs.writer import Derivatives
from bids_app.settings.section import nearest
from bids_app.settings.statistics import ModelSettings
from bids_app.steps.maps import visit_mean
from bids_app.steps.statistics import quality, text
from bids_app.steps.statistics.columns import RERUN

CORRECTIONS = ("maxt", "cluster", "uncorrected")
MAX_LABEL = 80


@dataclass(frozen=True, eq=False)
class Answer:
    hypothesis: Hypothesis
    brain: PermutedMaps
    regions: dict[str, np.ndarray]  # p, corrected within each; NaN outside it
    notes: list[str]


class Visits:
    """The maps of each row of the measures. A map without a session stands for all of its participant's visits."""

    def __init__(self, table: pd.DataFrame, maps: Sequence[Product]) -> None:
        found: dict[tuple[str, str | None], list[Product]] = {}
        for product in maps:
            found.setdefault(visit_ids(product.entities), []).append(product)
        numbers, self._runs = {visit: number for number, visit in enumerate(found)}, list(found.values())
        rows = table.reindex(columns=["participant_id", "session_id"]).itertuples(index=False, name=None)
        self.numbers = np.array([numbers.get(visit, numbers.get((visit[0], None), -1)) for visit in rows])
        self.ids, self.grid = table["participant_id"].to_numpy(object), maps[0].read().grid

    def read(self, row: int) -> Image:
        return visit_mean(self._runs[self.numbers[row]], self.grid)


class Voxels:
    def __init__(
        self, visits: Visits, template: Template, questions: Iterable[MapQuestion], regions: Sequence[str]
    ) -> None:
        self.visits, self.mask = visits, tested_voxels(template.mask(), visits.grid, questions)
        grid, named = self.mask.grid, regions_named(template, regions)
        quality.check_resolution(self.mask, visits.grid)
        eac = template.regions().select("Ce", "BST").labelled(grid)
        self.atlases = [eac, *(atlas.onto(grid) for atlas in template.atlases().values())]
        self.regions = {name: named.mask(name, grid) & self.mask.data for name in named.names}

    def read(self, visit: int) -> np.ndarray:
        return shrunk(self.visits.read(visit), self.mask.grid.spacing.min()).data

    def test(self, question: MapQuestion, settings: ModelSettings, seed: int, out: Derivatives) -> Answer:
        data = question.stack(self.read, self.mask)
        owners = self.visits.ids[np.unique(question.rows, return_index=True)[1][-question.size :]]
        out.note(quality.coverage(data, owners))
        hypothesis, notes = question.hypothesis(data, settings.robust_slopes), question.notes
        if question.ordinary not in (None, hypothesis):
            notes = [*notes, text.NOISY_EXTREMES]
            out.describe(text.ROBUST_SLOPES)
        shuffling = settings.permutations, settings.cluster_p, seed
        within = {name: np.full(data.shape[1], np.nan) for name in self.regions}
        for name, region in self.regions.items():
            if (inside := region[self.mask.data]).any():
                own = np.ascontiguousarray(data[:, inside])
                within[name][inside] = permutation_test(own, hypothesis, region, *shuffling).p_maxt
        out.note(quality.regions(within))
        within = {name: p for name, p in within.items() if np.isfinite(p).any()}
        return Answer(hypothesis, permutation_test(data, hypothesis, self.mask.data, *shuffling), within, notes)

    def write(
        self, answer: Answer, entities: dict[str, str], about: dict[str, Any], alpha: float, out: Derivatives
    ) -> None:
        brain, is_joint = answer.brain, answer.hypothesis.rank > 1
        stat, values = ("F", brain.t**2) if is_joint else ("t", brain.t)
        labels = labels_for(answer.regions, CORRECTIONS)
        about = about | {"DegreesOfFreedom": round(answer.hypothesis.df, 6), "Shuffles": brain.shuffles, "Alpha": alpha}
        about |= {"Voxels": np.isfinite(brain.t).sum(), "Regions": {own: name for name, own in labels.items()}}
        out.write("statistics_map", statistic := unmasked(values, self.mask), entities, about, stat=stat)
        if not is_joint:
            out.write("statistics_map", unmasked(brain.effect, self.mask), entities, about, stat="effect")
        tests = [*zip(CORRECTIONS, (brain.p_maxt, brain.p_cluster, brain.p_uncorrected), strict=True)]
        tests += [(labels[name], p) for name, p in answer.regions.items()]
        tables = []
        for corrected in corrections(statistic, tests, self.mask, self.atlases, alpha):
            out.write("statistics_p", corrected.p, entities, about, desc=corrected.name)
            out.write("statistics_thresholded", corrected.t, entities, about, desc=corrected.name, stat=stat)
            tables.append(corrected.clusters.rename(columns={"t": stat}))
        out.write(
            "statistics_clusters", pd.concat([table for table in tables if len(table)] or tables), entities, about
        )


def contrast_labels(names: Iterable[str]) -> dict[str, str]:
    """For file names."""
    titles = {name: name.replace(" - ", " vs ").replace(":", " by ").title() for name in names}
    titles = {
        name: own if len(as_label(own)) <= MAX_LABEL else as_label(own)[:MAX_LABEL] for name, own in titles.items()
    }
    titles = {name: name if list(titles.values()).count(own) > 1 else own for name, own in titles.items()}
    labels = labels_for(titles.values())
    return {name: labels[own] for name, own in titles.items()}


def regions_named(template: Template, names: Sequence[str]) -> Regions:
    """EAc is Ce with BST. A name without _L or _R means both sides."""
    own, found = template.regions() | template.user_regions(), {}
    for name in names:
        parts = own.select("Ce", "BST") if name == "EAc" else own.select(name)
        if not parts.names:
            parts = _from_atlases(name, list(template.atlases().values()), own.names)
        found[name] = union(parts.maps.values())
    return Regions(found)


def _from_atlases(name: str, atlases: list[Atlas], others: list[str]) -> Regions:
    wanted = [name + side for side in ("", *SIDES)]
    for atlas in atlases:
        if kept := {index: own for index, own in atlas.names.items() if own in wanted}:
            return replace(atlas, names=kept).regions()
    known = ["EAc", *others, *(own for atlas in atlases for own in atlas.names.values())]
    hint = nearest(name, [*known, *(own[:-2] for own in known if own.endswith(SIDES))])
    raise InputError("model", f"the template and its atlases have no region {name!r}.{hint}", RERUN)
