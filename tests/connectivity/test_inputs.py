import json

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bids_app.errors import InputError, Skip
from bids_app.inputs.connectivity.bold import check_raw_magnitude, describe_run, find_runs
from bids_app.inputs.connectivity.fmriprep import find_preprocessed, read_confounds
from bids_app.inputs.dataset import Dataset
from bids_app.methods.motion import MOTION

TIMES = [0.0, 0.5, 1.0, 1.5]


def write(root, name="sub-01_task-rest_bold", volumes=30, header_tr=2.0, folder="sub-01/func", **metadata):
    path = root / folder / f"{name}.nii.gz"
    path.parent.mkdir(parents=True, exist_ok=True)
    image = nib.Nifti1Image(np.ones((6, 5, 4, volumes), np.int16) * np.arange(volumes, dtype=np.int16), np.eye(4))
    image.header.set_zooms((1, 1, 1, header_tr))
    image.to_filename(path)
    given = {key: value for key, value in ({"RepetitionTime": 2.0} | metadata).items() if value is not None}
    path.with_name(f"{name}.json").write_text(json.dumps(given))
    return Dataset(root).source(path)


def describe(*files, slice_timing=True):
    return describe_run(files, "header", 18, slice_timing)


def test_the_sidecars_repetition_time_wins_with_a_warning(tmp_path, caplog):
    assert describe(write(tmp_path, header_tr=1.0)).repetition_time == 2.0
    assert "header's repetition time is 1 s, but the sidecar's is 2 s" in caplog.text


def test_a_sidecar_at_the_root_is_inherited(tmp_path, caplog):
    path = write(tmp_path, SliceTiming=TIMES).path
    path.with_name("sub-01_task-rest_bold.json").rename(tmp_path / "task-rest_bold.json")
    assert describe(Dataset(tmp_path).source(path)).slice_times.times == tuple(TIMES) and not caplog.text


@pytest.mark.parametrize(
    ("metadata", "message"),
    [
        ({"RepetitionTime": None}, "RepetitionTime is missing"),
        ({"RepetitionTime": 2000}, "look.* like milliseconds"),
        ({"RepetitionTime": "two"}, "RepetitionTime is 'two'"),
        (
            {"SliceTiming": [0, 500, 1000, 1500]},
            "reaches 1500, but RepetitionTime is 2 s.\nThe values look like millis",
        ),
        ({"SliceTiming": [0, 1, 2, 3]}, "reaches 3.*\nCorrect one"),
        ({"SliceTiming": "interleaved"}, "not a list of numbers"),
        ({"SliceTiming": TIMES, "SliceEncodingDirection": "z"}, "SliceEncodingDirection is 'z'"),
    ],
)
def test_mistakes_in_timing_are_named_with_their_sidecar(tmp_path, metadata, message):
    with pytest.raises(InputError, match=message) as error:
        describe(write(tmp_path, **metadata))
    assert error.value.path.name == "sub-01_task-rest_bold.json"


def test_slice_timing_of_the_wrong_length_is_skipped_with_a_warning(tmp_path, caplog):
    assert describe(write(tmp_path, SliceTiming=TIMES[:3])).slice_times is None
    assert "3 values, but the image has 4 slices" in caplog.text


def test_slice_timing_that_is_off_is_not_read(tmp_path):
    assert describe(write(tmp_path, SliceTiming=[0, 500, 1000, 1500]), slice_timing=False).slice_times is None


def test_the_slice_direction_is_honoured(tmp_path):
    slices = describe(write(tmp_path, SliceTiming=[*TIMES, 1.7], SliceEncodingDirection="j-")).slice_times
    assert (slices.axis, slices.times) == (1, (1.7, 1.5, 1.0, 0.5, 0.0))


JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=3), st.lists, max_leaves=5
)


@given(st.dictionaries(st.sampled_from(["RepetitionTime", "SliceTiming", "SliceEncodingDirection"]), JSON))
def test_any_sidecar_gives_sound_timing_or_a_message(tmp_path, metadata):
    try:
        run = describe(write(tmp_path, **metadata))
    except InputError:
        return
    assert 0 < run.repetition_time <= 30
    assert (
        run.slice_times is None or 0 <= min(run.slice_times.times) < max(run.slice_times.times) <= run.repetition_time
    )


def test_runs_that_cannot_be_mapped_are_skipped(tmp_path):
    with pytest.raises(Skip, match="has 4 volumes"):
        describe(write(tmp_path, volumes=4))
    with pytest.raises(Skip, match="evenly spaced"):
        describe(write(tmp_path, RepetitionTime=None, VolumeTiming=[0, 5]))
    with pytest.raises(Skip, match="part-phase"):
        check_raw_magnitude(write(tmp_path, "sub-01_task-rest_part-phase_bold"))


def write_echoes(root, lengths, times=(0.03, 0.012, 0.05)):
    for number, (volumes, time) in enumerate(zip(lengths, times, strict=True), start=1):
        write(root, f"sub-01_task-rest_echo-{number}_bold", volumes, EchoTime=time)
    (files,) = find_runs(Dataset(root))
    return files


def test_three_echoes_with_one_a_volume_short_are_one_run(tmp_path, caplog):
    run = describe(*write_echoes(tmp_path, (30, 30, 29)))
    assert (run.volumes, run.echo_times) == (29, (0.012, 0.03, 0.05))
    assert run.source.entities == {"sub": "01", "task": "rest"} and run.echoes[0].entities["echo"] == "2"
    assert [volume.max() for volume in run.read(1)] == list(range(29))
    assert "the echoes have 30, 30, 29 volumes" in caplog.text


@pytest.mark.parametrize(
    ("lengths", "times", "message"),
    [
        ((30, 20), (0.01, 0.03), "30, 20 volumes"),
        ((30, 30), (0.03, 0.03), "do not differ"),
        ((30, 30), (12, 30), "seconds"),
    ],
)
def test_echoes_that_do_not_belong_together_are_refused(tmp_path, lengths, times, message):
    with pytest.raises(InputError, match=message):
        describe(*write_echoes(tmp_path, lengths, times))


@pytest.fixture
def fmriprep(tmp_path):
    """Finds a run in a folder of fMRIPrep's that has it in these spaces."""
    source = write(tmp_path / "raw", "sub-01_task-rest_run-01_bold")

    def find(*spaces, table=None):
        for space in spaces:
            write(tmp_path / "prep", f"sub-01_task-rest_run-1_space-{space}_desc-preproc_bold")
        path = tmp_path / "prep/sub-01/func/sub-01_task-rest_run-1_desc-confounds_timeseries.tsv"
        path.parent.mkdir(parents=True, exist_ok=True)
        (confounds() if table is None else table).to_csv(path, sep="\t", index=False, na_rep="n/a")
        masks = ("CSF", "combined", "combined")
        path.with_suffix(".json").write_text(json.dumps({f"a_comp_cor_0{i}": {"Mask": m} for i, m in enumerate(masks)}))
        return find_preprocessed({"fmriprep": tmp_path / "prep"}, source, "MNI152NLin6Asym", "header", 18)

    return find


def confounds():
    names = [*MOTION, "a_comp_cor_00", "a_comp_cor_01", "a_comp_cor_02", "framewise_displacement"]
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(30, len(names))).round(3), columns=names)
    table.loc[0, ["framewise_displacement", "a_comp_cor_01"]] = np.nan
    return table.assign(non_steady_state_outlier00=np.arange(30) == 0)


def test_the_template_is_preferred_then_the_anatomy(fmriprep):
    found = fmriprep("MNI152NLin2009cAsym", "T1w")
    assert "space-T1w" in found.run.echoes[0].path.name and not found.is_in_template
    found = fmriprep("MNI152NLin6Asym_res-1", "MNI152NLin6Asym_res-2")
    assert "res-2" in found.run.echoes[0].path.name and found.is_in_template


def test_what_fmriprep_lacks_is_named(fmriprep):
    with pytest.raises(InputError, match="no desc-preproc_bold image of this run"):
        fmriprep()
    with pytest.raises(InputError, match="--output-spaces MNI152NLin6Asym"):
        fmriprep("MNI152NLin2009cAsym")
    with pytest.raises(InputError, match="29 rows, but the series has 30"):
        read_confounds(fmriprep("T1w", table=confounds()[1:]), 2)
    with pytest.raises(InputError, match=r"connectivity\.components=2"):
        read_confounds(fmriprep(), 3)


def test_na_is_expected_in_the_first_row_of_confounds(fmriprep):
    table, unsettled = read_confounds(fmriprep("T1w"), 2)
    assert unsettled == 1 and table.notna().all(axis=None)
    np.testing.assert_equal(
        table[1:].to_numpy(), confounds()[[*MOTION, "a_comp_cor_01", "a_comp_cor_02"]][1:].to_numpy()
    )


def test_na_anywhere_else_is_named(fmriprep):
    table = confounds()
    table.loc[7, "rot_y"] = np.nan
    with pytest.raises(InputError, match="line 9: rot_y is n/a"):
        read_confounds(fmriprep("T1w", table=table), 2)


def test_fmripreps_slice_timing_is_kept(fmriprep, tmp_path):
    assert fmriprep("T1w").run.shifted_to is None
    (sidecar,) = tmp_path.glob("prep/sub-01/func/*preproc_bold.json")
    sidecar.write_text(json.dumps({"SliceTimingCorrected": True, "StartTime": 0.96}))
    run = fmriprep().run
    assert (run.start_time, run.shifted_to, run.slice_times) == (0.96, 0.96, None)
