"""One visit's anatomy: from the raw scans to a masked, segmented brain and its transforms."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bids_app.errors import warn
from bids_app.inputs.anat import Series, read_mask
from bids_app.inputs.images import ORIENTATIONS
from bids_app.inputs.templates.template import Template
from bids_app.methods import register
from bids_app.methods.anat import bias, masks, runs, tissue
from bids_app.methods.anat.boxes import box_around, moved, pasted
from bids_app.methods.anat.locate import locate
from bids_app.methods.anat.quality import Comparison, coverage
from bids_app.methods.image import Grid, Image
from bids_app.methods.register.scales import diameter
from bids_app.methods.resample import resample, sample
from bids_app.methods.templates.priors import Priors
from bids_app.methods.transforms import Affine, Chain, Transform
from bids_app.outputs.results import Results
from bids_app.outputs.writer import Derivatives
from bids_app.settings.anat import AnatSettings
from bids_app.settings.species import Brain, Species
from bids_app.steps.anat import quality
from bids_app.steps.anat.atlases import write_atlas
from bids_app.steps.templates.link import Route, open_route
from bids_app.steps.templates.recipe import recipe_for

MARGIN = 0.08  # of the brain's diameter, around it in the box on which the warps lie
MIN_T2W_LIKENESS, MIN_T2W_COVERAGE, MAX_T2W_THICKNESS = 0.3, 0.97, 2.5


@dataclass(frozen=True)
class Scan:
    series: Series
    second: Series | None  # the T2w beside a T1w
    given_mask: Path | None
    species: Species

    @property
    def brain(self) -> Brain:
        assert self.species.brain is not None
        return self.species.brain


def process_anatomy(
    scan: Scan, template: Template, link: Results | None, settings: AnatSettings, seed: int, out: Derivatives
) -> None:
    route, grid = open_route(template, link), scan.series.grid
    head, mask, pose = _extract_brain(scan, route.target, seed, out)
    brains = _correct_bias(scan, head, mask, seed, out)
    del head
    out.write("anat_mask", pasted(mask, grid), None, {"SuppliedMask": scan.given_mask.name} if scan.given_mask else {})
    mapping = _normalise(brains, pose, route, recipe_for(settings, scan.brain), scan.brain.anat_voxel_mm, seed, out)
    tissues = tissue.segment(list(brains.values()), mask.data, _carried(route.priors(), mapping.inverse, mask))
    _write_tissues(tissues, grid, out)
    from_template = Chain((*route.from_standard, mapping.inverse))
    write_atlas(template.regions().labelled(mask.grid, [from_template]), "EAc", grid, out)
    quality.check_registration(brains[scan.series.contrast], mask, mapping, route, scan.series, out)


def _extract_brain(scan: Scan, target: Template, seed: int, out: Derivatives) -> tuple[Image, Image, Affine]:
    """The average of the runs, its brain mask on a box around the brain, and its pose in the template."""
    series, model_mask = scan.series, target.mask()
    head = series.read()
    given = read_mask(scan.given_mask, series, head.grid) if scan.given_mask else None
    model = target.brain(series.contrast) if given else target.head(series.contrast)
    volumes = (1000 * scan.brain.volume_ml[0], 1000 * scan.brain.volume_ml[1])
    postures = [matrix[:3, :3] for matrix in ORIENTATIONS.values()]
    pose = locate(head.with_data(head.data * given.data) if given else head, model, model_mask, volumes, postures, seed)
    quality.check_pose(head, pose, model, model_mask, series, scan.species, out)
    head = _averaged(series, head, moved(model_mask, pose.inverse()), seed, out)
    if given:
        out.describe("Where a brain mask was supplied, it was used as it was.")
    mask = given or _estimate_mask(head, pose, target, series.contrast, seed, out)
    return head, mask.cropped(mask.data, MARGIN * diameter(mask)), pose


def _averaged(series: Series, first: Image, brain: Image, seed: int, out: Derivatives) -> Image:
    if len(series.runs) == 1:
        return first
    mean, likeness = runs.average(first, map(series.read, range(1, len(series.runs))), brain, seed)
    for run, value in zip(series.runs[1:], likeness, strict=True):
        if value < runs.MIN_LIKENESS:
            problem = f"{run.path.name} is unlike {series.runs[0].path.name} (r = {value:.2f}), and was left out."
            out.flag(problem, "Look at both for motion, and check that they are of one head.")
    out.describe("Repeated structural scans were aligned rigidly and averaged.")
    return mean


def _estimate_mask(head: Image, pose: Affine, target: Template, contrast: str, seed: int, out: Derivatives) -> Image:
    model_mask = target.mask()
    rough = moved(model_mask, pose.inverse())
    if (kept := masks.extracted(head, rough)) is not None:
        out.describe("A scan that had no skull kept its own outline as the brain mask.")
        return kept
    near = head.cropped(resample(rough, head.grid, order=0).data, 0.3 * diameter(rough))
    model = target.head(contrast) if target.has_head(contrast) else None
    found = masks.consensus(
        bias.corrected(near, rough, bias.ROUGH), pose, model, target.brain(contrast), model_mask, seed
    )
    quality.check_agreement(found.agreement, out)
    out.describe(f"""The brain mask was the consensus (Tillman et al., 2018) of {len(found.estimates)} estimates:
        {", ".join(found.estimates)}.""")
    return found.on(near.grid)


def _correct_bias(scan: Scan, head: Image, mask: Image, seed: int, out: Derivatives) -> dict[str, Image]:
    """Write the corrected heads, and return each contrast's brain on the mask's grid."""
    series, head = scan.series, bias.corrected(head, mask)
    out.write("anat_preproc", pasted(head, series.grid), contrast=series.contrast)
    out.describe("Structural scans were corrected for bias with N4 (Tustison et al., 2010).")
    brains = {series.contrast: mask.with_data(pasted(head, mask.grid).data * mask.data)}
    grid = head.grid
    del head
    if scan.second and (t2w := _aligned_t2w(scan.second, brains["T1w"], mask, grid, seed, out)):
        out.write("anat_t2w", pasted(t2w, series.grid))
        out.describe("A T2w of the same visit was aligned rigidly, and served as a second channel.")
        brains["T2w"] = mask.with_data(pasted(t2w, mask.grid).data * mask.data)
    return brains


def _aligned_t2w(series: Series, t1w: Image, mask: Image, grid: Grid, seed: int, out: Derivatives) -> Image | None:
    """None for one that would do harm: of thick slices, of part of the brain, or not fitting."""
    t2w, path = series.read(), series.runs[0].path
    if (thickness := t2w.grid.spacing.max()) > MAX_T2W_THICKNESS * grid.spacing.max():
        warn(path, f"not used: its slices, of {thickness:.2g} mm, would blur the tissue classes.")
        return None
    to_t1w = register.rigid(t2w, t1w, mask.data, seed=seed)
    if (seen := coverage(mask, to_t1w, t2w.grid)) < MIN_T2W_COVERAGE:
        warn(path, f"not used: it covers only {seen:.0%} of the brain.")
        return None
    brain = moved(mask, to_t1w.inverse())
    t2w = bias.corrected(_averaged(series, t2w, brain, seed, out), brain)
    if abs(likeness := Comparison(t2w, [to_t1w], t1w, mask).correlation()) < MIN_T2W_LIKENESS:
        out.flag(f"{path.name} does not fit the T1w (r = {likeness:.2f}), and was left out.", "Look at both images.")
        return None
    return resample(t2w, grid, [to_t1w], order=3)


def _normalise(
    brains: dict[str, Image],
    pose: Affine,
    route: Route,
    recipe: register.Recipe,
    spacing: float,
    seed: int,
    out: Derivatives,
) -> register.Mapping:
    """Brain to brain. The transforms that are written go on to the standard template."""
    target, mask = route.target, route.target.mask()
    box = box_around(mask, MARGIN * diameter(mask), spacing)
    contrasts = [contrast for contrast in brains if contrast in target.contrasts]
    moving, fixed = [brains[c] for c in contrasts], [register.antialiased(target.brain(c), box) for c in contrasts]
    start = register.affine(moving[0], fixed[0], resample(mask, box, order=0).data, [pose], seed)
    mapping = register.nonlinear(moving, fixed, start, recipe, seed=seed)
    how = {"Channels": contrasts} | ({"Through": target.label} if route.to_standard else {})
    names = {"space": route.standard.name, "contrast": next(iter(brains))}
    out.write("anat_to_template", Chain((mapping.forward, *route.to_standard)), None, how, **names)
    out.write("anat_from_template", Chain((*route.from_standard, mapping.inverse)), None, how, **names)
    through = f", through the template {target.name}," if route.to_standard else ""
    out.describe(f"""The brain was registered to {route.standard.name}{through} by an affine fit of mutual information
        and then {recipe.description}.""")
    return mapping


def _carried(priors: Priors, to_native: Transform, mask: Image) -> Priors:
    points, carried = to_native.pull(mask.grid.points(mask.data)), {}
    for name, prior in priors.items():
        carried[name] = mask.with_data(np.zeros(mask.grid.shape, np.float32))
        carried[name].data[mask.data] = sample(prior, points)
    return carried


def _write_tissues(tissues: Priors, grid: Grid, out: Derivatives) -> None:
    for name, share in tissues.items():
        out.write("anat_probseg", pasted(share, grid), label=name)
    out.write("anat_dseg", pasted(tissue.likeliest(tissues), grid))
    out.write("anat_dseg_names", tissue.table())
    out.describe("Tissues were classed by a Gaussian mixture with the template's priors.")
