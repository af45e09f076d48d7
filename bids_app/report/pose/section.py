"""Posture: the quality of each recording's tracks, the study's map, and the order of postures in time."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bids_app.outputs.names import join_entities
from bids_app.outputs.results import Product, Results
from bids_app.report.blocks import BLUE, GREY, ORANGE, PURPLE, Block, Figure, Folded, Link, Table, new_figure
from bids_app.report.pose.agreement import agreement_figure
from bids_app.report.pose.map import draw_poses, map_blocks
from bids_app.report.pose.names import Names, label, names_in
from bids_app.report.pose.sequence import decay_figure, lagged_figure, recording_figure
from bids_app.report.pose.usage import clip_blocks, usage_blocks
from bids_app.report.pose.zones import paths_figure, zone_blocks

MAX_RECORDINGS = 4  # drawn one by one on the group's page
MAX_NAMED = 30
STABILITY = (
    "Agreement (AMI) with the map of another seed, which is 1 for a partition since it uses none, and between maps of "
    "two halves of the data. r_distances tells how well the map's picture keeps the distances between frames."
)
POSTURES = (
    "Modules are those of all recordings together. Stability is the overlap with the best match in a map of half the "
    "data. To name postures, fill in a copy of group/pose/postures.tsv and give it as pose.names."
)


def participant_blocks(results: Results) -> Iterator[Block]:
    yield from zone_blocks(results)
    for poses in results.find("pose_tracks"):
        yield _tracking(poses)
    for events in results.find("pose_events"):
        yield from filter(None, [recording_figure(events, results), lagged_figure(events, results)])


def group_blocks(results: Results) -> Iterator[Block]:
    if paths := results.find("zones_path"):
        yield paths_figure(paths)
    names = next((names_in(catalogue.read()) for catalogue in results.find("pose_postures")), {})
    for model in results.find("pose_model"):
        yield from map_blocks(model, names)
    for stability in results.find("pose_stability"):
        yield Table("Stability of the map", STABILITY, stability.read())
    for catalogue in results.find("pose_postures"):
        yield from clip_blocks(results, catalogue.read())
        yield Table("The postures", POSTURES, catalogue.read().drop(columns="map").dropna(axis=1, how="all"))
    for examples in results.find("pose_examples"):
        yield Link("Examples of each posture", "Recordings and times to look up in the video.", examples.relative)
    yield from usage_blocks(results, names)
    yield Folded("The order of postures in time", _sequences(results))
    for effects in results.find("pose_effects"):
        yield _comparison(results.read("pose_recordings"), results.read("pose_agreement"), names)
        for cells in (table for product in results.find("pose_cells") if len(table := product.read())):
            yield agreement_figure(cells, results.read("pose_cut_agreement"))
        yield _effects(effects.read())
        yield Link("All tests of posture", "With the reason for each that could not be made.", effects.relative)


def _sequences(results: Results) -> Iterator[Block]:
    if not (recordings := results.find("pose_events")):
        return
    yield decay_figure(results.find("pose_lags"))
    for index in np.unique(np.linspace(0, len(recordings) - 1, min(len(recordings), MAX_RECORDINGS)).astype(int)):
        yield recording_figure(recordings[index], results)
    yield from filter(None, [lagged_figure(max(recordings, key=lambda own: own.path.stat().st_size), results)])


def _tracking(poses: Product) -> Figure:
    table, metadata = poses.read(), poses.metadata
    figure = new_figure(2.8)
    timeline, *views = figure.subplots(1, metadata["Axes"], width_ratios=[3] + [1] * (metadata["Axes"] - 1))
    is_usable = table["velocity_body_x"].notna()
    shares = table.filter(["interpolated", "estimated"])
    shares.insert(0, "seen", is_usable & ~shares.any(axis=1))
    stretch = np.arange(len(table)) * min(150, len(table)) // len(table)
    shares, minutes = shares.groupby(stretch).mean() * 100, table["onset"].groupby(stretch).mean() / 60
    timeline.stackplot(minutes, shares.T, labels=shares.columns, colors=[BLUE, ORANGE, PURPLE], step="mid")
    timeline.set(xlabel="time (min)", ylabel="usable frames (%)", ylim=(0, 100))
    timeline.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False)
    usable = table[is_usable]
    for axes, axis in zip(views, "yz", strict=False):
        _pose_cloud(axes, usable.iloc[:: max(1, len(usable) // 150)], metadata["Skeleton"]["Edges"], axis)
    caption = (
        "Left: how much of the recording can be used. Right: normalised poses (grey) and their median. "
        "The median should look like the animal; if not, parts are misnamed or badly tracked."
    )
    points = {"Used since they travel with the body": "AdoptedPoints", "Left out": "PointsLeftOut"}
    caption += "".join(f" {what}: {', '.join(metadata[key])}." for what, key in points.items() if metadata.get(key))
    return Figure(f"Tracks of {join_entities(poses.entities)}", caption, figure)


def _pose_cloud(axes: Axes, table: pd.DataFrame, edges: list[list[str]], across: str) -> None:
    parts = list(dict.fromkeys(part for edge in edges for part in edge))
    poses = np.stack([table[[f"position_{part}_{across}", f"position_{part}_x"]] for part in parts], axis=1)
    draw_poses(axes, poses, parts, edges, color=GREY, alpha=0.06, linewidth=0.7)
    draw_poses(axes, np.median(poses, axis=0)[None], parts, edges)
    limit = np.quantile(np.abs(poses - [0, -0.5]), 0.995)
    axes.set(xlim=(-limit, limit), ylim=(-0.5 - limit, limit - 0.5), aspect="equal")
    axes.set(xlabel=f"{across} (spines)", ylabel="x, along the spine")
    axes.set_title("left blue, right orange", fontsize=8)


def _comparison(recordings: pd.DataFrame, pairs: pd.DataFrame, named: Names) -> Figure:
    names, occupancy = recordings["recording"], recordings.filter(regex=r"^posture_\d") * 100
    figure = new_figure(min(2 + 0.15 * len(names), 6))
    left, right = figure.subplots(1, 2, sharey=True, width_ratios=[3, 2])
    extent = (0.5, occupancy.shape[1] + 0.5, len(names) - 0.5, -0.5)
    figure.colorbar(left.imshow(occupancy, aspect="auto", extent=extent, vmin=0), label="occupancy (%)")
    ami = pairs.pivot(index="a", columns="b", values="ami").reindex(index=names, columns=names).to_numpy(float)
    image = right.imshow(np.fmax(ami, ami.T), aspect="auto", cmap="magma", vmin=0, vmax=1)
    figure.colorbar(image, label="agreement of modules (AMI)")
    left.set(xlabel="posture", ylabel="recording")
    left.locator_params(axis="x", integer=True)
    if named:
        postures = range(1, occupancy.shape[1] + 1)
        left.set_xticks(postures, [label(posture, named) for posture in postures], rotation=90, fontsize=7)
    right.set(xlabel="recording, in the same order", xticks=[], facecolor="0.8")
    if len(names) <= MAX_NAMED:
        left.set_yticks(range(len(names)), names, fontsize=7)
    caption = (
        "A posture that only one recording has is often a tracking error. "
        "Agreement is 1 where two recordings group the postures alike, about 0 by chance, and grey where it is n/a."
    )
    return Figure(
        "Postures across recordings", caption, figure, name="pose_recordings", numbers=pd.concat([recordings, pairs])
    )


def _effects(effects: pd.DataFrame) -> Table:
    untested = sorted(set(effects["factor"]) - set(effects.dropna(subset="p")["factor"]))
    reason = f" Not tested, for too few animals, recordings or levels: {', '.join(untested)}." if untested else ""
    caption = f"n is the number of observations that a test counts, and q corrects p for all the tests.{reason}"
    return Table("Effects on posture", caption, effects.dropna(subset="p").fillna({"note": ""}))
