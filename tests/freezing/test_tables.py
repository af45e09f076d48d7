"""Raters' tables, settings for one file, and the test of habituation."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bids_app.errors import InputError, Refusal
from bids_app.inputs.freezing.raters import Clip, read_bouts, read_sheet
from bids_app.methods.freezing.group import compare_halves
from bids_app.settings.load import load_settings

CLIPS = dict.fromkeys(("clip-a", "clip-b", "clip-c"), Clip("sub-01", 0, 3))


@pytest.fixture
def table(tmp_path):
    def written(text):
        (tmp_path / "table.csv").write_text(text)
        return tmp_path / "table.csv"

    return written


@pytest.mark.parametrize(
    "text",
    [
        "onset\tduration\n1.5\t2\n",
        "Start (s);Stop (s)\n1,5;3,5\n",
        "Behavior,Start (s),Stop (s),Duration (s)\nFreezing,1.5,3.5,2\nnot freezing,4,6,2\nrear,7,,\n",
        "start_time,end_time\n1.5,3.5\n",
    ],
)
def test_bouts_as_tools_save_them(table, text):
    assert read_bouts(table(text)).bouts.tolist() == [[1.5, 3.5]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [("start (frames),stop (frames)\n3,9\n", "no columns"), ("start (ms),stop (ms)\n3,9\n", "no columns")]
    + [(f"start,stop\n{row}\n", "line 2") for row in ("9,3", "3,", "0:03,0:09")],
)
def test_bouts_that_cannot_be_read_as_seconds_are_refused(table, text, cause):
    with pytest.raises(InputError, match=cause):
        read_bouts(table(text))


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
