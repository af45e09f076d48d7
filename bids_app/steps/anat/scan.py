"""One visit's anatomy: from the raw scans to a masked, segmented brain and its transforms."""

from dataclasses import dataclass
from pathlib import Path

from bids_app.inputs.anat import Series, read_beside, read_mask
from bids_app.inputs.images import POSTURES
from bids_app.inputs.templates.template import Template
from bids_app.methods import register
from bids_app.methods.anat import bias, masks, runs, tissue
from bids_app.methods.anat.boxes import masked, moved, on_own_box, pasted
from bids_app.methods.anat.locate import locate
from bids_app.methods.anat.normalise import carried_priors, to_template, uncertainty
from bids_app.methods.anat.warp import Pair
from bids_app.methods.image import Grid, Image
from bids_app.methods.resample import resample
from bids_app.methods.transforms import Affine, Chain
from bids_app.outputs.results import Results
from bids_app.outputs.writer import Derivatives
from bids_app.settings.anat import AnatSettings
from bids_app.settings.species import Brain, Species
from bids_app.steps.anat import products, quality, text
from bids_app.steps.templates.link import open_route
from bids_app.steps.templates.recipe import recipe_for
from bids_app.steps.templates.text import SOURCES


@dataclass(frozen=True)
class Scan:
    series: Series
    second: Series | None  # the T2w beside a T1w
    given_mask: Path | None
    species: Species
    mask_reference: Path | None = None  # the scan on which the given mask was made

    @property
    def brain(self) -> Brain:
        assert self.species.brain is not None
        return self.species.brain

    @property
    def volumes_mm3(self) -> tuple[float, float]:
        return 1000 * self.brain.volume_ml[0], 1000 * self.brain.volume_ml[1]


def process_anatomy(
    scan: Scan, template: Template, link: Results | None, settings: AnatSettings, seed: int, out: Derivatives
) -> None:
    route, series, recipe = open_route(template, link), scan.series, recipe_for(settings, scan.brain)
    head, mask, pose = _extract_brain(scan, route.target, seed, out)

    head = bias.corrected(head, mask)
    out.write("anat_preproc", pasted(head, series.grid), contrast=series.contrast)
    out.describe(text.BIAS)
    brains, grid = {series.contrast: masked(head, mask)}, head.grid
    del head
    if scan.second and (t2w := _align_t2w(scan.second, brains["T1w"], mask, grid, seed, out)):
        brains["T2w"] = masked(t2w, mask)
        out.write("anat_t2w", pasted(t2w, series.grid))
        out.describe(text.SECOND_CHANNEL)
        del t2w
    supplied = {"SuppliedMask": scan.given_mask.name} if scan.given_mask else {}
    out.write("anat_mask", pasted(mask, series.grid), None, supplied)

    channels = [contrast for contrast in brains if contrast in route.target.contrasts]
    pair = Pair([brains[c] for c in channels], mask, [route.target.brain(c) for c in channels], route.target.mask())
    seeds, voxel_mm = route.seeds, scan.brain.anat_voxel_mm
    mapping = to_template(pair, pose, seeds, recipe, voxel_mm, seed)
    products.write_transforms(mapping, route, series.contrast, channels, out)
    out.describe(filter(None, [text.registration(route, recipe), SOURCES.get(route.standard.name)]))

    priors = carried_priors(route.priors() | route.compartments(), mapping.inverse, mask)
    tissues = tissue.segment(list(brains.values()), mask.data, priors)
    labels = template.regions().labelled(mask.grid, [Chain((*route.from_standard, mapping.inverse))])
    products.write_tissues(tissues, series.grid, out)
    products.write_atlas(labels, "EAc", series.grid, out)
    out.describe([text.TISSUES, text.COMPARTMENTS])
    out.note(quality.registration(brains[series.contrast], mask, mapping, route, series))
    out.note(quality.placement(uncertainty(pair, mapping.forward, seeds, voxel_mm, seed), scan.brain))


def _extract_brain(scan: Scan, target: Template, seed: int, out: Derivatives) -> tuple[Image, Image, Affine]:
    """The average of the runs, its brain mask on a box around the brain, and its pose in the template."""
    series, contrast, model_mask = scan.series, scan.series.contrast, target.mask()
    head = series.read()
    out.describe([text.UNIFORM] * series.is_uniform)
    given = _given_mask(scan, head, seed)
    model = target.brain(contrast) if given else target.head(contrast)
    pose = locate(masked(head, given) if given else head, model, model_mask, scan.volumes_mm3, POSTURES, seed)
    out.note(quality.pose(head, pose, model, model_mask, series, scan.species))
    head = _average_runs(series, head, moved(model_mask, pose.inverse()), seed, out)
    if given:
        out.describe(text.SUPPLIED_MASK)
        return head, on_own_box(given), pose

    whole = model if target.has_head(contrast) else None
    mask, consensus = masks.find_brain(head, pose, whole, target.brain(contrast), model_mask, seed)
    if consensus:
        out.note(quality.agreement(consensus))
    out.describe(text.masking(consensus))
    return head, on_own_box(mask), pose


def _given_mask(scan: Scan, head: Image, seed: int) -> Image | None:
    if scan.given_mask is None or scan.mask_reference is None:
        return read_mask(scan.given_mask, scan.series, head.grid) if scan.given_mask else None
    reference = read_beside(scan.mask_reference, scan.series)
    through, likeness = runs.way_from(reference, read_mask(scan.given_mask, scan.series, reference.grid), head, seed)
    quality.check_mask_reference(likeness, scan.mask_reference, scan.series)
    return read_mask(scan.given_mask, scan.series, head.grid, through)


def _average_runs(series: Series, first: Image, brain: Image, seed: int, out: Derivatives) -> Image:
    if len(series.runs) == 1:
        return first
    mean, likeness = runs.average(first, map(series.read, range(1, len(series.runs))), brain, seed)
    out.note(quality.repeats(series, likeness))
    out.describe(text.AVERAGING)
    return mean


def _align_t2w(series: Series, t1w: Image, mask: Image, grid: Grid, seed: int, out: Derivatives) -> Image | None:
    """None for one that would do harm: of thick slices, of part of the brain, or not fitting."""
    t2w = series.read()
    if quality.is_t2w_too_thick(t2w, grid, series):
        return None
    to_t1w = register.rigid(t2w, t1w, mask.data, seed=seed)
    if quality.is_t2w_partial(t2w, to_t1w, mask, series):
        return None
    brain = moved(mask, to_t1w.inverse())
    t2w = bias.corrected(_average_runs(series, t2w, brain, seed, out), brain)
    if misfit := quality.t2w_misfit(t2w, to_t1w, t1w, mask, series):
        out.note([misfit])
        return None
    return resample(t2w, grid, [to_t1w], order=3)
