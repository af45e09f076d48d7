"""Real schedulers, all on loopback."""

import os
import subprocess
import sys
import threading
from pathlib import Path

import pytest

from testbed.command import run
from tests.core import toy
from tests.core.test_faults import data_files, waiting_step
from tests.schedulers import free_port, queue_is_empty, wait_until

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.usefixtures("toy_analysis")


@pytest.fixture
def scheduler(daemons, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    port, local = free_port(), ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    daemons(sys.executable, "-m", "distributed.cli.dask_scheduler", "--port", port, *local)
    for _ in range(2):
        options = ("--nthreads", "1", "--no-nanny", "--local-directory", tmp_path, *local)
        daemons(sys.executable, "-m", "distributed.cli.dask_worker", f"tcp://127.0.0.1:{port}", *options)
    return f"tcp://127.0.0.1:{port}"


def test_a_dask_cluster_gives_the_local_results_even_when_a_worker_dies(bids, out, tmp_path, scheduler):
    def kill_a_worker():
        waiting_step(bids).parent().parent().kill()
        (bids / "sub-a/pet/go").touch()

    toy.dataset(bids, a="wait", b="2", c="bad")
    killer = threading.Thread(target=kill_a_worker)
    killer.start()
    assert run(bids, out, "participant", "--scheduler", scheduler, "--nprocs", "2") == 65
    killer.join()
    assert run(bids, tmp_path / "local") == 65
    assert data_files(out) == data_files(tmp_path / "local") != {}


def test_an_absent_scheduler_is_named(bids, out, capsys):
    import dask

    with dask.config.set({"distributed.comm.timeouts.connect": "1s"}):
        assert run(toy.dataset(bids, a="1"), out, "participant", "--scheduler", f"127.0.0.1:{free_port()}") == 64
    assert "no Dask scheduler answers" in capsys.readouterr().err


def test_a_job_enters_the_container_that_submitted_it(monkeypatch):
    from bids_app.engine.slurm import python_command

    monkeypatch.setenv("APPTAINER_CONTAINER", "/images/my $(x).sif")
    assert python_command().startswith("apptainer exec '/images/my $(x).sif' ")


def test_a_job_finds_the_apptainer_of_a_module_and_keeps_the_binds(tmp_path, monkeypatch, caplog):
    from bids_app.engine.slurm import job_prologue, python_command

    (module := tmp_path / "my $(module)").mkdir()
    (module / "apptainer").write_text('#!/bin/sh\necho "$APPTAINER_BIND $2"\n')
    (module / "apptainer").chmod(0o755)
    for name, value in {"APPTAINER_CONTAINER": "/a.sif", "APPTAINER_BIND": "/in,/out", "USER_PATH": module}.items():
        monkeypatch.setenv(name, str(value))
    script = "\n".join([*job_prologue(), python_command()])
    assert subprocess.check_output(["/bin/sh", "-c", script], env={}, text=True) == "/in,/out /a.sif\n"
    assert not caplog.text
    monkeypatch.delenv("USER_PATH")
    monkeypatch.setenv("APPTAINER_CONTAINER", "/tmp/rootfs-1139869925/root")
    job_prologue()
    assert "without --cleanenv" in caplog.text and "build --sandbox" in caplog.text


@pytest.mark.slow
def test_slurm_workers_are_replaced_and_give_the_local_results(bids, out, tmp_path, slurm, monkeypatch, capsys):
    import dask

    def end_the_jobs():
        waiting_step(bids)
        subprocess.run(["scancel", "--partition", "test"], check=True)
        wait_until(queue_is_empty)
        (bids / "sub-a/pet/go").touch()

    toy.dataset(bids, a="wait", b="2")
    time_limit = threading.Thread(target=end_the_jobs)
    time_limit.start()
    with dask.config.set({"jobqueue.slurm.interface": "lo"}):
        assert run(bids, out, "participant", "--slurm", "--nprocs", "2") == 0
        assert "asking for new ones" in capsys.readouterr().err
        wait_until(queue_is_empty)
        monkeypatch.setenv("SBATCH_PARTITION", "absent")
        assert run(bids, out, "participant", "--slurm") == 64
    assert "Slurm refused the job" in capsys.readouterr().err
    assert run(bids, tmp_path / "local") == 0
    assert data_files(out) == data_files(tmp_path / "local") != {}


@pytest.mark.slow
def test_the_job_array_script_runs_both_levels(tmp_path, slurm, monkeypatch):
    bids, out = toy.dataset(tmp_path / "my $(study)", a="1", b="2"), tmp_path / "o u t"
    (tmp_path / "eacsuite").write_text(f'#!/bin/sh\nPYTHONPATH={ROOT} exec {sys.executable} -m tests.core.toy "$@"\n')
    (tmp_path / "eacsuite").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    monkeypatch.setenv("CPUS", "1")
    monkeypatch.setenv("SBATCH_EXPORT", "NONE")
    subprocess.run(
        [ROOT / "containers/slurm.sh", bids, out, "--skip-bids-validation", "--set", "pet.fwhm=1"], check=True
    )
    wait_until(queue_is_empty)
    assert (out / "group/measures.tsv").read_text().splitlines()[1:] == [
        "sub-a\thomo sapiens\t1",
        "sub-b\thomo sapiens\t2",
    ]
