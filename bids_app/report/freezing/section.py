"""Figures of freezing."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.special import ndtr

from bids_app.methods.freezing.agreement import CONSENSUS, PROGRAM
from bids_app.methods.freezing.bouts import lengths, merge
from bids_app.methods.freezing.ucfreeze import Components
from bids_app.outputs.names import join_entities
from bids_app.outputs.results import Product, Results
from bids_app.report.blocks import (
    BLUE,
    GREY,
    ORANGE,
    PALETTE,
    PURPLE,
    SKY,
    VERMILION,
    Block,
    Figure,
    Link,
    Table,
    new_figure,
)
from bids_app.report.freezing import views
from bids_app.report.freezing.review import CAUSES

ORIGINS = {"freezing": "video", "posefreezing": "tracks"}
POINTS = 3000  # of a trace; a longer one is drawn as its range in each of this many stretches
MAX_CONDITIONS = 12
MARGINS: Any = {"left": 0.095, "right": 0.975, "bottom": 0.11, "top": 0.98, "wspace": 0.05, "hspace": 0.2}


def participant_blocks(results: Results) -> Iterator[Block]:
    for events in results.find("freezing_events"):
        title = f"{join_entities(events.entities)}, from {ORIGINS[events.fields['desc']]}"
        for view in _beside(events, "freezing_view", results) if events.fields["desc"] == "freezing" else ():
            yield from views.of_video(view, events.metadata, title)
        trace, bins, page = (_beside(events, f"freezing_{kind}", results)[0] for kind in ("trace", "bins", "review"))
        yield _scoring(events, frames := trace.read(), bins.read(), title)
        if "Mixture" in events.metadata:
            yield _mixture(events, frames, title)
        review = events.metadata["Review"]
        caption = f"The bouts come from {review['File']}." if review else "Check and edit the bouts against the video."
        yield Link(f"Review {title}", caption, page.relative)


def group_blocks(results: Results) -> Iterator[Block]:
    for product in results.find("freezing_timecourse"):
        for condition, course in list(product.read().groupby("condition"))[:MAX_CONDITIONS]:
            yield _time_course(course, str(condition))
    for product in results.find("freezing_habituation"):
        yield Table("Habituation", "Percent freezing in the two halves, and a paired t-test.", product.read())
    for product in results.find("freezing_trend"):
        yield Table("Trend over minutes", "The slope of freezing, in percentage points a minute.", product.read())
    for product in results.find("freezing_agreement"):
        table = product.read()
        for (scoring, unit), rows in table.groupby(["scoring", "unit"]):
            yield _agreement(rows, f"{ORIGINS[scoring]}, by {unit}")
        caption = "The program should agree with the consensus about as well as the raters agree with each other."
        yield Table("Agreement with raters", caption, table)


def _beside(events: Product, kind: str, results: Results) -> list[Product]:
    return [product for product in results.beside(events, kind) if product.fields in ({}, events.fields)]


def _scoring(events: Product, trace: pd.DataFrame, bins: pd.DataFrame, title: str) -> Figure:
    figure, metadata, bouts = new_figure(4.0), events.metadata, events.read()
    figure.set_layout_engine("none")  # fitting the margins would take as long as drawing, and they hardly vary
    places = figure.add_gridspec(2, 2, width_ratios=(6, 1), height_ratios=(2, 1), **MARGINS)
    motion, spread, minutes = (figure.add_subplot(places[place]) for place in ((0, 0), (0, 1), (1, 0)))
    minutes.sharex(motion)
    spread.sharey(motion)  # before the scale is set, or it would stay linear
    motion.tick_params(labelbottom=False)
    values = trace["motion"].clip(lower=metadata["Threshold"] / 30)
    _draw_trace(motion, trace["onset"], values)
    motion.broken_barh(bouts.to_numpy(), (0, 1), transform=motion.get_xaxis_transform(), color=SKY, alpha=0.5, lw=0)
    motion.set(ylabel=f"Motion ({metadata['MotionUnits']})", yscale="log", xlim=metadata["ScoredRange"])
    levels = np.geomspace(metadata["Threshold"] / 30, np.nanmax([values.max(), 2 * metadata["Threshold"]]), 50)
    spread.stairs(*np.histogram(values.dropna(), levels), orientation="horizontal", color=GREY, fill=True)
    spread.tick_params(labelleft=False)
    spread.set(xlabel="Frames")
    for axes in (motion, spread):
        axes.axhline(metadata["Threshold"], color=VERMILION, linestyle="--", lw=1)
    _draw_bins(minutes, bins)
    caption = "Bouts are blue and the threshold is dashed. It should lie between stillness and movement."
    caption += _mark_unscored(motion, trace, metadata)
    return Figure(f"Motion and bouts: {title}", caption, figure)


def _mark_unscored(axes: Axes, trace: pd.DataFrame, metadata: Mapping[str, Any]) -> str:
    """And what was discounted. Returns their part of the caption."""
    if "Unscored" not in metadata:
        return ""
    marks = {"#cccccc": (trace["motion"].isna(), (0, 1)), PURPLE: (trace["discounted"] != "", (0.95, 0.05))}
    for colour, (is_marked, height) in marks.items():
        own = merge(trace.loc[is_marked, ["onset", "duration"]].to_numpy().cumsum(axis=1))
        axes.broken_barh(np.c_[own[:, 0], lengths(own)], height, transform=axes.get_xaxis_transform(), color=colour)
    seconds = {name: metadata["DiscountedSeconds"][str(cause.name).lower()] for cause, name in CAUSES.items()}
    causes = ", ".join(f"{name} for {own:g} s" for name, own in seconds.items() if own)
    purple = f" Purple marks what was discounted on the still animal: {causes}." if causes else ""
    return f" Unscored time is grey.{purple}"


def _mixture(events: Product, trace: pd.DataFrame, title: str) -> Figure:
    """After Holley's Figure 2."""
    figure, components = new_figure(2.8), Components(**events.metadata["Mixture"])
    scores, course = figure.subplots(1, 2, width_ratios=(2, 3))
    trace = trace.dropna(subset="motion")
    values = trace["motion"].to_numpy()
    edges = np.geomspace(max(values.min(), 1e-7), max(values.max(), 2e-7) * 1.01, 60)
    counts = scores.hist(values, edges, color="#cccccc")[0]
    means, deviations = np.array(components.means), np.array(components.deviations)
    expected = len(values) * np.diff(ndtr((edges[:, None] - means) / deviations), axis=0) * components.weights
    for own, name, colour in zip(expected.T, ("still", "unsure", "moving"), (BLUE, GREY, ORANGE), strict=True):
        scores.plot(np.sqrt(edges[1:] * edges[:-1]), own, color=colour, label=name)
    scores.axvline(events.metadata["Threshold"], color=VERMILION, linestyle="--", lw=1)
    scores.set(xlabel="1 − r² of consecutive frames", ylabel="Frames", xscale="log", ylim=(0, 1.4 * np.max(counts)))
    scores.legend(frameon=False, fontsize="small")
    _draw_trace(course, trace["onset"], pd.Series(components.posteriors(values)[:, 0], trace.index))
    course.broken_barh(events.read().to_numpy(), (0, 1), color=SKY, alpha=0.5, lw=0)
    course.set(xlabel="Time (s)", ylabel="Probability of the still component", ylim=(-0.02, 1.02))
    return Figure(f"UC-Freeze's mixture: {title}", "The threshold is dashed, and bouts are blue.", figure)


def _agreement(rows: pd.DataFrame, title: str) -> Figure:
    """After Holley's Figure 3c."""
    ours = rows[rows["scorer"] == PROGRAM]
    among = rows.loc[(rows["scorer"] != PROGRAM) & (rows["reference"] != CONSENSUS), "kappa"].dropna()
    figure = new_figure(1.2 + 0.3 * len(ours))
    axes = figure.subplots()
    axes.barh(np.arange(len(ours)), ours["kappa"], color=np.where(ours["reference"] == CONSENSUS, PURPLE, BLUE))
    labels = [f"eacsuite and {name}" for name in ours["reference"]]
    if len(among):
        axes.barh(len(ours), among.mean(), color="#cccccc")
        axes.plot(among, np.full(len(among), len(ours)), "o", color="black", ms=4)
        labels.append("raters among themselves")
    axes.set_yticks(np.arange(len(labels)), labels)
    axes.set(
        xlabel="Cohen's κ", xlim=(min(0, np.nan_to_num(rows["kappa"].min())), 1.02), ylim=(len(labels) - 0.4, -0.6)
    )
    caption = f"The raters' mean κ is {among.mean():.2f}, with a dot for each pair." if len(among) else ""
    return Figure(f"Agreement with raters: {title}", caption, figure, name=f"freezing_agreement_{title}", numbers=rows)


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
    name = f"freezing_course_{condition.removeprefix('freezing')}"
    return Figure(f"Time course of all together: {condition}", caption, figure, name=name, numbers=course)
