"""Plan each field, and tell the scans' analyses which is theirs."""

from collections.abc import Sequence
from typing import Any
from weakref import WeakKeyDictionary

from bids_app.engine.task import Gather, Task
from bids_app.errors import InputError, Skip, log
from bids_app.inputs.fmap.encoding import USUAL_READOUT, describe_epi
from bids_app.inputs.fmap.matching import Field, Fields, Unmatched
from bids_app.inputs.fmap.measured import describe_phase
from bids_app.inputs.source import Source
from bids_app.outputs.labels import labels_for
from bids_app.settings.analyses import BOLD, CBV, DWI, FIELD_MAPS, MAGNITUDES, Kind
from bids_app.steps.anat.participant import anatomy_for
from bids_app.steps.fmap import quality
from bids_app.steps.fmap.correct import Correction
from bids_app.steps.fmap.estimate import estimate_from_anatomy, estimate_from_phase, estimate_from_reversed
from bids_app.steps.plan import Plan

_FIELDS: WeakKeyDictionary[Plan, dict[str, Fields]] = WeakKeyDictionary()


def plan_participant(plan: Plan) -> None:
    """Every field map. Fields that are made of scans wait until a scan needs one, unless fmap is asked for by name."""
    maps, is_asked = plan.dataset.find_all(FIELD_MAPS), "fmap" in plan.request.analyses
    if not plan.settings.fmap.correct:
        maps += plan.dataset.find_all([Kind("fmap", suffix) for suffix in MAGNITUDES])
        for subject, unused in quality.ignored(maps):
            plan.list_unused(subject, [unused])
        plan.dataset.consulted.update(source.path for source in maps)
        return
    for source in maps:
        with plan.attempt("fmap", source):
            for field in (own for own in _fields(plan, source.subject).all if source in own.files):
                _plan_field(plan, field)
    for source in plan.dataset.find_all((DWI, BOLD, CBV)) if is_asked else ():
        with plan.attempt("fmap", source):
            correction, _ = correction_for(plan, [source])
            if correction and correction.problem:
                raise Skip(str(correction.problem))
    if is_asked and not plan.tasks_of("fmap"):
        log.warning("fmap is skipped: there is no field map and no reversed scan. See fmap.from_anatomy.")


def correction_for(plan: Plan, files: Sequence[Source]) -> tuple[Correction | None, Gather | None]:
    """For the files of one scan. A field that fails never stops the scan. Call it inside `plan.attempt`."""
    scan, settings, orientation = files[0], plan.settings.fmap, plan.settings.anat.orientation
    datatype = scan.path.parent.name
    if not settings.correct:
        return None, None
    try:
        if match := _fields(plan, scan.subject).match(files):
            task, how = _plan_field(plan, match[0]), match[1]
            epi = describe_epi(plan.dataset, scan, orientation)
        elif settings.from_anatomy:
            epi, how = describe_epi(plan.dataset, scan, orientation, USUAL_READOUT), "a fit to the anatomy"
            arguments: dict[str, Any] = {"epi": epi, "anat": anatomy_for(plan, scan), "seed": plan.request.seed}
            task = plan.add(
                "fmap", "field", _named(scan, _folded(scan)), estimate_from_anatomy, memory_gb=2, **arguments
            )
        else:
            return None, None
    except (Unmatched, InputError, Skip) as problem:
        flag = quality.uncorrected(problem)
        plan.foresee(scan, [flag])
        return Correction(datatype, problem=flag), None
    return Correction(datatype, epi.per_hertz, how), Gather((task,))


def _fields(plan: Plan, subject: str) -> Fields:
    known = _FIELDS.setdefault(plan, {})
    if subject not in known:
        known[subject] = Fields(plan.dataset, subject, plan.settings.anat.orientation)
    return known[subject]


def _plan_field(plan: Plan, field: Field) -> Task:
    """Planned once, with its errors kept apart from those of whatever asked for it."""
    fields = _fields(plan, field.source.subject)
    source = _named(field.source, _acquisition(field, fields.all))
    plan.dataset.consulted.update(own.path for own in field.files)
    if not _tasks_of(plan, source):
        with plan.attempt("fmap", source):
            try:
                _add_estimate(plan, source, field, fields)
            except InputError as error:
                if "fmap" in plan.request.analyses:
                    raise
                raise Skip(str(error)) from error  # the scans go on, and are flagged
    return _tasks_of(plan, source)[0]


def _add_estimate(plan: Plan, source: Source, field: Field, fields: Fields) -> None:
    if field.kind == "epi":
        plan.add("fmap", "field", source, estimate_from_reversed, images=fields.images(field), memory_gb=2)
    else:
        phase = describe_phase(field.files, plan.settings.anat.orientation)
        plan.add("fmap", "field", source, estimate_from_phase, phase=phase)


def _tasks_of(plan: Plan, source: Source) -> list[Task]:
    return [task for task in plan.tasks_of("fmap", sub=source.subject) if task.record.entities == source.entities]


def _named(source: Source, acquisition: str | None) -> Source:
    """With the entities that BIDS allows a field map."""
    is_map = source.path.parent.name == "fmap"
    dropped = [key for key in source.entities if key not in ("sub", "ses", *["run"] * is_map)]
    return source.renamed(**{**dict.fromkeys(dropped), "acq": acquisition})


def _acquisition(field: Field, every: Sequence[Field]) -> str | None:
    """Its own, unless another field of the visit would then have its name. A field map yields to no scans."""

    def usual(own: Field) -> Source:
        return _named(own.source, own.source.entities.get("acq"))

    def longer(own: Field) -> str:
        made_of = own.source.suffix if own.is_own else own.kind
        return own.source.entities.get("acq", "") + (own.identifier or made_of)

    rivals = [own for own in every if usual(own).entities == usual(field).entities and own.is_own <= field.is_own]
    if len(rivals) == 1:
        return field.source.entities.get("acq")
    names = [longer(own) for own in rivals]
    names = [name + str(names[:place].count(name) + 1) * (names.count(name) > 1) for place, name in enumerate(names)]
    return labels_for(names)[names[rivals.index(field)]]


def _folded(scan: Source) -> str:
    """All that tells the scan from the visit's others, as one label."""
    own = (key.title() + label for key, label in scan.entities.items() if key not in ("sub", "ses", "echo"))
    return scan.suffix + "".join(own).replace("+", "")
