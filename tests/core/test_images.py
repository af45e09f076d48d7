"""NIfTI files as users bring them."""

import gzip

import nibabel as nib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nibabel import affines, orientations

from bids_app.engine.messages import collect_warnings
from bids_app.errors import InputError
from bids_app.inputs.images import read_header, read_image
from bids_app.methods.anat.boxes import enlarged, pasted
from bids_app.methods.image import Image
from bids_app.methods.register.scales import shrunk
from bids_app.methods.resample import resample
from bids_app.methods.transforms import Affine
from bids_app.outputs.formats import write_file
from bids_app.outputs.results import Product

DATA = np.random.default_rng(0).uniform(1, 2, (9, 11, 13)).astype(np.float32)
TILTED = Affine.rigid(np.radians([23, 0, 4]), np.array([-40.0, 12, 7])).matrix @ np.diag([0.5, 0.6, 0.7, 1])
ORDERS = st.builds(
    lambda axes, signs: np.column_stack([axes, signs]),
    st.permutations(range(3)),
    st.tuples(*[st.sampled_from([-1, 1])] * 3),
)


def saved(path, image):
    nib.save(image, path)
    return path


@given(ORDERS)
def test_any_axis_order_reads_as_the_same_head_and_is_restored(tmp_path, order):
    image = read_image(saved(tmp_path / "a.nii", nib.Nifti1Image(DATA, TILTED).as_reoriented(order)))
    upright = image.canonical()
    assert np.array_equal(upright.data, DATA) and np.allclose(upright.affine, TILTED, atol=1e-4)
    part = upright.cropped(np.pad(np.ones((4, 5, 6), bool), ((1, 4), (6, 0), (2, 5))))
    assert np.array_equal(pasted(part, image.grid).data, resample(part, image.grid, order=0).data)


@given(st.floats(0.5, 2.0))
def test_shrinking_and_enlarging_keep_a_ramp_in_place(spacing):
    grid = Image(DATA, TILTED).grid
    ramp = Image((grid.points() @ [1, 2, 3]).reshape(grid.shape), TILTED)
    coarse, inner = shrunk(ramp, spacing), np.s_[3:6, 3:6, 3:6]  # between the outermost coarse voxels
    assert np.allclose(coarse.data.ravel(), coarse.grid.points() @ [1, 2, 3], atol=1e-3)
    assert np.allclose(enlarged(coarse, grid)[inner], ramp.data[inner], atol=1e-3)


@pytest.mark.parametrize(("unit", "factor"), [("micron", 1000), ("meter", 0.001), ("unknown", 1)])
def test_units_are_converted(tmp_path, unit, factor):
    image = nib.Nifti1Image(DATA, np.diag([factor] * 3 + [1]) @ TILTED)
    image.header.set_xyzt_units(unit)
    assert np.allclose(read_header(saved(tmp_path / "a.nii", image)).grid.affine, TILTED, atol=1e-4)


def test_the_sform_wins_with_a_warning_and_the_qform_serves_alone(tmp_path):
    image, mirrored = nib.Nifti1Image(DATA, TILTED), np.diag([-1, 1, 1, 1]) @ TILTED
    image.header.set_qform(mirrored, "scanner")
    with collect_warnings() as warnings:
        header = read_header(saved(tmp_path / "a.nii", image))
    assert np.allclose(header.grid.affine, TILTED, atol=1e-4) and header.is_mirrored_by_qform
    assert "disagree on left and right" in warnings[0]
    image.set_sform(None, "unknown")
    assert np.allclose(read_header(saved(tmp_path / "b.nii", image)).grid.affine, mirrored, atol=1e-4)


def test_rounding_that_itk_and_the_quaternion_cannot_take_is_read_past(tmp_path):
    image = nib.Nifti1Image(DATA, TILTED.round(2))
    image.header["qform_code"], image.header["quatern_b"], image.header["quatern_c"] = 1, 0.71, 0.71
    assert np.allclose(read_header(saved(tmp_path / "a.nii", image)).grid.affine, TILTED.round(2))


def test_an_image_with_no_orientation_is_refused(tmp_path):
    with pytest.raises(InputError, match="left and right are unknown"):
        read_header(saved(tmp_path / "a.nii", nib.Nifti1Image(DATA, None)))


def test_sphinx_turns_the_scanners_axes_without_mirroring(tmp_path):
    """On its belly and facing into the bore, the nose points to the scanner's S and the crown to its A."""
    affine = read_header(saved(tmp_path / "a.nii", nib.Nifti1Image(DATA, np.eye(4))), "sphinx").grid.affine
    assert orientations.aff2axcodes(affine) == ("L", "S", "A")
    assert np.linalg.det(affines.to_matvec(affine)[0]) == pytest.approx(1)


def test_a_cut_file_shows_in_its_header_check_but_other_gzip_endings_pass(tmp_path):
    content = nib.Nifti1Image(np.tile(DATA, (4, 4, 4)), TILTED).to_bytes()
    path = tmp_path / "a.nii.gz"
    for whole in (gzip.compress(content[:999]) + gzip.compress(content[999:]), gzip.compress(content) + bytes(9)):
        path.write_bytes(whole)
        assert read_header(path).grid.shape == (36, 44, 52)
    for cut in (gzip.compress(content)[:-900], gzip.compress(content[:-4])):
        path.write_bytes(cut)
        with pytest.raises(InputError, match="truncated"):
            read_header(path)


@pytest.mark.parametrize("dtype", [np.uint8, np.int16, np.float32])
def test_a_derivative_reads_as_nibabel_reads_it_and_any_damage_shows(tmp_path, dtype):
    path, rng = tmp_path / "image.nii.gz", np.random.default_rng(0)
    write_file(path, Image(rng.integers(0, 200, (9, 8, 7, 3)).astype(dtype), np.eye(4)))
    read, whole = Product(tmp_path, path.name, "", {}, {}).read, path.read_bytes()
    assert read().data.dtype == dtype and np.array_equal(read().data, nib.load(path).dataobj)
    for at in rng.integers(10, len(whole), 30):
        for content in (whole[:at], whole[:at] + bytes([whole[at] ^ 0x55]) + whole[at + 1 :]):
            path.write_bytes(content)
            with pytest.raises(InputError, match="missing or damaged"):
                read()
