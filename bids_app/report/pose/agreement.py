"""How alike the recordings' modules are: by animal and task, and at each cut of the dendrogram."""

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bids_app.report.blocks import PALETTE, Figure, new_figure

ALPHA = 0.05


def agreement_figure(cells: pd.DataFrame, cuts: pd.DataFrame) -> Figure:
    figure = new_figure(3.2)
    left, right = figure.subplots(1, 2)
    _cells(left, cells)
    lines: dict[str, Any] = {
        str(task): right.errorbar(own["modules"], own["ami"], own["sd"].fillna(0), marker=".", color=colour)
        for (task, own), colour in zip(cuts.groupby("task"), cycle(PALETTE), strict=False)
    }
    for size in cuts.loc[cuts["q"] < ALPHA, "modules"].unique():
        right.text(size, 1, "*", transform=right.get_xaxis_transform(), ha="center", va="center", fontsize=14)
    right.set(xlabel="modules at the cut", ylabel="agreement within a task (AMI)")
    right.locator_params(axis="x", integer=True)
    figure.legend(list(lines.values()), list(lines), loc="outside right upper", frameon=False)
    caption = (
        f"Left: mean agreement for each pairing, with a dot where it is above chance (q < {ALPHA}). Right: its mean "
        "and standard deviation within each task at each cut, with a star where the tasks differ."
    )
    return Figure("Agreement of modules", caption, figure, name="pose_agreement", numbers=pd.concat([cells, cuts]))


def _cells(axes: Axes, cells: pd.DataFrame) -> None:
    ami, q = (cells.pivot(index="animals", columns="tasks", values=name) for name in ("ami", "q"))
    axes.figure.colorbar(axes.imshow(ami, aspect="auto", cmap="magma", vmin=0, vmax=1), label="AMI")
    axes.plot(*np.nonzero(q.to_numpy().T < ALPHA), "o", color="white", markeredgecolor="black")
    axes.set_xticks(range(ami.shape[1]), ami.columns, fontsize=8, rotation=20 * (ami.shape[1] > 3))
    axes.set_yticks(range(len(ami)), ami.index, fontsize=8)
    axes.set(xlabel="tasks", ylabel="animals")
