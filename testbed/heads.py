"""Real heads made worse in known ways, and the measures of an anatomy against its references."""

import numpy as np
import pandas as pd
from nibabel import affines
from scipy import ndimage

from bids_app.inputs.images import POSTURES, read_image
from bids_app.methods import register
from bids_app.methods.anat.locate import locate
from bids_app.methods.anat.masks import dice, find_brain
from bids_app.methods.anat.tissue import likeliest
from bids_app.methods.image import Image
from bids_app.methods.register.scales import centroid
from bids_app.methods.resample import resample
from bids_app.methods.transforms import Affine
from bids_app.outputs.findings import Flag
from bids_app.steps.templates.choice import SPECIES_OF

HEADS = {  # with their reference masks
    "sub-01": ("macaque/sub-01/anat/sub-01_T1w.nii.gz", "reference/macaque/sub-01_brainmask.nii.gz"),
    "awake": ("macaque-epi/sub-01/anat/sub-01_T1w.nii.gz", "reference/macaque-epi/sub-01_T1w_brainmask.nii.gz"),
}
ASEG = {"thalamus": (10, 49), "pallidum": (13, 52), "brainstem": (16,), "white matter": (2, 41)}


def head_and_mask(data, name):
    return [read_image(data / path).canonical() for path in HEADS[name]]


def degraded(head, mask, tilt=(30, 0, 0), falloff=50.0, noise=0.08, voxel=1.0):
    """Tilted, coarse, noisy, and darker by 1/e every `falloff` mm from a coil."""
    centre, grid = centroid(mask), head.grid.with_spacing(voxel)
    turn = Affine.rigid(np.radians(tilt), np.zeros(3), centre)
    inside = resample(mask, grid, [turn]).data > 0.5
    distance = np.linalg.norm(grid.points() - centre - [10, -10, 45], axis=1).reshape(grid.shape)
    data = register.antialiased(head, grid, [turn]).data * np.exp(-distance / falloff)
    real, imaginary = np.random.default_rng(0).normal(0, noise * np.median(data[inside]), (2, *grid.shape))
    return Image(np.hypot(data + real, imaginary), grid.affine), Image(inside, grid.affine)


def as_mp2rage(head, brain, noise=0.04):
    """The ratio of two noisy complex images (Marques et al., 2010), stored from 0 to 4095. `brain` is a mask."""
    relative = head.data / np.percentile(head.data[brain], 95)
    density = np.clip((relative - 0.12) / 0.15, 0, 1)  # air and bone give no signal
    first = density * np.clip(np.interp(relative, [0.25, 1.0], [-0.9, 0.35]), -1, 1)
    errors = np.random.default_rng(0).normal(0, noise, (2, 2, *head.grid.shape))
    first, second = (signal + e[0] + 1j * e[1] for signal, e in zip((first, density), errors, strict=True))
    uniform = (first.conj() * second).real / (np.abs(first) ** 2 + np.abs(second) ** 2)
    return head.with_data(np.round(4095 * (uniform + 0.5)).astype(np.float32))


def landmarks(data, subject):
    return pd.read_csv(data / f"reference/macaque/sub-{subject}_landmarks.tsv", sep="\t")[list("xyz")].to_numpy()


def median_distance(one, other):
    return float(np.median(np.linalg.norm(one - other, axis=1)))


def mask_dice(anatomy, truth):
    return dice(resample(anatomy.outline, truth.grid, order=0).data, truth.data > 0)


def found_brain(head, template):
    """The mask and the pose, as the anatomy's step finds them."""
    volumes = tuple(1000 * ml for ml in SPECIES_OF[template.name].brain.volume_ml)
    pose = locate(head, template.head(), template.mask(), volumes, POSTURES, 0)
    return find_brain(head, pose, template.head(), template.brain(), template.mask(), 0)[0], pose


def found_mask_dice(head, truth, template):
    return dice(resample(found_brain(head, template)[0], truth.grid, order=0).data, truth.data > 0)


def classed_as_white(anatomy, aseg):
    """The share of each of the reference's structures; of the white matter, without its outermost voxels."""
    white = resample(likeliest(anatomy.tissues), aseg.grid, order=0).data == 3
    masks = {name: np.isin(aseg.data, labels) for name, labels in ASEG.items()}
    masks["white matter"] = ndimage.binary_erosion(masks["white matter"])
    return {name: float(white[mask].mean()) for name, mask in masks.items()}


def ce_share(measures):
    """Of the brain, from a participant's rows of `Results.measures`."""
    volumes = measures.set_index("name")["value"]
    return volumes["Ce"] / volumes["brain"]


def turned(scan, turn):
    """With its axes mislabelled by a 3×3 matrix."""
    return Image(scan.data, affines.from_matvec(turn) @ scan.affine)


def displaced(placed, anatomy, shift=(0, 0, 0), degrees=(0, 0, 0)):
    """A coregistration, broken on purpose."""
    error = Affine.rigid(np.radians(degrees), np.array(shift, float), centroid(anatomy.outline))
    return placed.refined(Affine(placed.fit.matrix @ error.matrix))


def gap_mm(fit, unturned, anatomy, turn):
    points = anatomy.t1w.grid.points(anatomy.mask)[::100]
    return float(np.linalg.norm(fit.pull(points) - unturned.pull(points) @ turn.T, axis=1).mean())


def verdict(placed, limit):
    flags = [found for found in placed.findings("pet", limit) if isinstance(found, Flag)]
    return "fails" if any(flag.is_wrong for flag in flags) else "flagged" if flags else "passes"
