"""One command, from request to exit code: check, plan, run, and sum up."""

import os
import shutil
import tempfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from bids_app import __version__
from bids_app.engine.budget import Budget, available_cpus, available_memory_gb
from bids_app.engine.environment import scratch_folder
from bids_app.engine.execute import HIDDEN, Outcome, Runtime
from bids_app.engine.forecast import Forecast
from bids_app.engine.graph import run_locally
from bids_app.engine.messages import collect_warnings, without_paths
from bids_app.engine.process import Processes
from bids_app.engine.progress import list_problems, log_file, progress, summarise
from bids_app.errors import ExitCode, Refusal, log
from bids_app.outputs.description import check_ours, check_outside, write_description
from bids_app.outputs.records import Record, digest_of, save_record
from bids_app.outputs.writer import Folders
from bids_app.settings.request import Request
from bids_app.settings.schema import Settings
from bids_app.steps.costs import describe_costs, expected_costs
from bids_app.steps.levels import plan_level
from bids_app.steps.plan import Plan


def run(request: Request, settings: Settings) -> ExitCode:
    _check_folders(request)
    folders = _folders(request)
    with scratch_folder(folders.work) as scratch, collect_warnings() as warnings:
        plan = plan_level(request, settings, scratch)
    plan.warnings = [without_paths(text, request.bids_dir, request.out_dir) for text in warnings]
    if request.dry_run:
        print(_describe(plan))
    if plan.refusals:
        raise Refusal(next(iter(plan.refusals.values())).code, "\n\n".join(plan.refusals))
    if request.dry_run:
        return exit_code([task.record for task in plan.tasks.values()])
    _prepare(plan, folders)
    with log_file(folders):
        log.debug("eacsuite %s, %s level, %d steps", __version__, request.level, len(plan.tasks))
        outcomes = _execute(plan, folders)
    return exit_code([outcome.record for outcome in outcomes])


def exit_code(records: Sequence[Record]) -> ExitCode:
    failures = [record for record in records if record.status == "failed"]
    if not failures:
        return ExitCode.OK
    return ExitCode.BAD_INPUT if all(record.bad_input for record in failures) else ExitCode.FAILURE


def _execute(plan: Plan, folders: Folders) -> list[Outcome]:
    resources, tasks = plan.request.resources, list(plan.tasks.values())
    outcomes: list[Outcome] = []
    if resources.scheduler or resources.slurm:
        from bids_app.engine.cluster import run_on_cluster

        with progress(tasks, outcomes, None) as advance:  # its workers come and go
            run_on_cluster(tasks, folders, resources, advance)
    else:
        processes = Processes()
        budget = Budget(*_limits(plan), lend=partial(processes.lend, folders.work))
        expected = {name: cost.seconds for name, cost in expected_costs(plan).items()}
        with progress(tasks, outcomes, Forecast(tasks, expected, budget.cpus, processes.started)) as advance:
            run_locally(tasks, Runtime(folders, min(resources.omp_nthreads, budget.cpus), budget, processes), advance)
    summary = summarise(outcomes, plan.warnings, folders, plan.request.verbose)
    log.info("Summary\n%s", summary, extra={"show": False})
    print(f"\n{summary}\n{_where_to_look(outcomes, folders.out)}")
    return outcomes


def _limits(plan: Plan) -> tuple[int, float]:
    resources = plan.request.resources
    return resources.nprocs or available_cpus(), resources.memory_gb or available_memory_gb()


def _where_to_look(outcomes: Sequence[Outcome], out_dir: Path) -> str:
    records = [outcome.record for outcome in outcomes if outcome.record.analysis == "report"]
    pages = [output.path for record in records if record.status == "done" for output in record.outputs]
    pages = [page for page in pages if page.endswith(".html")]
    return f"\nReport: {out_dir / (pages[0] if len(pages) == 1 else 'sub-*.html')}" if pages else ""


def _check_folders(request: Request) -> None:
    for folder in (request.bids_dir, *request.derivatives.values()):
        if not folder.is_dir():
            raise Refusal(
                ExitCode.NO_INPUT, f"{folder}: no such folder.\nCheck the path; in a container, the mount too."
            )
    for atlas in request.atlases:
        if not atlas.exists():
            raise Refusal(ExitCode.NO_INPUT, f"{atlas}: no such file.\nCheck the path given to --atlas.")
    for folder in filter(None, (request.out_dir, request.work_dir)):
        check_outside(request.bids_dir, folder)
    check_ours(request.out_dir)


def _folders(request: Request) -> Folders:
    if request.work_dir is None:
        return Folders(request.bids_dir, request.out_dir, request.out_dir / HIDDEN / "work")
    # A folder of our own, so that studies can share a scratch space and cleaning touches nobody else's files.
    return Folders(
        request.bids_dir, request.out_dir, request.work_dir / f"eacsuite-{digest_of(str(request.out_dir))[:8]}"
    )


def _prepare(plan: Plan, folders: Folders) -> None:
    try:
        for folder in (folders.out, folders.work):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        write_description(folders.bids, folders.out)
        for record in plan.obsolete:
            save_record(folders.out, record)
    except OSError as error:
        remedy = "Check its permissions and free space; in a container, that it is mounted writable."
        message = f"{error.filename or folders.out}: cannot write there ({os.strerror(error.errno or 0)}).\n{remedy}"
        raise Refusal(ExitCode.CANNOT_WRITE, message) from error
    if plan.request.clean_workdir:  # other jobs may be using the rest
        for owner in {task.record.owner for task in plan.tasks.values() if not task.record.owner.startswith("tpl-")}:
            shutil.rmtree(folders.work / owner, ignore_errors=True)


def _describe(plan: Plan) -> str:
    runnable = [task for task in plan.tasks.values() if task.function]
    lines = [f"Dry run: {len(runnable)} steps. Those with results that still hold would be reused."]
    for task in runnable:
        after = f" (after {', '.join(other.record.title for other in task.needs[:3])})" if task.needs else ""
        lines.append(f"  {task.record.title}{after}")
    lines += describe_costs(plan, Budget(*_limits(plan))) if runnable else []
    problems = "\n".join(list_problems([task.record for task in plan.tasks.values()], plan.warnings))
    return "\n".join([*lines, without_paths(problems, plan.request.bids_dir)])
