"""Tests whose error is the spread between independent units, whatever goes on within each.

Standard errors are the bias-reduced sandwich, CR2 (Bell and McCaffrey, 2002; Pustejovsky and Tipton, 2018). Degrees of
freedom are Satterthwaite's, with a variance for each stratum of units; several contrasts are tested together as by
Huynh (1978). So two groups get Welch's test, two visits the paired one, and trials a corrected repeated-measures ANOVA.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from bids_app.methods.statistics.design import TOLERANCE, NotEstimable, residuals, totals
from bids_app.methods.statistics.inference import Effect

MIN_SEEN = 0.9  # of an estimate's variance. A unit that is fitted exactly leaves no residual to show its share

SPHERICAL = 0.75  # the usual ε at which one correction gives way to the other


class Alone(NotEstimable):
    """The answer rests on this unit, which has no like to be compared with."""

    def __init__(self, unit: int) -> None:
        super().__init__("the answer rests on one participant alone")
        self.unit = unit


class Joint(NamedTuple):
    """An F test."""

    f: float
    df_effect: float
    df: float
    p: float


class Sandwich:
    """Of a design with independent columns, whose rows are whitened. `units` numbers each row's from 0."""

    def __init__(self, design: np.ndarray, units: np.ndarray) -> None:
        self.basis, self._triangle = np.linalg.qr(design)
        self.units, order = units, np.argsort(units, kind="stable")
        self._places = np.empty(len(units), int)
        self._places[order] = np.arange(len(units)) - np.searchsorted(units[order], units[order])
        self.left, sizes, self.right = np.linalg.svd(self.stacked(self.basis), full_matrices=False)
        self.leverages = sizes**2
        is_seen = self.leverages < 1 - TOLERANCE
        self.gains = is_seen * sizes / np.sqrt(np.where(is_seen, 1 - self.leverages, 1))

    def stacked(self, columns: np.ndarray) -> np.ndarray:
        """(unit, row, column), filled up with zeros."""
        stack = np.zeros((self.units.max() + 1, self._places.max() + 1, columns.shape[1]))
        stack[self.units, self._places] = columns
        return stack

    def unstacked(self, stack: np.ndarray) -> np.ndarray:
        return stack[self.units, self._places]

    def inflated(self, left: np.ndarray) -> np.ndarray:
        """Residuals (n, k), at the size that the errors had before the fit drew them in."""
        more = np.where(self.gains > 0, 1 / np.sqrt(np.maximum(1 - self.leverages, TOLERANCE)) - 1, 0)
        return left + self.unstacked((self.left * more[:, None]) @ (self.left.mT @ self.stacked(left)))

    def contrast(self, weights: np.ndarray, strata: np.ndarray) -> "Contrast":
        """`weights` (q, columns of the design); `strata` numbers the units that are taken to share a spread."""
        axes, sizes, back = np.linalg.svd(np.linalg.solve(self._triangle.T, weights.T), full_matrices=False)
        kept = sizes > TOLERANCE**2 * sizes.max()
        return Contrast(self, axes[:, kept] * np.sign(back[kept, 0] + (back[kept, 0] == 0)), float(sizes[0]), strata)


@dataclass(frozen=True, eq=False)
class Contrast:
    sandwich: Sandwich
    axes: np.ndarray  # (columns of the basis, q), orthonormal
    length: float  # of a single contrast: its estimate is this times the one along its axis
    strata: np.ndarray

    @property
    def rank(self) -> int:
        return self.axes.shape[1]

    @cached_property
    def scoring(self) -> np.ndarray:
        """(row, q). Times the residuals and summed over a unit's rows, this is its part of the estimate's error."""
        return self.sandwich.unstacked(self.sandwich.left @ self._gained) / np.sqrt(self._seen)

    def effect(self, y: np.ndarray) -> Effect:
        """Of a single contrast."""
        estimates, variance, _, df = self._moments(y)
        return Effect.of(self.length * estimates[0], self.length * np.sqrt(variance), df)

    def joint(self, y: np.ndarray) -> Joint:
        estimates, variance, df_effect, df = self._moments(y)
        f = float(estimates @ estimates / variance)
        return Joint(f, df_effect, df, float(special.fdtrc(df_effect, df, f)))

    def check(self) -> None:
        """Raises `Alone` if there can be no test."""
        _ = self._seen

    def estimate(self, y: np.ndarray) -> float:
        return float(self.length * self.axes[:, 0] @ (self.sandwich.basis.T @ y))

    @cached_property
    def df(self) -> float:
        """Were all spreads equal: Bell and McCaffrey's."""
        return float(np.trace(self._expected.sum(axis=0)) ** 2 / self._uncertainty.sum())

    @cached_property
    def _own(self) -> np.ndarray:
        """The axes, along each unit's own singular vectors."""
        return self.sandwich.right @ self.axes

    @cached_property
    def _gained(self) -> np.ndarray:
        return self._own * self.sandwich.gains[:, :, None]

    @cached_property
    def _seen(self) -> float:
        shares = np.sum(self._own**2, axis=2) * self.sandwich.leverages / self.rank
        hidden = np.sum(shares, axis=1, where=self.sandwich.gains == 0)
        if hidden.sum() > 1 - MIN_SEEN:
            raise Alone(int(hidden.argmax()))
        return float(1 - hidden.sum())

    @cached_property
    def _expected(self) -> np.ndarray:
        """Each stratum's part of the sandwich, if the rows are independent and alike."""
        seen = self._gained * np.sqrt(np.maximum(1 - self.sandwich.leverages, 0))[:, :, None]
        return totals(seen.mT @ seen, self.strata)

    @cached_property
    def _uncertainty(self) -> np.ndarray:
        """Half the covariance of those parts' traces."""
        leaked = self._gained * np.sqrt(self.sandwich.leverages)[:, :, None]
        whole = self._gained.mT @ self._gained
        alone = np.sum(whole * (whole - 2 * leaked.mT @ leaked), axis=(1, 2))
        spread = leaked.mT @ self.sandwich.right
        parts = [spread[self.strata == own].reshape(-1, spread.shape[2]) for own in range(self.strata.max() + 1)]
        shared = np.array([(part.T @ part).ravel() for part in parts])
        return np.diag(np.bincount(self.strata, alone)) + shared @ shared.T

    def _moments(self, y: np.ndarray) -> tuple[np.ndarray, float, float, float]:
        """The estimates along the axes, their summed variance, and the degrees of freedom of both."""
        scores = totals(self.scoring * residuals(y, self.sandwich.basis)[:, None], self.sandwich.units)
        parts = totals(scores[:, :, None] * scores[:, None, :], self.strata)
        variances, expected = parts.trace(axis1=1, axis2=2), self._expected.trace(axis1=1, axis2=2)
        if variances.sum() <= (1e-3 * TOLERANCE * np.linalg.norm(y)) ** 2:
            raise NotEstimable("the effect is the same in every participant")
        used = (expected > TOLERANCE**2) & (variances > 0)
        parts, variances, expected = parts[used], variances[used], expected[used]
        uncertainty, alike = self._uncertainty[np.ix_(used, used)], np.sum(self._expected[used] ** 2, axis=(1, 2))
        products = np.einsum("gab,hab->gh", parts, parts)
        least = alike / expected**2
        uneven = _unevenness(products.diagonal() / variances**2, alike / uncertainty.diagonal(), least)
        np.fill_diagonal(products, uneven * variances**2)
        scales, square = variances / expected * np.sqrt(uneven / least), variances.sum() ** 2
        dfs = np.clip(square / products.sum(), 1, self.rank), max(square / (scales @ uncertainty @ scales), 1)
        return self.axes.T @ (self.sandwich.basis.T @ y), variances.sum(), round(dfs[0], 8), round(dfs[1], 8)


def _unevenness(observed: np.ndarray, df: np.ndarray, least: np.ndarray) -> np.ndarray:
    """tr(Σ²) / tr(Σ)² of each stratum: Huynh and Feldt's estimate near sphericity, else Greenhouse and Geisser's.

    Far from it, theirs let 9% of null studies pass where 4 animals varied most.
    """
    is_known = df > 1 + 1e-6
    unbiased = (df * observed - 1) / np.where(is_known, df + 1 - 2 * observed, 1)
    return np.clip(np.where(is_known, np.where(unbiased * SPHERICAL <= least, unbiased, observed), 1), least, 1)
