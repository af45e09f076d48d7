"""A run as the steps get it, and what its alignment passes on to its maps."""

from dataclasses import dataclass

import numpy as np

from bids_app.errors import InputError
from bids_app.inputs.connectivity.bold import BoldRun
from bids_app.inputs.connectivity.fmriprep import RERUN, Preprocessed, read_confounds
from bids_app.methods.connectivity.movement import Movement
from bids_app.methods.storage import count_with_signal, signal_levels
from bids_app.methods.transforms import Affine, Chain, Transform
from bids_app.outputs.formats import read_file
from bids_app.outputs.results import Results
from bids_app.outputs.writer import Derivatives
from bids_app.settings.connectivity import DUMMY_SCANS, ConnectivitySettings
from bids_app.settings.species import Brain
from bids_app.steps.anat.results import Anatomy
from bids_app.steps.connectivity import quality
from bids_app.steps.fmap.correct import Correction


@dataclass(frozen=True)
class Scan:
    run: BoldRun
    brain: Brain
    preprocessed: Preprocessed | None = None  # fMRIPrep's, whose series `run` then describes
    correction: Correction | None = None


def volumes_to_drop(unsettled: int, run: BoldRun, settings: ConnectivitySettings) -> int:
    dropped = max(unsettled, DUMMY_SCANS) if settings.dummy_scans is None else settings.dummy_scans
    quality.check_settling(unsettled, dropped, run, settings)
    return dropped


def read_movement(scan: Scan, aligned: Results | None, settings: ConnectivitySettings, out: Derivatives) -> Movement:
    """With no rows for volumes without signal that close the run."""
    if scan.preprocessed:
        confounds, unsettled = read_confounds(scan.preprocessed, settings.components)
        confounds = confounds[: count_with_signal(levels := signal_levels(scan.run.read()))]
        out.note(quality.blank_volumes(levels, scan.run, settings))
        return Movement.reused(confounds, volumes_to_drop(unsettled, scan.run, settings), scan.brain.head_radius_mm)
    assert aligned is not None
    product = aligned.one("bold_motion")
    return Movement(product.read(), product.metadata["DroppedVolumes"], np.array(product.metadata["RotationCentre"]))


def way_to_template(scan: Scan, aligned: Results | None, anatomy: Anatomy | None) -> Transform:
    """From the run's reference. A series that is in the template already has neither alignment nor anatomy."""
    if aligned is None or anatomy is None:
        return Affine(np.eye(4))
    return Chain((*way_back(scan), aligned.read("bold_to_anatomy"), anatomy.to_template))


def way_back(scan: Scan) -> list[Transform]:
    """The way back from another template to fMRIPrep's anatomy, if the series needs one."""
    if not (scan.preprocessed and (path := scan.preprocessed.to_anatomy)):
        return []
    try:
        return [read_file(path)]
    except (OSError, ValueError) as error:
        raise InputError(path, f"the transform cannot be read ({error}).", RERUN) from error
