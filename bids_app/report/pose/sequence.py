"""The order of postures in time: ethogram, dendrogram, transition matrix, and decay with lag."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import Rectangle

from bids_app.methods.pose.sequence import to_probabilities
from bids_app.outputs.names import join_entities
from bids_app.outputs.results import Product, Results
from bids_app.report.blocks import BLUE, GREY, PALETTE, VERMILION, Figure, new_figure
from bids_app.report.pose.names import label, names_in

SCORES = {"modularity": "modularity", "dasgupta": "Dasgupta score", "ami": "AMI with the next lag"}
MAX_BOUTS = 200
MAX_CURVES = 60
LAGS = (1, 10, 100, 1000)


def recording_figure(events: Product, results: Results) -> Figure:
    arrays, title = _beside(events, results, "pose_matrices"), f"Postures of {join_entities(events.entities)}"
    name, bouts = f"pose_bouts_{join_entities(events.entities)}", events.read().head(MAX_BOUTS)
    caption = f"The first {MAX_BOUTS} bouts at most, coloured by module; grey bands are gaps in the tracking."
    if not len(arrays["dendrogram"]):
        figure = new_figure(2.5)
        _ethogram(figure.subplots(), bouts, arrays["postures"])
        return Figure(title, f"{caption} There are too few transitions for modules.", figure, name=name, numbers=bouts)
    figure = new_figure(6)
    axes = figure.subplot_mosaic([["ethogram"] * 3, ["tree", "matrix", "decay"]], width_ratios=[2, 3, 3])
    order = _dendrogram(axes["tree"], arrays)
    _ethogram(axes["ethogram"], bouts, arrays["postures"][order])
    _matrix(axes["matrix"], arrays, order)
    _decay(axes["decay"], [_beside(events, results, "pose_lags")], "modularity")
    axes["decay"].legend(frameon=False)
    caption += " Below: the dendrogram, the transitions with a box around each module, and how modularity decays."
    return Figure(title, caption, figure, name=name, numbers=bouts)


def lagged_figure(events: Product, results: Results) -> Figure | None:
    from scipy.cluster.hierarchy import leaves_list

    arrays, lags = (_beside(events, results, kind) for kind in ("pose_matrices", "pose_lags"))
    if (cuts := _beside(events, results, "pose_cuts")) is None or cuts.empty:
        return None
    scores = lags.set_index("lag")["modularity"].dropna()
    order, figure = leaves_list(np.nan_to_num(arrays["dendrogram"])), new_figure(2.4)
    first, *others = figure.subplots(1, 1 + len(LAGS))
    first.plot(cuts["modules"], cuts["modularity"], ".-", color=BLUE)
    first.axvline(lags["modules"].iloc[0], color=GREY, linestyle=":")
    first.set(xlabel="modules at the cut", ylabel="modularity")
    first.locator_params(axis="x", integer=True)
    for axes, lag in zip(others, LAGS, strict=True):
        axes.set_axis_off()
        if lag in scores.index:
            axes.imshow(to_probabilities(arrays["counts"][lag - 1])[np.ix_(order, order)], vmin=0)
            axes.set_title(f"lag {lag}: modularity {scores[lag]:.2f}", fontsize=8)
    caption = (
        "Modularity at each cut of the dendrogram, with the best dotted; and the transitions at those of the lags 1, "
        "10, 100 and 1000 that have enough pairs, in the dendrogram's order and each on its own scale."
    )
    recording = join_entities(events.entities)
    return Figure(f"Cuts and lags of {recording}", caption, figure, name=f"pose_cuts_{recording}", numbers=cuts)


def decay_figure(products: list[Product]) -> Figure:
    tables = [
        product.read().assign(recording=join_entities(product.entities))
        for product in products[:: -(-len(products) // MAX_CURVES)]
    ]
    figure = new_figure(2.8)
    for axes, score in zip(figure.subplots(1, len(SCORES)), SCORES, strict=True):
        _decay(axes, tables, score)
    figure.axes[0].legend(frameon=False)
    caption = (
        f"A line for each of {len(tables)} recordings, as far as it has enough pairs. Structure lasts while a score is "
        "above its shuffles; both rise where a short recording runs out of pairs."
    )
    return Figure("How long the order of postures lasts", caption, figure, name="pose_lags", numbers=pd.concat(tables))


def _beside(events: Product, results: Results, kind: str) -> Any:
    """The same recording's output of another kind, if it has one."""
    return next((own.read() for own in results.beside(events, kind)), None)


def _colour(module: float) -> str:
    return PALETTE[(int(module) - 1) % (len(PALETTE) - 1)] if module > 0 else "black"


def _ethogram(axes: Axes, events: pd.DataFrame, order: np.ndarray) -> None:
    names = names_in(events)
    rows, ends = pd.Index(order).get_indexer(events["posture"]), events["onset"] + events["duration"]
    for row, own in events.groupby(rows):
        bouts = own[["onset", "duration"]].to_numpy()
        axes.broken_barh(bouts, (row - 0.45, 0.9), color=_colour(own["module"].iloc[0]), linewidth=0)
    gaps = [(end, start - end) for end, start in zip(ends, events["onset"][1:], strict=False) if start - end > 1e-3]
    axes.broken_barh(gaps, (-0.5, len(order)), color="0.9", zorder=0)
    axes.set(xlabel="time (s)", ylabel="posture", ylim=(len(order) - 0.5, -0.5))
    axes.set_yticks(range(len(order)), [label(posture, names) for posture in order], fontsize=_font(order))


def _dendrogram(axes: Axes, arrays: dict[str, np.ndarray]) -> list[int]:
    """Draw it, and return the order of its leaves."""
    from scipy.cluster.hierarchy import leaves_list

    linkage, n = arrays["dendrogram"].copy(), len(arrays["postures"])
    is_finite = np.isfinite(linkage[:, 2])
    linkage[~is_finite, 2] = 2 * linkage[is_finite, 2].max(initial=1)
    order, floor = leaves_list(linkage).tolist(), linkage[0, 2] / 1.5
    nodes = [(floor, float(order.index(leaf)), arrays["modules"][leaf]) for leaf in range(n)]
    lines = []
    for a, b, height, _ in linkage:
        (xa, ya, module), (xb, yb, other) = nodes[int(a)], nodes[int(b)]
        lines.append([(xa, ya), (height, ya), (height, yb), (xb, yb)])
        nodes.append((height, (ya + yb) / 2, module if module == other else 0))
    axes.add_collection(LineCollection(lines, colors=[_colour(module) for *_, module in nodes[n:]]))
    axes.axvline(1, color=GREY, linestyle=":")
    axes.set(xscale="log", xlim=(max(1.2 * linkage[:, 2].max(), 1.2), floor), ylim=(n - 0.5, -0.5), yticks=[])
    axes.set(xlabel="Paris distance (cut at 1)")
    _plain_ticks(axes)
    axes.spines["left"].set_visible(False)
    return order


def _matrix(axes: Axes, arrays: dict[str, np.ndarray], order: list[int]) -> None:
    image = axes.imshow(to_probabilities(arrays["counts"][0])[np.ix_(order, order)], aspect="auto", vmin=0)
    axes.figure.colorbar(image, label="probability")
    postures, modules = arrays["postures"][order], arrays["modules"][order]
    for module in set(modules.tolist()) - {0}:
        first, size = np.argmax(modules == module) - 0.5, (modules == module).sum()
        axes.add_patch(Rectangle((first, first), size, size, fill=False, edgecolor="white", linewidth=1.5))
    axes.set_xticks(range(len(order)), postures, fontsize=_font(postures), rotation=90)
    axes.set_yticks(range(len(order)), postures, fontsize=_font(postures))
    axes.set(xlabel="to posture", ylabel="from posture")


def _decay(axes: Axes, tables: list[pd.DataFrame], score: str) -> None:
    alpha = max(0.25, len(tables) ** -0.5)
    for index, table in enumerate(tables):
        shuffled = table.dropna(subset=f"{score}_shuffled")
        legend = ("observed", "shuffled") if index == 0 else (None, None)
        axes.plot(table["lag"], table[score], color=BLUE, linewidth=1, alpha=alpha, label=legend[0])
        axes.plot(shuffled["lag"], shuffled[f"{score}_shuffled"], ".--", color=VERMILION, alpha=alpha, label=legend[1])
    last = max((table.dropna(subset=score)["lag"].to_numpy().max(initial=10) for table in tables), default=10)
    axes.set(xlim=(0.9, 1.1 * last), xscale="log", xlabel="lag (changes of posture)", ylabel=SCORES[score])
    _plain_ticks(axes)


def _plain_ticks(axes: Axes) -> None:
    axes.xaxis.set_major_formatter("{x:g}")
    axes.minorticks_off()


def _font(labels: np.ndarray) -> float:
    return float(np.clip(170 / len(labels), 3, 8))
