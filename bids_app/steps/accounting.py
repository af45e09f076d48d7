"""Each file of a selected participant, and each row of the dataset's tables, is used or named with the reason."""

import dataclasses
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from bids_app.engine.task import Task, leaves
from bids_app.errors import InputError, listed, warn
from bids_app.inputs.inventory import list_files, scans_of_no_file, why_unused
from bids_app.inputs.source import Source
from bids_app.outputs.findings import Unused
from bids_app.outputs.names import visit_ids
from bids_app.outputs.records import INVENTORY, Record
from bids_app.steps.plan import Plan

MISNAMED = re.compile(r"(?!sub-)(?i:sub(j|ject)?[\W_\d])")


def account_for_files(plan: Plan, sources: Sequence[Source], earlier: Sequence[Record]) -> None:
    """Call it once all is planned. What an `earlier` result was made from counts as used."""
    root, selected = plan.request.bids_dir, {source.path for source in sources}
    records = [task.record for task in plan.tasks.values()]
    used = plan.dataset.consulted | {path for task in plan.tasks.values() for path in _paths(task.arguments)}
    used |= {root / name for record in (*records, *earlier) for name in (*record.sources, *record.files)}
    used |= {Path(text.partition(": ")[0]) for record in records for text in (record.reason, *record.warnings)}
    for subject in plan.dataset.subjects:
        paths = [path for path in list_files(root / f"sub-{subject}") if path not in used]
        if unused := [*map(str, _by_reason(paths, selected, root)), *map(str, _scans_of_no_file(root, subject))]:
            plan.list_unused(subject, unused)


def hints(plan: Plan) -> str:
    """For a dataset in which nothing was found."""
    root = plan.request.bids_dir
    paths = [path for subject in plan.dataset.subjects[:3] for path in list_files(root / f"sub-{subject}")]
    return "".join(f"\n{unused}" for unused in _by_reason(paths[:20], set(), root))


def account_for_rows(plan: Plan, sources: Sequence[Source]) -> None:
    """The group level reads the tables, but their faults are best known before the long work."""
    root, visits = plan.request.bids_dir, dict.fromkeys(visit_ids(s.entities) for s in sources if "sub" in s.entities)
    try:
        plan.participants.variables(list(visits))
        rows = plan.participants.sheet.participants
    except InputError as error:
        plan.participants.faults[Path(error.path)], rows = error, []
    for fault in plan.participants.faults.values():
        warn(fault.path, f"{fault.cause} {fault.remedy}")
    if plan.request.selection.participants:
        return
    if spare := [name for name in rows if not (root / name).is_dir()]:
        warn(plan.participants.path, f"the rows of {listed(spare, 20)} have no folder, and are not used.")
    for folder in sorted(root.iterdir()):
        if MISNAMED.match(folder.name) and folder.is_dir():
            warn(folder, "not used: a participant's folder is named sub-LABEL.")


def holding(records: Sequence[Record], plan: Plan) -> list[Record]:
    """The earlier records that this plan neither replaces nor makes obsolete."""
    gone = {*plan.tasks, *(record.name for record in plan.obsolete)}
    return [r for r in records if r.status == "done" and r.name not in gone and r.analysis not in (INVENTORY, "report")]


def _by_reason(paths: Sequence[Path], selected: set[Path], root: Path) -> Iterator[Unused]:
    reasons: dict[str, list[str]] = {}
    for path in paths:
        reasons.setdefault(why_unused(path, selected), []).append(path.relative_to(root).as_posix())
    return (Unused(listed(names, 50), reason) for reason, names in reasons.items())


def _scans_of_no_file(root: Path, subject: str) -> Iterator[Unused]:
    for scans in sorted((root / f"sub-{subject}").glob("**/sub-*_scans.tsv")):
        if names := scans_of_no_file(scans):
            yield Unused(scans.relative_to(root).as_posix(), f"the rows of {listed(names)} name no file.")


def _paths(value: Any) -> Iterator[Path]:
    for leaf in leaves(value):
        if isinstance(leaf, Path):
            yield leaf
        elif dataclasses.is_dataclass(leaf) and not isinstance(leaf, Task):
            yield from _paths([getattr(leaf, field.name) for field in dataclasses.fields(leaf)])
