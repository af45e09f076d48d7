"""The outcome and quality measures of each recording, for `qc.tsv` and the reports."""

from typing import Any

import pandas as pd

from bids_app.outputs.names import join_entities, visit_ids
from bids_app.outputs.records import INVENTORY, Record
from bids_app.outputs.results import Results
from bids_app.outputs.spec import Quantity, load_spec, look_up

FIXED = ["participant_id", "session_id", "analysis", "recording", "status", "reason"]
WORST_FIRST = ("failed", "excluded", "flagged", "done", "skipped")


def quality_table(results: Results) -> pd.DataFrame:
    """A row for each analysis of each recording."""
    steps: dict[tuple[str, str], list[Record]] = {}
    for record in results.records:
        if record.subject and record.analysis != INVENTORY:
            steps.setdefault((record.recording, record.analysis), []).append(record)
    rows = {key: _row(key, records[0].entities) | _outcome(records) for key, records in steps.items()}
    for record in results.records:
        for value in record.quality if record.status in ("done", "skipped", "excluded") else ():
            if "sub" in value.entities:
                key = (join_entities(value.entities), record.analysis)
                row = rows.setdefault(key, _row(key, value.entities) | {"status": record.status})
                row[f"{value.family}_{value.name}"] = value.value
    measured = sorted({name for row in rows.values() for name in row} - set(FIXED))
    table = pd.DataFrame([rows[key] for key in sorted(rows)], columns=[*FIXED, *measured])
    return table.astype(dict.fromkeys(measured, float))


def declared_quality(results: Results) -> dict[str, Quantity]:
    names = {(value.family, value.name) for record in results.records for value in record.quality}
    return {f"{family}_{name}": look_up(name, load_spec().quality[family]) for family, name in sorted(names)}


def _row(key: tuple[str, str], entities: dict[str, str]) -> dict[str, Any]:
    participant, session = visit_ids(entities)
    return {"participant_id": participant, "session_id": session, "analysis": key[1], "recording": key[0]}


def _outcome(records: list[Record]) -> dict[str, Any]:
    states = {"flagged" if record.status == "done" and record.flags else record.status for record in records}
    reasons = [text for record in records for text in (record.reason, *record.flags) if text]
    return {"status": min(states, key=WORST_FIRST.index), "reason": " ".join(dict.fromkeys(reasons)) or None}
