"""The process in which one step runs. A crash, a leak or a library's printing stays in here."""

import errno
import sys
import time
import traceback
from pathlib import Path

from bids_app.engine.fingerprint import code_digest, computing_modules
from bids_app.engine.messages import collect_warnings
from bids_app.engine.task import Task, leaves
from bids_app.engine.watched import watch
from bids_app.errors import InputError, Skip
from bids_app.outputs.records import Record
from bids_app.outputs.results import Results
from bids_app.outputs.writer import Derivatives, Folders

MAX_SOURCES = 200  # in a sidecar; the record lists every step that was built on
MEMORY_HINT = "Give the job more memory, or lower --nprocs or --mem so that fewer steps run at once."


def perform(task: Task, folders: Folders, staging: Path) -> Record:
    """Call the step, and commit what it wrote if it succeeds."""
    assert task.function is not None
    record, started = task.record, time.monotonic()
    out = Derivatives(folders, record, staging, _source_uris(task), task.names)
    with collect_warnings() as warnings:
        try:
            task.function(**watch(task.arguments, record.settings), out=out)
            out.commit()
        except Skip as skip:
            record.status, record.reason = "skipped", str(skip)
        except Exception as error:
            traceback.print_exc()
            record.status, record.reason, record.bad_input = "failed", explain(error), isinstance(error, InputError)
    if record.status != "done":
        record.outputs, record.kept, record.measures, record.methods = [], {}, [], []
    record.warnings = list(dict.fromkeys(record.warnings + warnings))
    record.modules = computing_modules(sys.modules)
    record.code, record.seconds = code_digest(record.modules), round(time.monotonic() - started, 1)
    return record


def explain(error: Exception) -> str:
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, MemoryError):
        return f"The step ran out of memory.\n{MEMORY_HINT}"
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return f"Cannot write: {error.strerror}.\nFree some space and run again; finished steps are kept."
    return f"{type(error).__name__}: {error}\nThis may be a fault in eacsuite. Run with -v for the traceback."


def _source_uris(task: Task) -> list[str]:
    uris = [f"bids:raw:{source}" for source in task.record.sources]
    for results in (leaf for leaf in leaves(task.arguments) if isinstance(leaf, Results)):
        uris += [f"bids::{o.path}" for record in results.done for o in record.outputs if o.kind != "sidecar"]
    return list(dict.fromkeys(uris))[:MAX_SOURCES]
