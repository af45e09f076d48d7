"""Videos, tracks and events on the visit's one clock."""

import json

import numpy as np
import pytest

from bids_app.errors import InputError
from bids_app.inputs.clocks import place, to_recording
from bids_app.inputs.dataset import Dataset
from bids_app.inputs.events import read_events
from testbed.lfp.recordings import write_events

VIDEO, TRACKS = "beh/sub-01_task-fear_video.mp4", "motion/sub-01_task-fear_tracksys-a_motion.tsv"
NEURAL, EVENTS = "ieeg/sub-01_task-fear_ieeg.edf", "beh/sub-01_task-fear_events.tsv"
OWN_EVENTS = TRACKS.replace("_motion", "_events")
PULSES = np.array([3.0, 11, 14, 29, 47])


class Visit:
    def __init__(self, root):
        self.root, self.folder, self.rows = root, root / "sub-01", ["filename\tacq_time"]

    def add(self, name, acquired=None, **sidecar):
        (path := self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text("x")
        path.with_suffix(".json").write_text(json.dumps(sidecar))
        self.rows += [f"{name}\t{acquired}"] * bool(acquired)
        (self.folder / "sub-01_scans.tsv").write_text("\n".join(self.rows))

    def events(self, name, **onsets):
        write_events(self.folder / name, [(at, 1, kind) for kind, own in onsets.items() for at in own])

    def place(self, name=TRACKS):
        dataset = Dataset(self.root)
        return place(dataset, dataset.source(self.folder / name))

    def first_frame_in_recording(self, name=TRACKS):
        dataset = Dataset(self.root)
        sources = [dataset.source(self.folder / own) for own in (name, NEURAL)]
        events = read_events(self.folder / "ieeg/sub-01_task-fear_events.tsv")
        return to_recording(dataset, *sources, events)[0](self.place(name).clock.offset)


@pytest.fixture
def visit(tmp_path):
    return Visit(tmp_path)


@pytest.mark.parametrize(
    ("video", "tracks", "start"),
    [
        ({}, {}, 0),
        ({"StartTime": -8}, {}, -8),
        ({"StartTime": "-8"}, {"StartTime": "n/a"}, -8),
        ({"StartTime": -8}, {"StartTime": 0}, 0),
        ({}, {"start_time": "2,5"}, 2.5),
        ({"acquired": "2024-05-31T10:00:00"}, {"acquired": "2024-05-31 10:00:30.5"}, 30.5),
        ({"acquired": "9:59:50"}, {"acquired": "10:00:20"}, 30),
        ({"acquired": "2024-05-31T10:00:00", "StartTime": -8}, {"acquired": "2024-05-31T10:00:30"}, 22),
        ({"acquired": "2024-05-31T10:00:00"}, {"acquired": "2024-05-31T10:00:30", "StartTime": 5}, 5),
        ({"acquired": "2024-05-31", "StartTime": 2}, {"acquired": "2024-05-31"}, 2),
    ],
)
def test_tracks_start_by_start_time_then_acq_time_then_their_video(visit, caplog, video, tracks, start):
    visit.add(VIDEO, **video), visit.add(TRACKS, **tracks), visit.events(EVENTS, tone=[10])
    placed = visit.place()
    assert (placed.clock.offset, list(placed.events["onset"])) == (start, [10]) and not caplog.text


def test_the_day_on_which_a_tracker_ran_is_no_start(visit, caplog):
    visit.add(VIDEO, "2024-05-31T10:00:00", StartTime=-8), visit.add(TRACKS, "2024-06-03T16:00:00")
    assert visit.place().clock.offset == -8 and "78 hours" in caplog.text


def test_shared_pulses_come_first_and_a_copied_table_is_no_pulses(visit):
    visit.add(VIDEO, StartTime=-8), visit.add(TRACKS), visit.events(EVENTS, TTL=PULSES, tone=[10])
    visit.events(OWN_EVENTS, TTL=PULSES[1:] - 5, lick=[1])
    placed = visit.place()
    assert placed.clock.offset == 5 and placed.events.set_index("trial_type")["onset"][["tone", "lick"]].sum() == 16
    visit.events(OWN_EVENTS, TTL=PULSES, tone=[10])
    placed = visit.place()
    assert placed.clock.offset == -8 and placed.events["onset"].iloc[-1] == 10


def test_a_video_that_shares_its_events_with_a_neural_recording_starts_by_that(visit):
    visit.add(VIDEO, "2024-05-31T10:00:12"), visit.add(NEURAL, "2024-05-31T10:00:00")
    visit.events("../task-fear_events.tsv", tone=[10])
    assert visit.place(VIDEO).clock.offset == 12
    visit.events(EVENTS, tone=[3])
    assert visit.place(VIDEO).clock.offset == 0


@pytest.mark.parametrize(("onsets", "start"), [(None, 30), ([10], 30), ([40], 0)])
def test_tracks_with_no_video_start_by_the_recording_unless_its_events_are_others(visit, onsets, start):
    visit.add(TRACKS, "2024-05-31T10:00:30"), visit.add(NEURAL, "2024-05-31T10:00:00")
    visit.events(EVENTS, tone=[10])
    if onsets:
        visit.events("ieeg/sub-01_task-fear_events.tsv", tone=onsets)
    assert visit.place().clock.offset == start


def test_the_later_of_two_cameras_starts_late(visit):
    names = [VIDEO.replace("_video", f"_acq-{acq}_video") for acq in ("side", "top")]
    visit.add(names[0], "2024-05-31T10:00:04"), visit.add(names[1], "2024-05-31T10:00:00")
    visit.events(EVENTS, tone=[10])
    assert [visit.place(name).clock.offset for name in names] == [4, 0]


@pytest.mark.parametrize("lag", [0.01, 20], ids=["events on the visit's clock", "on the camera's own"])
def test_a_start_time_is_counted_once(visit, lag):
    visit.add(VIDEO, StartTime=20), visit.add(NEURAL), visit.add(TRACKS)
    visit.events("ieeg/sub-01_task-fear_events.tsv", TTL=PULSES + 30), visit.events(EVENTS, TTL=PULSES + 30 - lag)
    assert visit.first_frame_in_recording(VIDEO) == pytest.approx(20, abs=0.02)
    assert visit.place(VIDEO).events["onset"].tolist() == pytest.approx(PULSES + 30, abs=0.02)
    assert visit.first_frame_in_recording() == pytest.approx(20, abs=0.02)


@pytest.mark.parametrize("lag", [0, 0.7], ids=["the same times", "other times"])
def test_even_pulses_are_ambiguous_unless_a_start_is_known(visit, caplog, lag):
    pulses = np.arange(1, 240, 2.0)
    visit.add(TRACKS), visit.add(NEURAL)
    visit.events("ieeg/sub-01_task-fear_events.tsv", TTL=pulses), visit.events(OWN_EVENTS, TTL=pulses - lag)
    with pytest.raises(InputError, match="ambiguous"):
        visit.first_frame_in_recording()
    visit.add(TRACKS, "2024-05-31T10:00:20"), visit.add(NEURAL, "2024-05-31T10:00:00")
    assert visit.first_frame_in_recording() == 20 and "acq_time is used" in caplog.text


def test_more_pulses_than_the_limit_are_not_matched(visit, monkeypatch):
    monkeypatch.setattr("bids_app.inputs.clocks.MAX_PULSES", len(PULSES) - 1)
    visit.add(TRACKS), visit.add(NEURAL)
    visit.events("ieeg/sub-01_task-fear_events.tsv", TTL=PULSES), visit.events(OWN_EVENTS, TTL=PULSES - 2)
    with pytest.raises(InputError, match="over the limit of 4 pulses"):
        visit.first_frame_in_recording()


def test_even_trials_are_paired_in_order_with_a_warning_unless_the_dates_say_otherwise(visit, caplog):
    tones = 60.0 * np.arange(1, 9)
    visit.add(VIDEO), visit.add(NEURAL), visit.events("ieeg/sub-01_task-fear_events.tsv", tone=tones)
    visit.events(EVENTS, tone=tones - 4)
    assert visit.first_frame_in_recording(VIDEO) == 4 and "neither device is taken to have missed one" in caplog.text
    visit.add(VIDEO, "2024-05-31T10:01:04"), visit.add(NEURAL, "2024-05-31T10:00:00")
    assert visit.first_frame_in_recording(VIDEO) == 64


def test_so_are_those_of_tracks_unless_their_start_says_otherwise(visit):
    tones = 60.0 * np.arange(1, 9)
    visit.add(TRACKS), visit.events(EVENTS, tone=tones), visit.events(OWN_EVENTS, tone=tones - 4)
    assert visit.place().clock.offset == 4
    visit.add(TRACKS, StartTime=5)
    assert (visit.place().clock.offset, visit.place().by) == (4, "shared events")
    visit.add(TRACKS, StartTime=64)
    assert (visit.place().clock.offset, visit.place().by) == (64, "StartTime")


def test_a_camera_that_is_slower_than_its_file_says_is_matched_and_named(visit, caplog):
    tones = 100 + np.cumsum(np.random.default_rng(0).uniform(60, 120, 10))
    visit.add(VIDEO), visit.add(NEURAL), visit.events("ieeg/sub-01_task-fear_events.tsv", tone=tones)
    visit.events(EVENTS, tone=np.ceil((tones - 12) * 29.5) / 30)
    assert visit.first_frame_in_recording(VIDEO) == pytest.approx(12, abs=0.04)
    assert "10 events agree" in caplog.text and "frame rate misstated" in caplog.text


@pytest.mark.parametrize(
    ("text", "sidecar"),
    [
        ("Onset\tDuration\tTrial Type\n90\t2\tCS+\n", None),
        ("onset (s);duration (s);trial-type\n90,0;2;CS+\n", None),
        ("onset_ms\tduration_ms\tcondition\n90000\t2000\tCS+\n", None),
        ("onset\tduration\ttrial_type\n90000\t2\tCS+\n", {"onset": {"Units": "ms"}}),
        ("onset\toffset\ttrial_type\n1:30\t1:32\tCS+\n", None),
        ("Fear, day 1\nonset\tduration\ttrial_type\tvalue\tx\tx\n90\t2\tn/a\tCS+\t1\t2\n", None),
    ],
)
def test_events_as_they_are_typed(tmp_path, caplog, text, sidecar):
    (tmp_path / "events.tsv").write_text(text)
    (tmp_path / "events.json").write_text(json.dumps(sidecar or {}))
    assert read_events(tmp_path / "events.tsv", [tmp_path / "events.json"]).values.tolist() == [[90, 2, "CS+"]]
    assert not caplog.text


def test_rows_that_do_not_count_and_second_spellings_are_named(tmp_path, caplog):
    rows = [(1, 1, "tone"), (1, 1, "tone"), (None, 1, "tone"), (5, 1, "Tone"), (9, 1, "null")]
    write_events(tmp_path / "events.tsv", rows)
    assert list(read_events(tmp_path / "events.tsv")["trial_type"]) == ["tone", "tone", "null"]
    assert all(words in caplog.text for words in ("lines 3 repeat", "lines 4 have no onset", "'Tone' as 'tone'"))
