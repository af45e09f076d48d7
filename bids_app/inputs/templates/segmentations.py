"""Tissue segmentations that a lab has corrected."""

import itertools
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from bids_app.errors import InputError
from bids_app.inputs.anat import OWN_SPACES
from bids_app.inputs.images import read_image
from bids_app.inputs.source import split_name
from bids_app.methods.anat.tissue import likeliest
from bids_app.methods.resample import resample
from bids_app.methods.templates.priors import TISSUES, Priors
from bids_app.settings.analyses import NIFTI

MIN_AGREEMENT = 0.5  # with the automatic classes; no correction changes more
REMEDY = "Correct a copy of this visit's dseg, and keep its numbers: 1 CSF, 2 grey matter, 3 white matter."


def find_corrected(folders: Iterable[Path], subject: str, session: str | None) -> Path | None:
    """A visit's `desc-manual_dseg` in `--derivatives`; the folder given last wins."""
    visit = [f"sub-{subject}", *([f"ses-{session}"] if session else [])]
    for root in reversed(list(folders)):
        paths = sorted(root.joinpath(*visit, "anat").glob(f"{'_'.join(visit)}_*desc-manual_dseg.nii*"))
        named = [(path, *split_name(path.name)) for path in paths]
        fitting = [
            p for p, e, _, ending in named if ending in NIFTI and e.get("space") in OWN_SPACES and "atlas" not in e
        ]
        if len(fitting) > 1:
            raise InputError(fitting[1], f"{fitting[0].name} is a corrected segmentation too.", "Keep one a visit.")
        if fitting:
            return fitting[0]
    return None


def read_corrected(path: Path, automatic: Priors) -> Priors:
    """A mask of each tissue, on the grid of the automatic segmentation."""
    before = likeliest(automatic)
    labels = resample(read_image(path), before.grid, order=0).data.round()
    if not np.isin(labels, range(len(TISSUES) + 1)).all():
        raise InputError(path, "the segmentation has labels other than 0 to 3.", REMEDY)
    brain = before.data > 0
    counts = np.bincount(4 * before.data[brain].astype(int) + labels[brain].astype(int), minlength=16).reshape(4, 4)
    orders = itertools.permutations(range(1, 4))
    if np.trace(counts) < MIN_AGREEMENT * brain.sum() or max(orders, key=lambda o: counts[(1, 2, 3), o].sum()) != (
        1,
        2,
        3,
    ):
        cause = (
            f"only {np.trace(counts) / brain.sum():.0%} agrees with the automatic classes: another scan or numbering?"
        )
        raise InputError(path, cause, REMEDY)
    masks = {tissue: labels == index for index, tissue in enumerate(TISSUES, start=1)}
    return {tissue: before.with_data(mask.astype(np.float32)) for tissue, mask in masks.items()}
