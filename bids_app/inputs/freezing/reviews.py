"""The files that the freezing review page saves. They lie in `review/`, where no run changes them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from bids_app.errors import InputError, warn
from bids_app.inputs.text import read_json

FORMAT_VERSION = 1
FOLDER = "review"
VIEW = ("Crop", "Masks", "Chamber", "Method", "Parts", "StartTime")  # of a scoring's sidecar
AGAIN = "Save it again from the recording's review page, or take it out of the folder."


@dataclass(frozen=True)
class Review:
    path: Path
    span: tuple[float, float]  # the stretch that the reviewer saw, in seconds
    bouts: np.ndarray  # rows of (start, end)
    threshold: float
    min_bout: float
    reviewer: str
    time: str  # ISO 8601, in UTC
    view: dict[str, Any] | None = None  # the `VIEW` of the scoring that the reviewer saw, if that is known

    def moved_to(self, start: float) -> "Review":
        """Its bouts stay with their frames when the recording's place on the visit's clock changes."""
        shift = start - (self.view or {}).get("StartTime", start)
        return replace(self, span=(self.span[0] + shift, self.span[1] + shift), bouts=self.bouts + shift)


def review_name(recording: str) -> str:
    """`recording` is the entities of its outputs, as in `sub-01_task-nec_desc-freezing`."""
    return f"{recording}_review.json"


def find_review(out_dir: Path, recording: str) -> Review | None:
    """A browser numbers repeated downloads, so several files may fit. The one saved last holds."""
    paths = sorted((out_dir / FOLDER).glob(review_name(recording).replace(".json", "*.json")))
    found = (parse_review(read_json(path), path, recording) for path in paths)
    latest = max(found, key=lambda review: review.time, default=None)
    if latest and len(paths) > 1:
        warn(latest.path, f"the latest of {len(paths)} reviews of this recording; the others are not used.")
    return latest


def parse_review(content: Mapping[str, Any], path: Path, recording: str) -> Review:
    if content.get("format_version") != FORMAT_VERSION:
        cause = f"format_version is {content.get('format_version')}, and this release reads {FORMAT_VERSION}."
        raise InputError(path, cause, f"Upgrade eacsuite. Or: {AGAIN}")
    if content.get("recording") != recording:
        raise InputError(path, f"this is a review of {content.get('recording')}, not of {recording}.", AGAIN)
    try:
        bouts = np.array([(bout["onset"], bout["duration"]) for bout in content["bouts"]], float).reshape(-1, 2)
        start, end, threshold, min_bout = map(float, (*content["span"], content["threshold"], content["min_bout"]))
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        cause = f"it needs span, threshold, min_bout, and bouts with onset and duration; found a problem at {error}."
        raise InputError(path, cause, AGAIN) from error
    if not (np.isfinite([*bouts.ravel(), start, end, threshold, min_bout]).all() and (bouts[:, 1] > 0).all()):
        raise InputError(path, "a number is missing, or a bout's duration is not above 0.", AGAIN)
    signed = str(content.get("reviewer", "")), str(content.get("time", ""))
    return Review(path, (start, end), bouts.cumsum(axis=1), threshold, min_bout, *signed, _view(content))


def _view(content: Mapping[str, Any]) -> dict[str, Any] | None:
    view = content.get("view")
    return view if isinstance(view, dict) and isinstance(view.get("StartTime", 0), int | float) else None
