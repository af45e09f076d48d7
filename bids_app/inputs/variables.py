"""A variable of the dataset, gathered from the tables that hold it: numbers in one unit, or levels in one spelling."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bids_app.errors import InputError, warn
from bids_app.inputs.names import ORIGINALS
from bids_app.inputs.sheets import Sheet, Visit
from bids_app.inputs.sidecars import GRAMS, SECONDS, as_number, conversion, size_of
from bids_app.inputs.spellings import describe_merging, near_duplicates, usual_spellings
from bids_app.inputs.tables import MISSING, NO_NUMBER, is_number, plain_name, to_numbers, without_missing

CODES = (-9999, -999, -99, 999, 9999)  # that statistics programs write for a missing value
MEANS_MISSING = re.compile(r"missing|unknown|not (available|applicable|measured|known|tested)|n/a", re.IGNORECASE)
Part = tuple[Sheet, str]  # a table, and its name for the variable


@dataclass(frozen=True, eq=False)
class Variable:
    columns: dict[Sheet, pd.Series]  # by line
    is_numeric: bool = False
    units: str | None = None
    levels: dict[str, Any] = field(default_factory=dict)  # where the sidecar makes it a category
    title: str | None = None  # the sidecar's LongName

    def at(self, visits: Sequence[Visit], sheets: Sequence[Sequence[Sheet]]) -> pd.Series:
        """Each visit's value, from the first of its `sheets` that has one."""

        def value(visit: Visit, own: Sequence[Sheet]) -> Any:
            found = (sheet.value(self.columns[sheet], visit) for sheet in own if sheet in self.columns)
            return next((value for value in found if value is not None), None)

        return pd.Series(list(map(value, visits, sheets)), dtype=float if self.is_numeric else object)


def gather(parts: Sequence[Part]) -> Variable:
    """A table whose column is faulty is named and left out, and stops nothing else."""
    titles = (sheet.described(name).get("longname") for sheet, name in parts)
    return replace(_gather(parts), title=next((title for title in titles if isinstance(title, str)), None))


def _gather(parts: Sequence[Part]) -> Variable:
    cells = _without_missing(parts)
    given = [cell for column in cells.values() for cell in column.dropna()]
    if not given or parts[0][1] in ORIGINALS.values():
        return Variable({sheet: column for (sheet, _), column in cells.items()})
    levels = {code: meaning for sheet, name in parts for code, meaning in sheet.levels(name).items()}
    odd = [cell for cell in given if not _is_numeric(cell, parts[0][1])]
    if odd or any(re.fullmatch("0[0-9]+", cell) for cell in given):  # 007 is a name, not a number
        if 0 < len(odd) <= len(given) / 2 and not set(odd) <= set(levels):
            sheet, name = next(part for part, column in cells.items() if odd[0] in column.values)
            warn(sheet.path, f"{name} holds {odd[0]!r}, so the column is kept as text and not used as numbers.")
        return _as_levels(cells, given, levels)
    return _as_numbers(cells, levels)


def numbers_in(sheet: Sheet, name: str, cells: pd.Series | None = None) -> pd.Series:
    cells = sheet.column(name) if cells is None else cells
    if plain_name(name) == "age":  # BIDS writes great ages as 89+
        cells = cells.mask(cells.map(lambda cell: str(cell).endswith("+")), cells.map(lambda cell: str(cell)[:-1]))
    codes = [as_number(code) for code, meaning in sheet.levels(name).items() if MEANS_MISSING.fullmatch(str(meaning))]
    numbers = to_numbers(cells, sheet.path)
    return numbers.mask(numbers.isin(codes))


def _is_numeric(cell: str, name: str) -> bool:
    return is_number(cell.removesuffix("+") if plain_name(name) == "age" else cell) or cell.lower() in NO_NUMBER


def _without_missing(parts: Sequence[Part]) -> dict[Part, pd.Series]:
    """Decided over all the tables together, since one participant's few visits show little."""
    columns = {}
    for sheet, name in parts:
        try:
            columns[sheet, name] = sheet.column(name)
        except InputError as error:
            warn(error.path, f"{error.cause} It is not used. {error.remedy}")
    if not columns or parts[0][1] in ORIGINALS.values():
        return columns
    marks = {mark for sheet, _ in columns for mark in sheet.marks}
    levels = {level for sheet, name in columns for level in sheet.levels(name)}
    whole = pd.concat(columns.values(), ignore_index=True).rename(parts[0][1])
    kept = without_missing(whole, marks, levels)
    if not levels:
        _warn_of_words(whole, kept, marks, parts[0])
    present = set(kept.dropna())
    return {part: column.where(column.isin(present)) for part, column in columns.items()}


def _warn_of_words(given: pd.Series, kept: pd.Series, marks: set[str], part: Part) -> None:
    for word in sorted(cell for cell in set(kept.dropna()) if cell.lower() in {"na", *marks}):
        remedy = f"If it means missing, write n/a; if not, list it under Levels in {part[0].path.stem}.json."
        warn(part[0].path, f"{part[1]} holds {word} {(given == word).sum()} times, as a level. {remedy}")


def _as_levels(cells: dict[Part, pd.Series], given: list[str], levels: dict[str, Any]) -> Variable:
    sheet, name = next(iter(cells))
    if all(cell.lower() in MISSING for cell in given):
        return Variable({sheet: column for (sheet, _), column in cells.items()})
    spellings = usual_spellings(given, plain_name(name) in ("sex", "gender"))
    spellings = {text: usual for text, usual in spellings.items() if not {text, usual} <= set(levels)}
    if spellings:
        warn(sheet.path, f"{name} is spelt in several ways, and is read with {describe_merging(spellings)}.")
    for rare, usual in near_duplicates(spellings.get(cell, cell) for cell in given):
        if not {rare, usual} <= set(levels):
            warn(sheet.path, f"{name} holds both {rare!r} and {usual!r}, which stay apart. Is one a slip?")
    return Variable({sheet: column.replace(spellings) for (sheet, _), column in cells.items()}, levels=levels)


def _as_numbers(cells: dict[Part, pd.Series], levels: dict[str, Any]) -> Variable:
    stated = Counter(sheet.unit(name) for (sheet, name), column in cells.items() for _ in column.dropna())
    units = next((unit for unit, _ in stated.most_common() if unit), None)
    own_units = [unit for (sheet, name) in cells if not sheet.is_general and (unit := sheet.unit(name))]
    units = max(own_units, key=lambda unit: stated[unit]) if own_units else units  # the visits' own come first
    columns = {}
    for (sheet, name), column in cells.items():
        try:
            columns[sheet] = numbers_in(sheet, name, column) * _factor(sheet, name, column, units)
        except InputError as error:
            warn(error.path, f"{error.cause} These values of {name} are not used. {error.remedy}")
    values = np.concatenate([[], *(column.dropna() for column in columns.values())])
    _warn_of_codes(values, *next(iter(cells)))
    codes = set(map(as_number, levels))
    is_coded = not units and 2 * len(codes & set(values)) > len(set(values))
    return Variable(columns, True, units, levels if is_coded else {})


def _factor(sheet: Sheet, name: str, column: pd.Series, units: str | None) -> float:
    own = sheet.unit(name)
    if units is None or column.isna().all() or (own is None and size_of(units, SECONDS | GRAMS) is None):
        return 1.0
    if own is None or (factor := conversion(own, units)) is None:
        cause = f"{name} is in {own or 'no stated unit'} here, but in {units} elsewhere."
        raise InputError(sheet.path, cause, f"Give its Units in {sheet.path.stem}.json, and use one kind of unit.")
    return factor


def _warn_of_codes(values: np.ndarray, sheet: Sheet, name: str) -> None:
    is_code = np.isin(values, CODES)
    if is_code.any() and not is_code.all() and np.abs(values[is_code]).min() > 3 * np.abs(values[~is_code]).max():
        cause = f"{name} holds {values[is_code][0]:g}, far from its other values, and it counts as a number."
        warn(sheet.path, f"{cause} If it means missing, write n/a.")
