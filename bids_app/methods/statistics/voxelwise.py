"""Questions about maps, from the table of visits to the rows that are shuffled; and their answers as images."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bids_app.methods.image import Grid, Image
from bids_app.methods.regions import Atlas
from bids_app.methods.register.scales import diameter, shrunk
from bids_app.methods.resample import resample, sample
from bids_app.methods.statistics import visits
from bids_app.methods.statistics.clusters import cluster_table
from bids_app.methods.statistics.design import Design, NotEstimable, Question, Term, numbered
from bids_app.methods.statistics.effects import in_words
from bids_app.methods.statistics.flips import Flips
from bids_app.methods.statistics.linear import Layout, Study
from bids_app.methods.statistics.permutation import MIN_PARTICIPANTS, Hypothesis, Slope
from bids_app.methods.statistics.transforms import ranked

MAX_VALUES = 500_000_000  # 2 GB of maps; a larger group is tested on coarser voxels
MIN_LISTED_VOXELS = 10  # of an uncorrected cluster in the table
PEAK_DISTANCE = 0.065  # brain diameters between the peaks listed: 8 mm in humans
WEIGHING_VOXELS = 500  # from which the weights of the rows, which all voxels share, are found
ENOUGH_PAIRS = 8  # whose signs alone can give p < 0.01
MAX_DOSES = 4  # a number with no more values makes groups, whose spreads may differ
MAX_INFLATION = 1.1  # of a slope's variance by unequal noise, past which it is not shuffled
Flipping = Callable[[np.ndarray], Flips]  # given the rows at some voxels


@dataclass(frozen=True, eq=False)
class MapQuestion:
    """A hypothesis whose rows are weighted sums of the visits' maps."""

    ordinary: Slope | None
    flipped: Flipping
    rows: np.ndarray  # of each visit; −1 if it is not used
    weights: np.ndarray  # of each visit
    notes: list[str]
    counted: str
    words: str | None  # what the effect is, if there is one

    @classmethod
    def slope(
        cls, columns: np.ndarray, is_ranked: np.ndarray, scanned: np.ndarray, owners: np.ndarray
    ) -> "MapQuestion":
        """Of x, with covariates in the other columns. Visits are paired as for a correlation, with the map as y."""
        columns = np.insert(columns, 1, np.where(scanned, 0, np.nan), axis=1)
        weights = visits.visit_weights(np.isfinite(columns), owners)
        means = np.delete(visits.participant_means(columns, weights, owners), 1, axis=1)
        included = np.isfinite(means).all(axis=1) & (np.bincount(owners, scanned) > 0)
        table = pd.DataFrame(ranked(means[included], is_ranked)).add_prefix("column ")
        each = cls.of(Study(table, np.flatnonzero(included)), np.arange(included.sum()), ("column 0",))
        rows = np.where(included[owners] & (weights[:, 1] > 0), np.cumsum(included)[owners] - 1, -1)
        return replace(each, rows=rows, weights=weights[:, 1])

    @classmethod
    def of(cls, study: Study, maps: np.ndarray, term: Term, asked: Question | None = None) -> "MapQuestion":
        """Of a term, or only what is `asked` of it. `maps` numbers each visit's map, or is −1.

        A participant's visits that the predictors do not tell apart are averaged.
        """
        used = study.complete & (maps >= 0)
        if (count := len(set(study.participants[used]))) < MIN_PARTICIPANTS:
            raise NotEstimable(f"it needs at least {MIN_PARTICIPANTS} participants, and has {count}")
        labels = [study.participants, *study.predictors.to_numpy().T, *(own.labels for own in study.groupings)]
        cells = numbered(*(column[used] for column in labels))
        first = np.isin(np.arange(len(maps)), np.flatnonzero(used)[np.unique(cells, return_index=True)[1]])
        layout = study.sample(first).shuffled_layout(term, is_steady=len(set(maps[used])) == count)
        rows = np.full(len(maps), -1)
        rows[used] = layout.sample.participants[cells] if layout.is_averaged else cells
        weights = used / np.bincount(rows[used])[rows]
        questions = [asked] if asked else layout.questions(term)
        words = in_words(questions[0]) if len(questions) == 1 else None
        return cls(*_tests(layout, term, questions), rows, weights, layout.notes(term), layout.units.in_words, words)

    @property
    def size(self) -> int:
        return int(self.rows.max()) + 1

    def stack(self, map_of: Callable[[int], np.ndarray], mask: Image) -> np.ndarray:
        """(rows, voxels). Maps are read a visit at a time."""
        data = np.zeros((self.size, np.count_nonzero(mask.data)), np.float32)
        for visit in np.flatnonzero(self.rows >= 0):
            values = map_of(int(visit))[mask.data]
            data[self.rows[visit]] += np.float32(self.weights[visit]) * values
        return data

    def hypothesis(self, data: np.ndarray, is_robust: bool = True) -> Hypothesis:
        """Shuffling a slope finds more, but holds only while the maps' noise does not go with the predictor."""
        covered = np.flatnonzero(np.isfinite(data.sum(axis=0)))
        some = data[:, covered[:: max(len(covered) // WEIGHING_VOXELS, 1)]].astype(float)
        if self.ordinary and not (is_robust and self.ordinary.inflation(some) > MAX_INFLATION):
            return self.ordinary
        return self.flipped(some)


def paired_visits(study: Study, scanned: np.ndarray, name: str, levels: Sequence[str]) -> np.ndarray:
    """Those of the participants who were scanned at every level, if they are most or enough alone; or else none."""
    used = study.complete & scanned
    counts = study.predictors[name].where(used).groupby(study.participants).nunique()
    pairs = counts.index[counts == len(levels)]
    is_enough = len(pairs) >= ENOUGH_PAIRS or len(pairs) > np.sum(counts == 1)
    return used & np.isin(study.participants, pairs) & is_enough


def _tests(layout: Layout, term: Term, questions: list[Question]) -> tuple[Slope | None, Flipping]:
    """The ordinary slope, if the term is one; and the robust test. Raises now what can be known without the maps."""
    weights, design = layout.weights(questions), layout.design

    def flipped(data: np.ndarray) -> Flips:
        nesting, sandwich = layout.weighed(data)
        return Flips.of(sandwich.contrast(weights, layout.strata), nesting, data)

    is_plain = len(term) == 1 and design.family(term) == set(term) and term[0] not in design.levels
    is_plain &= layout.units.count == design.size and not layout.units.blocks
    if is_plain and len(np.unique(x := design.values[term[0]])) > MAX_DOSES:
        return Slope(x, Design(layout.sample.predictors, [own for own in design.terms if own != term]).matrix), flipped
    layout.check(weights)
    return None, flipped


def tested_voxels(brain: Image, grid: Grid, questions: Iterable[MapQuestion]) -> Image:
    """The brain on the maps' voxels, or on coarser ones if the largest group would not fit in memory."""
    rows = max(question.size for question in questions)
    fine = mask = brain if brain.grid.matches(grid) else resample(brain, grid, order=0)
    factor = 1
    while np.count_nonzero(mask.data) * rows > MAX_VALUES:
        factor += 1
        coarse = shrunk(fine, factor * grid.spacing.min())
        mask = coarse.with_data(coarse.data > 0.5)
    return mask


@dataclass(frozen=True, eq=False)
class Corrected:
    name: str
    p: Image
    t: Image  # 0 where it is not significant
    clusters: pd.DataFrame


def corrections(
    t: Image, tests: Iterable[tuple[str, np.ndarray]], mask: Image, atlases: Sequence[Atlas], alpha: float
) -> Iterator[Corrected]:
    """`tests` are the names of corrections, each with its p in the mask."""
    midline, distance = float(mask.grid.points(mask.data)[:, 0].mean()), PEAK_DISTANCE * diameter(mask)
    for name, values in tests:
        p, passed = unmasked(values, mask), unmasked(values <= alpha, mask).data == 1
        smallest = MIN_LISTED_VOXELS * mask.grid.voxel_volume * (name == "uncorrected")
        table = cluster_table(t, passed, atlases, smallest, peak_distance=distance, midline=midline)
        table.insert(0, "correction", name)
        table["p"] = sample(p, table[["x", "y", "z"]].to_numpy(float), order=0)
        yield Corrected(name, p, t.with_data(np.where(passed, t.data, 0)), table)


def unmasked(values: np.ndarray, mask: Image) -> Image:
    volume = np.full(mask.data.shape, np.nan, np.float32)
    volume[mask.data] = values
    return mask.with_data(volume)
