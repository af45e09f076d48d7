"""The participant's and the group's page. Each is one file that opens offline."""

import base64
import traceback
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
import pandas as pd

from bids_app import __version__
from bids_app.errors import warn
from bids_app.outputs.description import SIMULATED
from bids_app.outputs.results import Results
from bids_app.report import overview, quality
from bids_app.report.blocks import Block, Figure, Folded
from bids_app.report.figures import Files, Shelf, as_picture, lay_out
from bids_app.report.methods import methods_text, references
from bids_app.settings.analyses import ANALYSES

ASSETS = Path(__file__).with_name("assets")
MAX_ROWS = 200  # of a results table; its file holds them all
STYLE: Any = {"axes.spines.top": False, "axes.spines.right": False, "font.size": 9}
# Each section's title, the analysis whose results it needs, and the module that draws it.
SECTIONS = (
    ("Main results", "statistics", "statistics"),
    *((title, a.name, module) for a in ANALYSES for module, title in ((a.name, a.title), *a.brings)),
)


@dataclass(frozen=True)
class About:
    study: str = ""
    names: Mapping[str, str] = field(default_factory=dict)  # the lab's own, by entity


@dataclass(frozen=True)
class Section:
    title: str
    html: list[str]
    error: str = ""


@dataclass(frozen=True)
class Renderer:
    root: str  # from the page to the root of the derivatives
    shelf: Shelf | None = None

    def __call__(self, block: Block) -> str:
        macros: Any = environment().get_template("blocks.html").module
        if isinstance(block, Figure):
            figures = [figure for figure in (block.figure, block.flicker) if figure]
            for figure in figures:
                lay_out(figure)
            files = self.shelf.add(block) if self.shelf else None
            pictures = [as_picture(figures[0], files.svg if files else ""), *map(as_picture, figures[1:])]
            return macros.figure(block, pictures, round(block.figure.bbox.width), files and files.stem)
        if isinstance(block, Folded):
            return macros.folded(block, inside) if (inside := list(map(self, block.blocks))) else ""
        return getattr(macros, type(block).__name__.lower())(block, self.root)


def participant_page(subject: str, results: Results, about: About | None = None) -> str:
    sections = _sections(results, "participant_blocks", Renderer(""))
    return _page(
        f"sub-{subject}", results, about, root="", sections=sections, measures=overview.measures_table(results)
    )


def group_page(results: Results, about: About | None = None, keep: Callable[[Files], None] | None = None) -> str:
    """`keep` is given the files of each figure."""
    render = Renderer("../", keep and Shelf(keep))
    with matplotlib.rc_context(STYLE):
        distributions = list(map(render, quality.distributions(results)))
    extra = {"sample": overview.sample(results), "downloads": overview.downloads(results), "spreads": distributions}
    return _page("Group", results, about, root="../", sections=_sections(results, "group_blocks", render), **extra)


def _page(title: str, results: Results, about: About | None, sections: Iterator[Section], **extra: Any) -> str:
    methods, about = methods_text(results), about or About()
    page = environment().get_template("page.html")
    return page.render(
        title=title,
        about=about,
        is_simulated=about.study == SIMULATED,
        version=__version__,
        attention=overview.attention(results),
        quality=quality.tables(results),
        sections=[section for section in sections if any(section.html) or section.error],
        methods=methods,
        references=references(" ".join(methods)),
        **extra,
    )


def _sections(results: Results, blocks: str, render: Renderer) -> Iterator[Section]:
    """A figure that cannot be drawn is reported, and does not cost the page its other sections."""
    for title, analysis, module in SECTIONS:
        if not results.only(analysis).done:
            continue
        html: list[str] = []
        try:
            draw = getattr(import_module(f"bids_app.report.{module}"), blocks, lambda results: ())
            with matplotlib.rc_context(STYLE):
                html.extend(map(render, draw(results)))
        except Exception as error:
            traceback.print_exc()
            warn("report", f"a figure of {title} could not be drawn ({type(error).__name__}: {error}).")
            yield Section(title, html, f"A figure could not be drawn ({type(error).__name__}). See the log.")
        else:
            yield Section(title, html)


@cache
def environment() -> jinja2.Environment:
    loader = jinja2.FileSystemLoader(ASSETS)
    made = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    made.filters |= {"gif": _gif, "cell": _cell}
    made.globals |= {"max_rows": MAX_ROWS}
    return made


def _gif(content: bytes) -> str:
    return f"data:image/gif;base64,{base64.b64encode(content).decode()}"


def _cell(value: Any) -> str:
    if pd.isna(value):
        return "n/a"
    if isinstance(value, float):
        return f"{value:.0f}" if 1000 <= abs(value) < 1e12 else f"{value:.3g}"
    return str(value)
