"""The parts of a page, and the look that all figures share.

An analysis's module in `report` has `participant_blocks(results)` and `group_blocks(results)`, which yield these.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import matplotlib.figure
import pandas as pd

from bids_app.outputs.names import join_entities
from bids_app.outputs.results import Product

# Okabe and Ito's colours, which colour-blind readers can tell apart. Use viridis, magma or RdBu_r for scales.
BLUE, ORANGE, GREEN, VERMILION = "#0072B2", "#E69F00", "#009E73", "#D55E00"
SKY, PURPLE, YELLOW, GREY = "#56B4E9", "#CC79A7", "#F0E442", "#666666"
PALETTE = (BLUE, ORANGE, GREEN, VERMILION, SKY, PURPLE, YELLOW, GREY)
REGION_COLOURS = {"Ce": ORANGE, "BST": SKY}
MARKERS = "osD^v<>P"  # beside colour, so that groups stay apart in grey too
DPI = 120  # in a page
WIDTH, HALF = 10.0, 4.9  # inches, which print at two columns of a journal and at one


@dataclass(frozen=True)
class Figure:
    title: str
    caption: str  # what to look for
    figure: matplotlib.figure.Figure
    flicker: matplotlib.figure.Figure | None = None  # of the same size; the page alternates between the two
    name: str = ""  # of its files in group/figures/. Users' scripts rely on it
    numbers: pd.DataFrame | None = None  # that it shows. Every figure of the group has both


@dataclass(frozen=True)
class Table:
    title: str
    caption: str
    table: pd.DataFrame


@dataclass(frozen=True)
class Link:
    title: str
    caption: str
    path: str  # from the root of the derivatives


@dataclass(frozen=True)
class Gallery:
    title: str
    caption: str
    loops: list[tuple[str, bytes]]  # each one's label, and its GIF


@dataclass(frozen=True)
class Folded:
    """Details, which the reader opens. With no block, it is left out."""

    title: str
    blocks: Iterable["Block"]


Block = Figure | Table | Link | Gallery | Folded


def new_figure(height: float = 3.0, width: float = WIDTH) -> matplotlib.figure.Figure:
    """A figure that pyplot does not know of, so that nothing has to close it. It gets the nearer of two widths."""
    return matplotlib.figure.Figure(figsize=(HALF if width < 6 else WIDTH, height), dpi=DPI, layout="constrained")


def files_of(*products: Product) -> pd.DataFrame:
    """In place of the numbers of a figure that shows whole images."""
    return pd.DataFrame({"file": [product.relative for product in products]})


def run_name(product: Product) -> str:
    """For a title on a participant's own page, which need not say whose it is."""
    return join_entities({key: value for key, value in product.entities.items() if key != "sub"})
