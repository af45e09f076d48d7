"""Questions about maps, with a row for each participant however many visits they made, and their answers as images."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg

from bids_app.methods.image import Grid, Image
from bids_app.methods.regions import Atlas
from bids_app.methods.register.scales import diameter, shrunk
from bids_app.methods.resample import resample, sample
from bids_app.methods.statistics import visits
from bids_app.methods.statistics.clusters import cluster_table
from bids_app.methods.statistics.design import NotEstimable, varies
from bids_app.methods.statistics.permutation import Hypothesis, PermutedMaps

MAX_VALUES = 500_000_000  # 2 GB of maps; a larger group is tested on coarser voxels
MIN_LISTED_VOXELS = 10  # of an uncorrected cluster in the table
PEAK_DISTANCE = 0.065  # brain diameters between the peaks listed: 8 mm in humans


@dataclass(frozen=True, eq=False)
class Question:
    """A hypothesis with a row for each participant, whose map is the sum of their visits' maps times `weights`."""

    hypothesis: Hypothesis
    weights: np.ndarray  # of each visit
    owners: np.ndarray  # of each visit
    included: np.ndarray  # of each participant

    @classmethod
    def slope(cls, x: np.ndarray, nuisance: np.ndarray, scanned: np.ndarray, owners: np.ndarray) -> "Question":
        """Visits are paired as they are for a correlation, with the map in the place of y."""
        columns = np.column_stack([x, np.where(scanned, 0, np.nan), nuisance])
        weights = visits.visit_weights(np.isfinite(columns), owners)
        means = visits.participant_means(columns, weights, owners)
        included = np.isfinite(means).all(axis=1)
        others = np.column_stack([np.ones(included.sum()), means[included, 2:]])
        return cls(Hypothesis(means[included][:, 0], others), weights[:, 1], owners, included)

    @classmethod
    def difference(
        cls,
        groups: pd.Series,
        contrast: Mapping[str, float],
        nuisance: np.ndarray,
        scanned: np.ndarray,
        owners: np.ndarray,
    ) -> "Question":
        """Within participants if most of them were scanned at every level, and otherwise between them."""
        vector, usable = np.array(list(contrast.values())), scanned & np.isfinite(nuisance).all(axis=1)
        cells = np.column_stack([usable & (groups == level).to_numpy() for level in contrast])
        counts = visits.totals(cells, owners)
        levels = np.count_nonzero(counts, axis=1)
        is_paired = bool(np.sum(levels == len(vector)) > np.sum(levels == 1))
        included = levels == (len(vector) if is_paired else 1)
        if not (sizes := np.count_nonzero(counts[included], axis=0)).all():
            raise NotEstimable(f"no participant of {list(contrast)[sizes.argmin()]} has a map and every covariate")
        weights = cells / np.maximum(counts, 1)[owners] @ (vector if is_paired else np.ones(len(vector)))
        weighted = np.column_stack([np.zeros(len(weights)), np.nan_to_num(nuisance)]) * weights[:, None]
        covariates = visits.totals(weighted, owners)[included]
        if is_paired:
            hypothesis = Hypothesis(np.ones(included.sum()), covariates[:, varies(weighted, covariates)], flip=True)
        else:
            member = (counts[included] > 0).astype(float)
            others = np.column_stack([np.ones(len(member)), member @ linalg.null_space(vector[None]), covariates])
            hypothesis = Hypothesis(member @ vector / (vector @ vector), others)
        return cls(hypothesis, weights, owners, included)

    def stack(self, map_of: Callable[[int], Image], mask: Image) -> np.ndarray:
        """(participants, voxels). Maps are read a visit at a time."""
        rows = np.cumsum(self.included) - 1
        data = np.zeros((self.included.sum(), np.count_nonzero(mask.data)), np.float32)
        for visit in np.flatnonzero(self.included[self.owners] & (self.weights != 0)):
            values = shrunk(map_of(int(visit)), mask.grid.spacing.min()).data[mask.data]
            data[rows[self.owners[visit]]] += np.float32(self.weights[visit]) * values
        return data


def tested_voxels(brain: Image, grid: Grid, questions: Iterable[Question]) -> Image:
    """The brain on the maps' voxels, or on coarser ones if the largest group would not fit in memory."""
    participants = max(int(question.included.sum()) for question in questions)
    fine = mask = brain if brain.grid.matches(grid) else resample(brain, grid, order=0)
    factor = 1
    while np.count_nonzero(mask.data) * participants > MAX_VALUES:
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


def corrections(result: PermutedMaps, mask: Image, atlases: Sequence[Atlas], alpha: float) -> Iterator[Corrected]:
    t = unmasked(result.t, mask)
    midline, distance = float(mask.grid.points(mask.data)[:, 0].mean()), PEAK_DISTANCE * diameter(mask)
    for name, values in (("maxt", result.p_maxt), ("cluster", result.p_cluster), ("uncorrected", result.p_uncorrected)):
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
