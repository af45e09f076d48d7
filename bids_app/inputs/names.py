"""The lab's own names for participants, sessions and tasks, which `import study` keeps in the dataset's tables."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from bids_app.errors import InputError
from bids_app.inputs.source import split_name
from bids_app.inputs.tables import read_cells
from bids_app.inputs.text import read_json

ORIGINALS = {column: f"original_{column}" for column in ("participant", "session", "task", "file")}
Names = dict[str, str]  # by entity, as in sub-M01


def lab_names(root: Path, subjects: Iterable[str]) -> Names:
    """A faulty table is told of by what needs its variables."""
    people, names = participants_names(root), Names()
    for participant in (f"sub-{subject}" for subject in subjects if f"sub-{subject}" in people):
        folder, names[participant] = root / participant, people[participant]
        names |= _column(folder / f"{participant}_sessions.tsv", "session_id", ORIGINALS["session"])
        for scans in sorted([*folder.glob("*_scans.tsv"), *folder.glob("ses-*/*_scans.tsv")]):
            for file, task in _column(scans, "filename", ORIGINALS["task"]).items():
                names[f"task-{split_name(Path(file).name)[0].get('task')}"] = task
    return names


def participants_names(root: Path) -> Names:
    return _column(root / "participants.tsv", "participant_id", ORIGINALS["participant"])


def study_name(root: Path) -> str:
    with suppress(InputError):
        return str(read_json(root / "dataset_description.json").get("Name") or "")
    return ""


def _column(path: Path, key: str, name: str) -> dict[str, str]:
    with suppress(InputError, OSError):
        if name.encode() in path.read_bytes()[:10_000].replace(b"\0", b""):
            return dict(read_cells(path, [key, name])[[key, name]].dropna().to_numpy())
    return {}
