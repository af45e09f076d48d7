"""Diffusion at participant level: from the runs of one acquisition to tensors (Shi et al., 2017)."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from bids_app.engine.task import Task
from bids_app.errors import InputError, Skip
from bids_app.inputs.dwi.scans import DwiRun, DwiScan, describe_run, describe_scan, find_acquisitions, join_runs
from bids_app.inputs.source import Source
from bids_app.steps.anat.participant import anatomy_for
from bids_app.steps.dwi.template import normalise
from bids_app.steps.dwi.tensors import fit_scan
from bids_app.steps.plan import Plan
from bids_app.steps.templates.choice import template_for
from bids_app.steps.templates.link import link_for


def plan_participant(plan: Plan) -> None:
    for files in find_acquisitions(plan.dataset):
        with plan.attempt("dwi", _named(files)):
            scans = join_runs(list(_usable_runs(plan, files)))
            is_alone = sum(len(runs) > 1 for runs in scans) == 1  # several joined scans go by their first runs
            for runs in scans:
                _plan_scan(plan, _named([run.source for run in runs]) if is_alone else runs[0].source, runs)


def _usable_runs(plan: Plan, files: Sequence[Source]) -> Iterator[DwiRun]:
    """A faulty run fails on its own, and the others are still joined."""
    for source in files:
        try:
            yield describe_run(plan.dataset, source, plan.settings.anat.orientation)
        except (InputError, Skip):
            with plan.attempt("dwi", source):
                raise


def _plan_scan(plan: Plan, source: Source, runs: Sequence[DwiRun]) -> None:
    try:
        scan = describe_scan(runs, plan.settings.anat.orientation)
    except (InputError, Skip):
        with plan.attempt("dwi", source):
            raise
        return
    template, anat = template_for(plan, source.subject, source.session), _anatomy(plan, source)
    brain = plan.participants.species(source.subject).brain
    common: dict[str, Any] = {"anat": anat, "brain": brain, "settings": plan.settings.dwi, "seed": plan.request.seed}
    memory = _memory_gb(scan, plan.settings.dwi.upsample)
    tensors = plan.add("dwi", "tensors", source, fit_scan, scan=scan, memory_gb=memory, **common)
    link = None if anat else link_for(plan, template, source.subject)
    arguments = {"tensors": tensors, "template": template, "link": link, "source": source}
    plan.add("dwi", "template", source, normalise, memory_gb=2, threaded=True, **arguments, **common)


def _named(files: Sequence[Source]) -> Source:
    return files[0].renamed(run=None) if len(files) > 1 else files[0]


def _anatomy(plan: Plan, source: Source) -> Task | None:
    try:
        return anatomy_for(plan, source)
    except Skip:
        return None


def _memory_gb(scan: DwiScan, upsample: int) -> float:
    values = sum(np.prod(run.grid.shape) * len(run.used) for run in scan.runs)
    return 0.7 + float(4 * values * (2.2 + 0.3 * upsample**3)) / 2**30
