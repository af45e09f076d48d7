"""What stops a diffusion scan or an atlas, and what flags it."""

from collections.abc import Sequence
from pathlib import PurePosixPath

import numpy as np
import pandas as pd

from bids_app.errors import InputError, Skip, warn
from bids_app.inputs.dwi.scans import DwiScan
from bids_app.inputs.source import Source
from bids_app.methods.anat.masks import dice
from bids_app.methods.anat.quality import tilt
from bids_app.methods.dwi.artefacts import Artefacts, dark_slices
from bids_app.methods.dwi.coherence import check_table
from bids_app.methods.dwi.gradients import bvec_axes
from bids_app.methods.dwi.quality import mean_displacement, negative_share
from bids_app.methods.dwi.series import Series
from bids_app.methods.dwi.space import likeness
from bids_app.methods.dwi.tensors import has_tensor
from bids_app.methods.image import Image
from bids_app.methods.templates.building import affine_part
from bids_app.methods.transforms import Transform
from bids_app.outputs.findings import Findings, Flag, Protocol, Quality
from bids_app.settings.species import Brain

SLOWEST = 1e-4  # mm²/s; even a fixed brain diffuses faster
MAX_DROPPED = 0.2
MAX_MEAN_FD = 3.0  # mm, in a human
MAX_NEGATIVE = 0.1
MIN_DICE = 0.8
MIN_VOXELS = 100
MIN_LIKENESS = 0.4
MAX_TILT = 50  # degrees; the sphinx position is 90
SIZE_SLACK = (0.6, 1.5)  # the field of view may cut the brain, and the mask is rough
SPHINX = "Look at the overlay. If the animal lay in the sphinx position, set anat.orientation=sphinx."
LOOK = "Look at the scan in the report."


def check_brain(mask: Image | None, b0: Image, weighted: Image, b: float, scan: DwiScan) -> Image:
    path = scan.runs[0].source.path
    if mask is None or mask.data.sum() < MIN_VOXELS:
        raise InputError(path, "no brain is to be found in the scan.", "Look at its volumes in a viewer.")
    if np.median(weighted.data[mask.data]) >= max(np.exp(-b * SLOWEST), 0.8) * np.median(b0.data[mask.data]):
        cause = "the volumes that it calls b0 are hardly or no brighter than the diffusion-weighted ones."
        remedy = f"Check that the table is that of {path.name}, in its order, and that the scan is not all b0."
        raise InputError(scan.runs[0].bval, cause, remedy)
    return mask


def check_directions(fitted: Series, artefacts: Artefacts, scan: DwiScan) -> None:
    if not fitted.gradients.spans_tensor:
        spoilt = f"{artefacts.is_bad.sum()} of {len(artefacts.is_bad)} volumes have artefacts"
        remedy = "Look at the volumes; dwi.artefact_z=0 keeps them all."
        raise InputError(scan.runs[0].source.path, f"{spoilt}, and the rest determine no tensor.", remedy)


def volumes(series: Series, table: pd.DataFrame, path: PurePosixPath, brain: Brain) -> Findings:
    if faint := [b for volume, b in zip(series, series.gradients.bvals, strict=True) if volume.is_faint]:
        problem = f"volumes of b ≥ {min(faint):g} are too noisy to align."
        warn(path, f"{problem} Each was moved as its nearest neighbour was, with no correction of eddy currents.")
    mean_fd, dropped = mean_displacement(series, table), int(table["dropped"].sum())
    yield Quality("dwi", {"volumes": len(series), "dropped": dropped, "mean_fd": mean_fd})
    if dropped > MAX_DROPPED * len(series):
        yield Flag(f"{dropped} of {len(series)} volumes had artefacts and were dropped, which biases FA.", LOOK)
    if mean_fd > MAX_MEAN_FD * brain.scale:
        yield Flag(f"The head moved by {mean_fd:.1f} mm from one volume to the next, on average.", LOOK)


def fit(fitted: Series, tensors: Image, mask: Image) -> Findings:
    negative, gradients = negative_share(tensors), fitted.gradients
    yield Protocol({"shells": [float(b) for b in gradients.shells() if b]})
    yield Quality("dwi", {"directions": gradients.distinct(), "max_b": gradients.bvals.max(), "negative": negative})
    if negative > MAX_NEGATIVE:
        yield Flag(f"{negative:.0%} of the tensors have a negative diffusivity.", "Check the b-values and the mask.")
    b0, weighted = fitted.b0(), fitted[~gradients.is_b0].mean()
    if dark := dark_slices(b0, weighted, mask.data, fitted.volumes[0].slice_axis):
        problem = f"The b0 has lost signal in slice {dark[0]} (from 0), and no other b0 can stand in for it."
        yield Flag(problem, "Diffusivities there are too low, and FA too high.")


def gradient_table(maps: dict[str, Image], series: Series, bvec: str) -> Findings:
    coherence = check_table(maps["fa"], maps["v1"], bvec_axes(series.grid.affine))
    yield Quality("dwi", {"coherence": coherence.given, "table_fault": int(coherence.fault is not None)})
    if coherence.fault:
        yield Flag(
            f"{bvec}: the gradient table seems to have {coherence.fault}. Fibre coherence is {coherence.given:.2f}, "
            f"and would be {coherence.best:.2f}.",
            "Correct the bvec file. It was used as it is: FA and MD hold, but directions and tracts do not.",
        )


def overlap(own: Image, carried: Image) -> Findings:
    yield Quality("dwi", {"anat_dice": (shared := dice(own.data, carried.data))})
    if shared < MIN_DICE:
        yield Flag(f"The anatomy's brain and that of the diffusion scan overlap poorly (Dice {shared:.2f}).", LOOK)


def check_size(mask: Image, brain: Brain, source: Source) -> None:
    volume, (low, high) = np.count_nonzero(mask.data) * mask.grid.voxel_volume / 1000, brain.volume_ml
    if not SIZE_SLACK[0] * low <= volume <= SIZE_SLACK[1] * high:
        cause = f"the brain measures {volume:.3g} ml, but one of this species has {low:g} to {high:g} ml."
        raise InputError(source.path, cause, "Give --species or correct participants.tsv; or check the voxel size.")


def turn(to_template: Transform, mask: Image) -> Findings:
    if (degrees := tilt(affine_part(to_template, mask).matrix[:3, :3])) > MAX_TILT:
        yield Flag(
            f"The scan had to be turned by {degrees:.0f}° to fit the template, and the fit may be wrong.", SPHINX
        )


def seeds(means: pd.DataFrame) -> Findings:
    if absent := [name for name in ("Ce", "BST") if name in means.index and np.isnan(means.loc[name, "fa"])]:
        problem = f"The diffusion scan holds too little of {' and '.join(absent)} for a mean, which is n/a."
        yield Flag(problem, "Check the field of view, the mask and the registration in the report.")


def normalisation(fa: Image, white: Image, moved: Image, target: Image) -> Findings:
    r = likeness(fa, white)
    yield Quality("dwi", {"wm_correlation": r, "coverage": has_tensor(moved)[target.data].mean()})
    if r < MIN_LIKENESS:
        yield Flag(f"FA matches the white matter that the registration expects poorly (r = {r:.2f}).", SPHINX)


def members(faulty: Sequence[str], scans: int) -> Findings:
    """`faulty` names the scans of an atlas whose gradient table seems wrong."""
    if faulty:
        yield Flag(f"Left out of the atlas for their gradient tables: {', '.join(faulty[:20])}.", "Correct their bvec.")
    if len(faulty) == scans:
        raise Skip("Every scan's gradient table seems wrong.")
