"""How far the running steps are, and the time left: from what each was expected to take, and how its like went."""

import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager

from bids_app.engine.execute import Outcome
from bids_app.engine.task import Task

LONG = 10.0  # s; of a shorter wait nothing is said


class Forecast:
    """`expected` has each task's seconds, and `started` is kept up to date with when the running ones began."""

    def __init__(
        self, tasks: Sequence[Task], expected: Mapping[str, float], cpus: int, started: dict[str, float]
    ) -> None:
        self._tasks, self._expected, self._started = {task.name: task for task in tasks}, expected, started
        self._at_once = sum(expected.values()) / (wall_seconds(tasks, expected, cpus) or 1)
        self._unfinished = len(tasks)
        self._ahead: dict[str, float] = defaultdict(float)  # expected seconds, by kind of step
        for task in tasks:
            self._ahead[task.record.kind] += expected[task.name]
        self._paces = dict.fromkeys(self._ahead, (0.0, 0.0))  # seconds that finished steps took, and were expected to

    def finish(self, outcome: Outcome) -> None:
        record = outcome.record
        kind, expected = record.kind, self._expected[record.name]
        self._ahead[kind] -= expected
        self._unfinished -= 1
        if record.status == "done" and not outcome.is_reused:
            self._paces[kind] = self._paces[kind][0] + record.seconds, self._paces[kind][1] + expected

    def left(self) -> str:
        """Empty where that is not worth saying."""
        work = sum(seconds * self._pace(kind) for kind, seconds in self._ahead.items())
        work -= sum(min(spent, whole) for _, spent, whole in self._running())
        seconds = work / max(min(self._at_once, self._unfinished), 1)
        return f"about {duration(seconds)} left" if seconds >= LONG else ""

    def long_steps(self) -> list[str]:
        return [
            f"{task.record.title}: {duration(spent)} "
            + (f"of about {duration(whole)}" if spent < whole else "so far, which is longer than expected")
            for task, spent, whole in self._running()
            if spent >= LONG
        ]

    def _running(self) -> Iterator[tuple[Task, float, float]]:
        for name, start in self._started.copy().items():
            task = self._tasks[name]
            yield task, time.monotonic() - start, self._expected[name] * self._pace(task.record.kind)

    def _pace(self, kind: str) -> float:
        taken, expected = self._paces[kind]
        return taken / expected if expected else 1.0


def wall_seconds(tasks: Sequence[Task], seconds: Mapping[str, float], cpus: int) -> float:
    """No less than the longest chain of steps. Each task comes after those that it waits for."""
    ends: dict[str, float] = {}
    for task in tasks:
        ends[task.name] = seconds[task.name] + max((ends[other.name] for other in task.waits_for), default=0)
    return max([sum(seconds.values()) / cpus, *ends.values()])


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


@contextmanager
def every(seconds: float, action: Callable[[], None]) -> Iterator[None]:
    is_over = threading.Event()

    def repeat() -> None:
        while not is_over.wait(seconds):
            action()

    (thread := threading.Thread(target=repeat, daemon=True)).start()
    try:
        yield
    finally:
        is_over.set()
        thread.join()
