"""A table of the group's, as a model sees it: which columns a name means, and which are categories."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bids_app.errors import InputError, listed
from bids_app.inputs.spellings import usual_spellings
from bids_app.methods.statistics.design import NotEstimable
from bids_app.methods.statistics.transforms import transformed
from bids_app.methods.statistics.units import Grouping
from bids_app.settings.section import nearest
from bids_app.settings.statistics import GROUPING_WORDS, words_in

MEASURES = "group/measures.tsv"
RERUN = "Correct the setting, and run the group level again."


class Columns:
    """A name that matches no column is an error, since a test without its covariate would be a wrong one."""

    def __init__(
        self, table: pd.DataFrame, described: Mapping[str, Any], factors: Sequence[str] = (), path: str = MEASURES
    ) -> None:
        self.table, self.described, self.path, self._factors = table, described, path, factors

    def match(self, key: str, patterns: Iterable[str], among: Iterable[str] | None = None) -> list[str]:
        """`key` is the setting that holds the patterns, in which * is any text."""
        names, among = [], [name for name in (self.table if among is None else among) if name != "participant_id"]
        for pattern in patterns:
            if not (found := [name for name in among if is_match(pattern, name)]):
                raise self.unknown(key, pattern, among)
            names += found
        return list(dict.fromkeys(names))

    def unknown(self, key: str, name: str, among: Iterable[str] | None = None) -> InputError:
        among = list(self.table if among is None else among)
        hint = nearest(name, among) or f" They are {listed(among, 20)}."
        return InputError(self.path, f"{key} names {name!r}, which is not among its columns.{hint}", RERUN)

    def is_text(self, name: str) -> bool:
        is_declared = self.described.get(name, {}).get("Format") == "string"
        is_declared |= any(is_match(pattern, name) for pattern in self._factors)
        return is_declared or self.table[name].dtype.kind not in "iuf"

    def is_category(self, name: str) -> bool:
        return self.is_text(name) or "Levels" in self.described.get(name, {})

    def levels(self, name: str) -> pd.Series:
        """Each row's, as text."""
        return self.table[name].astype(object).map(as_level, na_action="ignore").astype(object)

    def category(self, name: str) -> pd.Categorical:
        """In the order of the sidecar's Levels, and else with numbers in theirs: ses-2 before ses-10."""
        levels, declared = self.levels(name), list(self.described.get(name, {}).get("Levels", ()))
        found = sorted(levels.dropna().unique(), key=_natural)
        return pd.Categorical(levels, sorted(found, key=lambda own: declared.index(own) if own in declared else np.inf))

    def level(self, key: str, name: str, wanted: str) -> str:
        """As the table spells it, or by the code that the sidecar gives it."""
        levels, meanings = list(self.category(name).categories), self.described.get(name, {}).get("Levels", {})
        spellings = [wanted, f"ses-{wanted}", f"sub-{wanted}", re.sub("^0+(?=[0-9])", "", wanted)]
        spellings += [other for other in levels if usual_spellings([wanted, other], name.lower() in ("sex", "gender"))]
        spellings += [code for code, meaning in meanings.items() if meaning == wanted]
        spellings += [other for other in levels if re.sub("^(ses-|sub-)?0*", "", other) == wanted]
        if (found := next((spelling for spelling in spellings if spelling in levels), None)) is None:
            cause = f"{key} names {wanted!r}, but {name} holds {listed(levels, 20) or 'nothing'}."
            raise InputError(self.path, cause + nearest(wanted, levels), RERUN)
        return found

    def transformed(self, name: str, kind: str, remedy: str) -> tuple[np.ndarray, str]:
        try:
            return transformed(self.table[name].to_numpy(float), kind)
        except NotEstimable as reason:
            raise InputError(self.path, f"{name}: {reason}.", remedy) from None

    def check_levels(self, name: str, role: str) -> None:
        """Text with a level for nearly each participant is numbers that could not be read."""
        levels = self.levels(name).dropna()
        owners = self.table["participant_id"][levels.index].groupby(levels).nunique()
        if self.table[name].dtype.kind not in "iuf" and len(owners) > 2 and owners.mean() < 2:
            cause = f"the {role} {name} is text with {len(owners)} different values, such as {levels.max()!r}."
            remedy = "If it holds numbers, write them plainly in the dataset's table, or as n/a."
            raise InputError(self.path, cause, remedy)

    def found_groupings(self, counted: Sequence[str] | None) -> list[Grouping]:
        """Those of model.counted. A participant who is in none of the groups is one alone."""
        if counted is None:
            counted = [
                n for n in self.table if len(own := words_in(n) - {"id", "number"}) == 1 and own <= GROUPING_WORDS
            ]
        alone = "\t" + self.table["participant_id"].astype(object)
        labels = {name: self.levels(name).fillna(alone).to_numpy() for name in self.match("model.counted", counted)}
        return [Grouping(name, own, is_named=False) for name, own in labels.items()]


def is_match(pattern: str, name: str) -> bool:
    return bool(re.fullmatch(".*".join(map(re.escape, re.split(r"\*+", pattern))), name))


def as_level(cell: Any) -> str:
    return f"{cell:.9g}" if isinstance(cell, float) else str(cell)


def _natural(level: str) -> tuple[float, list[Any]]:
    number = float(level) if re.fullmatch(r"-?[0-9]+(\.[0-9]+)?", level) else np.inf
    return number, [
        int(part) if place % 2 else part for place, part in enumerate(re.split("([0-9]+)", level.casefold()))
    ]
