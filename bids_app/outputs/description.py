"""The files at the root of the derivatives. Every job writes the same ones, so jobs can share the folder."""

import os
from pathlib import Path

from bids_app import __version__
from bids_app.errors import ExitCode, InputError, Refusal
from bids_app.inputs.text import read_json
from bids_app.outputs.formats import write_atomic
from bids_app.outputs.spec import load_spec

BIDS_VERSION = "1.11.1"
SIMULATED = "eacsuite demo: simulated data"  # the name of the demo's dataset, by which the reports know it
README = """\
Derivatives made by eacsuite, a BIDS App for the central extended amygdala.

Open sub-*.html for each participant and group/report.html for the study. group/measures.tsv has a row for each
participant and visit. Each data file's sidecar gives its sources, settings and units, and the log folders
record every step. The group level finds results through those records, so copy them along.
"""


def check_outside(bids_dir: Path, folder: Path) -> None:
    """Refuse to write into the input dataset, anywhere but in the folder that BIDS sets aside for derivatives."""
    if folder.is_relative_to(bids_dir) and not folder.is_relative_to(bids_dir / "derivatives"):
        remedy = f"Choose a folder outside it, or under {bids_dir / 'derivatives'}."
        raise Refusal(ExitCode.USAGE, f"{folder}: this would write into the input dataset.\n{remedy}")


def check_ours(out_dir: Path) -> None:
    """Refuse to write over another program's dataset."""
    try:
        makers = read_json(out_dir / "dataset_description.json").get("GeneratedBy", [])
    except InputError:
        return
    if not any(isinstance(maker, dict) and maker.get("Name") == "eacsuite" for maker in makers):
        message = f"{out_dir}: this folder holds a dataset that eacsuite did not make.\nChoose a folder of its own."
        raise Refusal(ExitCode.CANNOT_WRITE, message)


def write_description(bids_dir: Path, out_dir: Path) -> None:
    description = {
        "Name": "eacsuite derivatives",
        "BIDSVersion": BIDS_VERSION,
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "eacsuite", "Version": __version__}],
        "DatasetLinks": {"raw": os.path.relpath(bids_dir, out_dir)},
    }
    write_atomic(out_dir / "dataset_description.json", description)
    if not (out_dir / "README").exists():
        write_atomic(out_dir / "README", README)
    add_ignored(out_dir, sorted({pattern for output in load_spec().outputs.values() for pattern in output.ignore}))


def add_ignored(root: Path, patterns: list[str]) -> None:
    """Add patterns to a dataset's `.bidsignore`, keeping the lines that it has."""
    path = root / ".bidsignore"
    lines = path.read_text(encoding="utf-8-sig").splitlines() if path.exists() else []
    if missing := [pattern for pattern in patterns if pattern not in lines]:
        write_atomic(path, "\n".join([*lines, *missing]) + "\n")
