"""Voxelwise tests by shuffling: of a predictor among participants, or of the signs of residuals (`flips`).

A whole batch of shuffles is one matrix product with data that never move. Inside, the statistic is r, which is
t / √(t² + df) and so orders voxels as t does.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from bids_app.methods.statistics.design import TOLERANCE, NotEstimable, basis_of, residuals, varies
from bids_app.methods.statistics.flips import PARTS, Flips

MIN_PARTICIPANTS = 5  # with fewer, hardly any shuffle can reach p < 0.05
BATCH_ROWS = 384  # of the shuffled designs in one product
BATCH_VALUES = 2**26  # voxels of a batch, all of which might pass the threshold
CHUNK_VALUES = 2**18  # of the data, in double precision at a time
FLOAT32 = 1e-6  # relative rounding of stored maps, and absolute rounding of r
MASS_TIE = 1e-4


@dataclass(frozen=True, eq=False)
class Slope:
    """That `tested` (n) explains nothing beyond the columns of `nuisance` (n, k), which holds the intercept.

    It is shuffled as it is, and only then freed of the nuisance (Draper and Stoneman, 1966), so it may be skewed.
    """

    tested: np.ndarray
    nuisance: np.ndarray
    rank = 1

    def __post_init__(self) -> None:
        needed = max(MIN_PARTICIPANTS, self.basis.shape[1] + 3)
        if len(self.tested) < needed:
            raise NotEstimable(f"it needs at least {needed} participants, and has {len(self.tested)}")
        if not varies(self.tested, residuals(self.tested, self.basis)):
            raise NotEstimable("what is tested is constant, or follows from the covariates")

    @cached_property
    def basis(self) -> np.ndarray:
        return basis_of(self.nuisance)

    @property
    def df(self) -> int:
        return len(self.tested) - self.basis.shape[1] - 1

    def observe(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The residuals of the null model, the slope and t, for each column."""
        own, left = residuals(self.tested, self.basis), residuals(values, self.basis)
        along, squares = own @ left / np.linalg.norm(own), np.sum(left**2, axis=0)
        variance = np.maximum(squares - along**2, TOLERANCE**2 * squares + np.finfo(float).tiny) / self.df
        return left, along / np.linalg.norm(own), along / np.sqrt(variance)

    def inflation(self, values: np.ndarray) -> float:
        """The slope's variance over what shuffling takes it for, in the mean of the columns.

        It is over 1 if the maps of those with extreme values are the noisier ones.
        """
        own = residuals(self.tested, self.basis)
        basis = np.column_stack([self.basis, own := own / np.linalg.norm(own)])
        left = residuals(values, basis)
        squares, free = left[:, varies(values, left)] ** 2, np.maximum(1 - np.sum(basis**2, axis=1), TOLERANCE)
        return float(np.mean(self.df * (own**2 / free) @ squares / squares.sum(axis=0))) if squares.size else 1.0

    def shuffled(self, count: int, seed: int) -> np.ndarray:
        """Rows of unit length: `count` random ones, or all but the original if there are no more than that."""
        size = len(self.tested)
        if math.factorial(min(size, 20)) <= count + 1:
            orders = np.array(list(itertools.permutations(range(size)))[1:])
        else:
            orders = np.random.default_rng(seed).permuted(np.tile(np.arange(size, dtype=np.int32), (count, 1)), axis=1)
        own = residuals(self.tested[orders].T, self.basis)
        return (own / np.where(varies(self.tested[:, None], own), np.linalg.norm(own, axis=0), np.inf)).T


Hypothesis = Slope | Flips


@dataclass(frozen=True, eq=False)
class PermutedMaps:
    """A value for each voxel; NaN where a participant has no data or nothing varies. Every p is two-sided."""

    effect: np.ndarray
    t: np.ndarray  # or the root of F, if several contrasts are tested together
    p_uncorrected: np.ndarray
    p_maxt: np.ndarray
    p_cluster: np.ndarray  # of the voxel's cluster, by its summed |t|; 1 outside clusters
    shuffles: int  # with the original order


def permutation_test(
    data: np.ndarray, hypothesis: Hypothesis, mask: np.ndarray, permutations: int, cluster_p: float, seed: int
) -> PermutedMaps:
    """Test float32 `data` (rows, voxels of the 3D `mask`), which is overwritten to save memory."""
    from bids_app.methods.statistics import permutation_kernels as kernels

    df, neighbours = float(hypothesis.df), _neighbours(mask)
    effect, t = _standardise(data, hypothesis)
    r = np.nan_to_num(t / np.sqrt(t**2 + df))
    forming_f = special.fdtri(hypothesis.rank, df, 1 - cluster_p)
    forming, to_reach = np.float32(np.sqrt(forming_f / (forming_f + df))), np.abs(r) - FLOAT32
    reached, peaks, masses = np.zeros(len(r), np.int32), [], []
    tallies = _flipped if isinstance(hypothesis, Flips) else _exchanged
    counting = to_reach.astype(np.float32), reached, forming
    for largest, hits in tallies(data, hypothesis, permutations, seed, counting):  # type: ignore[arg-type]
        peaks.append(largest)
        masses.append(kernels.largest_masses(hits, neighbours, forming, df)[-len(largest) :])
    mass, shuffles = kernels.cluster_masses(r.astype(np.float32), neighbours, forming, df), sum(map(len, peaks)) + 1
    p = (
        (reached + 1) / shuffles,
        _p_of_largest(to_reach, np.concatenate(peaks)),
        _p_of_largest(mass * (1 - MASS_TIE), np.concatenate(masses)),
    )
    uncorrected, maxt, cluster = (np.where(np.isnan(t), np.nan, values) for values in p)
    is_mirrored = isinstance(hypothesis, Flips) and shuffles == 2 ** (len(hypothesis.parts) - 1)  # each stands for two
    return PermutedMaps(effect, t, uncorrected, maxt, cluster, shuffles * (1 + is_mirrored))


def _exchanged(data: np.ndarray, slope: Slope, count: int, seed: int, counting: Any) -> Iterator[Any]:
    """For each batch of shuffles, their largest |r| and their voxels over the threshold."""
    from bids_app.methods.statistics import permutation_kernels as kernels

    step = max(min(BATCH_ROWS, BATCH_VALUES // data.shape[1]), 1)
    designs, room = slope.shuffled(count, seed), _room(data.shape[1], step)
    for batch in np.split(designs, range(step, len(designs), step)):
        hits = *room, np.zeros(len(batch), np.int32)
        yield kernels.tally(np.ascontiguousarray(batch, np.float32), data, counting, hits), hits


def _flipped(data: np.ndarray, flips: Flips, count: int, seed: int, counting: Any) -> Iterator[Any]:
    from bids_app.methods.statistics import permutation_kernels as kernels

    (rows, weights), signs = flips.products, flips.signs(count, seed)
    rows, weights = np.pad(rows, ((0, len(rows) % 2), (0, 0))), np.pad(weights, (0, len(rows) % 2))  # taken in pairs
    steady = np.concatenate([flips.steady(data[:, part].astype(float)) for part in _chunks(data)])
    # r is the estimate over the root of its own square plus df variances.
    weights = (flips.df * weights + (np.arange(len(rows)) < flips.rank)).astype(np.float32)
    form = flips.rank, weights, (flips.df * steady).astype(np.float32)
    members, is_member = flips.members(kernels.AT_ONCE)
    step = max(min(BATCH_ROWS, BATCH_VALUES // data.shape[1]) // PARTS, 1)
    room = _room(data.shape[1], PARTS * step)
    for first in range(0, len(signs), step):
        flipped = signs[first : first + step, None, flips.units[members]] * (rows[:, members] * is_member)
        designs, hits = np.ascontiguousarray(flipped, np.float32), (*room, np.zeros(PARTS * len(flipped), np.int32))
        yield kernels.tally_flips(designs, members, form, data, int(first == 0), counting, hits), hits


def _room(voxels: int, shuffles: int) -> tuple[np.ndarray, np.ndarray]:
    return np.empty((voxels, shuffles), np.int32), np.empty((voxels, shuffles), np.float32)  # seldom touched far down


def _standardise(data: np.ndarray, hypothesis: Hypothesis) -> tuple[np.ndarray, np.ndarray]:
    """Replace each voxel by its residuals at unit length, or by 0 if it cannot be tested. Give the effect and t."""
    found = np.empty((2, data.shape[1]))
    for part in _chunks(data):
        values = np.where(np.isfinite(data[:, part]).all(axis=0), data[:, part], 0).astype(float)
        left, *statistics = hypothesis.observe(values)
        length = np.linalg.norm(left, axis=0)
        is_tested = length > FLOAT32 * np.abs(values[0]) * np.sqrt(len(data))
        data[:, part], found[:, part] = (
            left / np.where(is_tested, length, np.inf),
            np.where(is_tested, statistics, np.nan),
        )
    return found[0], found[1]


def _chunks(data: np.ndarray) -> list[slice]:
    step = max(CHUNK_VALUES // len(data), 1)
    return [slice(start, start + step) for start in range(0, data.shape[1], step)]


def _neighbours(mask: np.ndarray) -> np.ndarray:
    """For each voxel of the mask, the numbers of the six that share a face with it; −1 outside the mask."""
    inside = np.pad(mask, 1)
    numbers = np.full(inside.shape, -1, np.int32)
    numbers[inside] = np.arange(np.count_nonzero(mask))
    return np.column_stack([np.roll(numbers, step, axis)[inside] for axis in range(3) for step in (1, -1)])


def _p_of_largest(observed: np.ndarray, largest: np.ndarray) -> np.ndarray:
    """Family-wise p: how often the largest value in a shuffled map reaches each observed one."""
    return (len(largest) - np.searchsorted(np.sort(largest), observed) + 1) / (len(largest) + 1)
