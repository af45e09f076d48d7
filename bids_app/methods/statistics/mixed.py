"""Random intercepts of participants, and of the litters or cages that hold them, by REML.

They only weigh the rows. Standard errors come from `robust`, and hold whether or not this model does.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from bids_app.methods.statistics.design import means, totals

LOG_RATIOS = np.linspace(-12, 20, 17)  # of a variance between to that within, searched for a start


@dataclass(frozen=True, eq=False)
class Nesting:
    participants: np.ndarray  # of each row, from 0
    units: np.ndarray  # of each participant, from 0: itself, or its litter
    ratios: tuple[float, float] = (0.0, 0.0)  # the variances of participants and of units, over that of rows

    def whiten(self, columns: np.ndarray) -> np.ndarray:
        """Rows (n, k) made independent and of one variance. A unit's rows mix with no others."""
        if not any(self.ratios):
            return columns
        sizes, own = np.bincount(self.participants), means(columns, self.participants)
        kept = 1 / np.sqrt(1 + self.ratios[0] * sizes)[:, None]
        weights = sizes[:, None] * kept**2
        mass = totals(weights, self.units)
        shared = totals(own * weights, self.units) / mass * (1 - 1 / np.sqrt(1 + self.ratios[1] * mass))
        return columns + ((own - shared[self.units]) * kept - own)[self.participants]

    def fitted(self, basis: np.ndarray, left: np.ndarray) -> "Nesting":
        """To the residuals `left` (n, k) of an orthonormal design. Their columns share the ratios, but not a scale."""
        is_free = np.array([len(self.participants) > len(self.units), len(self.units) > self.units.max() + 1])
        if not is_free.any():
            return self
        deviance = self._deviance(basis, left / np.linalg.norm(left, axis=0))

        def of_logs(logs: np.ndarray) -> float:
            return deviance(*(np.exp(np.resize(logs, 2)) * is_free))

        start = LOG_RATIOS[np.argmin([of_logs(value) for value in LOG_RATIOS])]
        logs = optimize.minimize_scalar(of_logs, bounds=(start - 2, start + 2), options={"xatol": 1e-6}).x
        if is_free.all():  # by the ratios' roots, since on a log scale the search stalls near 0
            scale = np.sqrt(1 + np.exp(logs))
            found = optimize.minimize(
                lambda roots: deviance(*(roots * scale) ** 2), [0.7, 0.7], method="Nelder-Mead", options={"xatol": 1e-5}
            )
            logs = np.log(np.clip((found.x * scale) ** 2, 1e-9, np.exp(LOG_RATIOS[-1])))
        ratios = np.where(is_free & (np.resize(logs, 2) > LOG_RATIOS[0]), np.exp(np.resize(logs, 2)), 0.0)
        return Nesting(self.participants, self.units, (ratios[0], ratios[1]))

    def _deviance(self, basis: np.ndarray, left: np.ndarray) -> Callable[[float, float], float]:
        """From each participant's means and the departures from them, which need be summed only once."""
        columns, width = np.column_stack([basis, left]), basis.shape[1]
        sizes, own = np.bincount(self.participants), means(columns, self.participants)
        inside = columns - own[self.participants]
        crossed, squares = inside[:, :width].T @ inside, np.sum(inside[:, width:] ** 2, axis=0)

        def deviance(of_participants: float, of_units: float) -> float:
            weights = sizes / (1 + of_participants * sizes)
            rows, logs = own, np.log1p(of_participants * sizes).sum()
            if of_units:
                mass = np.bincount(self.units, weights)
                kept = (1 - 1 / np.sqrt(1 + of_units * mass)) / mass
                rows = own - (totals(own * weights[:, None], self.units) * kept[:, None])[self.units]
                logs += np.log1p(of_units * mass).sum()
            products = crossed + (rows[:, :width].T * weights) @ rows
            explained = np.sum(products[:, width:] * np.linalg.solve(products[:, :width], products[:, width:]), axis=0)
            errors = np.maximum(squares + weights @ rows[:, width:] ** 2 - explained, 1e-300)
            return float(
                (len(basis) - width) * np.log(errors).mean() + np.linalg.slogdet(products[:, :width])[1] + logs
            )

        return deviance
