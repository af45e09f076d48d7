"""The real macaque heads, through both levels with no options; the newborns; and a human's tissues."""

import numpy as np
import pytest

from bids_app.inputs.images import read_image
from bids_app.inputs.templates.store import standard_template
from bids_app.methods.anat.masks import dice
from bids_app.steps.anat.results import Anatomy
from testbed import heads
from testbed.anat import flags_of, quality_of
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
        carried.append(anatomy_of(out, subject).from_template.pull(heads.landmarks(data, subject)))
    assert heads.median_distance(*carried) <= 0.42


def test_the_mask_of_a_whole_head_agrees_with_its_reference(data, out):
    truth, anatomy = read_image(data / "reference/macaque/sub-01_brainmask.nii.gz"), anatomy_of(out, "01")
    assert heads.mask_dice(anatomy, truth) >= 0.96


@pytest.mark.parametrize(("name", "is_degraded"), [("awake", False), ("awake", True), ("sub-01", True)])
def test_the_mask_of_a_coarse_or_poor_scan_does_too(data, name, is_degraded):
    head = heads.head_and_mask(data, name)
    assert (
        heads.found_mask_dice(*(heads.degraded(*head) if is_degraded else head), standard_template("NMT31Sym")) >= 0.96
    )


def test_ce_keeps_its_share_of_the_brain_from_the_first_week(data, real_out):
    out = real_out("macaque-newborn")
    assert run(data / "macaque-newborn", out, "participant") == 0
    young, old = (results(out).only("anat", subject=age) for age in ("01w", "13w"))
    assert heads.ce_share(young.measures()) / heads.ce_share(old.measures()) == pytest.approx(1, abs=0.2)
    assert "as in a newborn" in flags_of(young) and flags_of(old) == ""
    assert quality_of(young)["Ce_uncertainty"] > 1.5 * quality_of(old)["Ce_uncertainty"]


def test_a_humans_deep_grey_matter_and_brainstem_are_not_white_matter(data, real_out):
    out = real_out("human")
    assert run(data / "human", out, "participant", "--participant-label", "02", "--analyses", "pet") == 0
    white = heads.classed_as_white(anatomy_of(out, "02"), read_image(data / "reference/human/sub-02_aseg.nii.gz"))
    assert white.pop("white matter") > 0.9 and max(white.values()) < 0.15


def test_the_lobes_are_the_atlass_own(data):
    lobes = standard_template("NMT31Sym").divisions()["Divisions"]
    theirs = read_image(data / "templateflow/tpl-NMT31Sym/tpl-NMT31Sym_res-2_atlas-CHARM_desc-level1_dseg.nii.gz")
    for name, label in {"frontal": 1, "parietal": 90, "temporal": 138, "occipital": 231}.items():
        ours = np.isin(lobes.labels.data, [index for index, own in lobes.names.items() if own[:-2] == name])
        assert dice(ours, theirs.data == label) > 0.97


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
