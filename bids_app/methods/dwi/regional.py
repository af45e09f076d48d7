"""Means of the tensor's scalars in regions of the scan."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bids_app.methods.dwi.tensors import SCALARS
from bids_app.methods.image import Image
from bids_app.methods.regions import Regions, regional_means

PURE_WHITE = 0.8  # probability
MIN_COVERAGE = 0.5  # of a region, for its mean to be a measure


def scalar_means(maps: Mapping[str, Image], mask: Image, regions: Regions, white: Image) -> pd.DataFrame:
    """In each of the regions and in pure white matter, over the voxels that have a tensor."""
    regions |= Regions.of({"WM": white.with_data((white.data > PURE_WHITE) & (mask.data > 0))})
    means = {n: regional_means(i.with_data(np.where(mask.data, i.data, np.nan)), regions) for n, i in maps.items()}
    table = means["fa"].drop(columns="mean").assign(**{name: own["mean"] for name, own in means.items()})
    return table[["name", *SCALARS, "voxels", "coverage"]]


def well_covered(means: pd.DataFrame) -> pd.DataFrame:
    """By name, with NaN for a region of which the scan holds too little."""
    table = means.set_index("name")
    return table[list(SCALARS)].where(table["coverage"] >= MIN_COVERAGE)
