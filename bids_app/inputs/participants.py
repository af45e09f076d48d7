"""What the dataset's tables say of each participant and visit: species, age and other variables."""

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from bids_app.errors import InputError, listed, warn
from bids_app.inputs.dataset import list_subjects
from bids_app.inputs.sheets import IDS, Sheet, Visit
from bids_app.inputs.sidecars import SECONDS, size_of, split_unit
from bids_app.inputs.tables import WORDS, plain_name
from bids_app.inputs.variables import Part, Variable, gather, numbers_in
from bids_app.settings.species import HUMAN, OTHER, Species, find_species


class Quantity(NamedTuple):
    value: float
    unit: str | None
    path: Path
    is_of_visit: bool  # and not only of the participant


@dataclass(frozen=True, eq=False)
class Variables:
    table: pd.DataFrame  # `IDS`, then a column for each
    described: dict[str, dict[str, Any]]  # their Units, Levels, Table and LongName, where they have them

    def sidecar(self, names: dict[str, str]) -> dict[str, dict[str, Any]]:
        """Of the columns, under the new names that an output gives them."""
        kinds = {name: "number" if pd.api.types.is_numeric_dtype(self.table[name]) else "string" for name in names}
        return {
            new: {"Description": "From the dataset's tables", "Format": kinds[name]} | self.described[name]
            for name, new in names.items()
        }


class Participants:
    """Tables are read when first needed, so that a faulty one stops only what depends on it."""

    def __init__(self, root: Path, species: str | None = None) -> None:
        self.root, self.path, self._species = root, root / "participants.tsv", species
        self.faults: dict[Path, InputError] = {}  # of the tables that `variables` and `visits` did without
        self._sheets: dict[Path, Sheet] = {}

    @cached_property
    def sheet(self) -> Sheet:
        return Sheet(self.path)

    def species(self, subject: str) -> Species:
        names = [self._species] if self._species else []
        if not names and "species" in self.sheet.names:
            cells = self.sheet.column("species")[self.sheet.cells["participant_id"] == self._listed(subject)]
            names = [name for name in cells.dropna() if name.lower() not in WORDS]
        if not names:
            return replace(HUMAN, assumed=True)
        return find_species(names[0]) or replace(OTHER, name=names[0])

    def age(self, subject: str, session: str | None = None) -> float | None:
        """Age in years at a visit. None if not given."""
        if (found := self.quantity(subject, session, ["age"])) is None:
            return None
        if found.unit is None and self.species(subject).name == HUMAN.name:
            return found.value
        if (seconds := size_of(found.unit, SECONDS)) is None:
            cause = f"the unit of age, {found.unit!r}, is not known." if found.unit else "the unit of age is not given."
            remedy = f'In {found.path.stem}.json, write {{"age": {{"Units": "month"}}}}, or day, week or year.'
            raise InputError(found.path, cause, remedy)
        return found.value * (seconds / SECONDS["year"])

    def quantity(self, subject: str, session: str | None, names: Sequence[str]) -> Quantity | None:
        """From the first of these columns that is filled in: for the visit, or else for the participant."""
        visit = f"sub-{subject}", f"ses-{session}" if session else None
        if found := next(_quantities(self._sessions(visit[0]), names, visit), None):
            return found
        if _columns(self.sheet, names):
            self._listed(subject)
        return next(_quantities(self.sheet, names, visit), None)

    def variables(self, visits: Sequence[Visit]) -> Variables:
        """`participants.tsv`, `sessions.tsv` and `phenotype/`, with a row for each visit.

        A visit's value comes before the participant's, which also stays as `participant_NAME`.
        """
        sessions = self._readable_sessions(dict.fromkeys(participant for participant, _ in visits))
        self._warn_unmatched(visits)
        self._warn_of_sessions(visits, sessions)
        general = [[*filter(None, [sessions.get(participant)]), self.sheet] for participant, _ in visits]
        columns = {name: (gather(parts), general) for name, parts in self._general_parts(sessions.values())}
        for sheet in self._phenotypes:
            for name in sheet.names:
                own = f"{sheet.path.stem}_{name}" if name in columns else name
                columns[own] = gather([(sheet, name)]), [[sheet]] * len(visits)
        columns = {name: entry for name, entry in columns.items() if entry[0].columns}
        values = {name: variable.at(visits, sheets) for name, (variable, sheets) in columns.items()}
        table = pd.concat([pd.DataFrame(list(visits), columns=list(IDS), dtype=object), pd.DataFrame(values)], axis=1)
        return Variables(table, {name: _describe(variable) for name, (variable, _) in columns.items()})

    def visits(self, participants: Sequence[str]) -> set[Visit]:
        """Each visit with variables, whether or not it has recordings."""
        found: set[Visit] = set()
        sessions = self._readable_sessions(participants)
        for participant in participants:
            sheets = [*filter(None, [sessions.get(participant)]), *self._phenotypes]
            sheets += [self.sheet] * (len(self.sheet.sessions(participant)) > 1)
            found |= {(participant, session) for sheet in sheets for session in sheet.sessions(participant)}
        return found

    @cached_property
    def _phenotypes(self) -> list[Sheet]:
        sheets = []
        for path in sorted(path for path in self.root.glob("phenotype/[!.~]*") if path.suffix != ".json"):
            if path.suffix.lower() not in (".tsv", ".csv"):
                warn(path, "not used: only .tsv and .csv tables are read.")
                continue
            with self._noting_faults():
                sheets.append(Sheet(path))
        return sheets

    def _sessions(self, participant: str) -> Sheet:
        """The participant's own `sessions.tsv`, or else the one for all at the root, which may be absent."""
        path, shared = self.root / participant / f"{participant}_sessions.tsv", self.root / "sessions.tsv"
        path = path if os.path.lexists(path) else shared
        if path not in self._sheets:
            inherited = shared.with_suffix(".json"), self.path.with_suffix(".json")
            self._sheets[path] = Sheet(path, inherited, None if path == shared else participant)
        return self._sheets[path]

    def _readable_sessions(self, participants: Iterable[str]) -> dict[str, Sheet]:
        sheets = {}
        for participant in participants:
            with self._noting_faults():
                sheets[participant] = self._sessions(participant)
        return sheets

    @contextmanager
    def _noting_faults(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.faults[Path(error.path)] = error

    def _general_parts(self, sessions: Iterable[Sheet]) -> Iterator[tuple[str, list[Part]]]:
        of_visits: dict[str, list[Part]] = {}
        for sheet in dict.fromkeys(sessions):
            for name, key in sheet.keys.items():
                of_visits.setdefault(key, []).append((sheet, name))
        taken = {name for parts in of_visits.values() for _, name in parts}
        for name in self.sheet.names:
            yield f"participant_{name}" if name in taken else name, [(self.sheet, name)]
        for key, parts in of_visits.items():
            general = [(self.sheet, name) for name, own in self.sheet.keys.items() if own == key]
            for name in dict.fromkeys(name for _, name in parts):
                yield name, [*parts, *general]

    def _listed(self, subject: str) -> str:
        if not self.sheet.lines_of((f"sub-{subject}", None)):
            raise InputError(self.path, self._mismatch([f"sub-{subject}"]), "Make participant_id match the folders.")
        return f"sub-{subject}"

    def _warn_unmatched(self, visits: Sequence[Visit]) -> None:
        known, analysed = set(self.sheet.participants), dict.fromkeys(participant for participant, _ in visits)
        if self.path.exists() and (absent := [name for name in analysed if name not in known]):
            warn(self.path, f"{self._mismatch(absent)} Their variables are n/a.")
        rowless = [v for v in visits if v[1] and self.sheet.sessions(v[0]) and not self.sheet.has_own_row(v)]
        if rowless:
            cause = f"no row names {listed([' '.join(map(str, visit)) for visit in rowless])}."
            warn(self.path, f"{cause} What the participant's other rows agree on is taken to hold there too.")
        for sheet in self._phenotypes:
            if strays := [name for name in sheet.participants if name not in known and name not in analysed]:
                self._warn_of_strays(sheet, [name for name in strays if not (self.root / name).is_dir()], known)

    def _warn_of_sessions(self, visits: Sequence[Visit], sessions: dict[str, Sheet]) -> None:
        for participant, session in visits:
            for sheet in filter(None, [sessions.get(participant), *self._phenotypes]):
                alike = [own for own in sheet.sessions(participant) if digits_apart(own) == digits_apart(session or "")]
                if alike and session not in alike:
                    warn(sheet.path, f"it has {alike[0]} but no {session}, and they count as two visits. Are they one?")

    def _warn_of_strays(self, sheet: Sheet, strays: list[str], known: set[str]) -> None:
        alike = {digits_apart(name): name for name in known}
        hints = [f" Is {name} {alike[digits_apart(name)]}?" for name in strays if digits_apart(name) in alike]
        if strays:
            cause = f"the rows of {listed(strays, 20)} match no participant, and are not used."
            warn(sheet.path, f"{cause}{''.join(hints[:1])} Write the IDs as the folders have them, zeros too.")

    def _mismatch(self, absent: list[str]) -> str:
        spare = sorted(set(self.sheet.participants) - {f"sub-{label}" for label in list_subjects(self.root)})
        return f"no row for {listed(absent, 20)}." + (f" Rows with no folder: {listed(spare, 20)}." if spare else "")


def digits_apart(name: str) -> str:
    """Without what a spreadsheet loses: zeros before a number, and case."""
    return "".join(part.lstrip("0") for part in re.split(r"([0-9]+)", plain_name(name)))


def _columns(sheet: Sheet, names: Sequence[str]) -> list[str]:
    """With or without a unit at the end."""
    return [own for name in names for own in sheet.names if plain_name(split_unit(own)[0]) == plain_name(name)]


def _quantities(sheet: Sheet, names: Sequence[str], visit: Visit) -> Iterator[Quantity]:
    lines = sheet.lines_of(visit)
    for name in _columns(sheet, names) if lines else ():
        cells = sheet.column(name)
        try:
            numbers = numbers_in(sheet, name)
        except InputError:  # another participant's cell need not stop this one
            numbers = numbers_in(sheet, name, cells[lines])
        if (value := sheet.value(numbers, visit)) is not None:
            yield Quantity(float(value), sheet.unit(name), sheet.path, sheet.has_own_row(visit))


def _describe(variable: Variable) -> dict[str, Any]:
    path = next(iter(variable.columns)).path
    table = f"phenotype/{path.name}" if path.parent.name == "phenotype" else None
    entries = {"Units": variable.units, "Levels": variable.levels, "Table": table, "LongName": variable.title}
    return {key: entry for key, entry in entries.items() if entry}
