"""Which field is a scan's, and how it was read out."""

import json

import nibabel as nib
import numpy as np
import pytest

from bids_app.errors import InputError
from bids_app.inputs.dataset import Dataset
from bids_app.inputs.fmap.encoding import describe_epi
from bids_app.inputs.fmap.matching import Fields, Unmatched
from bids_app.inputs.fmap.measured import describe_phase

AP, PA = ({"PhaseEncodingDirection": own, "TotalReadoutTime": 0.05} for own in ("j-", "j"))
ECHOES = {"EchoTime1": 0.004, "EchoTime2": 0.006}
REST, FACES = "func/task-rest_bold", "func/task-faces_bold"


def write(root, files, voxel=1.0):
    """`files` are as in `ses-1/fmap/dir-AP_epi`, each with its sidecar."""
    paths = {}
    for name, about in files.items():
        *folders, ending = name.split("/")
        stem = root.joinpath("sub-01", *folders, "_".join(["sub-01", *folders[:-1], ending]))
        stem.parent.mkdir(parents=True, exist_ok=True)
        nib.Nifti1Image(np.ones((4, 65, 3), np.int16), np.diag([voxel] * 3 + [1])).to_filename(f"{stem}.nii.gz")
        stem.with_suffix(".json").write_text(json.dumps(about))
        paths[name] = stem.with_suffix(".nii.gz")
    return {name: Dataset(root).source(path) for name, path in paths.items()}


def match(root, files, scan=REST):
    """The files of the scan's field, as they were given, and what matched them."""
    sources = write(root, files)
    found = Fields(Dataset(root), "01", "header").match([sources[scan]])
    names = {source.path: name for name, source in sources.items()}
    return found and ({names[source.path] for source in found[0].files}, found[1])


def test_an_identifier_wins_over_intendedfor(tmp_path):
    files = {
        REST: AP | {"B0FieldSource": "b"},
        "fmap/run-1_phasediff": ECHOES | {"B0FieldIdentifier": "a", "IntendedFor": "func/sub-01_task-rest_bold.nii.gz"},
        "fmap/run-2_phasediff": ECHOES | {"B0FieldIdentifier": ["b", "c"]},
        "fmap/run-2_magnitude1": {},
    }
    assert match(tmp_path, files) == ({"fmap/run-2_phasediff", "fmap/run-2_magnitude1"}, "its B0FieldSource")


@pytest.mark.parametrize(
    "path",
    [
        "func/sub-01_task-rest_bold.nii.gz",
        ["bids::sub-01/func/sub-01_task-rest_bold.nii.gz"],
        "func\\sub-01_task-rest_bold.nii",
    ],
)
def test_intendedfor_is_a_path_or_a_uri(tmp_path, path):
    files = {
        REST: AP,
        FACES: AP,
        "fmap/run-1_phasediff": ECHOES,
        "fmap/run-2_phasediff": ECHOES | {"IntendedFor": path},
    }
    assert match(tmp_path, files) == ({"fmap/run-2_phasediff"}, "IntendedFor")
    assert match(tmp_path, files, FACES) == ({"fmap/run-1_phasediff"}, "being the visit's only field map")


def test_a_field_that_is_meant_for_another_scan_is_not_taken(tmp_path):
    meant = ECHOES | {"IntendedFor": "func/sub-01_task-faces_bold.nii.gz"}
    assert match(tmp_path, {REST: AP, FACES: AP, "fmap/phasediff": meant}) is None


def test_intendedfor_that_names_nothing_is_told_and_set_aside(tmp_path, caplog):
    files = {REST: AP, "fmap/phasediff": ECHOES | {"IntendedFor": "func/sub-01_task-old_bold.nii.gz"}}
    assert match(tmp_path, files)[1] == "being the visit's only field map"
    assert "IntendedFor names no scan" in caplog.text


def test_each_visit_has_its_own_even_under_one_identifier(tmp_path):
    files = {f"ses-{n}/fmap/phasediff": ECHOES | {"B0FieldIdentifier": "a"} for n in "12"}
    files |= {f"ses-2/{REST}": AP | {"B0FieldSource": "a"}, f"ses-1/{REST}": AP, f"ses-3/{REST}": AP}
    assert match(tmp_path, files, f"ses-2/{REST}")[0] == {"ses-2/fmap/phasediff"}
    assert match(tmp_path, files, f"ses-1/{REST}")[0] == {"ses-1/fmap/phasediff"}
    assert match(tmp_path, files, f"ses-3/{REST}") is None


def test_another_visits_field_is_not_used_without_a_word(tmp_path, caplog):
    files = {"ses-1/fmap/phasediff": ECHOES | {"B0FieldIdentifier": "a"}}
    files |= {f"ses-{n}/{REST}": AP | {"B0FieldSource": "a"} for n in "12"}
    assert match(tmp_path, files, f"ses-1/{REST}") and not caplog.text
    assert match(tmp_path, files, f"ses-2/{REST}") and "another visit's" in caplog.text


@pytest.mark.parametrize(
    ("about", "message"),
    [({}, "ambiguous.*run-1_phasediff.*run-2_phasediff"), ({"B0FieldSource": "gone"}, "gone, which no file has")],
)
def test_no_field_is_guessed(tmp_path, about, message):
    with pytest.raises(Unmatched, match=message):
        match(tmp_path, {REST: AP | about, "fmap/run-1_phasediff": ECHOES, "fmap/run-2_phasediff": ECHOES})


@pytest.mark.parametrize(
    ("others", "pair"),
    [
        ({"fmap/dir-AP_epi": AP, "fmap/dir-PA_epi": PA}, {"fmap/dir-AP_epi", "fmap/dir-PA_epi"}),
        (
            {"fmap/dir-AP_run-1_epi": AP, "fmap/dir-PA_run-2_epi": PA},
            {"fmap/dir-AP_run-1_epi", "fmap/dir-PA_run-2_epi"},
        ),
        ({"fmap/dir-PA_epi": PA}, {"fmap/dir-PA_epi", REST}),
        ({FACES: PA}, {REST, FACES}),
        (
            {FACES: PA, "func/task-rest_sbref": AP, "func/task-faces_sbref": PA},
            {"func/task-rest_sbref", "func/task-faces_sbref"},
        ),
    ],
)
def test_reversed_pairs_are_found(tmp_path, others, pair):
    assert match(tmp_path, {REST: AP} | others)[0] == pair


def test_scans_of_one_direction_or_of_other_protocols_are_no_pair(tmp_path):
    write(tmp_path, {"func/task-coarse_bold": PA}, voxel=2.0)
    assert match(tmp_path, {REST: AP, FACES: AP, "dwi/sbref": PA}) is None


def test_a_run_is_not_paired_with_its_own_sbref(tmp_path):
    assert match(tmp_path, {REST: AP, "func/task-rest_sbref": PA}) is None


@pytest.mark.parametrize(
    "timing",
    [
        {"TotalReadoutTime": 0.032, "EffectiveEchoSpacing": 0.001},
        {"EffectiveEchoSpacing": 0.0005},
        {"EffectiveEchoSpacing": 0.00025, "ReconMatrixPE": 129},
        {"BandwidthPerPixelPhaseEncode": 1 / (0.0005 * 65)},
        {"EstimatedTotalReadoutTime": 0.032},
        {"EchoSpacing": 0.001, "ParallelReductionFactorInPlane": 2},
        {"WaterFatShift": 0.0005 * 65 * 3.4 * 127.7, "ImagingFrequency": 127.7},
    ],
)
def test_each_way_to_give_the_readout_time(tmp_path, timing):
    source = write(tmp_path, {REST: {"PhaseEncodingDirection": "j-"} | timing}, voxel=2.0)[REST]
    assert describe_epi(Dataset(tmp_path), source, "header").per_hertz == pytest.approx([0, -0.064, 0])


@pytest.mark.parametrize(
    ("about", "message"),
    [
        ({"PhaseEncodingDirection": "j"}, "readout time is missing"),
        (PA | {"TotalReadoutTime": 50}, "seconds, not milliseconds"),
        ({"TotalReadoutTime": 0.05, "PhaseEncodingAxis": "j"}, "PhaseEncodingDirection is missing"),
        (PA | {"PhaseEncodingDirection": "AP"}, "PhaseEncodingDirection is 'AP'"),
    ],
)
def test_faults_of_a_readout_name_the_sidecar(tmp_path, about, message):
    with pytest.raises(InputError, match=message) as error:
        describe_epi(Dataset(tmp_path), write(tmp_path, {REST: about})[REST], "header")
    assert error.value.path.name == "sub-01_task-rest_bold.json"


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"fmap/phasediff": {"EchoTime1": 0.004}}, "EchoTime2 is missing"),
        ({"fmap/phasediff": {"EchoTime1": 4.9, "EchoTime2": 7.4}}, "Give it in seconds"),
        ({"fmap/phasediff": {"EchoTime1": 0.004, "EchoTime2": 0.004}}, "milliseconds apart"),
        ({"fmap/phase1": {"EchoTime": 0.004}}, "other echo's phase is missing"),
        ({"fmap/fieldmap": {"Units": "ppm"}}, "Units is 'ppm'"),
        ({"fmap/fieldmap": {}}, "Units is missing"),
    ],
)
def test_faults_of_a_field_map_are_named(tmp_path, files, message):
    with pytest.raises(InputError, match=message):
        describe_phase(list(write(tmp_path, files).values()), "header")
