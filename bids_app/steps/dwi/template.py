"""One scan's tensors in the standard template, and their means in its regions."""

from dataclasses import dataclass

from bids_app.inputs.source import Source
from bids_app.inputs.templates.template import Template
from bids_app.methods.dwi.regional import scalar_means, well_covered
from bids_app.methods.dwi.space import to_priors
from bids_app.methods.dwi.tensors import SCALARS, warp_tensors
from bids_app.methods.image import Image
from bids_app.methods.resample import resample
from bids_app.methods.templates.building import flattened
from bids_app.methods.transforms import Chain, Transform
from bids_app.outputs.results import Results
from bids_app.outputs.writer import Derivatives
from bids_app.settings.dwi import DwiSettings
from bids_app.settings.species import Brain
from bids_app.steps.anat.results import Anatomy
from bids_app.steps.dwi import products, quality, text
from bids_app.steps.fmap.correct import applied
from bids_app.steps.fmap.quality import seed_shifts
from bids_app.steps.templates.link import open_route

REGIONS = ("Ce", "BST", "amygdala", "caudate", "putamen")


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
    species: str,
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
        quality.check_size(mask, brain, source)
        route = open_route(template, link)
        priors, grid = route.priors(), route.target.grid.with_spacing(brain.func_voxel_mm)
        forward, back = to_priors(maps["fa"], maps["md"], priors, grid, seed)
        ways = Chain((forward, *route.to_standard)), Chain((*route.from_standard, back))
        placement = Placement(*ways, priors["WM"], back)
        out.note(quality.turn(forward, route.target.mask()))
        out.describe(text.WITHOUT_ANATOMY)
    target = template_mask(template, settings.voxel_size or brain.func_voxel_mm)
    to_template, from_template = flattened(placement.to_template, target), flattened(placement.from_template, mask)
    moved = warp_tensors(native, target.grid, [to_template])
    white = resample(placement.white, mask.grid, [placement.white_to_scan])
    users = template.user_regions()
    regions = (template.regions().select(*REGIONS) | users).decimated(mask.grid, [from_template]).with_both_sides()
    means = scalar_means(maps, mask, regions, white)

    out.write("dwi_to_template", to_template, metadata={"Species": species}, space=template.name)
    out.write("dwi_from_template", from_template, space=template.name)
    products.write_tensors("dwi_space", moved, out, space=template.name)
    out.write("dwi_regions", means)
    for region, values in products.as_measures(covered := well_covered(means), users.names).items():
        out.measure("dwi", values, text=region)
    out.note(quality.seeds(covered))
    if not anat and (distortion := applied(tensors)):
        out.note(seed_shifts(distortion, regions))
    out.note(quality.normalisation(maps["fa"], white, moved, target))
    out.describe(text.normalisation(template.name))


def template_mask(template: Template, voxel: float) -> Image:
    """The template's brain, on the grid of the diffusion maps."""
    mask = template.mask().canonical()
    return resample(mask, mask.grid.with_spacing(voxel), order=0)


def _through_anatomy(anat: Anatomy, tensors: Results) -> Placement:
    to_anat = tensors.read("dwi_to_anat")
    back = to_anat.inverse()
    return Placement(Chain((to_anat, anat.to_template)), Chain((anat.from_template, back)), anat.tissues["WM"], back)
