"""A figure as a picture in a page, and as files for a paper."""

import base64
import io
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import matplotlib
import matplotlib.figure
import numpy as np
import pandas as pd
from matplotlib.axis import Axis
from matplotlib.lines import Line2D
from matplotlib.ticker import AutoLocator, LogFormatter, LogFormatterSciNotation, NullLocator

from bids_app.outputs.labels import as_label
from bids_app.report.blocks import DPI, HALF, Figure

ONE_COLUMN, TWO_COLUMNS = 89, 183  # mm
PRINT_DPI = 300  # of what is stored as pixels, at the printed size
MAX_SHAPES = 5000  # points or lines of one kind; more would choke a drawing program, and become pixels
MAX_INTERVALS = 6  # between the ticks of an axis
MINOR_DECADES = 2  # a longer log axis has no minor ticks
MAX_STEM, MAX_INLINE = 120, 100_000  # letters
SVG: Any = {"svg.fonttype": "none", "svg.hashsalt": "eacsuite"}  # text stays text, and the bytes never vary
FONT = "font-family: Arial, Helvetica, sans-serif"


@dataclass(frozen=True)
class Files:
    stem: str
    svg: str
    numbers: pd.DataFrame
    described: dict[str, Any]


class Shelf:
    """Gives each figure a name of its own, and hands its files to `keep`."""

    def __init__(self, keep: Callable[[Files], None], taken: Iterable[str] = ()) -> None:
        self._keep, self._stems = keep, set(taken)

    def add(self, block: Figure) -> Files:
        assert block.name and block.numbers is not None, block.title
        parts = [[as_label(word) for word in part.split("-")] for part in re.split(r"[_\s,:]+", block.name)]
        wanted = "_".join(filter(None, ("-".join(filter(None, words)) for words in parts)))[:MAX_STEM].rstrip("_-")
        stems = (f"{wanted}_{number}" if number > 1 else wanted for number in range(1, len(self._stems) + 2))
        stem = next(stem for stem in stems if stem.lower() not in self._stems)
        self._stems.add(stem.lower())
        described = {"Title": block.title, "Caption": block.caption}
        self._keep(files := Files(stem, as_svg(block.figure), block.numbers.reset_index(drop=True), described))
        return files


def lay_out(figure: matplotlib.figure.Figure) -> None:
    """Once. Saving would otherwise draw a figure twice, each time."""
    for axis in (own for axes in figure.axes if axes.axison for own in (axes.xaxis, axes.yaxis)):
        if axis.get_scale() == "log":
            _label_plainly(axis)
        elif isinstance(locator := axis.get_major_locator(), AutoLocator):  # ticks take most of a plot's time
            locator.set_params(nbins=int(np.clip(axis.get_tick_space(), 1, MAX_INTERVALS)))
    if engine := figure.get_layout_engine():
        engine.execute(figure)
        figure.set_layout_engine(None)


class _PlainLog(LogFormatter):
    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.fix_minus(f"{x:g}") if super().__call__(x, pos) else ""


def _label_plainly(axis: Axis) -> None:
    """matplotlib labels a log axis with formulas, which are switched off. Each minor tick costs a millisecond."""
    if isinstance(axis.get_major_formatter(), LogFormatterSciNotation):
        axis.set_major_formatter(_PlainLog())
    if isinstance(axis.get_minor_formatter(), LogFormatterSciNotation):
        axis.set_minor_formatter(_PlainLog())
    if np.ptp(np.log10(axis.get_view_interval())) > MINOR_DECADES:
        axis.set_minor_locator(NullLocator())


def as_picture(figure: matplotlib.figure.Figure, svg: str = "") -> str:
    """A data URI. A plain figure's `svg` serves as it is, which spares drawing it again."""
    if 0 < len(svg) <= MAX_INLINE and "<image" not in svg:
        return f"data:image/svg+xml;base64,{base64.b64encode(svg.encode()).decode()}"
    figure.savefig(buffer := io.BytesIO(), format="webp", dpi=DPI, pil_kwargs={"quality": 84, "method": 0})
    return f"data:image/webp;base64,{base64.b64encode(buffer.getvalue()).decode()}"


def as_svg(figure: matplotlib.figure.Figure) -> str:
    """Scaled to one column of a journal or to two, at which its text is of 5 to 8 points."""
    buffer, (width, height) = io.StringIO(), figure.get_size_inches()
    millimetres = ONE_COLUMN if width <= HALF else TWO_COLUMNS
    for artist in (own for axes in figure.axes for own in (*axes.lines, *axes.collections)):
        artist.set_rasterized(artist.get_rasterized() or _shapes(artist) > MAX_SHAPES)
    with matplotlib.rc_context(SVG):
        dpi = PRINT_DPI * millimetres / 25.4 / width
        figure.savefig(buffer, format="svg", dpi=dpi, metadata={"Date": None, "Creator": "eacsuite"})
    size = f'width="{millimetres}mm" height="{millimetres * height / width:.2f}mm"'
    svg = re.sub(r'width="[\d.]+pt" height="[\d.]+pt"', size, buffer.getvalue(), count=1)
    return re.sub("font-family: 'DejaVu Sans'[^;\"]*", FONT, svg)


def _shapes(artist: Any) -> int:
    if isinstance(artist, Line2D):
        return np.size(artist.get_xdata()) * (artist.get_marker() != "None")
    return max(len(artist.get_offsets()), len(artist.get_paths()))
