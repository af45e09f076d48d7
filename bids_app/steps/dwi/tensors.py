"""One scan's tensors, in its own world coordinates."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from bids_app.errors import Skip
from bids_app.inputs.dwi.scans import DwiScan
from bids_app.methods.dwi.artefacts import find_artefacts
from bids_app.methods.dwi.denoise import denoised
from bids_app.methods.dwi.joining import joined, undistorted
from bids_app.methods.dwi.mask import brain_mask, carried, finer, to_anatomy
from bids_app.methods.dwi.motion import correct_motion, match_gains
from bids_app.methods.dwi.quality import volume_table
from bids_app.methods.dwi.series import Series
from bids_app.methods.dwi.tensors import fit_tensors, has_tensor, unmasked
from bids_app.outputs.results import Results
from bids_app.outputs.writer import Derivatives
from bids_app.settings.dwi import DwiSettings
from bids_app.settings.species import Brain
from bids_app.steps.anat.coregistration import DISTORTED, Coregistration
from bids_app.steps.anat.results import Anatomy
from bids_app.steps.dwi import products, quality, text
from bids_app.steps.fmap.correct import Correction, correct


def fit_scan(
    scans: Sequence[DwiScan],
    corrections: Sequence[Correction | None],
    fields: Sequence[Results | None],
    anat: Results | None,
    brain: Brain,
    settings: DwiSettings,
    seed: int,
    out: Derivatives,
) -> None:
    """Of one scan, or of several with opposite phase encoding."""
    anatomy, scan = Anatomy(anat) if anat else None, scans[0]
    parts = [_aligned(own, settings) for own in scans]
    for number, (part, correction, field) in enumerate(zip(parts, corrections, fields, strict=True)):
        if correction and (distortion := correct(part.b0(), correction, field, anatomy, seed, out, number == 0)):
            parts[number] = undistorted(part, distortion)
        elif len(scans) > 1:
            raise Skip("The directions are not combined, since the distortion of one could not be corrected.")
    series = joined(parts) if len(parts) > 1 else parts[0]
    low, weighted = series.lowest_shells()
    has_signal, b = low.data.any() and weighted.data.any(), list(series.gradients.shells())[1]
    own = quality.check_brain(brain_mask(low, weighted) if has_signal else None, low, weighted, b, scan)
    series = match_gains(series, own)

    # Shells are chosen from the protocol, so that artefacts never change which ones a participant has.
    artefacts = find_artefacts(series, own, settings.artefact_z or np.inf)
    is_fitted = series.gradients.low_shells(settings.max_b) & ~artefacts.is_bad
    kept, fitted = series[~artefacts.is_bad], series[is_fitted]
    quality.check_directions(fitted, artefacts, scan)

    b0, mask = kept.b0(), own
    if anatomy:
        placed = Coregistration.of(
            b0, anatomy.interior, partial(to_anatomy, b0, own, anatomy.brain, anatomy.mask, seed)
        )
        mask = carried(anatomy.outline, b0.grid, [placed.fit.inverse()])
        out.note(placed.findings("dwi", DISTORTED))
        out.write("dwi_to_anat", placed.fit, metadata={"AnatomicalReference": out.uri(anatomy.reference)})
        out.note(quality.overlap(own, mask))
    mask = finer(mask, settings.upsample)
    tensors = unmasked(fit_tensors(fitted.at(mask.grid.points(mask.data)), fitted.head_gradients), mask)

    shells = [b for b in fitted.gradients.shells() if b]
    maps = products.write_tensors("dwi", tensors, out, {"Shells": shells, "Volumes": len(fitted)})
    out.write("dwi_reference", b0)
    out.write("dwi_mask", mask.with_data(has_tensor(tensors)))
    if settings.save_series:
        products.write_series(kept, out)
    volumes = volume_table(series, artefacts, is_fitted, own, brain.head_radius_mm)
    path = out.write("dwi_volumes", volumes)
    out.write("dwi_slices", pd.DataFrame(artefacts.slice_change.round(4)).add_prefix("slice_"))
    out.note(quality.volumes(series, volumes, path, brain))
    out.note(quality.fit(fitted, tensors, own))
    out.note(quality.gradient_table(maps, series, scan.runs[0].bvec.name))
    out.describe(text.tensors(scan, settings, shells, anat is not None))
    out.describe([text.COMBINED] * (len(scans) > 1))


def _aligned(scan: DwiScan, settings: DwiSettings) -> Series:
    series = scan.read(denoised if settings.denoise else None)
    return series if settings.motion == "off" else correct_motion(series, settings.motion)
