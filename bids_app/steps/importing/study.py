"""`import study`: check the whole sheet, and then import each row that the dataset lacks."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from bids_app.engine.messages import collect_warnings
from bids_app.engine.progress import counting
from bids_app.errors import ExitCode, Refusal, listed, warn
from bids_app.inputs.study.paths import Finder
from bids_app.inputs.study.problems import Problems, name_rows
from bids_app.inputs.study.sheet import FIXED, LABELS, StudySheet, read_study
from bids_app.inputs.study.variables import SheetVariable, read_variables
from bids_app.inputs.validation import warn_of_errors
from bids_app.outputs.names import visit_folder
from bids_app.outputs.raw.dataset import Files, describe, finish_interrupted, write_files
from bids_app.steps.importing import checks
from bids_app.steps.importing.jobs import Job, Planner
from bids_app.steps.importing.origins import find_origins
from bids_app.steps.importing.rows import Order, Row, read_rows
from bids_app.steps.importing.scans import complete_for_pet
from bids_app.steps.importing.tables import Tables

LEVELS = {
    "participant": "Variables of the participant",
    "visit": "Variables of the visit",
    "recording": "Kept for each recording in scans.tsv, and not for statistics",
}


@dataclass(frozen=True)
class Checked:
    waiting: list[Row]  # that have files to write
    present: list[Job]
    planner: Planner
    variables: list[SheetVariable]
    tables: Files  # of participants and sessions


def import_study(order: Order, dry_run: bool, validate: bool) -> ExitCode:
    if not dry_run:
        finish_interrupted(order.root)
    checked = _check(order)
    counts = f"{len(checked.waiting)} to import, {len(checked.present)} there already"
    print(f"The sheet is in order. Of its rows, {counts}.", flush=True)
    if dry_run:
        return ExitCode.OK
    description = order.root / "dataset_description.json"
    _write(order.root, checked.tables | ({} if description.exists() else {description: describe(order.sheet.stem)}))
    failures = _import(order, checked)
    complete_for_pet(order.root)
    if validate:
        warn_of_errors(order.root, "Mend it there; for a scan's sidecar, a column of the key's name does so too.")
    failures.check("The other rows were imported; run the command again once these are mended.")
    print(f"{order.root} holds all {len(checked.waiting) + len(checked.present)} recordings.")
    print("Next: eacsuite BIDS_DIR OUT_DIR participant")
    return ExitCode.OK


def _check(order: Order) -> Checked:
    options = [name for kind in (*order.importers, "T1w") for name in order.options_of(kind)]
    sheet, problems = read_study(order.sheet, ["species", *options], order.tab), Problems(order.sheet)
    origins, finder = find_origins(order.root), Finder(order.sheet.parent)
    planner = Planner(order, sheet, finder, origins)
    kinds = {origin.File: name.rpartition("_")[2] for name, (origin, _) in origins.items()}
    rows = list(read_rows(sheet, order, finder, kinds, problems))
    variables = _variables(sheet, rows, order, problems)
    tables = Tables(order, variables, problems)
    checks.check_labels(rows, tables.earlier_names(), problems)
    checks.check_rows(rows, problems)
    checks.check_earlier(rows, origins, planner.sheet_name, problems)
    tables.add_variables([row for row in rows if "sub" in row.entities])
    of_visits = tables.changes()
    waiting, present = _plan(rows, planner, tables, problems)
    problems.check("Nothing was imported.")
    _explain(sheet, rows, finder, variables)
    return Checked(waiting, present, planner, variables, of_visits)


def _variables(sheet: StudySheet, rows: Sequence[Row], order: Order, problems: Problems) -> list[SheetVariable]:
    """A column that is an option of no kind in this sheet, such as `region` beside videos, is a variable."""
    taken = {*FIXED, *(column for column, key in LABELS.items() if any(key in row.entities for row in rows))}
    taken |= {name for kind in {row.kind or "video" for row in rows} for name in order.options_of(kind)}
    known = {row.number: row.entities for row in rows if "sub" in row.entities}
    cells = sheet.cells.loc[list(known), [name for name in sheet.cells if name not in taken]]
    if order.species:
        cells["species"] = cells["species"].fillna(order.species) if "species" in cells else order.species
    cells = cells.rename(columns=sheet.typed)
    owners = [(entities["sub"], str(visit_folder(entities))) for entities in known.values()]
    return list(read_variables(cells, pd.DataFrame(owners, list(known), ["participant", "visit"]), problems))


def _plan(rows: Sequence[Row], planner: Planner, tables: Tables, problems: Problems) -> tuple[list[Row], list[Job]]:
    """A new recording's files are dropped again, since tracks fill memory, and its warnings wait for its import."""
    waiting, present, events = [], [], dict[Path, tuple[int, str]]()
    for row in counting(rows, "Checking"):
        with problems.at(row.number):
            planner.events(row)
        if not row.is_ready:
            continue
        with problems.at(row.number), collect_warnings():
            job = planner.plan(row)
            tables.list_scans(row, job.scans)
            waiting += [row] * bool(job.files)
            present += [job] * (not job.files)
            for path, text in job.events.items():
                if events.setdefault(path, (row.number, text))[1] != text:
                    problems.add([events[path][0], row.number], "they are of one run, but name different events.")
    return waiting, present


def _explain(sheet: StudySheet, rows: Sequence[Row], finder: Finder, variables: Sequence[SheetVariable]) -> None:
    kinds = ", ".join(f"{count} {kind}" for kind, count in Counter(row.kind for row in rows).items())
    print(f"{sheet.path.name}: {len({row.entities['sub'] for row in rows})} participants; {kinds}.")
    used = {row.cells.get("events", "").casefold() for row in rows}
    notes = {title: [own.name for own in variables if own.level == level] for level, title in LEVELS.items()}
    notes["Taken for headings"] = [name_rows(sheet.headings)] * bool(sheet.headings)
    notes["Tabs that are not used"] = [name for name in sheet.other_tabs if name.casefold() not in used]
    notes["Taken to be the sheet's folder"] = sorted(filter(None, finder.stand_ins))
    for title in filter(notes.get, notes):
        print(f"{title}: {listed(notes[title], 30)}.")
    species = next((own.cells for own in variables if own.name == "species"), pd.Series())
    told = {row.entities["sub"] for row in rows if row.number in species}
    if lacking := [row.number for row in rows if row.entities["sub"] not in told]:
        warn(sheet.path, f"{name_rows(lacking)}: no species, which BIDS takes for human. Fill it in, or add --species.")


def _import(order: Order, checked: Checked) -> Problems:
    """A table of scans is written with each recording, so that it never names a file that is not there."""
    failures = Problems(order.sheet)

    def write(job: Job) -> None:
        tables = Tables(order, checked.variables, failures)
        tables.list_scans(job.row, job.scans)
        if files := job.files | tables.changes():
            write_files(order.root, files)

    for job in checked.present:
        with failures.at(job.row.number):
            write(job)
    for row in counting(checked.waiting, "Importing", lambda row: f"row {row.number}: {row.recording}"):
        with failures.at(row.number):
            write(checked.planner.plan(row))
    return failures


def _write(root: Path, files: Files) -> None:
    try:
        write_files(root, files)
    except OSError as error:
        message = f"{root}: cannot write there ({error.strerror}).\nCheck its permissions and the free space."
        raise Refusal(ExitCode.CANNOT_WRITE, message) from error
