"""The default map where poses form no heaps, its stability, and hidden parts."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from bids_app.methods.pose.complete import complete
from bids_app.methods.pose.heaps import find_heaps
from bids_app.methods.pose.movement import MOVEMENTS
from bids_app.methods.pose.partition import foresight
from bids_app.settings.load import load_settings
from bids_app.settings.pose import PoseSettings
from bids_app.steps.pose import quality
from bids_app.steps.pose.recipe import recipe_of
from testbed.pose import bouts_of, fitted, per_frame, prepared, real, recovery, simulate
from testbed.pose.mouse import BEHAVIOURS, PIXELS, along, simulate_mouse

TRACKS, PLANTED = simulate_mouse(160)


def labels_of(tracks, model):
    return per_frame(bouts_of(tracks, model), len(tracks.times))


@pytest.fixture(scope="module")
def fit():
    return fitted([TRACKS])


def test_postures_tell_a_new_mouses_behaviours(fit):
    tracks, planted = simulate_mouse(240, seed=1)
    counts = np.histogram2d(labels_of(tracks, fit.model), planted, [np.arange(1, 14), np.arange(7)])[0]
    assert fit.model.n_postures == 12 and counts.max(axis=1).sum() > 0.7 * len(planted)
    rearing = list(BEHAVIOURS).index("rearing")
    assert counts[counts.argmax(axis=1) == rearing, rearing].sum() > 0.7 * counts[:, rearing].sum()


def test_the_seed_plays_no_part_and_halves_agree(fit):
    np.testing.assert_array_equal(labels_of(TRACKS, fitted([TRACKS], seed=1).model), labels_of(TRACKS, fit.model))
    assert not list(quality.stability(fit.stability(0)))


def test_a_map_of_jitter_alone_is_flagged():
    (flag,) = quality.stability(fitted([along([(0, 0)] * 2, [0, 120], noise=1)]).stability(0))
    assert "unstable" in flag.problem and "halves" in flag.problem


def test_frames_that_hide_the_head_keep_their_postures(fit):
    positions = TRACKS.positions.copy()
    positions[(is_hidden := TRACKS.times % 10 < 4), :2] = np.nan
    found, whole = labels_of(replace(TRACKS, positions=positions), fit.model), labels_of(TRACKS, fit.model)
    assert (found > 0).all() and (found == whole)[is_hidden].mean() > 0.8


@given(st.integers(0, 999), st.sampled_from([2, 3]))
def test_a_stiff_bodys_hidden_parts_are_found_exactly(seed, n_axes):
    rng = np.random.default_rng(seed)
    turns = Rotation.from_rotvec(rng.normal(size=(60, 3)) * [n_axes == 3, n_axes == 3, 1]).as_matrix()
    true = rng.normal(size=(8, n_axes)) @ turns[:, :n_axes, :n_axes] + rng.normal(0, 50, (60, 1, n_axes))
    seen = true.copy()
    seen[40:][rng.random((20, 8)).argsort(axis=1) < 3] = seen[-1, 3:] = np.nan
    filled = complete(seen, np.arange(60) < 40, 0.5)
    np.testing.assert_allclose(filled[:-1], true[:-1], atol=1e-6)
    np.testing.assert_array_equal(filled[-1], seen[-1])


@pytest.mark.parametrize("rate", [2, 30, 100])
def test_movement_is_in_body_lengths_a_second(rate):
    own = prepared(along([(0, 0), (-10 * PIXELS, 0)], [0, 5], rate))[1]
    speed = 2 * PIXELS / own.body_length
    known = dict.fromkeys(MOVEMENTS, 0) | {"front": speed, "rear": speed, "parts": speed, "forward": -speed}
    assert np.median(own.movement, axis=0) == pytest.approx(list(known.values()), abs=1e-3)


@pytest.mark.parametrize("n_axes", [1, 2, 16])
@pytest.mark.parametrize("draw", ["normal", "uniform", "exponential"])
def test_a_continuum_has_no_heaps(draw, n_axes):
    points = getattr(np.random.default_rng(0), draw)(size=(1500, n_axes))
    assert find_heaps(points, np.ones(len(points), bool), 0.1) is None


def test_heaps_of_unlike_sizes_are_all_found():
    rng = np.random.default_rng(0)
    centres = rng.normal(size=(5, 16))
    points = centres[rng.choice(5, 1500, p=[0.6, 0.2, 0.1, 0.08, 0.02])] + rng.normal(0, 0.3, (1500, 16))
    found = find_heaps(points, np.ones(len(points), bool), 0.1)
    assert len(found) == 5 and np.abs(found[:, None] - centres).max(axis=2).min(axis=0).max() < 0.2


def test_what_lasts_weighs_twice_what_does_not():
    now, fresh = np.random.default_rng(0).normal(size=(2, 20_000, 2))
    later = np.column_stack([now[:, 0], fresh[:, 1]])
    assert foresight(now, later, [(np.arange(2), 2.0)]) == pytest.approx(np.diag([1, 0.5]), abs=0.02)


def test_the_preset_and_a_tuned_watershed_get_umap():
    choices = (PoseSettings(), load_settings("paper").pose, PoseSettings(bandwidth=0.02))
    assert [recipe_of(settings).method for settings in choices] == ["partition", "umap", "umap"]


@pytest.mark.slow
def test_umap_still_finds_planted_postures():
    study, settings = simulate(recordings=2), PoseSettings(method="umap", map_frames=1200)
    assert min(recovery(*study, fitted(study[1], settings).model, settings)) > 0.9


@pytest.mark.realdata
@pytest.mark.parametrize("name", list(real.SCORED_S))
def test_real_mice_against_k_means(data, name):
    study = real.read_study(data, name)
    _, (ours,), *theirs = real.label_both_ways(study, seeds=10)
    truth = real.scored_freezing(data, name, study[0].times)
    assert (ours > 0).mean() > 0.7 and len(set(ours) - {0}) == 12
    assert real.agreement_with(truth, ours) > np.mean([real.agreement_with(truth, own) for (own,) in theirs])
    assert np.greater(*real.held_out_forecast(study))
