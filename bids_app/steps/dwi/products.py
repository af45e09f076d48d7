"""How tensors and corrected volumes are laid out in the derivatives."""

from collections.abc import Sequence

import pandas as pd

from bids_app.methods.dwi.gradients import bval_text, bvec_text
from bids_app.methods.dwi.series import Series
from bids_app.methods.dwi.tensors import SCALARS, tensor_maps
from bids_app.methods.image import Image
from bids_app.outputs.labels import labels_for
from bids_app.outputs.writer import Derivatives

UNITS = {"fa": "fraction", "md": "mm^2/s", "ad": "mm^2/s", "rd": "mm^2/s", "v1": "unit vector", "colorfa": "fraction"}
MEASURED = ("Ce", "Ce_L", "Ce_R", "BST", "BST_L", "BST_R", "amygdala", "WM")


def write_tensors(
    family: str, tensors: Image, out: Derivatives, metadata: dict | None = None, **fields: str | None
) -> dict[str, Image]:
    """Write the tensors and their maps, as `<family>_tensor` and `<family>_map`, and return the maps."""
    maps = tensor_maps(tensors)
    out.write(f"{family}_tensor", tensors, None, metadata, **fields)
    for name, image in maps.items():
        out.write(f"{family}_map", image, None, {"Units": UNITS[name], **(metadata or {})}, param=name, **fields)
    return maps


def write_series(series: Series, out: Derivatives) -> None:
    out.write("dwi_preproc", series.corrected())
    out.write("dwi_bval", bval_text(series.gradients))
    out.write("dwi_bvec", bvec_text(series.head_gradients, series.grid.affine))


def as_measures(means: pd.DataFrame, users: Sequence[str]) -> dict[str, dict[str, float]]:
    """For each of the usual regions and the user's."""
    labels = labels_for(set(users) - set(MEASURED), MEASURED, in_files=False) | {name: name for name in MEASURED}
    rows = means[means.index.isin(list(labels))].iterrows()
    return {name: {f"{scalar.upper()}_{labels[name]}": row[scalar] for scalar in SCALARS} for name, row in rows}
