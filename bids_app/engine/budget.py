"""One budget of CPUs and memory, from the flags, CPU affinity, the cgroup and Slurm."""

import math
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

GB = 2**30
BORROWED_GB = 0.5  # of memory that must be free for each CPU that a step borrows
SYSTEM_ROOT = Path("/")


class Budget:
    """Steps wait here until what they declared is free. One that asks for more than there is runs alone.

    `lend` is told, whenever that changes, how many idle CPUs each running step may borrow.
    """

    def __init__(self, cpus: int, memory_gb: float, lend: Callable[[int], None] = lambda cpus: None) -> None:
        self.cpus, self.memory_gb, self._lend = cpus, memory_gb, lend
        self._held: list[tuple[int, float]] = []
        self._changed = threading.Condition()

    @contextmanager
    def hold(self, cpus: int, memory_gb: float) -> Iterator[None]:
        with self._changed:
            self._changed.wait_for(lambda: self._fits(cpus, memory_gb))
            self._held.append((cpus, memory_gb))
            self._lend(self._spare())
        try:
            yield
        finally:
            with self._changed:
                self._held.remove((cpus, memory_gb))
                self._lend(self._spare())
                self._changed.notify_all()

    def _fits(self, cpus: int, memory_gb: float) -> bool:
        used_cpus, used_memory = self._used()
        return not self._held or (used_cpus + cpus <= self.cpus and used_memory + memory_gb <= self.memory_gb)

    def _spare(self) -> int:
        used_cpus, used_memory = self._used()
        idle = min(self.cpus - used_cpus, (self.memory_gb - used_memory) / BORROWED_GB)
        return max(int(idle / max(len(self._held), 1)), 0)

    def _used(self) -> tuple[int, float]:
        return sum(held[0] for held in self._held), sum(held[1] for held in self._held)


def available_cpus() -> int:
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    limits += _slurm("SLURM_CPUS_PER_TASK") or _slurm("SLURM_CPUS_ON_NODE")
    quotas = _cgroup("", "cpu.max")
    quotas += [a + b for a, b in zip(_cgroup("cpu", "cpu.cfs_quota_us"), _cgroup("cpu", "cpu.cfs_period_us"))]  # noqa: B905
    return min(limits + [math.ceil(quota[0] / quota[1]) for quota in quotas if len(quota) == 2 and quota[0] > 0])


def available_memory_gb() -> float:
    limits = [psutil.virtual_memory().total]
    limits += [limit[0] for limit in _cgroup("", "memory.max") + _cgroup("memory", "memory.limit_in_bytes") if limit]
    limits += [megabytes * 2**20 for megabytes in _slurm("SLURM_MEM_PER_NODE")]
    limits += [megabytes * 2**20 * available_cpus() for megabytes in _slurm("SLURM_MEM_PER_CPU")]
    return min(limits) / GB


def _slurm(variable: str) -> list[int]:
    value = os.environ.get(variable, "")
    return [int(value)] if value.isdigit() and int(value) > 0 else []


def _cgroup(controller: str, name: str) -> list[list[int]]:
    """The numbers in a control file of this process's group and of each group above it."""
    found = []
    with suppress(OSError):
        for line in (SYSTEM_ROOT / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controller in controllers.split(","):
                for folder in (Path(group), *Path(group).parents):
                    with suppress(OSError):
                        words = (
                            SYSTEM_ROOT / "sys/fs/cgroup" / controller / folder.relative_to("/") / name
                        ).read_text()
                        found.append([int(word) for word in words.split() if word.lstrip("-").isdigit()])
    return found
