"""One node of the graph: reuse a step, run it, or say why it cannot run."""

import errno
import fcntl
import shutil
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

from bids_app.engine.budget import Budget
from bids_app.engine.cache import why_rerun
from bids_app.engine.fingerprint import Fingerprint
from bids_app.engine.messages import without_paths
from bids_app.engine.process import Processes
from bids_app.engine.task import Awaited, Task, leaves, map_leaves
from bids_app.engine.watched import offered
from bids_app.engine.worker import explain
from bids_app.errors import InputError, log
from bids_app.outputs.records import Record, load_record, record_path, save_record
from bids_app.outputs.results import Results
from bids_app.outputs.writer import Folders

HIDDEN = ".eacsuite"  # in the output folder: locks, files being written, and by default the work directory


@dataclass(frozen=True)
class Outcome:
    record: Record
    is_reused: bool = False
    why: str = ""  # it was run


@dataclass(frozen=True)
class Runtime:
    folders: Folders
    threads: int
    budget: Budget
    processes: Processes


def execute(task: Task, runtime: Runtime, *upstream: Outcome) -> Outcome:
    """Never raises for a fault of the step: the other steps go on."""
    runtime.processes.check()
    records = {outcome.record.name: outcome.record for outcome in upstream}
    try:
        with _exclusive(runtime.folders.out / HIDDEN / "locks" / task.name, runtime.processes):
            before = load_record(record_path(runtime.folders.out, task.record))
            outcome = _settle(task, records, before, runtime)
            if not outcome.is_reused:
                _store(outcome.record, before, runtime.folders)
            return outcome
    except (OSError, InputError) as error:
        return Outcome(task.record.model_copy(update={"status": "failed", "reason": explain(error)}))


def _settle(task: Task, records: Mapping[str, Record], before: Record | None, runtime: Runtime) -> Outcome:
    record, folders = task.record.model_copy(deep=True), runtime.folders
    record.planned_warnings = len(record.warnings)
    needed = [records[a.names[0]] for a in leaves(task.arguments) if isinstance(a, Awaited) and a.is_needed]
    if lacking := next((other for other in needed if other.status != "done"), None):
        record.status, record.reason = "skipped", f"It needs {lacking.title}, which {_ending(lacking)}."
    if lacking or task.function is None:
        return Outcome(record)
    arguments = map_leaves(lambda leaf: _resolve(leaf, records, folders), dict(task.arguments))
    fingerprint = Fingerprint(folders, before.files if before else {})
    record.arguments = {
        name: fingerprint.digest(value) for name, value in [("step", task.function), *arguments.items()]
    }
    record.arguments |= {"names": fingerprint.digest(task.names)} if task.names else {}
    record.files, record.sources = fingerprint.files, fingerprint.sources
    record.upstream = {
        r.name: r.digest for leaf in leaves(arguments) if isinstance(leaf, Results) for r in leaf.records
    }
    why = why_rerun(before, record, offered(arguments), folders)
    if why is None and before is not None:
        return Outcome(_with_planned_warnings(before, record, folders), is_reused=True)
    return Outcome(_run(replace(task, record=record, arguments=arguments), runtime, str(why)), why=str(why))


def _with_planned_warnings(before: Record, now: Record, folders: Folders) -> Record:
    """A table that was mended may change no argument, and must not be warned of for ever."""
    planned = [without_paths(text, folders.bids, folders.out) for text in now.warnings]
    if planned != before.warnings[: before.planned_warnings]:
        before.warnings, before.planned_warnings = planned + before.warnings[before.planned_warnings :], len(planned)
        save_record(folders.out, before)
    return before


def _run(task: Task, runtime: Runtime, why: str) -> Record:
    threads = runtime.threads if task.threaded else 1
    staging = runtime.folders.out / HIDDEN / "staging" / task.name  # beside the outputs, so that a rename is atomic
    shutil.rmtree(staging, ignore_errors=True)
    try:
        with runtime.budget.hold(threads, task.memory_gb):
            log.debug("%s starts: %s", task.record.title, why)
            return runtime.processes.run(task, runtime.folders, staging, threads)
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _store(record: Record, before: Record | None, folders: Folders) -> None:
    """Save the record, and remove what the step wrote last time but no longer writes.

    When it could not finish, its earlier files stay. They are listed for later removal, and are used by nothing.
    """
    record.reason = without_paths(record.reason, folders.bids, folders.out)
    for texts in (record.warnings, record.flags, record.unused):
        texts[:] = [without_paths(text, folders.bids, folders.out) for text in texts]
    earlier = before.outputs if before else []
    if record.status == "failed" or not record.arguments:
        record.outputs = earlier
    for path in {output.path for output in earlier} - {output.path for output in record.outputs}:
        (folders.out / path).unlink(missing_ok=True)
    save_record(folders.out, record)


def _resolve(leaf: Any, records: Mapping[str, Record], folders: Folders) -> Any:
    if not isinstance(leaf, Awaited):
        return leaf
    earlier = [record for record in leaf.earlier.records if record.name not in leaf.names] if leaf.earlier else []
    joined = sorted([*earlier, *(records[name] for name in leaf.names)], key=lambda record: record.name)
    return Results(folders.out, tuple(joined), folders.work)


def _ending(record: Record) -> str:
    return "failed" if record.status == "failed" else "was skipped"


@contextmanager
def _exclusive(path: Path, processes: Processes) -> Iterator[None]:
    """Let one job at a time have a step. The system frees the lock however its holder ends."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a") as file:
        if _is_taken(file):
            log.info("Another job is running %s; waiting for its result.", path.name)
            while _is_taken(file):
                processes.check()
                time.sleep(0.5)
        yield


def _is_taken(file: IO[str]) -> bool:
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno in (errno.EAGAIN, errno.EACCES)  # otherwise a cluster file system that has no locks
    return False
