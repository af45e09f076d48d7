"""Figures of what was decoded from one recording."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from bids_app.outputs.results import Product, Results
from bids_app.report.blocks import BLUE, GREY, ORANGE, VERMILION, Block, Figure, Table, new_figure, run_name
from bids_app.report.lfp.parts import MAX_TARGETS, bars, beside

TOP_FEATURES = 12
SHOWN = 180.0  # s of the held-out end


def of_recording(results: Results, features: Product) -> Iterator[Block]:
    name = run_name(features)
    for metrics in beside(results, features, "lfp_metrics"):
        caption = "On the held-out end. Trust a decoder whose r2 is above both 0 and r2_chance, with a small p."
        yield Table(f"Decoding, {name}", caption, metrics.read())
    for predictions in beside(results, features, "lfp_predictions")[:MAX_TARGETS]:
        title = f"{predictions.metadata['Target']}, {name}"
        yield _decoding(
            title,
            predictions,
            *(beside(results, predictions, kind)[0] for kind in ("lfp_ranking", "lfp_selection")),
        )
        yield from _extras(title, results, predictions)


def _decoding(title: str, predictions: Product, ranking: Product, selection: Product) -> Figure:
    figure, table = new_figure(5.2), predictions.read()
    top, bottom = figure.subfigures(2, height_ratios=(2, 3), squeeze=False).flat
    _held_out(top.subplots(), table[table["stretch"] == "test"], predictions.metadata["TargetUnits"])
    left, right = bottom.subplots(1, 2)
    best = ranking.read().head(TOP_FEATURES)[::-1]
    left.barh(best["feature"], best["shap"], color=np.where(best["selected"], BLUE, GREY))
    left.set(xlabel="Mean |SHAP| (blue: selected)")
    left.tick_params(axis="y", labelsize=7)
    curve, count = selection.read(), selection.metadata["Selected"]
    right.errorbar(curve["n_features"], curve["r2"], curve["sem"], color=BLUE, marker="o", markersize=3)
    right.axvline(count, color=VERMILION, linestyle="--", label=f"{count} selected")
    right.set(xscale="log", xlabel="Top-ranked features", ylabel="Validation R² (mean ± SEM)")
    right.legend(frameon=False)
    caption = "Above, the start of the held-out end. Below, the top features (@: smoothed past) and how many suffice."
    return Figure(f"Decoding {title}", caption, figure)


def _held_out(axes: Any, test: pd.DataFrame, units: str) -> None:
    test = test[test["onset"] <= test["onset"].min() + SHOWN]
    is_joined = ~(test["onset"].diff() > 1.5 * test["onset"].diff().median())  # no line across rejected windows
    for column, colour, label in (("true", "black", "true"), ("top", ORANGE, "predicted from the selected features")):
        axes.plot(test["onset"], test[column].where(is_joined), color=colour, linewidth=1, label=label)
    axes.set(xlabel="Time (s)", ylabel=f"Target ({units})")
    axes.legend(frameon=False, ncols=2, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)


def _extras(title: str, results: Results, predictions: Product) -> Iterator[Block]:
    for lags in (product.read() for product in beside(results, predictions, "lfp_lags")):
        figure = new_figure(2.5)
        left, right = figure.subplots(1, 2)
        left.plot(lags["lag"], lags["r2"], color=BLUE, label="this lag alone")
        left.plot(lags["lag"], lags["r2_cumulative"], color=ORANGE, label="all lags up to it")
        left.set(xlabel="Lag (s)", ylabel="Held-out R²")
        left.legend(frameon=False)
        right.bar(lags["lag"], lags["share"], color=BLUE)
        right.set(xlabel="Lag (s)", ylabel="Share of importance")
        yield Figure(f"Lags, {title}", "How long before the behaviour the selected features predict it.", figure)
    for losses in (product.read() for product in beside(results, predictions, "lfp_leaveout")):
        figure, kinds = new_figure(3.2), losses.groupby("by", sort=False)
        for axes, (by, rows) in zip(figure.subplots(1, len(kinds)), kinds, strict=True):
            bars(axes, rows.set_index("name")["r2_loss"], f"R² lost without this\n{by}")
        yield Figure(f"Leaving out, {title}", "Markers that carry the same information hide each other's loss.", figure)
    for models in beside(results, predictions, "lfp_models"):
        yield Table(f"Other models, {title}", "From all features, on the held-out end.", models.read())
