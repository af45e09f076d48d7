"""The [model] settings, resolved against the columns of measures.tsv."""

import itertools
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bids_app.errors import InputError, warn
from bids_app.inputs.sheets import IDS
from bids_app.inputs.spellings import usual_spellings
from bids_app.methods.statistics.design import Design, NotEstimable
from bids_app.methods.statistics.transforms import transformed
from bids_app.outputs.results import Results
from bids_app.settings.analyses import ANALYSES
from bids_app.settings.load import nearest
from bids_app.settings.statistics import CODE_WORDS, MEASURE_WORDS, ModelSettings, contrast_weights

TABLE = "group/measures.tsv"
IMAGING = [name for a in ANALYSES if a.is_imaging for name in (a.name, *dict(a.brings))]
# Holley et al. (2024), with freezing as a percentage and Ce–BST coupling besides.
LOGGED = ("total", "count", "meanbout")
BEHAVIOUR = (*LOGGED, "percent", "activity")
BRAIN = ("Ce", "BST", "motor", "CeBST")
VOXELWISE = ("total", "activity")
MAX_VOXELWISE = 12  # unless model.voxelwise names more
MAX_LEVELS = 12  # whose pairs are all compared unless model.contrasts names some


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    values: np.ndarray  # for each visit, after the transform
    transform: str


class Model:
    """A name that matches no column is an error, since a test without its covariate would be a wrong one."""

    def __init__(self, measures: Results, settings: ModelSettings) -> None:
        product = measures.one("group_measures")
        self.table, self.settings = product.read(), settings
        self.described: dict[str, Any] = product.metadata
        self.participants, self.ids = pd.factorize(self.table["participant_id"])
        self._columns: dict[str, Column] = {}
        self._factors = self._match("factors", settings.factors)
        self._transforms = dict.fromkeys(self._measures(["freezing"], LOGGED), "log")
        for pattern, kind in settings.transforms.items():
            self._transforms |= dict.fromkeys(self._match("transforms", [pattern]), kind)
        self.covariates = self._match("covariates", settings.covariates)

    def pairs(self) -> list[tuple[str, str]]:
        """Each pair once, whichever way round it was named."""
        x = self._default_x() if self.settings.x is None else self._tested("x", self.settings.x)
        pairs: dict[frozenset[str], tuple[str, str]] = {}
        for pair in itertools.product(x, self.outcomes()):
            is_named = self.settings.x is not None and self.settings.y is not None
            if pair[0] != pair[1] and (is_named or not self._is_one_analysis(*pair)):
                pairs.setdefault(frozenset(pair), pair)
        return list(pairs.values())

    def outcomes(self) -> list[str]:
        if self.settings.y is not None:
            return self._tested("y", self.settings.y)
        brain = self._measures(["pet", "connectivity"], BRAIN) or self._measures(IMAGING, BRAIN)
        usual = brain + self._measures(["freezing"], BEHAVIOUR) or [name for name in self.table if self._analysis(name)]
        return [name for name in usual if name not in self.covariates]

    def voxelwise(self) -> list[str]:
        if self.settings.voxelwise is not None:
            return self._tested("voxelwise", self.settings.voxelwise)
        if self.settings.x is None and self.settings.y is None:
            return self._measures(["freezing"], VOXELWISE)
        named = self._tested("x", self.settings.x or ()) + self._tested("y", self.settings.y or ())
        names = [name for name in dict.fromkeys(named) if self._analysis(name) not in IMAGING]
        if len(names) > MAX_VOXELWISE:
            cause = f"model.x and model.y name {len(names)} columns, too many to test at every voxel unasked."
            warn(TABLE, f"{cause} List those that you want in model.voxelwise.")
            return []
        return names

    @cached_property
    def groups(self) -> pd.Series:
        """Each visit's level, as text."""
        if self.settings.groups not in self.table:
            raise self._unknown("groups", self.settings.groups)
        return _as_levels(self.table[self.settings.groups])

    def contrasts(self) -> dict[str, dict[str, float]]:
        """The weight of each level, by the contrast's name."""
        if not self.settings.groups:
            return {}
        levels = sorted(self.groups.dropna().unique())
        if self.settings.contrasts:
            return {text: self._weights(text, levels) for text in self.settings.contrasts}
        if not 2 <= len(levels) <= MAX_LEVELS:
            cause = f"model.groups is {self.settings.groups}, which has {len(levels)} different values."
            raise InputError(TABLE, cause, f"Name a column with 2 to {MAX_LEVELS} groups, or set model.contrasts.")
        return {f"{b} - {a}": {b: 1.0, a: -1.0} for a, b in itertools.combinations(levels, 2)}

    def column(self, name: str) -> Column:
        if name not in self._columns:
            self._columns[name] = self._coded(name) if self._is_text(name) else self._transformed(name)
        return self._columns[name]

    def covariates_for(self, *tested: str) -> list[str]:
        """Nothing is adjusted for itself."""
        return [name for name in self.covariates if name not in tested]

    def nuisance(self, *tested: str) -> np.ndarray:
        """The covariates of each visit, with categories as 0 and 1, and NaN where they are missing."""
        blocks = [self._covariate_columns[name] for name in self.covariates_for(*tested)]
        return np.column_stack([np.empty((len(self.table), 0)), *blocks])

    @cached_property
    def _covariate_columns(self) -> dict[str, np.ndarray]:
        return {
            name: self._dummies(name) if self._is_category(name) else self.column(name).values
            for name in self.covariates
        }

    def _dummies(self, name: str) -> np.ndarray:
        levels = _as_levels(self.table[name])
        if self._is_text(name) and levels.nunique() > max(len(self.ids) / 2, 2):
            cause = f"the covariate {name} is text with {levels.nunique()} different values, such as {levels.max()!r}."
            raise InputError(TABLE, cause, "If it holds numbers, write them plainly in the dataset's table, or as n/a.")
        matrix = Design.of(levels.to_frame()).matrix  # with its intercept, so that one level still marks the missing
        return np.where(levels.isna().to_numpy()[:, None], np.nan, matrix)

    def _transformed(self, name: str) -> Column:
        kind = self._transforms.get(name, "none")
        if self._is_category(name) and self.table[name].nunique() > 2:
            warn(TABLE, f"{name} has Levels, and its codes are taken as numbers. To compare them, use model.groups.")
        try:
            return Column(name, *transformed(self.table[name].to_numpy(float), kind))
        except NotEstimable as reason:
            raise InputError(TABLE, f"{name}: {reason}.", "Choose rank or none for it in model.transforms.") from None

    def _coded(self, name: str) -> Column:
        levels = _as_levels(self.table[name])
        found = sorted(levels.dropna().unique())
        if len(found) > 2:
            cause = (
                f"{name} is text with {len(found)} different values, such as {found[-1]!r}, so it has no correlation."
            )
            raise InputError(TABLE, cause, "To compare its levels, name it in model.groups.")
        codes = {level: code for code, level in enumerate(found)}
        return Column(name, levels.map(codes).to_numpy(float), ", ".join(f"{k} as {v}" for k, v in codes.items()))

    def _weights(self, contrast: str, levels: list[str]) -> dict[str, float]:
        weights = {}
        for level, weight in contrast_weights(contrast).items():
            spellings = (level, f"ses-{level}", re.sub("^0+(?=[0-9])", "", level), *self._respelt(level, levels))
            if (found := next((spelling for spelling in spellings if spelling in levels), None)) is None:
                cause = f"model.contrasts names {level!r}, but {self.settings.groups} holds {', '.join(levels[:20])}."
                raise InputError(TABLE, cause, "Correct the contrast.")
            weights[found] = weight
        return weights

    def _respelt(self, level: str, levels: list[str]) -> list[str]:
        """As the table spells it, or by the code that the sidecar gives it."""
        meanings = self.described[self.settings.groups].get("Levels", {})
        is_sex = self.settings.groups.lower() in ("sex", "gender")
        coded = [code for code, meaning in meanings.items() if meaning == level]
        return [other for other in levels if usual_spellings([level, other], is_sex)] + coded

    def passed_over(self) -> list[str]:
        """The dataset's columns of numbers that are not tested unasked, since they may be codes."""
        return [] if self.settings.x is not None else [name for name in self._numbers() if not self._is_measure(name)]

    def _default_x(self) -> list[str]:
        measures = [name for name in self._measures(["freezing"], BEHAVIOUR) if name not in self.covariates]
        return [name for name in measures if name != self.settings.groups] + [
            *filter(self._is_measure, self._numbers())
        ]

    def _numbers(self) -> list[str]:
        variables = [name for name in self.table if name not in IDS and not self._analysis(name)]
        varying = [name for name in variables if not self._is_text(name) and self.table[name].nunique() > 1]
        return [name for name in varying if name not in (*self.covariates, self.settings.groups)]

    def _is_measure(self, name: str) -> bool:
        """Whole numbers with no unit are one only if their name or their place in `phenotype/` says so."""
        described, words = self.described.get(name, {}), set(re.findall("[a-z]+", _spaced(name).lower()))
        if "Units" in described or "Levels" in described:
            return "Units" in described
        if words & CODE_WORDS and not words & MEASURE_WORDS:
            return False
        return bool(words & MEASURE_WORDS or "Table" in described or (self.table[name].dropna() % 1).any())

    def _tested(self, key: str, patterns: Sequence[str]) -> list[str]:
        """A wildcard passes over text; a column of text has to be named in full."""
        return [name for name in self._match(key, patterns) if name in patterns or not self._is_text(name)]

    def _match(self, key: str, patterns: Iterable[str]) -> list[str]:
        names = []
        for pattern in patterns:
            expression = re.compile(".*".join(map(re.escape, re.split(r"\*+", pattern))))
            found = [name for name in self.table if expression.fullmatch(name) and name != "participant_id"]
            if not found:
                raise self._unknown(key, pattern)
            names += found
        return list(dict.fromkeys(names))

    def _unknown(self, key: str, name: str) -> InputError:
        cause = f"model.{key} names {name!r}, which is not among its columns.{nearest(name, self.table)}"
        return InputError(TABLE, cause, "Correct the setting, and run the group level again.")

    def _measures(self, analyses: Sequence[str], names: Sequence[str]) -> list[str]:
        return [c for c in self.table if self._analysis(c) in analyses and self.described[c]["Measure"] in names]

    def _analysis(self, name: str) -> str | None:
        return self.described.get(name, {}).get("Analysis")

    def _is_one_analysis(self, first: str, second: str) -> bool:
        return self._analysis(first) is not None and self._analysis(first) == self._analysis(second)

    def _is_category(self, name: str) -> bool:
        return self._is_text(name) or "Levels" in self.described.get(name, {})

    def _is_text(self, name: str) -> bool:
        is_declared = name in self._factors or self.described.get(name, {}).get("Format") == "string"
        return is_declared or self.table[name].dtype.kind not in "iuf"


def _spaced(name: str) -> str:
    return re.sub("(?<=[a-z])(?=[A-Z])", " ", name)


def _as_levels(column: pd.Series) -> pd.Series:
    def as_text(cell: Any) -> str:
        return f"{cell:.9g}" if isinstance(cell, float) else str(cell)

    return column.astype(object).map(as_text, na_action="ignore").astype(object)
