"""The recordings in the order in which they are worth a look."""

from collections.abc import Iterator

import numpy as np

from bids_app.engine.messages import collect_warnings
from bids_app.inputs.freezing.reviews import FOLDER
from bids_app.inputs.names import participants_names
from bids_app.inputs.verdicts import read_verdicts
from bids_app.outputs.results import Results
from bids_app.report import quality
from bids_app.report.queue import Entry
from bids_app.steps.review.desk import Desk, reviewable

URGENCY = ("held", "flagged", "failed", "unusual", "done", "skipped")
DOUBTS = ("freezing_doubt", "posefreezing_doubt")


def queue(desk: Desk) -> list[Entry]:
    """What was reviewed goes last. Among equals, the freezing that would move most with its threshold comes first."""
    with collect_warnings():
        entries = list(_entries(desk, desk.results()))
    return sorted(entries, key=lambda own: (own.is_reviewed, URGENCY.index(own.status), -own.doubt, own.recording))


def _entries(desk: Desk, results: Results) -> Iterator[Entry]:
    names, verdicts = participants_names(desk.bids), read_verdicts(desk.out)
    held = {(record.analysis, record.recording) for record in results.done if record.is_wrong}
    saved = {path.name.partition("_review")[0] for path in (desk.out / FOLDER).glob("*_review*.json")}
    pages: dict[tuple[str, str], dict[str, str]] = {}
    for record in results.done:
        pages.setdefault((record.analysis, record.recording), {}).update(reviewable(record))
    for part in quality.tables(results):
        for row, far in zip(part.table.to_dict("records"), part.outliers.to_numpy(bool), strict=True):
            key, unusual = (part.analysis, row["recording"]), list(part.outliers.columns[far])
            status = "held" if key in held else "unusual" if unusual and row["status"] == "done" else row["status"]
            reasons = [row["reason"]] if isinstance(row["reason"], str) else []
            reasons += [f"Far worse than most in {', '.join(unusual)}."] * bool(unusual)
            doubt = float(np.nanmax([0, *(row.get(name, 0) for name in DOUBTS)]))
            own = pages.get(key, {})
            yield Entry(
                *key,
                participant=row["participant_id"],
                name=names.get(row["participant_id"], ""),
                status=status,
                reason=" ".join(reasons),
                doubt=doubt,
                pages=list(own.values()),
                is_edited=bool(saved & set(own)),
                is_reviewed=key in verdicts or bool(saved & set(own)),
            )
