"""DeepLabCut's tables: CSV with three or four header rows, and the HDF5 that pandas writes."""

import csv
import pickletools
from collections.abc import Sequence
from pathlib import Path

import h5py
import numpy as np

from bids_app.errors import InputError
from bids_app.inputs.pose.trackers.tracked import Animal, Tracked, as_text, by_frame, load
from bids_app.inputs.tracks.samples import find_delimiter, parse_numbers

Column = tuple[str, ...]  # ends with the part and the coordinate; with four levels, the animal comes before them
LEVELS = ("scorer", "individuals", "bodyparts", "coords")
COORDINATES = ("x", "y", "z", "likelihood")
CLOCK = "frame_time"  # DeepLabCut-Live's
EXPORT = "Give the table that DeepLabCut wrote when it analysed a video, or choose another tracker's file."


def read_csv(text: str, path: Path) -> Tracked:
    lines = [line for line in text.split("\n") if line.strip(" \t,;")] or [""]  # rows are numbered: empty ones can go
    delimiter = find_delimiter(lines[0])
    rows = [[cell.strip() for cell in row or [""]] for row in csv.reader(lines[: len(LEVELS)], delimiter=delimiter)]
    first = int(any(row[1:2] == ["coords"] for row in rows))  # pandas numbers the rows again when it saves them
    levels = [row[first].lower() if len(row) > first else "" for row in rows]
    depth = levels.index("coords") + 1 if "coords" in levels else 0
    if levels[max(depth - 2, 0) : depth] != ["bodyparts", "coords"]:
        raise InputError(path, "the header has no rows that begin with `bodyparts` and `coords`.", EXPORT)
    header = [rows[levels.index(level)] if level in levels[:depth] else [] for level in LEVELS[1:]]
    width = max(index for row in rows[:depth] for index, cell in enumerate(row) if cell) + 1
    named = {i: ("", *(row[i] if i < len(row) else "" for row in header)) for i in range(first + 1, width)}
    columns = {place: column for place, column in named.items() if _is_read(column)}
    samples = parse_numbers("\n".join(lines[depth:]), delimiter, width, [first, *columns], path, depth + 1)
    return _animals(list(columns.values()), samples[:, list(columns)], samples[:, first], path)


def read_hdf5(group: h5py.Group, path: Path) -> Tracked:
    if "table" in group:
        table = load(group["table"], path)
        blocks = [name for name in table.dtype.names if name != "index"]
        columns = [column for name in blocks for column in _listed_tuples(group["table"].attrs[f"{name}_kind"])]
        frames, values = table["index"], [table[name] for name in blocks]
    else:
        numbers = range(group.attrs["nblocks"])
        columns = [column for number in numbers for column in _coded_tuples(group, f"block{number}_items", path)]
        frames, values = load(group["axis1"], path), [load(group[f"block{number}_values"], path) for number in numbers]
    return _animals(columns, np.column_stack(values), frames, path)


def _is_read(column: Column) -> bool:
    return column[-1].lower() in COORDINATES or CLOCK in column


def _animals(columns: Sequence[Column], values: np.ndarray, frames: np.ndarray, path: Path) -> Tracked:
    """Columns that are of no part, such as remarks, are passed over."""
    times = next((series for column, series in zip(columns, values.T, strict=True) if CLOCK in column), None)
    if times is None:
        values = by_frame(values, frames, None, path)
    else:  # a frame may have been analysed twice, or not at all
        is_new = np.r_[True, np.diff(times) != 0]
        values, times = values[is_new], times[is_new] - times[0]
    found: dict[str, dict[str, dict[str, np.ndarray]]] = {}
    for column, series in zip(columns, values.T, strict=True):
        *_, part, coordinate = column
        if coordinate.lower() not in COORDINATES:
            continue
        own = found.setdefault(column[1] if len(column) == 4 else "", {}).setdefault(part, {})
        if not part or coordinate.lower() in own:
            cause = f"{coordinate} of {part or 'a part with no name'} cannot be told from another column."
            raise InputError(path, cause, "Name every part once, and keep the `individuals` row for several animals.")
        own[coordinate.lower()] = series
    if len(found) > 1:
        found.pop("single", None)  # its name for the points that belong to no animal
    animals = {name: _animal(parts, times) for name, parts in found.items()}
    is_flat = all(animal.positions.shape[2] == 2 for animal in animals.values())
    return Tracked("DeepLabCut", "pixel" if is_flat else "arbitrary", animals)


def _animal(parts: dict[str, dict[str, np.ndarray]], times: np.ndarray | None) -> Animal:
    def stack(coordinate: str) -> np.ndarray:
        return np.column_stack([own[coordinate] for own in parts.values()])

    present = {coordinate for own in parts.values() for coordinate in own}
    positions = np.stack([stack(axis) for axis in ("xyz" if "z" in present else "xy")], axis=2)
    scores = stack("likelihood") if "likelihood" in present else None
    return Animal(tuple(parts), positions, scores, times, is_timed_live=times is not None)


def _coded_tuples(group: h5py.Group, name: str, path: Path) -> list[Column]:
    levels = range(group.attrs[f"{name}_nlevels"])
    cells = [load(group[f"{name}_level{level}"], path)[load(group[f"{name}_label{level}"], path)] for level in levels]
    return [tuple(map(as_text, column)) for column in zip(*cells, strict=True)]


def _listed_tuples(stored: bytes) -> list[Column]:
    """pandas keeps the column names as a pickled list of tuples. Only its text is picked out: nothing is run."""
    columns: list[Column] = []
    cells: list[str] = []
    memo: dict[int, str] = {}
    for opcode, argument, _ in pickletools.genops(bytes(stored)):
        if opcode.name in ("UNICODE", "STRING"):
            cells.append(as_text(argument))
        elif opcode.name == "PUT" and cells:
            memo[int(str(argument))] = cells[-1]
        elif opcode.name == "GET":
            cells.append(memo[int(str(argument))])
        elif opcode.name == "TUPLE":
            columns.append(tuple(cells))
            cells = []
        elif opcode.name not in ("MARK", "LIST", "PUT", "APPEND", "STOP"):
            raise ValueError("the column names are not plain text")
    return columns
