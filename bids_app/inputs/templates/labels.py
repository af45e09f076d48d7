"""Tables of an atlas's labels, and whether they fit its image."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from bids_app.errors import InputError, warn
from bids_app.inputs.tables import MISSING, is_number, plain_name, read_cells, to_numbers
from bids_app.inputs.text import read_text
from bids_app.methods.image import Image

MAX_LABEL = 2**24  # images are read as float32, which holds whole numbers up to here
INDEX_COLUMNS = ("index", "component", "label", "id", "value", "number", "labelid", "roiid", "roi", "idx")
NAME_COLUMNS = ("name", "fullname", "abbreviation", "label", "region", "structure", "roi")
BACKGROUND = re.compile(r"background|unknown|none|clearlabel|unlabell?ed|nolabel|outside|bg|air|medialwall|")
SIDES = {side: rf"(?i)(?<![a-z0-9])({side}|{side[0]}h?)(?![a-z0-9])" for side in ("left", "right")}
TABLE_REMEDY = "Give it the columns index and name, and a row for each region."


def read_label_names(path: Path) -> dict[int, str]:
    """From a table with a header, or from rows of a number and a name, as AFNI, FreeSurfer and ITK-SNAP have them."""
    lines = {n: line.strip() for n, line in enumerate(read_text(path).split("\n"), 1) if line.strip(" \t,;")}
    rows = {n: line for n, line in lines.items() if not line.startswith("#")}
    has_header = not re.match(r'"?[0-9]+"?[\s,;]', next(iter(rows.values()), ""))
    indices, names = _with_header(path) if has_header else _without_header(rows)
    indices = to_numbers(indices, path)
    faulty = ~indices.between(0, MAX_LABEL) | (indices % 1 != 0) | indices.duplicated() | names.isna()
    if faulty.any():
        raise InputError(
            path, f"line {names.index[faulty][0]} needs a name and a whole index of its own.", TABLE_REMEDY
        )
    return dict(zip(indices.astype(int).tolist(), names, strict=True))


def fitted_names(names: dict[int, str], labels: Image, path: Path) -> dict[int, str]:
    """By the labels that the image has. Its 0 is the background, so a table that names a region 0 counts otherwise."""
    present = np.unique(labels.data[labels.data > 0])
    if 0 in names and not BACKGROUND.fullmatch(plain_name(names[0])) and present.max() != max(names):
        if present.max() != max(names) + 1:
            cause = f"it gives {names[0]!r} the index 0, which is the image's background, and ends at {max(names)}"
            raise InputError(path, f"{cause} where the image has {present.max()}.", "Number it as the image does.")
        warn(path, "it counts from 0 and its image from 1, so each name goes to the next label.")
        names = {index + 1: name for index, name in names.items()}
    _check_sides(names, labels, path)
    return {index: name for index, name in names.items() if index != 0}


def _with_header(path: Path) -> tuple[pd.Series, pd.Series]:
    table = read_cells(path, is_header=lambda cells: bool(set(map(plain_name, cells)) & set(INDEX_COLUMNS)))
    table = table.set_axis(list(map(plain_name, table.columns)), axis=1)
    table = table.loc[:, ~table.columns.duplicated()]
    numeric = [name for name in table if all(is_number(c) or c.lower() in MISSING for c in table[name].dropna())]
    index = next((name for name in INDEX_COLUMNS if name in table and (name == "index" or name in numeric)), None)
    others = [name for name in table if name.endswith(("name", "names"))]
    fitting = [name for name in (*NAME_COLUMNS, *others) if name in table and name != index]
    if index is None or not fitting:
        found = f"the first row holds: {', '.join(table.columns[:12])}."
        raise InputError(path, f"no column {'name' if index else 'index'}; {found}", TABLE_REMEDY)
    return table[index], table[fitting[0]]


def _without_header(rows: dict[int, str]) -> tuple[pd.Series, pd.Series]:
    def name_in(rest: str) -> str | None:
        if quoted := re.search(r'"([^"]+)"', rest):
            return quoted[1]
        cells = [cell.strip() for cell in re.split(r"\t|[,;]" if "\t" not in rest else r"\t", rest) if cell.strip()]
        return re.sub(r"(\s+[0-9.]+){3,4}$", "", cells[0]) if cells else None  # without its colour

    split = {n: [*re.split(r"[\s,;]+", line, maxsplit=1), ""] for n, line in rows.items()}
    indices = pd.Series({n: cells[0].strip('"') for n, cells in split.items()}, dtype=object, name="index")
    return indices, pd.Series({n: name_in(cells[1]) for n, cells in split.items()}, dtype=object)


def _check_sides(names: dict[int, str], labels: Image, path: Path) -> None:
    sided = {
        side: {re.sub(pattern, "", name): index for index, name in names.items() if index and re.search(pattern, name)}
        for side, pattern in SIDES.items()
    }
    pairs, places = set(sided["left"]) & set(sided["right"]), {}
    for side, indices in sided.items():
        if not pairs or not (inside := np.isin(labels.data, [indices[stem] for stem in pairs])).any():
            return
        places[side] = np.dot(labels.affine[0], [*(axis.mean() for axis in np.nonzero(inside)), 1])
    if places["left"] > places["right"] + labels.grid.spacing.max():
        cause = "the regions that it calls left lie to the right of those that it calls right."
        raise InputError(path, cause, "Check its numbers, and that the image's header has left and right correct.")
