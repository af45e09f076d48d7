"""The size of slow fluctuations: ALFF (Zang et al., 2007), and its share of the whole, fALFF (Zou et al., 2008)."""

import numpy as np
from scipy import linalg

from bids_app.methods.connectivity.denoise import orthonormal
from bids_app.methods.connectivity.nuisance import Design
from bids_app.methods.connectivity.temporal import blocks
from bids_app.methods.statistics.design import residuals


def amplitudes(steady: np.ndarray, design: Design) -> dict[str, np.ndarray]:
    """Without the nuisance: each voxel's RMS within the band, in percent of its mean; and that over its whole RMS."""
    nuisance, outside = design.nuisance[design.kept], design.stop_band[design.kept]
    removed = orthonormal(nuisance).astype(np.float32)
    band = linalg.null_space(orthonormal(np.hstack([nuisance, outside])).T).T.astype(np.float32)
    slow, whole = np.empty((2, steady.shape[1]), np.float32)
    for block in blocks(steady):
        values = steady[design.kept, block]
        values = 100 * (values / values.mean(axis=0) - 1)
        slow[block] = np.linalg.norm(band @ values, axis=0)
        whole[block] = np.linalg.norm(residuals(values, removed), axis=0)
    return {"alff": slow / np.float32(np.sqrt(len(nuisance))), "falff": slow / np.where(whole > 0, whole, np.nan)}
