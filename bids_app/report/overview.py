"""The parts of a page that span the analyses: what needs attention, quality, and measures."""

from collections.abc import Iterator
from dataclasses import dataclass

import matplotlib.figure
import numpy as np
import pandas as pd

from bids_app.outputs.names import join_entities
from bids_app.outputs.quality import FIXED, quality_columns, quality_table
from bids_app.outputs.records import Record
from bids_app.outputs.results import Results
from bids_app.outputs.spec import load_spec, look_up
from bids_app.report.blocks import BLUE, VERMILION, Figure, new_figure

SEVERITY = ("failed", "excluded", "flagged", "warning", "skipped", "not used")
MIN_FOR_OUTLIERS = 5
OUTLIER_Z = 3.5  # on the median and its absolute deviation
PANELS_ACROSS = 5


@dataclass(frozen=True)
class Notice:
    text: str
    records: list[Record]


@dataclass(frozen=True)
class QualityTable:
    analysis: str
    table: pd.DataFrame
    measures: dict[str, str]  # each column's meaning
    outliers: pd.DataFrame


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


def quality_tables(results: Results) -> list[QualityTable]:
    described = {name: " in ".join(entry.values()) for name, entry in quality_columns(results).items()}
    tables = []
    for analysis, rows in quality_table(results).groupby("analysis", sort=False):
        numbers = rows.drop(columns=FIXED).dropna(axis=1, how="all")
        measures = {name: described[name] for name in numbers}
        tables.append(
            QualityTable(
                str(analysis),
                rows,
                measures,
                pd.DataFrame({name: is_outlier(numbers[name]) for name in numbers}, rows.index),
            )
        )
    return tables


def is_outlier(values: pd.Series) -> pd.Series:
    deviation = (values - values.median()).abs()
    spread = 1.4826 * deviation.median()
    return (deviation > OUTLIER_Z * spread) & (spread > 0) & (values.count() >= MIN_FOR_OUTLIERS)


def distributions(results: Results) -> Iterator[Figure]:
    for quality in quality_tables(results):
        names = [name for name in quality.measures if quality.table[name].nunique() > 1]
        if names and len(quality.table) >= 3:
            caption = f"A point for each recording. Crosses lie over {OUTLIER_Z} robust SDs from the median."
            yield Figure(f"Quality of {quality.analysis}", caption, _strip_plots(quality, names))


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


def _strip_plots(quality: QualityTable, names: list[str]) -> matplotlib.figure.Figure:
    down = -(-len(names) // PANELS_ACROSS)
    figure = new_figure(1.8 * down)
    jitter = pd.Series(np.random.default_rng(0).uniform(-1, 1, len(quality.table)), quality.table.index)
    for index, name in enumerate(names):
        axes, values, far = (
            figure.add_subplot(down, PANELS_ACROSS, index + 1),
            quality.table[name],
            quality.outliers[name],
        )
        axes.plot(jitter[~far], values[~far], "o", color=BLUE, alpha=0.6, markersize=4)
        axes.plot(jitter[far], values[far], "x", color=VERMILION)
        for row in values[far].index[:5]:
            axes.annotate(quality.table["participant_id"][row], (jitter[row], values[row]), fontsize=7)
        axes.set(xticks=[], xlim=(-2.5, 2.5))
        axes.set_title(name.removeprefix(f"{quality.analysis}_"), fontsize=9)
        axes.tick_params(labelsize=8)
    return figure
