"""A run's confounds, and the design that removes them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bids_app.methods.connectivity import confounds
from bids_app.methods.connectivity.denoise import Denoiser, lagged, stop_band
from bids_app.methods.connectivity.movement import Movement
from bids_app.methods.connectivity.series import Series
from bids_app.methods.connectivity.temporal import polynomials
from bids_app.methods.image import Image
from bids_app.methods.motion import MOTION
from bids_app.methods.space import Space

SEED_CLEARANCE_MM = 4.0  # between Ce or BST and the nuisance masks, and deep grey and the white one, in a human
COMBINED = "a_comp_cor"  # the components of white matter and CSF together
Tissues = dict[str, np.ndarray]  # which columns of a series lie in `GM`, and in the cores of `WM` and `CSF`


def tissue_columns(
    shares: Mapping[str, Image], space: Space, eac: np.ndarray, deep: np.ndarray, scale: float
) -> Tissues:
    """`deep` is the deep grey matter and the brainstem, whose signal is no noise however white they look."""
    clear, beside = (confounds.away_from(own, space.grid, SEED_CLEARANCE_MM * scale) for own in (eac, deep))
    allowed = {"WM": space.mask & clear & beside, "CSF": space.mask & clear & ~deep}
    cores = {name: confounds.tissue_mask(shares[name].data, own) for name, own in allowed.items()}
    return {name: mask[space.mask] for name, mask in ({"GM": shares["GM"].data > 0.5} | cores).items()}


@dataclass(frozen=True, eq=False)
class Confounds:
    table: pd.DataFrame  # a row for each volume
    described: dict[str, dict[str, Any]]  # the components
    movement: Movement
    repetition_time: float

    @classmethod
    def gather(
        cls, series: Series, dvars: pd.DataFrame, tissues: Tissues, movement: Movement, seconds: float, count: int
    ) -> "Confounds":
        """Components that came with the movement take the place of ours. `seconds` is the repetition time."""
        components, described = confounds.component_table(series.values, tissues, series.dropped, seconds, count)
        if reused := [name for name in movement.table if name.startswith(COMBINED)]:
            components = components.loc[:, ~components.columns.str.startswith(COMBINED)]
            theirs = {"Method": "aCompCor", "Mask": "combined", "Description": "From fMRIPrep"}
            described = {name: described[name] for name in components} | dict.fromkeys(reused, theirs)
        table = pd.concat([movement.table, dvars, confounds.mean_table(series.values, tissues), components], axis=1)
        return cls(confounds.completed(table, series.dropped, movement.censored, seconds), described, movement, seconds)

    @property
    def sidecar(self) -> dict[str, Any]:
        return {**self.described, "SamplingFrequency": 1 / self.repetition_time}

    def design(
        self, components: int, global_signal: bool, motion_lags: int, order: int, band: tuple[float, float]
    ) -> "Design":
        """Legendre polynomials up to `order`, lagged motion, tissue signals, and all frequencies outside the band."""
        steady = self.table[self.movement.dropped :]
        names = [name for name in steady if name.startswith(COMBINED)][:components]
        signals = steady[names + ["global_signal"] * global_signal].to_numpy()
        motion = lagged(steady[MOTION].to_numpy(), motion_lags)
        nuisance = np.hstack([polynomials(len(steady), order), motion, signals - signals.mean(axis=0)])
        return Design(nuisance, stop_band(len(steady), self.repetition_time, *band), self.movement.kept, len(names))


@dataclass(frozen=True, eq=False)
class Design:
    nuisance: np.ndarray
    stop_band: np.ndarray
    kept: np.ndarray
    components: int  # as many of those asked for as the tissues gave

    def with_task(self, ways: Sequence[np.ndarray], least: int) -> tuple["Design", int]:
        """With the first of these sets of regressors that leaves `least` degrees of freedom, or the last; and which."""
        designs = [replace(self, nuisance=np.hstack([self.nuisance, own])) for own in ways]
        place = next((n for n, own in enumerate(designs) if own.denoiser().dof >= least), len(ways) - 1)
        return designs[place], place

    def denoiser(self, joint: bool = True) -> Denoiser:
        return Denoiser.design(self.nuisance, self.stop_band, self.kept, joint)

    @property
    def has_pairs(self) -> bool:
        """Whether any kept volume follows another, as the Cochrane–Orcutt fit needs."""
        return bool(np.any(self.kept[1:] & self.kept[:-1]))
