"""The static image in the template: scaled, smoothed, and averaged in each region."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bids_app.errors import InputError
from bids_app.inputs.pet import Suv
from bids_app.inputs.templates.template import SEEDS, Template
from bids_app.methods.image import Grid, Image
from bids_app.methods.pet import frames, uptake
from bids_app.methods.pet.partial_volume import corrected_means
from bids_app.methods.regions import SIDES, Regions, regional_means
from bids_app.outputs.names import as_label
from bids_app.outputs.results import Product, Results
from bids_app.outputs.writer import Derivatives
from bids_app.settings.load import nearest
from bids_app.settings.pet import PetSettings
from bids_app.steps.anat.results import Anatomy

MIN_COVERAGE = 0.9
PLAUSIBLE_SUV = (0.05, 40)  # of the whole brain, with any tracer


def extract_uptake(
    aligned: Results, anat: Results, template: Template, suv: Suv, settings: PetSettings, out: Derivatives
) -> None:
    anatomy, scan, to_t1w = Anatomy(anat), aligned.one("pet_static"), aligned.read("pet_to_t1w")
    static, brain = scan.read(), uptake.analysis_mask(template.mask())
    structures, own, atlases = _regions(template, brain.grid)
    named = _all_named(structures, own, *atlases.values())
    in_template = frames.moved(static, brain.grid, [to_t1w, anatomy.to_template])
    level = _reference_level(in_template, brain, named, settings.reference, scan, out)
    scaled = in_template.with_data(in_template.data / np.float32(level))
    smooth = uptake.smoothed(scaled, settings.fwhm)
    suv = _checked(suv, uptake.mean_in(in_template, brain.data)[0], out)

    def tabulate(regions: Regions) -> pd.DataFrame:
        table = regional_means(smooth if settings.smooth_regions else scaled, regions)
        table["scanner_voxels"] = table["voxels"] * brain.grid.voxel_volume / static.grid.voxel_volume
        return table.assign(suv=table["mean"] * level * suv.factor) if suv.factor else table

    table = tabulate(structures | own)
    if settings.psf_fwhm:
        means = corrected_means(
            static, to_t1w, anatomy.tissues, template.regions(), anatomy.from_template, settings.psf_fwhm
        )
        table["pvc"] = table["name"].map(means) / level
    sidecar = _sidecar(level, suv, scan)
    for kind, image in (("pet_scaled", scaled), ("pet_smoothed", smooth)):
        out.write(kind, _zero_where_unseen_outside(image, brain), metadata=sidecar, space=template.name)
    out.write("pet_uptake", table, metadata=sidecar)
    for name, regions in atlases.items():
        out.write("pet_atlas_uptake", tabulate(regions), metadata=sidecar, atlas=name)
    _measure(table, out)
    _measure(tabulate(_chosen(named, "regions", settings.regions, scan, besides=structures | own)), out)
    _check_seeds(table, out)
    out.describe(_methods(template.name, settings, suv))


def _regions(template: Template, grid: Grid) -> tuple[Regions, Regions, dict[str, Regions]]:
    """The EAc with its neighbours, the user's regions, and each atlas's; on whole voxels, and with both sides."""

    def prepared(regions: Regions) -> Regions:
        return regions.decimated(grid).with_both_sides()

    atlases = {name: prepared(atlas.regions()) for name, atlas in template.atlases().items()}
    return prepared(template.regions()), prepared(template.user_regions()), atlases


def _all_named(*sets: Regions) -> Regions:
    """Of regions that share a name, the first."""
    return Regions({name: image for regions in reversed(sets) for name, image in regions.maps.items()})


def _chosen(named: Regions, key: str, names: Sequence[str], scan: Product, besides: Regions | None = None) -> Regions:
    for name in names:
        if name not in named.maps:
            cause = f"pet.{key} names {name!r}, which is no region.{nearest(name, named.maps)}"
            raise InputError(scan.path, cause, "Use a name from a table of uptake, or give the region with --atlas.")
    return Regions(
        {name: m for name, m in named.select(*names).maps.items() if not besides or name not in besides.maps}
    )


def _reference_level(
    image: Image, brain: Image, named: Regions, reference: Sequence[str], scan: Product, out: Derivatives
) -> float:
    regions = _chosen(named, "reference", [name for name in reference if name != "brain"], scan)
    mask = brain.data & ("brain" in reference)
    for name in regions.names:
        mask |= regions.mask(name, image.grid)
    level, coverage = uptake.mean_in(image, mask)
    if not level > 0:
        cause = f"there is no activity in the reference region ({', '.join(reference)})."
        raise InputError(scan.path, cause, "Look at the coregistration, and choose a pet.reference that is in view.")
    out.quality("pet", {"coverage": uptake.mean_in(image, brain.data)[1]})
    if coverage < MIN_COVERAGE:
        remedy = "Its mean may be biased, and every ratio with it. Choose a pet.reference that all scans cover."
        out.flag(f"The PET covers only {coverage:.0%} of the reference region ({', '.join(reference)}).", remedy)
    return level


def _checked(suv: Suv, brain_mean: float, out: Derivatives) -> Suv:
    """A unit that is wrong by a factor of 1000 shows in the brain's own SUV."""
    if suv.factor is None:
        return suv
    if not PLAUSIBLE_SUV[0] <= (value := brain_mean * suv.factor) <= PLAUSIBLE_SUV[1]:
        remedy = "Check Units, the dose and the weight. The ratios do not depend on them."
        out.flag(f"The brain's SUV would be {value:.3g}, which is not plausible, so no SUV is written.", remedy)
        return Suv(lacks=("plausible units, dose and weight",))
    out.measure("pet", {"brain_suv": value})
    return suv


def _sidecar(level: float, suv: Suv, scan: Product) -> dict[str, Any]:
    scaling = {"ReferenceMean": level, "ReferenceMeanUnits": scan.metadata.get("Units", "n/a")}
    return scaling | ({"SUVPerRatio": level * suv.factor} if suv.factor else {"SUVLacks": suv.lacks})


def _zero_where_unseen_outside(image: Image, brain: Image) -> Image:
    """NaN stays only in the brain, where it matters, since many viewers and tools trip over it."""
    return image.with_data(np.where(brain.data | np.isfinite(image.data), image.data, 0))


def _measure(table: pd.DataFrame, out: Derivatives) -> None:
    labels = _labels(table["name"])
    for column, ending in (("mean", ""), ("suv", "_suv"), ("pvc", "_pvc")):
        if column in table:
            out.measure("pet", {label + ending: value for label, value in zip(labels, table[column], strict=True)})


def _labels(names: Sequence[str]) -> Mapping[str, str]:
    """What a column's name may hold of each region's, with its side. No two are the same."""
    labels: dict[str, str] = {}
    for name in names:
        side = name[-2:] if name.endswith(SIDES) else ""
        stem = as_label(name.removesuffix(side)) or "region"
        while stem + side in labels:
            stem += "x"
        labels[stem + side] = name
    return labels


def _check_seeds(table: pd.DataFrame, out: Derivatives) -> None:
    seeds = table[table["name"].isin([seed + side for seed in SEEDS for side in SIDES])]
    out.quality("pet", {"seed_voxels": seeds["scanner_voxels"].min()})
    if len(partial := seeds[seeds["coverage"] < MIN_COVERAGE]):
        shares = ", ".join(f"{share:.0%} of {name}" for name, share in partial[["name", "coverage"]].values)
        out.flag(f"The PET has data in only {shares}.", "A mean is of the voxels with data; look at the overlay.")


def _methods(space: str, settings: PetSettings, suv: Suv) -> str:
    reference = "the brain" if settings.reference == ("brain",) else ", ".join(settings.reference)
    sentences = [
        f"The PET image was taken to {space} with one cubic interpolation, divided by its mean in {reference},",
        f"and smoothed by {settings.fwhm:g} mm FWHM." if settings.fwhm else "and not smoothed.",
        f"Regional means are of the {'smoothed' if settings.smooth_regions else 'unsmoothed'} image.",
        "SUV is by body weight." if suv.factor else "",
        "Means were also corrected for partial volume (after Rousset et al., 1998)." if settings.psf_fwhm else "",
    ]
    return " ".join(sentences)
