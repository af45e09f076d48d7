"""The wild bootstrap of `robust`'s statistic: residuals change sign, a whole unit at a time.

Flipping a unit's own squared score changes nothing, so the sandwich of a flipped map is a constant plus a few squared
products of the map with fixed rows. That spares fitting the model again.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from bids_app.methods.statistics.design import TOLERANCE, residuals
from bids_app.methods.statistics.mixed import Nesting
from bids_app.methods.statistics.robust import Contrast

PARTS = 4  # of the units. The sums over each give four orthogonal shuffles for one matrix product
# The relative SD of a flipped variance that may be left out, for speed, from so many degrees of freedom. With fewer,
# the largest t comes from the smallest variance, which must then be exact.
NEGLECTED, MANY = 0.03, 60
LEAST_SHARE = 1e-4  # of the largest variance; a stratum of one participant has no residuals


@dataclass(frozen=True, eq=False)
class Flips:
    """That a contrast is 0. The data have a row for each of the `nesting`'s."""

    contrast: Contrast
    nesting: Nesting
    spreads: np.ndarray  # (rows, 1): the relative SD of each row's stratum

    @classmethod
    def of(cls, contrast: Contrast, nesting: Nesting, sample: np.ndarray) -> "Flips":
        """The spreads are pooled over a `sample` of the voxels."""
        sandwich, strata = contrast.sandwich, contrast.strata[contrast.sandwich.units]
        squares = np.sum(sandwich.inflated(residuals(nesting.whiten(sample), sandwich.basis)) ** 2, axis=1)
        variances = (np.bincount(strata, squares) / np.bincount(strata))[strata, None]
        return cls(contrast, nesting, np.sqrt(np.maximum(variances / (variances.max() or 1), LEAST_SHARE)))

    @property
    def units(self) -> np.ndarray:
        return self.contrast.sandwich.units

    @property
    def df(self) -> float:
        return self.contrast.df

    @property
    def rank(self) -> int:
        return self.contrast.rank

    def observe(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The residuals to flip, the effect and t (or the root of F), for each column."""
        values, sandwich = self.nesting.whiten(values), self.contrast.sandwich
        left, along = residuals(values, sandwich.basis), self._tested.T @ values
        variance = np.sum((self._scores @ left) ** 2, axis=0)
        size = along[0] if self.rank == 1 else np.linalg.norm(along, axis=0)
        t = size / np.sqrt(np.maximum(variance, (TOLERANCE * size) ** 2 + np.finfo(float).tiny))
        return self._under_null(values), self.contrast.length * size, t

    def _under_null(self, values: np.ndarray) -> np.ndarray:
        """Residuals of the null model, in whose fit each stratum counts by its precision.

        Unweighted, a noisy group's chance deviation leaks into the others' residuals, and 13% of null studies of 4
        against 12 pass. The full model's residuals sum to 0 in each group, which is far worse where its size is odd.
        """
        null = self.contrast.sandwich.basis @ linalg.null_space(self.contrast.axes.T)
        return residuals(values / self.spreads, np.linalg.qr(null / self.spreads)[0]) * self.spreads

    def steady(self, left: np.ndarray) -> np.ndarray:
        """The part of the variance that no flip changes, with the mean of what is neglected."""
        rows, weights = self._terms
        neglected = (
            weights[i] * np.sum((self._by_unit(rows[i : i + 1].T) @ left) ** 2, axis=0) for i in self._neglected
        )
        return sum(neglected, np.sum((self._scores @ left) ** 2, axis=0))

    @property
    def products(self) -> tuple[np.ndarray, np.ndarray]:
        """Rows, of which the first `rank` give the estimates; and the weights of their squares in the variance."""
        rows, weights = self._terms
        return np.delete(rows, self._neglected, axis=0), np.delete(weights, self._neglected)

    @cached_property
    def parts(self) -> np.ndarray:
        """Of each unit. Each stratum is dealt out evenly."""
        return np.argsort(np.argsort(self.contrast.strata, kind="stable")) % PARTS

    def members(self, multiple: int) -> tuple[np.ndarray, np.ndarray]:
        """The rows of each part, filled up to a multiple; and which of them are its own."""
        is_own = self.parts[self.units] == np.arange(PARTS)[:, None]
        sizes = is_own.sum(axis=1, keepdims=True)
        places = np.arange(-(-sizes.max() // multiple) * multiple)
        return np.argsort(~is_own, axis=1, kind="stable")[:, places % is_own.shape[1]], places < sizes

    def signs(self, count: int, seed: int) -> np.ndarray:
        """Of the units, for about `count` shuffles at four a row, or for all that differ. The first changes nothing."""
        size = len(self.parts)
        if 2 ** (size - 1) > count:
            drawn = np.random.default_rng(seed).integers(0, 2, (count // PARTS, size), np.int8) * 2 - 1
            return np.vstack([np.ones(size, np.int8), drawn])
        free = np.delete(np.arange(size), [np.argmax(self.parts == part) for part in range(PARTS - 1)])
        signs = np.ones((2 ** len(free), size), np.int8)
        signs[:, free] = list(itertools.product((1, -1), repeat=len(free)))
        return signs

    @cached_property
    def _tested(self) -> np.ndarray:
        return self.contrast.sandwich.basis @ self.contrast.axes

    @cached_property
    def _scores(self) -> sparse.csr_array:
        return self._by_unit(self.contrast.scoring)

    def _by_unit(self, weights: np.ndarray) -> sparse.csr_array:
        """What sums each column of `weights` times the data over each unit's rows."""
        rows, columns = np.indices(weights.shape).reshape(2, -1)
        return sparse.csr_array((weights.ravel(), (self.units[rows] * weights.shape[1] + columns, rows)))

    @cached_property
    def _terms(self) -> tuple[np.ndarray, np.ndarray]:
        """With S the scores and H the fit, |S(1 − H)y|² − |Sy|² as a weighted sum of squares."""
        basis, tested, rank = self.contrast.sandwich.basis, self._tested, self.rank
        pulled = self._scores.T @ (self._scores @ basis)
        others, sizes, _ = np.linalg.svd(residuals(np.column_stack([basis, pulled]), tested), full_matrices=False)
        space = np.column_stack([tested, others[:, sizes > TOLERANCE]])
        fitted, crossed = space.T @ basis, space.T @ pulled
        form = fitted @ (basis.T @ pulled) @ fitted.T - fitted @ crossed.T - crossed @ fitted.T
        own, axes = np.linalg.eigh(form[rank:, rank:])
        inner, terms = form[:rank, :rank].copy(), []
        for weight, row, link in zip(own, (space[:, rank:] @ axes).T, axes.T @ form[rank:, :rank], strict=True):
            if abs(weight) < 0.1 * (length := np.linalg.norm(link)):  # completing this square would cost precision
                terms.append((row, -length))
                weight += length
            if abs(weight) > TOLERANCE:
                terms.append((row + tested @ link / weight, weight))
                inner -= np.outer(link, link) / weight
        own, axes = np.linalg.eigh(inner)
        rows, weights = zip(*zip((tested @ axes).T, own, strict=True), *terms, strict=True)
        return np.array(rows), np.array(weights)

    @cached_property
    def _neglected(self) -> np.ndarray:
        rows, weights = (own[self.rank :] for own in self._terms)
        sizes = np.abs(weights) * np.sum(rows**2, axis=1) / self.rank
        order = np.argsort(sizes)
        return self.rank + order[np.sqrt(2 * np.cumsum(sizes[order] ** 2)) < NEGLECTED * min(self.df / MANY, 1) ** 3]
