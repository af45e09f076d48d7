"""Why a file in a participant's folder plays no part."""

import os
from collections.abc import Collection
from functools import cache
from pathlib import Path

from bids_app.errors import InputError
from bids_app.inputs.source import split_name
from bids_app.inputs.tables import read_table
from bids_app.settings.analyses import ANALYSES, BOLD, IEEG, MAGNITUDES, TRACKS, VIDEO, Kind
from bids_app.settings.section import nearest

READ = {kind.suffix: kind for analysis in ANALYSES for kind in analysis.reads}
BESIDE = {"events": ".tsv", "channels": ".tsv", "physio": ".tsv.gz"}  # read with a recording that they fit
DESCRIPTIVE = ("sessions", "scans", "electrodes", "coordsystem")  # they say what the recordings are
PARTS = (".json", ".bval", ".bvec", ".eeg", ".vmrk", ".fdt")  # of another file, with the same name
FOR_FIELDS = {"sbref": "as one of a reversed pair"} | dict.fromkeys(MAGNITUDES, "with a field map of the same entities")
CLUTTER = ("thumbs.db", "desktop.ini")


def list_files(folder: Path) -> list[Path]:
    """Without hidden files. Those that are part of another, and those that only describe, are left to it."""
    found = []
    for parent, folders, names in os.walk(folder, followlinks=True):
        is_deep = len(Path(parent).relative_to(folder).parts) >= 3  # which also ends a loop of links
        folders[:] = [] if is_deep else [name for name in folders if not name.startswith(".")]
        whole = {name.partition(".")[0] for name in names if not name.lower().endswith(PARTS)}
        for name in (name for name in names if not name.startswith(".") and name.lower() not in CLUTTER):
            is_part = name.lower().endswith(PARTS) and name.partition(".")[0] in whole
            is_descriptive = split_name(name)[1] in DESCRIPTIVE and name.endswith((".tsv", ".json"))
            if not (is_part or is_descriptive):
                found.append(Path(parent, name))
    return sorted(found)


def scans_of_no_file(scans: Path) -> list[str]:
    try:
        names = read_table(scans, ["filename"])["filename"].dropna()
    except InputError:  # what needs its times says so
        return []
    return [name for name in names if not os.path.lexists(scans.parent / name.replace("\\", "/"))]


def why_unused(path: Path, selected: Collection[Path]) -> str:
    """`selected` are the recordings that this command was asked to analyse."""
    entities, suffix, extension = split_name(path.name)
    if path in selected:
        return "no step needs it."
    if "sub" not in entities:
        return "its name does not begin with sub-, as in BIDS. For a recording, use `eacsuite import`."
    if extension.lower() in PARTS:
        return "it belongs to no recording that is analysed. Check its name."
    if suffix in READ:
        return _why_not_read(path, READ[suffix])
    if suffix in BESIDE:
        if extension != BESIDE[suffix]:
            return f"only *_{suffix}{BESIDE[suffix]} is read."
        if path.parent.name not in (kind.datatype for kind in (VIDEO, TRACKS, IEEG, *[BOLD] * (suffix == "events"))):
            return f"no analysis reads *_{suffix} in {path.parent.name}/."
        return "no recording that is analysed needs it. If one should, give it that recording's folder and entities."
    if suffix in FOR_FIELDS:
        return f"*_{suffix} is read only {FOR_FIELDS[suffix]}, to correct distortion."
    if suffix in _bids_suffixes():
        return f"no analysis reads *_{suffix}."
    fitting = [name for name, kind in READ.items() if kind.datatype == path.parent.name]
    hint = nearest(suffix, [*fitting, *BESIDE]) or nearest(suffix, [*READ, *DESCRIPTIVE, *_bids_suffixes()])
    return f"{suffix} is no BIDS suffix.{hint}"


def _why_not_read(path: Path, kind: Kind) -> str:
    visit, extension = path.parent.parent.name, split_name(path.name)[2]
    if path.parent.name != kind.datatype or not visit.startswith(("sub-", "ses-")):
        return f"*_{kind.suffix} is read only in sub-*/{kind.datatype}/ or sub-*/ses-*/{kind.datatype}/."
    if kind.extensions and extension.lower() not in kind.extensions:
        return f"*_{kind.suffix} is read only as {', '.join(kind.extensions)}."
    return "left out by --analyses, --session-label, --task-id or --bids-filter-file."


@cache
def _bids_suffixes() -> list[str]:
    from bidsschematools.schema import load_schema

    return [entry["value"] for entry in load_schema().objects.suffixes.values()]
