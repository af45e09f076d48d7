"""Other tools read our transform files as we do, and we read theirs."""

import nibabel as nib
import nitransforms
import numpy as np
import pandas as pd
import pytest
import SimpleITK as sitk
from nibabel import affines
from scipy import ndimage

from bids_app.methods.image import Image
from bids_app.methods.transforms import Affine, Chain, Warp
from bids_app.outputs.itk import read_transform, write_transform
from testbed.damage import zero_the_text

LPS = np.array([-1, -1, 1])
POINTS = np.random.default_rng(0).uniform(-6, 6, (30, 3))
AXES = {
    "RAS": np.eye(3),
    "LAS": np.diag([-1, 1, 1]),
    "oblique LIA": Affine.rigid(np.array([0.4, 0.1, -0.2]), np.zeros(3)).matrix[:3, :3]
    @ [[-1, 0, 0], [0, 0, 1], [0, -1, 0]],
}
SKEW = Affine(affines.from_matvec(np.array([[1.1, 0.1, 0], [-0.2, 0.9, 0.1], [0.05, 0, 1]]), [1, -2, 3]))


def warp(axes, seed=0):
    shape, linear = np.array([30, 26, 22]), axes * [1.5, 2, 2.5]
    shifts = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(*shape, 3)), 4, axes=(0, 1, 2))
    return Warp(Image(40 * shifts, affines.from_matvec(linear, -linear @ shape / 2)))


@pytest.fixture(params=AXES)
def chain(request):
    first, second = warp(AXES[request.param]), warp(AXES[request.param], 1)
    return Chain((Chain((SKEW, first)), Chain((second, SKEW.inverse()))))


def test_itk_and_nitransforms_apply_a_nested_chain(chain, tmp_path):
    write_transform(path := tmp_path / "a_xfm.h5", chain)
    itk = sitk.ReadTransform(path)
    assert np.allclose(LPS * [itk.TransformPoint(point) for point in LPS * POINTS], chain.pull(POINTS), atol=0.005)
    assert np.allclose(read_transform(path).pull(POINTS), chain.pull(POINTS), atol=0.005)
    assert np.allclose(nitransforms.manip.load(path, fmt="itk").map(POINTS), chain.pull(POINTS), atol=0.1)  # cubic


def test_ants_moves_points_and_an_image_as_we_do(tmp_path):
    import ants

    chain = Chain((SKEW, field := warp(AXES["oblique LIA"])))
    write_transform(path := tmp_path / "a_xfm.h5", chain)
    moved = ants.apply_transforms_to_points(3, pd.DataFrame(LPS * POINTS, columns=list("xyz")), [str(path)])
    assert np.allclose(LPS * moved.to_numpy(), chain.pull(POINTS), atol=0.005)
    grid = field.field.grid
    nib.save(nib.Nifti1Image(grid.points()[:, 0].reshape(grid.shape), grid.affine), tmp_path / "x.nii")
    x = ants.image_read(str(tmp_path / "x.nii"))
    middle = np.linalg.norm(grid.points(), axis=1) < 8
    pulled = ants.apply_transforms(x, x, [str(path)]).numpy().ravel()
    assert np.allclose(pulled[middle], chain.pull(grid.points()[middle])[:, 0], atol=0.005)


def test_text_files_go_both_ways(tmp_path):
    write_transform(path := tmp_path / "a_xfm.txt", SKEW)
    assert np.allclose(nitransforms.linear.load(path, fmt="itk").matrix, SKEW.matrix, atol=1e-5)
    assert np.array_equal(read_transform(path).matrix, SKEW.matrix)


@pytest.mark.parametrize("name", ["a.txt", "a.h5"])
def test_a_centre_of_rotation_written_by_itk_is_honoured(tmp_path, name):
    theirs = sitk.AffineTransform(SKEW.matrix[:3, :3].ravel().tolist(), (1, 2, 3), (10, -20, 5))
    sitk.WriteTransform(theirs, tmp_path / name)
    expected = LPS * [theirs.TransformPoint(point) for point in LPS * POINTS]
    assert np.allclose(read_transform(tmp_path / name).pull(POINTS), expected)


def test_other_kinds_of_transform_are_refused(tmp_path):
    sitk.WriteTransform(sitk.Euler3DTransform(), tmp_path / "a.h5")
    with pytest.raises(ValueError, match="Euler3D"):
        read_transform(tmp_path / "a.h5")


def test_a_lost_sector_of_text_is_refused(tmp_path):
    write_transform(tmp_path / "a.h5", SKEW)
    zero_the_text(tmp_path / "a.h5")
    with pytest.raises(OSError, match="text is overwritten"):
        read_transform(tmp_path / "a.h5")


def test_the_same_transform_gives_the_same_bytes(tmp_path):
    for name in ("a.h5", "b.h5"):
        write_transform(tmp_path / name, Chain((SKEW, warp(np.eye(3)))))
    assert (tmp_path / "a.h5").read_bytes() == (tmp_path / "b.h5").read_bytes()
