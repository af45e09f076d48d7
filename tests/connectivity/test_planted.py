"""From raw scans to group tables, in both species."""

import numpy as np
import pytest

from bids_app.demo.connectivity import COUPLING, FOLLOWERS, motion_error
from bids_app.methods.resample import sample
from testbed.command import assert_conforms, read_tsv, results
from testbed.connectivity import add_run, coarse, simulate
from testbed.imaging import SCALES, Lab

pytestmark = pytest.mark.slow
SUBJECTS = [f"{number:02}" for number in range(1, 9)]


@pytest.mark.parametrize("species", SCALES)
def test_planted_coupling_turns_up_in_its_place_and_on_its_side(tmp_path, species):
    lab, truth = Lab(tmp_path, species), {}
    for sub in SUBJECTS:
        lab.add_t1w(sub)
        run = simulate(lab, sub, volumes=240)
        add_run(lab, run.image, run.metadata, sub)
        truth[sub] = run.head, run.motion
    options = (*coarse(lab), "--set", "connectivity.one_sided=false")
    assert lab.run(*options) == 0
    assert lab.run(*options, level="group") == 0
    found = results(lab.out)
    assert max(motion_error(found, *truth[sub], sub=sub) for sub in SUBJECTS) < 0.1 * lab.model.scale
    coupling = read_tsv(lab.out / "group/measures.tsv")["connectivity_task-rest_CeBST"]
    assert np.tanh(coupling.mean()) == pytest.approx(COUPLING, abs=0.1)
    for seed, follower in FOLLOWERS.items():
        passing = found.read("seed_group_map", seed=seed, desc="sidak")
        points = passing.grid.points(passing.data > 0)
        mirrored = follower[:-1] + {"L": "R", "R": "L"}[follower[-1]]
        inside = {name: sample(lab.model.region(name), points).sum() for name in (follower, mirrored)}
        assert inside[follower] > 0.5 * lab.model.region(follower).data.sum() and inside[mirrored] == 0
        table = found.read("seed_group_clusters", seed=seed).query("peak == 1")
        assert table.loc[table["regions"].str.startswith(follower, na=False), "hemisphere"].item() == follower[-1]
    assert_conforms(lab.out)
