"""The values of sidecars as they are really written, and their units."""

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bids_app.errors import InputError
from bids_app.inputs.source import Source
from bids_app.inputs.tables import MISSING, THOUSANDS, plain_name
from bids_app.inputs.text import read_json

DIRECTIONS = ("i", "j", "k", "i-", "j-", "k-")  # of slices, or of phase encoding
DAY = 86_400.0
SECONDS = {
    **dict.fromkeys(("us", "microsecond"), 1e-6),
    **dict.fromkeys(("ms", "msec", "millisecond"), 1e-3),
    **dict.fromkeys(("s", "sec", "second"), 1.0),
    **dict.fromkeys(("min", "minute"), 60.0),
    **dict.fromkeys(("h", "hr", "hour"), 3600.0),
    **dict.fromkeys(("d", "day"), DAY),
    **dict.fromkeys(("w", "wk", "week"), 7 * DAY),
    **dict.fromkeys(("mo", "month"), 365.25 * DAY / 12),
    **dict.fromkeys(("y", "yr", "year"), 365.25 * DAY),
}
GRAMS = {"kg": 1e3, "kilogram": 1e3, "g": 1.0, "gram": 1.0, "lb": 453.59237, "pound": 453.59237}


def as_number(value: Any) -> float | None:
    """A finite number, even one written as text, with a decimal comma, or alone in a list."""
    if isinstance(value, list) and len(value) == 1:
        value = value[0]
    if isinstance(value, str) and not THOUSANDS.fullmatch(value):
        value = value.replace(",", ".").replace("\u2212", "-")
    try:
        return float(value) if math.isfinite(float(value)) and not isinstance(value, bool) else None
    except (TypeError, ValueError, OverflowError):
        return None


def as_truth(value: Any) -> bool | None:
    return {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}.get(str(value).lower())


def is_absent(value: Any) -> bool:
    return all(map(is_absent, value)) if isinstance(value, list) else str(value).strip().lower() in MISSING


def sidecar_number(source: Source, key: str) -> float | None:
    """In any case and spacing. None where it is not given; anything else that is no number is an error."""
    metadata = source.metadata
    key = key if key in metadata else next((own for own in metadata if plain_name(own) == plain_name(key)), key)
    value = metadata.get(key)
    if not is_absent(value) and as_number(value) is None:
        raise InputError(source.sidecar_of(key), f"{key} is {value!r}.", "Write a plain number.")
    return as_number(value)


def plain_unit(unit: Any) -> str:
    return re.sub("[µμ]", "u", str(unit).lower().replace(" ", ""))


def size_of(unit: Any, sizes: Mapping[str, float]) -> float | None:
    """A unit, singular or plural, in `SECONDS` or `GRAMS`."""
    name = plain_unit(unit).removesuffix("old").rstrip(".")
    return sizes.get(name) or sizes.get(name.removesuffix("s"))


def conversion(unit: str, other: str) -> float | None:
    """How many of the `other` one `unit` is, if that is known."""
    for sizes in (SECONDS, GRAMS):
        if (size := size_of(unit, sizes)) and (other_size := size_of(other, sizes)):
            return size / other_size
    return 1.0 if plain_unit(unit) == plain_unit(other) else None


def split_unit(name: str) -> tuple[str, str | None]:
    """A column's name and the unit of time or mass at its end, as in `Start (s)` and `age_in_months`."""
    match = re.fullmatch(r"(.+?)(?:[\s_]in)?[\s_.(\[]+([^\W\d_]+)[)\]]?", unicodedata.normalize("NFKC", name))
    return (match[1], match[2]) if match and size_of(match[2], SECONDS | GRAMS) else (name, None)


def describe_column(name: str, sidecars: Sequence[Path]) -> dict[str, Any]:
    """What the sidecars of a table say of a column, under lower-case keys. The first to give a key wins."""
    entries = [
        entry
        for path in sidecars
        if path.exists()
        for key, entry in read_json(path).items()
        if plain_name(key) == plain_name(name) and isinstance(entry, dict)
    ]
    described = {key.lower(): value for entry in reversed(entries) for key, value in entry.items()}
    if "unit" in described:
        described.setdefault("units", described["unit"])
    return {key: value for key, value in described.items() if not is_absent(value)}
