"""Regions in a run: their mean series, and their coupling with the seeds and with each other."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from bids_app.methods.connectivity.denoise import standardised
from bids_app.methods.connectivity.regression import fisher_z
from bids_app.methods.connectivity.temporal import blocks
from bids_app.methods.regions import SIDES, two_sided
from bids_app.methods.space import Space

MIN_COVERAGE = 0.5  # of a region, for its mean to stand for it; as in XCP-D
Voxels = Mapping[str, np.ndarray]  # of each region, as flat indices of the grid


@dataclass(frozen=True, eq=False)
class Parcels:
    table: pd.DataFrame  # atlas, name, voxels, coverage; and is_joined, for a row that is two others' sides
    members: sparse.csr_array  # (region, voxel of the space)

    @classmethod
    def of(cls, atlases: Mapping[str, Voxels], space: Space, brain: np.ndarray) -> "Parcels":
        """Coverage is of the part of a region that lies in the `brain`."""
        rows, voxels = [], []
        for atlas, regions in atlases.items():
            for name, own in {**regions, **_both_sides(regions)}.items():
                rows.append((atlas, name, name not in regions))
                voxels.append(own[brain.ravel()[own]])
        sizes, flat = np.array(list(map(len, voxels))), np.concatenate(voxels)
        whole = sparse.csr_array(
            (np.ones(len(flat), np.float32), flat, [0, *np.cumsum(sizes)]), (len(rows), brain.size)
        )
        members = whole[:, np.flatnonzero(space.mask)]
        table = pd.DataFrame(rows, columns=["atlas", "name", "is_joined"]).assign(voxels=np.diff(members.indptr))
        return cls(table.assign(coverage=table["voxels"] / np.maximum(sizes, 1)), members)

    def means(self, series: np.ndarray) -> np.ndarray:
        """(volume, region), NaN for one that has too little signal."""
        members = self.members.tocsc()
        totals = sum((members[:, block] @ series[:, block].T).astype(float) for block in blocks(series))
        return np.transpose(totals) / self.table["voxels"].where(self.table["coverage"] >= MIN_COVERAGE).to_numpy()

    @property
    def distinct(self) -> np.ndarray:
        """The first row of each name. A name that several atlases have means that one."""
        return ~self.table["name"].duplicated().to_numpy()


def coupling_table(seeds: pd.DataFrame, clean: np.ndarray, regions: pd.DataFrame) -> pd.DataFrame:
    """A row for each seed and region. `clean` has a column for each row of `regions`, and the rows of `seeds`.

    A region that is a seed has the seed's series, so that two seeds have one coupling whichever is named first.
    """
    is_seed = regions["name"].isin(seeds.columns).to_numpy() & np.isfinite(clean).all(axis=0)
    clean = np.where(is_seed, seeds.reindex(columns=regions["name"]), clean)
    z = fisher_z(standardised(seeds.to_numpy()).T @ standardised(clean) / len(clean))
    described = regions[["atlas", "name", "voxels", "coverage"]]
    tables = [described.assign(seed=seed, z=own) for seed, own in zip(seeds, z, strict=True)]
    table = pd.concat(tables, ignore_index=True)[["seed", "atlas", "name", "z", "voxels", "coverage"]]
    return table[[not overlap(seed, name) for seed, name in zip(table["seed"], table["name"], strict=True)]]


def correlations(clean: np.ndarray) -> np.ndarray:
    scaled = standardised(clean)
    return np.clip(scaled.T @ scaled / len(clean), -1, 1)


def combined_tables(tables: list[pd.DataFrame], weights: list[int]) -> pd.DataFrame:
    """Each number is the weighted mean of the runs that have it."""
    keys = ["seed", "atlas", "name"]
    runs = pd.concat(tables, keys=weights, names=["weight", "row"]).reset_index("weight").set_index(keys)
    shares = runs.drop(columns="weight").notna().mul(runs["weight"], axis=0)
    totals, sums = (own.groupby(keys, sort=False).sum() for own in (runs[shares.columns] * shares, shares))
    return (totals / sums.where(sums > 0)).reset_index()


def _both_sides(regions: Voxels) -> Voxels:
    return {stem: np.union1d(*(regions[stem + side] for side in SIDES)) for stem in two_sided(regions)}


def overlap(seed: str, region: str) -> bool:
    """Whether they are the same, or one is a side of the other."""
    return any(one == other + side for one, other in ((seed, region), (region, seed)) for side in ("", *SIDES))
