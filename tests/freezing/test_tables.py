"""Raters' tables, settings for one file, and the test of habituation."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bids_app.errors import InputError, Refusal
from bids_app.inputs.freezing.bouts import read_bouts
from bids_app.inputs.freezing.raters import Clip, read_key, read_sheet
from bids_app.methods.freezing.group import compare_halves, trend
from bids_app.outputs.formats import write_file
from bids_app.settings.load import load_settings
from bids_app.settings.statistics import ModelSettings
from bids_app.steps.freezing.trials import named_groups
from testbed.damage import assert_damage_is_explained

CELLS = ["0", "1", "2.5", "", "1:30", "freezing", "START", "STOP", "NA"]
CLIPS = dict.fromkeys(("clip-a", "clip-b", "clip-c"), Clip("sub-01", 0, 3))


@pytest.fixture
def table(tmp_path):
    def written(text):
        (tmp_path / "table.csv").write_text(text)
        return tmp_path / "table.csv"

    return written


BORIS = "Observation id,day1\nMedia file(s),\nPlayer #1,a.mp4\n\nTime,Media file path,Subject,Behavior,Comment,Status\n"


@pytest.mark.parametrize(
    "text",
    [
        "onset\tduration\n1.5\t2\n",
        "Start (s);Stop (s)\n1,5;3,5\n",
        "Behavior,Start (s),Stop (s),Duration (s)\nFreezing,1.5,3.5,2\nnot freezing,4,6,2\nrear,7,,\n",
        "start_time,end_time\n1.5,3.5\n",
        "Event,Start_time,End Time,Start_frame,End_frame\nFreezing,1.5,3.5,15,34\nGrooming,5,9,50,89\n",
        "What,start,stop\nfreeze,1.5,3.5\ngroom,5,9\n",
        "Behavior,start,stop\nFreezing bout.,1.5,3.5\n",
        "start,stop,freezing\n0,1.5,0\n1.5,3.5,1\n",
        "start,stop,notes\n1.5,3.5,was it freezing?\n",
        "start (ms),stop (ms)\n1500,3500\n",
        "start,stop\n0:01.5,00:00:03.500\n",
        "Behavior,Behavior type,Time\nfreezing,START,1.5\nrear,START,2\nfreezing,STOP,3.5\nshock,POINT,4\n",
        "Behavior,Behavior type,Start (s),Stop (s)\nfreezing,STATE,1.5,3.5\nshock,POINT,4,4\n",
        BORIS + "1.5,a.mp4,,freezing,,START\n3.5,a.mp4,,freezing,,STOP\n",
        "Subject,start,stop\nsub-01,1.5,3.5\nsub-02,5,9\n",
        "time,freezing\n-0.5,0\n1.5,1\n3.5,0\n",
    ],
)
def test_bouts_as_tools_save_them(table, text):
    rated = read_bouts(table(text), "01")
    assert rated.bouts.tolist() == [[1.5, 3.5]] and not rated.in_frames


@pytest.mark.parametrize("text", ["start (frames),stop (frames)\n1,2\n", ",Frame,Freezing\n0,0,0\n1,1,100\n2,2,100\n"])
def test_bouts_by_frame(table, text):
    rated = read_bouts(table(text))
    assert rated.in_frames and (rated.bouts.min(), rated.bouts.max()) == (1, 3)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("first,second\n3,9\n", "no columns"),
        ("start,stop\n9,3\n", "line 2"),
        ("start,stop\n3,\n", "line 2"),
        ("Animal,start,stop\nleft,1,2\nright,1,3\n", "the column Animal holds left, right"),
        ("Observation id,Behavior,start,stop\nday1,freezing,1,2\nday2,freezing,1,3\n", "the column Observation id"),
        ("Verhalten,start,stop\nStarre,1,2\nPutzen,3,4\n", "Verhalten holds Putzen, Starre"),
        ("Time,Behavior,Status\n1,freezing,START\n2,freezing,START\n3,freezing,STOP\n", "line 3: a start has no stop"),
        ("Time,Behavior,Status\n1,freezing,START\n", "line 2: a start has no stop"),
        ("Time,Behavior\n1,freezing\n2,freezing\n", "neither starts and stops"),
    ],
)
def test_bouts_that_are_unclear_are_refused(table, text, cause):
    with pytest.raises(InputError, match=cause):
        read_bouts(table(text), "01")


@given(st.sampled_from(["start,stop,x", "Time,Behavior,Status", "frame,freezing,x"]), st.lists(st.sampled_from(CELLS)))
def test_any_table_gives_bouts_or_a_message(table, header, cells):
    try:
        rated = read_bouts(table("\n".join([header, *(",".join(cells[n : n + 3]) for n in range(0, len(cells), 3))])))
    except InputError:
        return
    assert (np.diff(rated.bouts, axis=1) >= 0).all()


@pytest.mark.parametrize(
    "text",
    [
        "Subject,Behavior,Start (s),Stop (s)\n01,Freezing,1.5,0:03.5\n01,scored,0,9\n02,rear,7,8\n",
        "label,start frame,end frame\nfreezing,15,34\nfreezing,50,89\n",
        "onset\tduration\n1.5\t2\n5\t1\n",
        "time,freezing\n0,0\n1.5,1\n3.5,0\n",
        BORIS + "1.5,a.mp4,,freezing,,START\n3.5,a.mp4,,freezing,,STOP\n",
    ],
    ids=["labels", "frames", "events", "samples", "edges"],
)
def test_damaged_bouts_are_finite_or_explained(table, text):
    def read():
        rated = read_bouts(path, "01")
        assert np.isfinite([*rated.bouts, *rated.scored]).all()

    assert_damage_is_explained(read, (path := table(text)).parent)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("start,stop\n1,1e999\n", "line 2: a time is missing"),
        ("time,freezing\n0,1\n1e999,0\n", "line 3 has no time"),
        ("frame,start frame\n1,2\n", "no last frame"),
    ],
)
def test_bouts_without_an_end_are_refused(table, text, said):
    with pytest.raises(InputError, match=said):
        read_bouts(table(text))


def test_a_damaged_key_or_sheet_is_read_or_explained(table, tmp_path):
    sheet, key = table("clip,freezing\nclip-a.mp4,yes\nclip-b,0\n"), tmp_path / "clips-1.json"
    write_file(key, {"format_version": 1, "clips": [{"clip": name, **vars(clip)} for name, clip in CLIPS.items()]})

    def read():
        read_sheet(sheet, clips := read_key(key))
        assert all(isinstance(own.recording, str) and np.isfinite(own.onset + own.duration) for own in clips.values())

    assert_damage_is_explained(read, tmp_path, rounds=60)


def test_a_label_that_may_mean_freezing_is_named(table, caplog):
    assert len(read_bouts(table("label,start,stop\nfreezing,1,2\nfrezing,3,4\nnot freezing,5,6\n")).bouts) == 1
    assert "rows of 'frezing' do not count" in caplog.text


def test_a_sheet_of_clips(table):
    sheet = table("Clip,Freezing,note\nclip-a.mp4,Yes,\nclip-b,0,dark\nclip-c,,\n")
    assert read_sheet(sheet, CLIPS) == {"clip-a": 1, "clip-b": 0}
    for rows, cause in {"clip-z,1": "no key", "clip-a,maybe": "maybe", "clip-a,1\nclip-a,0": "two different"}.items():
        with pytest.raises(InputError, match=cause):
            read_sheet(table(f"clip,freezing\n{rows}\n"), CLIPS)


def test_the_most_specific_entry_for_a_file_wins():
    given = ["files.sub-01_task-nec.crop=[1,1,9,9]", "files.task-nec={crop=[2,2,9,9], threshold=3}", "crop=[3,3,9,9]"]
    settings = load_settings(overrides=[f"freezing.{text}" for text in given]).freezing
    own = [settings.for_recording({"sub": s, "task": t}) for s, t in (("01", "nec"), ("010", "nec"), ("01", "alone"))]
    assert [(one.crop[0], one.threshold) for one in own] == [(1, 3), (2, 3), (3, None)]
    for wrong in ("files.01.threshold=1", "files.sub-01.min_bout=1", "time_range=[9,3]", "crop=[0,0,0,5]"):
        with pytest.raises(Refusal):
            load_settings(overrides=[f"freezing.{wrong}"])


def halves(first, second):
    subjects = np.tile(np.arange(len(first)), 2)
    return pd.DataFrame({"subject": subjects, "number": np.repeat([1, 2], len(first)), "percent": [*first, *second]})


def test_habituation_is_a_paired_test_that_finds_nothing_by_chance():
    rng = np.random.default_rng(0)
    first = rng.uniform(20, 80, 10)
    second = first - 5 + rng.normal(0, 2, 10)
    found, expected = compare_halves(halves([*first, 50], [*second, np.nan])), stats.ttest_rel(second, first)
    assert (found["n"], found["t"], found["p"]) == pytest.approx((10, expected.statistic, expected.pvalue))
    assert found["ci_high"] < 0
    assert np.mean([compare_halves(halves(*rng.normal(50, 9, (2, 8))))["p"] < 0.05 for _ in range(100)]) < 0.11
    assert "Fewer than 3" in compare_halves(halves([1, 2], [3, 5]))["note"]
    assert "same in every" in compare_halves(halves([0] * 4, [0] * 4))["note"]


def minutes(percents):
    subjects, numbers = np.indices(percents.shape).reshape(2, -1)
    return pd.DataFrame({"subject": subjects, "number": numbers + 1, "percent": percents.ravel()})


def test_the_trend_is_the_mean_of_own_slopes_and_finds_nothing_by_chance():
    rng, time = np.random.default_rng(0), np.arange(10)

    def study(slope):
        return rng.normal(50, 9, (8, 1)) + rng.normal(slope, 1.5, (8, 1)) * time + rng.normal(0, 4, (8, 10))

    found = trend(minutes(percents := study(-3)))
    slopes = np.polyfit(time, percents.T, 1)[0]
    expected = stats.ttest_1samp(slopes, 0)
    assert (found["slope"], found["t"], found["p"]) == pytest.approx((slopes.mean(), *expected[:2]), rel=1e-4)
    assert found["r"] == pytest.approx(stats.pearsonr(time, percents.mean(axis=0)).statistic)
    assert np.mean([trend(minutes(study(0)))["p"] < 0.05 for _ in range(100)]) < 0.11
    assert "Fewer than 3" in trend(minutes(percents[:2]))["note"] and trend(minutes(0 * percents))["note"]


def test_a_formulas_fixed_terms_suggest_the_groups_wherever_they_stand():
    test = {"name": "a", "table": "freezing_trials", "y": ["percent"], "formula": "(1 | litter) + `drug dose` * trial"}
    assert set(named_groups(ModelSettings(tests=[test]))[1:]) == {"drug dose", "trial"}
