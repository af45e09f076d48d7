"""One human brain, scanned straight and oblique."""

import nibabel as nib
import numpy as np
import pytest

from bids_app.inputs.dataset import Dataset
from bids_app.inputs.dwi.scans import describe_run, describe_scan
from bids_app.inputs.dwi.tracts import read_definitions, shipped_files
from bids_app.inputs.templates.store import standard_template
from bids_app.methods.dwi.coherence import check_table
from bids_app.methods.dwi.gradients import bvec_axes
from bids_app.methods.dwi.tensors import tensor_maps, warp_tensors
from bids_app.outputs.tck import read_tck
from testbed.command import assert_conforms, make_dataset, read_tsv, results, run
from testbed.dwi import degrees_between, tensors_of

pytestmark = pytest.mark.realdata


@pytest.fixture(scope="module")
def out(data, real_out):
    assert [run(data / "dwi", real_out("dwi"), level) for level in ("participant", "group")] == [0, 0]
    return real_out("dwi")


def disagreement(straight, oblique):
    """The median angle where the straight scan's FA is over 0.5, with no coregistration."""
    one, other = tensor_maps(straight), tensor_maps(warp_tensors(oblique, straight.grid, []))
    fibres = (one["fa"].data > 0.5) & (other["fa"].data > 0)
    assert fibres.sum() > 2000
    return np.median(degrees_between(one["v1"].data[fibres], other["v1"].data[fibres]))


def test_the_two_scans_agree(out):
    found = results(out)
    for kind in ("dwi_tensor", "dwi_space_tensor"):
        assert disagreement(found.read(kind, acq="straight"), found.read(kind, acq="oblique")) <= 7
    measures = read_tsv(out / "group/measures.tsv").iloc[0]
    for name in ("dwi_acq-{}_FA_WM", "dwi_acq-{}_FA_amygdala", "dwitract_acq-{}_FA_Genu"):
        assert measures[name.format("straight")] == pytest.approx(measures[name.format("oblique")], abs=0.02)
    assert not [flag for record in found.only("dwi").records for flag in record.flags]
    assert_conforms(out)


@pytest.mark.parametrize(
    ("order", "signs"), [((0, 1, 2), (-1, 1, 1)), ((2, 0, 1), (1, -1, 1)), ((1, 0, 2), (1, -1, -1))]
)
def test_they_agree_however_the_axes_are_stored(data, out, tmp_path, order, signs):
    stem, folder = data / "dwi/sub-01/dwi/sub-01_acq-oblique_dwi", make_dataset(tmp_path) / "sub-01/dwi"
    folder.mkdir(parents=True)
    stored = nib.load(f"{stem}.nii.gz").as_reoriented(np.column_stack([order, signs]))
    vectors = (np.loadtxt(f"{stem}.bvec") * np.array(signs)[:, None])[np.argsort(order)]
    vectors[0] *= -np.sign(np.linalg.det(stored.affine))  # FSL's rule; the original is left-handed
    nib.save(stored, folder / "sub-01_dwi.nii")
    np.savetxt(folder / "sub-01_dwi.bvec", vectors)
    np.savetxt(folder / "sub-01_dwi.bval", np.loadtxt(f"{stem}.bval")[None])
    dataset, mask = Dataset(tmp_path), results(out).read("dwi_mask", acq="oblique")
    series = describe_scan([describe_run(dataset, *dataset.find("dwi", "dwi"))]).read()
    oblique = tensors_of(series, mask.with_data(mask.data > 0))
    assert disagreement(results(out).read("dwi_tensor", acq="straight"), oblique) <= 7


@pytest.mark.parametrize("axis", range(3))
def test_a_flipped_axis_is_told_in_the_oblique_scan(out, axis):
    fa, v1 = (results(out).read("dwi_map", acq="oblique", param=name) for name in ("fa", "v1"))
    axes = bvec_axes(fa.affine)
    flipped = v1.with_data(v1.data @ axes @ np.diag(1 - 2 * np.eye(3)[axis]) @ axes.T)
    assert check_table(fa, flipped, axes).fault == f"the {'xyz'[axis]} axis flipped"


def test_the_callosum_and_cingulum_lie_where_they_should(out):
    found = results(out)
    assert set(found.read("dwi_tracts")["status"]) == {"traced"}
    for tract, place in {"Genu": (25, 5), "Splenium": (-38, 14)}.items():  # y and z in MNI
        crossings = [line[np.abs(line[:, 0]).argmin()] for line in read_tck(found.one("dwi_tract", tract=tract).path)]
        assert np.median(crossings, axis=0) == pytest.approx([0, *place], abs=6)
    for hemi, x in {"L": -7, "R": 7}.items():
        points = np.concatenate(read_tck(found.one("dwi_tract", tract="Cingulum", hemi=hemi).path))
        assert np.median(points[np.abs(points[:, 1] + 10) < 2], axis=0) == pytest.approx([x, -10, 35], abs=5)


def test_the_macaque_tracts_name_labels_of_its_template(data):
    template = standard_template("NMT31Sym")
    labels = ["Ce", "BST", *(name for file in template.atlas_files for name in file.region_names())]
    assert len(read_definitions(shipped_files(template.name), labels).tracts) == 10
