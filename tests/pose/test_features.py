"""Cleaning, normalising and features, against geometry with a known answer."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import CubicHermiteSpline
from scipy.spatial.transform import Rotation

from bids_app.demo.pose.tracks import PARTS
from bids_app.methods.pose.clean import fill_gaps
from bids_app.methods.pose.features import describe_frames, find_passing, joint_angles, scale_features, velocity
from bids_app.methods.pose.skeleton import Skeleton
from bids_app.settings.pose import PoseSettings
from testbed.pose import prepared, simulate

TRACKS = simulate(recordings=1, seconds=8)[1][0]
CORNER = Skeleton((("a", "b"), ("b", "c")), ("a", "b"), ("a", "b"))


def features_of(positions, tracks=TRACKS):
    skeleton, own = prepared(replace(tracks, positions=positions))
    return describe_frames(own.poses, own.velocities["body"], skeleton)


@given(st.integers(0, 10**6), st.floats(1e-3, 1e3), st.sampled_from([2, 3]))
def test_features_ignore_heading_place_and_size(seed, scale, n_axes):
    rng = np.random.default_rng(seed)
    turn = Rotation.random(random_state=seed) if n_axes == 3 else Rotation.from_euler("z", rng.uniform(0, 7))
    positions = TRACKS.positions[..., -n_axes:]
    moved = scale * (positions @ turn.as_matrix()[:n_axes, :n_axes] + rng.normal(0, 100, n_axes))
    expected = features_of(positions)
    assert np.isnan(positions).any() and np.isfinite(expected).mean() > 0.9
    np.testing.assert_allclose(features_of(moved), expected, atol=1e-4)


@given(st.floats(0, np.pi))
def test_a_joints_angle(angle):
    pose = np.array([[[2, 0], [0, 0], [3 * np.cos(angle), 3 * np.sin(angle)]]])
    assert joint_angles(pose, CORNER)[0, 0] == pytest.approx(angle, abs=1e-9)


def test_poses_have_the_neck_at_the_origin_and_the_left_shoulder_to_the_left():
    skeleton, own = prepared(TRACKS)
    neck, hip, left, right = own.poses[own.is_usable].swapaxes(0, 1)[skeleton.index(skeleton.spine + skeleton.sides)]
    assert np.allclose(neck, 0) and np.allclose(hip, [-1, 0, 0], atol=1e-6)
    assert ((left - right)[:, 1] > 0.2).all() and np.allclose((left - right)[:, 2], 0, atol=1e-6)
    assert own.body_length == pytest.approx(0.4, rel=0.01)


@pytest.mark.parametrize(("rate", "missing", "is_filled"), [(30, 10, 1), (30, 11, 0), (120, 40, 1), (1.5, 1, 0)])
def test_the_longest_gap_is_a_time(rate, missing, is_filled):
    positions = TRACKS.positions.copy()
    positions[[99, 100 + missing]] = np.nanmean(positions[98:101], axis=0)
    positions[100 : 100 + missing, 3] = np.nan
    own = prepared(replace(TRACKS, positions=positions, rate=rate))[1]
    assert own.is_filled[100 : 100 + missing].mean() == is_filled == 1 - own.is_estimated[100 : 100 + missing].mean()


def test_interpolation_is_scipys_hermite_spline_and_never_extrapolates():
    track = np.random.default_rng(0).normal(size=(12, 1, 2))
    track[[0, 4, 5, 6, 11]] = np.nan
    slopes = [(track[7] - track[2]) / 5, (track[8] - track[3]) / 5]
    filled = fill_gaps(track, 3)
    np.testing.assert_allclose(filled[4:7], CubicHermiteSpline([3, 7], track[[3, 7]], slopes)([4, 5, 6]))
    assert np.isnan(filled[[0, 11]]).all()


def test_collapsed_and_stretched_frames_are_dropped():
    positions = TRACKS.positions.copy()
    positions[20:40] *= 0.1
    positions[100:120, PARTS.index("left_hand")] += 1
    own = prepared(replace(TRACKS, positions=positions), PoseSettings(min_seen=1))[1]
    assert not own.is_usable[[*range(20, 40), *range(100, 120)]].any()
    assert own.is_usable.sum() == 200
    mended, true = prepared(replace(TRACKS, positions=positions))[1], prepared(TRACKS)[1]
    assert not mended.is_usable[20:40].any() and np.flatnonzero(mended.is_estimated).tolist() == list(range(100, 120))
    assert np.abs(mended.poses - true.poses)[100:120].max() < 0.3


@pytest.mark.parametrize("rate", [1.5, 30, 120])
def test_speed_is_per_second_and_never_spans_a_gap(rate):
    positions = (np.arange(60) / rate)[:, None, None] * [3.0, -4.0]
    positions[30], positions[31:] = np.nan, positions[31:] + 1000
    np.testing.assert_allclose(np.delete(velocity(positions, rate), 30, axis=0), [[3, -4]] * 59)


def test_a_subjects_ranges_scale_each_set_of_features():
    features = np.array([[1.0, 2, 10, 0, 5], [3, 2, 30, 10, 5]])
    scaled = scale_features(features, 2, np.array([[1, 3], [10, 30], [0, 10]]))
    np.testing.assert_allclose(scaled, [[0, 0.5, 0, 0, 0.5], [1, 0.5, 1, 1, 0.5]])


def test_a_change_of_posture_is_passing_but_walking_is_not():
    frames = np.arange(300)
    change = np.clip((frames - 150) / 6, 0, 1)[:, None, None] * np.ones((1, 2))
    walking = np.column_stack([np.sin(frames / 5), np.cos(frames / 5)])[:, None]
    assert np.flatnonzero(find_passing(change, 30)).tolist() == list(range(149, 158))
    assert not find_passing(walking, 30).any()
