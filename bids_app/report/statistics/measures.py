"""Brain and behaviour: a heat map, scatter plots and group differences."""

import textwrap
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from bids_app.outputs.results import Product, Results
from bids_app.outputs.words import in_words
from bids_app.report.blocks import BLUE, GREY, VERMILION, WIDTH, Block, Figure, Folded, Link, Table, new_figure

MAX_AXIS = 30  # rows or columns of the heat map
MAX_SCATTERS, MAX_CONTRASTS = 8, 30
Words = Callable[..., str]
TABLES = {
    "statistics_correlations": ("Correlations", "Each participant counts once."),
    "statistics_within": ("Correlations within participants", "Whether two measures change together between visits."),
    "statistics_contrasts": ("Group differences", "In the units of the transformed measure."),
}


def measure_blocks(results: Results) -> Iterator[Block]:
    words = words_of(results)
    for product in results.find("statistics_points"):
        tested = results.read("statistics_correlations").dropna(subset="p").sort_values("p", kind="stable")
        yield _scatters(tested, product.read(), words)
        yield _heat_map(tested.astype({"x": str, "y": str}), words)
    for product in results.find("statistics_contrasts"):
        if len(tested := product.read().dropna(subset="p")):
            yield _differences(tested.nsmallest(MAX_CONTRASTS, "p"), words)
    for kind, (title, caption) in TABLES.items():
        for product in results.find(kind):
            yield Folded(f"{title}: the table", [_table(product, title, caption)])


def _table(product: Product, title: str, caption: str) -> Block:
    table = product.read()
    if table.empty:
        return Link(title, "There was nothing to compare. model.x and model.y can name any measures.", product.relative)
    table = table.sort_values("p", kind="stable").replace("none", np.nan)
    idle = [
        name for name in table if name.endswith(("transform", "covariates", "note", "_id")) and table[name].isna().all()
    ]
    family = f"q controls the false discovery rate over the {table['p'].count()} tests of {product.relative}."
    return Table(title, f"{caption} {family}", table.drop(columns=idle))


def words_of(results: Results) -> Words:
    """For a column of measures.tsv, and perhaps its transform."""
    described = next((product.metadata for product in results.find("group_measures")), {})
    return lambda name, transform="none": in_words(str(name), described, transform)


def wrapped(label: str) -> str:
    return textwrap.fill(label, 34)


def _heat_map(tested: pd.DataFrame, words: Words) -> Figure:
    columns, rows = (sorted(tested[axis].unique()[:MAX_AXIS]) for axis in "xy")
    shown = tested[tested["x"].isin(columns) & tested["y"].isin(rows)]
    r = shown.pivot(index="y", columns="x", values="r").reindex(index=rows, columns=columns)
    figure = new_figure(1.9 + 0.3 * len(rows), WIDTH)
    labels = {name: words(name, how) for axis in "xy" for name, how in shown[[axis, f"{axis}_transform"]].values}
    axes = figure.subplots()
    picture = axes.imshow(r.to_numpy(float), cmap="RdBu_r", vmin=-1, vmax=1, aspect="auto")
    for test in shown.itertuples():
        text = f"{test.r:.2f}" * (len(columns) <= 12) + ("**" if test.q < 0.05 else "*" * (test.p < 0.05))
        colour = "white" if abs(test.r) > 0.6 else "black"
        axes.text(columns.index(test.x), rows.index(test.y), text, ha="center", va="center", color=colour, fontsize=8)
    axes.set_xticks(range(len(columns)), [labels[x] for x in columns], rotation=35, ha="right", rotation_mode="anchor")
    axes.set_yticks(range(len(rows)), [labels[y] for y in rows])
    axes.set_facecolor("0.8")
    figure.colorbar(picture, label="Pearson's r")
    more = " Only the measures with the smallest p are shown." * (len(shown) < len(tested))
    caption, numbers = f"* p < 0.05; ** q < 0.05. Grey: not tested.{more}", shown[["x", "y", "n", "r", "p", "q"]]
    return Figure("Correlations at a glance", caption, figure, name="correlations", numbers=numbers)


def _scatters(tested: pd.DataFrame, points: pd.DataFrame, words: Words) -> Figure:
    shown = tested.merge(points[["x", "y"]].drop_duplicates()).head(MAX_SCATTERS)
    tests = list(shown.itertuples())
    rows, columns = -(-len(tests) // 4), min(len(tests), 4)
    figure = new_figure(2.6 * rows, max(2.5 * columns, 3.5))
    for place, test in enumerate(tests, start=1):
        own = points[(points["x"] == test.x) & (points["y"] == test.y)]
        _scatter(
            axes := figure.add_subplot(rows, columns, place), own["x_value"].to_numpy(), own["y_value"].to_numpy(), test
        )
        axes.set_xlabel(wrapped(words(test.x, test.x_transform)), fontsize=8)
        axes.set_ylabel(wrapped(words(test.y, test.y_transform)), fontsize=8)
    adjusted = " Values are adjusted for the covariates." * bool(tested["covariates"].notna().any())
    caption = f"A point for each participant. Check that no line rests on one or two of them.{adjusted}"
    return Figure(
        "The correlations with the smallest p", caption, figure, name="scatter", numbers=points.merge(shown[["x", "y"]])
    )


def _scatter(axes: Any, x: np.ndarray, y: np.ndarray, test: Any) -> None:
    axes.scatter(x, y, 18 if len(x) < 200 else 4, BLUE, linewidths=0)
    ends = np.array([x.min(), x.max()])
    axes.plot(ends, y.mean() + test.r * y.std() / x.std() * (ends - x.mean()), color=VERMILION, linewidth=1)
    interval = f" [{test.ci_low:.2f}, {test.ci_high:.2f}]" if np.isfinite(test.ci_low) else ""
    axes.set_title(f"r = {test.r:.2f}{interval}\nn = {test.n}, p = {test.p:.2g}, q = {test.q:.2g}", fontsize=8)
    axes.locator_params(nbins=4)


def _differences(tested: pd.DataFrame, words: Words) -> Figure:
    """In standard errors, since the measures have different units."""
    figure = new_figure(0.9 + 0.25 * len(tested))
    axes, places = figure.subplots(), np.arange(len(tested))[::-1]
    margin = (tested["ci_high"] - tested["estimate"]) * (tested["t"] / tested["estimate"])
    axes.errorbar(tested["t"], places, xerr=margin.fillna(0), fmt="o", color=BLUE, markerfacecolor="white")
    axes.plot(tested["t"][tested["q"] < 0.05], places[tested["q"] < 0.05], "o", color=BLUE, zorder=3)
    axes.axvline(0, color=GREY, linewidth=0.5)
    axes.set_yticks(places, [f"{words(y, None)}: {contrast}" for y, contrast in tested[["y", "contrast"]].values])
    axes.set_xlabel("Difference in standard errors (t), with its 95% interval")
    return Figure(
        "The group differences with the smallest p", "Filled: q < 0.05.", figure, name="contrasts", numbers=tested
    )
