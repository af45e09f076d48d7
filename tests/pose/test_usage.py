"""What differs in the use of postures, their names, and their loops."""

import shutil
from dataclasses import replace

import av
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, stats

from bids_app.errors import InputError
from bids_app.inputs.pose.names import read_names
from bids_app.methods.pose.usage import BETWEEN, seconds_by_trial_type
from testbed.command import read_tsv, results, run_here
from testbed.damage import assert_damage_is_explained
from testbed.pose.mouse import along, film, simulate_mouse, write_tracks
from testbed.pose.usage import effects_of

OPTIONS = ("--analyses", "pose", "--set", "pose.postures=4", "--set", "pose.shuffles=19", "--set", "pose.max_lag=10")
OPTIONS += ("--set", "pose.align=false")


def test_where_only_litters_differ_one_test_in_twenty_says_so():
    effects = effects_of(np.random.default_rng(0), litters=True, n=40)[1]
    assert set(effects["term"]) == {"group", "session_id", "group:session_id", "trial_type", "group:trial_type"}
    assert effects["p"].notna().all() and 0.02 < (effects["p"] < 0.05).mean() < 0.08
    assert effects.query("term == 'group'")["note"].str.contains("Each litter counts once").all()


def test_the_groups_test_is_welchs_of_the_animals_means():
    usage, effects = effects_of(np.random.default_rng(0), shift=2, n=1)
    means = usage.query("trial_type == 'all'").groupby("participant_id")["posture_0"].mean().to_numpy()
    is_b = np.arange(16) % 4 > 1
    theirs, ours = stats.ttest_ind(means[is_b], means[~is_b], equal_var=False), effects.query("term == 'group'").iloc[0]
    assert (ours["statistic"], ours["n"]) == (pytest.approx(theirs.statistic), 16) and ours["q"] < 0.05


@given(st.lists(st.integers(0, 3), min_size=30, max_size=30), st.lists(st.integers(-3, 32), min_size=1, max_size=4))
def test_time_in_trials_is_as_counted_frame_by_frame(labels, onsets):
    bouts = pd.DataFrame({"onset": range(30), "duration": 1.0, "posture": labels}).query("posture > 0")
    found = seconds_by_trial_type(bouts, pd.DataFrame({"onset": onsets, "duration": 4.0, "trial_type": "tone"}), 3)
    is_within = np.array([any(onset <= frame < onset + 4 for onset in onsets) for frame in range(30)])
    for name, frames in (("tone", is_within), (BETWEEN, ~is_within)):
        assert found[name] == pytest.approx(np.bincount(np.array(labels)[frames], minlength=4)[1:])


@pytest.mark.parametrize(
    "text", ["posture\tname\n1\trear\n2\tn/a\n3\t1\n", "\ufeffName;Posture\r\n rear ;1\r\n;2\r\n1;3,0\r\n\r\n"]
)
def test_names_as_people_save_them(tmp_path, text):
    (tmp_path / "names.csv").write_text(text, encoding="utf-8")
    assert read_names(tmp_path / "names.csv").of_postures == {1: "rear", 3: "1"}


@pytest.mark.parametrize(("rows", "message"), [("1,a\n1,b", "both"), ("one,a", "line 2"), ("1,", "no posture")])
def test_faulty_names_are_refused(tmp_path, rows, message):
    (tmp_path / "names.csv").write_text(f"posture,name\n{rows}\n")
    with pytest.raises(InputError, match=message):
        read_names(tmp_path / "names.csv")


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Four mice that freeze in a tone. The first was filmed, from 5 s into the visit."""
    root = tmp_path_factory.mktemp("usage")
    for index, subject in enumerate("abcd"):
        tracks = simulate_mouse(40, seed=index, rate=10)[0]
        still = along([tracks.positions[200, 4]] * 2, [0, 10], rate=10, noise=0.3)
        moved = np.concatenate([tracks.positions[:200], still.positions, tracks.positions[200:]])
        moved -= moved.min(axis=(0, 1)) - 20
        tracks = replace(tracks, positions=moved, times=np.arange(len(moved)) / 10)
        write_tracks(root / "bids", tracks, sub=subject)
        if index == 0:
            video = root / "bids/sub-a/beh/sub-a_task-field_video.mp4"
            film(video, tracks, (moved.max(axis=(0, 1)).astype(int) // 2 * 2 + 20).tolist())
            video.with_suffix(".json").write_text('{"StartTime": 5}')
        onset, name = 21 + 5 * (index == 0), f"sub-{subject}/beh/sub-{subject}_task-field_events.tsv"
        (root / "bids" / name).parent.mkdir(exist_ok=True)
        (root / "bids" / name).write_text(f"onset\tduration\ttrial_type\n{onset}\t8\tCS+\n40\t0\tshock\n")
    for level in ("participant", "group"):
        assert run_here(root / "bids", root / "out", level, *OPTIONS, pages=False) == 0
    return root


def test_the_posture_of_the_tone_is_found(study):
    usage, effects = (read_tsv(study / f"out/group/pose/{name}.tsv") for name in ("usage", "usage_effects"))
    in_tone = usage.query("trial_type == 'CS+'").filter(like="posture_")
    assert len(in_tone) == 4 and in_tone.min().max() > 95
    assert effects.set_index("y").loc[in_tone.min().idxmax(), "q"] < 0.01
    assert "1 events (shock)" in next(r for r in results(study / "out").records if r.step == "trials").unused[0]


def test_loops_show_the_animal_under_its_skeleton(study):
    clips = results(study / "out").find("pose_clip", of="posture")
    assert len(clips) == 4 and all(clip.metadata["OverVideo"] for clip in clips)
    for clip in clips:
        with av.open(clip.path) as container:
            pictures = np.array([frame.to_ndarray(format="rgb24") for frame in container.decode(video=0)], int)
        assert len(pictures) > 1 and b"NETSCAPE" in clip.path.read_bytes()  # the mark of a GIF that loops
        for picture in pictures:
            animal, skeleton = np.abs(picture - 40).max(axis=2) < 12, np.ptp(picture, axis=2) > 100
            assert ndimage.binary_fill_holes(ndimage.binary_closing(animal, iterations=2))[skeleton].mean() > 0.95


def test_names_reach_the_tables_and_the_page_and_hold_for_one_map(study, tmp_path):
    bids, out = shutil.copytree(study / "bids", tmp_path / "bids"), shutil.copytree(study / "out", tmp_path / "out")
    for folder in bids.glob("sub-*"):
        shutil.rmtree(folder)
    table = read_tsv(out / "group/pose/postures.tsv").assign(name=["<b>$still$", None, "walk", "walk"])
    table.to_csv(tmp_path / "names.csv", index=False)
    options = (*OPTIONS, "--set", f"pose.names={tmp_path / 'names.csv'}")
    assert run_here(bids, out, "group", *options) == 0
    found, page = results(out), (out / "group/report.html").read_text()
    assert set(found.read("pose_events", sub="b").query("posture == 3")["name"]) == {"walk"}
    assert found.read("pose_usage_effects")["name"][0] == "<b>$still$"
    assert not any(clip.metadata["OverVideo"] for clip in found.find("pose_clip"))
    assert "1 &lt;b&gt;$still$" in page and "Use of postures by trial_type" in page and "not be drawn" not in page

    assert run_here(bids, out, "group", *options, "--set", "pose.postures=5", pages=False) == 0
    assert results(out).read("pose_postures")["name"].isna().all()
    assert "another map" in next(record for record in results(out).records if record.step == "catalogue").flags[0]


def test_damaged_names_are_read_or_explained(tmp_path):
    (path := tmp_path / "names.tsv").write_text("posture\tname\tmap\n1\trear\tmap-a1\n2\tgroom\tmap-a1\n")
    assert_damage_is_explained(lambda: read_names(path), tmp_path, rounds=40)
