"""The path of the body's centre, and the zones."""

from collections.abc import Iterator
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch, Polygon

from bids_app.outputs.names import join_entities
from bids_app.outputs.results import Product, Results
from bids_app.report.blocks import PALETTE, Block, Figure, Table, files_of, new_figure, run_name

MAX_PATHS, COLUMNS = 12, 4
MAX_POINTS = 30_000


def zone_blocks(results: Results) -> Iterator[Block]:
    for summary, path in zip(results.find("zones_summary"), results.find("zones_path"), strict=True):
        about, figure = summary.metadata, new_figure(5.5, 8)
        _draw(axes := figure.subplots(), path)
        axes.set(xlabel="x", ylabel="y, downwards as in a picture")
        figure.legend(*_legend(axes), loc="outside right upper", frameon=False)
        units = about["DistanceUnits"]
        caption = (
            f"The path of the centre ({', '.join(about['Centre'])}), from the dot, in the recording's own units. It "
            f"travels {about['TotalDistance']:.1f} {units} in the {about['SecondsSeen']:.1f} s that it is seen, at "
            f"{about['MeanSpeed']:.3g} {units}/s. Dotted lines span gaps and leaps, which add no distance."
        )
        yield Figure(f"Path in {run_name(summary)}", caption, figure)
        if about["Zones"]:
            yield Table(f"Zones in {run_name(summary)}", f"Times are in s, and distance in {units}.", summary.read())


def paths_figure(paths: list[Product]) -> Figure:
    shown = paths[:: -(-len(paths) // MAX_PATHS)]
    rows = -(-len(shown) // COLUMNS)
    figure = new_figure(2.5 * rows)
    for cell, path in enumerate(shown, 1):
        _draw(axes := figure.add_subplot(rows, COLUMNS, cell), path)
        axes.set_title(join_entities(path.entities), fontsize=8)
        axes.set_axis_off()
    figure.legend(*_legend(figure.axes[0]), loc="outside right upper", frameon=False)
    caption = f"{len(shown)} of {len(paths)} recordings. Each zone should lie where it does in the arena."
    return Figure("Paths and zones", caption, figure, name="zones_paths", numbers=files_of(*shown))


def _draw(axes: Axes, path: Product) -> None:
    table: pd.DataFrame = path.read()
    for (name, corners), colour in zip(path.metadata["Zones"].items(), cycle(PALETTE), strict=False):
        axes.add_patch(Polygon(corners, facecolor=(colour, 0.25), edgecolor=colour, gid=name))
    places = table[["x", "y"]].to_numpy()
    seen = places[np.isfinite(places[:, 0])]
    axes.plot(*seen[:: len(seen) // MAX_POINTS + 1].T, ":", color="0.6", linewidth=0.6)
    places = np.insert(places, np.flatnonzero(table["leap"]), np.nan, axis=0)
    axes.plot(*places.T, color="black", linewidth=0.7)
    axes.plot(*seen[0], "o", color="black")
    axes.set(aspect="equal")
    axes.invert_yaxis()


def _legend(axes: Axes) -> tuple[list[Patch], list[str]]:
    """Given outright, since a legend passes over labels that begin with an underscore."""
    return list(axes.patches), [str(patch.get_gid()) for patch in axes.patches]
