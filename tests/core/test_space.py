import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from bids_app.methods.image import Grid, Image
from bids_app.methods.transforms import Affine, Chain, Warp


def oblique(seed):
    rng = np.random.default_rng(seed)
    axes = np.eye(4)
    axes[:3, :3] = np.eye(3)[rng.permutation(3)] * rng.choice([-1, 1], 3) * rng.uniform(0.5, 2, 3)
    return Affine.rigid(rng.uniform(-0.4, 0.4, 3), rng.uniform(-50, 50, 3)).matrix @ axes


@given(st.integers(0, 1000))
def test_reordering_and_cropping_leave_a_voxel_where_it_is(seed):
    image = Image(np.zeros((5, 6, 7)), oblique(seed))
    image.data[1, 2, 4] = 1
    for other in (image.canonical(), image.cropped(image.data > 0, margin=1)):
        np.testing.assert_allclose(other.grid.points(other.data > 0), [(image.affine @ [1, 2, 4, 1])[:3]])
    assert (np.diag(image.canonical().affine) > 0).all()


@given(st.integers(0, 1000), st.sampled_from("CF"))
def test_a_masks_box_is_scipys(seed, order):
    mask = np.zeros((5, 6, 7), bool, order)
    mask[tuple(np.random.default_rng(seed).integers(0, mask.shape, (3, 3)).T)] = True
    assert [Grid(mask.shape, oblique(seed)).box(mask, 0)] == ndimage.find_objects(mask.astype(np.uint8))


def test_smoothing_is_in_millimetres_along_every_axis():
    image = Image(np.zeros((41, 21, 31)), np.diag([0.5, 1.0, 0.7, 1]))
    image.data[20, 10, 15] = 1
    spread = np.cov(image.grid.points().T, aweights=image.smoothed(4).data.ravel(), ddof=0)
    assert np.sqrt(np.diag(spread)) * 2.3548 == pytest.approx([4, 4, 4], rel=0.01)


def test_a_chain_pulls_points_through_its_last_part_first():
    double = Affine(np.diag([2.0, 2, 2, 1]))
    shift = Warp(Image(np.tile([1.0, 0, 0], (4, 4, 4, 1)), np.eye(4)))
    np.testing.assert_allclose(Chain((double, shift)).pull(np.array([[1.0, 1, 1], [9, 1, 1]])), [[4, 2, 2], [18, 2, 2]])


def test_another_spacing_keeps_the_field_of_view():
    grid = Grid((11, 21, 6), np.diag([-1.0, 0.5, 2, 1]))
    np.testing.assert_allclose(grid.with_spacing(2).points()[[0, -1]], grid.points()[[0, -1]])
