"""Every region of the atlases in a run: its series, and its coupling with the seeds."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import ndimage

from bids_app.errors import warn
from bids_app.inputs.connectivity.bold import BoldRun
from bids_app.inputs.templates.template import Template
from bids_app.methods.connectivity.denoise import Denoiser
from bids_app.methods.connectivity.parcels import Parcels, Voxels, correlations, coupling_table
from bids_app.methods.image import Grid
from bids_app.methods.regions import Regions
from bids_app.outputs.labels import labels_for
from bids_app.outputs.writer import Derivatives

OWN = "EAc"
MAX_NODES = 2000  # of a correlation matrix


def atlas_voxels(template: Template, own: Regions, seeds: Mapping[str, np.ndarray], grid: Grid) -> dict[str, Voxels]:
    """Our regions and the user's keep their volume. A parcellation is read at the voxels' centres, as by nilearn."""
    atlases = {OWN: _decimated(own, grid)}
    atlases |= {file.name: _decimated(file.regions(), grid) for file in template.user_files}
    for name, atlas in template.parcellations().items():
        found = ndimage.value_indices(atlas.onto(grid).labels.data.astype(np.int32).ravel(), ignore_value=0)
        regions: dict[str, np.ndarray] = {}
        for index, region in atlas.names.items():
            regions[region] = np.union1d(regions.get(region, []), found.get(index, [[]])[0]).astype(int)
        atlases[name] = regions
    named = {name for regions in atlases.values() for name in regions}
    named |= {name[:-2] for name in named if name.endswith("_L")}
    atlases[OWN] = {**atlases[OWN], **{n: np.flatnonzero(mask) for n, mask in seeds.items() if n not in named}}
    return atlases


def relate_regions(
    parcels: Parcels,
    means: np.ndarray,
    denoiser: Denoiser,
    courses: pd.DataFrame,
    run: BoldRun,
    space: str,
    out: Derivatives,
) -> pd.DataFrame:
    """Write each atlas's series and matrix, and give the table of the seeds' coupling."""
    clean = denoiser.matrix @ (means - means.mean(axis=0))
    table, labels = parcels.table, labels_for(parcels.table["atlas"])
    for atlas, own in table[~table["is_joined"]].groupby("atlas", sort=False):
        names, values, fields = own["name"].tolist(), clean[:, own.index], {"space": space, "seg": labels[atlas]}
        series = pd.DataFrame(values, courses.index, names).reindex(range(run.volumes))
        timing = {"SamplingFrequency": 1 / run.repetition_time, "StartTime": run.start_time}
        out.write("region_series", series, None, timing, **fields)
        if len(names) > MAX_NODES:
            warn(run.source.path, f"{atlas} has over {MAX_NODES} regions, so it gets no correlation matrix.")
            continue
        matrix = pd.DataFrame(correlations(values), columns=names)
        matrix.insert(0, "Node" + "_" * ("Node" in names), names)
        out.write("region_matrix", matrix, None, None, **fields)
    return coupling_table(courses, clean[:, parcels.distinct], table[parcels.distinct])


def _decimated(regions: Regions, grid: Grid) -> Voxels:
    voxels = regions.decimated(grid).voxels_in(grid)
    return {name: np.ravel_multi_index(tuple(own.T), grid.shape) for name, own in voxels.items()}
