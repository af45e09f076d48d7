"""The index of a BIDS dataset, narrowed to what the user selected. It lists files and opens none."""

import re
import warnings
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from bids_app.errors import ExitCode, InputError, Refusal, warn
from bids_app.inputs.source import Source, split_name
from bids_app.inputs.text import read_json
from bids_app.settings.analyses import ANALYSES, NIFTI, Kind
from bids_app.settings.request import Selection
from bids_app.settings.section import nearest

LABEL = re.compile(r"[A-Za-z0-9+]+")
FILTER_KEYS = (
    *dict.fromkeys(kind.suffix.lower() for analysis in ANALYSES for kind in analysis.reads),
    *("physio", "fmap", "sbref", "flair", "roi", "asl"),  # fMRIPrep's and its kin's, so that one file serves all
)
BATCH = 500  # participants to an index, which keeps its queries within SQLite's limits


class Dataset:
    def __init__(self, root: Path, selection: Selection | None = None) -> None:
        self.root, self.selection = root, selection or Selection()
        self._filters = _read_filters(self.selection.filter_file)
        self.consulted: set[Path] = set()  # the sidecars and companions that were handed out
        self._listings: dict[Path, list[Path]] = {}

    @cached_property
    def subjects(self) -> list[str]:
        """The selected participants that have a folder."""
        if self.selection.participants:
            return [label for label in sorted(self.selection.participants) if (self.root / f"sub-{label}").is_dir()]
        return list_subjects(self.root)

    def find_all(self, kinds: Sequence[Kind]) -> list[Source]:
        return [source for kind in kinds for source in self.find(*kind)]

    def find(
        self, datatype: str, suffix: str, extensions: Sequence[str] | None = NIFTI, subject: str | None = None
    ) -> list[Source]:
        """The selected files of one kind, sorted. With `extensions` None, all but the sidecars.

        A file with no session or task passes the session or task selection.
        """
        return [
            source
            for source in self.find_any(datatype, suffix, extensions, subject)
            if _is_among(source.session, self.selection.sessions)
            and _is_among(source.entities.get("task"), self.selection.tasks)
        ]

    def find_any(
        self, datatype: str, suffix: str, extensions: Sequence[str] | None = NIFTI, subject: str | None = None
    ) -> list[Source]:
        """As `find`, in every session and task: a selected visit may need another visit's T1w."""
        by_subject = self._index.get((datatype, suffix), {})
        paths = by_subject.get(subject, []) if subject else [path for group in by_subject.values() for path in group]
        return [self.source(path) for path in paths if _has_extension(path, extensions)]

    def source(self, path: Path) -> Source:
        entities, suffix, _ = split_name(path.name)
        sidecars = tuple(self._inherited(path, suffix, ".json"))
        self.consulted.update(sidecars)
        return Source(path, entities, sidecars)

    def companion(self, source: Source, suffix: str, extension: str) -> Path | None:
        """The nearest file that applies to `source` by inheritance, such as its events, channels or bvec."""
        last = self._inherited(source.path, suffix, extension)[-1:]
        self.consulted.update(last)
        return next(iter(last), None)

    def _inherited(self, path: Path, suffix: str, extension: str) -> list[Path]:
        own = split_name(path.name)[0].items()
        folders = [self.root / folder for folder in reversed(path.relative_to(self.root).parents)]
        found = []
        for folder in folders:
            named = [(other, *split_name(other.name)) for other in self._listing(folder)]
            fitting = [
                (len(e), other) for other, e, s, x in named if (s, x) == (suffix, extension) and e.items() <= own
            ]
            found += [other for _, other in sorted(fitting)]
        return found

    def _listing(self, folder: Path) -> list[Path]:
        if folder not in self._listings:
            self._listings[folder] = list(folder.glob("[!.]*.*"))
        return self._listings[folder]

    @cached_property
    def _index(self) -> dict[tuple[str, str], dict[str, list[Path]]]:
        index: dict[tuple[str, str], dict[str, list[Path]]] = {}
        for start in range(0, len(self.subjects), BATCH):
            for path in self._filtered_files(self.subjects[start : start + BATCH]):
                folders = path.relative_to(self.root).parts[:-1]
                is_in_place = len(folders) == 2 or (len(folders) == 3 and folders[1].startswith("ses-"))
                if is_in_place and path.name.startswith("sub-"):
                    kind = index.setdefault((folders[-1], split_name(path.name)[1]), {})
                    kind.setdefault(folders[0].removeprefix("sub-"), []).append(path)
        return index

    def _filtered_files(self, subjects: list[str]) -> list[Path]:
        layout = self._layout(subjects)
        paths = {Path(name) for name in layout.get(return_type="filename")}
        for key, query in self._filters.items():
            kept = {Path(name) for name in layout.get(return_type="filename", **_as_query(query, layout))}
            paths = {path for path in paths if split_name(path.name)[1].lower() != key or path in kept}
        return sorted(paths)

    def _layout(self, subjects: list[str]) -> Any:
        from bids import BIDSLayout, BIDSLayoutIndexer

        # One participant's job starts from that folder, so that it does not slow down as the dataset grows.
        root = self.root / f"sub-{subjects[0]}" if len(subjects) == 1 else self.root
        others = [re.compile(f"^/(?!sub-({'|'.join(map(re.escape, subjects))})(/|$)).")] if len(subjects) > 1 else []
        indexer = BIDSLayoutIndexer(validate=False, index_metadata=False, ignore=[re.compile(r"/\."), *others])
        with warnings.catch_warnings(action="ignore"):
            return BIDSLayout(root, validate=False, indexer=indexer)


def list_subjects(root: Path) -> list[str]:
    return sorted(path.name.removeprefix("sub-") for path in root.glob("sub-*") if path.is_dir())


def check_name(source: Source) -> None:
    """A name that disagrees with its folder would put results under the wrong participant or visit."""
    visit = source.path.parent.parent
    folders = [visit.parent.name, visit.name] if visit.name.startswith("ses-") else [visit.name]
    named = [f"{key}-{value}" for key, value in split_name(source.path.name)[0].items() if key in ("sub", "ses")]
    if named != folders:
        cause = f"the name says {'_'.join(named)}, but the folder says {'_'.join(folders)}."
        raise InputError(source.path, cause, "Rename or move the file.")
    for key, value in source.entities.items():
        if not (LABEL.fullmatch(key) and LABEL.fullmatch(value)):
            cause = f"{key}-{value} in the name is not a BIDS key and label."
            raise InputError(source.path, cause, "Rename the file: labels hold only letters and digits.")


def _is_among(label: str | None, selected: tuple[str, ...]) -> bool:
    return label is None or not selected or label in selected


def _has_extension(path: Path, extensions: Sequence[str] | None) -> bool:
    extension = split_name(path.name)[2].lower()
    return extension != ".json" if extensions is None else extension in extensions


def _read_filters(path: Path | None) -> dict[str, dict[str, Any]]:
    try:
        filters = read_json(path) if path else {}
        if path and not all(isinstance(query, dict) for query in filters.values()):
            raise InputError(path, "a filter is not a table of entities.", 'Write it as {"bold": {"task": "rest"}}.')
    except InputError as error:
        raise Refusal(ExitCode.USAGE, str(error)) from error
    for key in (key for key in filters if key.lower() not in FILTER_KEYS):
        known = f"{nearest(key, FILTER_KEYS)} The keys are suffixes: {', '.join(FILTER_KEYS)}."
        warn(str(path), f"{key} names no kind of file, so it filters nothing.{known}")
    return {key.lower(): query for key, query in filters.items()}


def _as_query(query: dict[str, Any], layout: Any) -> dict[str, Any]:
    """fMRIPrep's filters as a pybids query: null is no such entity, and "*" is any value."""
    from bids.layout import Query

    known = {name for config in layout.config.values() for name in config.entities}
    if unknown := sorted(set(query) - known - {"regex_search"}):
        message = f"--bids-filter-file: {unknown[0]} is no pybids entity. Use one of: {', '.join(sorted(known))}."
        raise Refusal(ExitCode.USAGE, message)

    def convert(value: Any) -> Any:
        if isinstance(value, list):
            return [convert(item) for item in value]
        return Query.NONE if value is None else Query.ANY if value == "*" else value

    return {key: convert(value) for key, value in query.items()} | {"invalid_filters": "allow"}
