"""Real videos and tracks, as they are and with a rig's disturbances drawn in."""

import numpy as np
import pytest

from testbed.command import assert_conforms, read_tsv, results, run, run_here
from testbed.freezing import real, rigs
from testbed.freezing.scoring import kappa, score, score_frames

pytestmark = pytest.mark.realdata


def bouts_of(found, subject):
    return found.read("freezing_events", sub=subject).to_numpy().cumsum(axis=1)


@pytest.fixture(scope="module")
def chamber(data, tmp_path_factory):
    footage = real.load(data, "chamber", folder := tmp_path_factory.mktemp("chamber"))
    return footage, score(folder / "plain.mp4")


def test_real_videos_and_tracks(data, real_out):
    out = real_out("freezing")
    assert run(data / "freezing", out, "participant", "--analyses", "freezing", validate=True) == 0
    assert run(data / "freezing", out, "group", "--analyses", "freezing") == 0
    found = results(out)
    assert real.pair_kappa(data, bouts_of(found, "pair")) >= 0.9
    assert real.f1(data, "freezing", bouts_of(found, "tracked"), real.TRACKED["freezing"]) >= 0.9
    assert found.read("freezing_summary", sub="openfield")["percent"][0] < 2
    assert np.isnan(found.read("freezing_summary", sub="empty")["percent"][0])
    status = read_tsv(out / "group/qc.tsv").query("analysis == 'freezing'").set_index("participant_id")["status"]
    assert status[["sub-empty", "sub-pair", "sub-tracked"]].tolist() == ["flagged", "done", "done"]
    assert_conforms(out)


def test_real_rigs(data, tmp_path):
    assert run_here(data / "freezing-rigs", tmp_path, "participant", "--participant-label", "chamber", "tether") == 0
    found = results(tmp_path)
    summary = found.one("freezing_summary", sub="chamber")
    assert summary.read()["percent"][0] == pytest.approx(74.5, abs=5)
    assert np.array(summary.metadata["Unscored"]["blank"]) == pytest.approx(np.array([[0, 7]]), abs=0.3)
    assert found.one("freezing_summary", sub="tether").metadata["Coat"].startswith("darker")


@pytest.mark.parametrize(
    "name",
    ["cue light beside the animal", "house light +60%", "laser", "tether", "shake, a whole pixel", "clock, small"],
)
def test_what_is_drawn_into_real_footage_is_discounted(chamber, name, tmp_path):
    footage, plain = chamber
    out = score_frames(tmp_path / "video.mp4", rigs.DISTURBANCES[name](footage))
    assert kappa(out.bouts, plain.bouts, plain.written["freezing_trace"]["onset"].to_numpy()) >= 0.85


def test_two_real_chambers_are_told_apart(chamber, tmp_path):
    footage, plain = chamber
    frames = [(time - 8, picture) for time, picture in footage.frames if time >= 8]
    both = score_frames(path := tmp_path / "video.mp4", rigs.tiled([frames, frames[300:] + frames[:300]], 2))
    assert "holds 2 chambers, 2 with an animal" in both.flags[0]
    assert kappa(score(path, chamber=1).bouts + 8, plain.bouts, np.arange(8, 66, 0.1)) >= 0.85


def test_the_pair_when_dimmed_enlarged_repeated_or_dropped(data, tmp_path):
    footage = real.load(data, "pair", tmp_path)
    for name in ("dimmed, with noise", "enlarged 2.3 times", "each frame stored 3 times", "15% of frames dropped"):
        out = score_frames(tmp_path / "video.mp4", rigs.DISTURBANCES[name](footage))
        assert real.pair_kappa(data, out.bouts) >= 0.85, name
