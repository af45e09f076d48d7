"""Freezing by trial and group, with each animal shown."""

from collections.abc import Iterator
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from bids_app.methods.freezing.trials import RECORDING, group_means, groups_of
from bids_app.outputs.results import Results
from bids_app.outputs.words import in_words
from bids_app.report.blocks import GREY, HALF, MARKERS, PALETTE, WIDTH, Figure, new_figure

MAX_PANELS, COLUMNS = 9, 3
Looks = dict[str, tuple[str, str]]  # each group's colour and marker


def trial_figures(results: Results) -> Iterator[tuple[dict[str, str], Figure]]:
    """One for each session and task, with the levels that say which. A group looks the same in all."""
    for product in results.find("freezing_trials"):
        trials, described = product.read(), product.metadata
        group = described.get("GroupedBy")
        meanings = described[group].get("Levels", {}) if group else {}
        trials = trials.assign(group=groups_of(trials, group))
        levels = sorted(trials["group"].unique(), key=lambda level: ([*meanings, level].index(level), level))
        looks = dict(zip(levels, zip(cycle(PALETTE), cycle(MARKERS), strict=False), strict=False))
        looks |= {"n/a": (GREY, "x")} if "n/a" in looks else {}
        for key, own in trials.groupby(RECORDING, dropna=False):
            where = {name: level for name, level in zip(RECORDING, key, strict=True) if pd.notna(level)}
            yield where, _figure(own, where, looks, in_words(group, described) if group else "")


def _figure(trials: pd.DataFrame, where: dict[str, str], looks: Looks, group: str) -> Figure:
    trials = trials.fillna({"trial_type": ""})
    cues, means = list(trials.groupby("trial_type")), group_means(trials)
    columns = min(len(cues), COLUMNS)
    rows = -(-min(len(cues), MAX_PANELS) // columns)
    figure = new_figure(0.4 + 3.0 * rows, HALF if columns == 1 else WIDTH)
    for place, (cue, own) in enumerate(cues[:MAX_PANELS], 1):
        axes = figure.add_subplot(rows, columns, place, title=cue)
        _panel(axes, own, means[means["trial_type"] == cue], looks)
    sizes = trials.groupby("group")["participant_id"].nunique()
    handles = [
        Line2D(
            [],
            [],
            color=colour,
            marker=marker,
            label=f"{level} (n = {sizes[level]})" if level else f"n = {sizes[level]}",
        )
        for level, (colour, marker) in looks.items()
        if level in sizes
    ]
    figure.legend(handles=handles, loc="outside upper center", ncols=min(len(handles), 2 * columns), frameon=False)
    first = trials.iloc[0]
    names = [first.get("original_session", where.get("session_id")), first.get("original_task", where["task"])]
    names += [where["scoring"].replace("posefreezing", "from tracks")] * (where["scoring"] != "freezing")
    title = f"Freezing by trial{f' and {group.lower()}' * bool(group)}: {', '.join(n for n in names if pd.notna(n))}"
    caption = "Thin lines: each animal. Thick lines: means with their standard errors."
    caption += (
        " To group by another variable, set model.groups."
        if group
        else " Add a variable such as group to compare its levels."
    )
    caption += f" The first {MAX_PANELS} of {len(cues)} types of trial." * (len(cues) > MAX_PANELS)
    shown = trials[["trial_type", "group", "trial", "participant_id", "percent"]]
    numbers = pd.concat([means.assign(row="mean"), shown.assign(row="participant")])
    parts = [where.get("session_id"), f"task-{where['task']}", where["scoring"].removeprefix("freezing")]
    name = "_".join(filter(None, ["freezing_trials", *parts]))
    return Figure(title, caption, figure, name=name, numbers=numbers[["row", *shown.columns, "sem", "n"]])


def _panel(axes: Axes, trials: pd.DataFrame, means: pd.DataFrame, looks: Looks) -> None:
    alpha = min(0.45, max(0.04, 2 / trials["participant_id"].nunique() ** 0.5))
    for order, (level, (colour, marker)) in enumerate(looks.items()):
        shift = 0.24 * (order - (len(looks) - 1) / 2) / len(looks)  # so that error bars do not hide each other
        each = trials[trials["group"] == level].sort_values("trial")
        points = np.column_stack([each["trial"] + shift, each["percent"]])
        lines = [points[own] for own in each.groupby("participant_id").indices.values()]
        axes.add_collection(LineCollection(lines, colors=colour, linewidths=0.6, alpha=alpha))
        axes.scatter(points[:, 0], points[:, 1], 7, colour, alpha=alpha, linewidths=0)
        own = means[means["group"] == level]
        style: dict[str, Any] = {
            "color": colour,
            "marker": marker,
            "linewidth": 2,
            "elinewidth": 1.2,
            "capsize": 2,
            "zorder": 3,
        }
        axes.errorbar(own["trial"] + shift, own["percent"], own["sem"].fillna(0), markersize=5, **style)
    axes.set(xlabel="Trial", ylabel="Freezing (%)", ylim=(-3, 103), xlim=(0.5, trials["trial"].max() + 0.5))
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)
