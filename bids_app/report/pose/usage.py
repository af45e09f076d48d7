"""Each posture and module as a loop, and what differs in their use."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from bids_app.methods.pose.usage import WHOLE
from bids_app.outputs.results import Results
from bids_app.report.blocks import PALETTE, Block, Figure, Gallery, Link, Table, new_figure
from bids_app.report.pose.names import Names, label, names_in

MAX_FIGURES = 8
ALPHA = 0.05


def clip_blocks(results: Results, catalogue: pd.DataFrame) -> Iterator[Block]:
    names, members = names_in(catalogue), catalogue.groupby("module")["posture"]
    titles = {("posture", row.posture): f"{row.posture} {names.get(row.posture, '')}" for row in catalogue.itertuples()}
    titles |= {("module", module): f"{module:.0f}: postures {', '.join(map(str, own))}" for module, own in members}
    caption = "One stay in each, at its true speed. Its file in group/pose/clips/ has a sidecar with its time."
    for kind in ("posture", "module"):
        if clips := results.find("pose_clip", of=kind):
            loops = [(titles[kind, int(clip.fields["number"])].strip(), clip.path.read_bytes()) for clip in clips]
            yield Gallery(f"{kind.title()}s in motion", caption, loops)


def usage_blocks(results: Results, names: Names) -> Iterator[Block]:
    for product in results.find("pose_usage_effects"):
        usage, effects = results.read("pose_usage"), product.read()
        tests = sorted(effects.groupby(["test", "term"]), key=lambda test: test[1]["p"].fillna(1).min())
        for (task, term), own in tests[:MAX_FIGURES]:
            yield _figure(usage, str(task), str(term), own.set_index("y"), names)
        if len(tested := effects.dropna(subset="p").sort_values("p")):
            shown = tested[["test", "y", "name", "term", "contrast", "estimate", "p", "q", "n", "note"]].head(20)
            caption = f"The {len(shown)} smallest p of {len(tested)}. Estimates are in percent of the time."
            yield Table("What differs in the use of postures", caption, shown.dropna(axis=1, how="all"))
        if len(effects):
            yield Link("All tests of use", "With the reason for each that could not be made.", product.relative)


def _figure(usage: pd.DataFrame, task: str, term: str, effects: pd.DataFrame, names: Names) -> Figure:
    factors, outcomes = term.split(":") if term not in usage else [term], list(effects.index)
    rows = usage[(usage["trial_type"] != WHOLE) == ("trial_type" in factors)]
    rows = rows if term == "task" else rows[rows["task"] == task]
    means = rows.groupby([*factors, "participant_id"])[outcomes].mean().dropna()
    cells = means.groupby(factors)
    figure = new_figure(3.4)
    axes, places, width = figure.subplots(), np.arange(len(outcomes)), 0.8 / max(len(cells), 1)
    bars: dict[str, Any] = {}
    for index, (levels, own) in enumerate(cells):
        middle, colour = places - 0.4 + width * (index + 0.5), PALETTE[index % len(PALETTE)]
        bars[", ".join(map(str, levels))] = axes.bar(middle, own.mean(), 0.9 * width, color=colour, alpha=0.45)
        axes.plot(middle, own.to_numpy().T, ".", color=colour, markersize=3)
    for place in places[effects["q"] < ALPHA]:
        axes.text(place, 1, "*", transform=axes.get_xaxis_transform(), ha="center", va="center", fontsize=14)
    ticks = [label(int(y.split("_")[1]), names) if y.startswith("posture") else y.replace("_", " ") for y in outcomes]
    axes.set_xticks(places, ticks, rotation=45, ha="right", rotation_mode="anchor", fontsize=7)
    axes.set(xlabel="posture", ylabel="time (%)")
    figure.legend(list(bars.values()), list(bars), loc="outside right upper", frameon=False)
    caption = f"Bars are means and dots are participants. A star marks q < {ALPHA}."
    if effects["p"].isna().all():
        caption += f" {effects['note'].iloc[0]}"
    return Figure(
        f"Use of postures by {' and '.join(factors)}: {task}",
        caption,
        figure,
        name=f"pose_usage_{task}_{term}",
        numbers=means.reset_index(),
    )
