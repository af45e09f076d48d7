"""Forks a process for each step, which saves importing NumPy, SciPy and pandas every time. It computes nothing.

When a kind of step comes again, the libraries that it loaded last time are imported here too. Our own modules never
are, since a step's cache key names those that it loaded.
"""

import ctypes
import gc
import os
import pickle
import signal
import sys
import tempfile
import traceback
from collections.abc import Iterable
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import NoReturn

from bids_app.engine.worker import perform
from bids_app.outputs.spec import load_spec
from bids_app.parallel import borrow_by

PR_SET_PDEATHSIG = 1
# These can be forked once imported. On macOS, some load system frameworks that cannot.
SHARED = {"numpy", "scipy", "pandas", "matplotlib", "PIL", "jinja2", "av", "cv2", "numba", "sklearn", "nilearn"}
SHARED |= {"pyarrow", "contourpy"}


def serve(parent: int, notice: int | None = None) -> None:
    _end_with_parent(parent)
    borrow_by(notice)
    jobs, replies = os.fdopen(0, "rb", closefd=False), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a library prints as it is imported must not pass for a reply
    load_spec()  # every step writes by it
    libraries: dict[str, list[str]] = {}
    while jobs.peek(1):
        kind, job, log, scratch = pickle.load(jobs)
        _import(libraries.get(kind, ()))
        gc.freeze()  # or each step's collector would walk through, and so copy, all that is loaded
        code, answer, libraries[kind] = _fork(job, log, scratch, unneeded=replies.fileno())
        pickle.dump((code, answer), replies)
        replies.flush()


def _import(modules: Iterable[str]) -> None:
    for name in modules if sys.platform == "linux" else ():
        if name.partition(".")[0] in SHARED:
            with suppress(Exception):  # the step imports what it needs, and says what is wrong
                import_module(name)


def _fork(job: bytes, log: Path, scratch: Path, unneeded: int) -> tuple[int, bytes, list[str]]:
    """The step's exit code, its record, and the modules that it had to import."""
    launcher, (receiving, sending) = os.getpid(), os.pipe()  # a pipe still works when the disk is full
    step = os.fork()
    if step == 0:
        os.close(unneeded)
        _end_with_parent(launcher)
        _be_step(job, log, scratch, sending)
    os.close(sending)
    with os.fdopen(receiving, "rb") as pipe:
        answer, modules = pipe.readline().strip(), pipe.readline().decode().split()
    return os.waitstatus_to_exitcode(os.waitpid(step, 0)[1]), answer, modules


def _be_step(job: bytes, log: Path, scratch: Path, sending: int) -> NoReturn:
    code, inherited = 1, set(sys.modules)
    try:
        with log.open("wb") as printed, Path(os.devnull).open("rb") as nothing:
            for source, stream in ((nothing, 0), (printed, 1), (printed, 2)):
                os.dup2(source.fileno(), stream)
        os.environ["TMPDIR"] = tempfile.tempdir = str(scratch)
        record = perform(*pickle.loads(job))
        with os.fdopen(sending, "w", encoding="utf-8") as pipe:
            print(record.model_dump_json(), file=pipe)
            print(*(name for name in list(sys.modules) if name not in inherited), file=pipe)
        code = 0
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(code)


def _end_with_parent(parent: int) -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL)
    if os.getppid() != parent:
        os._exit(1)


if __name__ == "__main__":
    serve(*map(int, sys.argv[1:]))
