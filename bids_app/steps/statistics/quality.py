"""What stops a test, and what flags it."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import PurePosixPath
from typing import Any

import numpy as np
import pandas as pd

from bids_app.errors import Skip, listed, warn
from bids_app.methods.image import Grid, Image
from bids_app.outputs.findings import Findings, Flag, Unused
from bids_app.settings.species import find_species
from bids_app.steps.statistics import text
from bids_app.steps.statistics.formulas import Posed
from bids_app.steps.statistics.model import Model

MIN_COVERAGE = 0.8
NO_PAIR = "there is nothing to correlate: that takes two kinds of measure, or a measure and a variable of the dataset."


def pairs(count: int, model: Model) -> Findings:
    if not count:
        why = f"{NO_PAIR} model.x and model.y can name any columns of measures.tsv."
        yield from _not_made("group/correlations.tsv", why, model)


def tested(table: pd.DataFrame, path: PurePosixPath, model: Model) -> Findings:
    if (untested := table["p"].isna()).any():
        commonest = Counter(table["note"][untested]).most_common(1)[0][0]
        why = f"{untested.sum()} of {len(table)} tests could not be made; `note` says why. {commonest}"
        yield from _not_made(str(path), why, model)


def _not_made(what: str, why: str, model: Model) -> list[Unused]:
    """A warning only where the user set a model: that a default test does not apply is no fault of the dataset."""
    if model.settings.x is model.settings.y is model.settings.voxelwise is None and not model.settings.groups:
        return [Unused(what, why)]
    warn(what, why)
    return []


def species(model: Model) -> Findings:
    if mixed := _species(model.table, [*model.covariates, model.settings.groups]):
        remedy = "Select one with --participant-label, or add species to model.covariates."
        yield Flag(f"The tests pool several species ({mixed}).", remedy)


def untested(model: Model) -> Findings:
    if names := model.passed_over():
        why = "whole numbers that may be codes are not correlated unasked. Name them in model.x, or give them Units."
        yield Unused(listed(names), why)


def check_questions(count: int, unanswerable: Sequence[str]) -> None:
    if not count:
        raise Skip(" ".join(unanswerable[:3]) or "There is nothing to test the maps against; see model.voxelwise.")


def unanswered(unanswerable: Sequence[str], model: Model) -> Findings:
    for reason in unanswerable:
        yield from _not_made("group/voxelwise", reason, model)


def check_resolution(mask: Image, grid: Grid) -> None:
    if not mask.grid.matches(grid):
        warn("group/voxelwise", f"to fit in memory, the maps are averaged to {mask.grid.spacing.min():g} mm voxels.")


def coverage(data: np.ndarray, ids: np.ndarray) -> Findings:
    shared, own = np.ones(data.shape[1], bool), []
    for row in data:
        shared &= np.isfinite(row)
        own.append(np.isfinite(row).mean())
    remedy = f"{ids[int(np.argmin(own))]} covers least ({min(own):.0%}); leave it out with --participant-label."
    if not shared.any():
        raise Skip(f"No voxel has data in every participant. {remedy}")
    if shared.mean() < MIN_COVERAGE:
        yield Flag(f"Only {shared.mean():.0%} of the brain has data in every participant, and is tested.", remedy)


def regions(within: Mapping[str, np.ndarray]) -> Findings:
    for name in (name for name, p in within.items() if not np.isfinite(p).any()):
        yield Unused(f"the correction within {name}", "none of its voxels has data in every participant.")


def formula(posed: Posed, rows: Sequence[Mapping[str, Any]]) -> Findings:
    name, used = posed.test.name, posed.study.complete
    if untested := [row for row in rows if not np.isfinite(row.get("p", np.nan))]:
        first = f"{untested[0]['term']} of {untested[0]['y']}: {untested[0]['note']}"
        warn("group/effects.tsv", f"{len(untested)} of the {len(rows)} rows of {name} have no p. {first}")
    if posed.source.keys and (levels := posed.pooled(used)):
        yield Flag(f"{name}: {text.pooled(levels)}", f"Name {' and '.join(levels)} in its formula or in its where.")
    if mixed := _species(posed.columns.table[used], posed.formula.columns):
        yield Flag(f"{name} pools several species ({mixed}).", "Name species in its formula or in its where.")
    yield from confounded(name, (row.get("note") for row in rows))


def confounded(name: str, notes: Iterable[Any]) -> Findings:
    found = {match for note in notes for match in re.findall(r"It goes with .*? an effect of [^.]*\.", str(note))}
    for sentence in sorted(found):
        yield Flag(f"{name}: {sentence}", "If the grouping does not matter, set model.counted = [].")


def _species(table: pd.DataFrame, modelled: Sequence[str]) -> str:
    """Their names, if there are several and the model ignores it."""
    names = {str(name) for name in table["species"].dropna()} if "species" in table else set()
    is_mixed = "species" not in modelled and len({find_species(name) or name for name in names}) > 1
    return ", ".join(sorted(names)) * is_mixed
