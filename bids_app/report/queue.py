"""The pages that only the review server has: its list of recordings, and that of a folder."""

from collections.abc import Sequence
from dataclasses import dataclass

from bids_app.report.pages import environment


@dataclass(frozen=True)
class Entry:
    analysis: str
    recording: str
    participant: str
    name: str  # the lab's own
    status: str
    reason: str
    doubt: float  # percentage points of freezing that depend on the threshold
    pages: list[str]  # on which to edit its bouts
    is_edited: bool
    is_reviewed: bool


def queue_page(study: str, entries: Sequence[Entry], has_group: bool) -> str:
    return environment().get_template("queue.html").render(study=study, entries=entries, has_group=has_group)


def folder_page(folder: str, names: Sequence[str]) -> str:
    return environment().get_template("queue.html").render(study=folder, names=names)
