"""FDG-PET, as in Holley et al. (2024): one static image on the anatomy, and then uptake in the template."""

from typing import Any

import numpy as np
import pandas as pd

from bids_app.errors import InputError, Skip, warn
from bids_app.inputs.images import read_header, read_series
from bids_app.inputs.pet import PetScan, describe_pet, describe_suv
from bids_app.methods.image import Image
from bids_app.methods.pet import frames
from bids_app.methods.pet.uptake import tissue_fit, to_anatomy
from bids_app.methods.transforms import Affine
from bids_app.outputs.results import Results
from bids_app.outputs.writer import Derivatives
from bids_app.settings.analyses import PET
from bids_app.settings.pet import PetSettings
from bids_app.steps.anat.participant import anatomy_for
from bids_app.steps.anat.results import Anatomy
from bids_app.steps.pet.uptake import extract_uptake
from bids_app.steps.plan import Plan
from bids_app.steps.templates.choice import template_for

MIN_FIT = 0.75
MIN_WINDOW = 0.9  # the share of the window that frames should fill
ARRIVAL = 120  # s after the injection, by which tracer has reached the head
MOTION = ["trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z"]
CARRIED = ("TracerName", "TracerRadionuclide", "Units")


def plan_participant(plan: Plan) -> None:
    settings = plan.settings.pet
    for source in plan.dataset.find(*PET):
        with plan.attempt("pet", source):
            scan = describe_pet(source, plan.settings.anat.orientation)
            _seconds_used(scan, settings.window)  # so that a dry run tells of a scan outside the window
            header, anat = read_header(source.path), anatomy_for(plan, source)
            memory = 1.5 + (8 * header.volumes + 150) * float(np.prod(header.grid.shape)) / 1e9
            shared: dict[str, Any] = {"anat": anat, "settings": settings, "memory_gb": memory}
            aligned = plan.add("pet", "coregistration", source, coregister, scan=scan, seed=plan.request.seed, **shared)
            template, suv = template_for(plan, source.subject, source.session), describe_suv(scan, plan.participants)
            plan.add("pet", "uptake", source, extract_uptake, aligned=aligned, template=template, suv=suv, **shared)


def coregister(scan: PetScan, anat: Results, settings: PetSettings, seed: int, out: Derivatives) -> None:
    anatomy = Anatomy(anat)
    static = _static_image(scan, settings, out)
    to_t1w = to_anatomy(static, anatomy.brain, anatomy.mask, seed)
    fit = tissue_fit(static, to_t1w, anatomy.tissues.values(), anatomy.brain.with_data(anatomy.mask))
    carried = {key: value for key, value in scan.source.metadata.items() if key in CARRIED}
    out.write("pet_static", static, metadata=carried)
    out.write("pet_to_t1w", to_t1w, metadata={"AnatomicalReference": out.uri(anatomy.reference)})
    out.quality("pet", {"fit": fit})
    out.describe("The PET image was aligned to the anatomy by a rigid fit of mutual information (Holley et al., 2024).")
    if fit < MIN_FIT:
        remedy = "Look at the overlay. Check that both scans are of this participant, and their orientation."
        out.flag(f"The PET follows the anatomy poorly (fit {fit:.2f}; FDG usually gives 0.85 or more).", remedy)


def _static_image(scan: PetScan, settings: PetSettings, out: Derivatives) -> Image:
    weights = _seconds_used(scan, settings.window)
    series, used = _read_frames(scan, weights > 0)
    if settings.window:
        _check_window(scan, settings.window, weights[used].sum(), out)
    if len(used) == 1:
        return series.with_data(series.data[..., 0])
    table = pd.DataFrame({"frame": used + 1, "onset": np.take(scan.starts, used)})
    table = table.assign(duration=np.take(scan.durations, used), weight=weights[used] / weights[used].sum())
    table["activity"] = [np.nanmean(frame) for frame in np.moveaxis(series.data, 3, 0)]
    motion = _correct_motion(series, table, out) if settings.motion_correction else None
    out.write("pet_frames", table)
    window = " from {:g} to {:g} s after injection".format(*settings.window) if settings.window else ""
    out.describe(f"PET frames{window} were{' realigned and' if motion else ''} averaged, weighted by their durations.")
    return frames.average(series, weights[used], motion)


def _seconds_used(scan: PetScan, window: tuple[float, float] | None) -> np.ndarray:
    starts, durations = np.array(scan.starts), np.array(scan.durations)
    if window and np.isnan(starts + durations).any():
        cause = "pet.window is set, but there is no FrameTimesStart or no FrameDuration."
        raise InputError(scan.source.sidecar_of("FrameTimesStart"), cause, "Add both, in seconds, or unset the window.")
    weights = np.nan_to_num(frames.overlaps(starts, durations, window), nan=1)
    if not weights.any():
        span = f"{starts[0]:g} to {starts[-1] + durations[-1]:g} s after the injection"
        raise Skip(f"No frame lies in pet.window: the scan runs from {span}.")
    return weights


def _check_window(scan: PetScan, window: tuple[float, float], seconds: float, out: Derivatives) -> None:
    if (filled := seconds / (window[1] - window[0])) < MIN_WINDOW:
        out.flag(f"Frames fill only {filled:.0%} of pet.window.", "Choose a window that every scan covers.")
    if window[1] <= (scan.starts[-1] + scan.durations[-1]) / 30:
        out.flag(f"pet.window ends {window[1]:g} s after the injection.", "If you meant minutes, give it in seconds.")


def _read_frames(scan: PetScan, wanted: np.ndarray) -> tuple[Image, np.ndarray]:
    """The wanted frames, corrected for decay, and their indices. One that was lost would pass for low uptake."""
    series = read_series(scan.source.path, scan.orientation)
    frames.mark_padding(series)
    active = np.nansum(series.data, axis=(0, 1, 2)) > 0
    lost = wanted & ~active & (np.maximum.accumulate(active) | (np.array(scan.starts) > ARRIVAL))
    if not (wanted & active).any():
        raise InputError(scan.source.path, "the image holds no activity.", "Convert it again from its source.")
    if lost.any():
        warn(scan.source.path, f"frames {', '.join(map(str, np.flatnonzero(lost) + 1))} are blank, and are left out.")
    if scan.half_life:
        series.data[:] *= frames.decay_factors(np.array(scan.starts), np.array(scan.durations), scan.half_life)
    used = np.flatnonzero(wanted & ~lost)
    return series if len(used) == len(wanted) else series.with_data(series.data[..., used]), used


def _correct_motion(series: Image, table: pd.DataFrame, out: Derivatives) -> list[Affine]:
    """Adds each frame's motion to the table."""
    from bids_app.methods.motion import motion_parameters

    motion, fitted = frames.estimate_motion(series, table["weight"].to_numpy())
    points = frames.head_points(series)
    table[MOTION] = motion_parameters(motion, points.mean(axis=0))
    table["displacement"] = [np.linalg.norm(correction.pull(points) - points, axis=1).mean() for correction in motion]
    table["fitted"] = fitted.astype(int)
    out.quality("pet", {"motion": table["displacement"].max()})
    if (share := np.average(~fitted, weights=table["weight"])) > 0.25:
        remedy = "Set pet.window to the frames after uptake, or reconstruct longer ones."
        out.flag(f"Frames that make up {share:.0%} of the scan are too unlike the rest to be realigned.", remedy)
    return motion
