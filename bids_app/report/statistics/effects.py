"""Tests by formula: every participant with the estimated means, and the results in sentences."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection

from bids_app.outputs.results import Results
from bids_app.report.blocks import MARKERS, PALETTE, Block, Figure, Link, Table, new_figure
from bids_app.report.freezing.trials import trial_figures
from bids_app.report.statistics.measures import words_of, wrapped

MAX_SENTENCES = 24
FILES = {
    "statistics_effects": ("All effects", "Each term of each test, for every outcome."),
    "statistics_effects_means": ("Estimated means", "With 95% intervals."),
    "statistics_effects_contrasts": ("Follow-up contrasts", "Corrected by Holm's method within each family."),
}


def effect_blocks(results: Results) -> Iterator[Block]:
    """The user's tests come first. One that was made unasked follows the figure of its trials."""
    by_trial, unasked = list(trial_figures(results)), {}
    for product in results.find("statistics_effects"):
        points = results.read("statistics_effects_points")
        models = {" ".join(name.split()): model for name, model in product.metadata["Tests"].items()}
        for name, effects in product.read().groupby("test", sort=False):
            model = models.get(" ".join(name.split()), {})
            if product.metadata.get("Unasked"):
                unasked[name] = model["where"], effects.assign(formula=model["formula"])
                continue
            if len(own := points[points["test"] == name]):
                yield _figure(f"{name}: {model.get('formula', '')}", own, effects, words_of(results))
            yield _sentences(f"Results of {name}", effects)
    for where, figure in by_trial:
        yield figure
        if tests := [effects for own, effects in unasked.values() if where.items() <= own.items()]:
            yield _unasked(pd.concat(tests))
    if results.find("statistics_effects"):
        yield from (Link(*words, results.one(kind).relative) for kind, words in FILES.items())


def _unasked(effects: pd.DataFrame) -> Table:
    shown = effects[["test", "term", "contrast", "estimate", "ci_low", "ci_high", "p", "n", "left_out", "note"]]
    caption = (
        "Estimates are in percentage points, and slopes for each trial. These tests were made unasked, and none is "
        "corrected for the others. Write the one that you planned in model.tests."
    )
    shown = shown.dropna(axis=1, how="all").fillna({"left_out": "", "note": "", "contrast": ""})
    return Table(f"Test: percent ~ {effects['formula'].iloc[0]}", caption, shown)


def _sentences(title: str, effects: pd.DataFrame) -> Table:
    shown = effects.sort_values("p", kind="stable").head(MAX_SENTENCES) if len(effects) > MAX_SENTENCES else effects
    shown = shown[["y", "term", "sentence", "q", "left_out", "note"]].dropna(axis=1, how="all")
    caption = "q controls the false discovery rate over the outcomes of each term."
    caption += f" The {len(shown)} of {len(effects)} rows with the smallest p." * (len(shown) < len(effects))
    return Table(title, caption, shown.fillna({name: "" for name in ("left_out", "note") if name in shown}))


def _figure(title: str, points: pd.DataFrame, effects: pd.DataFrame, words: Callable[[str], str]) -> Figure:
    panels = list(points.groupby("y", sort=False))
    columns = min(len(panels), 3)
    rows = -(-len(panels) // columns)
    figure = new_figure(3.2 * rows, min(2.0 + 3.5 * columns, 10))
    for place, (_, own) in enumerate(panels, start=1):
        _panel(
            figure.add_subplot(rows, columns, place),
            own.astype({"x": object, "group": object}).fillna({"x": "", "group": ""}),
            words,
        )
    if pd.notna(colour := points["group_name"].iloc[0]):
        figure.legend(
            *figure.axes[0].get_legend_handles_labels(), title=words(colour), loc="outside right upper", frameon=False
        )
    caption = "Pale: each participant. Bold: the model's means with 95% intervals, adjusted for its other terms."
    more = f" The {len(panels)} outcomes with the smallest p." * (len(panels) < effects["y"].nunique())
    return Figure(title, caption + more, figure, name=f"test_{points['test'].iloc[0]}", numbers=points)


def _panel(axes: Any, points: pd.DataFrame, words: Callable[[str], str]) -> None:
    first, groups = points.iloc[0], list(points.groupby("group", sort=False))
    is_number, levels = first["x_kind"] == "number", list(points["x"].unique())
    looks = zip(itertools.cycle(PALETTE), itertools.cycle(MARKERS), strict=False)
    for order, ((group, own), (colour, marker)) in enumerate(zip(groups, looks, strict=False)):
        shift = 0.5 * (order - (len(groups) - 1) / 2) / len(groups)
        own = own.assign(x=own["x"].astype(float) if is_number else own["x"].map(levels.index) + shift)
        each, means = own.dropna(subset="participant_id"), own[own["participant_id"].isna()]
        is_repeated = not each["participant_id"].is_unique
        _participants(axes, each, colour, marker, spread=0 if is_number or is_repeated else 0.25 / len(groups))
        _means(axes, means, colour, marker, str(group), is_number, is_repeated)
    if is_number:
        axes.locator_params("x", integer=bool((points["x"].astype(float) % 1 == 0).all()))
    else:
        slant = {"rotation": 35, "ha": "right"} if sum(map(len, levels)) > 28 else {}
        axes.set_xticks(range(len(levels)), levels, **slant)
        axes.set_xlim(-0.5, len(levels) - 0.5)
    axes.set_xlabel("" if pd.isna(first["x_name"]) else words(first["x_name"]))
    axes.set_ylabel(wrapped(first["y_name"]))


def _participants(axes: Any, each: pd.DataFrame, colour: str, marker: str, spread: float) -> None:
    lines = [own.sort_values("x")[["x", "value"]].to_numpy(float) for _, own in each.groupby("participant_id")]
    axes.add_collection(LineCollection(lines, colors=colour, linewidths=0.6, alpha=0.3))
    scatter = spread * (np.arange(len(each)) * 0.618 % 1 - 0.5)  # even, and the same every time
    size = 14 if len(each) < 300 else 4
    axes.scatter(each["x"] + scatter, each["value"], size, colour, marker=marker, alpha=0.4, linewidths=0)


def _means(axes: Any, means: pd.DataFrame, colour: str, marker: str, label: str, is_number: bool, joined: bool) -> None:
    x, y, low, high = means[["x", "value", "ci_low", "ci_high"]].to_numpy(float).T
    if is_number:
        axes.fill_between(x, low, high, color=colour, alpha=0.15, linewidth=0)
        axes.plot(x, y, color=colour, linewidth=2, label=label)
    else:
        style = marker + "-" * joined
        axes.errorbar(
            x, y, np.array([y - low, high - y]), fmt=style, color=colour, linewidth=1.8, capsize=3, label=label
        )
