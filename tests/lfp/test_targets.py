"""Behaviour in windows, and on the right clock."""

import gzip

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bids_app.inputs.clocks import to_recording
from bids_app.inputs.dataset import Dataset
from bids_app.inputs.lfp.recording import describe_recording
from bids_app.methods.lfp import targets
from testbed.lfp.recordings import STEM, analyse, driven, edit_json, failures, noise, said, wander, write, write_events

ONSETS = np.arange(2, 7, 0.2)
LEVEL = wander(60)
PHYSIO = f"{STEM}_recording-rig_physio"
TONES = np.array([20.0, 95, 130, 260, 333, 480, 590])


def target(results, name):
    return results.read("lfp_target", target=name).set_index("onset")["value"]


def test_jerk_is_the_slope_of_the_length_whatever_the_direction():
    time = np.arange(10_000) / 1000
    turning = np.array([np.cos(9 * time), np.sin(9 * time), 0 * time])
    assert targets.jerk(turning * (50 - 3 * time), 1000).in_windows(ONSETS, 1) == pytest.approx(3)


def test_event_rate_is_in_events_per_second_and_centred():
    assert targets.event_rate(np.arange(0, 10, 0.25), 10).in_windows(ONSETS, 1) == pytest.approx(4, rel=0.01)
    one = targets.event_rate(np.array([4.5]), 10).in_windows(ONSETS, 1)
    assert ONSETS[one.argmax()] == pytest.approx(4) and one.sum() * 0.2 == pytest.approx(1)


@given(st.floats(-1, 1.5), st.sampled_from([4.0, 29.97, 1000.0]))
def test_a_window_mean_follows_the_start_time(start, rate):
    middles = start + (np.arange(int(10 * rate)) + 0.5) / rate
    assert targets.Series(middles, rate, start).in_windows(ONSETS, 1) == pytest.approx(ONSETS + 0.5, abs=0.01)


def test_a_window_that_the_target_does_not_cover_has_no_value():
    times = np.r_[0:3:0.1, 5:6:0.1]
    means = targets.from_frames(times, np.ones(len(times))).in_windows(np.array([1, 3.5, 5, 5.5]), 1)
    np.testing.assert_allclose(means, [1, np.nan, 1, np.nan])


def test_a_video_is_aligned_by_events_then_start_time_then_acquisition_time(tmp_path):
    bids = write(tmp_path / "bids", noise(1, 3), ["A1"])
    video = bids / "sub-01/beh/sub-01_task-fear_video.mp4"
    video.parent.mkdir()

    def first_frame(start=0):
        dataset = Dataset(bids)
        recording = describe_recording(dataset, dataset.source(bids / f"{STEM}_ieeg.vhdr"))
        clock, how = to_recording(dataset, dataset.source(video), recording.source, recording.events)
        return pytest.approx(clock(start)), how

    assert first_frame() == (0, "assumed")
    rows = (
        "ieeg/sub-01_task-fear_ieeg.vhdr\t2024-05-31T13:45:58\nbeh/sub-01_task-fear_video.mp4\t2024-05-31T13:46:01.5\n"
    )
    (bids / "sub-01/sub-01_scans.tsv").write_text(f"filename\tacq_time\n{rows}")
    assert first_frame() == (3.5, "acq_time")
    video.with_suffix(".json").write_text('{"StartTime": 4}')
    assert first_frame(4) == (4, "StartTime")
    write_events(bids / f"{STEM}_events.tsv", [(onset, 1, "tone") for onset in TONES])
    write_events(video.with_name("sub-01_task-fear_events.tsv"), [(onset - 4.4, 1, "tone") for onset in TONES])
    assert first_frame(4) == (4.4, "shared events")


def test_default_targets_are_physio_and_jerk_and_the_rest_must_be_named(tmp_path):
    shaking = 1000 + 5 * LEVEL * np.sin(2 * np.pi * 10 * np.arange(len(LEVEL)) / 250)
    samples = np.vstack([driven(LEVEL), 0 * LEVEL, 0 * LEVEL, shaking, LEVEL])
    names, types = ["A1", "X", "Y", "Z", "force"], ["SEEG", "ACCEL", "ACCEL", "ACCEL", "MISC"]
    physio = {"time": np.arange(3000) / 50, "speed (cm/s)": LEVEL[::5], "still": np.zeros(3000)}
    bids = write(tmp_path / "bids", samples, names, types=types, physio=physio)
    write_events(bids / f"{STEM}_events.tsv", [(onset, 0, "bar press") for onset in np.arange(1, 60, 2.3)])
    results = analyse(bids)
    assert set(results.read("lfp_metrics")["target"]) == {"speed (cm/s)", "jerk"}
    assert "still is not decoded: it is constant" in said(results)
    assert (target(results, "jerk") / target(results, "speedcms")).median() == pytest.approx(4 * 5 * 10, rel=0.03)
    results = analyse(bids, 'lfp.targets=["force", "bar press", "lick"]')
    assert set(results.read("lfp_metrics")["target"]) == {"force", "bar press"}
    assert target(results, "barpress").mean() == pytest.approx(1 / 2.3, rel=0.03)
    assert "no lick to decode" in said(results)


def test_a_channel_that_is_a_target_gives_no_features(tmp_path):
    results = analyse(write(tmp_path / "bids", noise(3, 5), ["A1", "A2", "A3"]), "lfp.targets=A3")
    assert not [name for name in results.read("lfp_features") if "A3" in name]


def test_physio_keeps_its_time_through_a_late_start_a_header_and_blank_lines(tmp_path):
    bids = write(tmp_path / "bids", driven(LEVEL), ["A1"], physio={"ramp": np.zeros(2)})
    lines = ["" if 500 <= row < 600 else f"{3 + (row + 0.5) / 50}" for row in range(2850)]
    (bids / f"{PHYSIO}.tsv.gz").write_bytes(gzip.compress("\r\n".join(["\ufefframp", *lines]).encode()))
    edit_json(bids / f"{PHYSIO}.json", StartTime=3)
    ramp = target(analyse(bids), "ramp")
    assert ramp[:2.6].isna().all() and ramp[12.6:14.6].isna().all()
    assert ramp[15.0:].to_numpy() == pytest.approx(ramp[15.0:].index + 0.5, abs=1e-3)


@pytest.mark.parametrize(
    "content",
    [b"1\n2\n", gzip.compress(b"1,5\n2,5\n", mtime=0), gzip.compress(b"1\t2\n", mtime=0), gzip.compress(b"", mtime=0)],
)
def test_a_bad_physio_file_is_named_and_costs_no_features(tmp_path, content):
    bids = write(tmp_path / "bids", driven(LEVEL), ["A1"], physio={"speed": np.zeros(2)})
    (bids / f"{PHYSIO}.tsv.gz").write_bytes(content)
    results = analyse(bids)
    (failure,) = failures(results)
    assert failure.bad_input and "physio.tsv.gz: cannot be read" in failure.reason and results.find("lfp_features")
