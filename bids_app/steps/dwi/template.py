"""One scan's tensors in the standard template, and their means in its regions."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bids_app.errors import InputError
from bids_app.inputs.source import Source
from bids_app.inputs.templates.template import Template
from bids_app.methods.anat.quality import tilt
from bids_app.methods.dwi import space
from bids_app.methods.dwi.tensors import SCALARS, has_tensor, warp_tensors
from bids_app.methods.image import Image
from bids_app.methods.regions import Regions, regional_means
from bids_app.methods.resample import resample
from bids_app.methods.templates.building import affine_part, flattened
from bids_app.methods.transforms import Chain, Transform
from bids_app.outputs.names import as_label
from bids_app.outputs.results import Results
from bids_app.outputs.writer import Derivatives
from bids_app.settings.dwi import DwiSettings
from bids_app.settings.species import Brain
from bids_app.steps.anat.results import Anatomy
from bids_app.steps.dwi.tensors import write_tensors
from bids_app.steps.templates.link import open_route

REGIONS = ("Ce", "BST", "amygdala", "caudate", "putamen")
MEASURED = ("Ce", "Ce_L", "Ce_R", "BST", "BST_L", "BST_R", "amygdala", "WM")
PURE_WHITE = 0.8  # probability
MIN_LIKENESS = 0.4
MAX_TILT = 50  # degrees; the sphinx position is 90
SPHINX = "Look at the overlay. If the animal lay in the sphinx position, set anat.orientation=sphinx."
MIN_COVERAGE = 0.5  # of a region, for its mean to be a measure
SIZE_SLACK = (0.6, 1.5)  # the field of view may cut the brain, and the mask is rough


@dataclass(frozen=True)
class Placement:
    to_template: Transform
    from_template: Transform
    white: Image  # the probability of white matter
    white_to_scan: Transform


def normalise(
    source: Source,
    tensors: Results,
    anat: Results | None,
    template: Template,
    link: Results | None,
    brain: Brain,
    settings: DwiSettings,
    seed: int,
    out: Derivatives,
) -> None:
    native, mask = tensors.read("dwi_tensor"), tensors.read("dwi_mask")
    maps = {name: tensors.read("dwi_map", param=name) for name in SCALARS}
    if anat:
        placement = _through_anatomy(Anatomy(anat), tensors)
    else:
        _check_size(mask, brain, source)
        placement = _directly(maps, template, link, brain, seed, out)
    target = template_mask(template, settings.voxel_size or brain.func_voxel_mm)
    to_template, from_template = flattened(placement.to_template, target), flattened(placement.from_template, mask)
    moved = warp_tensors(native, target.grid, [to_template])
    white = resample(placement.white, mask.grid, [placement.white_to_scan])

    out.write("dwi_to_template", to_template, space=template.name)
    out.write("dwi_from_template", from_template, space=template.name)
    write_tensors("dwi_space", moved, out, space=template.name)
    _write_means(maps, mask, white, template, from_template, out)
    _report_fit(space.likeness(maps["fa"], white), has_tensor(moved)[target.data].mean(), out)
    out.describe(f"""Tensors were moved to {template.name} with one linear interpolation, and reoriented by finite
        strain (Alexander et al., 2001). Regional means were taken on the grid on which the tensors were fitted.""")


def template_mask(template: Template, voxel: float) -> Image:
    """The template's brain, on the grid of the diffusion maps."""
    mask = template.mask().canonical()
    return resample(mask, mask.grid.with_spacing(voxel), order=0)


def _through_anatomy(anat: Anatomy, tensors: Results) -> Placement:
    to_anat = tensors.read("dwi_to_anat")
    back = to_anat.inverse()
    return Placement(Chain((to_anat, anat.to_template)), Chain((anat.from_template, back)), anat.tissues["WM"], back)


def _directly(
    maps: dict[str, Image], template: Template, link: Results | None, brain: Brain, seed: int, out: Derivatives
) -> Placement:
    route = open_route(template, link)
    priors, grid = route.priors(), route.target.grid.with_spacing(brain.func_voxel_mm)
    forward, inverse = space.to_priors(maps["fa"], maps["md"], priors, grid, seed)
    if (turn := tilt(affine_part(forward, route.target.mask()).matrix[:3, :3])) > MAX_TILT:
        out.flag(f"The scan had to be turned by {turn:.0f}° to fit the template, and the fit may be wrong.", SPHINX)
    out.describe(f"""For a scan without anatomy, FA and a tissue contrast made from FA and MD were registered to the
        template's tissue probabilities by {space.RECIPE.description}.""")
    return Placement(
        Chain((forward, *route.to_standard)), Chain((*route.from_standard, inverse)), priors["WM"], inverse
    )


def _check_size(mask: Image, brain: Brain, source: Source) -> None:
    volume, (low, high) = np.count_nonzero(mask.data) * mask.grid.voxel_volume / 1000, brain.volume_ml
    if not SIZE_SLACK[0] * low <= volume <= SIZE_SLACK[1] * high:
        cause = f"the brain measures {volume:.3g} ml, but one of this species has {low:g} to {high:g} ml."
        raise InputError(source.path, cause, "Give --species or correct participants.tsv; or check the voxel size.")


def _write_means(
    maps: dict[str, Image], mask: Image, white: Image, template: Template, from_template: Transform, out: Derivatives
) -> None:
    users = template.user_regions()
    regions = (template.regions().select(*REGIONS) | users).decimated(mask.grid, [from_template]).with_both_sides()
    regions |= Regions.of({"WM": white.with_data((white.data > PURE_WHITE) & (mask.data > 0))})
    means = {
        name: regional_means(i.with_data(np.where(mask.data, i.data, np.nan)), regions) for name, i in maps.items()
    }
    table = means["fa"].drop(columns="mean").assign(**{name: own["mean"] for name, own in means.items()})
    out.write("dwi_regions", table[["name", *SCALARS, "voxels", "coverage"]])
    _measure(table.set_index("name"), users.names, out)


def _measure(table: pd.DataFrame, users: list[str], out: Derivatives) -> None:
    covered = table[list(SCALARS)].where(table["coverage"] >= MIN_COVERAGE)
    labels = {name: as_label(name) for name in users if as_label(name)} | {name: name for name in MEASURED}
    for name, row in covered[covered.index.isin(list(labels))].iterrows():
        out.measure("dwi", {f"{scalar.upper()}_{labels[name]}": row[scalar] for scalar in SCALARS})
    if absent := [name for name in ("Ce", "BST") if name in covered.index and np.isnan(covered.loc[name, "fa"])]:
        problem = f"The diffusion scan holds too little of {' and '.join(absent)} for a mean, which is n/a."
        out.flag(problem, "Check the field of view, the mask and the registration in the report.")


def _report_fit(likeness: float, coverage: float, out: Derivatives) -> None:
    out.quality("dwi", {"wm_correlation": likeness, "coverage": coverage})
    if likeness < MIN_LIKENESS:
        out.flag(f"FA matches the white matter that the registration expects poorly (r = {likeness:.2f}).", SPHINX)
