"""Registration recovers planted transforms."""

from dataclasses import replace

import numpy as np
import pytest
from nibabel import affines

from bids_app.demo.heads import Head, build_model
from bids_app.methods import register
from bids_app.methods.image import Image
from bids_app.methods.register import deformable
from bids_app.methods.register.linear import _in_bins, _information
from bids_app.methods.resample import resample
from bids_app.methods.transforms import Affine


@pytest.fixture(scope="module")
def model():
    return build_model(4)


def error(found, true, model):
    points = model.mask.grid.points(model.mask.data)
    return np.linalg.norm(found.pull(points) - true.pull(points), axis=1).mean()


def test_information_has_its_known_value_and_slope():
    rng = np.random.default_rng(0)
    rows = 4 * rng.integers(0, 2, 4000)
    assert _information(rows, rows.astype(float), 8)[0] == pytest.approx(np.log(2), abs=1e-3)
    assert _information(rows, rng.uniform(0, 7, 4000), 8)[0] < 0.005
    places = _in_bins(rows + rng.normal(size=4000), np.array([-9, 13]), 8)
    nudge = 1e-6 * rng.normal(size=4000)
    (before, slopes), (after, _) = _information(rows, places, 8), _information(rows, places + nudge, 8)
    assert after - before == pytest.approx(slopes @ nudge, rel=1e-3)


def test_rigid_finds_a_distant_slab_of_another_contrast(model):
    true = Affine.rigid(np.radians([25, -15, 20]), np.array([120.0, -90, 60]))
    slab = model.t2w.data[:, :, 10:-14].copy()
    slab[20, 20, 5] = np.nan
    moving = Image(slab, true.matrix @ model.t2w.affine @ affines.from_matvec(np.eye(3), [0, 0, 10]))
    assert error(register.rigid(moving, model.t1w, model.mask.data), true, model) < 0.5


def test_affine_recovers_scales_and_shears_and_repeats_itself(model):
    true = Affine(affines.from_matvec(np.array([[0.85, 0.05, 0], [0, 1.1, -0.15], [0.04, 0.1, 0.9]]), [5, -20, 9]))
    moving = Image(model.t1w.data, true.matrix @ model.t1w.affine)
    first, second = (register.affine(moving, model.t1w, model.mask.data, seed=3) for _ in range(2))
    assert error(first, true, model) < 0.3
    assert np.array_equal(first.matrix, second.matrix)


RECIPES = [
    pytest.param(register.GREEDY, id="greedy"),
    pytest.param(replace(register.HOLLEY, iterations=(20, 10, 3)), id="ants", marks=pytest.mark.slow),
    pytest.param(register.TILLMAN, id="ants-mi", marks=pytest.mark.slow),
]


@pytest.mark.parametrize("recipe", RECIPES)
def test_nonlinear_undoes_a_bend_that_only_the_second_channel_shows(model, recipe):
    """On a fixed grid that is mirrored, permuted and tilted, where a mistake in axes would double the error."""
    warp, _ = Head.random(model, np.random.default_rng(1), bend=5).from_template.parts
    tilt = Affine.rigid(np.array([0.4, 0, 0.3]), np.zeros(3))
    stored = np.array([[0, -1, 0, 0], [0, 0, 1, 0], [1, 0, 0, 0], [0, 0, 0, 1.0]])
    brain = model.t1w.with_data(model.t1w.data * model.mask.data)
    bent = resample(brain, brain.grid, [warp])
    turn = Affine(tilt.matrix @ stored)
    fixed = Image(bent.data, turn.inverse().matrix @ bent.affine)
    blank = brain.with_data(np.ones_like(brain.data))
    channels = [blank, brain], [fixed.with_data(blank.data), fixed]
    if recipe.metric == "MI":  # which is undefined for a blank image
        channels = [brain, brain], [fixed, fixed]
    forward, inverse = register.nonlinear(*channels, turn, recipe)
    points = fixed.grid.points(fixed.data > 0.5)
    true = warp.pull(turn.pull(points))
    before, after = (np.linalg.norm(found.pull(points) - true, axis=1).mean() for found in (turn, forward))
    assert after < 0.5 * before
    assert np.linalg.norm(inverse.pull(forward.pull(points)) - points, axis=1).mean() < 0.2


@pytest.mark.parametrize(("metric", "is_masked"), [("CC", False), ("CC", True), ("MI", False)])
def test_spare_cpus_change_no_bit_of_a_warp(model, monkeypatch, metric, is_masked):
    """The fit is long enough for a sum in another order to show."""
    bend = Head.random(model, np.random.default_rng(1), bend=5).from_template.parts
    bent = resample(model.t1w, model.t1w.grid, bend)
    recipe, mask = replace(register.GREEDY, iterations=(30, 20), metric=metric), model.mask.data if is_masked else None

    def field(spare):
        monkeypatch.setattr(deformable, "spare_cpus", lambda: spare)
        return register.nonlinear([bent], [model.t1w], None, recipe, mask, 0, mask).forward.parts[1].field.data

    alone = field(0)
    assert alone.any() and all(np.array_equal(field(spare), alone) for spare in (1, 4))
