"""Tillman's group maps and exclusions through the command, from given seed maps."""

import numpy as np
import pytest

from bids_app.methods.image import Image
from testbed import phantom
from testbed.command import assert_conforms, make_dataset, read_tsv, results, run_here
from testbed.connectivity import add_maps

SUBJECTS = [f"{number:02}" for number in range(1, 25)]
SHARED, CE_ONLY, BST_ONLY = (phantom.ball(centre, 5) for centre in ((-11, 1, -9), (13, -15, 5), (-9, 17, 5)))
FAULTS = {"01": {"mean_fd": 0.3}, "02": {"dropout_L": 0.4}, "03": {"max_fd": 1.5}}  # the last only by its z-score


def analyse(root, effect, subjects=SUBJECTS):
    rng, planted = np.random.default_rng(0), {"Ce": SHARED | CE_ONLY, "BST": SHARED | BST_ONLY}
    for sub in subjects:
        noise = rng.normal(0, 0.1, (2, *phantom.GRID.shape)) + 50 * (sub in FAULTS)
        maps = {
            seed: Image(np.where(phantom.MASK, effect * where + own, np.nan), phantom.GRID.affine)
            for (seed, where), own in zip(planted.items(), noise, strict=True)
        }
        add_maps(root / "out", {"sub": sub}, maps, "Lab", "macaque", **FAULTS.get(sub, {}))
    bids = make_dataset(root / "bids", "macaca mulatta", subjects)
    assert run_here(bids, root / "out", "group", "--template", phantom.write_lab_template(root)) == 0
    return results(root / "out")


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    return analyse(tmp_path_factory.mktemp("group"), effect=0.5)


def test_exclusions_have_their_reasons_and_reach_the_measures(found):
    sample = found.read("seed_group_sample").query("included == 0")
    assert sample["participant_id"].tolist() == ["sub-01", "sub-02", "sub-03"]
    for reason, setting in zip(sample["reason"], ("max_mean_fd", "min_dropout_ratio", "motion_z"), strict=True):
        assert f"connectivity.{setting}" in reason
    assert read_tsv(found.root / "group/measures.tsv")["connectivity_task-rest_CeBST"].count() == 21
    assert found.one("seed_group_map", seed="Ce", stat="effect").metadata["Participants"] == 21


def test_the_conjunction_and_the_contrast_are_where_they_were_planted(found):
    both, difference = (found.read("seed_group_map", contrast=c, desc="sidak").data for c in ("conjunction", "BSTvsCe"))
    assert np.array_equal(both > 0, SHARED)
    assert np.array_equal(difference > 0, BST_ONLY) and np.array_equal(difference < 0, CE_ONLY)
    tested = found.one("seed_group_map", contrast="BSTvsCe", stat="effect").metadata["VoxelsTested"]
    assert tested == pytest.approx((SHARED | CE_ONLY | BST_ONLY).sum(), abs=1)
    (cluster,) = found.read("seed_group_clusters", contrast="conjunction").query("peak == 1").itertuples()
    assert (cluster.hemisphere, cluster.volume) == ("L", 8 * SHARED.sum()) and "Ce_L" in cluster.regions
    assert_conforms(found.root)


def test_two_participants_get_a_reason_and_no_map(tmp_path):
    found = analyse(tmp_path, 0.5, SUBJECTS[-2:])
    assert not found.find("seed_group_map") and len(found.read("seed_group_sample")) == 2
    assert any("need 3 participants" in record.reason for record in found.records)
