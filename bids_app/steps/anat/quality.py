"""What stops an anatomy, and what flags it."""

import math

import numpy as np

from bids_app.errors import InputError
from bids_app.inputs.anat import Series
from bids_app.inputs.images import ORIENTATIONS, read_header
from bids_app.inputs.templates.template import SEEDS
from bids_app.methods import register
from bids_app.methods.anat import quality
from bids_app.methods.anat.locate import thickness
from bids_app.methods.image import Image
from bids_app.methods.register.scales import diameter
from bids_app.methods.transforms import Affine, Chain, Warp
from bids_app.outputs.writer import Derivatives
from bids_app.settings.species import Species
from bids_app.steps.templates.link import Route

MIN_POSE_FIT, MIN_FIT, MIN_AGREEMENT, MIN_COVERAGE = 0.3, 0.7, 0.94, 0.95
MAX_FOLDING, MAX_DISTORTION = 0.001, 0.6
MIN_UNNAMED_ML = 700  # a brain of no stated species is taken for a human's only if it is surely no monkey's
HEAD_PER_BRAIN = (0.6, 2.4)  # a head's thickness, beside the diameters of the smallest and the largest brain
MAX_VIEW = 20  # diameters of the largest brain
CORRECT = "Look at the report. If the brain mask is at fault, correct it and give it with --derivatives."
UNITS = "Otherwise check the voxel size and its unit in the header."


def check_field_of_view(series: Series, species: Species) -> None:
    """What the header alone can tell."""
    grid, (least, most) = series.grid, _volumes_ml(species)
    extent = grid.spacing * grid.shape
    if math.prod(extent) < 1500 * least or extent.max() > MAX_VIEW * _diameter(most):
        raise _wrong_size(series, species, f"the image spans {' × '.join(f'{side:.3g}' for side in extent)} mm")


def check_pose(
    head: Image, pose: Affine, model: Image, mask: Image, series: Series, species: Species, out: Derivatives
) -> None:
    """Stop for a head of another species or with no brain to be found, and flag one that lies as in the sphinx."""
    (least, most), volume = _volumes_ml(species), diameter(mask) ** 3 * np.linalg.det(pose.matrix) / 1000
    fit = quality.Comparison(head, [pose], model, mask).correlation()
    if fit < MIN_POSE_FIT:
        across = thickness(head, diameter(mask))
        if not HEAD_PER_BRAIN[0] * _diameter(least) < across < HEAD_PER_BRAIN[1] * _diameter(most):
            raise _wrong_size(series, species, f"the head is {across:.0f} mm thick")
    if not least <= volume <= 1.1 * most:
        raise _wrong_size(series, species, f"the brain, as far as one was found, holds {volume:.0f} ml")
    tilt, sphinx_tilt = (quality.tilt(posture[:3, :3] @ pose.matrix[:3, :3]) for posture in ORIENTATIONS.values())
    out.quality("anat", {"tilt": tilt, "affine_fit": fit})
    if sphinx_tilt < tilt:
        other = next(name for name in ORIENTATIONS if name != series.orientation)
        problem = f"The head fits the template poorly as its axes are labelled: it had to be turned by {tilt:.0f}°."
        out.flag(
            problem, f"That is the turn of the sphinx position. Set anat.orientation={other}, and check the sides."
        )
    if read_header(series.runs[0].path).is_mirrored_by_qform:
        out.flag("The scan's qform and sform disagree on left and right.", "The sform was used; check the sides.")


def check_agreement(agreement: float, out: Derivatives) -> None:
    out.quality("anat", {"mask_agreement": agreement})
    if agreement < MIN_AGREEMENT:
        out.flag(f"The estimates of the brain mask disagree (mean Dice {agreement:.2f}).", CORRECT)


def check_registration(
    brain: Image, mask: Image, mapping: register.Mapping, route: Route, series: Series, out: Derivatives
) -> None:
    (start, warp), model_mask = mapping.forward.parts, route.target.mask()
    assert isinstance(start, Affine) and isinstance(warp, Warp)
    seeds = route.standard.regions().select(*SEEDS).maps.values()
    near = Chain(route.to_standard).pull(np.concatenate([seed.grid.points(seed.data > 0) for seed in seeds]))
    comparison = quality.Comparison(brain, [mapping.forward], route.target.brain(series.contrast), model_mask)
    jacobians = quality.jacobians(warp, model_mask)
    values = {
        "fit": comparison.correlation(),
        "eac_fit": comparison.correlation(near),
        "eac_in_mask": quality.share_inside(mapping.forward.pull(near), mask),
        "brain_volume": diameter(mask) ** 3 / 1000,
        "volume_ratio": (diameter(mask) / diameter(model_mask)) ** 3 / float(np.linalg.det(start.matrix)),
        "coverage": quality.coverage(model_mask, start, series.grid),
        "folding": float(np.mean(jacobians <= 0)),
        "distortion": float(np.log(np.maximum(jacobians, 1e-3)).std()),
    }
    out.quality("anat", values)
    _flag(values, out)


def _flag(values: dict[str, float], out: Derivatives) -> None:
    if min(values["fit"], values["eac_fit"]) < MIN_FIT:
        problem = "The brain fits the template poorly (r = {fit:.2f}; near Ce and BST, {eac_fit:.2f})."
        causes = "Check too the species, the template's age, and anat.orientation (sphinx, for an animal on its belly)."
        out.flag(problem.format(**values), f"{CORRECT} {causes}")
    if values["eac_in_mask"] < 0.9:
        out.flag(f"Only {values['eac_in_mask']:.0%} of Ce and BST lies inside the brain mask.", CORRECT)
    if not 0.85 < values["volume_ratio"] < 1.15:
        out.flag(f"The brain mask holds {values['volume_ratio']:.0%} of the brain that was fitted.", CORRECT)
    if values["coverage"] < MIN_COVERAGE:
        out.flag(f"Only {values['coverage']:.0%} of the brain is in the field of view.", "Do not use its volumes.")
    if values["folding"] > MAX_FOLDING or values["distortion"] > MAX_DISTORTION:
        problem = (
            "The warp is implausible: it folds in {folding:.1%} of the brain, with a distortion of {distortion:.2f}."
        )
        out.flag(problem.format(**values), CORRECT)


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
