"""What a reviewer may see and save. Nothing here knows of HTTP."""

import hashlib
import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bids_app.errors import ExitCode, InputError, Refusal
from bids_app.inputs import verdicts
from bids_app.inputs.dataset import list_subjects
from bids_app.inputs.freezing import reviews
from bids_app.inputs.source import split_name
from bids_app.inputs.text import read_json
from bids_app.outputs.description import check_ours, check_outside
from bids_app.outputs.formats import locked, write_atomic
from bids_app.outputs.names import join_entities
from bids_app.outputs.records import Record, load_records
from bids_app.outputs.results import Results
from bids_app.settings.analyses import VIDEO

VERDICTS = "verdicts-served.json"  # the one file of verdicts that the server writes
MAX_NOTE = 2000


class Outdated(Exception):
    """The file was saved by someone else since this page was opened."""


@dataclass(frozen=True)
class Desk:
    bids: Path
    out: Path

    def check(self) -> None:
        for folder in (self.bids, self.out):
            if not folder.is_dir():
                raise Refusal(ExitCode.NO_INPUT, f"{folder}: no such folder.\nCheck the path.")
        check_outside(self.bids, self.out)
        check_ours(self.out)
        if not any(self.out.glob("sub-*/log")):
            raise Refusal(
                ExitCode.NO_INPUT, f"{self.out}: there are no results here.\nRun the participant level first."
            )

    def results(self, subject: str | None = None) -> Results:
        records = load_records(self.out, [f"sub-{own}" for own in ([subject] if subject else list_subjects(self.out))])
        return Results(self.out, tuple(r for r in records if r.status != "obsolete" and r.analysis != "report"))

    def shown(self, relative: str) -> Path | None:
        """A file or folder of the derivatives: none that is hidden, or that a link leads out to."""
        path = self.out / relative
        if "\0" in relative or relative.startswith("/") or any(part.startswith(".") for part in relative.split("/")):
            return None
        return path if os.access(path, os.R_OK) and path.resolve().is_relative_to(self.out.resolve()) else None

    def scoring(self, recording: str) -> Record | None:
        """The step behind a freezing review, such as that of sub-01_task-nec_desc-freezing."""
        subject = split_name(f"{recording}_review")[0].get("sub", "")
        records = self.results(subject).done if subject.replace("+", "").isalnum() else []
        return next((record for record in records if recording in reviewable(record)), None)

    def video(self, recording: str) -> Path | None:
        """The video that was scored, or that of the same run as the tracks. It may be a link to anywhere."""
        if (record := self.scoring(recording)) is None:
            return None
        same_run = [r for r in self.results(record.subject).done if r.entities == record.entities]
        sources = [Path(source) for own in (record, *same_run) for source in own.sources]
        videos = [own for own in sources if split_name(own.name)[1] == VIDEO.suffix and own.parts[0].startswith("sub-")]
        return next((self.bids / own for own in videos if ".." not in own.parts), None)

    def verdicts(self) -> list[dict[str, str]]:
        return [verdict.as_entry(*key) for key, verdict in verdicts.read_verdicts(self.out).items()]

    def save_verdict(self, entry: Mapping[str, Any]) -> None:
        """One with no verdict takes back what was saved here."""
        key = str(entry.get("analysis")), str(entry.get("recording"))
        subject = split_name(f"{key[1]}_")[0].get("sub", "")
        known = self.results(subject).records if subject.replace("+", "").isalnum() else ()
        path = self._folder() / VERDICTS
        if not any(key in verdict_keys(record) for record in known) or len(str(entry.get("note"))) > MAX_NOTE:
            raise InputError(
                VERDICTS, f"there is no {key[0]} of {key[1]}, or its note is too long.", "Reload the page."
            )
        with locked(path.parent):
            kept = dict(verdicts.parse_verdicts(read_json(path), path)) if path.exists() else {}
            kept.pop(key, None)
            content = {"format_version": verdicts.FORMAT_VERSION, "verdicts": [entry] * bool(entry.get("verdict"))}
            kept |= verdicts.parse_verdicts(content, path)
            write_atomic(path, content | {"verdicts": [verdict.as_entry(*own) for own, verdict in kept.items()]})

    def review(self, recording: str) -> reviews.Review | None:
        return reviews.find_review(self.out, recording)

    def version(self, recording: str) -> str:
        """Of the file that `save_review` would replace."""
        path = self.out / reviews.FOLDER / reviews.review_name(recording)
        return hashlib.sha256(path.read_bytes() if path.exists() else b"").hexdigest()[:16]

    def save_review(self, recording: str, content: Mapping[str, Any], version: str) -> None:
        if self.scoring(recording) is None:
            raise InputError(recording, "there is no such scoring.", "Reload the page.")
        path = self._folder() / reviews.review_name(recording)
        reviews.parse_review(content, path, recording)
        with locked(path.parent):
            if version != self.version(recording):
                raise Outdated
            write_atomic(path, json.dumps(content, indent=1) + "\n")

    def _folder(self) -> Path:
        (folder := self.out / reviews.FOLDER).mkdir(exist_ok=True)
        return folder


def reviewable(record: Record) -> dict[str, str]:
    """The review pages of a step, by the recordings that their reviews name."""
    pages = [output.path for output in record.outputs if output.kind == "freezing_review"]
    return {Path(page).name.removesuffix("_review.html"): page for page in pages}


def verdict_keys(record: Record) -> set[tuple[str, str]]:
    return {
        (record.analysis, name) for name in (record.recording, *(join_entities(v.entities) for v in record.quality))
    }
