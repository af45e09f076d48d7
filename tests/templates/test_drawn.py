"""Regions that were drawn on a study's template."""

import numpy as np
import pytest

from bids_app.errors import InputError
from bids_app.inputs.templates.atlases import describe_atlas
from bids_app.inputs.templates.folder import describe_folder
from bids_app.methods.image import Image
from bids_app.methods.register.scales import centroid
from bids_app.methods.templates.building import flattened, padded
from bids_app.methods.transforms import Affine
from bids_app.outputs.formats import write_file
from bids_app.steps.templates.drawn import linked
from testbed.phantom import GRID, MASK, ball, save, write_lab_template

SIZES = {"young": 0.8, "old": 1.0}
PLACE = np.array([9.0, -9, 5])


@pytest.fixture
def templates(tmp_path):
    """A study's, and a standard one on other voxels."""
    root = write_lab_template(tmp_path, "Study", {cohort: {} for cohort in SIZES}, with_regions=False)
    for cohort, size in SIZES.items():
        link = flattened(Affine(np.diag([size] * 3 + [1])), Image(MASK, GRID.affine))
        for way in ("to", "from"):
            write_file(root / f"cohort-{cohort}/tpl-Study_cohort-{cohort}_{way}-Lab_mode-image_xfm.h5", link)
    save(tmp_path / "tpl-Lab/tpl-Lab_desc-brain_T1w.nii.gz", np.ones((wider := padded(GRID, 0.1)).shape), wider.affine)
    return describe_folder(root), describe_folder(tmp_path / "tpl-Lab").template(None, 2.0)


@pytest.mark.parametrize(
    ("name", "fixed", "size"),
    [("tpl-Study_cohort-young_label-Ce_mask", None, 0.8), ("Ce", "young", 0.8), ("space-Lab_label-Ce_mask", None, 1)],
)
def test_a_region_is_carried_from_the_cohort_that_its_name_or_voxels_show(templates, tmp_path, name, fixed, size):
    file = describe_atlas(save(tmp_path / f"{name}.nii.gz", ball(PLACE, 5)))
    carried = linked(file, templates[0], fixed, templates[1])
    assert np.allclose(centroid(carried.regions().maps["Ce"]), PLACE / size, atol=0.3)
    assert carried.regions().volumes()["Ce"] == pytest.approx(file.regions().volumes()["Ce"] / size**3, rel=0.1)
    assert np.allclose(centroid(carried.atlas().labels), PLACE / size, atol=0.5)


def test_an_unknown_cohort_or_a_missing_template_is_named(templates, tmp_path):
    file = describe_atlas(save(tmp_path / "tpl-Study_label-Ce_mask.nii.gz", ball(PLACE, 5)))
    with pytest.raises(InputError, match="which cohort is unknown"):
        linked(file, templates[0], None, templates[1])
    with pytest.raises(InputError, match="--template"):
        linked(file, None, None, templates[1])
