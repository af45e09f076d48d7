"""The list of steps for one command. Each analysis adds its own, reading headers and sidecars at most."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from bids_app import __version__
from bids_app.engine.messages import collect_warnings
from bids_app.engine.task import Task, leaves
from bids_app.errors import InputError, Refusal, Skip, warn
from bids_app.inputs.dataset import Dataset, check_name
from bids_app.inputs.participants import Participants
from bids_app.inputs.source import Source
from bids_app.inputs.text import require_file
from bids_app.outputs.findings import Finding, Flag, Unused
from bids_app.outputs.labels import as_label
from bids_app.outputs.records import INVENTORY, Record
from bids_app.outputs.results import Results
from bids_app.settings.request import Request
from bids_app.settings.schema import Settings

Entities = Mapping[str, str]


class Plan:
    def __init__(self, request: Request, settings: Settings, results: Results | None = None) -> None:
        self.request, self.settings = request, settings
        self.dataset = Dataset(request.bids_dir, request.selection)
        self.participants = Participants(request.bids_dir, request.species)
        self.results = results or Results(request.out_dir)  # at group level: the participants' usable results
        self.names: dict[str, str] = {}  # at group level: the lab's own, by entity
        self.tasks: dict[str, Task] = {}
        self.refusals: dict[str, Refusal] = {}
        self.warnings: list[str] = []  # that belong to no one step
        self.obsolete: list[Record] = []  # of earlier runs, which this plan supersedes
        self._owners: dict[str, Source | None] = {}

    def add(
        self,
        analysis: str,
        step: str,
        of: Source | Entities | None,
        function: Callable[..., None],
        /,
        *,
        memory_gb: float = 1.0,
        threaded: bool = False,
        **arguments: Any,
    ) -> Task:
        """Plan `function(**arguments, out=...)` for a recording, some entities, or (None) the whole group.

        The arguments key the cache: a Path or a Source by its content, a section of the settings by the values
        that the step reads, and a Task by what it wrote. Adding the same step again returns the first.
        """
        task = Task(self._record(analysis, step, of), function, arguments, memory_gb, threaded, self.names)
        return self._register(task, of)

    @contextmanager
    def attempt(self, analysis: str, of: Source | Entities | None = None) -> Iterator[None]:
        """Plan one recording inside this, so that its errors and warnings stay with it and stop no other."""
        planned = len(self.tasks)
        with collect_warnings() as warnings:
            try:
                yield
            except (InputError, Skip) as problem:
                self._settle(analysis, of, problem)
            except Refusal as refusal:
                self.refusals[str(refusal)] = refusal
        if warnings:
            added = [task for task in list(self.tasks.values())[planned:] if task.record.analysis == analysis]
            target = added[0] if added else self._settle(analysis, of, Skip("See the warning."))
            target.record.warnings += [text for text in warnings if text not in target.record.warnings]

    def foresee(self, source: Source, findings: Iterable[Finding]) -> None:
        """What a step will find from sidecars alone, a dry run tells at once."""
        for found in findings if self.request.dry_run else ():
            if isinstance(found, Flag):
                warn(source.path, str(found))
            elif isinstance(found, Unused):
                self.list_unused(source.subject, [str(found)])

    def list_unused(self, subject: str, unused: list[str]) -> None:
        record = self._record(INVENTORY, "files", {"sub": subject})
        self.tasks.setdefault(record.name, Task(record)).record.unused += unused

    def tasks_of(self, analysis: str | None, step: str | None = None, **entities: str | None) -> list[Task]:
        """The steps planned so far for an analysis, with these entities."""
        return [
            task
            for task in self.tasks.values()
            if analysis in (None, task.record.analysis)
            and step in (None, task.record.step)
            and all(task.record.entities.get(key) == value for key, value in entities.items())
        ]

    def _register(self, task: Task, of: Source | Entities | None) -> Task:
        source = of if isinstance(of, Source) else None
        for leaf in leaves([source, task.arguments]):
            if isinstance(leaf, Source):
                check_name(leaf)
                require_file(leaf.path)
        owner = self._owners.setdefault(task.name, source)
        if owner and source and owner.path != source.path:
            cause = f"its outputs would have the same names as those of {owner.path.name}."
            raise InputError(source.path, cause, "Remove one, or tell them apart with run- or acq-.")
        task.record.position = max((other.record.position + 1 for other in task.waits_for), default=0)
        return self.tasks.setdefault(task.name, task)

    def _settle(self, analysis: str, of: Source | Entities | None, problem: InputError | Skip) -> Task:
        """A step that never runs, and carries the reason."""
        record = self._record(analysis, "input", of)
        record.status, record.reason = "skipped" if isinstance(problem, Skip) else "failed", str(problem)
        record.bad_input = isinstance(problem, InputError)
        while record.name in self.tasks and self.tasks[record.name].record.reason != record.reason:
            record.step += "+"
        return self.tasks.setdefault(record.name, Task(record))

    def _record(self, analysis: str, step: str, of: Source | Entities | None) -> Record:
        given = of.entities if isinstance(of, Source) else of or {}
        entities = {as_label(key): "+".join(map(as_label, value.split("+"))) for key, value in given.items()}
        record = Record(analysis=analysis, step=step, entities=entities, level=self.request.level, version=__version__)
        if isinstance(of, Source) and of.path.is_relative_to(self.request.bids_dir):
            record.sources = [of.path.relative_to(self.request.bids_dir).as_posix()]
            record.entities["sub"] = record.sources[0].split("/")[0].removeprefix("sub-")  # even if misnamed
        return record
