"""Seed connectivity at participant level: each run is aligned and mapped, then a visit's runs are combined."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

from bids_app.engine.task import Gather, Task
from bids_app.errors import InputError
from bids_app.inputs.connectivity.bold import (
    BoldRun,
    check_raw_magnitude,
    describe_run,
    find_runs,
    has_agent,
    run_source,
)
from bids_app.inputs.connectivity.fmriprep import find_preprocessed
from bids_app.inputs.source import Source
from bids_app.inputs.templates.template import Template
from bids_app.outputs.names import join_entities
from bids_app.settings.connectivity import DUMMY_SCANS, ConnectivitySettings
from bids_app.steps.anat.participant import anatomy_for
from bids_app.steps.connectivity.align import align_preprocessed, align_run
from bids_app.steps.connectivity.combine import combine_visit
from bids_app.steps.connectivity.maps import Wanted, map_seeds
from bids_app.steps.connectivity.responses import Events
from bids_app.steps.connectivity.scan import Scan
from bids_app.steps.connectivity.seeds import check_spheres, further_seeds
from bids_app.steps.fmap.participant import correction_for
from bids_app.steps.plan import Plan
from bids_app.steps.templates.choice import template_for

BASE_GB = 1.0  # the libraries, the anatomy and its warp


def plan_participant(plan: Plan) -> None:
    visits: dict[str, list[tuple[Source, Task, Template]]] = {}
    for files in _told_apart(find_runs(plan.dataset)):
        source = run_source(files)
        with plan.attempt("connectivity", source):
            template = template_for(plan, source.subject, source.session)
            maps = _plan_run(plan, files, template)
            visits.setdefault(join_entities(_visit(source)), []).append((source, maps, template))
    for runs in visits.values():
        source, _, template = runs[0]
        arguments: dict[str, Any] = {"template": template.name, "species": plan.participants.species(source.subject)}
        arguments["max_mean_fd"] = plan.settings.connectivity.max_mean_fd  # by value, so that a group may differ in it
        done = Gather(tuple(task for _, task, _ in runs))
        plan.add("connectivity", "combine", _visit(source), combine_visit, runs=done, **arguments)


def _plan_run(plan: Plan, files: list[Source], template: Template) -> Task:
    source, settings = run_source(files), plan.settings.connectivity
    scan = _describe(plan, files, template)
    further = further_seeds(template, settings.seeds)
    check_spheres(template, tuple(settings.spheres.items()), further)
    wanted = Wanted(template, further, _events(plan, files[0]), source.entities != _visit(source))
    anat = aligned = None
    if not (scan.preprocessed and scan.preprocessed.is_in_template):
        anat, align = anatomy_for(plan, source), align_preprocessed if scan.preprocessed else align_run
        arguments: dict[str, Any] = {"scan": scan, "anat": anat, "seed": plan.request.seed, "settings": settings}
        if not scan.preprocessed:  # fMRIPrep has done what it would
            correction, field = correction_for(plan, scan.run.echoes)
            arguments |= {"scan": replace(scan, correction=correction), "field": field}
        aligned = plan.add("connectivity", "align", source, align, memory_gb=BASE_GB + _size_gb(scan.run), **arguments)
    arguments = {"scan": scan, "aligned": aligned, "anat": anat, "wanted": wanted, "settings": settings}
    return plan.add(
        "connectivity", "maps", source, map_seeds, memory_gb=_memory_gb(scan, template, settings), **arguments
    )


def _describe(plan: Plan, files: list[Source], template: Template) -> Scan:
    source, settings, orientation = run_source(files), plan.settings.connectivity, plan.settings.anat.orientation
    brain = plan.participants.species(source.subject).brain
    assert brain is not None
    least = settings.min_dof + (DUMMY_SCANS if settings.dummy_scans is None else settings.dummy_scans)
    check_raw_magnitude(source)
    if preprocessed := find_preprocessed(plan.request.derivatives, source, template.name, orientation, least):
        return Scan(preprocessed.run, brain, preprocessed)
    run = describe_run(files, orientation, least, settings.slice_timing)
    return Scan(run, brain)


def _told_apart(runs: list[list[Source]]) -> list[list[Source]]:
    """A run with a contrast agent gets `ce-CBV`, as at group level, where it would be combined with one without."""

    def is_cbv(files: list[Source]) -> bool:
        with suppress(InputError):  # it is told where the run is planned
            return has_agent(files[0])
        return False

    plain = [_visit(run_source(files)) for files in runs if not is_cbv(files)]
    is_mixed = [is_cbv(files) and _visit(run_source(files)) in plain for files in runs]
    return [
        [own.renamed(ce="CBV") for own in files] if mixed else files
        for files, mixed in zip(runs, is_mixed, strict=True)
    ]


def _events(plan: Plan, source: Source) -> Events | None:
    path, sidecar = (plan.dataset.companion(source, "events", extension) for extension in (".tsv", ".json"))
    return Events(path, (sidecar,) if sidecar else ()) if path else None


def _visit(source: Source) -> dict[str, str]:
    """Runs that differ only in these entities are combined."""
    return dict(source.renamed(run=None, dir=None).entities)


def _size_gb(run: BoldRun) -> float:
    return 4 * run.volumes * math.prod(run.grid.shape) / 2**30


def _memory_gb(scan: Scan, template: Template, settings: ConnectivitySettings) -> float:
    """The series in the brain, beside the larger of the run held as acquired and a whole 4D output."""
    grid, spacing = template.grid, settings.voxel_size or scan.brain.func_voxel_mm
    whole = 4 * scan.run.volumes * math.prod(grid.shape) * grid.voxel_volume / spacing**3 / 2**30
    is_held = scan.run.slice_times is not None or settings.despike == "before"
    return BASE_GB + whole / 3 + max(_size_gb(scan.run) * is_held, whole * settings.save_series)
