"""One of [[model.tests]], resolved against its table."""

from functools import cached_property

import numpy as np
import pandas as pd

from bids_app.errors import InputError, listed
from bids_app.methods.statistics.formula import FUNCTIONS, Formula, FormulaError, Variable, parse_formula
from bids_app.methods.statistics.linear import Study
from bids_app.methods.statistics.picture import Squares
from bids_app.methods.statistics.units import Grouping
from bids_app.settings.section import nearest
from bids_app.settings.statistics import FormulaTest, ModelSettings
from bids_app.steps.statistics.columns import RERUN, Columns, as_level, is_match
from bids_app.steps.statistics.sources import Source


def formula_of(test: FormulaTest) -> Formula:
    try:
        return parse_formula(test.formula)
    except FormulaError as error:
        cause = f"the formula of {test.name}, {test.formula!r}, cannot be read. {error}{nearest(error.word, FUNCTIONS)}"
        raise InputError("model.tests", cause, "An example: group * trial + sex + (1 | litter).") from None


class Posed:
    """Rows that `where` does not select stay, with their predictors missing."""

    def __init__(self, test: FormulaTest, source: Source, settings: ModelSettings) -> None:
        self.test, self.source, self.settings = test, source, settings
        self.columns, self.formula = source.columns, formula_of(test)
        for name in self.formula.columns:
            if name not in self.columns.table:
                raise self.columns.unknown(self._key("formula"), name)
        for name in test.where:
            if name not in self.columns.table:
                raise self.columns.unknown(self._key("where"), name)
        self.ids = self.columns.table["participant_id"].to_numpy(object)

    @cached_property
    def selected(self) -> np.ndarray:
        rows = self._where(self.columns)
        if len(rows) and not rows.any():
            raise InputError(self.columns.path, f"no row meets all of {self._key('where')}.", RERUN)
        return rows

    @cached_property
    def study(self) -> Study:
        variables = self.formula.variables
        predictors = pd.DataFrame({label: self._values(own) for label, own in variables.items()}, range(len(self.ids)))
        named = [self._grouping(names, slopes) for names, slopes in self.formula.groupings.items()]
        found = [
            own for own in self.columns.found_groupings(self.settings.counted) if own.name not in self.formula.columns
        ]
        ranked = [label for label, own in variables.items() if own.function == "rank"]
        return Study(predictors, self.ids, self.formula.terms, [*named, *found], ranked, self.selected)

    @property
    def squares(self) -> Squares:
        squares = [own for own in self.formula.variables.values() if own.function == "square"]
        centres = {own: self._centre(own) for own in squares if own.column in self.formula.variables}
        return {own.column: (own.label, centre) for own, centre in centres.items()}

    def outcomes(self) -> list[str]:
        """A wildcard passes over text, and over what the formula holds."""
        names = []
        for pattern in self.test.y:
            among = self.source.own if "*" in pattern else None
            found = self.columns.match(self._key("y"), [pattern], among)
            if not (usable := [n for n in found if n not in self.formula.columns and not self.columns.is_text(n)]):
                cause = (
                    f"{self._key('y')} names {listed(found)}, but an outcome has to be a number outside the formula."
                )
                raise InputError(self.columns.path, cause, RERUN)
            names += usable
        return list(dict.fromkeys(names))

    def outcome(self, name: str) -> tuple[np.ndarray, str]:
        """Its values, and what was done to them."""
        named = [kind for pattern, kind in self.settings.transforms.items() if is_match(pattern, name)]
        kind = self.test.transform or (named[-1] if named else "none")
        return self._chosen(name).transformed(name, kind, f"Choose another transform for {self.test.name}.")

    def left_out(self, used: np.ndarray) -> list[str]:
        """The participants that the test is about, but has no row of."""
        everyone = self.source.everyone
        absent = set(everyone.table["participant_id"][self._where(everyone)]) - set(self.ids)
        return sorted((set(self.ids[self.selected]) | absent) - set(self.ids[used]))

    def lacking(self, used: np.ndarray, outcome: str, has_outcome: np.ndarray) -> str:
        """Why rows were not used, in a sentence."""
        unused = self.selected & ~used
        counts = {name: np.sum(unused & self.columns.table[name].isna()) for name in self.formula.columns}
        counts = {outcome: np.sum(unused & ~has_outcome)} | counts
        reasons = ", ".join(f"{count} without {name}" for name, count in counts.items() if count)
        sentences = [f"Of {self.selected.sum()} rows, {unused.sum()} are left out: {reasons}."] * bool(unused.any())
        if absent := len(set(self.left_out(used)) - set(self.ids)):
            sentences.append(f"The table has no row of {absent} of the participants.")
        return " ".join(sentences)

    def pooled(self, used: np.ndarray) -> dict[str, list[str]]:
        """The levels of each column that tells apart a participant's rows which the formula takes for repeats."""
        table = self.columns.table[used]
        cells = [table[name] for name in dict.fromkeys(["participant_id", *self.formula.columns])]
        keys = self.source.keys or ["session_id"] * ("session_id" in table)
        mixed = [key for key in keys if table[key].groupby(cells).nunique(dropna=False).max() > 1]
        return {key: list(self.columns.levels(key)[used].fillna("n/a").unique()) for key in mixed}

    def check_where(self, columns: Columns, names: list[str]) -> None:
        for name in names:
            self._wanted(columns, name)

    def _wanted(self, columns: Columns, name: str) -> list[str]:
        wanted = self.test.where[name]
        texts = map(as_level, wanted if isinstance(wanted, tuple) else [wanted])
        return [columns.level(self._key("where"), name, text) for text in texts]

    def _key(self, key: str) -> str:
        return f"the {key} of {self.test.name}"

    def _where(self, columns: Columns) -> np.ndarray:
        rows = np.ones(len(columns.table), bool)
        for name in (name for name in self.test.where if name in columns.table):
            rows &= columns.levels(name).isin(self._wanted(self.columns, name)).to_numpy()
        return rows

    def _chosen(self, name: str) -> Columns:
        """One column, in the selected rows alone."""
        return Columns(self.columns.table[[name]].where(pd.Series(self.selected), axis=0), {}, path=self.columns.path)

    def _values(self, variable: Variable) -> np.ndarray | pd.Categorical:
        name, function = variable.column, variable.function
        if function == "C" or (not function and self.columns.is_category(name)):
            if not function:
                self.columns.check_levels(name, "predictor")
            return self.columns.category(name)
        if self.columns.table[name].dtype.kind not in "iuf":
            raise InputError(self.columns.path, f"{name} is text, so {variable.label} has no value.", RERUN)
        kind = function if function in ("log", "sqrt") else "none"
        values = self._chosen(name).transformed(name, kind, RERUN)[0]
        if function in ("scale", "center"):
            known = pd.Series(values)
            return (values - known.mean()) / ((known.std() or 1) if function == "scale" else 1)
        return (values - self._centre(variable)) ** 2 if function == "square" else values

    def _centre(self, square: Variable) -> float:
        """Beside its square, a number's own term is then the slope at its mean."""
        return float(self.columns.table[square.column][self.selected].mean()) * (
            square.column in self.formula.variables
        )

    def _grouping(self, names: tuple[str, ...], slopes: tuple[str, ...]) -> Grouping:
        first, *others = (self.columns.levels(name) for name in names)
        return Grouping(":".join(names), first.str.cat(others, "\t").to_numpy() if others else first.to_numpy(), slopes)
