"""What flags a field, and what stops a correction."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from bids_app.errors import InputError, listed
from bids_app.inputs.fmap.matching import Unmatched
from bids_app.inputs.source import Source
from bids_app.methods.fmap.distortion import Distortion
from bids_app.methods.fmap.phase import Measured
from bids_app.methods.fmap.placement import Comparison
from bids_app.methods.fmap.reversed import Matched
from bids_app.methods.image import Image
from bids_app.methods.masks import foreground
from bids_app.methods.regions import Regions
from bids_app.methods.resample import resample
from bids_app.outputs.findings import Findings, Flag, Protocol, Quality, Unused
from bids_app.outputs.results import Product, Results
from bids_app.steps.anat.results import Anatomy

UNCORRECTED = "Susceptibility distortion is not corrected:"
LOOK = "Look at the field in the report."
MAX_HERTZ = 1000.0
MAX_WRAPS, MAX_FOLDED = 0.001, 0.01
MIN_AGREEMENT = 0.85
MAX_LOSS = 0.01  # of the mutual information; a field too small to matter changes it by less


def ignored(maps: Sequence[Source]) -> Iterator[tuple[str, str]]:
    for subject in dict.fromkeys(source.subject for source in maps):
        names = [source.path.name for source in maps if source.subject == subject]
        yield subject, str(Unused(listed(names, 50), "left out by --ignore fieldmaps or fmap.correct."))


def uncorrected(problem: Exception) -> Flag:
    if isinstance(problem, InputError):
        return Flag(f"{UNCORRECTED} in {Path(problem.path).name}, {problem.cause}", problem.remedy)
    if isinstance(problem, Unmatched):
        return Flag(f"{UNCORRECTED} {problem}", "Give the scan a B0FieldSource that is one field's B0FieldIdentifier.")
    return Flag(f"{UNCORRECTED} {problem}", "Without a field map it takes an anatomy.")


def no_field(field: Results | None) -> Flag:
    reasons = " ".join(" ".join(record.reason.split()) for record in field.records) if field else ""
    return Flag(f"{UNCORRECTED} its field could not be made.", reasons)


def size(hertz: np.ndarray) -> Findings:
    yield Quality("fmap", {"size": (largest := float(np.percentile(np.abs(hertz), 99)))})
    if largest > MAX_HERTZ:
        yield Flag(
            f"The field reaches {largest:.0f} Hz, which is more than a head causes.", "Check its units and times."
        )


def wraps(measured: Measured) -> Findings:
    yield Quality("fmap", {"wraps": measured.wraps})
    if measured.wraps > MAX_WRAPS:
        yield Flag(f"The phase still jumps between {measured.wraps:.1%} of neighbouring voxels.", LOOK)


def agreement(matched: Matched) -> Findings:
    yield Quality("fmap", {"r_before": matched.before, "r_after": matched.after, "folded": matched.folded})
    if not matched.after >= MIN_AGREEMENT:
        problem = f"The reversed images still differ after the correction (r = {matched.after:.2f})."
        yield Flag(problem, "Check that they have one contrast, and the axis of their PhaseEncodingDirection.")


def objection(comparison: Comparison | None, field: Product) -> Flag | None:
    if comparison is None or not comparison.after < (1 - MAX_LOSS) * max(comparison.before, comparison.opposite):
        return None
    before, after, opposite, _ = comparison
    if after > before and opposite < (1 + 5 * MAX_LOSS) * after:
        return None
    if field.metadata["Method"] == "anatomy":
        problem = f"the field that was fitted to the anatomy changes the fit by {after / before - 1:+.0%}."
        return Flag(f"{UNCORRECTED} {problem}", "This scan needs a field map or a reversed scan.")
    worse = (
        f"{field.path.name} changes the fit by {after / before - 1:+.0%}, and by {opposite / before - 1:+.0%} with the"
    )
    remedy = "Check PhaseEncodingDirection, the order of the echo times, and that the field map is this scan's."
    return Flag(f"{UNCORRECTED} {worse} other sign. The sign may be wrong.", remedy)


def correction(
    distortion: Distortion, scan: Image, comparison: Comparison | None, anatomy: Anatomy | None, is_applied: bool
) -> Findings:
    yield Quality("fmap", {"applied": is_applied})
    if comparison:
        yield Quality("fmap", {"fit_gain": comparison.after / comparison.before - 1})
    brain = foreground(scan)
    if anatomy and comparison:
        back = [comparison.fit.inverse()]
        brain = resample(anatomy.outline, scan.grid, back, order=0)
        yield from seed_shifts(distortion, anatomy.labels.regions().select("Ce", "BST").onto(scan.grid, back))
    if is_applied:
        yield Protocol({"distortion": "corrected"})
        yield Quality("fmap", {"folded": (folded := distortion.folded(scan.grid.points(brain.data)))})
        if folded > MAX_FOLDED:
            yield Flag(f"In {folded:.1%} of the brain the scan was folded onto itself, and cannot be restored.", LOOK)


def seed_shifts(distortion: Distortion, regions: Regions) -> Findings:
    """The mean of each voxel's distance, over the parts of a seed that the scan holds."""
    shift = distortion.shift
    seeds = regions.select("Ce", "BST").with_both_sides()
    values = {
        name: _mean(np.abs(shift.data), seeds.weights(name, shift.grid)) for name in ("Ce", "BST") if name in seeds.maps
    }
    yield Quality("fmap", {f"shift_{name}": value for name, value in values.items()})


def _mean(values: np.ndarray, weights: np.ndarray) -> float:
    return float(np.average(values, weights=weights)) if weights.any() else np.nan
