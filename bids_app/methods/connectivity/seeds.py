"""Seeds in a run, their maps, and a visit's runs together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bids_app.methods.connectivity.denoise import Denoiser, orthonormal, standardised
from bids_app.methods.connectivity.parcels import combined_tables
from bids_app.methods.connectivity.regression import SeedFit, combine_runs, fisher_z, fit_seeds
from bids_app.methods.connectivity.series import Clean, Series
from bids_app.methods.image import weighted_mean
from bids_app.methods.regions import SIDES
from bids_app.methods.space import Space
from bids_app.methods.statistics.design import residuals

Neighbours = Mapping[str, Sequence[np.ndarray]]  # masks, for each seed


@dataclass(frozen=True, eq=False)
class Seeds:
    masks: Mapping[str, np.ndarray]  # on the grid of `space`; one may be empty
    space: Space

    def columns(self, name: str) -> np.ndarray:
        return np.flatnonzero(self.masks[name][self.space.mask])

    def coverage(self, values: Mapping[str, np.ndarray]) -> pd.DataFrame:
        """With each seed's mean of some values of the voxels. A seed with no voxels keeps its row."""
        rows = []
        for name, mask in self.masks.items():
            own = self.columns(name)
            means = [each[own].mean() if len(own) else np.nan for each in values.values()]
            rows.append((name, len(own), len(own) / max(mask.sum(), 1), *means))
        return pd.DataFrame(rows, columns=["name", "voxels", "coverage", *values])

    def courses(self, series: Series, denoiser: Denoiser) -> pd.DataFrame:
        """The mean of each seed's clean voxels, itself at unit variance, so that seeds of any size are comparable.

        Rows are numbered by volume. A seed with no signal has no column.
        """
        held = {name: own for name in self.masks if len(own := self.columns(name))}
        sums = {n: np.nansum(denoiser.apply(series.steady[:, own]), axis=1, dtype=float) for n, own in held.items()}
        courses = {name: standardised(total) for name, total in sums.items()}
        return pd.DataFrame(courses, series.kept_by(denoiser)).dropna(axis=1)

    def without(self, courses: pd.DataFrame, around: Neighbours, series: Series, denoiser: Denoiser) -> pd.DataFrame:
        """The courses, less what the mean series of their neighbours explain."""
        courses = courses.copy()
        for name, masks in around.items():
            columns = (np.flatnonzero(mask[self.space.mask]) for mask in masks)
            means = [series.steady[:, own].mean(axis=1, dtype=float) for own in columns if len(own)]
            if name in courses and means:
                basis = orthonormal(denoiser.matrix @ (np.transpose(means) - np.mean(means, axis=1)))
                courses[name] = standardised(residuals(courses[name].to_numpy(), basis))
        return courses


def fit_maps(courses: pd.DataFrame, clean: Clean, denoiser: Denoiser) -> dict[str, SeedFit]:
    return dict(zip(courses, fit_seeds(courses.to_numpy(), clean.values, denoiser), strict=True))


def coupling(courses: pd.DataFrame) -> dict[str, float]:
    """Fisher's z of Ce with BST, for both sides and for each."""
    r = courses.reindex(columns=[seed + side for side in ("", *SIDES) for seed in ("Ce", "BST")]).corr()
    return {f"CeBST{side}": float(fisher_z(r.loc[f"Ce{side}", f"BST{side}"])) for side in ("", *SIDES)}


@dataclass(frozen=True)
class SeedMaps:
    """Of a run, or of a visit."""

    space: Space
    fits: dict[str, SeedFit]
    dof: int
    values: dict[str, float]  # coupling, the criteria of exclusion, and the quality of the seeds
    amplitudes: dict[str, np.ndarray]
    regions: pd.DataFrame  # each seed's coupling with each

    def fit_on(self, space: Space, seed: str) -> SeedFit:
        fit = self.fits[seed]
        return SeedFit(*(self.space.image(values).data[space.mask] for values in (fit.effect, fit.variance, fit.z)))


def without_restless(runs: Mapping[str, SeedMaps], limit: float) -> dict[str, SeedMaps]:
    """One restless run should not cost the visit. If all are restless, the group level excludes it."""
    return {name: run for name, run in runs.items() if run.values["mean_fd"] <= limit} or dict(runs)


def combined(runs: Sequence[SeedMaps]) -> SeedMaps:
    """Weighted by degrees of freedom, on every voxel that any of the runs has."""
    space, fits = Space(runs[0].space.grid, np.any([run.space.mask for run in runs], axis=0)), {}
    for seed in dict.fromkeys(seed for run in runs for seed in run.fits):
        having = [run for run in runs if seed in run.fits]
        fits[seed] = combine_runs([run.fit_on(space, seed) for run in having], [run.dof for run in having])
    table = pd.DataFrame([run.values for run in runs])
    weights = table.notna().mul([run.dof for run in runs], axis=0)
    values = dict((table * weights).sum() / weights.sum()) | {"max_fd": table["max_fd"].max()}
    dofs = [run.dof for run in runs]
    amplitudes = {
        name: weighted_mean((run.space.image(run.amplitudes[name]) for run in runs), dofs).data[space.mask]
        for name in runs[0].amplitudes
    }
    regions = combined_tables([run.regions for run in runs], dofs)
    return SeedMaps(space, fits, sum(dofs), values, amplitudes, regions)
