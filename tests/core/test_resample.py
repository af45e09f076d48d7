import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from bids_app.methods import resample as module
from bids_app.methods.image import Grid, Image
from bids_app.methods.resample import resample, sample, sample_moving
from bids_app.methods.spline import Spline
from bids_app.methods.transforms import Affine

OBLIQUE = Affine.rigid(np.array([0.4, -0.2, 0.1]), np.array([3, -5, 1])).matrix @ np.diag([-2, 2, 3, 1])


@settings(max_examples=40, derandomize=True, deadline=None)
@given(shape=st.tuples(*[st.integers(1, 12)] * 3), order=st.sampled_from([1, 3, 5]), seed=st.integers(0, 99))
def test_kernel_gives_scipys_values_up_to_the_edge(shape, order, seed):
    rng = np.random.default_rng(seed)
    volume, voxels = rng.normal(size=shape), rng.uniform(-0.5, np.array(shape) - 0.5, (200, 3))
    expected = ndimage.map_coordinates(volume, voxels.T, order=order, mode="mirror" if order > 1 else "nearest")
    np.testing.assert_allclose(Spline.fit(volume, order).at(voxels, np.eye(4)), expected, atol=1e-4)


@pytest.mark.parametrize("order", [0, 1, 3, 5])
def test_points_outside_or_undefined_get_the_fill(order):
    points = np.array([[-0.6, 1, 1], [1, 1, 3.6], [1e30, 1, 1], [np.nan, 1, 1], [1, 1, 1]])
    values = sample(Image(np.ones((4, 4, 4), np.int16), np.eye(4)), points, order, fill=np.nan)
    np.testing.assert_allclose(values, [np.nan] * 4 + [1], atol=1e-5)


@pytest.mark.parametrize("kernel_from", [0, 10**9])
def test_linear_ramp_keeps_its_world_values_across_chunks(monkeypatch, kernel_from):
    monkeypatch.setattr(module, "CHUNK", 70)
    monkeypatch.setattr(module, "KERNEL_FROM", kernel_from)
    source, slope = Grid((20, 20, 20), OBLIQUE), np.array([1.0, 10, 100])
    ramp = (source.points() @ slope).reshape(source.shape)
    ramp[0, 0, 0] = np.nan
    target = Grid((7, 5, 6), Affine.rigid(np.zeros(3), source.to_world([9, 9, 9])).matrix)
    shift = Affine.rigid(np.zeros(3), np.array([1.5, -2, 0.3]))
    moved = resample(Image(ramp, OBLIQUE), target, [shift])
    np.testing.assert_allclose(moved.data.ravel(), shift.pull(target.points()) @ slope, rtol=1e-5)


def test_each_volume_of_a_series_follows_its_own_motion():
    rng = np.random.default_rng(0)
    grid, volumes = Grid((12, 12, 12), OBLIQUE), rng.normal(size=(3, 12, 12, 12))
    motion = [Affine.rigid(rng.normal(0, 0.02, 3), rng.normal(size=3)) for _ in volumes]
    points = grid.to_world(rng.uniform(3, 8, (50, 3)))
    for volume, moved, found in zip(volumes, motion, sample_moving(volumes, grid, motion, points, 5), strict=True):
        expected = ndimage.map_coordinates(volume, grid.to_voxels(moved.pull(points)).T, order=5, mode="mirror")
        np.testing.assert_allclose(found, expected, atol=1e-4)


def test_the_nearest_voxel_is_scipys_and_spare_cpus_change_no_value(lend):
    rng = np.random.default_rng(0)
    image, voxels = (
        Image(rng.integers(1, 99, (9, 8, 7)).astype(np.int16), np.eye(4)),
        rng.uniform(-0.5, 6.5, (300_000, 3)),
    )
    voxels[:1000] = np.floor(voxels[:1000]).clip(-1, 6) + 0.5
    lend(2)
    for order in (0, 1):
        expected = ndimage.map_coordinates(image.data.astype(np.float32), voxels.T, order=order, mode="nearest")
        np.testing.assert_array_equal(sample(image, voxels, order), expected)


def test_a_large_image_is_sampled_as_a_small_one(monkeypatch):
    rng = np.random.default_rng(0)
    image = Image(rng.normal(size=(6, 7, 8)), OBLIQUE)
    points = image.grid.to_world(rng.uniform(-1, 8, (300, 3)))
    small = module.sampler(image, 1, np.nan)(points)
    monkeypatch.setattr(module, "COPIED_UP_TO", 0)
    np.testing.assert_allclose(module.sampler(image, 1, np.nan)(points), small, atol=1e-5)
    assert 0 < np.isnan(small).mean() < 1
