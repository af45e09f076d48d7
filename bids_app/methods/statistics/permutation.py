"""Voxelwise permutation tests, with covariates handled as by Freedman and Lane (1983).

The residuals of the nuisance model are shuffled. Shuffling the design the other way gives the same statistic, so a
whole batch of shuffles is one matrix product with data that never move. The statistic is the partial correlation r,
which orders voxels as t does.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from bids_app.methods.statistics.design import NotEstimable, basis_of, residuals, varies

MIN_PARTICIPANTS = 5  # with fewer, hardly any shuffle can reach p < 0.05
BATCH_ROWS = 384  # of the shuffled designs in one product
BATCH_VALUES = 2**26  # voxels of a batch, all of which might pass the threshold
CHUNK_VALUES = 2**20  # of the data, in double precision at a time
FLOAT32 = 1e-6  # relative rounding of stored maps, and absolute rounding of r
MASS_TIE = 1e-4


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """That `tested` (n) explains nothing beyond the columns of `nuisance` (n, k), which holds any intercept.

    Rows are exchanged; or with `flip`, for differences within participants, their signs are.
    """

    tested: np.ndarray
    nuisance: np.ndarray
    flip: bool = False

    def __post_init__(self) -> None:
        needed = max(MIN_PARTICIPANTS, self.basis.shape[1] + 3)
        if len(self.tested) < needed:
            raise NotEstimable(f"it needs at least {needed} participants, and has {len(self.tested)}")
        if not varies(self.tested, self.own):
            raise NotEstimable("what is tested is constant, or follows from the covariates")

    @property
    def basis(self) -> np.ndarray:
        return basis_of(self.nuisance)

    @property
    def own(self) -> np.ndarray:
        """The part of `tested` that the nuisance leaves."""
        return residuals(self.tested, self.basis)

    @property
    def df(self) -> int:
        return len(self.tested) - self.basis.shape[1] - 1


@dataclass(frozen=True, eq=False)
class PermutedMaps:
    """A value for each voxel; NaN where a participant has no data or nothing varies. Every p is two-sided."""

    effect: np.ndarray
    t: np.ndarray
    p_uncorrected: np.ndarray
    p_maxt: np.ndarray
    p_cluster: np.ndarray  # of the voxel's cluster, by its summed |t|; 1 outside clusters
    shuffles: int  # with the original order


def permutation_test(
    data: np.ndarray, hypothesis: Hypothesis, mask: np.ndarray, permutations: int, cluster_p: float, seed: int
) -> PermutedMaps:
    """Test float32 `data` (participants, voxels of the 3D `mask`), which is overwritten to save memory."""
    from bids_app.methods.statistics import permutation_kernels as kernels

    own, df, neighbours = hypothesis.own, hypothesis.df, _neighbours(mask)
    lengths, r = _standardise(data, hypothesis.basis, own / np.linalg.norm(own))
    forming_t = -special.stdtrit(df, cluster_p / 2)
    forming = np.float32(forming_t / np.sqrt(forming_t**2 + df))
    shuffles, to_reach = _shuffles(len(own), hypothesis.flip, permutations, seed), np.abs(r) - FLOAT32
    reached, peaks, masses = _null(data, hypothesis, shuffles, to_reach.astype(np.float32), neighbours, forming)
    mass = kernels.cluster_masses(r.astype(np.float32), neighbours, forming, df)
    maps = (
        r * lengths / np.linalg.norm(own),
        r * np.sqrt(df / np.maximum(1 - r**2, FLOAT32)),
        (reached + 1) / (len(shuffles) + 1),
        _p_of_largest(to_reach, peaks),
        _p_of_largest(mass * (1 - MASS_TIE), masses),
    )
    effect, t, uncorrected, maxt, cluster = (np.where(lengths > 0, values, np.nan) for values in maps)
    return PermutedMaps(effect, t, uncorrected, maxt, cluster, len(shuffles) + 1)


def _null(
    data: np.ndarray,
    hypothesis: Hypothesis,
    shuffles: np.ndarray,
    to_reach: np.ndarray,
    neighbours: np.ndarray,
    forming: np.float32,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """How many shuffles reach each voxel's |r|, and each shuffle's largest |r| and cluster mass."""
    from bids_app.methods.statistics import permutation_kernels as kernels

    regressors, size = _regressors(hypothesis), data.shape[1]
    step, df = max(min(BATCH_ROWS // len(regressors), BATCH_VALUES // size), 1), hypothesis.df
    voxels, values = np.empty((size, step), np.int32), np.empty((size, step), np.float32)  # seldom touched far down
    reached, peaks, masses = np.zeros(size, np.int32), [], []
    for batch in np.split(shuffles, range(step, len(shuffles), step)):
        designs = np.ascontiguousarray(regressors[:, None] * batch if hypothesis.flip else regressors[:, batch])
        hits = voxels, values, np.zeros(len(batch), np.int32)
        peaks.append(kernels.tally(designs, data, to_reach, reached, forming, hits))
        masses.append(kernels.largest_masses(hits, neighbours, forming, df))
    return reached, np.concatenate(peaks), np.concatenate(masses)


def _standardise(data: np.ndarray, basis: np.ndarray, direction: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Replace each voxel by its residuals at unit length, or by 0 if it cannot be tested. Give the lengths, and r."""
    lengths, r, step = np.zeros(data.shape[1]), np.zeros(data.shape[1]), max(CHUNK_VALUES // len(data), 1)
    for part in (slice(start, start + step) for start in range(0, data.shape[1], step)):
        values = np.where(np.isfinite(data[:, part]).all(axis=0), data[:, part], 0).astype(float)
        left = residuals(values, basis)
        length = np.linalg.norm(left, axis=0)
        lengths[part] = np.where(length > FLOAT32 * np.abs(values[0]) * np.sqrt(len(data)), length, 0)
        left /= np.where(lengths[part] > 0, length, np.inf)
        data[:, part], r[part] = left, direction @ left
    return lengths, r


def _regressors(hypothesis: Hypothesis) -> np.ndarray:
    """Orthonormal rows: what is tested, then the nuisance. No exchange changes a constant, so that is left out."""
    nuisance, own = hypothesis.basis, hypothesis.own
    changing = nuisance if hypothesis.flip else nuisance[:, varies(nuisance, nuisance - nuisance.mean(axis=0))]
    return np.vstack([own / np.linalg.norm(own), changing.T]).astype(np.float32)


def _shuffles(n: int, flip: bool, count: int, seed: int) -> np.ndarray:
    """Rows of signs or of orders: `count` random ones, or all but the original if there are no more than that."""
    rng, kind = np.random.default_rng(seed), np.int8 if flip else np.int32
    if (2**n if flip else math.factorial(n)) <= count + 1:
        every = itertools.product((1, -1), repeat=n) if flip else itertools.permutations(range(n))
        return np.array(list(every)[1:], kind)
    if flip:
        return rng.integers(0, 2, (count, n), np.int8) * np.int8(2) - np.int8(1)
    return rng.permuted(np.tile(np.arange(n, dtype=kind), (count, 1)), axis=1)


def _neighbours(mask: np.ndarray) -> np.ndarray:
    """For each voxel of the mask, the numbers of the six that share a face with it; −1 outside the mask."""
    inside = np.pad(mask, 1)
    numbers = np.full(inside.shape, -1, np.int32)
    numbers[inside] = np.arange(np.count_nonzero(mask))
    return np.column_stack([np.roll(numbers, step, axis)[inside] for axis in range(3) for step in (1, -1)])


def _p_of_largest(observed: np.ndarray, largest: np.ndarray) -> np.ndarray:
    """Family-wise p: how often the largest value in a shuffled map reaches each observed one."""
    return (len(largest) - np.searchsorted(np.sort(largest), observed) + 1) / (len(largest) + 1)
