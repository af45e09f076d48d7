"""Roughly what each step of a plan will cost, from its kind and the size of its recording's files."""

from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from bids_app.engine.budget import Budget
from bids_app.engine.forecast import duration, wall_seconds
from bids_app.engine.task import Task
from bids_app.steps.plan import Plan

MB = 2**20


class Rate(NamedTuple):
    """On one thread. Disk is that of the output and work folders together."""

    seconds: float
    seconds_per_mb: float  # of the recording
    disk_mb: float
    disk_per_mb: float


class Cost(NamedTuple):
    seconds: float
    disk_mb: float


# Rounded from the records of the reference datasets, in humans where the species matters; the group's, from the demo.
RATES = {
    "anat anatomy": Rate(85, 1.5, 8, 8),
    "anat regions": Rate(6, 0.7, 0.5, 0.13),
    "connectivity align": Rate(2, 0.55, 0.8, 0),
    "connectivity maps": Rate(2, 0.75, 20, 0),
    "connectivity combine": Rate(1, 0, 16, 0),
    "dwi tensors": Rate(1, 1.9, 0, 5.7),
    "dwi template": Rate(18, 0, 16, 0),
    "pet coregistration": Rate(18, 0, 1.2, 0),
    "pet uptake": Rate(20, 0, 5, 0),
    "freezing motion": Rate(1.5, 0.5, 0.05, 0.1),
    "freezing tracks": Rate(0.7, 1, 0, 0.2),
    "pose features": Rate(0.2, 0.4, 0, 1.1),
    "pose map": Rate(6, 0, 1, 0),
    "pose clips": Rate(4, 0, 0.5, 0),
    "lfp features": Rate(1, 1.5, 0.5, 0.5),
    "lfp ranking": Rate(1, 0.5, 0.1, 0),
    "lfp decoding": Rate(1, 1, 0, 0.1),
    "statistics voxelwise": Rate(6, 0, 1.5, 0),
    "templates export": Rate(4, 0, 5, 0),
    "report page": Rate(4, 0, 0.5, 0),
}
OTHER = Rate(1, 0, 0.1, 0)


def expected_costs(plan: Plan) -> dict[str, Cost]:
    """A step that names no recording works on those of the steps that it needs."""
    sizes: dict[str, float] = {}
    for name, task in plan.tasks.items():
        own = sum(_megabytes(plan.request.bids_dir / source) for source in task.record.sources)
        sizes[name] = own or max((sizes[other.name] for other in task.needs), default=0)
    return {name: _cost(task, sizes[name]) for name, task in plan.tasks.items()}


def describe_costs(plan: Plan, budget: Budget) -> list[str]:
    tasks, costs = list(plan.tasks.values()), expected_costs(plan)
    needs = sorted((task.memory_gb for task in tasks if task.function), reverse=True)
    memory = max(min(sum(needs[: budget.cpus]), budget.memory_gb), needs[0])
    seconds = wall_seconds(tasks, {name: cost.seconds for name, cost in costs.items()}, budget.cpus)
    disk = max(sum(cost.disk_mb for cost in costs.values()), 1)
    return [
        "",
        "Rough estimates, if nothing is reused:",
        f"  time    {duration(seconds)} on {budget.cpus} CPU{'s' * (budget.cpus > 1)}",
        f"  memory  {memory:.1f} GB, and {needs[0]:.1f} GB for the largest step",
        f"  disk    {disk:.0f} MB" if disk < 1000 else f"  disk    {disk / 1024:.1f} GB",
    ]


def _cost(task: Task, size: float) -> Cost:
    rate = RATES.get(task.record.kind, OTHER) if task.function else Rate(0, 0, 0, 0)
    return Cost(rate.seconds + size * rate.seconds_per_mb, rate.disk_mb + size * rate.disk_per_mb)


def _megabytes(path: Path) -> float:
    with suppress(OSError):  # its step says what is wrong
        return (path.with_suffix(".eeg") if path.suffix == ".vhdr" else path).stat().st_size / MB
    return 0.0
