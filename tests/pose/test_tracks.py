"""Motion-BIDS as labs write it."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bids_app.errors import InputError, Skip
from bids_app.inputs.dataset import Dataset
from bids_app.inputs.tracks.motion import describe_tracks, read_tracks, without_tracker
from bids_app.inputs.tracks.samples import frame_numbers, parse_numbers
from testbed.command import make_dataset

CHANNELS = [f"{part}_{axis}\t{axis}\tPOS\t{part}\tcm" for part in ("nose", "tail") for axis in "xy"]
SAMPLES = "1.5\t2\t3\t4\n5\tn/a\t7\t8\n9\t10\t11\t12\n"
POSITIONS = [[[1.5, 2], [3, 4]], [[np.nan, np.nan], [7, 8]], [[9, 10], [11, 12]]]
LIKELIHOOD = "nose_likelihood\tn/a\tMISC\tnose\tn/a"


def write(root, samples=SAMPLES, channels=CHANNELS, name="task-a_tracksys-x", **sidecar):
    folder = make_dataset(root) / "sub-01" / "motion"
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"sub-01_{name}_motion.tsv"
    path.write_bytes(samples if isinstance(samples, bytes) else samples.encode())
    (root / "motion.json").write_text(json.dumps({"SamplingFrequency": 10} | sidecar))
    header = "name\tcomponent\ttype\ttracked_point\tunits"
    (folder / f"sub-01_{name}_channels.tsv").write_text("\n".join([header, *channels]))
    return Dataset(root).source(path)


def read(root, *arguments, **options):
    return read_tracks(describe_tracks(Dataset(root), write(root, *arguments, **options)))


def with_column(values):
    return "".join(f"{line}\t{value}\n" for line, value in zip(SAMPLES.splitlines(), values, strict=True))


@pytest.mark.parametrize(
    "samples",
    [
        SAMPLES,
        SAMPLES.replace("\n", "\r\n").encode("utf-16"),
        SAMPLES.replace("\t", ";").replace(".", ",").encode("utf-8-sig"),
        SAMPLES.replace("n/a", "NaN").replace("\n", "\t\n") + "\n\n",
        "nose_x\tnose_y\ttail_x\ttail_y\n" + SAMPLES,
    ],
)
def test_ordinary_files_read_alike(tmp_path, samples):
    tracks = read(tmp_path, samples)
    assert (tracks.parts, tracks.rate, tracks.confidence) == (("nose", "tail"), 10, None)
    np.testing.assert_array_equal(tracks.positions, POSITIONS)


def test_columns_in_another_order_and_unit_are_matched_by_name(tmp_path):
    channels = [CHANNELS[3], CHANNELS[0], CHANNELS[2], CHANNELS[1].replace("cm", "mm")]
    tracks = read(tmp_path, "4\t1\t3\t20\n", channels)
    assert dict(zip(tracks.parts, tracks.positions[0].tolist(), strict=True)) == {"nose": [1, 2], "tail": [3, 4]}


def test_a_part_that_is_never_seen_is_reported(tmp_path, caplog):
    tracks = read(tmp_path, "1\t0\t0\t0\n", MissingValues="0")
    np.testing.assert_array_equal(tracks.positions, [[[1, 0], [np.nan, np.nan]]])
    assert "never seen: tail" in caplog.text


@pytest.mark.parametrize(("stored", "meant"), [([0.2, 0.9, 1.1], [0.2, 0.9, 1]), ([20, 90, 100], [0.2, 0.9, 1])])
def test_confidences_above_one_give_a_warning(tmp_path, caplog, stored, meant):
    confidence = read(tmp_path, with_column(stored), [*CHANNELS, LIKELIHOOD]).confidence
    np.testing.assert_allclose(confidence.T, [meant, [1, 1, 1]])
    assert "confidences reach" in caplog.text


def test_timestamps_show_dropped_frames():
    frames, times, rate = frame_numbers(np.array([0, 0.11, 0.2, 0.5, 0.59, 0.7]), None)
    assert frames.tolist() == [0, 1, 2, 5, 6, 7] and rate == pytest.approx(10)
    np.testing.assert_allclose(times[2:6], [0.2, 0.3, 0.4, 0.5])


def test_timestamps_win_over_the_sidecar(tmp_path, caplog):
    tracks = read(tmp_path, with_column([0, 50, 100]), [*CHANNELS, "t\tn/a\tLATENCY\tn/a\tms"])
    assert tracks.rate == pytest.approx(20) and "timestamps say 20 Hz" in caplog.text


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"samples": SAMPLES[:-7]}, "line 3 has 2 values"),
        ({"samples": SAMPLES.replace("\n5", "\n\n5")}, "line 2 has 0 values"),
        ({"samples": SAMPLES.replace("7", "seven")}, "line 2 has 'seven'"),
        ({"samples": with_column([1, 2, 3])}, "line 1 has 5 values"),
        ({"samples": "tail_x\ttail_y\tnose_x\tnose_y\n" + SAMPLES}, "orders the columns otherwise"),
        ({"samples": "n/a\tn/a\tn/a\tn/a\n"}, "no part is seen"),
        ({"channels": CHANNELS[:3]}, "tail has the components x"),
        ({"SamplingFrequency": "n/a"}, "no SamplingFrequency"),
        ({"SamplingFrequency": 0}, "SamplingFrequency is 0"),
    ],
)
def test_faults_are_named(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, **change)


def test_a_recording_without_positions_is_skipped(tmp_path):
    with pytest.raises(Skip, match="POS"):
        read(tmp_path, channels=[channel.replace("POS", "ACCEL") for channel in CHANNELS])


def test_the_tracker_stays_in_names_only_where_a_task_has_two(tmp_path):
    names = ["task-a_tracksys-x", "task-a_tracksys-y_acq-top", "task-b_tracksys-x"]
    sources = [write(tmp_path, name=name) for name in names]
    assert [without_tracker(source).entities for source in sources] == [
        {"sub": "01", "task": "a", "acq": "x"},
        {"sub": "01", "task": "a", "acq": "topy"},
        {"sub": "01", "task": "b"},
    ]


@given(st.lists(st.tuples(st.floats(), st.floats()), min_size=1), st.sampled_from(["", " \t"]))
def test_any_numbers_read_back_exactly(rows, ending):
    text = "".join(f"{a!r}\t{b!r}{ending}\n" for a, b in rows)
    np.testing.assert_array_equal(parse_numbers(text, "\t", 2, [0, 1], None), rows)


@pytest.mark.parametrize(
    "change",
    [
        {"SamplingFrequency": "10"},
        {"SamplingFrequencyEffective": None},
        {"samples": SAMPLES.replace("5\tn/a", "-1\t-1")},
        {"samples": SAMPLES.replace("5\tn/a", "0\t0")},
        {"samples": SAMPLES.replace("n/a", "None")},
        {
            "samples": with_column(1.7e12 + np.array([0, 100, 200])),
            "channels": [*CHANNELS, "t\tn/a\tLATENCY\tn/a\tmilliseconds"],
        },
    ],
)
def test_other_forms_of_sidecars_placeholders_and_clocks(tmp_path, change):
    tracks = read(tmp_path, **change)
    np.testing.assert_array_equal(tracks.positions, POSITIONS)
    np.testing.assert_allclose(tracks.times, [0, 0.1, 0.2], atol=1e-6)


def test_likelihoods_near_three_are_no_percentages(tmp_path):
    tracks = read(tmp_path, with_column([2.9, 0.2, 3.1]), [*CHANNELS, LIKELIHOOD])
    assert tracks.confidence[:, 0].tolist() == [1, 0.2, 1]
