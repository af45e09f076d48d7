"""Gradient tables and runs, as users bring them."""

import json

import nibabel as nib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bids_app.demo.dwi import centred_grid, protocol, write_scan
from bids_app.errors import InputError, Skip
from bids_app.inputs.dataset import Dataset
from bids_app.inputs.dwi.scans import describe_run, describe_scan, find_acquisitions, join_runs, read_gradients
from bids_app.inputs.images import ORIENTATIONS
from bids_app.methods.dwi.gradients import Gradients
from bids_app.methods.dwi.tensors import tensor_maps
from bids_app.methods.image import Image
from bids_app.methods.transforms import Affine
from bids_app.steps.dwi.quality import check_brain
from testbed.dwi import degrees_between, tensors_of

TABLE, SMALL = protocol(12), centred_grid((6, 7, 5))
FIBRE = np.array([2.0, 3.0, 6.0]) / 7


def uniform_scan(gradients=TABLE, fibre=FIBRE):
    signal = 1000 * np.exp(-gradients.bvals * (0.3e-3 + 1.4e-3 * (gradients.directions @ fibre) ** 2))
    return Image(np.tile(signal, (*SMALL.shape, 1)).astype(np.float32), SMALL.affine)


def add(root, gradients=TABLE, **entities):
    return write_scan(root, {"sub": "01", **entities}, uniform_scan(gradients), gradients)


def beside(path, extension):
    return path.with_name(path.name.replace(".nii.gz", extension))


def runs_in(root, orientation="header"):
    dataset = Dataset(root)
    return [[describe_run(dataset, file, orientation) for file in files] for files in find_acquisitions(dataset)]


def direction_in(root, orientation="header"):
    series = describe_scan(runs_in(root, orientation)[0], orientation).read()
    return tensor_maps(tensors_of(series, Image(np.ones(series.grid.shape, bool), series.grid.affine)))["v1"].data[
        2, 2, 2
    ]


def table_of(folder, bval, bvec, volumes=None):
    (folder / "a.bval").write_bytes(bval if isinstance(bval, bytes) else bval.encode())
    (folder / "a.bvec").write_bytes(bvec if isinstance(bvec, bytes) else bvec.encode())
    return read_gradients(folder / "a.bval", folder / "a.bvec", volumes or len(TABLE))[:2]


def text(rows, between=" "):
    return "\n".join(between.join(f"{value:.6f}" for value in row) for row in np.atleast_2d(rows)) + "\n"


BVAL, BVEC = text(TABLE.bvals), text(TABLE.directions.T)


@pytest.mark.parametrize("first_axis", [-1, 1], ids=["LAS", "RAS"])
def test_one_fsl_bvec_gives_one_direction_however_the_scan_is_stored(tmp_path, first_axis):
    path = add(tmp_path)
    nib.save(nib.Nifti1Image(uniform_scan().data, np.diag([2.0 * first_axis, 2, 2, 1])), path)
    beside(path, ".bvec").write_text(text((TABLE.directions * [-1, 1, 1]).T))  # along L, A, S
    assert degrees_between(direction_in(tmp_path), FIBRE) < 0.1


def test_gradients_follow_a_tilted_scan_whose_axes_are_in_another_order(tmp_path):
    path = add(tmp_path)
    axes = Affine.rigid(np.radians([23, -10, 5]), np.zeros(3)).matrix[:, [1, 0, 2, 3]]  # left-handed
    nib.save(nib.Nifti1Image(uniform_scan().data, axes @ np.diag([2, 3, 4, 1])), path)
    beside(path, ".bvec").write_text(text((TABLE.directions @ axes[:3, :3]).T))
    assert degrees_between(direction_in(tmp_path), FIBRE) < 0.1


def test_sphinx_turns_the_gradients_with_the_image(tmp_path):
    add(tmp_path)
    assert degrees_between(direction_in(tmp_path, "sphinx"), ORIENTATIONS["sphinx"][:3, :3] @ FIBRE) < 0.1


@pytest.mark.parametrize(
    ("bval", "bvec", "warning"),
    [
        (BVAL, text(TABLE.directions.T * np.linspace(0.5, 3, len(TABLE))), "unit length"),
        (text(TABLE.bvals[:, None]), text(TABLE.directions), "transposed"),
        (text(np.maximum(TABLE.bvals, 60)), text(np.vstack([[1, 0, 0], TABLE.directions[1:]]).T), "b = 60"),
        (BVAL, text(np.vstack([[np.nan] * 3, TABLE.directions[1:]]).T), None),
        (text(TABLE.bvals, ","), text(TABLE.directions.T, ", "), None),
        (BVAL.encode("utf-16"), ("\ufeff" + text(TABLE.directions.T, "\t") + "\n").replace("\n", "\r\n"), None),
        (BVAL.replace(".", ","), text(TABLE.directions.T, ";").replace(".", ","), None),
    ],
    ids=["lengths", "columns", "b60", "nan", "commas", "windows", "decimal commas"],
)
def test_an_odd_table_reads_as_the_clean_one(tmp_path, caplog, bval, bvec, warning):
    table, used = table_of(tmp_path, bval, bvec)
    assert table.bvals.tolist() == TABLE.bvals.tolist() and len(used) == len(TABLE)
    np.testing.assert_allclose(table.directions, TABLE.directions, atol=1e-5)
    assert warning in caplog.text if warning else not caplog.text


@pytest.mark.parametrize(
    ("bval", "bvec", "cause"),
    [
        (text(TABLE.bvals[1:]), BVEC, "expected 13 b-values"),
        (BVAL, text(TABLE.directions.T[:2]), "expected 3 rows"),
        (text(TABLE.bvals / 1000), BVEC, "s/mm²"),
        (text(TABLE.bvals * 1e6), BVEC, "s/mm²"),
        (text(-TABLE.bvals), BVEC, "s/mm²"),
        (BVAL, text(0 * TABLE.directions.T), "no direction"),
        (BVAL.replace("1000.000000", "b1000", 1), BVEC, "line 1, column 2"),
        (BVAL, BVEC + "1 2\n", "one length"),
    ],
)
def test_a_faulty_table_is_named(tmp_path, bval, bvec, cause):
    with pytest.raises(InputError, match=cause):
        table_of(tmp_path, bval, bvec)


@given(st.text("0123456789.,;-e nan\n\t", max_size=40), st.text("01.,- \n", max_size=40))
def test_any_text_gives_a_table_or_a_message(tmp_path, bval, bvec):
    try:
        table, _ = table_of(tmp_path, bval, bvec, 2)
    except InputError:
        return
    np.testing.assert_allclose(np.linalg.norm(table.directions, axis=1), table.bvals > 0)


def test_a_scanners_trace_image_is_left_out(tmp_path, caplog):
    add(tmp_path, Gradients.joined([TABLE, Gradients(np.array([1000.0]), np.zeros((1, 3)))]))
    assert degrees_between(direction_in(tmp_path), FIBRE) < 0.1
    assert "volume 13" in caplog.text


def test_the_low_shells_are_fitted():
    table = protocol(12, (995, 1005, 2000, 4000))
    assert list(table.shells()) == [0, 1000, 2000, 4000]
    assert set(table.bvals[table.low_shells(1500)]) == {0, 995, 1005}
    only_high = protocol(12, (2000, 4000))
    assert set(only_high.bvals[only_high.low_shells(1500)]) == {0, 2000}


def test_a_table_and_sidecar_at_the_root_are_inherited(tmp_path):
    path = add(tmp_path)
    for extension in (".bval", ".bvec", ".json"):
        beside(path, extension).rename(tmp_path / f"dwi{extension}")
    assert degrees_between(direction_in(tmp_path), FIBRE) < 0.1
    assert runs_in(tmp_path)[0][0].phase_axis == 1
    (tmp_path / "dwi.bvec").unlink()
    with pytest.raises(InputError, match=r"no \.bvec"):
        runs_in(tmp_path)


def test_runs_are_joined_unless_their_protocols_differ(tmp_path, caplog):
    paths = [add(tmp_path, run=run) for run in ("2", "10")]
    add(tmp_path, acq="other")
    other, runs = runs_in(tmp_path)
    assert len(other) == 1 and [run.source.path for run in runs] == paths
    assert len(describe_scan(*join_runs(runs)).read()) == 2 * len(TABLE)
    beside(paths[1], ".json").write_text(json.dumps({"PhaseEncodingDirection": "j-"}))
    assert len(join_runs(runs_in(tmp_path)[1])) == 2
    assert "phase encoding differs" in caplog.text


def test_what_determines_no_tensor_is_refused(tmp_path):
    flat = Gradients(TABLE.bvals, TABLE.directions * [1, 1, 0])
    for acq, table in {"a": TABLE[:1], "b": TABLE[:5], "c": flat, "d": TABLE[1:]}.items():
        add(tmp_path, table, acq=acq)
    expected = [(Skip, "only b0"), (Skip, "six directions"), (Skip, "six directions"), (InputError, "no b0")]
    for runs, (kind, reason) in zip(runs_in(tmp_path), expected, strict=True):
        with pytest.raises(kind, match=reason):
            describe_scan(runs)


def scan_of(root):
    return describe_scan(*join_runs(runs_in(root)[0])).read()


def write_signal(root, gradients, bvals, **entities):
    """Free water, weighted by `bvals` whatever the table says."""
    signal = np.tile(1000 * np.exp(-0.8e-3 * np.asarray(bvals)), (*SMALL.shape, 1)).astype(np.float32)
    return write_scan(root, {"sub": "01", **entities}, Image(signal, SMALL.affine), gradients)


@pytest.mark.parametrize("is_coded", [True, False])
def test_the_signal_decides_whether_the_vectors_lengths_code_b(tmp_path, caplog, is_coded):
    lengths = np.r_[0, np.resize([1, 0.5**0.5], 12)]
    true = TABLE.bvals * (lengths**2 if is_coded else 1)
    beside(write_signal(tmp_path, TABLE, true), ".bvec").write_text(text(TABLE.directions.T * lengths))
    np.testing.assert_allclose(scan_of(tmp_path).gradients.bvals, true, rtol=1e-4)
    assert ("code the b-values" in caplog.text) == is_coded


def test_volumes_of_noise_are_dropped(tmp_path, caplog):
    write_signal(tmp_path, Gradients.joined([TABLE, TABLE[:2]]), [*TABLE.bvals, 6000, 6000])
    assert len(scan_of(tmp_path)) == len(TABLE) and "volumes 13, 14 (from 0) hold only noise" in caplog.text


def test_halves_are_joined_beside_a_run_of_reversed_b0s(tmp_path):
    for run, table in enumerate([TABLE[:7], TABLE[np.r_[0, 7:13]], TABLE[:1]], 1):
        path = add(tmp_path, table, run=str(run))
    beside(path, ".json").write_text(json.dumps({"PhaseEncodingDirection": "j-"}))
    halves, reversed_b0 = join_runs(runs_in(tmp_path)[0])
    assert (describe_scan(halves).gradients.distinct(), len(reversed_b0)) == (12, 1)


@pytest.mark.parametrize("kept", [0.93, 1.02])
def test_b0_volumes_whose_table_lists_directions_are_refused(tmp_path, kept):
    add(tmp_path)
    scan, b0 = describe_scan(runs_in(tmp_path)[0]), Image(np.ones(SMALL.shape), SMALL.affine)
    mask = b0.with_data(b0.data > 0)
    assert check_brain(mask, b0, b0.with_data(0.8 * b0.data), 1000, scan) is mask  # as in a fixed brain
    with pytest.raises(InputError, match="not all b0"):
        check_brain(mask, b0, b0.with_data(kept * b0.data), 1000, scan)
