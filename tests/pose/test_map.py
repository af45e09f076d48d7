"""The posture map on simulated tracks, and the file that holds it."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from bids_app.errors import InputError
from bids_app.inputs.pose.model import model_contents, read_model
from bids_app.methods.pose import align
from bids_app.methods.pose.basins import Grain, find_postures
from bids_app.methods.pose.model import project, unfamiliar_share
from bids_app.methods.pose.neighbours import closest, nearby
from bids_app.settings.pose import PoseSettings
from testbed.pose import bouts_of, fit, per_frame, recording_of, recovery, simulate

SMALL = PoseSettings(map_frames=1200)


@pytest.fixture(scope="module")
def study():
    return simulate(recordings=2)


@pytest.fixture(scope="module")
def model(study):
    return fit(study[1], SMALL)


def test_passing_frames_make_no_postures_and_leave_the_modules_whole():
    """Passages are trodden so often and so exactly that, left in, they outnumber the postures."""
    study = simulate(2, 3, 2, seconds=500, jitter=0.01, build=0, noise=0.01, passage_s=0.35, seed=4)
    model = fit(study[1])
    assert model.n_postures == 6 and min(recovery(*study, model)) >= 0.8


@pytest.mark.parametrize("n_poses", [1, 3])
def test_exact_copies_of_a_few_poses_are_as_many_postures(study, n_poses):
    tracks = study[1][0]
    poses = tracks.positions[np.isfinite(tracks.positions).all(axis=(1, 2))][::900][:n_poses]
    poses -= poses.mean(axis=1, keepdims=True)
    still = replace(tracks, positions=np.repeat(poses, 300 // n_poses, axis=0))
    assert len(set(bouts_of(still, fit([still])).label)) == n_poses


def test_the_same_seed_gives_the_same_map(study, model):
    again = model_contents(fit(study[1], SMALL))
    assert all(np.array_equal(again[name], array) for name, array in model_contents(model).items())


def test_a_saved_map_labels_turned_and_rescaled_tracks_alike(study, model, tmp_path):
    np.savez(tmp_path / "model.npz", **model_contents(model))
    tracks, turn = study[1][0], Rotation.random(random_state=0).as_matrix()
    moved = replace(tracks, positions=1000 * tracks.positions @ turn + 50)
    saved, fitted = bouts_of(moved, read_model(tmp_path / "model.npz")), bouts_of(tracks, model)
    assert (per_frame(saved, 3600) == per_frame(fitted, 3600)).mean() > 0.999


def test_postures_that_the_map_lacks_are_noticed(study, model):
    stranger = simulate(recordings=1, seconds=30, seed=1)[1][0]
    assert unfamiliar_share(project(recording_of(study[1][0]), model), model) < 0.2
    assert unfamiliar_share(project(recording_of(stranger), model), model) > 0.3


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"header": json.dumps({"format": "eacsuite posture model", "format_version": 3})}, "Upgrade"),
        ({"header": "[]"}, "not a posture model"),
        ({"centre": np.zeros(3)}, "centre"),
        ({"points": np.array([{}])}, "pickle"),
    ],
)
def test_a_faulty_model_is_refused(model, tmp_path, change, message):
    np.savez(tmp_path / "model.npz", **model_contents(model) | change)
    with pytest.raises(InputError, match=message):
        read_model(tmp_path / "model.npz")


def test_alignment_removes_an_offset_but_keeps_a_posture_that_only_one_has():
    rng = np.random.default_rng(0)
    centres, offset = rng.normal(size=(5, 30)), rng.normal(0, 0.07, 30)
    reference, own = (np.repeat(centres[which], 400, axis=0) for which in ([0, 1, 2, 3], [0, 1, 2, 4]))
    anchors = own + offset + rng.normal(0, 0.025, own.shape)
    aligned = align.align(anchors, anchors, reference + rng.normal(0, 0.025, own.shape), None)
    left = np.linalg.norm((aligned - own).reshape(4, 400, 30).mean(axis=1), axis=1) / np.linalg.norm(offset)
    assert (left[:3] < 0.2).all() and left[3] < 1.1


def test_the_watershed_finds_planted_peaks_and_joins_those_alike():
    rng, planted = np.random.default_rng(0), np.repeat([1, 2, 3], [3000, 2000, 1000])
    embedding = np.array([[0, 0], [0, 0], [8, 0], [0, 8]])[planted] + rng.normal(size=(6000, 2))
    density, _, labels = find_postures(embedding, embedding, Grain(0.03, 0.2, 0))
    assert (labels == planted).mean() > 0.995 and density.sum() == pytest.approx(1, abs=0.01)
    labels = find_postures(embedding, embedding * [1, 0.01], Grain(0.03, 0.2, 20))[2]
    assert (labels == np.where(planted == 2, 2, 1)).mean() > 0.995


def test_fast_neighbours_agree_with_a_kd_tree():
    rng = np.random.default_rng(0)
    points, queries = (rng.normal(size=(n, 6)).astype(np.float32) for n in (8000, 1000))
    exact = KDTree(points).query(queries, 5)[1]
    assert (closest(queries, points) == exact[:, 0]).mean() > 0.998
    assert (nearby(queries, points, 5) == exact).mean() > 0.98
