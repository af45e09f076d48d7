"""Each row of a sheet as a recording: its file, its kind, its BIDS labels and its options."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from bids_app.errors import InputError
from bids_app.inputs.study.kinds import named_kind, quick_digest, shown_kind
from bids_app.inputs.study.paths import Finder
from bids_app.inputs.study.problems import Problems
from bids_app.inputs.study.scans import scan_rules, sidecar_keys
from bids_app.inputs.study.sheet import ENTITIES, LABELS, StudySheet
from bids_app.inputs.text import require_file
from bids_app.outputs.labels import as_label
from bids_app.outputs.names import join_entities
from bids_app.outputs.raw.dataset import Files

NUMBERED = ("run", "echo")
# What a spreadsheet makes of an ID such as 3-1, in a workbook and when it saves text.
DATE = re.compile(r"(?:19|20)\d\d-\d\d-\d\d|\d\d?-(?:Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)")


@dataclass(frozen=True)
class Importer:
    """Of one kind. `files` takes the file, the dataset, the entities, and the options as text."""

    options: Collection[str]
    files: Callable[[Path, Path, Mapping[str, str], Mapping[str, str]], Files]


@dataclass(frozen=True)
class Order:
    """What the command was asked."""

    sheet: Path
    root: Path
    importers: Mapping[str, Importer]
    tab: str | None = None
    species: str | None = None
    task: str | None = None
    link: bool = False
    update: bool = False

    def options_of(self, kind: str) -> Collection[str]:
        return self.importers[kind].options if kind in self.importers else ("series", "link", *sidecar_keys())


@dataclass(eq=False)
class Row:
    """What could not be made out stays empty, and is among the problems."""

    number: int
    cells: dict[str, str]
    file: Path | None = None
    digest: str = ""
    kind: str = ""
    entities: dict[str, str] = field(default_factory=dict)
    options: dict[str, str] = field(default_factory=dict)
    is_named: bool = False  # its kind and all its entities are known
    is_ready: bool = False  # and so is all else

    @property
    def recording(self) -> str:
        return f"{join_entities(self.entities)}_{self.kind}"

    def original(self, column: str) -> str | None:
        return self.cells.get(column) if LABELS[column] in self.entities else None


def read_rows(
    sheet: StudySheet, order: Order, finder: Finder, kinds: Mapping[str, str], problems: Problems
) -> Iterator[Row]:
    """`kinds` are those of the files that were imported before, by their cells. They need no longer be there."""
    for number in sheet.cells.index:
        row = Row(number, sheet.given(number))
        is_found = False
        with problems.at(number):
            _find(row, finder, kinds, order.sheet)
            is_found = True
        with problems.at(number):
            row.kind = _kind(row, kinds, order.sheet)
        row.is_named = _label(row, order, problems) and bool(row.kind)
        with problems.at(number):
            row.options = _options(row, order) if row.kind else {}
            row.is_ready = is_found and row.is_named
        yield row


def _find(row: Row, finder: Finder, kinds: Mapping[str, str], sheet: Path) -> None:
    if "file" not in row.cells:
        raise InputError(sheet, "it names no file.", "Fill it in, or remove the row.")
    try:
        file = finder.find(row.cells["file"])
    except InputError:
        if row.cells["file"] in kinds:
            return
        raise
    if not file.is_dir():
        require_file(file)
    row.file, row.digest = file, quick_digest(file)


def _kind(row: Row, kinds: Mapping[str, str], sheet: Path) -> str:
    if "kind" in row.cells:
        return named_kind(row.cells["kind"], sheet)
    return shown_kind(row.file, row.cells.get("series")) if row.file else kinds.get(row.cells.get("file", ""), "")


def _label(row: Row, order: Order, problems: Problems) -> bool:
    """Only the entities that BIDS allows its kind, since a task is often filled in down to the last T1w."""
    allowed: Mapping[str, bool] = {key: key in ("sub", "task") for key in ENTITIES.values()}
    if row.kind in scan_rules():
        datatype, allowed = scan_rules()[row.kind]
        allowed = {key: need for key, need in allowed.items() if (key, datatype) != ("task", "anat")}
    if order.task and allowed.get("task"):
        row.cells.setdefault("task", order.task)
    is_whole = True
    for column, key in LABELS.items():
        if key in allowed and (column in row.cells or (allowed[key] and (row.kind or key == "sub"))):
            with problems.at(row.number):
                row.entities[key] = _as_label(column, key, row.cells.get(column), order.sheet)
            is_whole &= key in row.entities
    return is_whole


def _as_label(column: str, key: str, text: str | None, sheet: Path) -> str:
    if text is None:
        raise InputError(sheet, f"it has no {column}.", "Fill in every row, or merge the cells that share one.")
    if key in NUMBERED:
        if not (number := re.fullmatch(rf"(?i:{key})?[\W_]*?(?<![.,])([0-9]+)", text)):
            raise InputError(sheet, f"{column} is {text!r}.", "Write a whole number.")
        return number[1]
    if key == "sub" and DATE.fullmatch(text):
        cause = f"participant is the date {text}, as a spreadsheet makes of an ID such as 3-1."
        raise InputError(sheet, cause, "Format the column as text, and type the ID again.")
    if not (label := as_label(re.sub(rf"^(?i:{key})-", "", text))):
        raise InputError(
            sheet, f"{column} {text!r} has no Latin letter or digit, of which labels are made.", "Add one."
        )
    return label


def _options(row: Row, order: Order) -> dict[str, str]:
    """A chamber's number and a crop may stand in either column."""
    options = {name: row.cells[name] for name in order.options_of(row.kind) if name in row.cells}
    for text in [options.pop(name) for name in ("chamber", "crop") if name in options]:
        numbers = re.fullmatch(r"[\[(]?([0-9]+(?:(?:[\s,;]+[0-9]+){3})?)[])]?", text)
        name = "chamber" if numbers and numbers[1].isdecimal() else "crop"
        if not numbers or name in options:
            remedy = "Give its number in the picture, or x y width height. For the name of a box, rename the column."
            raise InputError(order.sheet, f"the chamber or crop is {text!r}.", remedy)
        options[name] = " ".join(re.findall("[0-9]+", numbers[1]))
    if ":" in options.get("start_time", ""):
        remedy = "Give the first frame's time in seconds on the events' clock. For a time of day, rename the column."
        raise InputError(order.sheet, f"start_time is {options['start_time']}.", remedy)
    return options
