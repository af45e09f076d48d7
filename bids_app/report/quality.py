"""The quality measures of each analysis, and the recordings that lie far out on their harmful side."""

import textwrap
from collections.abc import Iterator
from dataclasses import dataclass

import matplotlib.figure
import numpy as np
import pandas as pd

from bids_app.outputs.quality import FIXED, declared_quality, quality_table
from bids_app.outputs.results import Results
from bids_app.outputs.spec import Quantity
from bids_app.outputs.words import with_signs
from bids_app.report.blocks import BLUE, VERMILION, Figure, new_figure

MIN_FOR_OUTLIERS = 5
OUTLIER_Z = 3.5  # on the median and its absolute deviation
LEAST = 0.01  # of the median; among fits of 0.992, one of 0.991 is no worse
PANELS_ACROSS = 5


@dataclass(frozen=True)
class QualityTable:
    analysis: str
    table: pd.DataFrame
    measures: dict[str, Quantity]
    outliers: pd.DataFrame

    @property
    def far(self) -> int:
        """How many recordings have an outlier."""
        return int(self.outliers.any(axis=1).sum())


def tables(results: Results) -> list[QualityTable]:
    declared, found = declared_quality(results), []
    for analysis, rows in quality_table(results).groupby("analysis", sort=False):
        measures = {name: declared[name] for name in rows.drop(columns=FIXED).dropna(axis=1, how="all")}
        outliers = {name: is_outlier(rows[name], own.worse) for name, own in measures.items()}
        found.append(QualityTable(str(analysis), rows, measures, pd.DataFrame(outliers, rows.index)))
    return found


def is_outlier(values: pd.Series, worse: str | None) -> pd.Series:
    deviation = values - values.median()
    spread = 1.4826 * deviation.abs().median()
    harm = {"high": deviation, "low": -deviation, "both": deviation.abs(), None: 0 * deviation}[worse]
    return (
        (harm > max(OUTLIER_Z * spread, LEAST * abs(values.median())))
        & (spread > 0)
        & (values.count() >= MIN_FOR_OUTLIERS)
    )


def distributions(results: Results) -> Iterator[Figure]:
    for quality in tables(results):
        names = [name for name, own in quality.measures.items() if own.worse and quality.table[name].nunique() > 1]
        if names and len(quality.table) >= 3:
            caption = f"A point for each recording. Crosses are worse than the median by over {OUTLIER_Z} robust SDs."
            figure, numbers = _strip_plots(quality, names), quality.table[["recording", *names]]
            yield Figure(
                f"Quality of {quality.analysis}", caption, figure, name=f"quality_{quality.analysis}", numbers=numbers
            )


def _strip_plots(quality: QualityTable, names: list[str]) -> matplotlib.figure.Figure:
    down = -(-len(names) // PANELS_ACROSS)
    figure = new_figure(2.1 * down)
    jitter = pd.Series(np.random.default_rng(0).uniform(-1, 1, len(quality.table)), quality.table.index)
    for index, name in enumerate(names):
        axes = figure.add_subplot(down, PANELS_ACROSS, index + 1)
        values, far, measure = quality.table[name], quality.outliers[name], quality.measures[name]
        axes.plot(jitter[~far], values[~far], "o", color=BLUE, alpha=0.6, markersize=4)
        axes.plot(jitter[far], values[far], "x", color=VERMILION)
        for row in values[far].index[:5]:
            axes.annotate(quality.table["participant_id"][row], (jitter[row], values[row]), fontsize=7)
        units = f" ({with_signs(measure.units)})" if measure.units else ""
        axes.set(xticks=[], xlim=(-2.5, 2.5), ylabel=name.partition("_")[2].replace("_", " ") + units)
        axes.set_title(
            textwrap.fill(measure.description.partition(";")[0], 26, max_lines=3, placeholder="…"), fontsize=7
        )
        axes.tick_params(labelsize=8)
    return figure
