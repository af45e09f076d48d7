"""Recordings as users bring them."""

import shutil
from datetime import UTC, datetime

import edfio
import numpy as np
import pandas as pd
import pybv
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bids_app.errors import InputError
from bids_app.inputs.lfp import base as recordings_base
from bids_app.inputs.lfp.brainvision import open_brainvision
from bids_app.inputs.lfp.edf import open_edf
from testbed.lfp.recordings import STEM, analyse, edit_json, failures, noise, said, write, write_events

NAMES = ["IL1", "IL2", "BLA1", "BLA2"]
SAMPLES = noise(4, 12)


def features(bids, *settings):
    results = analyse(bids, *settings)
    assert not failures(results), said(results)
    return results.read("lfp_features")


def assert_alike(table, clean, tolerance=1e-4):
    columns = clean.filter(regex="^(onset|power_|linelength|bandratio)").columns
    assert list(table) == list(clean)
    np.testing.assert_allclose(table[columns], clean[columns], rtol=tolerance)


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return features(write(tmp_path_factory.mktemp("clean") / "bids", SAMPLES, NAMES))


@pytest.fixture
def bids(tmp_path):
    return write(tmp_path / "bids", SAMPLES, NAMES)


def without_samples(bids):
    for extension in ("vhdr", "vmrk", "eeg"):
        (bids / f"{STEM}_ieeg.{extension}").unlink()
    return bids / f"{STEM}_ieeg"


def as_edf(bids, unit, scale=1.0, **options):
    signals = [
        edfio.EdfSignal(row * scale, 250, label=name, physical_dimension=unit)
        for name, row in zip(NAMES, SAMPLES, strict=True)
    ]
    path = without_samples(bids).with_suffix(".edf")
    edfio.Edf([edfio.EdfSignal(np.arange(12.0), 1, label="temperature"), *signals], **options).write(path)
    return path


def replace_text(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_a_short_recording_gets_its_features_and_a_reason(bids):
    results = analyse(bids)
    table, sidecar = results.read("lfp_features"), results.one("lfp_features").metadata
    assert table.shape == (56, 1 + 2 * 66 + 48) and table.columns[0] == "onset"
    about = sidecar["pac_gamma-theta_IL1-IL2|BLA1-BLA2"]
    assert (about["Marker"], about["Bands"], about["Regions"]) == ("pac", ["gamma", "theta"], ["IL", "BLA"])
    assert "too short to decode" in said(results) and not failures(results)


def test_only_neural_channels_count_and_a_bad_one_changes_no_feature(tmp_path, clean):
    others = 1e4 * noise(3, 12, seed=5)
    others[0, 100:200] = np.nan
    types, status = ["SEEG"] * 5 + ["TEMP", "TRIG"], ["good"] * 4 + ["BAD", "good", "n/a"]
    names = [*NAMES, "BLA3", "IL3", "IL4"]
    bids = write(tmp_path / "bids", np.vstack([SAMPLES, others]), names, types=types, columns={"status": status})
    pd.testing.assert_frame_equal(features(bids), clean)


def test_tables_from_a_spreadsheet_are_read_and_a_mistyped_type_is_named(bids, clean):
    rows = "".join(f"{name} ;seeg;µV\r\n" for name in NAMES)
    (bids / f"{STEM}_channels.tsv").write_text(f"Name;Type;Units\r\n{rows}", encoding="utf-16")
    (bids / f"{STEM}_events.tsv").write_text("Onset;Duration;Trial Type\n11,5;0,25;bad\n")
    assert len(features(bids)) == len(clean) - 3
    (bids / f"{STEM}_channels.tsv").write_text(f"name;type;units\n{rows.replace('seeg', 'SEG', 1)}")
    assert "the type of IL1 is not one of BIDS" in said(analyse(bids))


def test_a_bipolar_recording_is_left_alone(tmp_path, clean):
    pairs = SAMPLES[::2] - SAMPLES[1::2]
    assert_alike(features(write(tmp_path / "a", pairs, ["IL1-IL2", "BLA1-BLA2"], iEEGReference="Bipolar pairs")), clean)
    assert_alike(features(write(tmp_path / "b", SAMPLES, NAMES, iEEGReference="skull screw, not bipolar")), clean)


def test_regions_come_from_the_group_column_or_the_setting(tmp_path, clean):
    bids = write(tmp_path / "bids", SAMPLES[[0, 2, 1, 3]], list("wxyz"), columns={"group": ["IL", "BLA", "IL", "BLA"]})
    assert np.array_equal(features(bids), clean)
    assert "power_beta_z-w" in features(bids, 'lfp.regions={Ce=["z","w"]}')
    assert "none of the channels in lfp.regions" in said(analyse(bids, 'lfp.regions={Ce=["q"]}'))


def test_too_many_features_are_counted_and_bounded(bids):
    results = analyse(bids, "lfp.reference=none", "lfp.max_features=370")
    assert "4 channels and 4 pairs make 456 features" in said(results)
    assert results.read("lfp_features").shape[1] == 1 + 4 * 66 + 2 * 48


@pytest.mark.parametrize("mains", [None, "n/a"])
def test_without_a_mains_frequency_the_notch_is_skipped_and_that_is_said(tmp_path, mains):
    bids = write(
        tmp_path / "bids", 100 * np.sin(2 * np.pi * 50 * np.arange(3000) / 250)[None] + SAMPLES[:1] / 40, ["A1"]
    )
    assert features(bids)["activity_A1"].median() < 5
    edit_json(bids / f"{STEM}_ieeg.json", PowerLineFrequency=mains)
    results = analyse(bids)
    assert results.read("lfp_features")["activity_A1"].median() == pytest.approx(5000, rel=0.02)
    assert "no notch filter" in said(results)


def test_sidecars_and_channels_are_inherited(bids, clean):
    for ending in ("ieeg.json", "channels.tsv"):
        shutil.move(bids / f"{STEM}_{ending}", bids / f"task-fear_{ending}")
    pd.testing.assert_frame_equal(features(bids), clean)


@pytest.mark.parametrize(("unit", "scale", "tabled", "message"), [
    ("uV", 1, "uV", "does not list temperature"),
    ("", 1e-3, "mV", "that of channels.tsv is used: mV"),
    ("mV", 1e-3, "µV", "the header's unit is used"),
])  # fmt: skip
def test_edf_units_are_reconciled_with_the_table(bids, clean, unit, scale, tabled, message):
    as_edf(bids, unit, scale)
    replace_text(bids / f"{STEM}_channels.tsv", "uV", tabled)
    results = analyse(bids)
    assert_alike(results.read("lfp_features"), clean, 2e-3)
    assert message in said(results)


def test_a_unit_that_nothing_states_is_an_error(bids):
    as_edf(bids, "")
    replace_text(bids / f"{STEM}_channels.tsv", "uV", "n/a")
    (failure,) = failures(analyse(bids))
    assert failure.bad_input and "IL1 has no unit of voltage" in failure.reason


@pytest.mark.filterwarnings("ignore:Encountered unsupported voltage units")
@pytest.mark.parametrize(("form", "unit"), [("binary_float32", "mV"), ("binary_int16", "µV")])
def test_brainvision_from_another_writer_and_renamed(bids, clean, form, unit, monkeypatch):
    monkeypatch.setattr(recordings_base, "CHUNK", 1234)
    stem = without_samples(bids)
    options = {"fmt": form, "unit": unit, "resolution": 0.01, "folder_out": stem.parent}
    pybv.write_brainvision(data=SAMPLES * 1e-6, sfreq=250, ch_names=NAMES, fname_base="old", **options)
    for path in stem.parent.glob("old.*"):
        path.rename(stem.with_suffix(path.suffix))
    assert_alike(features(bids), clean, 2e-3)


def test_nwb_is_scaled_and_matched_to_the_table(bids, clean):
    from pynwb import NWBHDF5IO, NWBFile
    from pynwb.ecephys import ElectricalSeries

    nwb = NWBFile("test", "test", datetime(2024, 1, 1, tzinfo=UTC))
    group = nwb.create_electrode_group("wires", "wires", "unknown", nwb.create_device("rig"))
    for _ in NAMES:
        nwb.add_electrode(group=group, location="unknown")
    electrodes, gains = nwb.create_electrode_table_region([0, 1, 2, 3], "all"), np.array([1.0, 2, 4, 8])
    scaling = {"conversion": 1e-6, "channel_conversion": gains, "timestamps": 7 + np.arange(3000) / 250}
    nwb.add_acquisition(ElectricalSeries(name="lfp", data=SAMPLES.T / gains, electrodes=electrodes, **scaling))
    with NWBHDF5IO(without_samples(bids).with_suffix(".nwb"), "w") as file:
        file.write(nwb)
    assert_alike(features(bids), clean)


@pytest.mark.parametrize("where", ["events", "vmrk", "edf", "nan"])
def test_marked_samples_are_left_out_and_do_not_spread(tmp_path, where):
    tables = []
    for size in (0, 1e5):
        samples = SAMPLES.copy()
        samples[0, 1260:1340] = np.nan if where == "nan" else size
        bids = write(tmp_path / f"bids{size}", samples, NAMES)
        if where == "events":
            write_events(bids / f"{STEM}_events.tsv", [(5.02, 0.36, "BAD_chewing"), (9, 1, "badger")])
        elif where == "vmrk":
            with (bids / f"{STEM}_ieeg.vmrk").open("a") as file:
                file.write("Mk1=New Segment,,1,1,0\nMk2=Bad Interval,Userdefined,1256,90,0\n")
        elif where == "edf":
            as_edf(bids, "uV", annotations=[edfio.EdfAnnotation(5.02, 0.36, "artifact")])
        tables.append(features(bids))
    pd.testing.assert_frame_equal(*tables)
    missing = set(range(56)) - set(np.rint(tables[0]["onset"] / 0.2))
    assert set(range(21, 27)) <= missing <= set(range(21, 28))


@pytest.mark.parametrize("fault", ["transient", "dropout"])
def test_artefacts_are_found(tmp_path, fault):
    samples = noise(2, 30)
    samples[:, 2500:3000] = samples[:, 2500:2501] if fault == "dropout" else samples[:, 2500:3000]
    samples[0, 2700:2705] += 3000 * (fault == "transient")
    results = analyse(write(tmp_path / "bids", samples, ["A1", "A2"]))
    ((onset, duration, reason),) = results.read("lfp_artefacts").to_numpy()
    assert 8 <= onset <= 10 and 12 <= onset + duration <= 14 and reason == "detected"
    assert not results.read("lfp_features")["onset"].between(10, 11).any()


def test_dead_wires_and_impossible_sizes_are_flagged(tmp_path):
    results = analyse(write(tmp_path / "bids", SAMPLES * [[1e6], [0], [0], [0]], NAMES))
    assert np.isfinite(results.read("lfp_features").to_numpy()).all() and len(results.read("lfp_features")) == 56
    for message in ("No signal at all on IL2, BLA1, BLA2", "BLA1-BLA2: flat", "no field potential's size"):
        assert message in said(results)


def cut_short(path, size):
    path.write_bytes(path.read_bytes()[:-size])


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda bids: cut_short(bids / f"{STEM}_ieeg.eeg", 6), "cut short"),
        (lambda bids: cut_short(as_edf(bids, "uV"), 3000), "says 12 records, but the file holds 10"),
        (lambda bids: (bids / f"{STEM}_ieeg.eeg").unlink(), "ieeg.eeg: no such file"),
        (lambda bids: (bids / f"{STEM}_channels.tsv").unlink(), "cannot be told from the others"),
        (lambda bids: replace_text(bids / f"{STEM}_channels.tsv", "IL2", "IL9"), "it lists IL9"),
        (lambda bids: edit_json(bids / f"{STEM}_ieeg.json", SamplingFrequency=500), "says 250 Hz"),
        (lambda bids: replace_text(bids / f"{STEM}_ieeg.vhdr", "=4000.0", "=1e12"), "7 days"),
        (lambda bids: without_samples(bids).with_suffix(".nwb").write_text("not HDF5"), "not a readable NWB"),
    ],
)
def test_a_damaged_recording_is_named_with_its_cause(bids, damage, message):
    damage(bids)
    (failure,) = failures(analyse(bids))
    assert failure.bad_input and message in failure.reason


@pytest.mark.parametrize("extension", ["vhdr", "edf"])
def test_a_garbled_header_is_read_or_refused_but_never_crashes(bids, extension):
    path = as_edf(bids, "uV") if extension == "edf" else bids / f"{STEM}_ieeg.vhdr"
    content = path.read_bytes()

    @given(
        st.integers(0, min(len(content), 1500) - 4), st.sampled_from([b"0", b"-1", b"9e99", b"\n", b"\xff\0", b"nan"])
    )
    def check(place, garbage):
        path.write_bytes(content[:place] + garbage + content[place + len(garbage) :])
        try:
            signals = (open_edf if extension == "edf" else open_brainvision)(path)
            assert sum(chunk.shape[1] for chunk in signals.chunks(signals.names[-1:])) == signals.channels[-1].samples
        except InputError as error:
            assert "sub-01" in str(error.path)

    check()
