"""Dask workers as Slurm jobs. The partition, account and time come from Slurm's own SBATCH_* variables."""

import math
import os
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from unittest import mock

import dask

from bids_app.engine.task import Task
from bids_app.errors import ExitCode, Refusal, log, warn
from bids_app.settings.request import Resources

DEFAULT_JOBS = 16
WALLTIME = "04:00:00"  # jobs that reach it are replaced
WORKER_GB = 0.5  # for Dask's own process
MAX_FRUITLESS_ROUNDS = 2


@contextmanager
def slurm_workers(
    tasks: Sequence[Task], work: Path, resources: Resources, name: str
) -> Iterator[tuple[Any, Callable[[int], str | None]]]:
    """A cluster whose jobs each run one step at a time, and a watchdog that replaces them when all have ended."""
    _check(work)
    threads = resources.omp_nthreads
    memory_gb = max(task.memory_gb for task in tasks) + WORKER_GB
    jobs = min(resources.nprocs // threads if resources.nprocs else DEFAULT_JOBS, len(tasks))
    jobs = max(min(jobs, math.floor(resources.memory_gb / memory_gb)) if resources.memory_gb else jobs, 1)
    folder = work / "slurm"
    folder.mkdir(exist_ok=True)
    with _cluster(folder, threads, memory_gb, name) as cluster:
        _rehearse(cluster.job_script())
        log.info("Asking Slurm for %d jobs of %d CPUs and %.1f GB; logs are in %s", jobs, threads, memory_gb, folder)
        _submit(cluster, jobs)
        yield cluster, _replacing_jobs(cluster, jobs, name)


def python_command() -> str:
    """From inside a Singularity or Apptainer container, a job must enter the same image."""
    if program := _container_program():
        return shlex.join([program, "exec", os.environ[f"{program.upper()}_CONTAINER"], sys.executable])
    return shlex.quote(sys.executable)


def job_prologue() -> list[str]:
    """A job starts on the host with the image's PATH, or with none, and so needs the host's and the binds back."""
    if not (program := _container_program()):
        return []
    image, bind = os.environ[f"{program.upper()}_CONTAINER"], f"{program.upper()}_BIND"
    if "USER_PATH" not in os.environ:  # the host's, which --cleanenv withholds
        remedy = "If it comes from a module, run without --cleanenv and --containall."
        warn("--slurm", f"jobs look for {program} in the system's folders only. {remedy}")
    if re.search(r"/rootfs-\d+/", image):
        remedy = f"If the jobs fail, unpack it where all nodes see it: {program} build --sandbox FOLDER IMAGE."
        warn("--slurm", f"the image was unpacked into {image}, which may be on this node only. {remedy}")
    kept = {"PATH": os.environ.get("USER_PATH"), bind: os.environ.get(bind)}
    return [f"export {name}={shlex.quote(value)}" for name, value in kept.items() if value]


def _container_program() -> str | None:
    return next((name for name in ("apptainer", "singularity") if os.environ.get(f"{name.upper()}_CONTAINER")), None)


def _check(work: Path) -> None:
    if missing := [program for program in ("sbatch", "squeue", "scancel") if not shutil.which(program)]:
        remedy = "Run it on a cluster's login node; in a container, bind Slurm's programs into it."
        raise Refusal(ExitCode.USAGE, f"--slurm needs {missing[0]}, which is not on PATH.\n{remedy}")
    if not re.fullmatch(r"[\w./+@=,-]+", str(work)):  # dask-jobqueue puts it into a script without quotes
        remedy = "Give -w a folder whose path has only letters, digits and . / _ -"
        raise Refusal(ExitCode.USAGE, f"{work}: this path cannot stand in a job script.\n{remedy}")


def _cluster(folder: Path, threads: int, memory_gb: float, name: str) -> Any:
    with mock.patch("dask.config.ensure_file"):  # its import would write a file into the user's home
        from dask_jobqueue import SLURMCluster

    options = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    return SLURMCluster(
        cores=threads,
        processes=1,
        memory=f"{memory_gb}GiB",
        walltime=WALLTIME,
        job_name=name,
        python=dask.config.get("jobqueue.slurm.python", None) or python_command(),
        job_script_prologue=[*job_prologue(), *(dask.config.get("jobqueue.slurm.job-script-prologue", None) or [])],
        nanny=False,
        security=True,  # without TLS, anyone on the cluster could run code as this user
        scheduler_options=options | (dask.config.get("jobqueue.slurm.scheduler-options", None) or {}),
        worker_extra_args=["--no-dashboard", *dask.config.get("jobqueue.slurm.worker-extra-args", [])],
        shared_temp_directory=str(folder),
        log_directory=str(folder),
        local_directory=str(folder),
    )


def _rehearse(script: str) -> None:
    """Ask first, since dask-jobqueue only logs a refusal and then waits for ever."""
    answer = subprocess.run(["sbatch", "--test-only"], input=script, capture_output=True, text=True, check=False)
    if answer.returncode:
        remedy = "Set SBATCH_PARTITION, SBATCH_ACCOUNT or SBATCH_TIMELIMIT."
        raise Refusal(ExitCode.USAGE, f"Slurm refused the job: {' '.join(answer.stderr.split())}\n{remedy}")


def _submit(cluster: Any, jobs: int) -> None:
    cluster.scale(jobs)
    cluster.sync(cluster._correct_state)  # waits for sbatch and scancel


def _replacing_jobs(cluster: Any, jobs: int, name: str) -> Callable[[int], str | None]:
    rounds: list[int] = []  # how many steps had finished each time that the jobs ran out

    def watchdog(finished: int) -> str | None:
        if cluster.scheduler.workers:
            return None
        listed = subprocess.run(["squeue", "-h", "-n", name], capture_output=True, check=False)
        if listed.returncode or listed.stdout.strip():
            return None
        rounds.append(finished)
        if rounds.count(finished) > MAX_FRUITLESS_ROUNDS:
            return "The Slurm jobs keep ending before a step finishes. Their logs are in the work directory."
        log.info("All Slurm jobs have ended; asking for new ones.")
        _submit(cluster, 0)
        _submit(cluster, jobs)
        return None

    return watchdog
