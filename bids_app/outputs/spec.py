"""The declarations in `derivatives_spec/`: every output, measure and quality measure."""

import re
import tomllib
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path
from typing import Any, Literal


@dataclass(frozen=True)
class Quantity:
    """A column, a measure or a quality measure."""

    description: str
    units: str | None = None
    combine: Literal["mean", "sum", "max", "min"] = "mean"  # over the runs of a visit; the mean is weighted
    is_text: bool = False  # even where it looks like numbers
    label: str | None = None  # for an axis; {} is what a wildcard in the name stands for
    worse: Literal["high", "low", "both"] | None = None  # of a quality measure

    def as_bids(self) -> dict[str, str]:
        entries = {"Description": self.description, "Units": self.units, "Format": "string" * self.is_text}
        entries |= {"LongName": self.label}
        return {key: entry for key, entry in entries.items() if entry}


@dataclass(frozen=True)
class Output:
    analysis: str
    path: str
    description: str
    units: str | None = None
    fraction_bits: int | None = None  # kept of an image's values; further ones are noise, which does not compress
    root: bool = False  # under the dataset's root, and not under sub-X/[ses-Y/]
    ignore: list[str] = field(default_factory=list)  # .bidsignore patterns, for what BIDS does not yet define
    sidecar: bool = True
    metadata: dict[str, Any] = field(default_factory=dict)  # fixed entries of the sidecar
    columns: dict[str, Quantity] = field(default_factory=dict)  # names may hold wildcards


@dataclass(frozen=True)
class Spec:
    outputs: dict[str, Output]
    measures: dict[str, dict[str, Quantity]]  # by family, then by name
    quality: dict[str, dict[str, Quantity]]
    analysis_of: dict[str, str]  # each family of measures


@cache
def load_spec() -> Spec:
    spec = Spec({}, {}, {}, {})
    for path in sorted(_folder().glob("*.toml")):
        tables = tomllib.loads(path.read_text(encoding="utf-8"))
        for kind, entry in tables.get("outputs", {}).items():
            if kind in spec.outputs:
                raise ValueError(f"{path.name} declares {kind} again")
            spec.outputs[kind] = Output(path.stem, **entry | {"columns": _quantities(entry.get("columns", {}))})
        for name, families in (("measures", spec.measures), ("quality", spec.quality)):
            families |= {family: _quantities(entries) for family, entries in tables.get(name, {}).items()}
        spec.analysis_of.update(dict.fromkeys(tables.get("measures", {}), path.stem))
    return spec


def look_up(name: str, declared: dict[str, Quantity]) -> Quantity:
    """The declaration of that very name, or else the first whose pattern fits."""
    for pattern in (name, *declared):
        if pattern in declared and (pattern == name or fnmatchcase(name, pattern)):
            found, (start, _, end) = declared[pattern], pattern.partition("*")
            wild = re.sub(
                r"^(.*)_L$", r"left \1", re.sub(r"^(.*)_R$", r"right \1", name[len(start) :].removesuffix(end))
            )
            return replace(found, label=found.label.format(wild.replace("_", " "))) if found.label else found
    raise KeyError(f"{name} is not declared in derivatives_spec")


def _quantities(entries: dict[str, Any]) -> dict[str, Quantity]:
    return {name: Quantity(entry) if isinstance(entry, str) else Quantity(**entry) for name, entry in entries.items()}


def _folder() -> Path:
    in_wheel = Path(__file__).with_name("derivatives_spec")
    return in_wheel if in_wheel.is_dir() else Path(__file__).parents[2] / "derivatives_spec"
