"""From a scan's frames to one static image on the anatomy (Holley et al., 2024)."""

from bids_app.inputs.images import read_series
from bids_app.inputs.pet.scan import PetScan
from bids_app.methods.pet.dynamic import Dynamic, seconds_in
from bids_app.methods.pet.uptake import tissue_fit, to_anatomy
from bids_app.outputs.results import Results
from bids_app.outputs.writer import Derivatives
from bids_app.settings.pet import PetSettings
from bids_app.steps.anat.results import Anatomy
from bids_app.steps.pet import quality, text

CARRIED = ("TracerName", "TracerRadionuclide", "Units")


def coregister(scan: PetScan, anat: Results, settings: PetSettings, seed: int, out: Derivatives) -> None:
    quality.check_window(scan, settings.window)
    out.note(quality.sidecar(scan, settings.window))
    seconds = seconds_in(scan.starts, scan.durations, settings.window)
    series = read_series(scan.source.path, scan.orientation)
    frames = Dynamic.of(series, scan.starts, scan.durations, seconds, scan.half_life)
    if frames is None:
        raise quality.no_activity(scan)
    out.note(quality.frames(frames, scan, settings.window))
    if not frames.is_static:
        if settings.motion_correction:
            frames = frames.realigned()
            out.note(quality.motion(frames))
        out.write("pet_frames", frames.table)
        out.describe(text.averaging(settings))
    static, anatomy = frames.average(), Anatomy(anat)
    del series, frames

    to_t1w = to_anatomy(static, anatomy.brain, anatomy.mask, seed)
    out.write("pet_static", static, metadata={k: value for k, value in scan.source.metadata.items() if k in CARRIED})
    out.write("pet_to_t1w", to_t1w, metadata={"AnatomicalReference": out.uri(anatomy.reference)})
    out.note(quality.coregistration(tissue_fit(static, to_t1w, anatomy.tissues.values(), anatomy.outline)))
    out.describe(text.COREGISTRATION)
