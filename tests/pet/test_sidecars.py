"""Frame times and SUV from the metadata that labs really have."""

import json
import logging

import nibabel as nib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bids_app.errors import InputError
from bids_app.inputs.participants import Participants
from bids_app.inputs.pet.scan import describe_pet
from bids_app.inputs.pet.suv import describe_suv
from bids_app.inputs.source import Source
from bids_app.outputs.findings import Flag
from bids_app.steps.pet import quality

F18 = 109.77 * 60
DOSED = {  # 1 kBq/mL is an SUV of 0.5
    **{"Units": "kBq/mL", "InjectedRadioactivity": 140, "InjectedRadioactivityUnits": "MBq", "BodyWeight": 70},
    **{"TracerRadionuclide": "F18", "InjectionStart": 0, "ImageDecayCorrected": True, "ImageDecayCorrectionTime": 0},
    **{"FrameTimesStart": [1800], "FrameDuration": [600]},
}


def describe(folder, sidecar, frames=1, time_step=1.0):
    image = nib.Nifti1Image(np.ones((2, 2, 2, frames), np.float32), np.eye(4))
    image.header["pixdim"][4] = time_step
    nib.save(image, folder / "sub-01_pet.nii")
    (folder / "sub-01_pet.json").write_text(json.dumps(sidecar))
    return describe_pet(Source(folder / "sub-01_pet.nii", {"sub": "01"}, (folder / "sub-01_pet.json",)), "header")


def suv(folder, **changes):
    sidecar = {key: value for key, value in (DOSED | changes).items() if value is not None}
    return describe_suv(describe(folder, sidecar), Participants(folder))


@pytest.mark.parametrize(
    ("changes", "factor"),
    [
        ({}, 0.5),
        ({"Units": "Bq/cc"}, 0.0005),
        ({"Units": "BQML"}, 0.0005),
        ({"Units": "µCi/mL", "InjectedRadioactivity": "7", "InjectedRadioactivityUnits": "mCi"}, 10),
        ({"Units": "g/mL", "BodyWeight": None}, 1),
        ({"ImageDecayCorrectionTime": F18}, 1),
        ({"InjectionStart": -F18, "TracerRadionuclide": "^18^Fluorine"}, 1),
        ({"ImageDecayCorrectionTime": 20.364 * 60, "TracerRadionuclide": "[11C]"}, 1),
        ({"TracerRadionuclide": "n/a"}, 0.5),
        ({"ImageDecayCorrected": False}, 0.5),  # the frames are then corrected to the injection
    ],
)
def test_suv_in_any_units_and_at_any_time(tmp_path, changes, factor):
    assert suv(tmp_path, **changes).factor == pytest.approx(factor, rel=1e-4)


@pytest.mark.parametrize(
    ("changes", "lacks"),
    [
        (
            {"Units": None, "InjectedRadioactivity": "n/a", "BodyWeight": None},
            ["Units", "InjectedRadioactivity", "weight"],
        ),
        ({"Units": "counts"}, ["Units"]),
        ({"InjectedRadioactivity": 0}, ["InjectedRadioactivity"]),
        ({"InjectedRadioactivityUnits": "n/a"}, ["InjectedRadioactivityUnits"]),
        ({"ImageDecayCorrectionTime": "10:00:00"}, ["ImageDecayCorrectionTime"]),
        ({"ImageDecayCorrectionTime": 60, "TracerRadionuclide": None}, ["TracerRadionuclide"]),
        ({"ImageDecayCorrected": False, "FrameTimesStart": None}, ["frames' times"]),
    ],
)
def test_what_suv_lacks_is_named(tmp_path, changes, lacks):
    found = suv(tmp_path, **changes)
    assert found.factor is None and all(word in text for word, text in zip(lacks, found.lacks, strict=True))


@pytest.mark.parametrize(
    ("cell", "unit", "factor", "warning"),
    [
        ("7,0", "kg", 0.05, ""),
        ("7000", "grams", 0.05, ""),
        ("7", None, 0.05, "kilograms"),
        ("7", "stone", None, "stone"),
        ("7 kg", "kg", None, "no SUV"),
    ],
)
def test_weight_from_the_participants_table(tmp_path, caplog, monkeypatch, cell, unit, factor, warning):
    monkeypatch.setattr(logging.getLogger("bids_app"), "propagate", True)
    (tmp_path / "participants.tsv").write_text(f"participant_id\tWeight\nsub-01\t{cell}\n")
    (tmp_path / "participants.json").write_text(json.dumps({"Weight": {"Units": unit} if unit else {}}))
    assert suv(tmp_path, BodyWeight=None).factor == pytest.approx(factor)
    assert warning in caplog.text and bool(warning) == bool(caplog.text)


@pytest.mark.parametrize(
    ("sidecar", "cause"),
    [
        ({}, "no FrameDuration"),
        ({"FrameDuration": [60, 60]}, "lists 2 frames, but the image has 3"),
        ({"FrameDuration": [60, 0, 60]}, "0 for frame 2"),
        ({"FrameDuration": [60, "n/a", 60]}, "holds 'n/a'"),
        ({"FrameDuration": [6e4, 6e4, 6e4], "FrameTimesStart": [0, 60, 120]}, "lasts 60000 s"),
        ({"FrameDuration": [60, 120, 180], "FrameTimesStart": [0, 60, 120]}, "no end time"),
    ],
)
def test_frames_that_cannot_be_weighted_are_refused(tmp_path, sidecar, cause):
    with pytest.raises(InputError, match=cause) as error:
        describe(tmp_path, sidecar, frames=3)
    assert error.value.path.suffix == ".json"


def test_times_count_from_the_injection(tmp_path):
    scan = describe(tmp_path, {"FrameDuration": [60, 90], "FrameTimesStart": [0, 100], "InjectionStart": -1800}, 2)
    assert (scan.starts, scan.durations) == ((1800, 1900), (60, 90))


VALUES = st.recursive(
    st.none() | st.booleans() | st.floats(-1e300, 1e300) | st.integers() | st.text(max_size=4), st.lists, max_leaves=3
)


@given(st.dictionaries(st.sampled_from(sorted(DOSED)), VALUES, max_size=3), st.integers(1, 2))
def test_any_sidecar_gives_sound_numbers_or_a_message(tmp_path_factory, changes, frames):
    folder = tmp_path_factory.mktemp("sidecar")
    try:
        scan = describe(folder, DOSED | changes, frames)
    except InputError as error:
        assert "Frame" in error.cause
    else:
        found = describe_suv(scan, Participants(folder))
        assert len(scan.starts) == len(scan.durations) == frames
        assert found.lacks if found.factor is None else 0 < found.factor < np.inf


def flagged(folder, frames=1, **changes):
    scan = describe(folder, {key: value for key, value in (DOSED | changes).items() if value is not None}, frames)
    return " ".join(str(found) for found in quality.sidecar(scan, None) if isinstance(found, Flag))


@pytest.mark.parametrize(
    "sidecar",
    [
        {"FrameTimesStart": ["1800", "1860", "1920"], "FrameDuration": "60, 60, 120"},
        {"FrameTimesStart": [[1800], [1860], [1920]], "FrameDuration": "[60 60 120]"},
        {"ScanStart": 1800, "FrameDuration": "2x60, 1 x 120"},
        {"ScanStart": 1800, "FrameTimesStart": [0, 60, 120], "FrameDuration": [60, 60, 120]},
        {"FrameTimesStart": [1800, 1860, 1920, 2040]},
        {"FrameTimesStart": [1800, 1860, 1920], "FrameTimesEnd": [1860, 1920, 2040]},
        {"FrameTimesStart": [1.8e6, 1.86e6, 1.92e6], "FrameDuration": [6e4, 6e4, 12e4], "FrameDurationUnits": "ms"},
        {"FrameTimesStart": [1800, 1860, 1920], "FrameDuration": [6e4, 6e4, 12e4], "FrameDurationUnits": "ms"},
        {"Time": {"FrameTimesStart": [30, 31, 32], "FrameDuration": [1, 1, 2], "FrameDurationUnits": "minutes"}},
        {"Time": {"FrameTimes": {"Units": ["m", "m"], "Values": [[30, 31], [31, 32], [32, 34]]}}},
        {"FrameTimes": {"Labels": ["frameStart", "frameDuration"], "Values": [[1800, 60], [1860, 60], [1920, 120]]}},
    ],
)
def test_frames_in_any_ordinary_form(tmp_path, sidecar):
    scan = describe(tmp_path, sidecar, 3)
    assert (scan.starts, scan.durations) == (pytest.approx((1800, 1860, 1920)), pytest.approx((60, 60, 120)))


def test_one_duration_serves_all_frames_and_milliseconds_are_named(tmp_path):
    assert describe(tmp_path, {"FrameTimesStart": [0, 60], "FrameDuration": 60}, 2).durations == (60, 60)
    timing = {"FrameTimesStart": [1_800_000], "ScanStart": 1_800_000, "FrameDuration": [1_200_000]}
    assert describe(tmp_path, timing | {"FrameDurationUnits": "ms"}).starts == (1800,)
    with pytest.raises(InputError, match="milliseconds"):
        describe(tmp_path, timing)


def mean_decay(start, duration):
    """By summing, and so without the formula under test."""
    return np.mean(0.5 ** (np.linspace(start, start + duration, 10_001) / F18))


LATE_ZERO = {"FrameTimesStart": [0], "InjectionStart": -1800, "DecayFactor": [1 / mean_decay(1800, 600)]}


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        (LATE_ZERO, "DecayFactor shows that decay was corrected to -1800 s"),
        (LATE_ZERO | {"DecayFactor": None, "DecayCorrection": "ADMIN"}, "DecayCorrection shows"),
        ({"ImageDecayCorrected": False, "DecayCorrection": "START"}, "ImageDecayCorrected is false"),
        ({"TracerRadionuclide": "C11", "RadionuclideHalfLife": 6588}, "RadionuclideHalfLife is 6588"),
        (
            {"TimeZero": "00:10:00", "RadiopharmaceuticalStartTime": "234000", "ImageDecayCorrectionTime": -1800},
            "makes it -1800 s",
        ),
        ({"DecayFactor": [1 / mean_decay(1800, 600)]}, ""),
        ({"DecayFactor": [2 ** (1800 / F18)]}, ""),
        ({"DecayFactor": [1], "DecayCorrection": None}, ""),
    ],
)
def test_what_the_scanner_recorded_of_decay_wins_and_the_conflict_is_flagged(tmp_path, changes, named):
    assert suv(tmp_path, **changes).factor == pytest.approx(0.5, rel=1e-3)
    assert named in (found := flagged(tmp_path, **changes)) and bool(found) == bool(named)


def test_a_static_fdg_scan_at_the_injection_is_flagged(tmp_path):
    assert "InjectionStart" in flagged(tmp_path, FrameTimesStart=[0], TracerName="[18F]Fluorodeoxyglucose")
    assert not flagged(tmp_path, FrameTimesStart=[0], TracerName="water")
    assert not flagged(tmp_path, TracerName="FDG")
    assert "minutes" in flagged(tmp_path, FrameTimesStart=[30], FrameDuration=[20])


@pytest.mark.parametrize(
    "changes",
    [
        {"ImageType": ["ORIGINAL", "NAC"]},
        {"AttenuationCorrection": "none"},
        {"CorrectedImage": ["DECY", "NORM"]},
        {"SeriesDescription": "Brain_NAC"},
    ],
)
def test_no_attenuation_correction_gives_no_suv_and_stays_out(tmp_path, changes):
    assert suv(tmp_path, **changes).lacks == ("a correction for attenuation",)
    assert next(iter(changes)) in (found := flagged(tmp_path, **changes)) and "stays out" in found
    assert not flagged(tmp_path, AttenuationCorrection="n/a", CorrectedImage=["ATTN"], SeriesDescription="NAcc")


@pytest.mark.parametrize(
    ("changes", "tabled", "kilograms", "named"),
    [
        ({"PatientWeight": 50}, 8, 8, "PatientWeight gives a weight of 50 kg, but participants.tsv gives 8 kg"),
        ({"PatientWeight": 8.2}, 8, 8, ""),
        ({"PatientWeight": 6}, "n/a", 6, ""),
        ({"PatientWeight": 50}, "n/a", None, "the species weighs 0.2 to 25 kg"),
        ({"BodyWeight": 50}, 8, 8, "BodyWeight gives a weight of 50 kg"),
        ({"BodyWeight": 20, "PatientWeight": 20}, 8, 8, "PatientWeight gives"),
        ({"BodyWeight": 4}, 8, 4, "but BodyWeight gives 4 kg"),
        ({"PatientWeight": 140, "Units": "g/mL"}, 8, 8, "PatientWeight gives"),
    ],
)
def test_the_consoles_weight_comes_last(tmp_path, caplog, changes, tabled, kilograms, named):
    (tmp_path / "participants.tsv").write_text(f"participant_id\tspecies\tweight (kg)\nsub-01\trhesus\t{tabled}\n")
    assert suv(tmp_path, **{"BodyWeight": None} | changes).factor == pytest.approx(kilograms and kilograms / 140)
    assert named in caplog.text and bool(named) == bool(caplog.text)


def test_one_tracer_has_one_name(tmp_path):
    names = ["[11C]Raclopride", "C-11 Raclopride", "Raclopride", "18F-FDG", "Fluorodeoxyglucose F^18^", "n/a"]
    found = [describe(tmp_path, {"TracerName": name}).tracer for name in names]
    assert found == ["Raclopride"] * 3 + ["FDG"] * 2 + [None]
