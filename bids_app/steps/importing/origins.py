"""Where each recording of a dataset came from. Its sidecar says, so that a sheet can be imported again."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from bids_app.errors import InputError
from bids_app.inputs.text import read_json

KEY = "ImportedFrom"
FORMAT_VERSION = 1


class Origin(BaseModel, frozen=True):
    FormatVersion: int = FORMAT_VERSION
    Recording: str  # its entities and kind
    Sheet: str
    File: str  # as the sheet has it
    Digest: str
    Options: dict[str, str]


Origins = dict[str, tuple[Origin, list[Path]]]  # by recording, with the sidecars that hold it


def find_origins(root: Path) -> Origins:
    found: Origins = {}
    for path, entry in _entries(root):
        try:
            origin = Origin.model_validate(entry)
        except ValidationError as error:
            raise InputError(path, f"its {KEY} cannot be read.", "Upgrade eacsuite, or undo the edit.") from error
        if origin.FormatVersion > FORMAT_VERSION:
            raise InputError(path, "a later release of eacsuite imported this.", "Upgrade eacsuite.")
        found.setdefault(origin.Recording, (origin, []))[1].append(path)
    return found


def _entries(root: Path) -> Iterator[tuple[Path, Mapping[str, Any]]]:
    for path in sorted([*root.glob("sub-*/*/sub-*.json"), *root.glob("sub-*/ses-*/*/sub-*.json")]):
        with suppress(InputError):  # the validator names a broken one
            if entry := read_json(path).get(KEY):
                yield path, entry
