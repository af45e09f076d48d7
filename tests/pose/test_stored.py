"""Stored maps label as they did. See tests/stored/README.md."""

import subprocess
from pathlib import Path

import numpy as np
import pandas as pd

from bids_app.demo.pose.study import write_tracks
from testbed.command import read_tsv, results, run_here
from testbed.pose import simulate

STORED = Path(__file__).parents[1] / "stored"


def test_a_map_of_version_1_takes_no_frame_with_estimated_parts(tmp_path):
    (tracks,) = simulate(recordings=1, seconds=20)[1]
    tracks.positions[100:200, -1] = np.nan
    write_tracks(tmp_path / "bids", {"sub": "01", "task": "free"}, tracks, "macaque")
    events = []
    for share in ("0.5", "1"):
        options = ("--set", f"pose.model={STORED / 'version1/postures_model.npz'}", "--set", f"pose.min_seen={share}")
        assert (
            run_here(tmp_path / "bids", tmp_path / share, "participant", "--analyses", "pose", *options, pages=False)
            == 0
        )
        events.append(results(tmp_path / share).read("pose_events"))
    pd.testing.assert_frame_equal(*events)
    assert results(tmp_path / "0.5").read("pose_tracks")["estimated"].sum() == 100


def test_a_map_and_derivatives_of_version_2(tmp_path):
    subprocess.run(["tar", "-xf", STORED / "version2/pose_study.tar.xz", "-C", tmp_path], check=True)
    options = ("--set", f"pose.model={STORED / 'version2/postures_model.npz'}", "--set", "pose.shuffles=19")
    assert run_here(tmp_path / "bids", tmp_path / "out", "group", *options, pages=False) == 0
    found = results(tmp_path / "out")
    pd.testing.assert_frame_equal(found.read("pose_events"), read_tsv(STORED / "version2/postures_events.tsv"))
    assert found.read("zones_path")["distance"].sum() > 0 and len(found.read("pose_usage")) == 3
