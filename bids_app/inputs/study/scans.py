"""Scans as they come from a scanner or a converter: NIfTI files with what lies beside them, and DICOM series."""

import re
import subprocess
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from bids_app.errors import InputError, listed
from bids_app.inputs.sidecars import as_number, as_truth
from bids_app.inputs.text import read_json
from bids_app.settings.analyses import NIFTI

DATATYPES = ("anat", "func", "dwi", "fmap", "pet")
DERIVED = re.compile(r"_(ADC|Eq_\d+|Tilt_\d+|ROI\d+|Crop_\d+)$")  # dcm2niix's further versions of an image
Rule = tuple[str, Mapping[str, bool]]  # a suffix's folder, and whether each entity that it may have is needed


@dataclass(frozen=True)
class Series:
    """One image of a DICOM folder, by the name that dcm2niix gives it."""

    name: str
    sidecar: dict[str, Any]

    @property
    def number(self) -> str:
        return str(self.sidecar.get("SeriesNumber", self.name))


def is_nifti(path: Path) -> bool:
    return path.name.lower().endswith(NIFTI)


def beside(nifti: Path, extension: str) -> Path:
    return nifti.with_name(re.sub(r"(?i)\.nii(\.gz)?$", extension, nifti.name))


def is_dicom(path: Path) -> bool:
    """Of a file, or of a folder with any among its first files, at any depth."""
    if path.is_dir():
        files = (own for own in path.rglob("[!.]*") if own.is_file())
        return any(is_dicom(own) for own, _ in zip(files, range(20), strict=False))
    try:
        with path.open("rb") as file:
            return path.name != "DICOMDIR" and (file.read(132)[128:] == b"DICM" or path.suffix.lower() == ".ima")
    except OSError:
        return False


def list_series(path: Path, depth: int = 5) -> list[Series]:
    """Those of a folder, or of the series that a file belongs to. Only headers are read."""
    with tempfile.TemporaryDirectory() as folder:
        found = _convert(path if path.is_dir() else path.parent, Path(folder), "-b", "o", "-d", str(depth))
    if path.is_file():
        with tempfile.TemporaryDirectory() as folder:
            numbers = {own.number for own in _convert(path, Path(folder), "-b", "o", "-s", "y")}
        return [own for own in found if own.number in numbers]
    return found


def one_series(path: Path, number: str | None) -> list[Series]:
    """Its images: one, or one for each echo."""
    found = list_series(path, 5 if path.is_dir() else 0)
    titles = {own.number: f"{own.number} ({own.sidecar.get('SeriesDescription', 'no name')})" for own in found}
    if (number is None and len(titles) > 1) or (number is not None and number not in titles):
        raise InputError(path, f"it holds the series {listed(list(titles.values()), 30)}.", "Choose one in --series.")
    return [own for own in found if number in (None, own.number)]


def convert_series(path: Path, folder: Path) -> None:
    """Into `folder`, under the names that `one_series` gave."""
    _convert(path if path.is_dir() else path.parent, folder, "-z", "i", "-d", "5" if path.is_dir() else "0")


def _convert(path: Path, folder: Path, *options: str) -> list[Series]:
    import dcm2niix

    command = [dcm2niix.bin, "-g", "i", "-ba", "y", *options, "-f", "%s", "-o", str(folder), str(path.absolute())]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
    sidecars = sorted(own for own in folder.glob("*.json") if not DERIVED.search(own.stem))
    doubts = re.findall(r"(?m)^.*(?:Error:|Missing images|[Ii]nterslice distance varies).*$", done.stdout + done.stderr)
    if not sidecars or (doubts and "o" not in options[:2]):
        cause = f"dcm2niix cannot convert it whole ({next(iter(doubts), 'it finds no image').strip()})."
        raise InputError(path, cause, "Copy all of the series again, or convert it yourself and list the NIfTI file.")
    return [Series(own.stem, read_json(own)) for own in sidecars]


@cache
def scan_rules() -> dict[str, Rule]:
    """By suffix, from the BIDS schema."""
    from bidsschematools.schema import load_schema

    schema, rules = load_schema(), dict[str, Rule]()
    for datatype in DATATYPES:
        for rule in schema.rules.files.raw[datatype].values():
            entities = {schema.objects.entities[name].name: need == "required" for name, need in rule.entities.items()}
            for suffix in rule.suffixes if ".nii" in rule.extensions else ():
                rules.setdefault(suffix, (datatype, entities))
    return rules


@cache
def sidecar_keys() -> dict[str, Any]:
    """What BIDS lets a scan's sidecar hold, with the definition of each. A weight belongs in the dataset's tables."""
    from bidsschematools.schema import load_schema

    schema = load_schema()
    rules = [rule for group in ("mri", *DATATYPES) for rule in schema.rules.sidecars[group].values()]
    entries = [schema.objects.metadata[name] for rule in rules for name in rule.get("fields", ())]
    return {entry.name: entry for entry in entries if entry.name not in ("BodyWeight", "TaskName")}


def sidecar_value(key: str, text: str) -> Any:
    """A cell as the type that BIDS gives the key; None if it cannot be one."""
    definition = sidecar_keys()[key]
    items = [item.strip("\"' ") for item in re.split(r"[;\s]+|,\s", text.strip("[] ")) if item]
    numbers = list(map(as_number, items))
    values: dict[str, Any] = {"number": as_number(text), "boolean": as_truth(text), "string": text}
    values["integer"] = int(text) if text.isdecimal() else None
    kinds = [choice.get("type") for choice in definition.get("anyOf", [definition])]
    is_of_words = definition.get("items", {}).get("type") == "string"
    values["array"] = items if is_of_words else None if None in numbers else numbers
    return next((values[kind] for kind in kinds if values.get(kind) is not None), None)
