"""Where a run lies: its motion and its fit to the anatomy. Nothing is resampled for analysis here."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bids_app.errors import InputError, Skip, warn
from bids_app.inputs.connectivity.bold import BoldRun
from bids_app.inputs.connectivity.fmriprep import RERUN, Preprocessed, read_confounds
from bids_app.methods import register
from bids_app.methods.connectivity import boundary
from bids_app.methods.connectivity.confounds import MOTION, motion_table
from bids_app.methods.connectivity.reference import GapFiller, brain_in, build_reference, overlap
from bids_app.methods.connectivity.temporal import unsettled_volumes
from bids_app.methods.image import Grid, Image
from bids_app.methods.motion import motion_parameters, realign
from bids_app.methods.resample import resample
from bids_app.methods.transforms import Affine, Chain, Transform
from bids_app.outputs.formats import read_file
from bids_app.outputs.results import Results
from bids_app.outputs.writer import Derivatives
from bids_app.settings.connectivity import DUMMY_SCANS, ConnectivitySettings
from bids_app.settings.species import Brain
from bids_app.steps.anat.results import Anatomy
from bids_app.steps.connectivity.series import Alignment, mean_volume

MIN_OVERLAP = 0.75
STILL = Affine(np.eye(4))


@dataclass(frozen=True)
class Scan:
    run: BoldRun
    brain: Brain
    preprocessed: Preprocessed | None = None  # fMRIPrep's, whose series `run` then describes


def align_run(scan: Scan, anat: Results, seed: int, settings: ConnectivitySettings, out: Derivatives) -> None:
    """Motion is estimated from the volumes as acquired, since despiking and slice timing would hide some of it."""
    run, anatomy = scan.run, Anatomy(anat)
    volumes = np.empty((run.volumes, *run.grid.shape), np.float32)
    for index, volume in enumerate(map(GapFiller(run.grid), run.read())):
        volumes[index] = volume
    dropped = _dropped(unsettled_volumes(volumes[:50].mean(axis=(1, 2, 3))), run, settings)
    reference = build_reference(volumes[dropped:], run.grid)
    to_anatomy = _coregister(reference, anatomy, scan, seed, settings, out)
    brain = brain_in(run.grid, anatomy.t1w.with_data(anatomy.mask), to_anatomy)
    centre = run.grid.points(brain).mean(axis=0)
    parameters = motion_parameters(realign(volumes, reference, brain), centre)
    table = motion_table(parameters, scan.brain.head_radius_mm)
    out.write("bold_motion", table, metadata={"RotationCentre": centre, "DroppedVolumes": dropped})
    out.quality("connectivity", {"dropped": dropped})
    out.describe(f"""{_dropping_text(settings)} Each volume was aligned rigidly to a median image by robust least
        squares. Framewise displacement (Power et al., 2012) used a radius of {scan.brain.head_radius_mm:g} mm.""")


def align_preprocessed(scan: Scan, anat: Results, seed: int, settings: ConnectivitySettings, out: Derivatives) -> None:
    """fMRIPrep's anatomy need not lie where ours does, so its series is fitted again."""
    run, anatomy = scan.run, Anatomy(anat)
    mean = Image(mean_volume(map(GapFiller(run.grid), run.read()), 0).astype(np.float32), run.grid.affine)
    if link := _link(scan):
        mean = resample(mean, anatomy.t1w.grid.with_spacing(run.grid.spacing.min()), link, order=3)
    _coregister(mean, anatomy, scan, seed, settings, out)


def read_alignment(
    scan: Scan, aligned: Results | None, anat: Results | None, grid: Grid, settings: ConnectivitySettings
) -> Alignment:
    """`aligned` and `anat` are None for a series that is already in the template."""
    if scan.preprocessed:
        reused, unsettled = read_confounds(scan.preprocessed, settings.components)
        table = motion_table(reused[MOTION].to_numpy(), scan.brain.head_radius_mm).join(reused.drop(columns=MOTION))
        motion, dropped = [STILL] * len(table), _dropped(unsettled, scan.run, settings)
    else:
        assert aligned is not None
        table, motion, dropped = _own_motion(aligned)
    if aligned is None or anat is None:
        return Alignment(STILL, motion, table, dropped, None)
    anatomy = Anatomy(anat)
    chain = Chain((*_link(scan), aligned.read("bold_to_anatomy"), anatomy.to_template))
    tissues = {name: resample(share, grid, [anatomy.to_template]) for name, share in anatomy.tissues.items()}
    return Alignment(chain, motion, table, dropped, tissues)


def _own_motion(aligned: Results) -> tuple[pd.DataFrame, list[Affine], int]:
    product = aligned.one("bold_motion")
    table, metadata = product.read(), product.metadata
    motion = [Affine.rigid(row[3:], row[:3], metadata["RotationCentre"]) for row in table[MOTION].to_numpy(float)]
    return table, motion, metadata["DroppedVolumes"]


def _dropped(unsettled: int, run: BoldRun, settings: ConnectivitySettings) -> int:
    dropped = max(unsettled, DUMMY_SCANS) if settings.dummy_scans is None else settings.dummy_scans
    if dropped < unsettled:
        found = f"the signal settles only after {unsettled} volumes, and connectivity.dummy_scans drops {dropped}."
        warn(run.source.path, found)
    if run.volumes - dropped < settings.min_dof:
        raise Skip(f"The signal settles only after {dropped} of the run's {run.volumes} volumes.")
    return dropped


def _coregister(
    reference: Image, anatomy: Anatomy, scan: Scan, seed: int, settings: ConnectivitySettings, out: Derivatives
) -> Affine:
    if not np.ptp(reference.data) > 0:
        raise InputError(scan.run.echoes[0].path, "the image is blank.", "Convert it again from its source.")
    transform, method = register.rigid(reference, anatomy.t1w, anatomy.mask, seed=seed), "mutual information"
    if settings.boundary_based:
        images = (anatomy.t1w, anatomy.tissues["WM"], anatomy.tissues["GM"])
        t1w, white, grey = (image.cropped(anatomy.mask, margin=5.0) for image in images)
        refined = boundary.refine(reference, transform, t1w, white, grey, scan.brain.scale)
        out.quality("connectivity", {"boundary_cost": refined.cost})
        if refined.objection:
            warn(scan.run.source.path, f"boundary-based registration is not used: {refined.objection}.")
        else:
            transform, method = (
                refined.transform,
                f"{method}, then on the white-matter boundary (Greve and Fischl, 2009)",
            )
    if (share := overlap(reference, anatomy.t1w.with_data(anatomy.mask), transform)) == 0:
        raise InputError(scan.run.echoes[0].path, "the run does not fit the anatomy at all.", "Check both headers.")
    if share < MIN_OVERLAP:
        problem = f"Only {share:.0%} of the brain in the run's field of view has signal, so the fit may be wrong."
        out.flag(problem, "Check it in the report, and check that both scans are of one head in one orientation.")
    out.write("bold_reference", reference)
    metadata = {"Method": method, "AnatomicalReference": out.uri(anatomy.reference)}
    out.write("bold_to_anatomy", transform, metadata=metadata)
    out.describe(f"The BOLD reference was fitted rigidly to the anatomy by {method}.")
    return transform


def _link(scan: Scan) -> list[Transform]:
    """The way back from another template to fMRIPrep's anatomy, if the series needs one."""
    if not (scan.preprocessed and (path := scan.preprocessed.to_anatomy)):
        return []
    try:
        return [read_file(path)]
    except (OSError, ValueError) as error:
        raise InputError(path, f"the transform cannot be read ({error}).", RERUN) from error


def _dropping_text(settings: ConnectivitySettings) -> str:
    if settings.dummy_scans is None:
        return f"The first {DUMMY_SCANS} BOLD volumes were dropped, and any more before the steady state."
    return f"The first {settings.dummy_scans} BOLD volumes were dropped."
