"""Digests of a step's arguments and code, which do not depend on where the files lie."""

import dataclasses
import hashlib
from collections.abc import Iterable, Mapping
from enum import Enum
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import BaseModel

from bids_app.inputs.source import Source
from bids_app.outputs.records import Stamp, digest_of
from bids_app.outputs.results import Product, Results
from bids_app.outputs.writer import Folders
from bids_app.settings.schema import SECTIONS

PACKAGE = Path(__file__).parents[1]
COMPUTING = tuple(f"bids_app.{layer}." for layer in ("inputs", "methods", "steps", "report"))


class Fingerprint:
    """Walks arguments, noting each file that they name. Settings are left to `Watched`."""

    def __init__(self, folders: Folders, known: Mapping[str, Stamp]) -> None:
        self._folders, self._known = folders, known
        self.files: dict[str, Stamp] = {}
        self.sources: list[str] = []

    def digest(self, value: Any) -> str:
        return digest_of(self._describe(value))

    def _describe(self, value: Any) -> Any:
        if isinstance(value, Path | Source | Product | Results):
            return self._describe_stored(value)
        if isinstance(value, tuple(SECTIONS.values())):
            return type(value).__name__
        if isinstance(value, BaseModel):
            return self._describe(dict(value))
        if dataclasses.is_dataclass(value):
            return self._describe({field.name: getattr(value, field.name) for field in dataclasses.fields(value)})
        if isinstance(value, Mapping):
            return [[str(key), self._describe(item)] for key, item in value.items()]
        if isinstance(value, list | tuple | set | frozenset):
            return [self._describe(item) for item in (value if isinstance(value, list | tuple) else sorted(value))]
        return _describe_value(value)

    def _describe_stored(self, value: Path | Source | Product | Results) -> Any:
        if isinstance(value, Results):
            return [[r.name, r.digest, r.reason, r.flags, r.warnings, r.unused, r.methods] for r in value.records]
        if isinstance(value, Path):
            return self._file(value)
        if isinstance(value, Product):
            return self._file(value.path)
        if value.path.is_relative_to(self._folders.bids) and self._name(value.path) not in self.sources:
            self.sources.append(self._name(value.path))
        return [dict(value.entities), *map(self._file, (value.path, *value.sidecars))]

    def _file(self, path: Path) -> str:
        name = self._name(path)
        try:
            self.files[name] = Stamp.of(path, self._known.get(name))
        except OSError:  # a folder, or a file that the step itself will explain
            return f"{name} is unread"
        return f"{name} {self.files[name].sha256}"

    def _name(self, path: Path) -> str:
        root = next(
            (root for root in (self._folders.out, self._folders.bids) if path.is_relative_to(root)), path.parent
        )
        return path.relative_to(root).as_posix()


def _describe_value(value: Any) -> Any:
    if isinstance(value, pd.DataFrame | pd.Series):
        return value.to_csv()
    if isinstance(value, np.ndarray | np.generic):
        return [value.shape, str(value.dtype), hashlib.sha256(value.tobytes()).hexdigest()]
    if value is None or isinstance(value, str | int | float | Enum | slice | range):
        return repr(value)
    if callable(value):
        return f"{value.__module__}.{value.__qualname__}"
    raise TypeError(f"a step's argument of type {type(value).__name__} has no fingerprint; use a dataclass")


def computing_modules(loaded: Iterable[str]) -> list[str]:
    return sorted(name.removeprefix("bids_app.") for name in loaded if name.startswith(COMPUTING))


def code_digest(modules: Iterable[str]) -> str:
    """Changes when a release changes the code that a step ran, so that a corrected result replaces the old one."""
    paths = [PACKAGE.joinpath(*module.split(".")).with_suffix(".py") for module in modules]
    if any(path.parent.name == "report" for path in paths):
        paths += sorted(PACKAGE.glob("report/assets/*"))
    return digest_of([_file_digest(path) for path in paths])


@cache
def _file_digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest() if path.is_file() else ""
