"""What a run is expected to cost, and how far it is."""

import time

from bids_app.engine import forecast, progress
from bids_app.engine.execute import Outcome
from bids_app.engine.forecast import Forecast, wall_seconds
from bids_app.engine.task import Task
from bids_app.outputs.records import Record
from bids_app.steps import costs
from testbed.command import run, run_here
from tests.core import toy


def task(step, sub, *needs):
    return Task(Record(analysis="pet", step=step, entities={"sub": sub}), print, {"needs": needs})


def test_more_cpus_do_not_shorten_a_chain():
    tasks = [first := task("read", "a"), task("scale", "a", first), task("read", "b")]
    seconds = {own.name: 10.0 for own in tasks}
    assert [wall_seconds(tasks, seconds, cpus) for cpus in (1, 8)] == [30, 20]


def test_the_time_left_follows_the_pace_of_like_steps_and_not_of_reused_ones():
    tasks, started = [task("read", sub) for sub in "abcd"], {}
    ahead = Forecast(tasks, {own.name: 600.0 for own in tasks}, 1, started)
    assert ahead.left() == "about 40 min left"
    ahead.finish(Outcome(tasks[0].record.model_copy(update={"seconds": 1}), is_reused=True))
    assert ahead.left() == "about 30 min left"
    ahead.finish(Outcome(tasks[1].record.model_copy(update={"seconds": 1200})))
    started[tasks[2].name] = time.monotonic() - 300
    assert (ahead.left(), ahead.long_steps()) == ("about 35 min left", ["pet read of sub-c: 5 min of about 20 min"])
    started[tasks[2].name] -= 1200
    assert ahead.left() == "about 20 min left" and "longer than expected" in ahead.long_steps()[0]


def test_a_terminal_shows_the_long_steps_below_the_bars(monkeypatch, capsys):
    monkeypatch.setenv("TTY_COMPATIBLE", "1"), monkeypatch.setenv("FORCE_COLOR", "1")
    own = task("read", "a")
    with progress.progress([own], [], Forecast([own], {own.name: 600}, 1, {own.name: time.monotonic() - 120})):
        pass
    assert "pet read of sub-a: 2 min of about 10 min" in (shown := capsys.readouterr().err) and "8 min left" in shown


def test_a_batch_job_is_reminded_of_a_long_step(bids, out, monkeypatch, capsys, toy_analysis):
    monkeypatch.setattr(progress, "REMINDER_S", 0.05), monkeypatch.setattr(forecast, "LONG", 0)
    assert run(toy.dataset(bids, a="1"), out) == 0
    assert "Running pet read of sub-a: " in (said := capsys.readouterr().err) and " s left" in said


def test_a_dry_run_estimates_from_the_size_of_each_recording(bids, out, monkeypatch, capsys, toy_analysis):
    rates = {"pet read": costs.Rate(60, 60, 0, 10), "pet scale": costs.Rate(0, 60, 5, 0)}
    monkeypatch.setattr(costs, "RATES", rates)
    toy.dataset(bids, a="1" * 2**20, b="1" * 2**21)
    assert run_here(bids, out, "participant", "--dry-run", "--nprocs", "2") == 0
    said = capsys.readouterr().out
    assert "time    5 min on 2 CPUs" in said and "disk    40 MB" in said
    assert "memory  2.0 GB, and 1.0 GB for the largest step" in said
