"""The template's atlases and the user's, in a scan's own space, with the volume of every region."""

import numpy as np
import pandas as pd

from bids_app.inputs.templates.template import SEEDS, Template
from bids_app.methods.anat.boxes import pasted
from bids_app.methods.image import Grid, Image
from bids_app.methods.regions import Atlas
from bids_app.methods.register.scales import diameter
from bids_app.methods.resample import sample
from bids_app.outputs.results import Results
from bids_app.outputs.writer import Derivatives
from bids_app.steps.anat.results import Anatomy


def label_regions(anat: Results, template: Template, out: Derivatives) -> None:
    anatomy = Anatomy(anat)
    whole = anat.read("anat_mask")
    mask = whole.cropped(whole.data > 0, 0.1 * diameter(whole)).canonical()
    volumes = template.regions().onto(mask.grid, [anatomy.from_template]).volumes()
    out.write("anat_volumes", _table(volumes), atlas="EAc")
    _measure(anat, volumes, diameter(mask) ** 3, out)
    inside = mask.data > 0
    points = anatomy.from_template.pull(mask.grid.points(inside))
    for name, atlas in template.atlases().items():
        labels = np.zeros(mask.grid.shape, np.min_scalar_type(-max(atlas.names, default=1) - 1))
        labels[inside] = sample(atlas.labels, points, order=0)
        native = Atlas(mask.with_data(labels), atlas.names)
        write_atlas(native, name, whole.grid, out)
        out.write("anat_volumes", native.volumes(), atlas=name)
    out.describe(
        "The template's regions and atlases were carried back to each scan, where their volumes were measured."
    )


def write_atlas(atlas: Atlas, name: str, grid: Grid, out: Derivatives) -> None:
    out.write("anat_atlas", pasted(atlas.labels, grid), atlas=name)
    out.write("anat_atlas_names", atlas.table, atlas=name)


def _table(volumes: dict[str, float]) -> pd.DataFrame:
    return pd.DataFrame({"index": range(1, len(volumes) + 1), "name": list(volumes), "volume": list(volumes.values())})


def _measure(anat: Results, regions: dict[str, float], brain: float, out: Derivatives) -> None:
    """Each side of the seeds, and both sides of every structure. A visit has one anatomy, whatever its protocol."""
    values = {"brain": brain} | {p.fields["label"]: _volume(p.read()) for p in anat.find("anat_probseg")}
    for name, volume in regions.items():
        values[name[:-2]] = values.get(name[:-2], 0) + volume
        values |= {name: volume} if name[:-2] in SEEDS else {}
    entities = anat.one("anat_mask").entities
    out.measure("anat", values, {key: entities[key] for key in ("sub", "ses") if key in entities})


def _volume(share: Image) -> float:
    return float(share.data.sum(dtype=float)) * share.grid.voxel_volume
