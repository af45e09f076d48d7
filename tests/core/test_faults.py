import os
import random
import resource
import shutil
import signal
import subprocess
import sys
import threading
import time
from functools import partial
from pathlib import Path

import psutil
import pytest

from bids_app.engine import budget
from testbed.command import results, run
from testbed.fmap import READOUT, Scene
from testbed.freezing.scoring import filmed
from testbed.imaging import VOXEL, Lab
from testbed.lfp.recordings import noise, write
from testbed.pose.mouse import along, write_tracks
from tests.core import toy
from tests.schedulers import wait_until


def start(bids, out, *options, module="tests.core.toy", **popen):
    command = [sys.executable, "-m", module, bids, out, "participant", "--skip-bids-validation", *options]
    root = Path(__file__).parents[2]
    return subprocess.Popen(command, cwd=root, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **popen)


def waiting_step(bids):
    marker = bids / "sub-a/pet/started"
    wait_until(lambda: marker.exists() and marker.read_text())
    return psutil.Process(int(marker.read_text()))


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def data_files(out):
    return {path.relative_to(out): path.read_bytes() for path in out.glob("sub-*/pet/*")}


@pytest.mark.parametrize(
    ("fault", "code", "message"),
    [
        ("bad", 65, "sub-a/pet/sub-a_pet.nii: the image is bad.\n    Mend it."),
        ("skip", 0, "Too short."),
        ("kill", 1, "too much memory"),
        ("segv", 1, "Segmentation fault"),
        ("no number", 1, "ValueError"),
    ],
)
def test_one_fault_stops_no_other_and_leaves_no_file(bids, out, capsys, toy_analysis, fault, code, message):
    assert run(toy.dataset(bids, a=fault, b="2"), out) == code
    text = "".join(capsys.readouterr())
    assert message in text
    assert "It needs pet read of sub-a" in text
    assert "Traceback" not in text
    assert {path.parts[0] for path in data_files(out)} == {"sub-b"}


def test_a_failed_rerun_loses_nothing_and_nothing_uses_the_old_result(bids, out, toy_analysis):
    run(toy.dataset(bids, a="1"), out)
    before = data_files(out)
    toy.add(bids, "sub-a", "bad")
    assert run(bids, out) == 65
    assert data_files(out) == before
    assert results(out).find("pet_uptake") == []


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_stopping_leaves_no_orphan(bids, out, stop):
    job = start(toy.dataset(bids, a="wait"), out, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
    step = waiting_step(bids)
    job.send_signal(stop)
    text = job.communicate(timeout=60)[0]
    wait_until(lambda: has_ended(step))
    assert data_files(out) == {}
    if stop != signal.SIGKILL:
        assert (job.returncode, text.splitlines()[-1][:8]) == (128 + stop, "Stopped.")


def test_two_jobs_on_one_participant_share_the_work(bids, out):
    first = start(toy.dataset(bids, a="wait"), out)
    waiting_step(bids)
    second = start(bids, out)
    line = second.stdout.readline()
    if "dataset files of sub-a" in line:  # waits on nothing, so it may end first
        line = second.stdout.readline()
    assert "Another job is running" in line
    (bids / "sub-a/pet/go").touch()
    text = "".join(job.communicate(timeout=120)[0] for job in (first, second))
    assert (first.returncode, second.returncode) == (0, 0)
    assert text.count("pet read of sub-a: done") == text.count("pet scale of sub-a: done") == 1


def test_a_full_disk_is_named_and_a_rerun_recovers(bids, out, toy_analysis):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    job = start(toy.dataset(bids, a="1." + "0" * 30_000), out, preexec_fn=limit)
    assert "Free some space" in job.communicate(timeout=120)[0]
    assert (job.returncode, data_files(out)) == (1, {})
    assert run(bids, out) == 0


def assert_kills_are_harmless(begin, files, out, rounds):
    """`begin(folder)` starts the job, and `files(folder)` gives what it has written. Returns that of a whole run."""
    started = time.monotonic()
    (whole := begin(out.with_name("clean"))).communicate()
    duration, clean = time.monotonic() - started, files(out.with_name("clean"))
    assert whole.returncode == 0
    moments = random.Random(0)
    for _ in range(rounds):
        shutil.rmtree(out, ignore_errors=True)
        job = begin(out)
        time.sleep(moments.uniform(0.3, 1) * duration)
        job.kill()
        job.communicate()
        assert files(out).items() <= clean.items()
        rerun = begin(out)
        rerun.communicate()
        assert (rerun.returncode, files(out)) == (0, clean)
    return clean


@pytest.mark.slow
def test_sigkill_at_any_moment_leaves_no_partial_file(bids, out):
    toy.dataset(bids, a="1", b="2")
    assert len(assert_kills_are_harmless(partial(start, bids), data_files, out, rounds=20)) == 8


@pytest.mark.slow
def test_sigkill_among_field_maps_videos_zones_and_states(tmp_path, out):
    lab = Lab(tmp_path)
    for way, direction in {"AP": "j-", "PA": "j"}.items():
        lab.add("fmap", "epi.nii.gz", Scene(lab.head(), VOXEL).epi(direction), dir=way)
        lab.add("fmap", "epi.json", {"PhaseEncodingDirection": direction, "TotalReadoutTime": READOUT}, dir=way)
    lab.add("beh", "video.mp4", filmed, task="nec")
    write_tracks(lab.bids, along([(60, 120), (260, 120)], [0, 10], noise=1), sub="02")
    write(lab.bids, noise(2, 60), ["IL1", "BLA1"])
    zone = "--set", "pose.zones.middle=[[120, 80], [200, 80], [200, 160]]"

    def files(folder):
        paths = (path for path in folder.glob("sub-*/*/*") if path.parent.name != "log")
        return {path.relative_to(folder): path.read_bytes() for path in paths}

    def begin(folder):
        return start(lab.bids, folder, "--nprocs", "1", *zone, module="bids_app")

    names = " ".join(map(str, assert_kills_are_harmless(begin, files, out, rounds=5)))
    assert all(kind in names for kind in ("fieldmap", "freezing_events", "zones_summary", "states_psd"))


def test_steps_wait_for_cpus_and_memory():
    shared, held, peaks = budget.Budget(cpus=3, memory_gb=4), [], []

    def step(need):
        with shared.hold(*need):
            held.append(need)
            peaks.append(list(held))
            time.sleep(0.01)
            held.remove(need)

    threads = [threading.Thread(target=step, args=[need]) for need in [(1, 1), (2, 1), (1, 3), (1, 9)] * 5]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert len(peaks) == 20
    assert all(len(needs) == 1 or (sum(n[0] for n in needs) <= 3 and sum(n[1] for n in needs) <= 4) for needs in peaks)


def test_the_budget_is_what_was_granted_and_not_the_nodes_size(tmp_path, monkeypatch):
    files = {
        "proc/self/cgroup": "0::/job/step\n",
        "sys/fs/cgroup/job/cpu.max": "600000 100000",
        "sys/fs/cgroup/job/step/cpu.max": "max 100000",
        "sys/fs/cgroup/job/memory.max": str(2**30),
    }
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content)
    monkeypatch.setattr(budget, "SYSTEM_ROOT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(128), raising=False)
    assert (budget.available_cpus(), budget.available_memory_gb()) == (6, 1)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "4")
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "128")
    assert (budget.available_cpus(), budget.available_memory_gb()) == (4, 0.5)
