"""The phantom as the methods take it, and a template made from it."""

import numpy as np
import pandas as pd

from bids_app.demo.dwi import BUNDLES, Phantom, centred_grid
from bids_app.methods.dwi.series import Series, Volume
from bids_app.methods.dwi.tensors import fit_tensors, unmasked
from bids_app.methods.image import Image
from bids_app.methods.transforms import Affine
from bids_app.outputs.formats import write_file

PHANTOM, GRID = Phantom(), centred_grid()
MASK = PHANTOM.mask(GRID)
SEEDS = {"Ce_L": ("left", 0), "Ce_R": ("right", 0), "BST_L": ("left", -1), "BST_R": ("right", -1)}
MARKS = {"foot_L": ("arch", -1), "foot_R": ("arch", 0), "hook": ("hook", 0)}


def as_series(scan, gradients, phase_axis=1):
    volumes = [Volume(scan.with_data(scan.data[..., n]), phase_axis=phase_axis) for n in range(len(gradients))]
    return Series(volumes, gradients, scan.grid)


def tensors_of(series, mask=MASK):
    return unmasked(fit_tensors(series.at(mask.grid.points(mask.data)), series.head_gradients), mask)


def pose_error(found, planted, points):
    """The mean distance in mm between where two lists of matrices put the points."""
    apart = [Affine(one).pull(points) - Affine(other).pull(points) for one, other in zip(found, planted, strict=True)]
    return float(np.linalg.norm(apart, axis=-1).mean())


def degrees_between(one, other):
    return np.degrees(np.arccos(np.clip(np.abs(np.sum(one * other, axis=-1)), 0, 1)))


def ball(grid, centre, radius):
    return (np.linalg.norm(grid.points() - centre, axis=1) <= radius).reshape(grid.shape)


def write_template(root):
    """Ce and BST lie in the two ends of the bundles `left` and `right`, and the atlas Marks in those of the others."""
    grid, name = centred_grid((48, 56, 40), 1.4), root.name
    shares = PHANTOM.tissues(grid.points())[0]
    files = {"desc-brain_T1w.nii.gz": PHANTOM.t1w(grid), "desc-brain_mask.nii.gz": PHANTOM.mask(grid)}
    for label, tissue in {"CSF": "fluid", "GM": "grey", "WM": "white"}.items():
        files[f"label-{label}_probseg.nii.gz"] = Image(shares[tissue].reshape(grid.shape), grid.affine)
    for atlas, places in {"EAc": SEEDS, "Marks": MARKS}.items():
        balls = [ball(grid, BUNDLES[bundle].path(12)[1:-1][end], 2.2) for bundle, end in places.values()]
        labels = np.sum([index * mask for index, mask in enumerate(balls, 1)], axis=0)
        files[f"atlas-{atlas}_dseg.nii.gz"] = Image(labels.astype(np.int16), grid.affine)
        files[f"atlas-{atlas}_dseg.tsv"] = pd.DataFrame({"index": np.arange(len(places)) + 1, "name": list(places)})
    for ending, content in files.items():
        write_file(root / f"{name}_{ending}", content)
    return root
