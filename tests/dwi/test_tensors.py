"""The fit against dipy and the planted truth, and reorientation against the analytic answer."""

import numpy as np
import pytest
from dipy.core.gradients import gradient_table
from dipy.reconst import dti
from hypothesis import given
from hypothesis import strategies as st
from nibabel import affines

from bids_app.demo.dwi import BUNDLES, centred_grid, protocol, with_noise
from bids_app.methods.dwi.coherence import check_table
from bids_app.methods.dwi.denoise import denoised
from bids_app.methods.dwi.gradients import Gradients
from bids_app.methods.dwi.tensors import fit_tensors, has_tensor, mean_tensors, reoriented, tensor_maps, warp_tensors
from bids_app.methods.image import Image
from bids_app.methods.transforms import Affine, Warp
from testbed.dwi import GRID, MASK, PHANTOM, as_series, degrees_between, tensors_of

TABLE, BOX = protocol(20), centred_grid((9, 9, 9), 1.0)
ALONG_X = Image(np.tile(np.float32([1.7e-3, 0, 0.3e-3, 0, 0, 0.2e-3]), (*BOX.shape, 1)), BOX.affine)


@pytest.fixture(scope="module")
def scan():
    return with_noise(PHANTOM.scan(GRID, TABLE), 30, np.random.default_rng(0))


def direction_after(transform):
    return tensor_maps(warp_tensors(ALONG_X, BOX, [transform]))["v1"].data[4, 4, 4]


def test_the_fit_is_dipys(scan):
    signal = scan.data[MASK.data][::10]
    theirs = dti.TensorModel(gradient_table(TABLE.bvals, bvecs=TABLE.directions), fit_method="WLS").fit(signal)
    is_positive = theirs.evals[:, 2] > 1e-6  # dipy clips the others
    ours = fit_tensors(signal.T, TABLE)
    np.testing.assert_allclose(ours[is_positive], theirs.lower_triangular()[is_positive], atol=1e-8)
    assert is_positive.mean() > 0.9


def test_missing_values_are_left_out_of_the_fit(scan):
    signal, kept = scan.data[MASK.data][::500].T.copy(), np.arange(len(TABLE)) != 4
    expected = fit_tensors(signal[kept], TABLE[kept])
    signal[4], signal[0, 0], signal[:, 1] = np.nan, np.nan, 0
    found = fit_tensors(signal, TABLE)
    np.testing.assert_allclose(found[2:], expected[2:], atol=1e-10)
    assert np.isnan(found[:2]).all()


@pytest.mark.parametrize("name", BUNDLES)
def test_planted_fa_and_directions_are_recovered(scan, name):
    maps, core = tensor_maps(tensors_of(as_series(scan, TABLE))), PHANTOM.core(name, GRID)
    assert maps["fa"].data[core].mean() == pytest.approx(0.7, abs=0.02)
    assert maps["md"].data[core].mean() == pytest.approx(0.75e-3, rel=0.04)
    assert np.median(degrees_between(maps["v1"].data[core], BUNDLES[name].nearest(GRID.points(core))[1])) < 4


def test_a_rotation_by_30_degrees_turns_the_tensors_by_30():
    moves_image = Affine.rigid(np.radians([0, 0, 30]), np.zeros(3)).inverse()
    assert degrees_between(direction_after(moves_image), [np.cos(np.pi / 6), np.sin(np.pi / 6), 0]) < 0.05


@pytest.mark.parametrize("as_warp", [False, True])
def test_a_shear_turns_the_tensors_by_its_finite_strain_angle(as_warp):
    """Simple shear x' = x + k y holds a rotation by −atan(k / 2)."""
    shear = Affine(affines.from_matvec(np.array([[1, 0.5, 0], [0, 1, 0], [0, 0, 1]]))).inverse()
    warp = Warp(Image((shear.pull(BOX.points()) - BOX.points()).reshape(*BOX.shape, 3), BOX.affine))
    angle = -np.arctan(0.25)
    assert degrees_between(direction_after(warp if as_warp else shear), [np.cos(angle), np.sin(angle), 0]) < 0.05


@given(st.lists(st.floats(-0.3, 0.3), min_size=9, max_size=9))
def test_reorientation_keeps_the_eigenvalues(strain):
    turned = reoriented(ALONG_X.data[0, 0, :1], np.eye(3) + np.reshape(strain, (1, 3, 3)))
    np.testing.assert_allclose(np.linalg.eigvalsh(dti.from_lower_triangular(turned[0])), [2e-4, 3e-4, 1.7e-3], 1e-4)


def test_tensors_do_not_fade_at_the_edge_of_the_brain_or_of_a_field_of_view():
    half = ALONG_X.with_data(ALONG_X.data * (np.arange(9) < 5)[:, None, None, None])
    moved = warp_tensors(half, BOX, [Affine.rigid(np.zeros(3), [0.4, 0, 0])])
    for tensors in (moved, mean_tensors([half, ALONG_X, ALONG_X], [1, 1, 1])):
        np.testing.assert_allclose(tensors.data[has_tensor(tensors)][:, 0], 1.7e-3, 1e-5)
    assert not has_tensor(mean_tensors([half, ALONG_X], [3, 1]))[5:].any()


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        (np.eye(3), None),
        (-np.eye(3), None),
        (np.diag([-1, 1, 1]), "the x axis flipped"),
        (np.diag([1, -1, 1]), "the y axis flipped"),
        (np.diag([1, 1, -1]), "the z axis flipped"),
        (np.eye(3)[[1, 0, 2]], "its axes in the order y, x, z"),
    ],
)
def test_a_wrong_table_shows_in_the_fibres(scan, change, fault):
    maps = tensor_maps(tensors_of(as_series(scan, Gradients(TABLE.bvals, TABLE.directions @ change))))
    assert check_table(maps["fa"], maps["v1"], np.eye(3)).fault == fault


def test_noise_alone_blames_no_table():
    for seed in range(5):
        noise = with_noise(
            Image(np.tile(1000 * np.exp(-TABLE.bvals / 1200), (20, 20, 20, 1)), np.eye(4)),
            20,
            np.random.default_rng(seed),
        )
        maps = tensor_maps(tensors_of(as_series(noise, TABLE), noise.with_data(np.ones((20, 20, 20), bool))))
        assert check_table(maps["fa"], maps["v1"], np.eye(3)).fault is None


def test_denoising_brings_the_scan_nearer_to_the_truth():
    clean = PHANTOM.scan(centred_grid((14, 14, 10)), TABLE)
    noisy = with_noise(clean, 20, np.random.default_rng(0))
    assert np.std(denoised(noisy).data - clean.data) < 0.6 * np.std(noisy.data - clean.data)
