"""A template repainted in a scan's own contrast.

A newborn's white matter is darker than its cortex, except where it is myelinated already; a fixed brain's is darker
throughout. So the template's brightness is mapped onto the scan's by a bent line that changes slowly from place to
place. Its edges stay where they are.
"""

import numpy as np

from bids_app.methods.anat.boxes import enlarged
from bids_app.methods.image import Image
from bids_app.methods.register.scales import diameter, shrunk

WINDOW = 0.3  # FWHM in brain diameters
BEND = 30  # the percentile of the template's brain at which the line bends: between fluid and white matter
CLIPPED = 99.5  # percentile; vessels are brighter, and lie elsewhere in each brain
SHRINKAGE = 0.02  # towards the whole brain's line, which decides where a window holds little of the brain


def repainted(model: Image, scan: np.ndarray, inside: np.ndarray) -> Image:
    """`scan` lies roughly on `model`, on its grid. Only the voxels `inside` are learnt from."""
    known = model.data[inside]
    if not known.size or not np.ptp(known):
        return model
    bend, top = np.percentile(known, [BEND, CLIPPED])
    limbs = np.minimum(model.data, bend), np.clip(model.data, bend, top)
    terms = [np.ones_like(model.data), *((limb - limb[inside].mean()) / known.std() for limb in limbs)]
    window, values = WINDOW * diameter(model.with_data(inside)), np.minimum(scan, np.percentile(scan[inside], CLIPPED))

    def local_mean(product: np.ndarray) -> Image:
        return shrunk(model.with_data(product * inside), window / 3).smoothed(window)

    moments = np.stack([np.stack([local_mean(a * b).data for a in (*terms, values)], -1) for b in terms], -2)
    overall = moments.mean(axis=(0, 1, 2), dtype=float)
    moments = moments + SHRINKAGE * overall / overall[0, 0]
    weights = np.linalg.solve(moments[..., :-1] + 1e-7 * np.eye(len(terms)), moments[..., -1:])[..., 0]
    coarse = local_mean(terms[0])
    painted = sum(enlarged(coarse.with_data(weights[..., n]), model.grid) * term for n, term in enumerate(terms))
    return model.with_data(np.maximum(painted, 0).astype(np.float32))
