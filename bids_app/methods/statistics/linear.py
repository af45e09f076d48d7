"""The one engine behind every test of a table: a linear model in which a participant's rows always belong together.

`Study` holds the predictors, and fits any number of outcomes. Rows are weighed by random intercepts (`mixed`), and each
question is tested against how its answer varies between the units that `units` chooses for it (`robust`).
"""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bids_app.methods.statistics.design import (
    Design,
    NotEstimable,
    Question,
    Span,
    Term,
    is_complete,
    means,
    numbered,
    residuals,
    varies,
)
from bids_app.methods.statistics.inference import CONFIDENCE, Effect
from bids_app.methods.statistics.mixed import Nesting
from bids_app.methods.statistics.robust import Alone, Contrast, Sandwich
from bids_app.methods.statistics.units import Grouping, Units, is_constant, least_p, strata


@dataclass(frozen=True)
class TermTest:
    """Of one term: t, if it has one degree of freedom, and else F."""

    statistic: float
    df_effect: float
    df: float
    p: float
    effect: Effect | None


class Study:
    """`terms` are by default the predictors one by one. Columns of text are categories."""

    def __init__(
        self,
        predictors: pd.DataFrame,
        participants: ArrayLike,
        terms: Sequence[Term] | None = None,
        groupings: Sequence[Grouping] = (),
        ranked: Collection[str] = (),
        selected: np.ndarray | bool = True,
    ) -> None:
        self.predictors, self.participants, self.groupings = predictors, np.asarray(participants), groupings
        self.terms, self.ranked = [(str(name),) for name in predictors] if terms is None else terms, ranked
        self.complete = is_complete(predictors) & selected
        for grouping in groupings:
            self.complete = self.complete & pd.notna(grouping.labels)
        self._sample: Sample | None = None

    def fit(self, y: ArrayLike, is_ranked: bool = False) -> "Fit":
        """Incomplete rows are left out, before anything is ranked. What cannot be asked raises NotEstimable later."""
        y = np.asarray(y, float)
        sample = self.sample(np.isfinite(y))
        return Fit(sample, pd.Series(y[sample.rows]).rank().to_numpy() if is_ranked else y[sample.rows])

    def sample(self, known: np.ndarray) -> "Sample":
        rows = self.complete & known
        if self._sample is None or not np.array_equal(self._sample.rows, rows):
            self._sample = Sample(self, rows)
        return self._sample


class Sample:
    """The rows that an outcome has, and all that follows from them alone."""

    def __init__(self, study: Study, rows: np.ndarray) -> None:
        self.study, self.rows = study, rows
        self.participants = numbered(study.participants[rows])
        self.count = int(self.participants.max(initial=-1)) + 1
        self._groupings = [grouping.of(rows) for grouping in study.groupings]
        self._layouts: dict[tuple[frozenset[str], bool], Layout] = {}

    @cached_property
    def predictors(self) -> pd.DataFrame:
        table = self.study.predictors[self.rows]
        return table.assign(**{name: table[name].rank() for name in self.study.ranked})

    @cached_property
    def design(self) -> Design:
        if not self.count:
            raise NotEstimable("no participant has every value")
        return Design(self.predictors, self.study.terms)

    def layout(self, names: Sequence[str], is_steady: bool = False) -> "Layout":
        """For questions about these predictors. `is_steady`: the outcome has one value for each participant."""
        key = frozenset(self.design.family(names)), is_steady
        if key not in self._layouts:
            units = Units.of(self.design, key[0], self.participants, self._groupings)
            self._layouts[key] = Layout(self, key[0], units, is_steady)
        return self._layouts[key]

    def shuffled_layout(self, names: Sequence[str], is_steady: bool) -> "Layout":
        """As `layout`, for maps."""
        return Layout(self, self.design.family(names), self.layout(names, is_steady).units, is_steady, is_shuffled=True)

    def means_layout(self, names: Sequence[str], is_steady: bool) -> "Layout":
        """Litters within which a comparison is made still add to the uncertainty of a mean, if there are enough."""
        own = self.layout(names, is_steady)
        if not own.units.blocks:
            return own
        widest = self.layout((), is_steady)
        return widest if widest.units.count > 3 else own


class Layout:
    """The design as one kind of question sees it: with its units, and any blocks."""

    def __init__(
        self, sample: Sample, family: Collection[str], units: Units, is_steady: bool, is_shuffled: bool = False
    ) -> None:
        self.sample, self.units, self.design = sample, units, sample.design
        participants, first = sample.participants, np.unique(sample.participants, return_index=True)[1]
        nests = [own for own in units.blocks if is_constant(own.labels, participants)]
        # A column for each litter leaves its residuals tied to each other, and 10% of null studies passed when they
        # were flipped. Maps have enough voxels to weigh littermates rightly instead.
        weighed = nests[0] if nests and is_shuffled and not units.counted else None
        if blocks := {f"({own.name})": pd.Categorical(own.labels) for own in units.blocks if own is not weighed}:
            self.design = Design(sample.predictors.assign(**blocks), [*sample.study.terms, *zip(blocks, strict=True)])
        matrix = self.design.matrix
        self.is_averaged = is_steady and len(participants) > sample.count  # copies of a value are one observation
        if self.is_averaged:
            matrix, participants = means(matrix, participants), np.arange(sample.count)
        self.span, self._nesting = Span(matrix), Nesting(participants, (weighed or units).labels[first])
        self._owners = units.labels[first][participants]
        self.strata = strata(sample.design, family, units.labels)
        self.key = units.labels.tobytes(), tuple(own.name for own in units.blocks)
        self._weights: dict[str, np.ndarray] = {}

    def weighed(self, y: np.ndarray) -> tuple[Nesting, Sandwich]:
        """For the outcomes `y` (rows, k), which then share their weights."""
        basis = self._basis
        left = residuals(y, basis)
        if not (is_varied := varies(y, left)).any():
            raise NotEstimable("the measure is constant, or follows exactly from the predictors")
        nesting = self._nesting.fitted(basis, left[:, is_varied])
        return nesting, Sandwich(nesting.whiten(basis), self._owners)

    def check(self, weights: np.ndarray) -> None:
        """Raises NotEstimable if no outcome could be tested."""
        sandwich = Sandwich(self._basis, self._owners)
        with self.explaining():
            sandwich.contrast(weights, self.strata).check()

    def weights(self, questions: Sequence[Question]) -> np.ndarray:
        """Of the span's basis, for as much of the questions as has an answer."""
        if (key := repr(questions)) not in self._weights:
            self._weights[key] = self.span.coordinates(np.array([self.design.weights(own) for own in questions]))
        if not self._weights[key].any():
            raise NotEstimable(self._why_not(list(questions[0])))
        return self._weights[key]

    def questions(self, term: Term) -> list[Question]:
        if single := [name for name in term if len(self.design.levels.get(name, "12")) < 2]:
            raise NotEstimable(f"only {single[0]} {self.design.levels[single[0]][0]} has every value")
        return self.design.questions(term)

    @contextmanager
    def explaining(self) -> Iterator[None]:
        try:
            yield
        except Alone as alone:
            own = self.sample.study.participants[self.sample.rows][self.units.labels == alone.unit][0]
            who = f"one {self.units.noun}, that of {own}" if self.units.counted else f"one participant, {own}"
            raise NotEstimable(f"it rests on {who}: a spread takes at least two that are alike") from None

    def notes(self, names: Sequence[str]) -> list[str]:
        """What was counted, and what so few can show."""
        units, notes = self.units, []
        if units.counted:
            notes.append(f"Each {units.noun} counts once, and there are {units.count}.")
        notes += [f"Compared within each {own.name}." for own in units.blocks]
        notes += [
            f"It goes with {name}, which has too few groups to count, so it may be an effect of {name}."
            for name in units.passed_over
        ]
        if (least := least_p(self.design, names, units.labels)) > 1 - CONFIDENCE:
            few = f"With only {units.count} to count, no ordering of the values can reach significance"
            notes.append(f"{few} (p ≥ {least:.2g}); a smaller p rests on their being normal.")
        return notes

    @property
    def _basis(self) -> np.ndarray:
        rows, width = self.span.basis.shape
        if rows <= width:
            raise NotEstimable(f"the model needs at least {width + 1} complete observations, and has {rows}")
        return self.span.basis

    def _why_not(self, names: Sequence[str]) -> str:
        if cell := self.sample.design.empty_cell(names):
            return f"no row has {cell}"
        if self.is_averaged and not all(is_constant(self.design.values[n], self.sample.participants) for n in names):
            return "the measure has one value for each participant, which cannot change within them"
        return f"{':'.join(names) or 'the mean'} is constant, or follows from the other predictors"


class Fit:
    def __init__(self, sample: Sample, y: np.ndarray) -> None:
        self.sample, self.y = sample, y
        self._is_steady = bool(len(y)) and is_constant(y, sample.participants)
        self._solved: dict[object, tuple[Sandwich, np.ndarray]] = {}

    def layout(self, names: Sequence[str]) -> Layout:
        return self.sample.layout(names, self._is_steady)

    def effect(self, question: Question) -> Effect:
        """A difference or a slope."""
        return self._effect(self.layout(list(question)), question)

    def mean(self, question: Question) -> Effect:
        """With no interval, where too few units lie behind it."""
        layout = self.sample.means_layout(list(question), self._is_steady)
        contrast, y = self._contrast(layout, [question])
        try:
            return contrast.effect(y)
        except NotEstimable:
            return Effect.of(contrast.estimate(y), np.nan, np.nan)

    def test(self, term: Term) -> TermTest:
        layout = self.layout(term)
        questions = layout.questions(term)
        if len(questions) == 1:
            effect = self._effect(layout, questions[0])
            return TermTest(effect.t, 1, effect.df, effect.p, effect)
        contrast, y = self._contrast(layout, questions)
        with layout.explaining():
            return TermTest(*contrast.joint(y), effect=None)

    def notes(self, term: Term) -> list[str]:
        layout = self.layout(term)
        questions, notes = layout.questions(term), layout.notes(term)
        if (answered := len(layout.weights(questions))) < len(questions):
            cell = self.sample.design.empty_cell(term)
            notes.append(
                f"Only {answered} of its {len(questions)} contrasts can be made"
                + f": no row has {cell}" * bool(cell)
                + "."
            )
        return notes

    def _effect(self, layout: Layout, question: Question) -> Effect:
        contrast, y = self._contrast(layout, [question])
        with layout.explaining():
            return contrast.effect(y)

    def _contrast(self, layout: Layout, questions: Sequence[Question]) -> tuple[Contrast, np.ndarray]:
        if layout.key not in self._solved:
            y = (means(self.y, self.sample.participants) if layout.is_averaged else self.y)[:, None]
            nesting, sandwich = layout.weighed(y)
            self._solved[layout.key] = sandwich, nesting.whiten(y)[:, 0]
        sandwich, y = self._solved[layout.key]
        return sandwich.contrast(layout.weights(questions), layout.strata), y
