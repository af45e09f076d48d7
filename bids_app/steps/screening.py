"""Which participant results may enter a group result. The others are excluded, each with its reason."""

import json
import os
from collections import Counter
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from bids_app.engine.cache import is_intact
from bids_app.errors import log
from bids_app.inputs.verdicts import read_verdicts
from bids_app.outputs.findings import HELD
from bids_app.outputs.records import Record
from bids_app.settings.request import Request
from bids_app.settings.schema import FIELDS, SECTIONS, Settings, flatten
from bids_app.settings.section import notes_of
from bids_app.steps.connectivity.screening import poor_scans

RERUN = "Run the participant level again for it."
Exclusions = Iterator[tuple[Record, str]]


def screen(records: list[Record], request: Request, settings: Settings) -> list[Record]:
    done = [record for record in records if record.status == "done" and record.subject]
    reasons: dict[str, str] = {}
    for check in (
        _failed_review(done, request.out_dir),
        _removed(done, request.bids_dir),
        _lost(done, request.out_dir),
    ):
        reasons = {record.name: reason for record, reason in check} | reasons
    remaining = [record for record in done if record.name not in reasons]
    reasons |= {record.name: reason for record, reason in _other_settings(remaining, settings)}
    reasons = _with_stale(records, reasons)
    remaining = [record for record in done if record.name not in reasons]
    reasons |= {record.name: reason for record, reason in poor_scans(remaining, request.out_dir, settings.connectivity)}
    reasons = _with_stale(records, reasons)
    for reason, count in Counter(reasons.values()).items():
        first = next(record for record in done if reasons.get(record.name) == reason)
        log.warning("Excluded %s%s: %s", first.title, f" and {count - 1} more" if count > 1 else "", reason)
    return [_excluded(record, reasons[record.name]) if record.name in reasons else record for record in records]


def _excluded(record: Record, reason: str) -> Record:
    return record.model_copy(update={"status": "excluded", "reason": reason})


def _failed_review(records: list[Record], out_dir: Path) -> Exclusions:
    verdicts = read_verdicts(out_dir)
    for record in records:
        verdict = verdicts.get((record.analysis, record.recording))
        if verdict and not verdict.passed:
            yield record, f"A reviewer marked it as failed. {verdict.note}".strip()
        elif record.is_wrong and not verdict:
            yield record, next(flag for flag in record.flags if flag.endswith(HELD))


def _removed(records: list[Record], bids_dir: Path) -> Exclusions:
    """Where none of an analysis's recordings is present, the dataset holds tables only and all results stand."""
    present = {source for record in records for source in record.sources if os.path.lexists(bids_dir / source)}
    with_recordings = {record.analysis for record in records if present.intersection(record.sources)}
    is_same = cache(lambda name, stamp: not (bids_dir / name).is_file() or is_intact(bids_dir / name, stamp))
    for record in (record for record in records if record.analysis in with_recordings):
        if gone := [source for source in record.sources if source not in present]:
            yield record, f"It was made from {gone[0]}, which is no longer in the dataset."
        elif changed := [name for name, stamp in record.files.items() if not is_same(name, stamp)]:
            yield record, f"{changed[0]} has changed since. {RERUN}"


def _lost(records: list[Record], out_dir: Path) -> Exclusions:
    for record in records:
        for output in record.outputs:
            path = out_dir / output.path
            if path.is_symlink() and not path.exists():
                continue  # annexed and not fetched: a step that needs it says so
            if not path.exists() or path.stat().st_size != output.stamp.size:
                yield record, f"{output.path} is missing or changed. {RERUN}"


def _other_settings(records: list[Record], settings: Settings) -> Exclusions:
    """Results must agree in each setting: with this command where it sets one, and otherwise with most others."""
    asked = {key: json.dumps(value) for name in SECTIONS for key, value in flatten(getattr(settings, name)).items()}
    for key, field in FIELDS.items():
        used = [(record, json.dumps(record.settings[key])) for record in records if key in record.settings]
        if not used or notes_of(field).get("per_scan"):
            continue
        section, _, name = key.partition(".")
        counts = Counter(value for _, value in {(record.subject, value) for record, value in used})
        chosen = max(sorted(counts), key=lambda value: (counts[value], value == asked[key]))
        is_file = isinstance(getattr(getattr(settings, section), name), Path)  # recorded by content, not by path
        if name in getattr(settings, section).model_fields_set and not is_file:
            chosen = asked[key]
        for record, value in used:
            if value != chosen:
                yield record, f"It was made with {key} = {value}, but the group uses {chosen}. {RERUN}"


def _with_stale(records: list[Record], reasons: dict[str, str]) -> dict[str, str]:
    while found := dict(_stale(records, reasons)):
        reasons = reasons | found
    return reasons


def _stale(records: list[Record], reasons: dict[str, str]) -> Iterator[tuple[str, str]]:
    by_name = {record.name: record for record in records}
    for record in records:
        if record.status != "done" or not record.subject or record.name in reasons:
            continue
        for other in (by_name[name] for name in record.upstream if name in by_name):
            if other.name in reasons:
                yield record.name, f"It was built on {other.title}, which is excluded."
            elif other.subject and other.digest != record.upstream[other.name]:
                yield record.name, f"It was built on an earlier result of {other.title}. {RERUN}"
