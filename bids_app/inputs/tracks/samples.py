"""Long tables of numbers, a row for each frame, and their timestamps."""

import csv
import io
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bids_app.errors import InputError, warn
from bids_app.inputs.tables import MISSING
from bids_app.inputs.text import read_text

MAX_FRAMES = 20_000_000  # a week at 30 Hz
ABSENT = sorted({spell(text) for text in MISSING for spell in (str.lower, str.upper, str.title)} | {"NaN"})
RESAVE = "Save it as tab-separated numbers, a row for each frame, with n/a for what is missing."


def read_samples(path: Path, names: Sequence[str], wanted: Sequence[int]) -> np.ndarray:
    """A motion.tsv whose channels are `names`. Columns that are not `wanted` are left as NaN."""
    text = read_text(path)
    first, _, rest = text.partition("\n")
    delimiter = find_delimiter(first)
    header = [cell.strip(' "') for cell in first.split(delimiter)]
    if sorted(header) != sorted(names):
        return parse_numbers(text, delimiter, len(names), wanted, path)
    if header != list(names):
        raise InputError(path, "its header orders the columns otherwise than channels.tsv.", "Make the two agree.")
    warn(path, "the first row holds the channels' names, which Motion-BIDS does not allow; it is read past.")
    return parse_numbers(rest, delimiter, len(names), wanted, path, first_line=2)


def find_delimiter(line: str) -> str:
    return next((mark for mark in "\t;," if mark in line), "\t")


def parse_numbers(
    text: str, delimiter: str, width: int, wanted: Sequence[int], path: Path, first_line: int = 1
) -> np.ndarray:
    """Rows of `width` cells as floats. A row's place is its time, so none is ever skipped or padded."""
    text = text.rstrip("\n ")
    if not text:
        raise InputError(path, "the file holds no frames.", RESAVE)
    if delimiter != "," and "," in text and re.search("[0-9],[0-9]", text):
        if re.search(r"[0-9]\.[0-9]", text):
            raise InputError(path, "numbers hold both commas and points.", "Remove the thousands separators.")
        text = text.replace(",", ".")
    try:
        return _parse_clean(text, delimiter, width, wanted)
    except ValueError:
        return _parse_by_line(text, delimiter, width, wanted, path, first_line)


def frame_numbers(stamps: np.ndarray, path: Path) -> tuple[np.ndarray, np.ndarray, float]:
    """Each sample's frame, leaving room for dropped ones; the time of every frame; and the frame rate."""
    steps = np.diff(stamps)
    if not len(steps) or not np.isfinite(stamps).all() or (steps <= 0).any():
        cause = "the timestamps are missing in places or do not always increase."
        raise InputError(path, cause, "Correct them, or leave them out and give the frame rate.")
    usual = steps[steps < 1.5 * np.median(steps)].mean()
    spans = np.where(steps < 1.75 * usual, 1, np.round(steps / usual))  # jitter is no dropped frame
    if spans.sum() > min(MAX_FRAMES, 100 * len(stamps)):
        cause = f"the timestamps jump by {steps.max():g} s, and leave mostly gaps."
        raise InputError(path, cause, "Split the recording into runs at its long pauses.")
    frames = np.concatenate([[0], np.cumsum(spans)]).astype(int)
    return frames, np.interp(np.arange(frames[-1] + 1), frames, stamps), float(frames[-1] / (stamps[-1] - stamps[0]))


def _parse_clean(text: str, delimiter: str, width: int, wanted: Sequence[int]) -> np.ndarray:
    from pyarrow import csv as arrow

    if "\n\n" in text or text.startswith("\n"):
        raise ValueError("blank line")
    types = {str(column): "float64" for column in wanted}
    table = arrow.read_csv(
        io.BytesIO(text.encode()),
        arrow.ReadOptions(use_threads=False, column_names=[str(column) for column in range(width)]),
        arrow.ParseOptions(delimiter=delimiter),
        arrow.ConvertOptions(column_types=types, include_columns=list(types), null_values=ABSENT),
    )
    samples = np.full((table.num_rows, width), np.nan, order="F")
    for column in wanted:
        samples[:, column] = table[str(column)].to_numpy()
    return samples


def _parse_by_line(
    text: str, delimiter: str, width: int, wanted: Sequence[int], path: Path, first_line: int
) -> np.ndarray:
    """Slow, but it reads past stray spaces and trailing empty cells, and names the line at fault."""
    lines = text.split("\n")
    samples = np.full((len(lines), width), np.nan)
    for row, line in enumerate(lines):
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            if len(cells) < width or any(cell.strip() for cell in cells[width:]):
                raise ValueError(f"{len(cells)} values, but {width} columns are listed")
            samples[row, wanted] = [_number(cells[column]) for column in wanted]
        except (ValueError, csv.Error) as error:
            raise InputError(path, f"line {row + first_line} has {error}.", RESAVE) from error
    return samples


def _number(cell: str) -> float:
    cell = re.sub(r"^[\s\u200b]+|[\s\u200b]+$", "", cell).replace("\u2212", "-")
    try:
        return np.nan if cell.lower() in MISSING else float(cell)
    except ValueError:
        raise ValueError(f"{cell[:30]!r} in place of a number") from None
