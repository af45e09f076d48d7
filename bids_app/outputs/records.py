"""The record that each step leaves beside its outputs: what it read, used, wrote, measured and flagged.

Records are the cache, the provenance and the group level's index. They lie in the participant's own folder and
hold no absolute path, so the outputs of separate jobs can be copied together.
"""

import hashlib
import json
from collections.abc import Iterable
from pathlib import Path, PurePosixPath
from typing import Any, Literal

from pydantic import BaseModel, ValidationError, field_validator

from bids_app.errors import InputError, warn
from bids_app.outputs.formats import write_atomic
from bids_app.outputs.names import join_entities

FORMAT_VERSION = 1
INVENTORY = "dataset"  # in place of an analysis, in the record that lists a participant's unused files
Status = Literal["done", "skipped", "failed", "obsolete", "excluded"]  # the last only in the group level's view


class Stamp(BaseModel, frozen=True):
    """A file's content. While its size and time stay the same, it need not be read again."""

    sha256: str
    size: int
    mtime_ns: int

    @classmethod
    def of(cls, path: Path, known: "Stamp | None" = None) -> "Stamp":
        status = path.stat()
        if known and (known.size, known.mtime_ns) == (status.st_size, status.st_mtime_ns):
            return known
        with path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
        return cls(sha256=digest, size=status.st_size, mtime_ns=status.st_mtime_ns)


class Written(BaseModel):
    path: str  # from the root of the derivatives
    kind: str  # its name in derivatives_spec, or "sidecar"
    entities: dict[str, str] = {}
    fields: dict[str, str] = {}
    stamp: Stamp

    @field_validator("path")
    @classmethod
    def _stays_inside(cls, path: str) -> str:
        if path.startswith("/") or ".." in PurePosixPath(path).parts:
            raise ValueError("the path leaves the output folder")
        return path


class Value(BaseModel):
    """A measure or quality measure of one recording."""

    family: str
    name: str
    entities: dict[str, str]
    value: float | None
    weight: float = 1.0
    text: str = ""  # the user's own name for what was measured
    slot: str = ""  # where its label is, if that depends on other recordings: an entity, or what the name starts with


class Record(BaseModel):
    format_version: int = FORMAT_VERSION
    analysis: str
    step: str
    entities: dict[str, str] = {}  # no `sub` in a step of the whole group
    level: str = "participant"
    status: Status = "done"
    reason: str = ""
    bad_input: bool = False
    version: str = ""
    seconds: float = 0.0
    position: int = 0  # how many steps come before it in its longest chain
    sources: list[str] = []  # the recordings that it read, from the root of the raw dataset
    files: dict[str, Stamp] = {}  # every file that it read
    arguments: dict[str, str] = {}  # a digest of each argument; empty where the outcome may not be reused
    upstream: dict[str, str] = {}  # the digest of each step that it built on
    settings: dict[str, Any] = {}  # those that it read
    modules: list[str] = []
    code: str = ""
    outputs: list[Written] = []
    kept: dict[str, Stamp] = {}  # intermediate results, in the work directory
    measures: list[Value] = []
    quality: list[Value] = []
    flags: list[str] = []
    is_wrong: bool = False  # by one of its flags
    warnings: list[str] = []
    planned_warnings: int = 0  # the first so many, which are made afresh even when the step is reused
    unused: list[str] = []
    protocol: dict[str, str | list[float]] = {}
    methods: list[str] = []

    @property
    def name(self) -> str:
        return f"{self.recording}_step-{self.analysis}+{self.step}".lstrip("_")

    @property
    def kind(self) -> str:
        """What the same step of every recording shares."""
        return f"{self.analysis} {self.step}"

    @property
    def title(self) -> str:
        """The name, for people."""
        return self.kind + (f" of {self.recording}" if self.entities else "")

    @property
    def recording(self) -> str:
        return join_entities(self.entities)

    @property
    def subject(self) -> str | None:
        return self.entities.get("sub")

    @property
    def owner(self) -> str:
        """The folder that holds the record: a participant's, a template's or the group's."""
        keys = [key for key in ("sub", "tpl") if key in self.entities and self.level == "participant"]
        return f"{keys[0]}-{self.entities[keys[0]]}" if keys else "group"

    @property
    def digest(self) -> str:
        """Changes when anything that a later step could compute from changes."""
        files = [[output.path, output.stamp.sha256] for output in self.outputs if output.kind != "sidecar"]
        # Earlier releases' records hold digests that were made without these two.
        values = [v.model_dump(exclude=None if v.text else {"text", "slot"}) for v in (*self.measures, *self.quality)]
        return digest_of([self.status, files, {name: stamp.sha256 for name, stamp in self.kept.items()}, values])


def digest_of(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:32]


def record_path(root: Path, record: Record) -> Path:
    return root / record.owner / "log" / f"{record.name}_record.json"


def save_record(root: Path, record: Record) -> None:
    write_atomic(record_path(root, record), record.model_dump_json(indent=1) + "\n")


def load_record(path: Path) -> Record | None:
    """None for a record that is missing or damaged: its step then runs again."""
    try:
        content = json.loads(path.read_bytes())
        if content["format_version"] > FORMAT_VERSION:
            raise InputError(path, "a later release of eacsuite wrote this record.", "Upgrade eacsuite.")
        return Record.model_validate(content)
    except FileNotFoundError:
        return None
    except (ValueError, KeyError, TypeError, ValidationError):
        warn(path, "this record is damaged, so its step's outputs are not used until the step has run again.")
        return None


def load_records(root: Path, owners: Iterable[str]) -> list[Record]:
    """The records in the folders named: `sub-X`, `tpl-X` or `group`."""
    paths = [path for owner in owners for path in sorted((root / owner / "log").glob("[!.]*_record.json"))]
    return [record for path in paths if (record := load_record(path))]
