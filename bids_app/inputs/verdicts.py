"""The files in which a reviewer passes or fails recordings. They lie in `review/`."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bids_app.errors import InputError
from bids_app.inputs.text import read_json

FORMAT_VERSION = 1
PATTERN = "review/*verdicts*.json"


@dataclass(frozen=True)
class Verdict:
    passed: bool
    note: str
    time: str  # ISO 8601, in UTC

    def as_entry(self, analysis: str, recording: str) -> dict[str, str]:
        verdict = "pass" if self.passed else "fail"
        return {"analysis": analysis, "recording": recording, "verdict": verdict, "note": self.note, "time": self.time}


def read_verdicts(out_dir: Path) -> dict[tuple[str, str], Verdict]:
    """By analysis and recording. Where files disagree, the latest verdict holds."""
    paths = [path for path in sorted(out_dir.glob(PATTERN)) if path.name[0] != "."]
    entries = [entry for path in paths for entry in parse_verdicts(read_json(path), path)]
    return dict(sorted(entries, key=lambda entry: entry[1].time))


def parse_verdicts(content: Mapping[str, Any], path: Path) -> list[tuple[tuple[str, str], Verdict]]:
    if content.get("format_version") != FORMAT_VERSION:
        cause = f"format_version is {content.get('format_version')}, and this release reads {FORMAT_VERSION}."
        raise InputError(path, cause, "Upgrade eacsuite, or save the file again from the report.")
    try:
        return [
            (
                (str(entry["analysis"]), str(entry["recording"])),
                Verdict(
                    {"pass": True, "fail": False}[entry["verdict"]],
                    *(str(entry.get(key) or "") for key in ("note", "time")),
                ),
            )
            for entry in content["verdicts"]
        ]
    except (KeyError, TypeError) as error:
        cause = f"each verdict needs analysis, recording and verdict (pass or fail); found a problem at {error}."
        raise InputError(path, cause, "Save the file again from the report.") from error
