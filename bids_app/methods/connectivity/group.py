"""Tillman's tests across participants. Maps are added one at a time, so memory does not grow with the group."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from bids_app.methods.image import Grid, Image
from bids_app.methods.regions import Atlas
from bids_app.methods.statistics.clusters import cluster_table, in_clusters

MIN_PARTICIPANTS = 3
MIN_COVERAGE = 0.8  # of the participants must have data in a voxel for it to be tested
PEAK_DISTANCE_MM = 8.0  # in a human brain
DIFFERENCE = "BST-Ce"  # which no seed can be called


class Moments:
    """The running count, mean and sum of squared deviations (Welford's) of each voxel's finite values.

    With covariates, the mean is tested where they have theirs, and only in voxels that every participant has.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.maps = 0
        self.count, self.mean, self._squares = np.zeros(shape, np.int32), np.zeros(shape), np.zeros(shape)
        self._covariates: list[np.ndarray] = []
        self._products: np.ndarray | float = 0.0

    @property
    def dof(self) -> int:
        return self.maps - 1 - (np.linalg.matrix_rank(self._centred) if self._covariates else 0)

    @property
    def _centred(self) -> np.ndarray:
        return np.array(self._covariates) - np.mean(self._covariates, axis=0)

    def add(self, values: np.ndarray, covariates: np.ndarray | None = None) -> None:
        if covariates is not None and len(covariates):
            self._covariates.append(covariates)
            self._products = self._products + np.multiply.outer(covariates, np.nan_to_num(values))
        known = np.isfinite(values)
        step = values[known] - self.mean[known]
        count = self.count[known] + 1
        self.mean[known] += step / count
        self._squares[known] += step**2 * (count - 1) / count
        self.count[known] = count
        self.maps += 1

    def test(self) -> "OneSample":
        tested = (self.count >= max(MIN_PARTICIPANTS, MIN_COVERAGE * self.maps)) & (self._squares > 0)
        squares = self._squares - self._explained() if self._covariates else self._squares
        if self._covariates:
            tested &= (self.count == self.maps) & (squares > 0) & (self.dof >= MIN_PARTICIPANTS - 1)
        count = np.where(tested, self.count, np.nan)
        dof = count - (self.maps - self.dof)
        return OneSample(np.where(tested, self.mean, np.nan), self.mean / np.sqrt(squares / dof / count), dof)

    def _explained(self) -> np.ndarray:
        crossed = self._products - np.multiply.outer(np.sum(self._covariates, axis=0), self.mean)
        return np.sum(
            crossed * np.tensordot(np.linalg.pinv(self._centred.T @ self._centred, 1e-12), crossed, 1), axis=0
        )


@dataclass(frozen=True, eq=False)
class OneSample:
    """NaN where a voxel is not tested."""

    effect: np.ndarray
    t: np.ndarray
    dof: np.ndarray

    def within(self, mask: np.ndarray) -> "OneSample":
        return OneSample(*(np.where(mask, values, np.nan) for values in (self.effect, self.t, self.dof)))

    @property
    def voxels(self) -> int:
        return int(np.isfinite(self.t).sum())

    def significant(self, alpha: float) -> np.ndarray:
        """Two-sided, with Šidák's correction for the voxels tested; each voxel at its own degrees of freedom."""
        tested = np.isfinite(self.t)
        dofs, index = np.unique(self.dof[tested], return_inverse=True)
        significant = np.zeros(self.t.shape, bool)
        significant[tested] = np.abs(self.t[tested]) > sidak_threshold(alpha, self.voxels, dofs)[index]
        return significant


@dataclass(frozen=True, eq=False)
class Clusters:
    t: Image  # 0 outside them
    table: pd.DataFrame


@dataclass(frozen=True, eq=False)
class GroupMap:
    test: OneSample
    participants: int
    dof: int
    threshold: np.ndarray
    clusters: Clusters


@dataclass(frozen=True, eq=False)
class Rules:
    """What is significant, and how clusters are listed."""

    alpha: float
    min_volume: float
    split_at: float
    scale: float  # of the brain, beside a human's
    grid: Grid
    midline: float
    atlases: Sequence[Atlas]

    def test(self, moments: Moments, within: Sequence[GroupMap] = ()) -> GroupMap:
        """Against zero: everywhere, or in the clusters of any of some other maps."""
        test = moments.test()
        if within:
            test = test.within(np.any([other.clusters.t.data != 0 for other in within], axis=0))
        threshold = sidak_threshold(self.alpha, test.voxels, moments.dof)
        clusters = self._clusters(np.where(test.significant(self.alpha), test.t, 0))
        return GroupMap(test, moments.maps, moments.dof, threshold, clusters)

    def shared(self, first: GroupMap, second: GroupMap) -> Clusters:
        """Both maps' clusters are large enough already, so their overlap may be of any size (Tillman's Table 4)."""
        return self._clusters(conjunction(first.clusters.t.data, second.clusters.t.data), is_cut=False)

    def _clusters(self, t: np.ndarray, is_cut: bool = True) -> Clusters:
        image, apart = Image(t, self.grid.affine), PEAK_DISTANCE_MM * self.scale
        kept = in_clusters(image, t != 0, self.min_volume * is_cut)
        table = cluster_table(image, kept, self.atlases, self.min_volume, self.split_at, apart, self.midline, is_cut)
        return Clusters(image.with_data(t * kept), table)


def accumulate(
    participants: Iterable[Sequence[Mapping[str, np.ndarray]]], grid: Grid, covariates: np.ndarray | None = None
) -> dict[str, Moments]:
    """The moments of each seed and of `DIFFERENCE`. A participant counts once, however many visits they made."""
    moments: dict[str, Moments] = defaultdict(lambda: Moments(grid.shape))
    for place, own in enumerate(participants):
        visits = [{**v, DIFFERENCE: v["BST"] - v["Ce"]} if {"Ce", "BST"} <= set(v) else v for v in own]
        for seed in {seed for visit in visits for seed in visit}:
            mean = mean_of([visit[seed] for visit in visits if seed in visit])
            moments[seed].add(mean, None if covariates is None else covariates[place])
    return moments


def sidak_threshold(alpha: float, tests: int, dof: np.ndarray | float) -> np.ndarray:
    """The |t| above which a two-sided test is significant among `tests`."""
    return -special.stdtrit(dof, -np.expm1(np.log1p(-alpha) / max(tests, 1)) / 2)


def conjunction(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Of two thresholded t maps, the one nearer zero where both pass with the same sign (Nichols et al., 2005)."""
    return np.where(first * second > 0, np.sign(first) * np.minimum(np.abs(first), np.abs(second)), 0)


def mean_of(maps: list[np.ndarray]) -> np.ndarray:
    """One participant's visits, which are not independent, as one map."""
    if len(maps) == 1:
        return maps[0]
    count = np.isfinite(maps).sum(axis=0)
    return np.nansum(maps, axis=0) / np.where(count > 0, count, np.nan)
