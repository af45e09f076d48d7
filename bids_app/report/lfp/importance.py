"""Decoding across participants: how well, by which models, and from which markers and bands."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from bids_app.methods.lfp.comparisons import ALL, GROUPINGS, SETS
from bids_app.methods.lfp.extras import DISSECTED
from bids_app.outputs.results import Results
from bids_app.report.blocks import BLUE, GREY, Block, Figure, Table, new_figure
from bids_app.report.lfp.parts import MAX_TARGETS, bars

MAX_PANELS, COLUMNS = 8, 3
ALPHA = 0.05


def of_group(results: Results) -> Iterator[Block]:
    if not results.find("lfp_group_performance"):
        return
    scores = pd.concat(p.read().assign(participant=f"sub-{p.subject}") for p in results.find("lfp_metrics")).astype(
        {"target": str}
    )
    importance = results.read("lfp_group_importance").astype({"target": str, "name": str})
    for target, table in list(importance.groupby("target"))[:MAX_TARGETS]:
        figure = new_figure(3.4)
        first, *others = figure.subplots(1, 4)
        _performance(first, scores[scores["target"] == target])
        for axes, by in zip(others, GROUPINGS, strict=True):
            rows = table[table["by"] == by].set_index("name")
            bars(axes, rows["share"], f"Share of importance\nby {by}", rows["share_sem"])
        caption = (
            "Grey lines are participants. Bars are means over them, with standard errors. A|B is a pair of regions."
        )
        numbers = pd.concat(
            [table, scores[scores["target"] == target].rename(columns={"participant": "participant_id"})]
        )
        yield Figure(f"Decoding {target}", caption, figure, name=f"lfp_decoding_{target}", numbers=numbers)
        yield _make_up(target, table)
        for kind, draw in (("lfp_group_bands", _bands_within_markers), ("lfp_group_models", _models)):
            for own in (product.read().astype({"target": str}) for product in results.find(kind)):
                if target in set(own["target"]):
                    yield draw(target, own[own["target"] == target])
    yield Table("Decoding performance", "From group/lfp_performance.tsv.", results.read("lfp_group_performance"))
    for models in results.find("lfp_group_models"):
        yield Table("Kinds of model", "From group/lfp_models.tsv.", models.read())
    tests = results.read("lfp_group_tests")
    if tests["p"].notna().any():
        yield Table("Tests of decoding", "From group/lfp_tests.tsv.", tests.dropna(subset="p").drop(columns="note"))
    else:
        reasons = tests[["target", "question", "n", "note"]].drop_duplicates(["target", "question"])
        yield Table("Tests of decoding", "Too few participants for any test.", reasons)


def _performance(axes: Any, scores: pd.DataFrame) -> None:
    sets = scores.pivot_table("r2", "participant", "features").reindex(columns=SETS)
    wide = scores.groupby("participant")[["r2_chance", "r2_linear"]].mean().join(sets)
    names = [name.removeprefix("r2_") for name in wide]
    axes.plot(names, wide.to_numpy().T, color=GREY, linewidth=0.6, alpha=0.6)
    axes.plot(names, wide.mean(), "o", color=BLUE)
    axes.set(ylabel="Held-out R²")
    axes.tick_params(axis="x", rotation=60)


def _make_up(target: str, importance: pd.DataFrame) -> Figure:
    figure, table = new_figure(3.4), importance.reindex(columns=["by", "name", "share", "share_sem", "selected"])
    first, *others = figure.subplots(1, 4)
    domains = table[table["by"] == "domain"].set_index("name")
    bars(first, domains["share"], "Share of importance\nby domain", domains["share_sem"])
    for axes, by in zip(others, ("domain", "marker", "band"), strict=True):
        bars(axes, table[table["by"] == by].set_index("name")["selected"], f"Share of the selected\nby {by}")
    caption = "Means over participants. A domain or marker with more features has more chances to be used."
    return Figure(
        f"Domains and selected features, {target}", caption, figure, name=f"lfp_domains_{target}", numbers=table
    )


def _bands_within_markers(target: str, table: pd.DataFrame) -> Figure:
    """A matrix of visits by bands for each marker and region, as the paper draws them."""
    shown = table[table["marker"].isin(DISSECTED) & (table["regions"] != ALL)]
    panels = list(shown.groupby(["marker", "regions"], sort=False))
    panels = sorted(panels, key=lambda panel: DISSECTED.index(panel[0][0]))[:MAX_PANELS]
    visits, rows = list(shown["visit"].unique())[:MAX_PANELS], -(-len(panels) // COLUMNS)
    figure = new_figure(rows * (1.5 + 0.25 * len(visits)))
    for number, ((marker, regions), own) in enumerate(panels, 1):
        axes, bands = figure.add_subplot(rows, COLUMNS, number), own["band"].unique()
        share, p = (
            own.pivot(index="visit", columns="band", values=v).reindex(index=visits, columns=bands)
            for v in ("share", "p_bonferroni")
        )
        figure.colorbar(axes.imshow(100 * share, "magma", aspect="auto", vmin=0), label="% of importance")
        marked = np.nonzero((p < ALPHA).to_numpy() & share.gt(share.mean(axis=1), axis=0).to_numpy())
        axes.plot(*marked[::-1], "*", color="white", markeredgecolor="black", markersize=10)
        axes.set_xticks(range(len(bands)), bands, rotation=45, ha="right", fontsize=7)
        axes.set_yticks(range(len(visits)), visits if number % COLUMNS == 1 else [""] * len(visits), fontsize=7)
        axes.set_title(f"{marker}, {regions}", fontsize=9)
    caption = (
        "A star marks a band that matters more than the others of its row (corrected p under 0.05). A/B is the ratio "
        "of A to B; it holds what B/A holds, so trees use either. From group/lfp_bands.tsv."
    )
    return Figure(f"Bands within markers, {target}", caption, figure, name=f"lfp_bands_{target}", numbers=table)


def _models(target: str, table: pd.DataFrame) -> Figure:
    figure, models = new_figure(2.2), table[table["visit"] == ALL].set_index("model")[::-1]
    labels = {
        "r2": "Held-out R²",
        "training_s": "Training (s)",
        "prediction_ms": "Prediction (ms)",
        "size_kb": "Size (kB)",
    }
    for axes, (column, label) in zip(figure.subplots(1, 4, sharey=True), labels.items(), strict=True):
        axes.plot(models[column].clip(lower=-1), models.index, "o", color=BLUE)
        axes.set(xlabel=label, xscale="log" if column != "r2" and (models[column] > 0).any() else "linear")
    return Figure(
        f"Kinds of model, {target}",
        "Means over participants. An R² under −1 is drawn at −1.",
        figure,
        name=f"lfp_models_{target}",
        numbers=models.reset_index(),
    )
