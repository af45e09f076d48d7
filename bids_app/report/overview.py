"""The parts of a page that span the analyses: what needs a decision, who was analysed, and measures."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from bids_app.outputs.names import join_entities
from bids_app.outputs.originals import DECLARED
from bids_app.outputs.quality import quality_table
from bids_app.outputs.records import Record
from bids_app.outputs.results import Results
from bids_app.outputs.spec import load_spec, look_up
from bids_app.outputs.words import in_words
from bids_app.settings.analyses import ANALYSES

SEVERITY = ("failed", "excluded", "flagged", "warning", "skipped", "not used")
DOWNLOADS = (
    *("group_workbook", "group_measures", "freezing_trials", "statistics_effects", "statistics_correlations"),
    "group_qc",
)
MAX_LEVELS, MAX_VARIABLES = 8, 12


@dataclass(frozen=True)
class Notice:
    text: str
    records: list[Record]


@dataclass(frozen=True)
class Sample:
    participants: int
    analyses: pd.DataFrame
    variables: dict[str, str]


def attention(results: Results) -> dict[str, list[Notice]]:
    """The worst first, and each message once."""
    notices: dict[tuple[str, str], list[Record]] = {}
    for record in results.records:
        found = [(record.status, record.reason)] if record.status in SEVERITY else []
        texts = {"flagged": record.flags, "warning": record.warnings, "not used": record.unused}
        for key in [*found, *((kind, text) for kind, own in texts.items() for text in own)]:
            notices.setdefault(key, []).append(record)
    kinds = {kind: [Notice(key[1], records) for key, records in notices.items() if key[0] == kind] for kind in SEVERITY}
    return {kind: found for kind, found in kinds.items() if found}


def sample(results: Results) -> Sample:
    recordings, rows = quality_table(results), []
    for analysis in ANALYSES:
        status = (own := recordings[recordings["analysis"] == analysis.name])["status"]
        used = own[status.isin(["done", "flagged"])]
        counts = used["participant_id"].nunique(), len(used), (status == "flagged").sum(), len(own) - len(used)
        rows += [(analysis.title, *counts)] * bool(len(own))
    table = pd.DataFrame(rows, columns=["analysis", "participants", "recordings", "of these, flagged", "left out"])
    variables = [pair for own in results.find("group_measures") for pair in _variables(own.read(), own.metadata)]
    return Sample(recordings["participant_id"].nunique(), table, dict(variables[:MAX_VARIABLES]))


def downloads(results: Results) -> list[str]:
    return [product.path.name for kind in DOWNLOADS for product in results.find(kind)]


def measures_table(results: Results) -> pd.DataFrame:
    rows = []
    for record in results.done:
        for value in record.measures:
            quantity = look_up(value.name, load_spec().measures[value.family])
            measure = f"{value.family} {value.name}"
            rows.append(
                (join_entities(value.entities), measure, value.value, quantity.units or "", quantity.description)
            )
    return pd.DataFrame(rows, columns=["recording", "measure", "value", "units", "meaning"])


def _variables(measures: pd.DataFrame, described: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """How many participants have each level, or the median and range of their means."""
    people = measures["participant_id"]
    for name in measures.columns.drop(["participant_id", *DECLARED], errors="ignore"):
        if "Analysis" in described[name] or measures[name].isna().all():
            continue
        sizes = people.groupby(measures[name]).nunique()
        if pd.api.types.is_numeric_dtype(measures[name]) and "Levels" not in described[name] and len(sizes) > 2:
            means = measures[name].groupby(people).mean()
            yield in_words(name, described), f"median {means.median():.4g}, from {means.min():.4g} to {means.max():.4g}"
        elif len(sizes) <= MAX_LEVELS:
            levels = [f"{level:g}" if isinstance(level, float) else level for level in sizes.index]
            yield in_words(name, described), ", ".join(map("{} (n = {})".format, levels, sizes))
