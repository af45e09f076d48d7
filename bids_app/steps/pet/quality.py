"""What stops a PET scan, and what flags it."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bids_app.errors import InputError, Skip, warn
from bids_app.inputs.pet.scan import PetScan
from bids_app.inputs.pet.suv import Suv
from bids_app.inputs.templates.template import SEEDS
from bids_app.methods.anat.quality import posed_volume
from bids_app.methods.image import Image
from bids_app.methods.pet.dynamic import ARRIVAL, Dynamic, seconds_in, stretch_of
from bids_app.methods.regions import SIDES
from bids_app.outputs.findings import Findings, Flag, Protocol, Quality
from bids_app.settings.species import Brain
from bids_app.steps.anat.coregistration import MIN_DETAIL, Coregistration

MIN_FIT = 0.75
MIN_WINDOW = 0.9  # the share of the window that frames should fill
MAX_UNFITTED = 0.25  # of the scan's time
MIN_COVERAGE = 0.9
PLAUSIBLE_SUV = (0.05, 40)  # of the whole brain, with any tracer
SHORTEST_SCAN = 100  # s
TIMING = "Check TimeZero, InjectionStart and ImageDecayCorrectionTime. The ratios do not depend on them."
LATER = "Converters write 0 where they do not know; if the injection was earlier, SUV is too low."
Window = tuple[float, float] | None


def check_window(scan: PetScan, window: Window) -> None:
    if window and np.isnan([*scan.starts, *scan.durations]).any():
        cause = "pet.window is set, but there is no FrameTimesStart or no FrameDuration."
        raise InputError(scan.source.sidecar_of("FrameTimesStart"), cause, "Add both, in seconds, or unset the window.")
    if not seconds_in(scan.starts, scan.durations, window).any():
        span = f"{scan.starts[0]:g} to {scan.starts[-1] + scan.durations[-1]:g} s after the injection"
        raise Skip(f"No frame lies in pet.window: the scan runs from {span}.")


def sidecar(scan: PetScan, window: Window) -> Findings:
    stretch = stretch_of(scan.starts, scan.durations, window)
    protocol: dict[str, Any] = {"tracer": scan.tracer, "reconstruction": scan.reconstruction, "window": stretch}
    yield Protocol({key: value for key, value in protocol.items() if value})
    if scan.attenuated:
        problem = f"There is no attenuation correction, as {scan.attenuated} says, so deep regions are far too low."
        yield Flag(f"{problem} It gets no SUV.", "Use the corrected reconstruction.", is_wrong=True)
    for conflict in scan.decay.conflicts:
        yield Flag(f"The sidecar disagrees with itself on the decay correction. {conflict}", TIMING)
    if stretch and sum(scan.durations) < SHORTEST_SCAN and (scan.decay.half_life or np.inf) > 10 * SHORTEST_SCAN:
        yield Flag(
            f"The whole scan lasts {sum(scan.durations):g} s. Are its times in minutes?", "Give them in seconds."
        )
    if len(scan.starts) == 1 and _begins_at_injection(scan):
        yield Flag(f"By InjectionStart, this static FDG scan began with the injection. {LATER}", TIMING)


def _begins_at_injection(scan: PetScan) -> bool:
    return scan.tracer == "FDG" and scan.decay.injected is not None and scan.starts[0] < ARRIVAL


def no_activity(scan: PetScan) -> InputError:
    return InputError(scan.source.path, "the image holds no activity.", "Convert it again from its source.")


def frames(dynamic: Dynamic, scan: PetScan, window: Window) -> Findings:
    if len(dynamic.lost):
        warn(scan.source.path, f"frames {', '.join(map(str, dynamic.lost))} are blank, and are left out.")
    if _begins_at_injection(scan) and dynamic.is_level_from_the_start:
        yield Flag(f"By InjectionStart, the scan began with the injection, but uptake never rises. {LATER}", TIMING)
    if window and (filled := dynamic.seconds.sum() / (window[1] - window[0])) < MIN_WINDOW:
        yield Flag(f"Frames fill only {filled:.0%} of pet.window.", "Choose a window that every scan covers.")
    if window and window[1] <= (scan.starts[-1] + scan.durations[-1]) / 30:
        yield Flag(f"pet.window ends {window[1]:g} s after the injection.", "If you meant minutes, give it in seconds.")


def motion(dynamic: Dynamic) -> Findings:
    yield Quality("pet", {"motion": dynamic.table["displacement"].max()})
    if (share := dynamic.unfitted_share) > MAX_UNFITTED:
        remedy = "Set pet.window to the frames after uptake, or reconstruct longer ones."
        yield Flag(f"Frames that make up {share:.0%} of the scan are too unlike the rest to be realigned.", remedy)


def coregistration(fit: float) -> Findings:
    yield Quality("pet", {"fit": fit})
    if fit < MIN_FIT:
        remedy = "Look at the overlay. Check that both scans are of this participant, and their orientation."
        yield Flag(f"The PET follows the anatomy poorly (fit {fit:.2f}; FDG usually gives 0.85 or more).", remedy)


def follows_tissues(scan: PetScan) -> bool:
    """Another tracer may gather in a few nuclei alone."""
    return not scan.tracer or scan.tracer == "FDG"


def without_anatomy(posed: Coregistration, mask: Image, brain: Brain, scan: PetScan) -> Findings:
    """`posed` is the affine fit to the template, whose brain is `mask`."""
    (least, most), volume, detail = brain.volume_ml, posed_volume(mask, posed.fit), posed.agreement.detail
    if not least <= volume <= 1.1 * most:
        cause = f"the brain, as far as one was found, holds {volume:.0f} ml, and not {least:g} to {most:g}."
        raise InputError(
            scan.source.path, cause, "Give --species or correct participants.tsv; or check the voxel size."
        )
    yield Quality("pet", {"anat_detail": detail})
    problem = "With no T1w, the PET was fitted to the template directly, which places Ce and BST less exactly."
    yield Flag(problem, "Add a T1w if there is one. Do not compare groups that differ in having one.")
    if detail < MIN_DETAIL:
        problem = f"The PET shows little of the template's tissues where it was fitted (r = {detail:.2f})."
        yield Flag(problem, "Look at it in the template, and check the species.", is_wrong=True)


def reference(level: float, coverage: float, of_brain: float, names: Sequence[str], path: Path) -> Findings:
    if not level > 0:
        cause = f"there is no activity in the reference region ({', '.join(names)})."
        raise InputError(path, cause, "Look at the coregistration, and choose a pet.reference that is in view.")
    yield Quality("pet", {"coverage": of_brain})
    if coverage < MIN_COVERAGE:
        remedy = "Its mean may be biased, and every ratio with it. Choose a pet.reference that all scans cover."
        yield Flag(f"The PET covers only {coverage:.0%} of the reference region ({', '.join(names)}).", remedy)


def implausible_suv(suv: Suv, brain_mean: float) -> Flag | None:
    """A unit that is wrong by a factor of 1000 shows in the brain's own SUV."""
    if suv.factor is None or PLAUSIBLE_SUV[0] <= (value := brain_mean * suv.factor) <= PLAUSIBLE_SUV[1]:
        return None
    remedy = "Check Units, the dose and the weight. The ratios do not depend on them."
    return Flag(f"The brain's SUV would be {value:.3g}, which is not plausible, so no SUV is written.", remedy)


def seeds(table: pd.DataFrame) -> Findings:
    sides = table[table["name"].isin([seed + side for seed in SEEDS for side in SIDES])]
    yield Quality("pet", {"seed_voxels": sides["scanner_voxels"].min()})
    if len(partial := sides[sides["coverage"] < MIN_COVERAGE]):
        shares = ", ".join(f"{share:.0%} of {name}" for name, share in partial[["name", "coverage"]].values)
        yield Flag(f"The PET has data in only {shares}.", "A mean is of the voxels with data; look at the overlay.")
