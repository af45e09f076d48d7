"""The posture map, and what each of its postures looks like."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from bids_app.outputs.results import Product
from bids_app.report.blocks import BLUE, GREY, ORANGE, Block, Figure, Link, new_figure
from bids_app.report.pose.names import Names, label
from bids_app.settings.skeletons import split_side

COLUMNS = 4
PER_FIGURE = 24
SIDE_COLOURS = {"left": BLUE, "right": ORANGE, "": "black"}
OF_UMAP = (
    "The density of frames, with the border of each posture. "
    "For fewer postures, raise pose.bandwidth or pose.min_prominence; for more, lower them."
)
OF_PARTITION = (
    "The density of frames on the first two of the map's components, and the commonest posture in each place. "
    "Postures that differ in other components overlap here, and may be hidden. pose.postures sets their number."
)


def map_blocks(product: Product, names: Names) -> Iterator[Block]:
    model = product.read()
    yield _density(model["density"], model["basins"], names, is_partition=bool(len(model.get("centroids", ()))))
    for start in range(0, len(model["mean_poses"]), PER_FIGURE):
        yield _skeletons(model, range(start, min(start + PER_FIGURE, len(model["mean_poses"]))), names)
    yield Link("Posture model", "Give it as pose.model to label new recordings with these postures.", product.relative)


def draw_poses(axes: Axes, poses: np.ndarray, parts: list[str], edges: Sequence[Sequence[str]], **style: Any) -> None:
    """Stick figures of poses[figure, part, 2], by default coloured by side."""
    bones = poses[:, [[parts.index(part) for part in edge] for edge in edges]].reshape(-1, 2, 2)
    colours = [SIDE_COLOURS[split_side(b)[0] or split_side(a)[0]] for a, b in edges]
    style = {"color": colours, "linewidth": 2, "capstyle": "round", **style}
    axes.add_collection(LineCollection(list(bones), **style))


def _density(density: np.ndarray, basins: np.ndarray, names: Names, is_partition: bool) -> Figure:
    figure = new_figure(6, 7.5)
    axes = figure.subplots()
    image = axes.imshow(np.sqrt(density / density.max()).T, origin="lower", cmap="magma_r")
    bar = figure.colorbar(image, shrink=0.7, label="density, relative to the peak")
    ticks = (0, 0.05, 0.25, 0.5, 1)
    bar.set_ticks([tick**0.5 for tick in ticks], labels=list(map(str, ticks)))
    for posture in np.unique(basins[basins > 0]).tolist():
        axes.contour((basins == posture).T, [0.5], colors=GREY, linewidths=0.7)
        x, y = np.unravel_index(np.argmax(density * (basins == posture)), density.shape)
        box = {"boxstyle": "round,pad=0.12", "facecolor": "white", "edgecolor": "none", "alpha": 0.85}
        axes.text(float(x), float(y), label(posture, names), ha="center", va="center", fontsize=7, bbox=box)
    axis = "component" if is_partition else "UMAP"
    axes.set(xticks=[], yticks=[], xlabel=f"{axis} 1", ylabel=f"{axis} 2")
    x, y = np.indices(density.shape)[:, basins > 0]
    numbers = pd.DataFrame({"x": x, "y": y, "density": density[x, y] / density.max(), "posture": basins[x, y]})
    return Figure("Posture map", OF_PARTITION if is_partition else OF_UMAP, figure, name="pose_map", numbers=numbers)


def _skeletons(model: dict[str, np.ndarray], postures: range, names: Names) -> Figure:
    header = json.loads(str(model["header"]))
    parts, edges, rows = header["parts"], header["skeleton"]["edges"], -(-len(postures) // COLUMNS)
    shares = np.bincount(model["labels"])[1:] / len(model["labels"])
    reach = 1.05 * np.quantile(np.linalg.norm(_centred(model["mean_poses"]), axis=2).max(axis=1), 0.9)
    figure = new_figure(1.5 * rows)
    for cell, posture in enumerate(postures):
        axes = figure.add_subplot(rows, COLUMNS, cell + 1)
        poses = _centred(np.concatenate([model["mean_poses"][posture, None], model["example_poses"][posture]]))
        for shift, view in enumerate(views := views_of(model["mean_upward"][posture])):
            flat = poses @ view + [1.8 * reach * shift, 0]
            draw_poses(axes, flat[1:], parts, edges, color=GREY, alpha=0.3, linewidth=0.7)
            draw_poses(axes, flat[:1], parts, edges)
            axes.plot(*flat[0, parts.index(header["skeleton"]["spine"][0])], "o", color="black", markersize=4)
        axes.set(xlim=(-reach, reach * (1.8 * len(views) - 0.8)), ylim=(-reach, reach), aspect="equal")
        axes.set_title(f"{label(posture + 1, names)}: {shares[posture]:.1%}", fontsize=9)
        axes.set_axis_off()
    views_are = "from the side and from the front, leaning as it does on average" if len(views) > 1 else "heading up"
    caption = (
        f"Each posture's mean skeleton, {views_are}, with its share of the map's frames. Left is blue, right is "
        "orange, and the dot is the front of the spine. Examples are grey."
    )
    index = pd.MultiIndex.from_product([np.array(postures) + 1, parts], names=["posture", "part"])
    means = np.concatenate(model["mean_poses"][postures])
    numbers = pd.DataFrame(means, index, list("xyz"[: means.shape[1]])).reset_index()
    title = f"Postures {postures[0] + 1} to {postures[-1] + 1}"
    return Figure(title, caption, figure, name=f"pose_skeletons_from-{postures[0] + 1}", numbers=numbers)


def _centred(poses: np.ndarray) -> np.ndarray:
    return poses - (poses.min(axis=1, keepdims=True) + poses.max(axis=1, keepdims=True)) / 2


def views_of(upward: np.ndarray) -> list[np.ndarray]:
    """Matrices that take the body's axes to the page, with the arena's up at the top."""
    if len(upward) == 2:
        return [np.array([[0, 1], [-1, 0]])]
    pitch = np.arctan2(upward[2], upward[0])
    up, level = np.array([[np.cos(pitch), 0, np.sin(pitch)], [np.sin(pitch), 0, -np.cos(pitch)]])
    return [np.column_stack([level, up]), np.column_stack([[0, 1, 0], up])]
