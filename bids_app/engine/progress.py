"""What the user sees: progress bars, the log, and the closing summary."""

import logging
import os
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import chain
from textwrap import indent
from typing import TypeVar

from rich.console import Console, RenderableType
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn, track
from rich.text import Text

from bids_app.engine.execute import Outcome
from bids_app.engine.forecast import Forecast, every
from bids_app.engine.messages import without_paths
from bids_app.engine.process import step_log
from bids_app.engine.task import Task
from bids_app.errors import log
from bids_app.outputs.records import INVENTORY, Record
from bids_app.outputs.writer import Folders

REMINDER_S = 60.0
STATES = ("done", "reused", "skipped", "failed")
Item = TypeVar("Item")


class _LogFile(logging.FileHandler):
    def __init__(self, folders: Folders) -> None:
        (folders.out / "logs").mkdir(exist_ok=True)
        super().__init__(folders.out / "logs" / f"{time.strftime('%Y%m%dT%H%M%S')}-{os.getpid()}.log", encoding="utf-8")
        self.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
        self.folders = folders

    def format(self, record: logging.LogRecord) -> str:
        return without_paths(super().format(record), self.folders.bids, self.folders.out)

    def handleError(self, record: logging.LogRecord) -> None:
        """A full disk is reported by the step that meets it."""


class _Bars(Progress):
    """Below them are the long steps that are running, and the time left."""

    forecast: Forecast | None = None

    def get_renderables(self) -> Iterator[RenderableType]:
        yield from super().get_renderables()
        if self.forecast:
            yield from map(Text, filter(None, [*self.forecast.long_steps(), self.forecast.left()]))


@contextmanager
def log_file(folders: Folders) -> Iterator[None]:
    handler = _LogFile(folders)
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)
        with suppress(OSError):
            handler.close()


@contextmanager
def progress(
    tasks: Sequence[Task], outcomes: list[Outcome], forecast: Forecast | None
) -> Iterator[Callable[[Outcome], None]]:
    """A bar for each analysis on a terminal, and a line for each step in a batch job's output."""
    console = Console(stderr=True)
    columns = (TextColumn("{task.description}"), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    bars = _Bars(*columns, console=console, disable=not console.is_terminal)
    bars.forecast = forecast
    with bars, every(REMINDER_S, lambda: None if console.is_terminal else _remind(forecast)):
        totals = Counter(task.record.analysis for task in tasks)
        rows = {analysis: bars.add_task(analysis, total=total) for analysis, total in totals.items()}

        def advance(outcome: Outcome) -> None:
            outcomes.append(outcome)
            bars.advance(rows[outcome.record.analysis])
            detail = f" in {outcome.record.seconds:.0f} s ({outcome.why})" if outcome.why else ""
            if forecast:
                forecast.finish(outcome)
                detail += f"; {left}" if (left := forecast.left()) else ""
            level = logging.DEBUG if console.is_terminal or outcome.is_reused else logging.INFO
            log.log(level, "[%d/%d] %s: %s%s", len(outcomes), len(tasks), outcome.record.title, _state(outcome), detail)

        yield advance


def _remind(forecast: Forecast | None) -> None:
    for line in forecast.long_steps() if forecast else ():
        log.info("Running %s", line)


def summarise(outcomes: Sequence[Outcome], warnings: Sequence[str], folders: Folders, verbose: int) -> str:
    """What was done, reused, skipped and failed, and why."""
    counts = Counter((o.record.analysis, _state(o)) for o in outcomes if o.record.analysis != INVENTORY)
    lines = [f"{'':14}" + "".join(f"{state:>9}" for state in STATES)]
    for analysis in sorted({analysis for analysis, _ in counts}):
        lines.append(f"{analysis:14}" + "".join(f"{counts[analysis, state]:9}" for state in STATES))
    records = sorted((outcome.record for outcome in outcomes), key=lambda record: record.name)
    lines += list_problems(records, warnings)
    for record in records:
        if verbose and record.status == "failed" and step_log(folders, record).exists():
            printed = step_log(folders, record).read_text(errors="replace").splitlines()[-40:]
            lines += ["", f"What {record.title} printed:", *printed]
    return "\n".join(lines)


def list_problems(records: Sequence[Record], warnings: Sequence[str]) -> list[str]:
    """Each message once, with the worst last, where a terminal shows it."""
    sections = {
        "Not used": [(text, "") for record in records for text in record.unused],
        "Warnings": [(text, "") for text in chain(warnings, *(record.warnings for record in records))],
        "Skipped": [(record.reason, record.title) for record in records if record.status == "skipped"],
        "Flagged": [(text, record.title) for record in records for text in record.flags],
        "Failed": [(record.reason, record.title) for record in records if record.status == "failed"],
    }
    lines = []
    for heading, entries in sections.items():
        titles: dict[str, list[str]] = {}
        for text, title in entries:
            titles.setdefault(text, []).append(title)
        lines += ["", f"{heading}:"] if titles else []
        for text, names in titles.items():
            more = f", and {len(names) - 5} more" if len(names) > 5 else ""
            lines += [f"  {'; '.join(names[:5])}{more}", indent(text, "    ")] if names[0] else [indent(text, "  ")]
    return lines


def _state(outcome: Outcome) -> str:
    return "reused" if outcome.is_reused and outcome.record.status == "done" else outcome.record.status


def counting(items: Sequence[Item], title: str, line: Callable[[Item], str] | None = None) -> Iterator[Item]:
    """For work outside the graph: a bar on a terminal, and in a batch job's output each item's `line`."""
    console = Console(stderr=True)
    shown = track(items, title, console=console, transient=True) if console.is_terminal else items
    for number, item in enumerate(shown, 1):
        if line and not console.is_terminal:
            log.info("[%d/%d] %s", number, len(items), line(item))
        yield item
