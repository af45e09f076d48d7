"""Real daemons on loopback, for the tests of clusters and of the image."""

import os
import shutil
import socket
import subprocess
import tempfile
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.fixture
def daemons():
    """Starts processes, and ends those very ones."""
    started = []

    def start(*command):
        started.append(subprocess.Popen(list(map(str, command)), cwd=ROOT, stderr=subprocess.DEVNULL))
        return started[-1]

    yield start
    for process in reversed(started):
        process.terminate()
        process.wait(60)


SLURM_CONF = """\
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SlurmdParameters=config_overrides
ReturnToService=2
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=16000
PartitionName=test Nodes=localhost Default=YES
"""


@pytest.fixture
def slurm(daemons, request, monkeypatch):
    if os.geteuid() or not all(map(shutil.which, ("slurmctld", "slurmd", "sbatch", "munged"))):
        pytest.skip("needs root, and Debian's slurmctld, slurmd, slurm-client and munge")
    folder = Path(tempfile.mkdtemp(prefix="slurm-"))  # where another user can reach it, as a test's own folder is not
    request.addfinalizer(lambda: shutil.rmtree(folder))
    folder.chmod(0o755)
    (folder / "key").write_bytes(os.urandom(128))
    (folder / "slurm.conf").write_text(
        SLURM_CONF.format(host="localhost", ports=[free_port(), free_port()], folder=folder)
    )
    monkeypatch.setenv("SLURM_CONF", str(folder / "slurm.conf"))
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    files = [f"--{name}-file={folder / name}" for name in ("key", "pid", "seed")]
    daemons("munged", "--foreground", "--force", f"--socket={folder}/munge.socket", *files)
    wait_until((folder / "munge.socket").exists)
    # In a host-name space of its own, Slurm's daemons call the machine localhost and so listen on loopback alone.
    for program in ("slurmctld", "slurmd"):
        daemons("unshare", "--uts", "sh", "-c", f"hostname localhost && exec {program} -D")
    wait_until(lambda: "idle" in subprocess.run(["sinfo"], capture_output=True, text=True).stdout)
    yield
    subprocess.run(["scancel", "--partition", "test"], check=False)


def queue_is_empty():
    time.sleep(0.5)
    return not subprocess.run(["squeue", "-h"], capture_output=True).stdout
