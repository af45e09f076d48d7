"""The participant's and the group's page. Each is one file that opens offline."""

import base64
import io
import traceback
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import jinja2
import matplotlib.figure
import matplotlib.text
import pandas as pd

from bids_app import __version__
from bids_app.errors import warn
from bids_app.outputs.records import INVENTORY
from bids_app.outputs.results import Results
from bids_app.report import overview
from bids_app.report.blocks import Block
from bids_app.report.methods import methods_text, references
from bids_app.settings.analyses import ANALYSES

ASSETS = Path(__file__).with_name("assets")
MAX_ROWS = 200  # of a results table; its file holds them all
# Each section's title, the analysis whose results it needs, and the module that draws it.
SECTIONS = (
    ("Brain and behaviour", "statistics", "statistics"),
    *((title, a.name, module) for a in ANALYSES for module, title in ((a.name, a.title), *a.brings)),
)


@dataclass(frozen=True)
class Section:
    title: str
    html: list[str]
    error: str = ""


def participant_page(subject: str, results: Results) -> str:
    return _page(f"sub-{subject}", results, "participant_blocks", root="", measures=overview.measures_table(results))


def group_page(results: Results) -> str:
    distributions = [_render(block, "../") for block in overview.distributions(results)]
    return _page("Group", results, "group_blocks", root="../", distributions=distributions)


def _page(title: str, results: Results, blocks: str, root: str, **extra: Any) -> str:
    methods = methods_text(results)
    page = _environment().get_template("page.html")
    return page.render(
        title=title,
        root=root,
        version=__version__,
        attention=overview.attention(results),
        quality=overview.quality_tables(results),
        participants=len(
            {record.subject for record in results.records if record.subject and record.analysis != INVENTORY}
        ),
        sections=[section for section in _sections(results, blocks, root) if section.html or section.error],
        methods=methods,
        references=references(" ".join(methods)),
        **extra,
    )


def _sections(results: Results, blocks: str, root: str) -> Iterator[Section]:
    """A figure that cannot be drawn is reported, and does not cost the page its other sections."""
    for title, analysis, module in SECTIONS:
        if not results.only(analysis).done:
            continue
        html: list[str] = []
        try:
            draw = getattr(import_module(f"bids_app.report.{module}"), blocks, lambda results: ())
            with matplotlib.rc_context({"axes.spines.top": False, "axes.spines.right": False, "font.size": 9}):
                html.extend(_render(block, root) for block in draw(results))
        except Exception as error:
            traceback.print_exc()
            warn("report", f"a figure of {title} could not be drawn ({type(error).__name__}: {error}).")
            yield Section(title, html, f"A figure could not be drawn ({type(error).__name__}). See the log.")
        else:
            yield Section(title, html)


def _render(block: Block, root: str) -> str:
    macros: Any = _environment().get_template("blocks.html").module
    return getattr(macros, type(block).__name__.lower())(block, root)


@cache
def _environment() -> jinja2.Environment:
    loader = jinja2.FileSystemLoader(ASSETS)
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters |= {"picture": _picture, "gif": _gif, "cell": _cell}
    environment.globals |= {"max_rows": MAX_ROWS}
    return environment


def _picture(figure: matplotlib.figure.Figure) -> str:
    buffer = io.BytesIO()
    for text in figure.findobj(matplotlib.text.Text):  # two dollar signs in a user's label are not a formula
        if text.get_text().count("$") > 1 and "\\mathdefault" not in text.get_text():
            text.set_parse_math(False)
    figure.savefig(buffer, format="webp", dpi=120, pil_kwargs={"quality": 88, "method": 2})
    return f"data:image/webp;base64,{base64.b64encode(buffer.getvalue()).decode()}"


def _gif(content: bytes) -> str:
    return f"data:image/gif;base64,{base64.b64encode(content).decode()}"


def _cell(value: Any) -> str:
    if pd.isna(value):
        return "n/a"
    if isinstance(value, float):
        return f"{value:.0f}" if 1000 <= abs(value) < 1e12 else f"{value:.3g}"
    return str(value)
