"""What is wrong between rows, or between them and what the dataset already holds."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from bids_app.errors import listed, warn
from bids_app.inputs.participants import digits_apart
from bids_app.inputs.study.problems import Problems, name_rows
from bids_app.inputs.study.sheet import LABELS
from bids_app.steps.importing.origins import Origins
from bids_app.steps.importing.rows import Row

PARTS = ("chamber", "crop", "individual", "stream", "part", "region", "series")  # of a file that rows may share
LABELLED = {column: key for column, key in LABELS.items() if key != "run"}


def check_labels(rows: Sequence[Row], earlier: Mapping[str, Mapping[str, str]], problems: Problems) -> None:
    """`earlier` has, for a column, the name behind each label in the dataset. File systems may not tell case apart."""
    for column, key in LABELLED.items():
        known = {label.lower(): (label, name) for label, name in earlier.get(column, {}).items()}
        labelled = [row for row in rows if key in row.entities]
        for own in _by_label(labelled, key):
            label, names = own[0].entities[key], list(dict.fromkeys(row.cells[column] for row in own))
            before, name = known.get(label.lower(), (label, ""))
            remedy = "Spell one name one way, and let different ones differ in a letter or a digit."
            if len(names) > 1:
                cause = f"the {column}s {' and '.join(map(repr, names))} would all be {key}-{label}."
                problems.add(_first_of_each(own, column), f"{cause} {remedy}")
            elif before != label or name not in ("", names[0]):
                cause = f"{names[0]!r} would be {key}-{before}, which in the dataset is {name or before!r}."
                problems.add(_numbers(own), f"{cause} {remedy}")
        _warn_of_zeros({row.entities[key]: row.cells[column] for row in labelled}, column, problems.sheet)


def check_rows(rows: Sequence[Row], problems: Problems) -> None:
    named = [row for row in rows if row.is_named]
    for own in _alike(named, lambda row: row.recording):
        remedy = "Tell them apart by session, task, run or acq, or remove one."
        problems.add(_numbers(own), f"they would all be {own[0].recording}. {remedy}")
    for own in _alike(named, lambda row: row.entities["sub"]):
        if 0 < len(lacking := [row for row in own if "ses" not in row.entities]) < len(own):
            problems.add(_numbers(lacking), "it has no session, but its participant's other rows do. Fill it in.")
    present = [row for row in named if row.file]
    for own in _alike(present, lambda row: (row.file, row.kind, *map(row.options.get, PARTS))):
        is_in_phases = len({(row.entities["sub"], row.entities.get("ses")) for row in own}) == 1
        if not (is_in_phases and len({row.entities.get("task") for row in own}) == len(own)):
            remedy = "Correct the file; or, where it holds several animals, give each row its chamber or individual."
            problems.add(_numbers(own), f"they all name {own[0].cells['file']}. {remedy}")
    _warn_of_copies(present, problems.sheet)


def check_earlier(rows: Sequence[Row], origins: Origins, sheet: str, problems: Problems) -> None:
    """A row whose participant was corrected would leave its recording in the study under the wrong one too."""
    listed_now = {row.recording for row in rows if row.is_named}
    waiting = _by(
        (row for row in rows if row.is_named and row.recording not in origins),
        lambda row: (row.digest, row.cells.get("file"), *map(row.options.get, PARTS)),
    )
    gone = []
    for origin, sidecars in (found for name, found in origins.items() if name not in listed_now):
        if own := waiting.get((origin.Digest, origin.File, *map(origin.Options.get, PARTS))):
            cause = f"{origin.File} was imported before as {origin.Recording}, which no row lists now."
            remedy = f"If that was wrong, delete {sidecars[0].with_suffix('.*')}, and its rows in the dataset's tables."
            problems.add(_numbers(own), f"{cause} {problems.in_sheets_words(remedy)}")
        elif origin.Sheet == sheet and all(row.is_named for row in rows):
            gone.append(origin.Recording)
    if gone:
        warn(problems.sheet, f"no row lists {listed(gone)} any more. They stay in the dataset, and are analysed.")


def _warn_of_zeros(names: Mapping[str, str], column: str, sheet: Path) -> None:
    alike: dict[str, list[str]] = {}
    for label, name in {label.lower(): name for label, name in names.items()}.items():
        alike.setdefault(digits_apart(label), []).append(name)
    for own in (own for own in alike.values() if len(own) > 1):
        warn(sheet, f"the {column}s {' and '.join(map(repr, own))} differ only in zeros, and stay apart. Are they one?")


def _warn_of_copies(rows: Sequence[Row], sheet: Path) -> None:
    alike = _alike(rows, lambda row: (row.digest, *map(row.options.get, PARTS)))
    if copies := [name_rows(_numbers(own)) for own in alike if len({row.file for row in own}) > 1]:
        warn(sheet, f"the files of {'; and of '.join(copies[:10])} seem to be copies of one. Is each the right one?")


def _by(rows: Iterable[Row], key: Callable[[Row], Hashable]) -> dict[Hashable, list[Row]]:
    groups: dict[Hashable, list[Row]] = {}
    for row in rows:
        groups.setdefault(key(row), []).append(row)
    return groups


def _by_label(rows: Iterable[Row], key: str) -> Iterable[list[Row]]:
    return _by(rows, lambda row: row.entities[key].lower()).values()


def _alike(rows: Iterable[Row], key: Callable[[Row], Hashable]) -> Iterator[list[Row]]:
    return (own for own in _by(rows, key).values() if len(own) > 1)


def _numbers(rows: Iterable[Row]) -> list[int]:
    return [row.number for row in rows]


def _first_of_each(rows: Sequence[Row], column: str) -> list[int]:
    """All rows of the rarer spellings, and one of the usual."""
    usual, *others = sorted(_by(rows, lambda row: row.cells[column]).values(), key=len, reverse=True)
    return _numbers([usual[0], *(row for own in others for row in own)])
