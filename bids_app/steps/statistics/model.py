"""The keys of [model] that ask for correlations and simple contrasts, resolved against measures.tsv."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bids_app.errors import InputError, warn
from bids_app.inputs.sheets import IDS
from bids_app.methods.statistics.design import Design
from bids_app.methods.statistics.linear import Study
from bids_app.outputs.results import Results
from bids_app.settings.analyses import ANALYSES
from bids_app.settings.statistics import CODE_WORDS, MEASURE_WORDS, ModelSettings, contrast_weights, words_in
from bids_app.steps.statistics.columns import MEASURES, Columns

GROUP = "group"  # the predictor that holds the levels of model.groups
IMAGING = [name for a in ANALYSES if a.is_imaging for name in (a.name, *dict(a.brings))]
# Holley et al. (2024), with freezing as a percentage and Ce–BST coupling besides.
LOGGED = ("total", "count", "meanbout")
BEHAVIOUR = (*LOGGED, "percent", "activity")
BRAIN = ("Ce", "BST", "motor", "CeBST")
VOXELWISE = ("total", "activity")
MAX_VOXELWISE = 12  # unless model.voxelwise names more
MIN_OF_DAY = 3  # participants, for a day to be tested apart
MAX_LEVELS = 12  # whose pairs are all compared unless model.contrasts names some


@dataclass(frozen=True, eq=False)
class Column:
    name: str  # in the table
    values: np.ndarray  # for each visit, after the transform
    transform: str


class Model(Columns):
    def __init__(self, measures: Results, settings: ModelSettings) -> None:
        product = measures.one("group_measures")
        super().__init__(product.read(), product.metadata, settings.factors)
        self.settings = settings
        self.participants, self.ids = pd.factorize(self.table["participant_id"])
        self._columns: dict[str, Column] = {}
        self.match("model.factors", settings.factors)
        self._transforms = dict.fromkeys(self._measures(["freezing"], LOGGED), "log")
        for pattern, kind in settings.transforms.items():
            self._transforms |= dict.fromkeys(self.match("model.transforms", [pattern]), kind)
        self.covariates = self.match("model.covariates", settings.covariates)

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
            warn(MEASURES, f"{cause} List those that you want in model.voxelwise.")
            return []
        return names

    @cached_property
    def groups(self) -> pd.Series:
        """Each visit's level, as text."""
        if self.settings.groups not in self.table:
            raise self.unknown("model.groups", self.settings.groups)
        return self.levels(self.settings.groups)

    def contrasts(self) -> dict[str, dict[str, float]]:
        """The weight of each level, by the contrast's name."""
        if not self.settings.groups:
            return {}
        levels = sorted(self.groups.dropna().unique())
        if self.settings.contrasts:
            return {text: self._weights(text) for text in self.settings.contrasts}
        if not 2 <= len(levels) <= MAX_LEVELS:
            cause = f"model.groups is {self.settings.groups}, which has {len(levels)} different values."
            raise InputError(MEASURES, cause, f"Name a column with 2 to {MAX_LEVELS} groups, or set model.contrasts.")
        return {f"{b} - {a}": {b: 1.0, a: -1.0} for a, b in itertools.combinations(levels, 2)}

    def column(self, name: str) -> Column:
        if name not in self._columns:
            self._columns[name] = self._coded(name) if self.is_text(name) else self._transformed(name)
        return self._columns[name]

    def covariates_for(self, *tested: str) -> list[str]:
        """Nothing is adjusted for itself."""
        tested = tuple(self._columns[name].name if name in self._columns else name for name in tested)
        return [name for name in self.covariates if name not in tested]

    def with_covariates(self, *tested: str) -> tuple[np.ndarray, np.ndarray]:
        """Of each visit, with categories among the covariates as 0 and 1; and which columns are to be ranked."""
        blocks = [(self.column(name).values[:, None], name) for name in tested]
        blocks += [(self._covariate_columns[name], name) for name in self.covariates_for(*tested)]
        is_ranked = np.concatenate([np.full(own.shape[1], self._is_ranked(name)) for own, name in blocks])
        return np.column_stack([own for own, _ in blocks]), is_ranked

    def study(self, contrast: Mapping[str, float], *tested: str) -> Study:
        """Of the levels that a contrast compares."""
        names = {f"covariate {name}": name for name in self.covariates_for(self.settings.groups, *tested)}
        predictors = {key: self._covariate(name) for key, name in names.items()}
        predictors[GROUP] = pd.Categorical(self.groups.where(self.groups.isin(contrast)), list(contrast))
        groupings = [own for own in self.found_groupings(self.settings.counted) if own.name != self.settings.groups]
        ranked = [key for key, name in names.items() if self._is_ranked(name)]
        return Study(pd.DataFrame(predictors), self.table["participant_id"].to_numpy(object), None, groupings, ranked)

    def days(self, name: str) -> dict[str, str]:
        """For behaviour in one task that several participants did on each of several days, a column for each."""
        is_behaviour = self._analysis(name) not in (None, *IMAGING) and "_task-" in name
        if not is_behaviour or "session_id" not in self.table or self.settings.visits == "average":
            return {}
        known = self.table.dropna(subset=name)
        sessions = [day for day, count in known.groupby("session_id").size().items() if count >= MIN_OF_DAY]
        if len(sessions) < 2 or not known["participant_id"].duplicated().any():
            return {}
        names, whole = {day: name.replace("_", f"_{day}_", 1) for day in sessions}, self.column(name)
        for day, own in names.items():
            values = np.where(self.table["session_id"] == day, whole.values, np.nan)
            self._columns[own] = replace(whole, values=values)
        return names

    def by_day(self, *names: str) -> list[tuple[str | None, tuple[str, ...]]]:
        """The columns as they are, and for each day apart, as model.visits asks."""
        days = [self.days(name) for name in names]
        shared = [day for day in next(filter(None, days), {}) if all(day in own for own in days if own)]
        apart = [(day, tuple(own.get(day, name) for own, name in zip(days, names, strict=True))) for day in shared]
        return [*[(None, names)] * (not apart or self.settings.visits == "both"), *apart]

    def _is_ranked(self, name: str) -> bool:
        name = self._columns[name].name if name in self._columns else name
        return self._transforms.get(name) == "rank" and not self.is_text(name)

    @cached_property
    def _covariate_columns(self) -> dict[str, np.ndarray]:
        columns = {}
        for name in self.covariates:
            own = pd.DataFrame({name: self._covariate(name)})
            # With the intercept, so that one level still marks the missing.
            columns[name] = np.where(own.isna(), np.nan, Design(own, [(name,)]).matrix[:, not self.is_category(name) :])
        return columns

    def _covariate(self, name: str) -> np.ndarray | pd.Categorical:
        if not self.is_category(name):
            return self.column(name).values
        self.check_levels(name, "covariate")
        return self.category(name)

    def _transformed(self, name: str) -> Column:
        if self.is_category(name) and self.table[name].nunique() > 2:
            warn(MEASURES, f"{name} has Levels, and its codes are taken as numbers. To compare them, use model.groups.")
        remedy = "Choose rank or none for it in model.transforms."
        return Column(name, *self.transformed(name, self._transforms.get(name, "none"), remedy))

    def _coded(self, name: str) -> Column:
        levels = self.levels(name)
        found = sorted(levels.dropna().unique())
        if len(found) > 2:
            cause = (
                f"{name} is text with {len(found)} different values, such as {found[-1]!r}, so it has no correlation."
            )
            raise InputError(MEASURES, cause, "To compare its levels, name it in model.groups.")
        codes = {level: code for code, level in enumerate(found)}
        return Column(name, levels.map(codes).to_numpy(float), ", ".join(f"{k} as {v}" for k, v in codes.items()))

    def _weights(self, contrast: str) -> dict[str, float]:
        weights = contrast_weights(contrast).items()
        return {self.level("model.contrasts", self.settings.groups, level): weight for level, weight in weights}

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
        varying = [name for name in variables if not self.is_text(name) and self.table[name].nunique() > 1]
        return [name for name in varying if name not in (*self.covariates, self.settings.groups)]

    def _is_measure(self, name: str) -> bool:
        """Whole numbers with no unit are one only if their name or their place in `phenotype/` says so."""
        described, words = self.described.get(name, {}), words_in(name)
        if "Units" in described or "Levels" in described:
            return "Units" in described
        if words & CODE_WORDS and not words & MEASURE_WORDS:
            return False
        return bool(words & MEASURE_WORDS or "Table" in described or (self.table[name].dropna() % 1).any())

    def _tested(self, key: str, patterns: Sequence[str]) -> list[str]:
        """A wildcard passes over text; a column of text has to be named in full."""
        return [name for name in self.match(f"model.{key}", patterns) if name in patterns or not self.is_text(name)]

    def _measures(self, analyses: Sequence[str], names: Sequence[str]) -> list[str]:
        return [c for c in self.table if self._analysis(c) in analyses and self.described[c]["Measure"] in names]

    def _analysis(self, name: str) -> str | None:
        return self.described.get(name, {}).get("Analysis")

    def _is_one_analysis(self, first: str, second: str) -> bool:
        return self._analysis(first) is not None and self._analysis(first) == self._analysis(second)
