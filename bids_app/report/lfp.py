"""Figures of the field potentials, and of what was decoded from them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from bids_app.methods.lfp.comparisons import GROUPINGS, SETS
from bids_app.outputs.results import Product, Results
from bids_app.report.blocks import BLUE, GREY, ORANGE, PALETTE, VERMILION, Block, Figure, Table, new_figure, run_name

MAX_TARGETS = 12  # with figures, for a recording or the group; the tables hold them all
MAX_LEGEND, TOP_FEATURES, MAX_BARS, MAX_COLUMNS = 8, 12, 20, 1200
SHOWN = 180.0  # s of the held-out end


def participant_blocks(results: Results) -> Iterator[Block]:
    for features in results.find("lfp_features"):
        name = run_name(features)
        yield _signal(
            name,
            features,
            _beside(results, features, "lfp_spectrum")[0],
            _beside(results, features, "lfp_artefacts")[0],
        )
        for metrics in _beside(results, features, "lfp_metrics"):
            caption = "On the held-out end. Trust a decoder whose r2 is above both 0 and r2_chance, with a small p."
            yield Table(f"Decoding, {name}", caption, metrics.read())
        for predictions in _beside(results, features, "lfp_predictions")[:MAX_TARGETS]:
            title = f"{predictions.metadata['Target']}, {name}"
            yield _decoding(
                title,
                predictions,
                *(_beside(results, predictions, kind)[0] for kind in ("lfp_ranking", "lfp_selection")),
            )
            yield from _extras(title, results, predictions)


def group_blocks(results: Results) -> Iterator[Block]:
    if not results.find("lfp_group_performance"):
        return
    scores = pd.concat(p.read().assign(participant=p.subject) for p in results.find("lfp_metrics")).astype(
        {"target": str}
    )
    importance = results.read("lfp_group_importance").astype({"target": str, "name": str})
    for target, table in list(importance.groupby("target"))[:MAX_TARGETS]:
        figure = new_figure(3.4)
        first, *others = figure.subplots(1, 4)
        _performance(first, scores[scores["target"] == target])
        for axes, by in zip(others, GROUPINGS, strict=True):
            rows = table[table["by"] == by].set_index("name")
            _bars(axes, rows["share"], f"Share of importance\nby {by}", rows["share_sem"])
        caption = (
            "Grey lines are participants. Bars are means over them, with standard errors. A|B is a pair of regions."
        )
        yield Figure(f"Decoding {target}", caption, figure)
    yield Table("Decoding performance", "From group/lfp_performance.tsv.", results.read("lfp_group_performance"))
    tests = results.read("lfp_group_tests")
    if tests["p"].notna().any():
        yield Table("Tests of decoding", "From group/lfp_tests.tsv.", tests.dropna(subset="p").drop(columns="note"))
    else:
        reasons = tests[["target", "question", "n", "note"]].drop_duplicates(["target", "question"])
        yield Table("Tests of decoding", "Too few participants for any test.", reasons)


def _beside(results: Results, product: Product, kind: str) -> list[Product]:
    return [other for other in results.find(kind, **product.fields) if other.entities == product.entities]


def _signal(name: str, features: Product, spectrum: Product, artefacts: Product) -> Figure:
    figure, about, densities = new_figure(3.0), features.metadata, spectrum.read().set_index("frequency")
    left, right = figure.subplots(1, 2, width_ratios=(2, 3))
    left.set_prop_cycle(color=PALETTE)
    left.loglog(densities.where(densities > 0), linewidth=0.8, label=[column[4:] for column in densities])
    left.set(xlabel="Frequency (Hz)", ylabel="Power before filtering (µV²/Hz)")
    if densities.shape[1] <= MAX_LEGEND:
        left.legend(fontsize=6, frameon=False)
    bands, duration = list(about["Bands"]), about["RecordingDuration"]
    image = _band_image(features, about)
    shown = right.imshow(
        image,
        "RdBu_r",
        aspect="auto",
        origin="lower",
        vmin=-6,
        vmax=6,
        interpolation="nearest",
        extent=(0, duration, -0.5, len(bands) - 0.5),
    )
    right.broken_barh(artefacts.read()[["onset", "duration"]].to_numpy(float), (len(bands) - 0.5, 0.3), color="black")
    right.axvline(about["TrainingEnd"], color="black", linestyle="--")
    right.set(
        xlabel="Time (s)",
        yticks=range(len(bands)),
        yticklabels=bands,
        xlim=(0, duration),
        ylim=(-0.5, len(bands) - 0.2),
    )
    figure.colorbar(shown, label="Power from its median (dB)")
    caption = (
        "A channel far from the others in the spectrum may be broken. On the right, band power averaged over channels; "
        "black bars are rejected windows, and the held-out end follows the dashed line."
    )
    return Figure(f"Signal, {name}", caption, figure)


def _band_image(features: Product, about: dict[str, Any]) -> np.ndarray:
    """Decibels as (band, time), NaN where every window was rejected."""
    names = {band: [f"power_{band}_{channel}" for channel in about["Channels"]] for band in about["Bands"]}
    table = pd.read_parquet(features.path, columns=["onset", *(name for row in names.values() for name in row)])
    decibels = 10 * np.log10(table.where(table > 0))
    bands = pd.DataFrame({band: (decibels[row] - decibels[row].median()).mean(axis=1) for band, row in names.items()})
    count = min(MAX_COLUMNS, int(about["RecordingDuration"] * about["SamplingFrequency"] / 1.5) + 1)
    column = ((table["onset"] + about["WindowDuration"] / 2) / about["RecordingDuration"] * count).astype(int)
    return bands.groupby(column).mean().reindex(range(count)).to_numpy().T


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
    for lags in (product.read() for product in _beside(results, predictions, "lfp_lags")):
        figure = new_figure(2.5)
        left, right = figure.subplots(1, 2)
        left.plot(lags["lag"], lags["r2"], color=BLUE, label="this lag alone")
        left.plot(lags["lag"], lags["r2_cumulative"], color=ORANGE, label="all lags up to it")
        left.set(xlabel="Lag (s)", ylabel="Held-out R²")
        left.legend(frameon=False)
        right.bar(lags["lag"], lags["share"], color=BLUE)
        right.set(xlabel="Lag (s)", ylabel="Share of importance")
        yield Figure(f"Lags, {title}", "How long before the behaviour the selected features predict it.", figure)
    for losses in (product.read() for product in _beside(results, predictions, "lfp_leaveout")):
        figure = new_figure(3.2)
        for axes, (by, rows) in zip(figure.subplots(1, 2), losses.groupby("by"), strict=True):
            _bars(axes, rows.set_index("name")["r2_loss"], f"Held-out R² lost without this {by}")
        yield Figure(f"Leaving out, {title}", "Markers that carry the same information hide each other's loss.", figure)
    for models in _beside(results, predictions, "lfp_models"):
        yield Table(f"Other models, {title}", "From all features, on the held-out end.", models.read())


def _performance(axes: Any, scores: pd.DataFrame) -> None:
    sets = scores.pivot_table("r2", "participant", "features").reindex(columns=SETS)
    wide = scores.groupby("participant")[["r2_chance", "r2_linear"]].mean().join(sets)
    names = [name.removeprefix("r2_") for name in wide]
    axes.plot(names, wide.to_numpy().T, color=GREY, linewidth=0.6, alpha=0.6)
    axes.plot(names, wide.mean(), "o", color=BLUE)
    axes.set(ylabel="Held-out R²")
    axes.tick_params(axis="x", rotation=60)


def _bars(axes: Any, values: pd.Series, label: str, errors: pd.Series | None = None) -> None:
    shown = values.fillna(0).nlargest(MAX_BARS)[::-1]
    axes.barh(shown.index, shown, xerr=None if errors is None else errors[shown.index].fillna(0), color=BLUE)
    axes.set(xlabel=label)
    axes.tick_params(axis="y", labelsize=7)
