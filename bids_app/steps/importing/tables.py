"""The sheet's variables and the lab's own names, in the dataset's tables."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from bids_app.inputs.dataset import list_subjects
from bids_app.inputs.names import ORIGINALS
from bids_app.inputs.source import split_name
from bids_app.inputs.study.problems import Problems
from bids_app.inputs.study.variables import SheetVariable
from bids_app.inputs.text import read_json
from bids_app.outputs.names import join_entities, visit_folder, visit_ids
from bids_app.outputs.raw.dataset import Files
from bids_app.outputs.raw.tables import GrowingTable
from bids_app.steps.importing.rows import Order, Row

UPDATE = "Nothing is overwritten: correct the sheet, or add --update to let it win."
SIDECARS = {"participant": "participants.json", "visit": "sessions.json", "recording": "scans.json"}
NAMED = {"participant": ("participant",), "visit": ("session",), "recording": ("file", "task")}


class Tables:
    """They change in memory only. `changes` are then written."""

    def __init__(self, order: Order, variables: Sequence[SheetVariable], problems: Problems) -> None:
        self._order, self._variables, self._problems = order, variables, problems
        self._tables: dict[Path, GrowingTable] = {}
        self._sidecars: Files = {}

    def earlier_names(self) -> dict[str, dict[str, str]]:
        """For participants, sessions and tasks, the lab's name behind each label of the dataset, or "" if unknown."""
        root = self._order.root
        names = {"participant": dict.fromkeys(list_subjects(root), ""), "session": {}, "task": {}}
        names["session"] = {path.name[4:]: "" for path in root.glob("sub-*/ses-*")}
        tables = [("participant", self._table(root / "participants.tsv", "participant_id"))]
        tables += [("session", self._table(path, "session_id")) for path in root.glob("sub-*/sub-*_sessions.tsv")]
        for column, table in tables:
            names[column] |= {key[4:]: name for key, name in table.values(ORIGINALS[column]).items()}
        for path in root.glob("sub-*/**/sub-*_scans.tsv"):
            for file, name in self._table(path, "filename").values(ORIGINALS["task"]).items():
                names["task"][split_name(Path(file).name)[0].get("task", "")] = name
        return names

    def add_variables(self, rows: Sequence[Row]) -> None:
        people = self._table(self._order.root / "participants.tsv", "participant_id")
        for row in rows:
            self._fill(people, visit_ids(row.entities)[0], row, "participant")
        steady = {own.name: people.values(own.name) for own in self._variables if own.level == "participant"}
        for row in (row for row in rows if "ses" in row.entities):
            self._add_visit(row, steady)
        for variable in (own for own in self._variables if own.level == "visit"):
            self._move_to_visits(people, variable, rows)
        has_visits = any("ses" in row.entities for row in rows)
        for level in (level for level in SIDECARS if has_visits or level != "visit"):
            self._describe(level)

    def list_scans(self, row: Row, paths: Iterable[Path]) -> None:
        visit = {key: label for key, label in row.entities.items() if key in ("sub", "ses")}
        folder = Path(self._order.root, visit_folder(visit))
        table = self._table(folder / f"{join_entities(visit)}_scans.tsv", "filename")
        for path in paths:
            self._fill(table, path.relative_to(folder).as_posix(), row, "recording")

    def changes(self) -> Files:
        tables = self._tables.values()
        return {path: text for table in tables for path, text in table.changes().items()} | self._sidecars

    def _add_visit(self, row: Row, steady: Mapping[str, Mapping[str, str]]) -> None:
        """A slip may have made a variable the visit's. Its value there would outlive the correction, and win."""
        (participant, session), root = visit_ids(row.entities), self._order.root
        if (root / "sessions.tsv").exists():
            self._problems.add(
                [], "the dataset has a sessions.tsv at its root. Split it into one for each participant."
            )
        table = self._table(root / participant / f"{participant}_sessions.tsv", "session_id")
        self._fill(table, str(session), row, "visit")
        shadowed = {name: own[participant] for name, own in steady.items() if participant in own and table.values(name)}
        self._set(table, str(session), row, shadowed)

    def _table(self, path: Path, key: str) -> GrowingTable:
        if path not in self._tables:
            self._tables[path] = GrowingTable(path, key)
        return self._tables[path]

    def _fill(self, table: GrowingTable, name: str, row: Row, level: str) -> None:
        """A file may have moved since it was imported, and different names under one label are told of elsewhere."""
        names = {column: row.cells["file"] if column == "file" else row.original(column) for column in NAMED[level]}
        table.fill(name, {ORIGINALS[column]: text for column, text in names.items() if text})
        cells = {v.name: v.cells[row.number] for v in self._variables if v.level == level and row.number in v.cells}
        self._set(table, name, row, cells)

    def _set(self, table: GrowingTable, name: str, row: Row, cells: Mapping[str, str]) -> None:
        for column, old in table.fill(name, cells, self._order.update).items():
            if not self._order.update:
                cause = f"{column} is {cells[column]!r}, but {table.path.name} has {old!r} for {name}."
                self._problems.add([row.number], f"{cause} {UPDATE}")

    def _move_to_visits(self, people: GrowingTable, variable: SheetVariable, rows: Sequence[Row]) -> None:
        """With one visit, a weight passed for the participant's. It would stand in at any visit that lacks one."""
        given = {(visit_ids(row.entities)[0], variable.cells.get(row.number)) for row in rows}
        if set(people.values(variable.name).items()) <= given:
            people.drop(variable.name)

    def _describe(self, level: str) -> None:
        path = self._order.root / SIDECARS[level]
        entries: dict[str, Any] = {
            ORIGINALS[column]: {"Description": f"The {column} as the study sheet has it", "Format": "string"}
            for column in NAMED[level]
        }
        entries |= {own.name: own.described for own in self._variables if own.level == level and own.name != "acq_time"}
        earlier = read_json(path) if path.exists() else {}
        for name in (name for name in entries if _units(earlier, name) and _units(entries, name)):
            if _units(earlier, name) != _units(entries, name):
                cause = f"{name} is in {_units(entries, name)}, but {path.name} has it in {_units(earlier, name)}."
                self._problems.add([], f"{cause} Use one unit.")
        merged = earlier | {name: entry | earlier.get(name, {}) for name, entry in entries.items()}
        self._sidecars |= {path: merged} if merged != earlier else {}


def _units(sidecar: Mapping[str, Any], name: str) -> str | None:
    return sidecar.get(name, {}).get("Units")
