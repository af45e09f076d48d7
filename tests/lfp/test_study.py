"""Recordings with videos, and a study of several animals through the command."""

from functools import partial

import numpy as np
import pytest

from bids_app.demo.freezing.video import Scene, film, plan_bouts
from bids_app.steps.freezing.importing import add_video
from testbed.command import assert_conforms, read_tsv, results, run
from testbed.lfp.recordings import ENTITIES, STEM, analyse, driven, failures, said, wander, write, write_events

LATE = 6.0  # s from the start of the neural recording to that of the video
TONES = np.array([10.0, 25, 47])


def write_filmed(bids, seconds=70):
    """A rhythm that is strong while the animal freezes. Only the tones say when the video starts."""
    rng, time = np.random.default_rng(0), np.arange(250 * (seconds + int(LATE))) / 250
    bouts = plan_bouts(50, seconds, rng, typical=6.5)
    is_frozen = np.searchsorted(bouts.ravel() + LATE, time) % 2
    write(bids, driven(is_frozen), ["A1"], physio={"planted": is_frozen[::5]})
    content = partial(film, scene=Scene(width=96, height=72, rate=10), bouts=bouts, seconds=seconds, rng=rng)
    add_video(bids, ENTITIES, "mp4", content, {}, None)
    write_events(bids / f"{STEM}_events.tsv", [(onset, 1, "tone") for onset in TONES])
    write_events(bids / "sub-01/beh/sub-01_task-fear_events.tsv", [(onset - LATE, 1, "tone") for onset in TONES])
    return bids


def test_freezing_scored_from_the_video_is_decoded_on_the_neural_clock(tmp_path):
    found = analyse(write_filmed(tmp_path / "bids"), "lfp.targets=freezing,freezing_motion,planted")
    assert not failures(found), said(found)
    freezing, motion, planted = (
        found.read("lfp_target", target=label)["value"] for label in ("freezing", "freezingmotion", "planted")
    )
    assert freezing[:28].isna().all() and freezing.corr(planted) > 0.97 and motion.corr(planted) < -0.5
    assert found.one("lfp_target", target="freezing").metadata["Alignment"] == "shared events"
    assert found.read("lfp_metrics").query("target == 'freezing'")["r2"].min() > 0.7


def test_freezing_and_moving_are_states_on_the_neural_clock(tmp_path):
    found = analyse(write_filmed(tmp_path / "bids"), "lfp.describe=true", "lfp.targets=none")
    power = found.read("lfp_psd").query("frequency == 20").set_index("state")["power"]
    assert power["freezing"] > 30 * power["moving"] and not failures(found)
    change = found.read("lfp_onsets").query("state == 'freezing' and frequency == 20").set_index("time")["change"]
    assert change[0.75] - change[-0.75] > 15
    assert found.quality().set_index("name")["value"]["clockresidual"] == 0


def test_a_broken_video_stops_no_other_target(tmp_path):
    level = wander(60)
    bids = write(tmp_path / "bids", driven(level), ["A1"], physio={"speed": level[::5]})
    add_video(bids, ENTITIES, "mp4", b"not a video", {}, None)
    found = analyse(bids)
    assert set(found.read("lfp_metrics")["target"]) == {"speed"} and "freezing is not decoded" in said(found)


@pytest.mark.slow
def test_a_study_with_every_extra_runs_through_both_levels(tmp_path):
    bids, out = write_filmed(tmp_path / "bids"), tmp_path / "out"
    for seed, subject in enumerate(["02", "03", "04"]):
        level = wander(150, seed=seed)
        write(bids, driven(level), ["A1"], physio={"speed": level[::5]}, entities=ENTITIES | {"sub": subject})
    for level in ("participant", "group"):
        assert run(bids, out, level, "--analyses", "lfp", "--set", "lfp.extras=lags,leave_out,models") == 0
    assert set(results(out).read("lfp_metrics", sub="01")["target"]) == {"freezing", "planted"}
    tests = read_tsv(out / "group/lfp_tests.tsv").query("target == 'speed'")
    assert tests["question"].nunique() == 5 and set(tests["n"]) == {3}
    bands = read_tsv(out / "group/lfp_importance.tsv").query("target == 'speed' and by == 'band' and name != 'broad'")
    assert bands.set_index("name")["share"].idxmax() == "beta" and bands["r2_loss"].notna().all()
    models = read_tsv(out / "group/lfp_models.tsv").query("target == 'speed'")
    assert len(models) == 5 and set(models["n"]) == {3} and (models["size_kb"] > 0).all()
    assert_conforms(out)
