"""How the anatomy is laid out in the derivatives: images on the scan's whole grid, and volumes by name."""

from collections.abc import Sequence

import pandas as pd

from bids_app.inputs.templates.template import SEEDS
from bids_app.methods import register
from bids_app.methods.anat import tissue
from bids_app.methods.anat.boxes import pasted
from bids_app.methods.image import Grid
from bids_app.methods.regions import Atlas
from bids_app.methods.templates.priors import Priors
from bids_app.methods.transforms import Chain
from bids_app.outputs.writer import Derivatives
from bids_app.steps.templates.link import Route


def write_transforms(
    mapping: register.Mapping, route: Route, contrast: str, channels: Sequence[str], out: Derivatives
) -> None:
    """They go all the way to the standard template."""
    how = {"Channels": channels} | ({"Through": route.target.label} if route.to_standard else {})
    names = {"space": route.standard.name, "contrast": contrast}
    out.write("anat_to_template", Chain((mapping.forward, *route.to_standard)), None, how, **names)
    out.write("anat_from_template", Chain((*route.from_standard, mapping.inverse)), None, how, **names)


def write_tissues(tissues: Priors, grid: Grid, out: Derivatives) -> None:
    for name, share in tissues.items():
        out.write("anat_probseg", pasted(share, grid), label=name)
    out.write("anat_dseg", pasted(tissue.likeliest(tissues), grid))
    out.write("anat_dseg_names", tissue.table())


def write_atlas(atlas: Atlas, name: str, grid: Grid, out: Derivatives) -> None:
    out.write("anat_atlas", pasted(atlas.labels, grid), atlas=name)
    out.write("anat_atlas_names", atlas.table, atlas=name)


def volume_table(volumes: dict[str, float]) -> pd.DataFrame:
    return pd.DataFrame({"index": range(1, len(volumes) + 1), "name": list(volumes), "volume": list(volumes.values())})


def volume_measures(regions: dict[str, float]) -> dict[str, float]:
    """Each side of the seeds, and both sides of every structure."""
    values: dict[str, float] = {}
    for name, volume in regions.items():
        values[name[:-2]] = values.get(name[:-2], 0) + volume
        values |= {name: volume} if name[:-2] in SEEDS else {}
    return values
