"""The participant's and the group's page. Each is one file that opens offline."""

import base64
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache, partial
from importlib import import_module
from typing import Any

import jinja2
import matplotlib
import pandas as pd

from bids_app import __version__
from bids_app.errors import warn
from bids_app.outputs.description import SIMULATED
from bids_app.outputs.results import Results
from bids_app.parallel import in_processes
from bids_app.report import overview, quality
from bids_app.report.blocks import Block, Figure, Folded
from bids_app.report.figures import Files, Shelf, as_picture, lay_out
from bids_app.report.jinja import page_environment
from bids_app.report.methods import methods_text, references
from bids_app.settings.analyses import ANALYSES

MAX_ROWS = 200  # of a results table; its file holds them all
STYLE: Any = {"axes.spines.top": False, "axes.spines.right": False, "font.size": 9}
STYLE |= {"text.parse_math": False}  # two dollar signs in a user's label are not a formula
# Each section's title, the analysis whose results it needs, and the module that draws it.
SECTIONS = (
    ("Main results", "statistics", "statistics"),
    *((title, a.name, module) for a in ANALYSES for module, title in ((a.name, a.title), *a.brings)),
)
Part = tuple[str, Callable[[], Iterable[Block]]]


@dataclass(frozen=True)
class About:
    study: str = ""
    names: Mapping[str, str] = field(default_factory=dict)  # the lab's own, by entity


@dataclass(frozen=True)
class Section:
    title: str
    html: list[str]
    files: list[Files]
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
    sections = in_processes(partial(_rendered, root=""), _sections(results, "participant_blocks"))
    return _page(
        f"sub-{subject}", results, about, root="", sections=sections, measures=overview.measures_table(results)
    )


def group_page(results: Results, about: About | None = None, keep: Callable[[Files], None] | None = None) -> str:
    """`keep` is given the files of each figure."""
    parts: list[Part] = [("Quality", partial(quality.distributions, results)), *_sections(results, "group_blocks")]
    spreads, *sections = _with_files(parts, keep) if keep else in_processes(partial(_rendered, root="../"), parts)
    extra = {"sample": overview.sample(results), "downloads": overview.downloads(results), "spreads": spreads.html}
    return _page("Group", results, about, root="../", sections=sections, **extra)


def _page(title: str, results: Results, about: About | None, sections: list[Section], **extra: Any) -> str:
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


def _sections(results: Results, blocks: str) -> list[Part]:
    """Each section that has results: its title, and a function that gives its blocks."""

    def draw(module: str) -> Iterable[Block]:
        return getattr(import_module(f"bids_app.report.{module}"), blocks, lambda results: ())(results)

    return [(title, partial(draw, module)) for title, analysis, module in SECTIONS if results.only(analysis).done]


def _rendered(part: Part, root: str, taken: Iterable[str] | None = None) -> Section:
    """A figure that cannot be drawn is reported, and does not cost the page its other sections.

    Given the stems that are `taken`, its figures get files of their own.
    """
    (title, draw), html, files = part, list[str](), list[Files]()
    try:
        with matplotlib.rc_context(STYLE):
            html.extend(map(Renderer(root, None if taken is None else Shelf(files.append, taken)), draw()))
    except Exception as error:
        traceback.print_exc()
        warn("report", f"a figure of {title} could not be drawn ({type(error).__name__}: {error}).")
        return Section(title, html, files, f"A figure could not be drawn ({type(error).__name__}). See the log.")
    return Section(title, html, files)


def _with_files(parts: list[Part], keep: Callable[[Files], None]) -> Iterator[Section]:
    """Sections are drawn side by side, so one that chose an earlier one's file name is drawn again."""
    taken: set[str] = set()
    for part, section in zip(parts, in_processes(partial(_rendered, root="../", taken=()), parts), strict=True):
        own = _rendered(part, "../", taken) if any(f.stem.lower() in taken for f in section.files) else section
        for files in own.files:
            keep(files)
            taken.add(files.stem.lower())
        yield own


@cache
def environment() -> jinja2.Environment:
    made = page_environment(trim_blocks=True, lstrip_blocks=True)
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
