"""The real macaque heads, through both levels with no options."""

import numpy as np
import pandas as pd
import pytest

from bids_app.inputs.images import read_image
from bids_app.methods.anat.masks import dice
from bids_app.methods.resample import resample
from bids_app.steps.anat.results import Anatomy
from testbed.command import assert_conforms, read_tsv, results, run

pytestmark = pytest.mark.realdata
NEUROMAPS = {"Ce_L": 482, "Ce_R": 1482, "BST_L": 188, "BST_R": 1188}


@pytest.fixture(scope="module")
def out(data, real_out):
    for level in ("participant", "group"):
        assert run(data / "macaque", real_out("macaque"), level) == 0
    return real_out("macaque")


def anatomy_of(out, subject):
    return Anatomy(results(out).only("anat", subject=subject))


def test_two_brains_landmarks_meet_in_the_template(data, out):
    carried = []
    for subject in ("inia19", "nmtasym"):
        points = pd.read_csv(data / f"reference/macaque/sub-{subject}_landmarks.tsv", sep="\t")[list("xyz")]
        carried.append(anatomy_of(out, subject).from_template.pull(points.to_numpy()))
    assert np.median(np.linalg.norm(carried[0] - carried[1], axis=1)) <= 0.42


def test_the_mask_of_a_whole_head_agrees_with_its_reference(data, out):
    truth, anatomy = read_image(data / "reference/macaque/sub-01_brainmask.nii.gz"), anatomy_of(out, "01")
    assert dice(resample(anatomy.t1w.with_data(anatomy.mask), truth.grid, order=0).data, truth.data > 0) >= 0.96


def test_ce_and_bst_lie_where_another_atlas_has_them(data, out):
    theirs = read_image(data / "reference/macaque/sub-inia19_neuromaps.nii.gz")
    stem = out / "sub-inia19/anat/sub-inia19_atlas-EAc_dseg"
    ours, index = read_image(stem.with_suffix(".nii.gz")), read_tsv(stem.with_suffix(".tsv")).set_index("name")["index"]
    for name, label in NEUROMAPS.items():
        gap = ours.grid.points(ours.data == index[name]).mean(0) - theirs.grid.points(theirs.data == label).mean(0)
        assert np.linalg.norm(gap) < 2, name


def test_no_head_is_flagged_and_the_outputs_conform(out):
    assert [flag for record in results(out).records for flag in record.flags] == []
    assert len(read_tsv(out / "group/measures.tsv")) == 4
    assert_conforms(out)
