"""Each amplifier's files keep their microvolts, their pauses and their events, as MNE reads them back."""

import json
import shutil
from functools import partial

import edfio
import h5py
import neo.rawio
import numpy as np
import pybv
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from bids_app.errors import InputError
from bids_app.inputs.lfp import base
from bids_app.inputs.lfp.amplifiers.formats import open_recording
from bids_app.inputs.lfp.amplifiers.streams import Request
from bids_app.inputs.lfp.timing import from_counter, from_seconds
from bids_app.inputs.validation import find_errors
from bids_app.outputs.raw.dataset import add_files
from bids_app.steps.lfp.importing import Options, lfp_files
from testbed.command import read_tsv
from testbed.damage import assert_damage_is_explained, little_memory
from testbed.lfp import amplifiers
from testbed.lfp.amplifiers import BREAK, FALL, RATE, RISE
from testbed.lfp.recordings import ENTITIES, STEM, convert, events, volts

STORED = np.random.default_rng(0).integers(-500, 500, (2, 4096), dtype=np.int16)
PAUSING = {  # the writer, its microvolts for a step, and the name of its line
    "intan": (amplifiers.intan, 0.195, "DIN-03"),
    "intan by signal": (partial(amplifiers.intan, layout="by signal"), 0.195, "DIN-03"),
    "intan by channel": (partial(amplifiers.intan, layout="by channel"), 0.195, "DIN-03"),
    "intan rhs": (amplifiers.intan_rhs, 0.195, "DIN-03"),
    "plexon": (amplifiers.plexon, 0.25, "EVT01"),
    "neuralynx": (amplifiers.neuralynx, 0.25, "TTL3"),
    "blackrock": (amplifiers.blackrock, 0.25, "TTL3"),
    "tdt": (amplifiers.tdt, 0.25, "PC0"),
    "spike2": (amplifiers.spike2, 0.25, "Tone"),
    "legacy": (amplifiers.legacy, 0.195, "TTL3"),
}


@pytest.fixture
def rig(tmp_path):
    (tmp_path / "rig").mkdir()
    return tmp_path / "rig"


@pytest.fixture
def bids(tmp_path):
    return tmp_path / "bids"


def neural(bids):
    """In microvolts."""
    return 1e6 * volts(bids)[read_tsv(bids / f"{STEM}_channels.tsv")["type"] == "SEEG"]


def read(path, **request):
    signals = open_recording(path, Request(**request))
    return np.hstack(list(signals.chunks([wire.name for wire in signals.streams[0].wires])))


@pytest.mark.parametrize("pause", [0, 6000])
@pytest.mark.parametrize("name", PAUSING)
def test_samples_and_events_keep_their_times_through_a_pause(rig, bids, monkeypatch, name, pause):
    monkeypatch.setattr(base, "CHUNK", 1999)
    write, gain, line = PAUSING[name]
    assert convert(write(rig, STORED, pause), bids) == 0
    np.testing.assert_allclose(neural(bids), gain * np.insert(STORED, [BREAK] * pause, 0, axis=1), atol=1e-3)
    pulse = (round((RISE + pause) / RATE, 6), 0 if name == "plexon" else (FALL - RISE) / RATE, line)
    assert events(bids) == [(BREAK / RATE, 3, "BAD_ACQ_SKIP")] * bool(pause) + [pulse]
    assert json.loads((bids / f"{STEM}_ieeg.json").read_text())["RecordingType"] == "dis" * bool(pause) + "continuous"


@pytest.mark.parametrize(
    ("name", "reader", "to_microvolts"),
    [("intan by signal", "Intan", 1), ("neuralynx", "Neuralynx", 1), ("plexon", "Plexon", 1e3 / 16)],
)
def test_neos_own_readers_agree(rig, name, reader, to_microvolts):
    """Neo scales Plexon's continuous channels by the bits of its spikes, and loses their last block."""
    path = PAUSING[name][0](rig, STORED)
    theirs = getattr(neo.rawio, f"{reader}RawIO")(str(path / "info.rhd" if reader == "Intan" else path))
    theirs.parse_header()
    expected = theirs.rescale_signal_raw_to_float(theirs.get_analogsignal_chunk(0, 0, 0, 4000, 0), stream_index=0)
    ours = read(path)[:2, :4000] * (1e3 if reader == "Plexon" else 1)
    np.testing.assert_allclose(ours, to_microvolts * expected.T, rtol=1e-5)


def test_intan_files_in_a_row_are_joined_with_their_accelerometer_and_other_rats_are_not(rig, bids, capsys):
    amplifiers.intan(rig, STORED[:, :2048])
    amplifiers.intan(rig, STORED[:, 2048:], name="rat_240531_100100", first=2048)
    assert convert(rig, bids) == 0 and find_errors(bids) == []
    assert list(read_tsv(bids / f"{STEM}_channels.tsv")["type"]) == ["SEEG"] * 2 + ["ACCEL"] * 3
    np.testing.assert_allclose(volts(bids), np.vstack([0.195e-6 * STORED, np.full((3, 4096), 1.496)]), rtol=1e-6)
    other = amplifiers.intan(rig, -STORED, name="other_240531_110000")
    assert convert(rig, bids, "--run", "2") == 65 and "several recordings" in capsys.readouterr().err
    np.testing.assert_allclose(read(other)[:2], -0.195 * STORED)


def test_a_lone_file_of_a_set_imports_by_itself(rig, caplog):
    amplifiers.neuralynx(rig, STORED), amplifiers.tdt_sev(rig, STORED)
    np.testing.assert_allclose(read(rig / "CSC2.ncs"), 0.25 * STORED[1:])
    assert "give their folder" in caplog.text
    np.testing.assert_allclose(read(rig / "tank_block_LFP1_Ch2.sev"), 0.25e-6 * STORED[1:], rtol=1e-6)
    assert open_recording(rig / "tank_block_LFP1_Ch2.sev", Request()).channels[0].rate == pytest.approx(2034.5052)
    path = amplifiers.blackrock(rig, STORED)
    path.with_suffix(".nev").unlink()
    np.testing.assert_allclose(read(path), 0.25 * STORED)
    with pytest.raises(InputError, match="several recordings"):
        read(rig)


def test_channels_that_end_apart_are_cut_to_the_shorter(rig):
    amplifiers.neuralynx(rig, STORED)
    (rig / "CSC1.ncs").write_bytes((rig / "CSC1.ncs").read_bytes()[:-500])
    np.testing.assert_allclose(read(rig), 0.25 * STORED[:, :-512])


@pytest.mark.parametrize("pause", [-BREAK, 2000 * RATE], ids=["a reset", "a long pause"])
def test_parts_are_imported_one_at_a_time(rig, bids, capsys, pause):
    path = amplifiers.blackrock(rig, STORED, pause)
    assert convert(path, bids) == 65 and "--part 1" in capsys.readouterr().err
    assert convert(path, bids, "--part", "2") == 0
    np.testing.assert_allclose(neural(bids), 0.25 * STORED[:, BREAK:], atol=1e-3)
    assert events(bids) == [((RISE - BREAK) / RATE, 0.1, "TTL3")]


def test_spikeglx_takes_each_saved_channels_gain_and_puts_the_card_on_the_probes_clock(rig, bids):
    assert convert(amplifiers.spikeglx(rig, STORED, drift=1.01), bids) == 0
    np.testing.assert_allclose(neural(bids), STORED * 0.6e6 / 512 / 250, atol=1e-3)
    assert [onset for onset, _, name in events(bids) if name == "XD2"] == pytest.approx([RISE / RATE], abs=1 / RATE)
    assert np.loadtxt(bids / f"{STEM}_recording-aux1_physio.tsv.gz") == pytest.approx(2.5)


def test_blackrocks_stamped_samples_give_their_rate_and_their_gap(rig):
    path = amplifiers.blackrock_stamped(rig, STORED, amplifiers.numbers(STORED, 100) / 2000.1)
    channel = open_recording(path, Request()).channels[0]
    assert channel.rate == pytest.approx(2000.1, abs=1e-3) and channel.stretches == ((0, 0, 1024), (1024, 1124, 3072))


def test_kwik(rig, bids):
    assert convert(amplifiers.kwik(rig, STORED), bids) == 0 and events(bids) == [(0.6, 0.1, "TTL3")]
    np.testing.assert_allclose(neural(bids), 0.195 * STORED, atol=1e-3)


@pytest.mark.parametrize("name", ["100_{}", "100_CH{}", "100_Rhythm-Data_CH{}", "100_stream_1a_CH{}"])
def test_legacy_channels_are_told_from_recordings_and_a_lost_timestamp_is_repaired(rig, caplog, name):
    samples = np.tile(STORED, 4)
    amplifiers.legacy(rig, samples, name=name, stamps=(5000 + 1024 * np.arange(16)) * (np.arange(16) != 7))
    np.testing.assert_allclose(read(rig), 0.195 * samples)
    assert "timestamps of 1024 samples are lost" in caplog.text
    amplifiers.legacy(rig, -STORED, name=f"{name}_2")
    with pytest.raises(InputError, match="these recordings: 1, 2"):
        read(rig)
    np.testing.assert_allclose(read(rig, stream="2"), -0.195 * STORED)


def save_hdf5(path, variables):
    with h5py.File(path, "w") as file:
        file.update({name: np.atleast_2d(values).T for name, values in variables.items()})


@pytest.mark.parametrize(
    ("name", "save", "options", "said"),
    [
        ("a.npy", lambda path: np.save(path, STORED.T), ["--rate", "2000"], "taken to be in uV"),
        ("a.npy", lambda path: np.save(path, STORED / 1e6), ["--rate", "2000"], "taken to be in V"),
        ("a.npy", lambda path: np.save(path, STORED / 1e3), ["--rate", "2e3", "--unit", "mV"], ""),
        ("a.mat", lambda path: savemat(path, {"d": {"x": STORED, "Fs": 2000}}), [], "variable d.Fs: 2000 Hz"),
        (
            "a.mat",
            lambda path: savemat(path, {"IL": STORED[0], "BLA": STORED[1], "t": np.arange(4096.0)}),
            ["--rate", "2000"],
            "not imported: t",
        ),
        (
            "a.mat",
            lambda path: save_hdf5(path, {"x": STORED, "y": STORED, "fs": 2000}),
            ["--stream", "x"],
            "not imported: y",
        ),
    ],
)
def test_plain_arrays(rig, bids, capsys, name, save, options, said):
    save(rig / name)
    assert convert(rig / name, bids, *options) == 0 and said in capsys.readouterr().err
    np.testing.assert_allclose(neural(bids), STORED, atol=1e-3)
    assert json.loads((bids / f"{STEM}_ieeg.json").read_text())["SamplingFrequency"] == 2000


def test_what_cannot_be_read_says_what_to_do(rig, bids, capsys):
    np.save(rig / "a.npy", STORED), np.save(rig / "b.npy", [{}], allow_pickle=True), (rig / "a.pl2").write_text("x")
    for name, said in (("a.npy", "Give --rate"), ("b.npy", "not a whole"), ("a.pl2", "PlexUtil")):
        assert convert(rig / name, bids) == 65 and said in capsys.readouterr().err


def test_edf_with_a_pause_and_brainvision(rig, bids):
    ranges = {"physical_range": (-1000, 1000), "digital_range": (-1000, 1000), "physical_dimension": "uV"}
    signals = [
        edfio.EdfSignal(row / 1, 1024, label=name, **ranges) for name, row in zip(["A1", "EMG"], STORED, strict=True)
    ]
    speed = edfio.EdfSignal(np.arange(4.0), 1, label="wheel", physical_dimension="cm/s")
    edfio.Edf([speed, *signals], annotations=[edfio.EdfAnnotation(0.5, 0, "tone")]).write(rig / "a.edf")
    content = (rig / "a.edf").read_bytes().replace(b"EDF+C", b"EDF+D")
    (rig / "a.edf").write_bytes(content.replace(b"+3\x14\x14", b"+7\x14\x14"))
    assert convert(rig / "a.edf", bids) == 0 and events(bids) == [(0.5, 0, "tone"), (3, 4, "BAD_ACQ_SKIP")]
    np.testing.assert_allclose(neural(bids), np.insert(STORED[:1], [3072] * 4096, 0, axis=1), atol=1e-3)
    speeds = np.genfromtxt(bids / f"{STEM}_recording-aux1_physio.tsv.gz")
    np.testing.assert_allclose(speeds, [0, 1, 2, *[np.nan] * 4, 3], atol=1e-3)
    pybv.write_brainvision(data=STORED * 1e-6, sfreq=RATE, ch_names=["A1", "A2"], fname_base="b", folder_out=rig)
    assert convert(rig / "b.eeg", bids.with_name("other")) == 0
    np.testing.assert_allclose(neural(bids.with_name("other")), STORED, atol=1e-3)


@given(st.lists(st.tuples(st.integers(60, 200), st.integers(3, 500)), min_size=1, max_size=5), st.data())
def test_pauses_are_kept_and_a_false_timestamp_moves_no_sample(stretches, data):
    lengths, pauses = np.array(stretches).T
    true = 1000 + np.arange(lengths.sum()) + np.repeat(np.cumsum(pauses), lengths)
    stamps = true.copy()
    stamps[data.draw(st.integers(5, lengths[0] - 5))] = data.draw(st.sampled_from([0, 10**9]))
    for timing in (from_counter(np.array_split(stamps, 3), 250, "x"), from_seconds(stamps / 250, 1 + 0 * true, "x")):
        assert len(timing.stretches) == len(stretches)
        np.testing.assert_allclose(timing.times(np.arange(len(true))), true / 250)


@pytest.mark.parametrize("name", ["intan", "plexon", "neuralynx", "blackrock", "tdt", "spike2", "legacy"])
def test_a_garbled_or_shortened_file_is_read_or_refused_but_never_crashes(rig, name):
    path = PAUSING[name][0](rig, STORED, 100)
    files = {file: file.read_bytes() for file in sorted(rig.iterdir())}

    @settings(max_examples=15)
    @given(st.sampled_from(list(files)), st.floats(0, 1), st.sampled_from([None, b"\0" * 4, b"\xff" * 4, b"\x7f\x7f"]))
    def check(file, place, garbage):
        at, content = int(place**4 * len(files[file])), files[file]
        file.write_bytes(content[:at] + (garbage + content[at + len(garbage) :] if garbage else b""))
        try:
            assert read(path).size
        except InputError as error:
            assert "rig" in str(error.path)
        finally:
            file.write_bytes(content)

    check()


def save_arrays(folder, samples, name):
    variables = {"x": samples, "fs": RATE}
    {"a.mat": savemat, "b.mat": save_hdf5, "a.npy": lambda path, _: np.save(path, samples)}[name](
        folder / name, variables
    )
    return folder / name


WRITERS = {name: partial(write, pause=100) for name, (write, _, _) in PAUSING.items()}
WRITERS |= {"sev": amplifiers.tdt_sev, "spikeglx": amplifiers.spikeglx, "kwik": amplifiers.kwik}
WRITERS |= {name: partial(save_arrays, name=name) for name in ("a.mat", "b.mat", "a.npy")}
WRITERS["stamped"] = partial(amplifiers.blackrock_stamped, seconds=np.arange(2048) / RATE)


@pytest.mark.parametrize("name", WRITERS)
def test_a_damaged_recording_is_imported_or_explained(rig, bids, name):
    path, options = WRITERS[name](rig, STORED[:, :2048]), Options(Request(rate=RATE if name == "a.npy" else None))

    def import_anew():
        shutil.rmtree(bids, ignore_errors=True)
        add_files(bids, ENTITIES["sub"], lfp_files(path, bids, ENTITIES, options))

    assert_damage_is_explained(import_anew, rig, rounds=8)


@pytest.mark.parametrize(
    ("name", "place", "said"), [("intan", 48, "it is damaged"), ("plexon", 144, "channels of each kind")]
)
def test_a_length_of_gigabytes_in_a_header_is_refused(rig, name, place, said):
    content = (path := WRITERS[name](rig, STORED)).read_bytes()
    path.write_bytes(content[:place] + b"\xfe\xff\xff\x7f" + content[place + 4 :])
    with little_memory(), pytest.raises(InputError, match=said):
        read(path)


def test_a_line_with_more_pulses_than_the_limit_is_refused(rig, monkeypatch):
    monkeypatch.setattr("bids_app.inputs.lfp.digital.MAX_PULSES", 7)
    with pytest.raises(InputError, match="sync has 8 pulses, over the limit"):
        read(amplifiers.spikeglx(rig, STORED))


@pytest.mark.realdata
def test_real_intan_plexon_and_legacy_files(data, tmp_path):
    for name in ("intan.rhd", "plexon.plx", "open-ephys-legacy"):
        assert convert(data / "foreign" / name, tmp_path / name) == 0
    blocks = np.fromfile(data / "foreign/intan.rhd", "<u2", offset=4850).reshape(672, -1)[:, 120 : 120 + 32 * 60]
    stored = blocks.reshape(672, 32, 60).swapaxes(0, 1).reshape(32, -1)
    np.testing.assert_allclose(neural(tmp_path / "intan.rhd"), 0.195 * (stored - 32768.0), atol=1e-3)
    for name, reader, factor in (("plexon.plx", "Plexon", 1e3), ("open-ephys-legacy", "OpenEphys", 1)):
        theirs = getattr(neo.rawio, f"{reader}RawIO")(str(data / "foreign" / name))
        theirs.parse_header()
        expected = theirs.rescale_signal_raw_to_float(theirs.get_analogsignal_chunk(0, 0, 0, 15_950, 0), stream_index=0)
        np.testing.assert_allclose(neural(tmp_path / name)[:, :15_950], factor * expected.T, atol=1e-3)
    assert sum(name.startswith("Strobed") for _, _, name in events(tmp_path / "plexon.plx")) == 1924
