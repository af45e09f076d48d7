"""The user's names for a map's postures."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from bids_app.errors import InputError
from bids_app.inputs.tables import MISSING, read_cells

REMEDY = "Copy group/pose/postures.tsv, and fill in its column `name`."
NO_NAME = (MISSING - {"none", "null"}) | {""}


@dataclass(frozen=True)
class Names:
    path: Path
    of_postures: dict[int, str]
    maps: tuple[str, ...]  # that the file says it is for


def read_names(path: Path) -> Names:
    table = read_cells(path, ["posture", "name"], ["map"]).fillna("")
    names: dict[int, str] = {}
    for line, posture, name in table[["posture", "name"]].itertuples():
        if name.lower() in NO_NAME:
            continue
        number = pd.to_numeric(posture.replace(",", "."), errors="coerce")
        if not (1 <= number < 1000 and number % 1 == 0):
            raise InputError(path, f"line {line} has {posture!r} in place of a posture's number.", REMEDY)
        if names.setdefault(int(number), name) != name:
            raise InputError(path, f"posture {posture} is named both {names[int(number)]!r} and {name!r}.", "Keep one.")
    if not names:
        raise InputError(path, "it names no posture.", REMEDY)
    maps = {cell.removeprefix("map-") for cell in table.get("map", ()) if cell.lower() not in NO_NAME}
    return Names(path, names, tuple(sorted(maps)))
