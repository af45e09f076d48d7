"""Planning the anatomy: one for each visit that has a structural scan, and which one another recording uses."""

import math

from bids_app.engine.task import Task
from bids_app.errors import InputError, Skip, log, warn
from bids_app.inputs.anat import Series, choose_series, find_mask, is_magnitude, reference_of
from bids_app.inputs.source import Source
from bids_app.inputs.templates.template import Template
from bids_app.settings.analyses import T1W, T2W, UNIT1
from bids_app.steps.anat.atlases import label_regions
from bids_app.steps.anat.quality import check_field_of_view
from bids_app.steps.anat.scan import Scan, process_anatomy
from bids_app.steps.plan import Plan
from bids_app.steps.templates.choice import template_for
from bids_app.steps.templates.link import link_for
from bids_app.steps.templates.recipe import follows_shi

AGE_GAP = 0.25  # of an infant's age: over a longer gap, the brain is no longer the one that was scanned


def plan_participant(plan: Plan) -> None:
    scans = plan.dataset.find_all((T1W, T2W, UNIT1))
    for subject, session in dict.fromkeys((source.subject, source.session) for source in scans):
        _visit_task(plan, subject, session)


def anatomy_for(plan: Plan, source: Source) -> Task:
    """The anatomy of a recording's visit, or else of the participant's nearest one. Call it inside `plan.attempt`.

    If that anatomy's files are faulty, so is the task, and whatever needs it is skipped with the reason.
    """
    template = template_for(plan, source.subject, source.session)
    usable = [
        scan for c in {"T1w", *template.contrasts} for scan in _scans(plan, source.subject, c) if is_magnitude(scan)
    ]
    sessions = sorted({scan.session for scan in usable}, key=lambda label: label or "")
    if not sessions:
        only_t2w = f", and {template.name} has no T2w to fit its T2w to" if _scans(plan, source.subject, "T2w") else ""
        raise Skip(f"sub-{source.subject} has no T1w{only_t2w}.")
    session = source.session if source.session in sessions else _nearest_visit(plan, source, sessions)
    if (task := _visit_task(plan, source.subject, session)) is None:
        raise Skip("The anatomy could not be planned.")
    return task


def _visit_task(plan: Plan, subject: str, session: str | None) -> Task | None:
    """Planned once, with its errors and warnings kept apart from those of whatever asked for it."""
    if not plan.tasks_of("anat", sub=subject, ses=session):
        scans = {c: [scan for scan in _scans(plan, subject, c) if scan.session == session] for c in ("T1w", "T2w")}
        with plan.attempt("anat", (scans["T1w"] or scans["T2w"])[0]):
            _plan_visit(plan, scans, template_for(plan, subject, session))
    tasks = plan.tasks_of("anat", sub=subject, ses=session)
    return next((task for task in tasks if task.record.step.startswith(("anatomy", "input"))), None)


def _plan_visit(plan: Plan, scans: dict[str, list[Source]], template: Template) -> None:
    scan = _describe(plan, scans, template)
    source, voxels = scan.series.source, math.prod(scan.series.grid.shape)
    anatomy = plan.add(
        "anat",
        "anatomy",
        source,
        process_anatomy,
        scan=scan,
        template=template.plain,
        link=link_for(plan, template, source.subject),
        settings=plan.settings.anat,
        seed=plan.request.seed,
        memory_gb=_memory_gb(template, scan, voxels),
        threaded=True,
    )
    plan.add("anat", "regions", source, label_regions, anat=anatomy, template=template, memory_gb=1 + voxels / 2**27)


def _describe(plan: Plan, scans: dict[str, list[Source]], template: Template) -> Scan:
    settings, target = plan.settings.anat, template.via or template
    t1w = choose_series(scans["T1w"], settings.orientation)
    series = t1w or choose_series(scans["T2w"], settings.orientation)
    if series is None:
        raise Skip("This visit has no magnitude image.")
    if series.contrast not in target.contrasts:
        lacking = f"This visit has only a {series.contrast}, and the template {target.label} has none to fit it to."
        raise Skip(f"{lacking} Give one that has, with --template.")
    species = plan.participants.species(series.source.subject)
    check_field_of_view(series, species)
    assert species.brain is not None
    years = _age(plan, series.source.subject, series.source.session)
    use_t2w = settings.use_t2w or follows_shi(settings, species.brain, [years])
    second = _second_channel(scans["T2w"], settings.orientation) if t1w and use_t2w else None
    mask = find_mask(plan.request.derivatives, series)
    return Scan(series, second, mask, species, reference_of(mask) if mask else None)


def _second_channel(sources: list[Source], orientation: str) -> Series | None:
    """A faulty T2w does not cost the visit its anatomy."""
    try:
        return choose_series(sources, orientation)
    except InputError as error:
        warn(error.path, f"not used: {error.cause} {error.remedy}")
        return None


def _scans(plan: Plan, subject: str, contrast: str) -> list[Source]:
    """An MP2RAGE's uniform image is the T1w of a visit that has no other."""
    scans = plan.dataset.find_any("anat", contrast, subject=subject)
    uniform = plan.dataset.find_any(*UNIT1, subject=subject) if contrast == "T1w" else []
    return scans + [scan for scan in uniform if scan.session not in {own.session for own in scans if is_magnitude(own)}]


def _nearest_visit(plan: Plan, source: Source, sessions: list[str | None]) -> str | None:
    """By age. Where ages are unknown, the last visit before it by name, or else the first."""
    own, *ages = (_age(plan, source.subject, session) for session in (source.session, *sessions))
    gaps = {s: abs(age - own) for s, age in zip(sessions, ages, strict=True) if age is not None and own is not None}
    earlier = [session for session in sessions if (session or "") < (source.session or "")]
    session = min([*reversed(earlier), *sessions], key=lambda session: gaps.get(session, math.inf))
    used = f"it uses the anatomy of {f'ses-{session}' if session else 'the scan outside the sessions'}"
    brain, age = plan.participants.species(source.subject).brain, ages[sessions.index(session)]
    younger = min(own or 0, age or 0)
    if brain and younger < brain.adult_years and gaps.get(session, 0) > AGE_GAP * younger:
        grown = f"scanned at an age {12 * gaps[session]:.3g} months away"
        warn(source.path, f"{used}, {grown}. An infant's brain grows much in that time; check the fit.")
    log.info("%s has no structural scan in its visit, so %s.", source.path.name, used)
    return session


def _age(plan: Plan, subject: str, session: str | None) -> float | None:
    try:
        return plan.participants.age(subject, session)
    except InputError:
        return None  # choosing the template has warned of it


def _memory_gb(template: Template, scan: Scan, voxels: int) -> float:
    """The larger of the registration's need and that of a few copies of the scan."""
    grid = (template.via or template).grid
    registered = math.prod(grid.shape) * min(grid.voxel_volume / scan.brain.anat_voxel_mm**3, 1)
    return round(0.7 + max(registered / 2.5e6 + voxels / 2**27, voxels / 2**25.5), 1)
