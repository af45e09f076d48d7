"""Planted motion, eddy currents and artefacts are found, and none where there are none."""

from dataclasses import replace

import numpy as np
import pytest

from bids_app.demo.dwi import BUNDLES, centred_grid, eddy_currents, protocol, random_motion, with_noise
from bids_app.methods.dwi.artefacts import dark_slices, find_artefacts
from bids_app.methods.dwi.gradients import Gradients
from bids_app.methods.dwi.mask import brain_mask
from bids_app.methods.dwi.motion import correct_motion, match_gains
from bids_app.methods.dwi.series import Series
from bids_app.methods.dwi.tensors import tensor_maps
from bids_app.methods.image import Image
from bids_app.methods.transforms import Affine
from testbed.dwi import GRID, MASK, PHANTOM, as_series, degrees_between, pose_error, tensors_of

TABLE, POINTS = protocol(20), GRID.points(MASK.data)[::20]
MOTION, EDDY = random_motion(len(TABLE), 1.0, 3.0, np.random.default_rng(1)), eddy_currents(TABLE)
CORRUPT = [3, 7, 12, 16]


@pytest.fixture(scope="module")
def moved():
    return with_noise(PHANTOM.scan(GRID, TABLE, MOTION, EDDY), 30, np.random.default_rng(0))


@pytest.fixture(scope="module")
def corrected(moved):
    return correct_motion(as_series(moved, TABLE))


def poses(series):
    return [volume.pose for volume in series]


def still(table, seed=0):
    return with_noise(PHANTOM.scan(GRID, table), 30, np.random.default_rng(seed))


def test_motion_and_eddy_currents_are_found(corrected):
    assert (
        pose_error(poses(corrected), EDDY @ MOTION, POINTS) < 0.2 < 1.5 < pose_error([np.eye(4)] * 21, MOTION, POINTS)
    )


def test_gradients_turn_with_the_head_and_not_with_the_eddy_currents(corrected):
    planted = np.array([np.linalg.solve(pose[:3, :3], g) for pose, g in zip(MOTION, TABLE.directions, strict=True)])
    assert degrees_between(corrected.head_gradients.directions, planted)[1:].mean() < 0.4
    assert degrees_between(TABLE.directions, planted)[1:].mean() > 2
    sheared = corrected.volumes[1].posed(eddy_currents(TABLE, 0.2)[1] @ MOTION[1])
    np.testing.assert_allclose(sheared.rotation, MOTION[1, :3, :3], atol=0.01)


def test_fa_is_recovered_after_correction(moved, corrected):
    core = np.any([PHANTOM.core(name, GRID) for name in BUNDLES], axis=0)
    before, after = (tensor_maps(tensors_of(s))["fa"].data for s in (as_series(moved, TABLE), corrected))
    assert after[core].mean() == pytest.approx(0.7, abs=0.02)
    true = tensor_maps(tensors_of(as_series(PHANTOM.scan(GRID, TABLE), TABLE)))["fa"].data
    assert np.abs(after - true).mean() < 0.5 * np.abs(before - true).mean()


def test_an_affine_fit_serves_when_the_phase_axis_is_unknown(moved):
    assert pose_error(poses(correct_motion(as_series(moved, TABLE, None))), EDDY @ MOTION, POINTS) < 0.25


def test_a_still_head_stays_still_in_every_shell():
    table = protocol(12, (1000, 3000), b0s=2)
    series = correct_motion(as_series(still(table), table))
    assert pose_error(poses(series), [np.eye(4)] * len(table), POINTS) < 0.2
    assert not find_artefacts(series, MASK).is_bad.any()


def test_motion_is_no_artefact(corrected):
    assert not find_artefacts(corrected, MASK).is_bad.any()


def test_corrupted_volumes_are_found_and_mislead_no_fit(moved):
    data = moved.data.copy()
    data[:, :, 14, 3] *= 0.6  # dropout
    data[..., 7] += 100 * np.sin(1.3 * np.arange(GRID.shape[0]))[:, None, None]  # a spike in k-space
    data[:, :, ::2, 12] *= 0.75  # venetian blind
    data[..., 16] = 0
    series = correct_motion(as_series(moved.with_data(data), TABLE))
    found = find_artefacts(series, MASK)
    assert np.flatnonzero(found.is_bad).tolist() == CORRUPT
    assert np.nanargmin(found.slice_change[3]) == 14
    assert pose_error(poses(series[~found.is_bad]), (EDDY @ MOTION)[~found.is_bad], POINTS) < 0.2
    assert not find_artefacts(series, MASK, np.inf).is_bad.any()


@pytest.mark.parametrize("b0s", [2, 5])
def test_dropout_in_a_b0_is_found(b0s):
    table = protocol(6, b0s=b0s)
    scan = still(table)
    scan.data[:, :, 10, 0] *= 0.5
    assert np.flatnonzero(find_artefacts(as_series(scan, table), MASK).is_bad).tolist() == [0]


def test_dropout_in_the_only_b0_is_noticed():
    scan = still(TABLE)
    b0, weighted = scan.with_data(scan.data[..., 0]), scan.with_data(scan.data[..., 1:].mean(axis=-1))
    assert dark_slices(b0, weighted, MASK.data, 2) == []
    b0.data[:, :, 10] *= 0.5
    assert dark_slices(b0, weighted, MASK.data, 2) == [10]


def test_a_repositioned_run_with_another_grid_and_gain_is_joined():
    table, pose = protocol(12), Affine.rigid(np.radians([15, 0, -10]), [3, -4, 2]).matrix
    later = PHANTOM.scan(centred_grid((38, 42, 32)), table, np.array([pose] * len(table)))
    second = [replace(volume, run=1) for volume in as_series(later.with_data(1.5 * later.data), table)]
    series = Series([*as_series(still(table), table), *second], Gradients.joined([table, table]), GRID)
    series = match_gains(correct_motion(series), MASK)
    assert pose_error(poses(series)[len(table) :], [pose] * len(table), POINTS) < 0.25
    assert series.volumes[-1].gain == pytest.approx(1 / 1.5, rel=0.02)
    assert not find_artefacts(series, MASK).is_bad.any()


def test_the_mask_survives_shading_and_leaves_out_an_eye():
    scan, x = still(TABLE), GRID.points().reshape(*GRID.shape, 3)
    shading, eye = np.exp(x[..., 1] / 50), np.linalg.norm(x - [20, 30, 0], axis=-1) < 7
    b0, weighted = (scan.data[..., 0] + 2000 * eye) * shading, (scan.data[..., 1:].mean(axis=-1) + 100 * eye) * shading
    mask = brain_mask(Image(b0, GRID.affine), Image(weighted, GRID.affine)).data
    shares = PHANTOM.tissues(GRID.points())[0]
    assert mask.ravel()[shares["grey"] + shares["white"] > 0.5].mean() > 0.99
    assert MASK.data[mask].mean() > 0.98
    assert mask[eye & ~MASK.data].mean() < 0.1
