"""`import study` on NIfTI files and DICOM series."""

import nibabel as nib
import numpy as np
import pandas as pd
import pydicom
import pytest

from bids_app import main
from bids_app.demo.pet import sidecar as pet_sidecar
from bids_app.inputs.validation import find_errors
from bids_app.outputs.formats import to_json
from testbed.study import import_study, sidecar, write_sheet

WHO = {"participant": "R 1", "species": "macaque", "task": "nec"}
SHAPE = (16, 16, 6)


def nifti(path, volumes=None, step=1.0, **beside):
    data = np.random.default_rng(len(path.name)).random((*SHAPE, *[volumes] * bool(volumes)), np.float32)
    image = nib.Nifti1Image(data, np.eye(4))
    image.header["pixdim"][4] = step
    image.header.set_xyzt_units("mm", "sec")
    image.to_filename(path)
    for ending, text in beside.items():
        path.with_name(f"{path.name.partition('.')[0]}.{ending}").write_text(text)
    return data


def dicom(folder, number, title, echoes=(5,), slices=range(SHAPE[2])):
    """Axial slices with a bright corner at the patient's left."""
    folder.mkdir(exist_ok=True)
    pixels = np.full(SHAPE[:2], 100 * number, np.uint16)
    pixels[:, -2:] = 4000
    for count, (echo, place) in enumerate((echo, place) for echo in echoes for place in slices):
        file = pydicom.Dataset()
        file.set_pixel_data(pixels, "MONOCHROME2", 16)
        file.update(
            {"SOPClassUID": pydicom.uid.MRImageStorage, "SOPInstanceUID": f"1.2.{number}.{count}", "Modality": "MR"}
            | {"StudyInstanceUID": "1.2", "SeriesInstanceUID": f"1.2.{number}", "SeriesNumber": number}
            | {"SeriesDescription": title, "InstanceNumber": count + 1, "PatientName": "Secret^Name"}
            | {"EchoTime": echo, "EchoNumbers": echoes.index(echo) + 1, "RepetitionTime": 500, "SliceThickness": 2}
            | {"ImageOrientationPatient": [1, 0, 0, 0, 1, 0], "ImagePositionPatient": [0, 0, 2 * place]}
            | {"PixelSpacing": [1, 1], "StudyDate": "20240305", "StudyTime": "120000", "Manufacturer": "SIEMENS"}
        )
        file.save_as(folder / f"IM{number}{count:03}", enforce_file_format=True)


def test_nifti_files_come_with_what_lies_beside_them(tmp_path, capsys):
    t1w = nifti(tmp_path / "r1_T1w.nii")
    nifti(tmp_path / "run.nii.gz", 5, step=1.5)
    nifti(tmp_path / "fdg.nii.gz", 1, json=to_json(pet_sidecar([1200])))
    vectors = np.c_[np.zeros(3), np.eye(3), (1 - np.eye(3)) / np.sqrt(2)]
    nifti(tmp_path / "tensor.nii.gz", 7, bval="0" + " 1000" * 6, bvec="\n".join(" ".join(map(str, r)) for r in vectors))
    (tmp_path / "trials.tsv").write_text("onset\tduration\ttrial_type\n1\t2\tthreat\n")
    rows = [{"file": "r1_T1w.nii"}, {"file": "run.nii.gz", "kind": "BOLD", "Phase encoding direction": "j-"}]
    rows += [{"file": "fdg.nii.gz", "trc": "FDG", "events": ""}, {"file": "tensor.nii.gz", "dir": "AP"}]
    sheet = write_sheet(tmp_path / "study.csv", [WHO | {"events": "trials.tsv"} | row for row in rows])
    bids = tmp_path / "bids"
    assert import_study(sheet, bids) == 0
    assert "the header's 1.5 s is taken" in capsys.readouterr().err
    names = {path.name.removeprefix("sub-R1_") for path in bids.glob("sub-R1/*/*") if path.suffix != ".json"}
    assert names == {
        *("T1w.nii.gz", "task-nec_bold.nii.gz", "task-nec_events.tsv", "task-nec_trc-FDG_pet.nii.gz"),
        *("dir-AP_dwi.nii.gz", "dir-AP_dwi.bval", "dir-AP_dwi.bvec"),
    }
    assert np.array_equal(nib.load(bids / "sub-R1/anat/sub-R1_T1w.nii.gz").get_fdata(), t1w)
    assert sidecar(bids, "sub*_bold").items() >= {"RepetitionTime": 1.5, "PhaseEncodingDirection": "j-"}.items()
    assert find_errors(bids) == []


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        ({}, "does not show what kind"),
        ({"kind": "bold"}, "repetition time"),
        ({"kind": "dwi"}, "scan.bval: no such file"),
    ],
)
def test_a_scan_that_lacks_something(tmp_path, capsys, cells, words):
    nifti(tmp_path / "scan.nii", 5)
    assert import_study(write_sheet(tmp_path / "study.csv", [WHO | {"file": "scan.nii"} | cells]), tmp_path / "b") == 65
    assert words in capsys.readouterr().err


def test_the_series_of_one_folder_are_drafted_and_converted_each_by_itself(tmp_path, capsys):
    dicom(tmp_path / "export", 2, "t1_mprage")
    dicom(tmp_path / "export", 7, "gre_field_mapping", echoes=(5, 7))
    assert main(["import", "draft", tmp_path, tmp_path / "draft.csv"]) == 0
    draft = pd.read_csv(tmp_path / "draft.csv", dtype=str).fillna("")
    assert draft[["file", "kind", "series"]].to_numpy().tolist() == [["export", "T1w", "2"], ["export", "", "7"]]
    unchosen = write_sheet(tmp_path / "study.csv", [WHO | {"file": "export", "kind": "T1w"}])
    bids = tmp_path / "bids"
    assert import_study(unchosen, bids) == 65
    assert "series 2 (t1_mprage), 7 (gre_field_mapping)" in capsys.readouterr().err
    rows = [{"file": "export", "kind": "T1w", "series": "2"}, {"file": "export/IM7003", "kind": "magnitude"}]
    assert import_study(write_sheet(tmp_path / "study.csv", [WHO | row for row in rows]), bids) == 0
    t1w = nib.as_closest_canonical(nib.load(bids / "sub-R1/anat/sub-R1_T1w.nii.gz")).get_fdata()
    assert t1w.shape == SHAPE and (t1w[:2] == 4000).all() and (t1w[2:] == 200).all()
    assert [sidecar(bids, f"*_magnitude{echo}")["EchoTime"] for echo in (1, 2)] == [0.005, 0.007]
    assert not [path for path in bids.rglob("*.json") if "Secret" in path.read_text()]


def test_a_series_with_a_slice_missing_is_refused(tmp_path, capsys):
    dicom(tmp_path / "export", 2, "t1", slices=[0, 1, 2, 4, 5, 6])
    assert (
        import_study(write_sheet(tmp_path / "s.csv", [WHO | {"file": "export", "kind": "T1w"}]), tmp_path / "b") == 65
    )
    assert "cannot convert it whole" in capsys.readouterr().err and not list(tmp_path.glob("b/**/*.nii*"))


@pytest.mark.realdata
def test_a_real_diffusion_series(data, tmp_path):
    sheet = write_sheet(tmp_path / "study.csv", [WHO | {"file": data / "foreign/dicom/diffusion", "kind": "dwi"}])
    bids = tmp_path / "bids"
    assert import_study(sheet, bids) == 0
    assert (
        nib.load(bids / "sub-R1/dwi/sub-R1_dwi.nii.gz").shape[3]
        == len(np.loadtxt(bids / "sub-R1/dwi/sub-R1_dwi.bval"))
        == 17
    )
    assert find_errors(bids) == []
