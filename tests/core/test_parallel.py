"""Parts of a step side by side: the results, errors and warnings of a plain loop, on the CPUs that are idle."""

import signal
import subprocess
import sys
import threading
import time
from itertools import islice

import pytest

from bids_app import main
from bids_app.engine.budget import Budget
from bids_app.parallel import ahead, in_threads
from testbed.command import results
from tests.core import toy

# pytest's workers have threads of their own, beside which nothing is forked.
FORKING = """
import os, sys, tempfile, time
from bids_app.engine.messages import collect_warnings
from bids_app.errors import warn
from bids_app.parallel import borrow_by, in_processes, spare_cpus

notice = tempfile.TemporaryFile()
os.pwrite(notice.fileno(), bytes([2]), 0)
borrow_by(notice.fileno())
step, started = os.getpid(), tempfile.mkdtemp(dir=sys.argv[1])

def part(number):
    is_copy = os.getpid() != step
    open(os.path.join(started, str(os.getpid())), "w").close()
    while len(os.listdir(started)) < 3:
        time.sleep(0.01)
    {action}
    return number, os.getpid(), spare_cpus()

with collect_warnings() as warnings:
    numbers, processes, spare = zip(*in_processes(part, range(6)))
assert numbers == tuple(range(6))
print({shown})
"""
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")


def forking(folder, action, shown):
    command = [sys.executable, "-c", FORKING.format(action=action, shown=shown), folder]
    return subprocess.run(command, capture_output=True, text=True, timeout=60)


@on_linux
@pytest.mark.parametrize(
    ("action", "shown", "expected"),
    [
        ("pass", "len(set(processes)), set(spare)", "3 {0}"),
        (f"is_copy and os.kill(os.getpid(), {signal.SIGKILL:d})", "set(processes) == {step}", "True"),
        ("assert not is_copy", "set(processes) == {step}", "True"),
        ("warn(number, 'odd')", "*sorted(text[0] for text in warnings)", "0 1 2 3 4 5"),
        ("is_copy and __import__('bids_app.settings.pet')", "'bids_app.settings.pet' in sys.modules", "True"),
    ],
    ids=["shared", "a copy dies", "a copy fails", "warnings", "code that only a copy ran"],
)
def test_nothing_is_lost_with_a_forked_copy(tmp_path, action, shown, expected):
    done = forking(tmp_path, action, shown)
    assert (done.stdout.strip(), done.stderr) == (expected, "")


@on_linux
def test_a_part_that_always_fails_raises_its_own_error(tmp_path):
    assert forking(tmp_path, "1 / (number - 1)", "").stderr.splitlines()[-1].startswith("ZeroDivisionError")


def test_threads_keep_the_order_and_use_as_many_cpus_as_are_lent(lend):
    running, most, together = set(), [], threading.Barrier(3, timeout=30)

    def part(number):
        running.add(number)
        if number < 3:
            together.wait()
        time.sleep(0.002 * (number % 3))
        most.append(len(running))
        running.remove(number)
        return number

    lend(2)
    assert list(in_threads(part, range(30))) == list(range(30))
    assert max(most) == 3


def test_parts_are_made_ahead_on_a_spare_cpu_and_their_error_arrives(lend):
    def parts():
        for number in range(20):
            yield number, threading.current_thread() is threading.main_thread()
        raise ValueError("the end")

    lend(1)
    taken = ahead(parts(), count=4)
    assert list(islice(taken, 13)) == [(number, number == 0) for number in range(13)]
    with pytest.raises(ValueError, match="the end"):
        list(taken)


def test_cpus_that_are_taken_back_are_given_up(lend):
    def parts():
        for number in range(6):
            lend(1 if number < 3 else 0)
            yield number

    is_here = list(in_threads(lambda _: threading.current_thread() is threading.main_thread(), parts()))
    assert is_here == [False] * 3 + [True] * 3


def test_idle_cpus_are_divided_among_the_running_steps_as_far_as_memory_allows():
    lent = []
    budget = Budget(6, 4.0, lent.append)
    with budget.hold(1, 0.5), budget.hold(1, 0.5), budget.hold(1, 2.9):
        assert lent == [5, 2, 0]
    assert lent[3:5] == [2, 5]


@pytest.mark.parametrize(("options", "spare"), [(["--nprocs", "1"], 0), (["--nprocs", "3"], 2)])
def test_a_step_that_runs_alone_is_lent_the_other_cpus(bids, out, toy_analysis, options, spare):
    toy.dataset(bids, a="spare")
    assert main([bids, out, "participant", "--skip-bids-validation", "--set", "pet.fwhm=1", *options]) == 0
    assert results(out).measures()["value"].tolist() == [spare]
