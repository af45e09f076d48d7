"""From a scan's frames to one static image on the anatomy (Holley et al., 2024), or else on the template."""

from functools import partial

from bids_app.inputs.images import read_series
from bids_app.inputs.pet.scan import PetScan
from bids_app.inputs.templates.template import Template
from bids_app.methods.image import Image
from bids_app.methods.pet.dynamic import Dynamic, seconds_in
from bids_app.methods.pet.space import Expected
from bids_app.methods.pet.uptake import analysis_mask, tissue_fit, to_anatomy
from bids_app.methods.register.agreement import Interior
from bids_app.methods.templates.building import flattened
from bids_app.methods.transforms import Chain
from bids_app.outputs.results import Results
from bids_app.outputs.writer import Derivatives
from bids_app.settings.pet import PetSettings
from bids_app.settings.species import Brain
from bids_app.steps.anat.coregistration import RIGID, Coregistration
from bids_app.steps.anat.results import Anatomy
from bids_app.steps.pet import quality, text
from bids_app.steps.templates.link import open_route

CARRIED = ("TracerName", "TracerRadionuclide", "Units")


def coregister(scan: PetScan, anat: Results, settings: PetSettings, seed: int, out: Derivatives) -> None:
    static, anatomy = _average_frames(scan, settings, out), Anatomy(anat)
    placed = Coregistration.of(static, anatomy.interior, partial(to_anatomy, static, anatomy.brain, anatomy.mask, seed))
    out.write("pet_to_t1w", placed.fit, metadata={"AnatomicalReference": out.uri(anatomy.reference)})
    out.note(placed.findings("pet", RIGID if quality.follows_tissues(scan) else None))
    out.note(quality.coregistration(tissue_fit(static, placed.fit, anatomy.tissues.values(), anatomy.outline)))
    out.describe(text.COREGISTRATION)


def normalise(
    scan: PetScan,
    template: Template,
    link: Results | None,
    brain: Brain,
    settings: PetSettings,
    seed: int,
    out: Derivatives,
) -> None:
    static, route = _average_frames(scan, settings, out), open_route(template, link)
    priors, mask = route.priors(), route.target.mask()
    expected = Expected(priors, mask)
    posed = Coregistration.of(static, Interior(priors.values(), mask), partial(expected.pose, static, seed))
    out.note(quality.without_anatomy(posed, mask, brain, scan))
    forward = Chain((expected.warp(static, posed.fit, seed), *route.to_standard))
    out.write("pet_to_template", flattened(forward, analysis_mask(template.mask())), space=template.name)
    out.describe(text.WITHOUT_ANATOMY)


def _average_frames(scan: PetScan, settings: PetSettings, out: Derivatives) -> Image:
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
    static = frames.average()
    out.write("pet_static", static, metadata={k: value for k, value in scan.source.metadata.items() if k in CARRIED})
    return static
