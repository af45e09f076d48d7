"""A chain of real ages."""

import numpy as np
import pytest

from bids_app.inputs.images import read_image
from bids_app.inputs.templates.template import STRUCTURES, Labels, Template
from bids_app.methods import register
from bids_app.methods.anat.masks import dice
from bids_app.methods.resample import resample
from bids_app.outputs.records import Record
from bids_app.outputs.results import Results
from bids_app.outputs.writer import Derivatives, Folders
from bids_app.steps.templates.link import link_cohort

pytestmark = [pytest.mark.realdata, pytest.mark.slow]
AMYGDALA, CORTEX = (18, 54), (3, 42)


def test_the_cortex_is_fitted_as_well_through_three_links_as_through_one(data, tmp_path):
    labels = {age: data / f"reference/macaque-ages/sub-{age}_aseg.nii.gz" for age in ("m04", "m21")}

    def cohort(age, **more):
        brains = {"T1w": data / f"macaque-ages/sub-{age}/anat/sub-{age}_T1w.nii.gz"}
        return Template("Ages", {}, brains, cohort=age, **more)

    standard = cohort("m21", structures=dict.fromkeys(STRUCTURES, Labels(labels["m21"], AMYGDALA)))

    def overlap(*ages):
        older, link, root = standard, None, tmp_path / str(len(ages))
        for age in ages:
            record = Record(analysis="templates", step="link", entities={"tpl": "Ages", "cohort": age})
            out = Derivatives(Folders(data, root, root / "work"), record, root / age)
            link_cohort(cohort(age), older, link, standard, register.GREEDY, 0.5, 0, out)
            out.commit()
            older, link = cohort(age), Results(root, (record,))
        truth = read_image(labels["m21"])
        carried = resample(read_image(labels["m04"]), truth.grid, [link.read("template_to_standard")], order=0)
        return dice(np.isin(carried.data, CORTEX), np.isin(truth.data, CORTEX))

    assert overlap("m11", "m06", "m04") > overlap("m04") - 0.015
