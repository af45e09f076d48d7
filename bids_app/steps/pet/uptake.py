"""The static image in the template: scaled, smoothed, and averaged in each region."""

from functools import partial
from typing import Any

from bids_app.inputs.pet.suv import Suv
from bids_app.inputs.templates.template import Template
from bids_app.methods.pet import frames, uptake
from bids_app.methods.pet.partial_volume import corrected_means, with_corrected
from bids_app.outputs.findings import Unused
from bids_app.outputs.results import Product, Results
from bids_app.outputs.writer import Derivatives
from bids_app.settings.pet import PetSettings
from bids_app.steps.anat.results import Anatomy
from bids_app.steps.pet import quality, text
from bids_app.steps.pet.regions import Catalogue, as_measures


def extract_uptake(
    aligned: Results,
    anat: Results | None,
    template: Template,
    suv: Suv,
    seconds: float,
    settings: PetSettings,
    out: Derivatives,
) -> None:
    anatomy, scan = Anatomy(anat) if anat else None, aligned.one("pet_static")
    way = [aligned.read("pet_to_t1w"), anatomy.to_template] if anatomy else [aligned.read("pet_to_template")]
    static, brain = scan.read(), uptake.analysis_mask(template.mask())
    regions = Catalogue(template, brain.grid, scan.path)
    in_template = frames.moved(static, brain.grid, way)

    reference = regions.named("reference", [name for name in settings.reference if name != "brain"])
    level, covered = uptake.mean_in(in_template, uptake.reference_mask(brain, "brain" in settings.reference, reference))
    brain_mean, brain_covered = uptake.mean_in(in_template, brain.data)
    out.note(quality.reference(level, covered, brain_covered, settings.reference, scan.path))
    scaled = uptake.scaled(in_template, level)
    smooth = uptake.smoothed(scaled, settings.fwhm)
    if doubt := quality.implausible_suv(suv, brain_mean):
        out.note([doubt])
        suv = Suv(lacks=("plausible units, dose and weight",))

    measured = smooth if settings.smooth_regions else scaled
    tabulate = partial(uptake.tabulate, measured, scanner=static.grid, level=level, suv_factor=suv.factor)
    table = tabulate(regions.own)
    if settings.psf_fwhm and not anatomy:
        out.note([Unused("pet.psf_fwhm", "partial volume is corrected only where there is a T1w.")])
    elif anatomy and (psf := settings.psf_fwhm):
        means = corrected_means(
            static, aligned.read("pet_to_t1w"), anatomy.tissues, template.regions(), anatomy.from_template, psf
        )
        table = with_corrected(table, means, level)

    sidecar = _sidecar(level, suv, scan) | {"Duration": seconds, "ThroughAnatomy": anatomy is not None}
    for kind, image in (("pet_scaled", scaled), ("pet_smoothed", smooth)):
        out.write(kind, uptake.zero_where_unseen_outside(image, brain), metadata=sidecar, space=template.name)
    out.write("pet_uptake", table, metadata=sidecar)
    for name, parcels in regions.atlases.items():
        out.write("pet_atlas_uptake", tabulate(parcels), metadata=sidecar, atlas=name)
    if suv.factor is not None:
        out.measure("pet", {"brain_suv": brain_mean * suv.factor}, weight=seconds)
    for region, values in as_measures([table, tabulate(regions.further(settings.regions))]).items():
        out.measure("pet", values, weight=seconds, text=region)
    out.note(quality.seeds(table))
    out.describe(text.uptake(template.name, settings, suv))


def _sidecar(level: float, suv: Suv, scan: Product) -> dict[str, Any]:
    scaling = {"ReferenceMean": level, "ReferenceMeanUnits": scan.metadata.get("Units", "n/a")}
    return scaling | ({"SUVPerRatio": level * suv.factor} if suv.factor else {"SUVLacks": suv.lacks})
