"""Independent parts of a step, side by side on the CPUs that no other step is using.

How the work is cut into parts never depends on how many CPUs there are, so the results do not either.
"""

import contextvars
import logging
import os
import pickle
import sys
import tempfile
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from itertools import islice
from typing import IO, Any, NoReturn, TypeVar

from bids_app.errors import log

Part = TypeVar("Part")
Result = TypeVar("Result")
MAX_SPARE = 7
_notice: int | None = None  # an open file, in whose one byte the engine keeps how many CPUs each step may borrow
_is_sharing = False  # so that a part is not cut up again


def borrow_by(notice: int | None) -> None:
    global _notice
    _notice = notice


def spare_cpus() -> int:
    """At this moment."""
    return 0 if _is_sharing or threading.current_thread() is not threading.main_thread() else _offered()


def _offered() -> int:
    return 0 if _notice is None else min(int.from_bytes(os.pread(_notice, 1, 0)), MAX_SPARE)


def in_threads(function: Callable[[Part], Result], parts: Iterable[Part]) -> Iterator[Result]:
    """As `map`, for work that NumPy, SciPy or a kernel does. Only the parts being worked on are held."""
    pending: deque[Future[Result]] = deque()
    with ThreadPoolExecutor(MAX_SPARE + 1) as pool:
        for part in parts:
            while len(pending) > (spare := spare_cpus()):
                yield pending.popleft().result()
            if spare:
                pending.append(pool.submit(contextvars.copy_context().run, function, part))
            else:
                yield function(part)
        while pending:
            yield pending.popleft().result()


def ahead(parts: Iterator[Part], count: int = 8) -> Iterator[Part]:
    """The same parts, of which the next `count` are made while these are used."""

    def batch(size: int) -> list[Part]:
        return list(islice(parts, size))

    with ThreadPoolExecutor(1) as pool:
        ready = batch(1)
        while ready:
            coming = pool.submit(batch, count) if spare_cpus() else None
            yield from ready
            ready = coming.result() if coming else batch(1)


def in_processes(function: Callable[[Part], Result], parts: Sequence[Part]) -> list[Result]:
    """For a few long parts that hold Python's lock, as greedy and matplotlib do. `function` must only return a value.

    Forked copies of this process share the parts with it. A part at which a copy fails, warns or dies is done again
    here, so that errors and warnings are those of a plain loop.
    """
    can_fork = sys.platform == "linux" and threading.active_count() == 1
    copies = min(spare_cpus(), len(parts) - 1) if can_fork else 0
    done = _shared(lambda number: function(parts[number]), len(parts), copies) if copies > 0 else {}
    return [done[number] if number in done else function(part) for number, part in enumerate(parts)]


def _shared(work: Callable[[int], Any], count: int, copies: int) -> dict[int, Any]:
    """Whoever is free takes the next part's number from a pipe."""
    queue, filling = os.pipe()
    os.write(filling, bytes(range(min(count, 256))))
    os.close(filling)
    with _sharing(), ExitStack() as stack:
        stack.callback(os.close, queue)
        started: list[tuple[int, IO[bytes]]] = []
        with suppress(OSError):  # no room for another file or process
            for rank in range(copies):
                answers = stack.enter_context(tempfile.TemporaryFile())
                started.append((os.fork() or _be_copy(work, queue, answers, rank), answers))
        try:
            done = {number: work(number) for number in _taken(queue)}
        finally:
            os.read(queue, 256)  # after an error here, the copies need not go on
            for process, _ in started:
                os.waitpid(process, 0)
        return done | {number: result for _, answers in started for number, result in _answered(answers)}


@contextmanager
def _sharing() -> Iterator[None]:
    global _is_sharing
    _is_sharing = True
    try:
        yield
    finally:
        _is_sharing = False


def _taken(queue: int) -> Iterator[int]:
    while number := os.read(queue, 1):
        yield number[0]


def _be_copy(work: Callable[[int], Any], queue: int, answers: IO[bytes], rank: int) -> NoReturn:
    try:
        log.handlers = [_GivingUp(logging.WARNING)]
        for number in _taken(queue):
            result = work(number)
            pickle.dump((number, result, [name for name in sys.modules if name.startswith("bids_app.")]), answers)
            answers.flush()
            if rank >= _offered():  # another step has started
                break
    finally:
        os._exit(0)


def _answered(answers: IO[bytes]) -> Iterator[tuple[int, Any]]:
    answers.seek(0)
    with suppress(EOFError, pickle.UnpicklingError):  # the end, or as far as the copy came
        while True:
            number, result, modules = pickle.load(answers)
            for name in modules:  # a step's cache key names the code that it ran
                import_module(name)
            yield number, result


class _GivingUp(logging.Handler):
    def emit(self, record: logging.LogRecord) -> NoReturn:
        os._exit(0)
