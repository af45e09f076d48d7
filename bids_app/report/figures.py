"""A figure as a picture in a page, and as files for a paper."""

import base64
import io
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import matplotlib
import matplotlib.figure
import numpy as np
import pandas as pd
from matplotlib.collections import Collection
from matplotlib.lines import Line2D
from matplotlib.text import Text

from bids_app.outputs.labels import as_label
from bids_app.report.blocks import HALF, Figure

ONE_COLUMN, TWO_COLUMNS = 89, 183  # mm
PRINT_DPI = 300  # of what is stored as pixels, at the printed size
MAX_SHAPES = 5000  # points or lines of one kind; more would choke a drawing program, and become pixels
MAX_STEM = 120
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

    def __init__(self, keep: Callable[[Files], None]) -> None:
        self._keep, self._stems = keep, set[str]()

    def add(self, block: Figure) -> str:
        assert block.name and block.numbers is not None, block.title
        parts = [[as_label(word) for word in part.split("-")] for part in re.split(r"[_\s,:]+", block.name)]
        wanted = "_".join(filter(None, ("-".join(filter(None, words)) for words in parts)))[:MAX_STEM].rstrip("_-")
        stems = (f"{wanted}_{number}" if number > 1 else wanted for number in range(1, len(self._stems) + 2))
        stem = next(stem for stem in stems if stem.lower() not in self._stems)
        self._stems.add(stem.lower())
        described = {"Title": block.title, "Caption": block.caption}
        self._keep(Files(stem, as_svg(block.figure), block.numbers.reset_index(drop=True), described))
        return stem


def as_picture(figure: matplotlib.figure.Figure) -> str:
    """A data URI."""
    buffer = io.BytesIO()
    _keep_dollars(figure)
    figure.savefig(buffer, format="webp", dpi=120, pil_kwargs={"quality": 88, "method": 2})
    figure.set_layout_engine("none")  # its SVG need not be laid out again
    return f"data:image/webp;base64,{base64.b64encode(buffer.getvalue()).decode()}"


def as_svg(figure: matplotlib.figure.Figure) -> str:
    """Scaled to one column of a journal or to two, at which its text is of 5 to 8 points."""
    buffer, (width, height) = io.StringIO(), figure.get_size_inches()
    millimetres = ONE_COLUMN if width <= HALF else TWO_COLUMNS
    _keep_dollars(figure)
    for artist in figure.findobj(lambda artist: _shapes(artist) > MAX_SHAPES):
        artist.set_rasterized(True)
    with matplotlib.rc_context(SVG):
        dpi = PRINT_DPI * millimetres / 25.4 / width
        figure.savefig(buffer, format="svg", dpi=dpi, metadata={"Date": None, "Creator": "eacsuite"})
    size = f'width="{millimetres}mm" height="{millimetres * height / width:.2f}mm"'
    svg = re.sub(r'width="[\d.]+pt" height="[\d.]+pt"', size, buffer.getvalue(), count=1)
    return re.sub("font-family: 'DejaVu Sans'[^;\"]*", FONT, svg)


def _keep_dollars(figure: matplotlib.figure.Figure) -> None:
    """Two dollar signs in a user's label are not a formula."""
    for text in figure.findobj(Text):
        if text.get_text().count("$") > 1 and "\\mathdefault" not in text.get_text():
            text.set_parse_math(False)


def _shapes(artist: Any) -> int:
    if isinstance(artist, Line2D):
        return np.size(artist.get_xdata()) * (artist.get_marker() != "None")
    return max(np.size(artist.get_offsets()) // 2, len(artist.get_paths())) if isinstance(artist, Collection) else 0
