"""The BIDS validator, on the selected recordings alone."""

import json
import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bids_app.errors import ExitCode, InputError, Refusal, warn
from bids_app.inputs.source import Source, split_name
from bids_app.inputs.text import read_json

# With these, it is unclear whose data a file is, or which of two files counts.
AMBIGUITIES = ("INVALID_LOCATION", "DUPLICATE_FILES", "MULTIPLE_INHERITABLE_FILES")
# These point at files outside the selection, or are said better by the step that reads the file.
ELSEWHERE = (
    *("PARTICIPANT_ID_MISMATCH", "SCANS_FILENAME_NOT_MATCH_DATASET", "INTENDED_FOR", "STIMULUS_FILE_MISSING"),
    *("EMPTY_FILE", "NIFTI_HEADER_UNREADABLE", "NIFTI_TOO_SMALL", "GZ_NOT_GZIPPED"),
)
EXAMPLES = 3


def validate(root: Path, sources: Sequence[Source], scratch: Path) -> None:
    """Refuse for errors that touch the sources and cannot be read past; warn of the rest."""
    fatal = _unreadable_json(root, sources)
    if not fatal:
        try:
            errors = _selected_errors(root, sources, scratch)
        except (OSError, ValueError, KeyError) as error:
            warn(root, f"the BIDS validator did not run ({error}). Each file is still checked as it is read.")
            return
        used = {f"/{source.path.relative_to(root)}" for source in sources}
        blocking = [error for error in errors if error["code"] in AMBIGUITIES and error.get("location") in used]
        fatal = [f"{place}: {text}" for place, text in _grouped(blocking)]
        for place, text in _grouped([error for error in errors if error not in blocking]):
            warn(place, f"not valid BIDS: {text}")
    if fatal:
        remedy = "To analyse the other files meanwhile, add --skip-bids-validation."
        raise Refusal(ExitCode.INVALID_DATASET, "\n".join([f"{root} is not a valid BIDS dataset.", *fatal, remedy]))


def warn_of_errors(root: Path, remedy: str) -> None:
    """Of a whole dataset."""
    try:
        for place, text in _grouped(find_errors(root)):
            warn(place, f"not valid BIDS: {text} {remedy}")
    except (OSError, ValueError, KeyError) as error:
        warn(root, f"the BIDS validator did not run ({error}).")


def find_errors(root: Path) -> list[dict[str, Any]]:
    """The validator's errors for a whole dataset. It needs no network."""
    environment = {**os.environ, "DENO_NO_UPDATE_CHECK": "1"}
    command = [sys.executable, "-P", "-c", "from bids_validator_deno import cli; cli()", str(root), "--json"]
    done = subprocess.run([*command, "--ignoreWarnings"], capture_output=True, env=environment, check=False)
    if not done.stdout:
        raise OSError(done.stderr.decode(errors="replace").strip()[-200:])
    report = json.loads(done.stdout)["issues"]
    errors = [issue for issue in report["issues"] if issue["severity"] == "error"]
    return [{"text": report["codeMessages"].get(error["code"], ""), **error} for error in errors]


def _unreadable_json(root: Path, sources: Sequence[Source]) -> list[str]:
    description = root / "dataset_description.json"
    if not description.exists():
        return [f'{description.name} is missing. Create it, with {{"Name": "My study", "BIDSVersion": "1.11.1"}}.']
    problems = []
    for path in dict.fromkeys([description, *(sidecar for source in sources for sidecar in source.sidecars)]):
        try:
            if path.exists():  # an unfetched file fails only its own steps
                read_json(path)
        except InputError as error:
            problems.append(f"{path.relative_to(root)}: {error.cause} {error.remedy}")
    return problems


def _selected_errors(root: Path, sources: Sequence[Source], scratch: Path) -> list[dict[str, Any]]:
    """Validate a view made of links, so that other participants are never opened."""
    view = scratch / "dataset"
    for folder in {folder for source in sources for folder in source.path.relative_to(root).parents}:
        (view / folder).mkdir(parents=True, exist_ok=True)
        with os.scandir(root / folder) as entries:
            for entry in entries:
                if entry.is_file():
                    (view / folder / entry.name).symlink_to(entry.path)
    errors = [error for error in find_errors(view) if error["code"] not in ELSEWHERE]
    return [error for error in errors if error["code"] != "SIDECAR_WITHOUT_DATAFILE" or _is_orphan(root, error)]


def _is_orphan(root: Path, error: dict[str, Any]) -> bool:
    """In the whole dataset: the view lacks the recordings that are not analysed."""
    sidecar = root / error.get("location", "/").lstrip("/")
    entities, suffix, _ = split_name(sidecar.name)
    patterns = (f"{'*/' * depth}*_{suffix}.*" for depth in range(4))
    files = (path for pattern in patterns for path in sidecar.parent.glob(pattern) if path.suffix != ".json")
    return not any(entities.items() <= split_name(path.name)[0].items() for path in files)


def _grouped(errors: list[dict[str, Any]]) -> list[tuple[str, str]]:
    """One line for each kind of error, with its first few files."""
    kinds: dict[str, list[dict[str, Any]]] = {}
    for error in errors:
        kinds.setdefault(" ".join(filter(None, [error["code"], error.get("subCode")])), []).append(error)
    lines = []
    for kind, found in kinds.items():
        places = list(dict.fromkeys(error.get("location", "/").lstrip("/") or "dataset" for error in found))
        more = f" and {len(places) - EXAMPLES} more" if len(places) > EXAMPLES else ""
        lines.append((", ".join(places[:EXAMPLES]) + more, f"{kind}. {' '.join(found[0]['text'].split())}"))
    return lines
