"""Starting, and if need be ending, the processes in which steps run."""

import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import IO

from bids_app.engine.environment import kernel_folder, step_environment
from bids_app.engine.kernels import Kernels, compile_target
from bids_app.engine.task import Task
from bids_app.engine.worker import MEMORY_HINT
from bids_app.outputs.records import Record
from bids_app.outputs.results import work_folder
from bids_app.outputs.writer import Folders


class Interrupted(Exception):
    """The run was stopped from outside."""


class Launcher:
    """A process that has imported the common libraries, and forks for each step that it is sent."""

    def __init__(self, work: Path, threads: int, notice: IO[bytes] | None = None) -> None:
        shared = [notice.fileno()] if notice and threads == 1 else []  # a library's own threads must not multiply
        command = [sys.executable, "-P", "-m", "bids_app.engine.launcher", *map(str, [os.getpid(), *shared])]
        environment, pipe = step_environment(work, threads) | compile_target(), subprocess.PIPE
        self._process = subprocess.Popen(
            command, stdin=pipe, stdout=pipe, env=environment, process_group=0, pass_fds=shared
        )
        self.threads = threads

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def perform(self, kind: str, job: bytes, log: Path, scratch: Path) -> tuple[int, bytes]:
        """The exit code of the step's process, and its record as JSON if it lived to send one."""
        assert self._process.stdin and self._process.stdout
        try:
            pickle.dump((kind, job, log, scratch), self._process.stdin)
            self._process.stdin.flush()
            return pickle.load(self._process.stdout)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            return self._process.wait(), b""

    def end(self) -> None:
        """End it together with its step and whatever that has started."""
        with suppress(OSError), self._process:  # closes the pipes, and waits
            if self.is_alive:
                os.killpg(self._process.pid, signal.SIGKILL)


class Processes:
    """The launchers of one run."""

    def __init__(self) -> None:
        self._idle: list[Launcher] = []
        self._busy: list[Launcher] = []
        self._lock, self._is_stopped = threading.Lock(), False
        self._kernels: Kernels | None = None
        self._notice: IO[bytes] | None = None
        self.started: dict[str, float] = {}  # when each running step began

    def run(self, task: Task, folders: Folders, staging: Path, threads: int) -> Record:
        scratch = work_folder(folders.work, task.record) / "tmp"
        shutil.rmtree(scratch, ignore_errors=True)
        scratch.mkdir(parents=True)
        job = pickle.dumps((task, folders, staging))
        launcher = self._take(folders.work, threads)
        self.started[task.name] = time.monotonic()
        code, answer = launcher.perform(task.record.kind, job, step_log(folders, task.record), scratch)
        del self.started[task.name]
        with self._lock:
            self._busy.remove(launcher)
            self._idle.append(launcher)
        shutil.rmtree(scratch, ignore_errors=True)
        if answer.endswith(b"}"):
            return Record.model_validate_json(answer)
        self.check()
        return task.record.model_copy(update={"status": "failed", "reason": _explain_death(code)})

    def lend(self, work: Path, cpus: int) -> None:
        """Tell the steps how many more CPUs each may use just now."""
        with self._lock, suppress(OSError):  # on a full disk they go without
            if not self._is_stopped:
                self._notice = self._notice or tempfile.TemporaryFile(dir=work)  # noqa: SIM115
                os.pwrite(self._notice.fileno(), bytes([min(cpus, 255)]), 0)

    def check(self) -> None:
        if self._is_stopped:
            raise Interrupted

    def stop(self) -> None:
        with self._lock:
            self._is_stopped = True
            for launcher in (*self._idle, *self._busy):
                launcher.end()
            if self._notice:
                self._notice.close()
            if self._kernels:
                self._kernels.share()

    def _take(self, work: Path, threads: int) -> Launcher:
        with self._lock:
            self.check()
            if self._kernels is None and (folder := kernel_folder(work)):
                self._kernels = Kernels(folder)
            fitting = [launcher for launcher in self._idle if launcher.threads == threads and launcher.is_alive]
            if fitting:
                self._idle.remove(fitting[0])
            self._busy.append(fitting[0] if fitting else Launcher(work, threads, self._notice))
            return self._busy[-1]


def step_log(folders: Folders, record: Record) -> Path:
    """What the step and its libraries printed."""
    return work_folder(folders.work, record) / "output.log"


def _explain_death(code: int) -> str:
    if code == -signal.SIGKILL:
        return f"The step's process was killed, most likely for using too much memory.\n{MEMORY_HINT}"
    how = f"was ended by {signal.strsignal(-code)}" if code < 0 else f"stopped with code {code}"
    return f"The step's process {how}.\nRun again with -v to see what it printed; finished steps are kept."
