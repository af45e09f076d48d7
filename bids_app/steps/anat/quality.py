"""What stops an anatomy, and what flags it."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from bids_app.errors import InputError, warn
from bids_app.inputs.anat import Series
from bids_app.inputs.images import ORIENTATIONS, POSTURES, read_header
from bids_app.inputs.templates.template import SEEDS
from bids_app.methods import register
from bids_app.methods.anat import quality
from bids_app.methods.anat.locate import thickness
from bids_app.methods.anat.masks import Consensus
from bids_app.methods.anat.runs import MIN_LIKENESS
from bids_app.methods.image import Grid, Image
from bids_app.methods.regions import SIDES
from bids_app.methods.register.scales import diameter
from bids_app.methods.transforms import Affine
from bids_app.outputs.findings import Findings, Flag, Quality
from bids_app.settings.species import Brain, Species
from bids_app.steps.templates.link import Route

MIN_MASK_LIKENESS = 0.5
MIN_POSE_FIT, MIN_FIT, MIN_AGREEMENT, MIN_COVERAGE = 0.3, 0.7, 0.94, 0.95
FAILED_FIT, MIN_CONTRAST = 0.45, 0.7
REPAINTED = 0.05  # by which repainting must improve the fit, for the contrast to be named as a cause
MAX_UNCERTAINTY_MM = 2.5  # in a human; in a macaque, a third of Ce's width
MAX_FOLDING, MAX_DISTORTION = 0.001, 0.6
MIN_UNNAMED_ML = 700  # a brain of no stated species is taken for a human's only if it is surely no monkey's
HEAD_PER_BRAIN = (0.6, 2.4)  # a head's thickness, beside the diameters of the smallest and the largest brain
MAX_VIEW = 20  # diameters of the largest brain
MIN_T2W_LIKENESS, MIN_T2W_COVERAGE, MAX_T2W_THICKNESS = 0.3, 0.97, 2.5
CORRECT = "Look at the report. If the brain mask is at fault, correct it and give it with --derivatives."
UNITS = "Otherwise check the voxel size and its unit in the header."


def check_field_of_view(series: Series, species: Species) -> None:
    """What the header alone can tell."""
    grid, (least, most) = series.grid, _volumes_ml(species)
    extent = grid.spacing * grid.shape
    if math.prod(extent) < 1500 * least or extent.max() > MAX_VIEW * _diameter(most):
        raise _wrong_size(series, species, f"the image spans {' × '.join(f'{side:.3g}' for side in extent)} mm")


def pose(head: Image, found: Affine, model: Image, mask: Image, series: Series, species: Species) -> Findings:
    """Stop for a head of another species or with no brain to be found, and flag one that lies as in the sphinx."""
    (least, most), volume = _volumes_ml(species), quality.posed_volume(mask, found)
    fit = quality.Comparison(head, [found], model, mask).correlation()
    if fit < MIN_POSE_FIT:
        across = thickness(head, diameter(mask))
        if not HEAD_PER_BRAIN[0] * _diameter(least) < across < HEAD_PER_BRAIN[1] * _diameter(most):
            raise _wrong_size(series, species, f"the head is {across:.0f} mm thick")
    if not least <= volume <= 1.1 * most:
        raise _wrong_size(series, species, f"the brain, as far as one was found, holds {volume:.0f} ml")
    tilt, sphinx_tilt = (quality.tilt(posture @ found.matrix[:3, :3]) for posture in POSTURES)
    yield Quality("anat", {"tilt": tilt, "affine_fit": fit})
    if sphinx_tilt < tilt:
        other = next(name for name in ORIENTATIONS if name != series.orientation)
        problem = f"The head fits the template poorly as its axes are labelled: it had to be turned by {tilt:.0f}°."
        yield Flag(
            problem, f"That is the turn of the sphinx position. Set anat.orientation={other}, and check the sides."
        )
    if read_header(series.runs[0].path).is_mirrored_by_qform:
        yield Flag("The scan's qform and sform disagree on left and right.", "The sform was used; check the sides.")


def repeats(series: Series, likeness: Sequence[float]) -> Findings:
    for run, value in zip(series.runs[1:], likeness, strict=True):
        if value < MIN_LIKENESS:
            problem = f"{run.path.name} is unlike {series.runs[0].path.name} (r = {value:.2f}), and was left out."
            yield Flag(problem, "Look at both for motion, and check that they are of one head.")


def agreement(consensus: Consensus) -> Findings:
    yield Quality("anat", {"mask_agreement": (dice := consensus.agreement)})
    if dice < MIN_AGREEMENT:
        yield Flag(f"The estimates of the brain mask disagree (mean Dice {dice:.2f}).", CORRECT)


def is_t2w_too_thick(t2w: Image, t1w: Grid, series: Series) -> bool:
    thickest = t2w.grid.spacing.max()
    if is_thick := bool(thickest > MAX_T2W_THICKNESS * t1w.spacing.max()):
        warn(series.runs[0].path, f"not used: its slices, of {thickest:.2g} mm, would blur the tissue classes.")
    return is_thick


def is_t2w_partial(t2w: Image, to_t1w: Affine, mask: Image, series: Series) -> bool:
    if (seen := quality.coverage(mask, to_t1w, t2w.grid)) < MIN_T2W_COVERAGE:
        warn(series.runs[0].path, f"not used: it covers only {seen:.0%} of the brain.")
    return seen < MIN_T2W_COVERAGE


def t2w_misfit(t2w: Image, to_t1w: Affine, t1w: Image, mask: Image, series: Series) -> Flag | None:
    if abs(likeness := quality.Comparison(t2w, [to_t1w], t1w, mask).correlation()) < MIN_T2W_LIKENESS:
        problem = f"{series.runs[0].path.name} does not fit the T1w (r = {likeness:.2f}), and was left out."
        return Flag(problem, "Look at both images.")
    return None


def registration(brain: Image, mask: Image, mapping: register.Mapping, route: Route, series: Series) -> Findings:
    near = np.concatenate(list(route.seeds.values()))
    model, model_mask = route.target.brain(series.contrast), route.target.mask()
    values = quality.registration(brain, mask, mapping.forward, model, model_mask, near, series.grid)
    yield Quality("anat", values)
    if (poorest := min(values["fit"], values["eac_fit"])) < MIN_FIT:
        problem = "The brain fits the template poorly (r = {fit:.2f}; near Ce and BST, {eac_fit:.2f})."
        causes = "Check too the species, the template's age, and anat.orientation (sphinx, for an animal on its belly)."
        yield Flag(problem.format(**values), f"{CORRECT} {causes}", is_wrong=poorest < FAILED_FIT)
    if values["contrast"] < min(MIN_CONTRAST, values["fit"] - REPAINTED) and poorest >= FAILED_FIT:
        problem = "The scan's contrast is unlike the template's (r = {contrast:.2f}), as in a newborn or a fixed brain."
        remedy = "Its fit allows for that, but small regions' volumes are less exact. Check that it is a {}."
        yield Flag(problem.format(**values), remedy.format(series.contrast))
    if values["eac_in_mask"] < 0.9:
        yield Flag(f"Only {values['eac_in_mask']:.0%} of Ce and BST lies inside the brain mask.", CORRECT)
    if not 0.85 < values["volume_ratio"] < 1.15:
        yield Flag(f"The brain mask holds {values['volume_ratio']:.0%} of the brain that was fitted.", CORRECT)
    if values["coverage"] < MIN_COVERAGE:
        yield Flag(f"Only {values['coverage']:.0%} of the brain is in the field of view.", "Do not use its volumes.")
    if values["folding"] > MAX_FOLDING or values["distortion"] > MAX_DISTORTION:
        problem = (
            "The warp is implausible: it folds in {folding:.1%} of the brain, with a distortion of {distortion:.2f}."
        )
        yield Flag(problem.format(**values), CORRECT)


def placement(uncertainty: Mapping[str, float], brain: Brain) -> Findings:
    """`uncertainty` is that of each side of the seeds, in mm."""
    worse = {seed: max(uncertainty[seed + side] for side in SIDES) for seed in SEEDS}
    yield Quality("anat", {f"{seed}_uncertainty": mm for seed, mm in worse.items()})
    if loose := [f"{seed} by {mm:.1f} mm" for seed, mm in worse.items() if mm > MAX_UNCERTAINTY_MM * brain.scale]:
        problem = f"Fits that are as good as this one move {' and '.join(loose)}."
        yield Flag(problem, "Look at both in the report, and for noise, motion or a lesion around them.")


def _volumes_ml(species: Species) -> tuple[float, float]:
    assert species.brain is not None
    least, most = species.brain.volume_ml
    return MIN_UNNAMED_ML if species.assumed else least, most


def _diameter(millilitres: float) -> float:
    return 10 * millilitres ** (1 / 3)


def _wrong_size(series: Series, species: Species, found: str) -> InputError:
    least, most = _volumes_ml(species)
    assumed = " The dataset names no species, which means human." if species.assumed else ""
    cause = f"{found}, which does not fit a {species.name} brain of {least:.0f} to {most:.0f} ml.{assumed}"
    return InputError(series.runs[0].path, cause, f"Give the species in participants.tsv or with --species. {UNITS}")


def check_mask_reference(likeness: float, reference: Path, series: Series) -> None:
    if abs(likeness) < MIN_MASK_LIKENESS:
        cause = f"the supplied mask was made on this scan, which does not fit {series.runs[0].path.name}."
        raise InputError(reference, cause, "Check that both are of this participant, or take the mask away.")
