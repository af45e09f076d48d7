"""`eacsuite import lfp`: what comes out is valid BIDS, and MNE reads back what went in."""

import gzip
import json
from datetime import UTC, datetime

import numpy as np
import pytest

from bids_app.inputs.dataset import Dataset
from bids_app.inputs.lfp.recording import describe_recording
from bids_app.inputs.lfp.targets import find_targets
from bids_app.inputs.validation import find_errors
from testbed.command import read_tsv, run
from testbed.damage import zero_the_text
from testbed.lfp.recordings import STEM, analyse, convert, events, volts

NAMES = ["CH1", "CH2", "CH3", "CH4", "AUX1", "AUX2", "AUX3", "ADC1"]
GAINS = np.array([0.195] * 4 + [3.74e-5] * 3 + [1.5e-4])
VOLTS = GAINS * ([1e-6] * 4 + [1] * 4)
RATE, FIRST = 30_000, 123_456
STORED = np.random.default_rng(0).integers(-500, 500, (64 * 1024, 8), dtype=np.int16)
EDGES = np.array([[1500, -1], [3000, 1], [6000, -1], [9000, 2], [30_000, 1]])  # line 1 starts high, and both end so
PULSES = [(0.1, 0.1, "TTL1"), (0.3, -1, "TTL2"), (1.0, -1, "TTL1")]


def write_binary(root, is_old=False, dropped=0, recording=1):
    """`dropped` samples are lost after the first 20,000."""
    folder = root / f"Record Node 101/experiment1/recording{recording}"
    signals, ttl = folder / "continuous/Board-100.Rhythm", folder / "events/Board-100.Rhythm/TTL"
    for path, numbers in ((signals, np.arange(len(STORED))), (ttl, EDGES[:, 0])):
        path.mkdir(parents=True)
        numbers = FIRST + numbers + dropped * (numbers >= 20_000)
        np.save(path / "timestamps.npy", numbers if is_old else numbers / RATE)
        if not is_old:
            np.save(path / "sample_numbers.npy", numbers)
    STORED.tofile(signals / "continuous.dat")
    np.save(ttl / ("channel_states.npy" if is_old else "states.npy"), EDGES[:, 1])
    if is_old:
        np.save(ttl / "channels.npy", np.abs(EDGES[:, 1]))
    channels = [{"channel_name": name, "bit_volts": gain, "units": ""} for name, gain in zip(NAMES, GAINS, strict=True)]
    common = {"sample_rate": RATE} | ({} if is_old else {"stream_name": "Rhythm"})
    structure = {
        "continuous": [common | {"folder_name": "Board-100.Rhythm/", "num_channels": 8, "channels": channels}],
        "events": [common | {"folder_name": "Board-100.Rhythm/TTL/", "channel_name": "TTL", "type": "int16"}],
    }
    (folder / "structure.oebin").write_text(json.dumps(structure))
    return root


def write_legacy(root):
    def header(gain):
        fields = {"version": 0.4, "date_created": "'1-Jan-2020 101010'", "sampleRate": RATE, "bitVolts": gain}
        return "".join(f"header.{key} = {value};\n" for key, value in fields.items()).encode().ljust(1024)

    root.mkdir()
    for name, gain, column in zip(NAMES, GAINS, STORED.T, strict=True):
        records = np.zeros(64, "<i8, <u2, <u2, (1024,)>i2, (10,)u1")
        records["f0"], records["f1"], records["f3"] = FIRST + 1024 * np.arange(64), 1024, column.reshape(64, 1024)
        (root / f"100_{name}.continuous").write_bytes(header(gain) + records.tobytes())
    rows = [(FIRST + sample, 0, 3, 100, state > 0, abs(state) - 1, 0) for sample, state in EDGES]
    (root / "all_channels.events").write_bytes(header(1) + np.array(rows, "<i8, <i2, u1, u1, u1, u1, <u2").tobytes())
    return root


@pytest.mark.parametrize("write", [write_binary, lambda root: write_binary(root, is_old=True), write_legacy])
def test_open_ephys_keeps_its_samples_events_and_auxiliary_channels(tmp_path, write):
    bids = tmp_path / "bids"
    assert convert(write(tmp_path / "rig"), bids, "--region", "IL=CH1,CH2", "--region", "BLA=CH3,CH4") == 0
    table = read_tsv(bids / f"{STEM}_channels.tsv")
    order = [NAMES.index(name) for name in table["name"]]
    np.testing.assert_allclose(volts(bids), (STORED * VOLTS).T[order], rtol=1e-6)
    assert list(table["type"][np.argsort(order)]) == ["SEEG"] * 4 + ["ACCEL"] * 3 + ["MISC"]
    assert events(bids) == PULSES
    dataset = Dataset(bids)
    recording = describe_recording(dataset, dataset.source(bids / f"{STEM}_ieeg.vhdr"))
    assert [target.name for target in find_targets(dataset, recording) if target.is_default] == ["jerk"]
    assert "plv_theta_CH3-CH4|CH1-CH2" in analyse(bids).read("lfp_features")


def test_dropped_samples_shift_no_event(tmp_path):
    assert convert(write_binary(tmp_path / "rig", dropped=3000), tmp_path / "bids") == 0
    assert events(tmp_path / "bids") == [*PULSES[:2], (0.666667, 0.1, "BAD_ACQ_SKIP"), (1.1, -1, "TTL1")]
    np.testing.assert_allclose(volts(tmp_path / "bids")[0, 23_000:], VOLTS[0] * STORED[20_000:, 0], rtol=1e-6)


def test_fewer_timestamps_than_samples_are_made_up_for(tmp_path, capsys):
    for path in write_binary(tmp_path / "rig").glob("**/continuous/*/*.npy"):
        np.save(path, np.load(path)[:-700])
    assert convert(tmp_path / "rig", tmp_path / "bids") == 0 and events(tmp_path / "bids") == PULSES
    assert volts(tmp_path / "bids").shape == STORED.T.shape and "700 samples have no" in capsys.readouterr().err


def test_what_is_unclear_or_damaged_is_refused_and_nothing_is_written(tmp_path, capsys):
    rig, bids = write_binary(write_binary(tmp_path / "rig"), recording=2), tmp_path / "bids"
    first, second = sorted(rig.glob("*/*/recording*"))
    STORED[:-10].tofile(second / "continuous/Board-100.Rhythm/continuous.dat")
    for arguments, message in (
        ([rig, bids], "several recordings"),
        ([second, bids], "does not hold the 65536 samples"),
        ([first, bids, "--region", "IL=CH9"], "--region names CH9"),
        ([first / "events", bids], "holds no recording"),
    ):
        assert convert(*arguments) == 65
        assert message in capsys.readouterr().err and not list(bids.glob("sub-*"))


def test_nwb_becomes_valid_bids_with_behaviour_and_events_on_its_clock(tmp_path):
    from pynwb import NWBHDF5IO, NWBFile, TimeSeries
    from pynwb.ecephys import ElectricalSeries

    nwb, bids = NWBFile("test", "test", datetime(2024, 1, 1, tzinfo=UTC)), tmp_path / "bids"
    group = nwb.create_electrode_group("wires", "wires", "amygdala", nwb.create_device("rig"))
    for location in ("IL", "IL", "BLA", "BLA"):
        nwb.add_electrode(group=group, location=location)
    common = {"electrodes": nwb.create_electrode_table_region([0, 1, 2, 3], "all"), "starting_time": 10.0}
    nwb.add_acquisition(ElectricalSeries(name="raw", data=STORED[:, :4], rate=3e4, conversion=1.95e-7, **common))
    nwb.add_acquisition(ElectricalSeries(name="lfp", data=STORED[:99, :4], rate=1e3, **common))
    times = np.delete(10.5 + np.arange(50) / 50, 7)
    behaviour = nwb.create_processing_module("behavior", "behavior")
    behaviour.add(TimeSeries(name="speed", data=times - 10, timestamps=times, unit="cm/s"))
    nwb.add_trial(10.25, 11.0)
    nwb.add_invalid_time_interval(11.5, 11.75)
    with NWBHDF5IO(tmp_path / "rat.nwb", "w") as file:
        file.write(nwb)
    assert convert(tmp_path / "rat.nwb", bids) == 65
    assert convert(tmp_path / "rat.nwb", bids, "--stream", "raw", "--line-frequency", "60") == 0
    np.testing.assert_allclose(volts(bids), (STORED * VOLTS).T[:4], rtol=1e-6)
    assert list(read_tsv(bids / f"{STEM}_channels.tsv")["group"]) == ["IL", "IL", "BLA", "BLA"]
    assert events(bids) == [(0.25, 0.75, "trials"), (1.5, 0.25, "BAD_invalid")]
    assert json.loads((bids / f"{STEM}_recording-aux1_physio.json").read_text())["StartTime"] == 0.5
    with gzip.open(bids / f"{STEM}_recording-aux1_physio.tsv.gz") as file:
        assert np.loadtxt(file) == pytest.approx(0.5 + np.arange(50) / 50)
    assert convert(write_binary(tmp_path / "rig"), bids, "--session-label", "1", "--participant-label", "02") == 0
    assert find_errors(bids) == []


@pytest.mark.realdata
def test_a_real_open_ephys_recording_is_imported_and_analysed(data, tmp_path):
    source, bids = data / "foreign/open-ephys", tmp_path / "bids"
    assert convert(source, bids) == 0
    stored = np.fromfile(next(source.rglob("continuous.dat")), "<i2").reshape(-1, 16)
    np.testing.assert_allclose(volts(bids), stored.T * 0.05e-6, rtol=1e-6)
    assert ((40_944 - 40_091) / 40_000, 0, "Network_Events_TTL1") in events(bids)
    assert run(bids, tmp_path / "out", validate=True) == 0
    assert list((tmp_path / "out").glob(f"{STEM}_desc-features_timeseries.parquet"))


def test_a_file_of_another_kind_never_stands_for_the_recording_beside_it(tmp_path, capsys):
    write_binary(tmp_path / "rat2")
    (tmp_path / "rat1.rhd").write_bytes(b"\x02\x27\x91\xc6")
    assert convert(tmp_path / "rat1.rhd", tmp_path / "bids") == 65 and "not a whole Intan" in capsys.readouterr().err
    for name in ("rat3", "rat4"):
        (tmp_path / "legacy").mkdir(exist_ok=True)
        write_legacy(tmp_path / "legacy" / name)
    assert convert(tmp_path / "legacy", tmp_path / "bids") == 65 and "rat3, rat4" in capsys.readouterr().err
    assert convert(next(tmp_path.glob("rat2/**/continuous.dat")), tmp_path / "bids") == 0


def plain_nwb(gain_twice=False, **timing):
    from pynwb import NWBFile
    from pynwb.ecephys import ElectricalSeries

    nwb = NWBFile("A test", "1", datetime(2024, 5, 31, tzinfo=UTC))
    group = nwb.create_electrode_group("shank", "", "BLA", nwb.create_device("probe"))
    nwb.add_electrode(group=group, location="BLA")
    region, gains = nwb.create_electrode_table_region([0], ""), [0.195e-6] if gain_twice else None
    options = {"conversion": 0.195e-6, "channel_conversion": gains, **(timing or {"rate": 1000.0})}
    nwb.add_acquisition(ElectricalSeries(name="lfp", data=STORED[:, :1], electrodes=region, **options))
    return nwb


def convert_nwb(nwb, folder):
    from pynwb import NWBHDF5IO

    with NWBHDF5IO(folder / "rat.nwb", "w") as file:
        file.write(nwb)
    assert convert(folder / "rat.nwb", folder / "bids") == 0
    return folder / "bids"


@pytest.mark.parametrize("column", ["trial_type", "Condition", "sound", "tags"])
def test_nwb_trials_keep_their_labels(tmp_path, column):
    nwb, cues = plain_nwb(), ["CS+", "CS-"] * 2
    if column != "tags":
        nwb.add_trial_column(column, "")
    for number, cue in enumerate(cues):
        nwb.add_trial(10.0 * number, 10.0 * number + 2, **{column: [cue] if column == "tags" else cue})
    assert events(convert_nwb(nwb, tmp_path)) == [(10 * number, 2, cue) for number, cue in enumerate(cues)]


def test_a_lost_sector_of_text_in_nwb_is_named(tmp_path, capsys):
    convert_nwb(plain_nwb(), tmp_path)
    zero_the_text(tmp_path / "rat.nwb")
    assert convert(tmp_path / "rat.nwb", tmp_path / "again") == 65 and "text is overwritten" in capsys.readouterr().err


def test_a_pause_in_nwb_keeps_its_length(tmp_path):
    stamps = 7 + np.arange(len(STORED)) / 1000 + 3 * (np.arange(len(STORED)) >= 20_000)
    bids = convert_nwb(plain_nwb(timestamps=stamps), tmp_path)
    assert events(bids) == [(20, 3, "BAD_ACQ_SKIP")]
    np.testing.assert_allclose(volts(bids)[0, 23_000:], 0.195e-6 * STORED[20_000:, 0], rtol=1e-5)


def test_nwb_as_the_open_ephys_plugin_writes_it(tmp_path):
    from pynwb import TimeSeries

    nwb = plain_nwb(gain_twice=True)
    nwb.add_acquisition(
        TimeSeries(name="lfp.TTL", data=np.int8([1, -1, 2, -2]), unit="", timestamps=[1.0, 2.0, 5.0, 9.0])
    )
    bids = convert_nwb(nwb, tmp_path)
    assert events(bids) == [(1, 1, "TTL1"), (5, 4, "TTL2")]
    np.testing.assert_allclose(volts(bids)[0], 0.195e-6 * STORED[:, 0], rtol=1e-5)
