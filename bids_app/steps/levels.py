"""Planning each level: what is there, what applies, and what earlier results no longer hold."""

from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

from bids_app.engine.task import Gather
from bids_app.errors import ExitCode, Refusal, log
from bids_app.inputs.dataset import Dataset, list_subjects
from bids_app.inputs.derivatives import check_derivatives, check_raw
from bids_app.inputs.names import lab_names, participants_names, study_name
from bids_app.inputs.validation import validate
from bids_app.outputs.records import INVENTORY, Record, load_records
from bids_app.outputs.results import Results
from bids_app.settings.analyses import ANALYSES, Analysis
from bids_app.settings.request import Request, Selection
from bids_app.settings.schema import Settings
from bids_app.settings.section import nearest
from bids_app.steps import accounting
from bids_app.steps.group import plan_tables
from bids_app.steps.plan import Plan
from bids_app.steps.pooling import keep_apart
from bids_app.steps.reports import write_group_report, write_participant_report
from bids_app.steps.screening import screen
from bids_app.steps.workbook import write_workbook


def plan_level(request: Request, settings: Settings, scratch: Path) -> Plan:
    plan = Plan(request, settings)
    if settings.model.tests and request.level == "participant":
        from bids_app.steps.statistics.checking import check_formulas

        check_formulas(plan)
    if request.level == "group":
        _plan_group(plan)
    elif request.reports_only:
        _plan_reports(plan, _analysed_subjects(request))
    else:
        _plan_participants(plan, scratch)
    return plan


def plan_analysis(plan: Plan, analysis: Analysis) -> None:
    """Its code is imported only for a dataset that has something for it."""
    level = plan.request.level
    getattr(import_module(f"bids_app.steps.{analysis.name}.{level}"), f"plan_{level}")(plan)


def _plan_participants(plan: Plan, scratch: Path) -> None:
    request = plan.request
    if len(plan.dataset.subjects) < max(len(request.selection.participants), 1):
        _check_labels(request.selection, list_subjects(request.bids_dir), request.bids_dir)
    wanted = [analysis.given(plan.settings.pose.has_zones) for analysis in _wanted(request)]
    sources = {analysis: found for analysis in wanted if (found := plan.dataset.find_all(analysis.reads))}
    _check_found(plan, list(sources))
    selected = [source for found in sources.values() for source in found]
    check_raw(request.bids_dir, selected)
    check_derivatives(request.derivatives)
    if request.validate:
        validate(request.bids_dir, selected, scratch)
    for analysis in sources:
        plan_analysis(plan, analysis)
    earlier = load_records(request.out_dir, [f"sub-{subject}" for subject in plan.dataset.subjects])
    _mark_obsolete(plan, earlier, [analysis.name for analysis in _wanted(request)])
    accounting.account_for_rows(plan, selected)
    accounting.account_for_files(plan, selected, accounting.holding(earlier, plan))
    _mark_obsolete(plan, earlier, [INVENTORY])
    _plan_reports(plan, sorted({task.record.subject for task in plan.tasks.values() if task.record.subject}))


def _plan_reports(plan: Plan, subjects: list[str]) -> None:
    root, study = plan.request.out_dir, study_name(plan.request.bids_dir)
    names = participants_names(plan.request.bids_dir)
    superseded = {record.name for record in plan.obsolete}
    shared = [task for task in plan.tasks.values() if task.record.subject is None]
    templates = load_records(root, [folder.name for folder in root.glob("tpl-*")])
    for subject in subjects:
        earlier = [r for r in _current(load_records(root, [f"sub-{subject}"])) if r.name not in superseded]
        results = Gather((*plan.tasks_of(None, sub=subject), *shared), Results(root, (*earlier, *templates)))
        about: dict[str, Any] = {"subject": subject, "study": study, "name": names.get(f"sub-{subject}", "")}
        plan.add("report", "page", {"sub": subject}, write_participant_report, results=results, **about)


def _plan_group(plan: Plan) -> None:
    request = plan.request
    subjects = _analysed_subjects(request)
    owners, plan.names = [f"sub-{subject}" for subject in subjects], lab_names(request.bids_dir, subjects)
    owners += sorted(folder.name for folder in request.out_dir.glob("tpl-*"))
    records = [record for record in _current(load_records(request.out_dir, owners)) if _is_selected(record, request)]
    if not any(record.subject for record in records if record.analysis != INVENTORY):
        raise Refusal(ExitCode.NO_MATCH, f"{request.out_dir}: no result matches the selection.\nCheck its labels.")
    plan.results = Results(request.out_dir, tuple(keep_apart(screen(records, request, plan.settings))))
    earlier = load_records(request.out_dir, ["group"])
    if request.reports_only:
        plan.results = replace(plan.results, records=(*plan.results.records, *_current(earlier)))
    else:
        for analysis in _wanted(request):
            if plan.results.only(analysis.name).done:
                plan_analysis(plan, analysis)
        _plan_summary(plan, earlier)
    everything = Gather(tuple(plan.tasks.values()), plan.results)
    plan.add(
        "report", "page", None, write_group_report, results=everything, study=study_name(request.bids_dir), memory_gb=2
    )


def _plan_summary(plan: Plan, earlier: list[Record]) -> None:
    """The tables cover every analysis, so they keep the group results of those not asked for, while these hold."""
    from bids_app.steps.statistics.group import plan_statistics

    wanted = {analysis.name for analysis in _wanted(plan.request)}
    others = [r for r in _current(earlier) if r.analysis in {analysis.name for analysis in ANALYSES} - wanted]
    digests = {record.name: record.digest for record in (*plan.results.records, *others)}
    holding = [record for record in others if record.upstream.items() <= digests.items()]
    plan.results = replace(plan.results, records=(*plan.results.records, *holding))
    plan_statistics(plan, plan_tables(plan))
    plan.add("group", "workbook", None, write_workbook, results=Gather(tuple(plan.tasks.values()), plan.results))
    _mark_obsolete(plan, earlier, [*wanted, "group", "statistics"])


def _wanted(request: Request) -> list[Analysis]:
    return [analysis for analysis in ANALYSES if not request.analyses or analysis.name in request.analyses]


def _current(records: list[Record]) -> list[Record]:
    return [record for record in records if record.status != "obsolete" and record.analysis != "report"]


def _is_selected(record: Record, request: Request) -> bool:
    chosen = {"ses": request.selection.sessions, "task": request.selection.tasks}
    return all(not labels or record.entities.get(key, labels[0]) in labels for key, labels in chosen.items())


def _mark_obsolete(plan: Plan, earlier: list[Record], analyses: list[str]) -> None:
    """A step that the plan no longer has keeps its files, but nothing uses them again."""
    planned = {(task.record.analysis, source) for task in plan.tasks.values() for source in task.record.sources}
    for record in _current(earlier):
        if record.name in plan.tasks or record.analysis not in analyses:
            continue
        is_replaced = any((record.analysis, source) in planned for source in record.sources)
        if (
            is_replaced
            or record.level == "group"
            or record.analysis == INVENTORY
            or not plan.request.selection.is_partial
        ):
            plan.obsolete.append(record.model_copy(update={"status": "obsolete"}))
            if record.outputs:
                log.warning("%s no longer applies. Its files stay, but no result uses them.", record.title)


def _analysed_subjects(request: Request) -> list[str]:
    found = [label for label in list_subjects(request.out_dir) if (request.out_dir / f"sub-{label}" / "log").is_dir()]
    if not found:
        message = f"{request.out_dir}: there are no participant results here.\nRun the participant level first."
        raise Refusal(ExitCode.NO_INPUT, message)
    _check_labels(request.selection, found, request.out_dir)
    return sorted(request.selection.participants) or found


def _check_labels(selection: Selection, found: list[str], root: Path) -> None:
    if not found:
        message = f"{root}: nothing to analyse, as there is no sub-* folder.\nGive the root of a BIDS dataset."
        raise Refusal(ExitCode.NO_INPUT, message)
    if unknown := [label for label in selection.participants if label not in found]:
        listed = ", ".join(found[:20]) + (", ..." if len(found) > 20 else "")
        message = f"{root}: no participant {', '.join(unknown)}.{nearest(unknown[0], found)}\nIt holds: {listed}."
        raise Refusal(ExitCode.NO_MATCH, message)


def _check_found(plan: Plan, found: list[Analysis]) -> None:
    request, wanted = plan.request, _wanted(plan.request)
    if found:
        for name in sorted(set(request.analyses) - {analysis.name for analysis in found}):
            log.warning("%s is skipped: the selection has no recording for it.", name)
    elif request.selection == Selection() or not any(Dataset(request.bids_dir).find_all(a.reads) for a in wanted):
        scope = f" with {', '.join(request.analyses)}" if request.analyses else ""
        *others, last = (f"{analysis.reads[0].datatype}/*_{analysis.reads[0].suffix}" for analysis in ANALYSES)
        expected = f"Expected {', '.join(others)} or {last}.{accounting.hints(plan)}"
        raise Refusal(ExitCode.NO_INPUT, f"{request.bids_dir}: nothing to analyse{scope}.\n{expected}")
    else:
        remedy = "Check --participant-label, --session-label, --task-id and --bids-filter-file."
        raise Refusal(ExitCode.NO_MATCH, f"{request.bids_dir}: no recording matches the selection.\n{remedy}")
    sources = [source for analysis in found for source in plan.dataset.find_all(analysis.reads)]
    for key, labels in (("ses", request.selection.sessions), ("task", request.selection.tasks)):
        if labels and not any(source.entities.get(key) in labels for source in sources):
            message = f"{request.bids_dir}: no selected recording has {key}-{', '.join(labels)}.\nCheck the label."
            raise Refusal(ExitCode.NO_MATCH, message)
