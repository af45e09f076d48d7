"""Figures of tracts: their streamlines, their profiles and their change with age."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize

from bids_app.methods.image import Image
from bids_app.outputs.results import Product, Results
from bids_app.outputs.tck import read_tck
from bids_app.report.blocks import BLUE, GREY, VERMILION, Block, Figure, Link, Table, files_of, new_figure

VIEWS = {"From above": (0, 1, "LR"), "From the right": (1, 2, "PA"), "From behind": (0, 2, "LR")}
MEASURES = {"fa": ("FA", 1), "md": ("MD (µm²/ms)", 1000)}
MAX_LINES, MAX_TRACTS, MAX_SCANS, COLUMNS = 120, 24, 200, 6
ALPHA = 0.05


def tract_blocks(results: Results) -> Iterator[Block]:
    for table in results.find("dwi_tracts"):
        space = table.fields["space"]
        fa = results.read("dwi_atlas_map", space=space, cohort=None, param="fa")
        yield _whole_brain(results.one("dwi_streamlines", space=space), fa)
        yield Table("Tracts", "An empty or sparse tract has no profile. Lengths are in mm.", table.read())
        yield from _named(results.find("dwi_tract", space=space), fa)
        for profiles in results.find("dwi_profiles", space=space):
            means = next((product.read() for product in results.find("dwi_tract_means", space=space)), None)
            yield from (_profiles(profiles.read(), means, measure) for measure in MEASURES)
        for effects in results.find("dwi_age", space=space):
            yield from _age(effects.read(), results.read("dwi_tract_means", space=space))
            nodes = results.one("dwi_node_age", space=space)
            yield Link("Change with age at each node", "The same tests, along the tracts.", nodes.relative)


def _whole_brain(product: Product, fa: Image) -> Figure:
    figure, lines = new_figure(3.4), read_tck(product.path)
    longer = sorted(lines[: 30 * MAX_LINES], key=len)[-8 * MAX_LINES :]
    for axes, view in zip(figure.subplots(1, 3), VIEWS, strict=True):
        _draw_streamlines(axes, longer, fa, view)
        axes.set_title(view, fontsize=9)
    caption = f"Some of the longer of {len(lines)} streamlines. Red is left–right, green front–back and blue up–down."
    return Figure("Whole-brain tractography", caption, figure, name="dwi_streamlines", numbers=files_of(product))


def _named(products: list[Product], fa: Image) -> Iterator[Figure]:
    tracts: dict[str, list[np.ndarray]] = {}
    for product in products:
        lines = read_tck(product.path)
        tracts.setdefault(product.fields["tract"], []).extend(lines[:: len(lines) // MAX_LINES + 1])
    if names := [name for name, lines in tracts.items() if lines][:MAX_TRACTS]:
        rows = -(-len(names) // 2)
        figure = new_figure(2 * rows)
        for panel, name in zip(figure.subfigures(rows, 2, squeeze=False).ravel(), names, strict=False):
            panel.suptitle(name, fontsize=10)
            for axes, view in zip(panel.subplots(1, 3), VIEWS, strict=True):
                _draw_streamlines(axes, tracts[name], fa, view)
        caption = "From above, the right and behind, over the atlas's FA. Check each against the known anatomy."
        yield Figure("Named tracts", caption, figure, name="dwi_tracts", numbers=files_of(*products))


def _draw_streamlines(axes: Any, lines: Sequence[np.ndarray], fa: Image, view: str) -> None:
    across, up, ends = VIEWS[view]
    depth, fa = 3 - across - up, fa.cropped(fa.data > 0).canonical()
    low, high = fa.grid.to_world(np.array([[-0.5] * 3, np.array(fa.grid.shape) - 0.5]))
    box = (low[across], high[across], low[up], high[up])
    axes.imshow(fa.data.mean(axis=depth).T, "gray", origin="lower", extent=box, vmax=2 * fa.data.mean(axis=depth).max())
    if lines:
        segments = np.concatenate([np.stack([line[:-1], line[1:]], axis=1) for line in map(_thinned, lines)])
        segments = segments[np.argsort(segments[:, 0, depth] * (-1 if depth == 1 else 1))]  # the nearest on top
        steps = np.abs(segments[:, 1] - segments[:, 0])
        colours = steps / np.maximum(steps.max(axis=1, keepdims=True), 1e-9)
        axes.add_collection(LineCollection(segments[..., [across, up]], colors=colours, linewidths=0.4))
    axes.set(xlim=box[:2], ylim=box[2:], xticks=box[:2], xticklabels=list(ends), yticks=[])
    axes.tick_params(length=0, labelsize=7)


def _thinned(line: np.ndarray) -> np.ndarray:
    return np.vstack([line[:-1:4], line[-1:]])


def _panels(names: Sequence[str]) -> tuple[Any, dict[str, Any]]:
    names = names[:MAX_TRACTS]
    rows = -(-len(names) // COLUMNS)
    figure = new_figure(1.6 * rows + 0.6)
    panels = {name: figure.add_subplot(rows, min(COLUMNS, len(names)), n) for n, name in enumerate(names, 1)}
    for name, axes in panels.items():
        axes.set_title(name, fontsize=7)
        axes.tick_params(labelsize=7)
    return figure, panels


def _profiles(table: pd.DataFrame, means: pd.DataFrame | None, measure: str) -> Figure:
    (label, factor), scans = MEASURES[measure], table["scan"].unique()
    table = table[table["scan"].isin(scans[:: len(scans) // MAX_SCANS + 1])]
    figure, panels = _panels(list(table["tract"].unique()))
    visit = ["participant_id", "session_id"]
    table = table.assign(age=np.nan) if means is None else table.merge(means[[*visit, "age"]].drop_duplicates(), "left")
    scale = ScalarMappable(Normalize(table["age"].min(), table["age"].max()), "viridis")
    for (tract, _), own in table[table["tract"].isin(list(panels))].groupby(["tract", "scan"]):
        age = own["age"].iloc[0]
        panels[tract].plot(
            own["node"], factor * own[measure], color=GREY if np.isnan(age) else scale.to_rgba(age), lw=0.8
        )
    if means is not None:
        figure.colorbar(scale, ax=list(panels.values()), label="Age (years)", fraction=0.03)
    figure.supxlabel("Node", fontsize=9)
    figure.supylabel(label, fontsize=9)
    caption = "A line for each scan. One that dips where the others do not is probably out of register there."
    return Figure(
        f"{measure.upper()} along the tracts",
        caption,
        figure,
        name=f"dwi_profiles_{measure}",
        numbers=table[["scan", *visit, "age", "tract", "node", measure]],
    )


def _age(effects: pd.DataFrame, means: pd.DataFrame) -> Iterator[Block]:
    for measure, (label, factor) in MEASURES.items():
        figure, panels = _panels(list(means["tract"].unique()))
        for tract, axes in panels.items():
            own = means[means["tract"] == tract]
            axes.plot(own["age"], factor * own[measure], ".", color=GREY, markersize=3)
            span = np.array([own["age"].min(), own["age"].max()])
            for fit in effects[(effects["tract"] == tract) & (effects["measure"] == measure)].itertuples():
                style = {"color": VERMILION} if fit.q < ALPHA else {"color": BLUE, "linestyle": "--"}
                axes.plot(span, factor * (fit.intercept + fit.slope * span), **style)
        figure.supxlabel("Age (years)", fontsize=9)
        figure.supylabel(label, fontsize=9)
        caption = f"A point for each visit. A solid line has q < {ALPHA}."
        yield Figure(f"{measure.upper()} and age", caption, figure, name=f"dwi_age_{measure}", numbers=means)
    shown = effects.drop(columns=["intercept", "t", "df"]).dropna(axis="columns", how="all")
    yield Table("Change with age", "Slopes are per year; those of MD are in mm²/s.", shown)
