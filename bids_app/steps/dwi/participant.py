"""Diffusion at participant level: from the runs of one acquisition to tensors (Shi et al., 2017)."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from bids_app.engine.task import Gather, Task
from bids_app.errors import InputError, Skip
from bids_app.inputs.dwi.scans import (
    DwiRun,
    DwiScan,
    can_combine,
    describe_run,
    describe_scan,
    find_acquisitions,
    join_runs,
)
from bids_app.inputs.source import Source
from bids_app.steps.anat.participant import anatomy_for
from bids_app.steps.dwi.template import normalise
from bids_app.steps.dwi.tensors import fit_scan
from bids_app.steps.fmap.correct import Correction
from bids_app.steps.fmap.participant import correction_for
from bids_app.steps.plan import Plan
from bids_app.steps.templates.choice import template_for
from bids_app.steps.templates.link import link_for


class Part(NamedTuple):
    """A scan of one direction."""

    source: Source
    scan: DwiScan
    correction: Correction | None
    field: Gather | None


def plan_participant(plan: Plan) -> None:
    directions: dict[tuple, list[Part]] = {}
    for files in find_acquisitions(plan.dataset):
        with plan.attempt("dwi", _named(files)):
            scans = join_runs(list(_usable_runs(plan, files)))
            is_alone = sum(len(runs) > 1 for runs in scans) == 1  # several joined scans go by their first runs
            for runs in scans:
                if part := _plan_scan(plan, _named([run.source for run in runs]) if is_alone else runs[0].source, runs):
                    directions.setdefault(tuple(_combined(part.source).entities.items()), []).append(part)
    for parts in directions.values():
        with plan.attempt("dwi", source := _combined(parts[0].source)):
            is_free = not any(part.source.entities == source.entities for part in parts)
            if is_free and all(part.field for part in parts) and can_combine([part.scan for part in parts]):
                _plan_fit(plan, source, parts)


def _usable_runs(plan: Plan, files: Sequence[Source]) -> Iterator[DwiRun]:
    """A faulty run fails on its own, and the others are still joined."""
    for source in files:
        try:
            yield describe_run(plan.dataset, source, plan.settings.anat.orientation)
        except (InputError, Skip):
            with plan.attempt("dwi", source):
                raise


def _plan_scan(plan: Plan, source: Source, runs: Sequence[DwiRun]) -> Part | None:
    try:
        scan = describe_scan(runs, plan.settings.anat.orientation)
    except (InputError, Skip):
        with plan.attempt("dwi", source):
            raise
        return None
    template_for(plan, source.subject, source.session)  # a scan that has none needs no field
    part = Part(source, scan, *correction_for(plan, [run.source for run in runs]))
    _plan_fit(plan, source, [part])
    return part


def _plan_fit(plan: Plan, source: Source, parts: Sequence[Part]) -> None:
    template, anat = template_for(plan, source.subject, source.session), _anatomy(plan, source)
    species = plan.participants.species(source.subject)
    brain = species.brain
    common: dict[str, Any] = {"anat": anat, "brain": brain, "settings": plan.settings.dwi, "seed": plan.request.seed}
    _, scans, corrections, fields = zip(*parts, strict=True)
    memory = 0.7 + sum(_size_gb(scan, plan.settings.dwi.upsample) for scan in scans)
    own: dict[str, Any] = {"scans": scans, "corrections": corrections, "fields": fields}
    tensors = plan.add("dwi", "tensors", source, fit_scan, memory_gb=memory, **own, **common)
    link = None if anat else link_for(plan, template, source.subject)
    arguments: dict[str, Any] = {"tensors": tensors, "template": template, "link": link, "source": source}
    arguments["species"] = species.name
    plan.add("dwi", "template", source, normalise, memory_gb=2, threaded=True, **arguments, **common)


def _named(files: Sequence[Source]) -> Source:
    return files[0].renamed(run=None) if len(files) > 1 else files[0]


def _combined(source: Source) -> Source:
    return source.renamed(dir=None, run=None)


def _anatomy(plan: Plan, source: Source) -> Task | None:
    try:
        return anatomy_for(plan, source)
    except Skip:
        return None


def _size_gb(scan: DwiScan, upsample: int) -> float:
    values = sum(np.prod(run.grid.shape) * len(run.used) for run in scan.runs)
    return float(4 * values * (2.2 + 0.3 * upsample**3)) / 2**30
