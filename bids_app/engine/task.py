"""A step, ready to run."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from bids_app.outputs.records import Record
from bids_app.outputs.results import Results


@dataclass(frozen=True, eq=False)
class Task:
    """`function(**arguments, out=...)`. A Task among the arguments is waited for, and arrives as its `Results`."""

    record: Record  # what is known before it runs: its name, and the warnings of planning
    function: Callable[..., None] | None = None  # None: planning settled it, as failed or skipped
    arguments: Mapping[str, Any] = field(default_factory=dict)
    memory_gb: float = 1.0
    threaded: bool = False  # can use --omp-nthreads
    names: Mapping[str, str] = field(default_factory=dict)  # the lab's own, for the group's tables

    @property
    def name(self) -> str:
        return self.record.name

    @property
    def needs(self) -> list["Task"]:
        """The tasks that must succeed first."""
        return [leaf for leaf in leaves(self.arguments) if isinstance(leaf, Task)]

    @property
    def waits_for(self) -> list["Task"]:
        gathered = [task for leaf in leaves(self.arguments) if isinstance(leaf, Gather) for task in leaf.tasks]
        return list(dict.fromkeys([*self.needs, *gathered]))


@dataclass(frozen=True, eq=False)
class Gather:
    """An argument that waits for tasks however they end, and arrives as one `Results`, together with `earlier`."""

    tasks: tuple[Task, ...]
    earlier: Results | None = None


def leaves(value: Any) -> Iterator[Any]:
    if isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from leaves(item)
    else:
        yield value


def map_leaves(function: Callable[[Any], Any], value: Any) -> Any:
    """Apply `function` inside plain dicts, lists and tuples."""
    if type(value) is dict:
        return {key: map_leaves(function, item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map_leaves(function, item) for item in value)
    return function(value)


@dataclass(frozen=True)
class Awaited:
    """Stands for other tasks by name, so that a task travels to a worker without the whole graph."""

    names: tuple[str, ...]
    earlier: Results | None
    is_needed: bool


def detach(task: Task) -> Task:
    def by_name(leaf: Any) -> Any:
        if isinstance(leaf, Gather):
            return Awaited(tuple(other.name for other in leaf.tasks), leaf.earlier, is_needed=False)
        return Awaited((leaf.name,), None, is_needed=True) if isinstance(leaf, Task) else leaf

    return replace(task, arguments=map_leaves(by_name, dict(task.arguments)))
