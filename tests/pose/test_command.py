"""Posture through the command."""

import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sknetwork.clustering import get_modularity

from bids_app import main
from bids_app.demo.pose import study as demo
from bids_app.demo.pose.tracks import PARTS
from bids_app.demo.study import Study
from bids_app.inputs.validation import find_errors
from testbed.command import assert_conforms, make_dataset, read_tsv, results, run, run_here
from testbed.pose import simulate

POSE = ("--analyses", "pose")


def both_levels(bids, out, *options, run=run):
    assert run(bids, out, "participant", *options) == 0
    assert run(bids, out, "group", *options) == 0
    return results(out)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Two of the demo's subjects. The first is also filmed in 2D, with a hand that is never seen."""
    study = Study(tmp_path_factory.mktemp("pose"), Study.subjects[:2])
    truth = demo.simulate(study)
    (tracks,) = simulate(recordings=1, seconds=5)[1]
    flat = tracks.positions[..., 1:].copy()
    flat[:, PARTS.index("left_hand")] = np.nan
    demo.write_tracks(study.bids, {"sub": "01", "task": "flat"}, replace(tracks, positions=flat), "homo sapiens")
    both_levels(study.bids, study.derivatives, *POSE, "--set", "pose.map_frames=1200", run=run_here)
    return study, truth


def test_planted_postures_and_modules_are_recovered(study):
    assert [recovery.is_recovered for recovery in demo.compare(*study)] == [True, True]


def test_measures_follow_the_planted_chain(study):
    measures = read_tsv(study[0].derivatives / "group/measures.tsv")
    changes = [planted[np.diff(planted, prepend=-1) != 0] for planted in study[1].postures.values()]
    graphs = [pd.crosstab(own[:-1], own[1:]).to_numpy() for own in changes]
    planted = [get_modularity(graph, study[1].repertoire.modules) for graph in graphs]
    np.testing.assert_allclose(measures["pose_task-free_modularity"], planted, atol=0.02)
    np.testing.assert_allclose(measures["pose_task-free_dwell"], 0.8, atol=0.06)
    assert measures["pose_task-free_modules"].tolist() == [3, 3]
    assert read_tsv(study[0].derivatives / "group/pose/agreement.tsv")["ami"].tolist() == [1]


def test_bouts_cover_the_usable_frames_and_no_gap(study):
    found = study[0].results()
    events, is_usable = found.read("pose_events", sub="02"), found.read("pose_features", sub="02")["speed"].notna()
    assert list(events) == ["onset", "duration", "posture", "module"] and not is_usable.all()
    assert demo.frames_of(events, demo.RATE).index.tolist() == np.flatnonzero(is_usable).tolist()
    is_joined = np.isclose((events["onset"] + events["duration"])[:-1], events["onset"][1:])
    assert found.read("pose_transitions", sub="02")["count"].sum() == is_joined.sum() < len(is_joined)


def test_odd_recordings_are_reported_and_stop_no_other(study):
    flat = {r.step: r for r in study[0].results().records if r.entities.get("task") == "flat"}
    assert "never seen: left_hand" in flat["features"].warnings[0] and "left_hand (0%" in flat["features"].flags[0]
    assert flat["postures"].status == "skipped" and "2D" in flat["postures"].reason


def test_the_figures_are_drawn(study):
    page = (study[0].derivatives / "group/report.html").read_text()
    assert "Postures 1 to 9" in page and "Effects on posture" in page and "could not be drawn" not in page


def test_a_saved_map_gives_the_same_postures_at_participant_level(study, tmp_path):
    derivatives, name = study[0].derivatives, "sub-02/beh/sub-02_task-free_desc-postures_events.tsv"
    model = f"pose.model={derivatives / 'group/pose/postures_model.npz'}"
    options = (*POSE, "--participant-label", "02", "--set", model)
    assert run_here(study[0].bids, tmp_path, "participant", *options, pages=False) == 0
    assert (tmp_path / name).read_bytes() == (derivatives / name).read_bytes()


def test_a_file_that_is_no_model_fails_before_any_work(study, tmp_path, capsys):
    (tmp_path / "model.npz").write_text("postures")
    model = f"pose.model={tmp_path / 'model.npz'}"
    assert run(study[0].bids, tmp_path / "out", "participant", *POSE, "--dry-run", "--set", model) == 65
    assert "not a posture model" in capsys.readouterr().out


@pytest.mark.slow
def test_the_papers_preset_with_two_animals_and_tasks_and_its_map_used_again(tmp_path):
    bids, tracks = make_dataset(tmp_path / "bids", "macaque", "ab"), simulate(recordings=4)[1]
    for (subject, task), own in zip(pd.MultiIndex.from_product([["a", "b"], ["off", "on"]]), tracks, strict=True):
        demo.write_tracks(bids, {"sub": subject, "task": task}, own, "macaque")
    options = (*POSE, "--preset", "paper")
    first = both_levels(bids, tmp_path / "first", *options)
    effects = first.read("pose_effects").set_index(["measure", "factor", "test"])
    assert effects.loc["modularity", "task", "ANOVA of recordings"][["df_effect", "df_error"]].tolist() == [1, 1]
    model = shutil.copy(first.one("pose_model").path, tmp_path)
    again = both_levels(bids, tmp_path / "again", *options, "--set", f"pose.model={model}")
    for kind in ("pose_events", "pose_effects", "pose_model"):
        assert [p.path.read_bytes() for p in again.find(kind)] == [p.path.read_bytes() for p in first.find(kind)]
    assert_conforms(tmp_path / "again")


@pytest.mark.realdata
def test_a_monkey_walks_on_all_fours_and_sits_or_climbs_upright(data, real_out):
    found = both_levels(data / "pose", real_out("pose"))
    assert_conforms(real_out("pose"))
    model = found.read("pose_model")
    upright = model["mean_upward"][model["labels"] - 1, 0]  # the sine of the spine's slope, in each frame's posture
    assert 8 <= len(model["mean_poses"]) <= 40 and len(found.find("pose_events")) == 6
    assert (np.abs(upright) < 0.3).mean() > 0.4 and (upright > 0.7).mean() > 0.15
    assert (found.quality().query("name == 'modularity_p'")["value"] < 0.05).sum() >= 4


@pytest.mark.realdata
def test_a_mouse_in_2d(data, tmp_path):
    found = both_levels(data / "freezing", tmp_path, *POSE)
    events = found.read("pose_events")
    assert events["posture"].nunique() >= 3 and 90 < events["duration"].sum() <= 120


@pytest.mark.realdata
def test_real_trackers_files_become_valid_bids(data, tmp_path):
    names = ["deeplabcut-single.csv", "deeplabcut-single.h5", "deeplabcut-multi.csv", "sleap.analysis.h5"]
    for subject, name in zip("abcdef", [*names, "dannce.mat", "pose.nwb"], strict=True):
        options = ["--participant-label", subject, "--task", "free", "--rate", "30"]
        assert main(["import", "pose", data / "foreign" / name, tmp_path / "bids", *options]) == 0
    assert find_errors(tmp_path / "bids") == []
    files = sorted((tmp_path / "bids").glob("sub-*/motion/*_motion.tsv"))
    tables = [pd.read_csv(file, sep="\t", header=None) for file in files]
    shapes = [(7200, 18)] * 2 + [(5700, 21)] * 2 + [(3000, 26)] * 2 + [(1000, 66), (2330, 12)]
    assert [table.shape for table in tables] == shapes
    for table in tables[:2]:
        np.testing.assert_allclose(table, pd.read_hdf(data / "foreign" / names[1]))
