"""Figures of freezing."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bids_app.outputs.names import join_entities
from bids_app.outputs.results import Product, Results
from bids_app.report.blocks import BLUE, GREY, ORANGE, PALETTE, SKY, VERMILION, Block, Figure, Link, Table, new_figure

ORIGINS = {"freezing": "video", "posefreezing": "tracks"}
POINTS = 3000  # of a trace; a longer one is drawn as its range in each of this many stretches
MAX_CONDITIONS = 12


def participant_blocks(results: Results) -> Iterator[Block]:
    for events in results.find("freezing_events"):
        title = f"{join_entities(events.entities)}, from {ORIGINS[events.fields['desc']]}"
        for view in _beside(events, "freezing_view", results) if events.fields["desc"] == "freezing" else ():
            yield _view(view, title)
        trace, bins, page = (_beside(events, f"freezing_{kind}", results)[0] for kind in ("trace", "bins", "review"))
        yield _scoring(events, trace.read(), bins.read(), title)
        review = events.metadata["Review"]
        caption = f"The bouts come from {review['File']}." if review else "Check and edit the bouts against the video."
        yield Link(f"Review {title}", caption, page.relative)


def group_blocks(results: Results) -> Iterator[Block]:
    for product in results.find("freezing_timecourse"):
        for condition, course in list(product.read().groupby("condition"))[:MAX_CONDITIONS]:
            yield _time_course(course, str(condition))
    for product in results.find("freezing_habituation"):
        yield Table("Habituation", "Percent freezing in the two halves, and a paired t-test.", product.read())
    for product in results.find("freezing_agreement"):
        caption = "The program should agree with the consensus about as well as the raters agree with each other."
        yield Table("Agreement with raters", caption, product.read())


def _beside(events: Product, kind: str, results: Results) -> list[Product]:
    same = [product for product in results.find(kind) if product.entities == events.entities]
    return [product for product in same if product.fields in ({}, events.fields)]


def _view(view: Product, title: str) -> Figure:
    arrays = view.read()
    figure, extent = new_figure(3.4), (0, *arrays["size"], 0)
    panels = figure.subplots(1, 2 if "changed" in arrays else 1, squeeze=False)[0]
    for axes in panels:
        axes.imshow(arrays["picture"], extent=extent)
        axes.set(xlabel="x (pixels)", ylabel="y (pixels)")
    panels[0].imshow(~arrays["kept"][..., None] * np.array([0.84, 0.37, 0.0, 0.55]), extent=extent)
    if "changed" in arrays:
        changed = 100 * arrays["changed"]
        shown = panels[1].imshow(changed, extent=extent, cmap="magma", alpha=0.8, vmin=0, vmax=max(changed.max(), 1))
        figure.colorbar(shown, label="3 s stretches with change (%)")
    caption = "What the crop and masks leave out is tinted. Change that is not the animal's needs a mask."
    return Figure(f"What was scored: {title}", caption, figure)


def _scoring(events: Product, trace: pd.DataFrame, bins: pd.DataFrame, title: str) -> Figure:
    figure, metadata, bouts = new_figure(4.0), events.metadata, events.read()
    (motion, spread), (minutes, unused) = figure.subplots(2, 2, width_ratios=(6, 1), height_ratios=(2, 1), sharex="col")
    unused.remove()
    values = trace["motion"].clip(lower=metadata["Threshold"] / 30)
    _draw_trace(motion, trace["onset"], values)
    motion.broken_barh(bouts.to_numpy(), (0, 1), transform=motion.get_xaxis_transform(), color=SKY, alpha=0.5, lw=0)
    motion.set(ylabel=f"Motion ({metadata['MotionUnits']})", yscale="log", xlim=metadata["ScoredRange"])
    levels = np.geomspace(metadata["Threshold"] / 30, max(values.max(), 2 * metadata["Threshold"]), 50)
    spread.hist(values.dropna(), levels, orientation="horizontal", color=GREY)
    spread.tick_params(labelleft=False, labelbottom=True)
    spread.set(xlabel="Frames", yscale="log")
    spread.sharey(motion)
    for axes in (motion, spread):
        axes.axhline(metadata["Threshold"], color=VERMILION, linestyle="--", lw=1)
    _draw_bins(minutes, bins)
    caption = "Bouts are blue and the threshold is dashed. It should lie between stillness and movement."
    return Figure(f"Motion and bouts: {title}", caption, figure)


def _draw_trace(axes: Axes, onsets: pd.Series, values: pd.Series) -> None:
    if len(values) <= POINTS:
        axes.plot(onsets, values, color="black", lw=0.6)
        return
    stretch = np.arange(len(values)) * POINTS // len(values)
    grouped = values.groupby(stretch)
    axes.fill_between(onsets.groupby(stretch).mean(), grouped.min(), grouped.max(), color="black", lw=0.5)


def _draw_bins(axes: Axes, bins: pd.DataFrame) -> None:
    minutes, trials = (bins[bins["bin"] == kind] for kind in ("minute", "trial"))
    axes.bar(
        minutes["onset"], minutes["percent"], minutes["duration"], align="edge", color=BLUE, ec="w", label="minute"
    )
    if len(trials):
        ends = trials["onset"] + trials["duration"]
        axes.hlines(trials["percent"], trials["onset"], ends, color=ORANGE, lw=3, label="trial")
    axes.legend(frameon=False, ncols=2, loc="lower right", bbox_to_anchor=(1, 0.9))
    axes.set(xlabel="Time (s)", ylabel="Freezing (%)", ylim=(0, 105))


def _time_course(course: pd.DataFrame, condition: str) -> Figure:
    figure, kinds = new_figure(2.6), list(course.groupby("bin"))
    for axes, (kind, rows) in zip(figure.subplots(1, len(kinds), squeeze=False)[0], kinds, strict=True):
        for (name, own), colour in zip(rows.groupby("trial_type", dropna=False), PALETTE, strict=False):
            label = None if pd.isna(name) else str(name)
            axes.errorbar(own["number"], own["percent"], own["sem"], color=colour, marker="o", ms=4, label=label)
        axes.set(xlabel=str(kind).capitalize(), ylabel="Freezing (%)", ylim=(-3, 103))
        axes.locator_params(axis="x", integer=True, min_n_ticks=1)
        if rows["trial_type"].notna().any():
            axes.legend(frameon=False)
    caption = f"Mean and standard error of up to {course['n'].max()} participants."
    return Figure(f"Time course: {condition}", caption, figure)
