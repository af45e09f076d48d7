"""What counts as one observation: a participant, or the litter or cage by which a treatment was given."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bids_app.methods.statistics.design import Design, means, numbered, totals, varies

# The share of a predictor's variance within litters, under which litters are counted. Over it, comparing littermates is
# as valid and finds more.
MAX_WITHIN = 0.5
# A grouping that was only found by its name is heeded if it leaves no more of a predictor than this, or if ignoring it
# could add this share to an estimate's variance.
FOUND_WITHIN, MAX_EXCESS = 0.1, 0.5


@dataclass(frozen=True, eq=False)
class Grouping:
    name: str
    labels: np.ndarray  # of each row
    slopes: tuple[str, ...] = ()  # predictors whose effects may differ between its groups
    is_named: bool = True

    def of(self, rows: np.ndarray) -> "Grouping":
        return Grouping(self.name, numbered(self.labels[rows]), self.slopes, self.is_named)


@dataclass(frozen=True, eq=False)
class Units:
    labels: np.ndarray  # of each row, from 0
    counted: tuple[str, ...]  # the groupings that make them; none, if they are participants
    blocks: tuple[Grouping, ...]  # groupings within which the comparison is made
    passed_over: tuple[str, ...] = ()  # found groupings that go with the predictor, but have too few groups to count

    @property
    def count(self) -> int:
        return int(self.labels.max()) + 1

    @property
    def noun(self) -> str:
        return " or ".join(self.counted) or "participant"

    @property
    def in_words(self) -> str:
        return f"{self.count} by {self.noun}"

    @classmethod
    def of(
        cls, design: Design, family: Collection[str], participants: np.ndarray, groups: Sequence[Grouping]
    ) -> "Units":
        """For a question about these predictors."""
        groups = [own for own in groups if joined(participants, own.labels).max() < participants.max()]
        columns = {name: _centred(design, name) for name in family}
        groups = [own for own in groups if own.is_named or _matters(own, columns, participants)]
        counted, passed_over = list[Grouping](), []
        for own in (own for own in groups if _goes_with(own, columns)):
            labels = joined(participants, own.labels, *(other.labels for other in counted))
            if own.is_named or np.bincount(strata(design, family, labels)).min() >= 2 < labels.max():
                counted.append(own)
            else:
                passed_over.append(own.name)
        labels = joined(participants, *(own.labels for own in counted))
        blocks = tuple(own for own in groups if own.name not in passed_over and not is_constant(labels, own.labels))
        return cls(labels, tuple(own.name for own in counted), blocks, tuple(passed_over))


def joined(*groupings: np.ndarray) -> np.ndarray:
    """The smallest groups that split none of these."""
    labels = groupings[0]
    for other in groupings[1:]:
        size = labels.max() + 1
        links = sparse.coo_array((np.ones(len(labels)), (labels, size + other)), (size + other.max() + 1,) * 2)
        labels = numbered(sparse.csgraph.connected_components(links, directed=False)[1][labels])
    return labels


def strata(design: Design, family: Collection[str], units: np.ndarray) -> np.ndarray:
    """Of each unit: its combination of the categories that it never changes."""
    kinds = [design.values[n] for n in sorted(family) if n in design.levels or len(np.unique(design.values[n])) == 2]
    steady = numbered(np.zeros(len(units)), *(values for values in kinds if is_constant(values, units)))
    return steady[np.unique(units, return_index=True)[1]]


def least_p(design: Design, names: Collection[str], units: np.ndarray) -> float:
    """The smallest two-sided p that relabelling the units could give."""
    count = int(units.max()) + 1
    if count > 40:
        return 0.0
    if not names or not all(is_constant(design.values[name], units) for name in names):
        return 2.0 ** (1 - count)
    cells = numbered(np.zeros(len(units)), *(design.values[name] for name in names))
    sizes = np.bincount(cells[np.unique(units, return_index=True)[1]])
    mirrored = 2 if len(set(sizes)) < len(sizes) else 1
    return mirrored * math.prod(map(math.factorial, sizes)) / math.factorial(count)


def is_constant(values: np.ndarray, groups: np.ndarray) -> bool:
    """Within each group."""
    return not varies(values, values - means(values, groups)[groups]).any()


def _goes_with(grouping: Grouping, columns: Mapping[str, np.ndarray]) -> bool:
    is_own = (name in grouping.slopes or _within(own, grouping) < MAX_WITHIN for name, own in columns.items())
    return not columns or any(is_own)


def _matters(grouping: Grouping, columns: Mapping[str, np.ndarray], participants: np.ndarray) -> bool:
    """Whether those of one group are alike in a predictor. Two fostered pups among 40 do not make them independent."""
    for own in columns.values():
        excess = np.sum(totals(own, grouping.labels) ** 2) - np.sum(totals(own, participants) ** 2)
        alone = np.sum(np.bincount(participants)[participants] @ own**2)
        if _within(own, grouping) < FOUND_WITHIN or excess > MAX_EXCESS * alone:
            return True
    return False


def _centred(design: Design, name: str) -> np.ndarray:
    values = design.values[name]
    columns = np.eye(len(design.levels[name]))[values] if name in design.levels else values
    return columns - columns.mean(axis=0)


def _within(centred: np.ndarray, grouping: Grouping) -> float:
    """The share of the variance; all, if there is none."""
    whole = np.sum(centred**2)
    return np.sum((centred - means(centred, grouping.labels)[grouping.labels]) ** 2) / whole if whole else 1.0
