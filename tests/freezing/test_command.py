"""A lab's whole path through the command: import, score, review, export clips, and compare with raters."""

import json
import shutil

import av
import numpy as np
import pytest

from bids_app import main
from bids_app.report.freezing import participant_blocks
from testbed.command import assert_conforms, read_tsv, results, run_here
from testbed.freezing.scoring import BOUTS, filmed, score

NAME = "sub-01_task-nec"
OPTIONS = ("--analyses", "freezing", "--set", "freezing.preview=true")
OPTIONS += ("--set", "freezing.files.run-2.time_range=[6,12]")


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    root = tmp_path_factory.mktemp("study")
    for run_label, name in (("1", "Cam 1.day 2.MP4"), ("2", "camcorder.ts")):
        arguments = ["--participant-label", "01", "--task", "nec", "--run", run_label, "--species", "mouse"]
        assert main(["import", "video", filmed(root / name), root / "bids", *arguments]) == 0
    (root / "bids/task-nec_events.tsv").write_text("onset\tduration\ttrial_type\n2.5\t2\ttone\n7.5\t2\ttone\n")
    assert run_here(root / "bids", root / "out", "participant", *OPTIONS) == 0
    return root


@pytest.fixture
def copy(study, tmp_path):
    return shutil.copytree(study, tmp_path / "study")


def test_import_names_the_video_and_overwrites_nothing(copy):
    assert (copy / f"bids/sub-01/beh/{NAME}_run-1_video.mp4").read_bytes() == (copy / "Cam 1.day 2.MP4").read_bytes()
    assert (copy / "bids/.bidsignore").read_text() == "*_video.*\n"
    arguments = [copy / "bids", "--participant-label", "01", "--task", "nec", "--run"]
    assert main(["import", "video", copy / "camcorder.ts", *arguments, "1"]) == 73
    assert main(["import", "video", copy / "bids/participants.tsv", *arguments, "3"]) == 65
    assert len(list((copy / "bids/sub-01/beh").iterdir())) == 4


def test_pages_play_the_original_or_its_preview(study, page):
    for number, ending in ((1, "video.mp4"), (2, "preview.mp4")):
        page.goto((study / f"out/sub-01/beh/{NAME}_run-{number}_desc-freezing_review.html").as_uri())
        page.wait_for_function("video.readyState >= 2")
        assert page.evaluate("video.currentSrc").endswith(ending)
    assert page.evaluate("video.currentTime") == pytest.approx(6, abs=0.01)
    assert len(list(study.glob("out/sub-01/beh/*.mp4"))) == 1


def test_a_review_is_applied_without_decoding_again_and_is_left_alone(copy):
    review = {"format_version": 1, "recording": f"{NAME}_run-1_desc-freezing", "span": [0, 12], "threshold": 0.01}
    review |= {"min_bout": 1, "bouts": [{"onset": 1, "duration": 3}]}
    text = json.dumps(review | {"view": {"Method": "animal"}})
    (copy / "out/review").mkdir()
    (path := copy / f"out/review/{NAME}_run-1_desc-freezing_review.json").write_text(text)
    decoded = results(copy / "out").one("freezing_view", run="1").path.stat().st_mtime_ns
    assert run_here(copy / "bids", copy / "out", "participant", *OPTIONS) == 0
    events = results(copy / "out").one("freezing_events", run="1")
    assert events.read().to_numpy().tolist() == [[1, 3]]
    assert events.metadata["Review"]["File"] == f"review/{path.name}"
    assert results(copy / "out").one("freezing_view", run="1").path.stat().st_mtime_ns == decoded
    assert path.read_text() == text

    path.write_text(json.dumps(review | {"time": "2026"}))  # as it was saved when no method was named
    assert run_here(copy / "bids", copy / "out", "participant", *OPTIONS) == 0
    events = results(copy / "out").one("freezing_events", run="1")
    assert events.read().to_numpy().tolist() == [[1, 3]]
    assert [events.metadata[key] for key in ("Method", "MotionUnits", "Threshold")] == [
        "change",
        "% of brightness",
        0.01,
    ]
    assert run_here(copy / "bids", copy / "out", "group", *OPTIONS) == 0
    assert "unit of motion and activity" in (copy / "out/group/qc.tsv").read_text()


def test_a_review_keeps_the_method_in_whose_units_it_was_made(copy):
    review = {"format_version": 1, "recording": f"{NAME}_run-1_desc-freezing", "span": [0, 12], "threshold": 0.01}
    review |= {"min_bout": 1, "bouts": [], "view": {"Method": "ucfreeze"}}
    (copy / "out/review").mkdir()
    (copy / f"out/review/{NAME}_run-1_desc-freezing_review.json").write_text(json.dumps(review))
    assert run_here(copy / "bids", copy / "out", "participant", *OPTIONS) == 0
    assert results(copy / "out").one("freezing_trace", run="1").metadata["Method"] == "ucfreeze"


def test_a_threshold_keeps_the_measure_and_units_of_change(copy):
    chosen = "--set", "freezing.files.run-1.threshold=0.02"
    assert run_here(copy / "bids", copy / "out", "participant", *OPTIONS, *chosen) == 0
    first, second = (results(copy / "out").one("freezing_trace", run=run) for run in "12")
    assert (first.metadata["Method"], second.metadata["Method"]) == ("change", "animal")
    expected = score(copy / "Cam 1.day 2.MP4", method="change", threshold=0.02).written["freezing_trace"]
    np.testing.assert_allclose(first.read(), expected, rtol=1e-6)


def movement(path):
    with av.open(path) as container:
        pictures = np.array([frame.to_ndarray(format="gray") for frame in container.decode(video=0)], float)
    assert len(pictures) == 10
    return (np.ptp(pictures, axis=0) > 40).mean()


def test_clips_raters_and_the_group_level(copy):
    folders = copy / "bids", copy / "out", copy / "clips"
    assert main(["clips", *folders, "--count", "8", "--duration", "1"]) == 0
    assert main(["clips", *folders]) == 73
    sheet = read_tsv(copy / "clips/scores.tsv")
    assert sorted(path.name for path in folders[2].iterdir()) == [*(sheet["clip"] + ".mp4"), "scores.tsv"]
    sheet["freezing"] = [int(movement(copy / f"clips/{clip}.mp4") < 0.002) for clip in sheet["clip"]]
    assert sheet["freezing"].sum() == 4
    raters = copy / "out/review/raters"
    for name in ("a", "b"):
        sheet.to_csv(raters / f"{name}.csv", index=False)
    sheet.loc[sheet["freezing"].idxmax(), "freezing"] = 0
    sheet.to_csv(raters / "c.csv", index=False)
    (raters / "tool").mkdir()
    (raters / "tool/sub-01_run-1.csv").write_text("start,stop,label\n0,6,scored\n2,5,freezing\n")

    assert run_here(*folders[:2], "group", *OPTIONS) == 0
    found = read_tsv(copy / "out/group/freezing_agreement.tsv").set_index(["scorer", "reference"])
    columns = ["n", "kappa", "sensitivity", "specificity"]
    assert found.loc[("eacsuite", "consensus"), columns].tolist() == [8, 1, 1, 1]
    assert found.loc[("c", "consensus"), columns].tolist() == [8, 0.75, 0.75, 1]
    assert found.loc[("eacsuite", "tool"), columns].tolist() == pytest.approx([60, 1, 1, 1], abs=0.11)
    measures = read_tsv(copy / "out/group/measures.tsv").iloc[0].rename(lambda name: name.split("_")[-1])
    assert measures[["total", "count", "meanbout"]].tolist() == pytest.approx([9, 3, 3], abs=0.4)
    assert measures[["percent", "duringtone"]].tolist() == pytest.approx([50, 100], abs=2)
    course = read_tsv(copy / "out/group/freezing_timecourse.tsv")
    tones = course.query("bin == 'trial'")[["number", "n", "percent"]]  # the third is before run 2's time range
    np.testing.assert_allclose(tones, [[1, 1, 100], [2, 1, 100], [3, 0, np.nan], [4, 1, 100]])
    assert len(results(copy / "out").read("freezing_events", run="1")) == len(BOUTS)
    assert_conforms(copy / "out")


def test_the_histogram_of_motion_lies_on_the_scale_of_its_trace(study):
    blocks = participant_blocks(results(study / "out"))
    motion, spread, _ = next(block for block in blocks if block.title.startswith("Motion and bouts")).figure.axes
    heights = [axes.transData.transform([(0, 0.1), (0, 1), (0, 10)])[:, 1] for axes in (motion, spread)]
    assert heights[1] == pytest.approx(heights[0])
