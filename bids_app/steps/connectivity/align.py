"""Where a run lies: its motion and its fit to the anatomy. Nothing is resampled for analysis here."""

import numpy as np

from bids_app.methods.connectivity import boundary
from bids_app.methods.connectivity.acquired import mean_volume, stacked
from bids_app.methods.connectivity.movement import Movement
from bids_app.methods.connectivity.reference import GapFiller, brain_in, count_unsettled, overlap
from bids_app.methods.image import Image
from bids_app.methods.motion import build_reference
from bids_app.methods.resample import resample
from bids_app.methods.storage import count_with_signal, signal_levels
from bids_app.methods.transforms import Affine
from bids_app.outputs.results import Results
from bids_app.outputs.writer import Derivatives
from bids_app.settings.connectivity import ConnectivitySettings
from bids_app.steps.anat.coregistration import DISTORTED
from bids_app.steps.anat.results import Anatomy
from bids_app.steps.connectivity import quality, text
from bids_app.steps.connectivity.scan import Scan, volumes_to_drop, way_back
from bids_app.steps.fmap.correct import correct, first_fit


def align_run(
    scan: Scan, anat: Results, field: Results | None, seed: int, settings: ConnectivitySettings, out: Derivatives
) -> None:
    """Motion is estimated from the volumes as acquired, since despiking and slice timing would hide some of it."""
    run, anatomy = scan.run, Anatomy(anat)
    volumes = stacked(map(GapFiller(run.grid), run.read()), run.volumes, run.grid.shape)
    levels = signal_levels(volumes)
    out.note(quality.blank_volumes(levels, run, settings))
    volumes = volumes[: count_with_signal(levels)]
    dropped = volumes_to_drop(count_unsettled(volumes), run, settings)
    reference = build_reference(volumes, run.grid, dropped)
    quality.check_not_blank(reference, run)
    distortion = correct(reference, scan.correction, field, anatomy, seed, out)
    to_anatomy = _coregister(
        distortion.undone(reference) if distortion else reference, anatomy, scan, seed, settings, out
    )
    brain = brain_in(run.grid, anatomy.outline, to_anatomy)
    movement = Movement.estimate(volumes, reference, brain, dropped, scan.brain.head_radius_mm)

    out.write("bold_motion", movement.table, metadata={"RotationCentre": movement.centre, "DroppedVolumes": dropped})
    out.note(quality.dropping(movement))
    out.describe(text.realignment(scan.brain, settings))


def align_preprocessed(scan: Scan, anat: Results, seed: int, settings: ConnectivitySettings, out: Derivatives) -> None:
    """fMRIPrep's anatomy need not lie where ours does, so its series is fitted again."""
    run, anatomy = scan.run, Anatomy(anat)
    mean = Image(mean_volume(map(GapFiller(run.grid), run.read()), 0).astype(np.float32), run.grid.affine)
    if link := way_back(scan):
        mean = resample(mean, anatomy.t1w.grid.with_spacing(run.grid.spacing.min()), link, order=3)
    quality.check_not_blank(mean, run)
    _coregister(mean, anatomy, scan, seed, settings, out)


def _coregister(
    reference: Image, anatomy: Anatomy, scan: Scan, seed: int, settings: ConnectivitySettings, out: Derivatives
) -> Affine:
    placed, is_refined = first_fit(reference, "func", anatomy, seed), False
    if settings.boundary_based:
        refined = boundary.refine_within(
            anatomy.mask, reference, placed.fit, anatomy.t1w, anatomy.tissues, scan.brain.scale
        )
        out.note(quality.boundary(refined, scan.run))
        if not refined.objection:
            placed, is_refined = placed.refined(refined.transform), True
    out.note(quality.overlap(overlap(reference, anatomy.outline, placed.fit), scan.run))
    out.note(placed.findings("connectivity", DISTORTED))

    metadata = {"Method": text.fit_method(is_refined), "AnatomicalReference": out.uri(anatomy.reference)}
    out.write("bold_reference", reference)
    out.write("bold_to_anatomy", placed.fit, metadata=metadata)
    out.describe(text.coregistration(is_refined))
    return placed.fit
