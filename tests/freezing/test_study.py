"""Trials, runs, clocks, raters and variables of a small study, through the command."""

import json
import shutil
from fractions import Fraction

import av
import numpy as np
import pandas as pd
import pytest

from bids_app.inputs.tracks.motion import Tracks
from bids_app.outputs.raw.dataset import add_files
from bids_app.outputs.raw.tracks import motion_files
from testbed.command import read_tsv, results, run, run_here
from testbed.freezing.scoring import BOUTS, filmed, score
from testbed.lfp.recordings import edit_json, write_events

ONLY = ("--analyses", "freezing")
NAME = "sub-01_task-fear"


def track(bids, sub="01", **entities):
    """12 s of a mouse that freezes in `BOUTS`."""
    times = np.arange(240) / 20
    angle = np.cumsum(0.05 * (np.searchsorted(BOUTS.ravel(), times, "right") % 2 == 0))[:, None] - [0, 0.15, 0.3]
    positions = 150 * np.stack([np.cos(angle), np.sin(angle)], 2) + np.random.default_rng(0).normal(0, 0.2, (240, 3, 2))
    entities = {"sub": sub, "task": "fear", "tracksys": "sim", **entities}
    tracks = Tracks(("nose", "neck", "tailbase"), positions, None, times, 20)
    add_files(bids, sub, motion_files(bids, entities, tracks, "pixel"), "mouse")


@pytest.fixture
def study(tmp_path):
    return tmp_path / "bids", tmp_path / "out"


def analyse(study, *options, code=0):
    assert run_here(*study, "participant", *ONLY, *options, pages=False) == 0
    assert run_here(*study, "group", *ONLY, *options, pages=False) == code
    return read_tsv(study[1] / "group/measures.tsv").rename(columns=lambda name: name.replace("_task-fear", ""))


def said(study):
    return " ".join(text for r in results(study[1]).records for text in (r.reason, *r.flags, *r.warnings, *r.unused))


def test_cues_get_a_column_each_whichever_animal_heard_them(study):
    heard = {"01": [(2.2, 2, "CS+"), (0, 1.5, "CS-")], "02": [(2.2, 2, "CS+")], "03": [(0, 1.5, "cs-")]}
    for sub, rows in heard.items():
        track(study[0], sub)
        write_events(study[0] / f"sub-{sub}/beh/sub-{sub}_task-fear_events.tsv", rows)
    found = analyse(study).filter(like="during").fillna(-1).to_dict("list")
    assert found == {"posefreezing_duringCSminus": [0, -1, 0], "posefreezing_duringCSplus": [100, 100, -1]}
    described = json.loads((study[1] / "group/measures.json").read_text())
    assert described["posefreezing_task-fear_duringCSplus"]["Original"] == "CS+"


def test_trials_count_on_through_runs_and_sums_over_unequal_runs_are_flagged(study):
    for sub, label in (("01", "2"), ("01", "10"), ("02", "1")):
        track(study[0], sub, run=label)
    write_events(study[0] / f"sub-01/beh/{NAME}_run-2_events.tsv", [(2.2, 2, "tone"), (7.2, 2, "tone")])
    write_events(study[0] / f"sub-01/beh/{NAME}_run-10_events.tsv", [(0, 1.5, "tone")])
    analyse(study)
    course = read_tsv(study[1] / "group/freezing_timecourse.tsv").query("bin == 'trial'")
    assert course[["number", "percent"]].values.tolist() == [[1, 100], [2, 100], [3, 0]]
    assert "_count: these are sums over 1 to 2 runs" in said(study)
    (study[0] / f"sub-01/motion/{NAME}_tracksys-sim_run-2_motion.tsv").write_text("broken")
    assert run_here(*study, "participant", *ONLY, pages=False) == 65 and run_here(*study, "group", pages=False) == 0
    assert read_tsv(study[1] / "group/freezing_timecourse.tsv").query("bin == 'trial'").empty
    assert "an earlier run is missing" in said(study)


def test_trials_that_do_not_count_are_named_from_the_dry_run_on(study, capsys):
    track(study[0])
    rows = [(0, 1200, "light"), (200, 300, "tone"), (700, 300, "tone"), (5, 0, "shock")]
    write_events(study[0] / "task-fear_events.tsv", rows)
    assert run(*study, "participant", *ONLY, "--dry-run") == 0
    analyse(study)
    for text in (capsys.readouterr().out.partition("[1/")[0], said(study)):
        assert "tone at 200 s, tone at 700 s) lie outside" in text and "shock at 5 s) have no duration" in text


def test_a_mended_table_is_no_longer_warned_of(study):
    track(study[0])
    for species, is_named in (("n/a", True), ("human", False)):
        (study[0] / "participants.tsv").write_text(f"participant_id\tspecies\nsub-01\t{species}\n")
        analyse(study)
        assert ("no species is given" in said(study)) == is_named


def test_codes_with_levels_are_a_category_in_the_model(study):
    ids, site, noise = [f"{n:02}" for n in range(12)], np.arange(12) % 3, np.random.default_rng(0).normal(size=(2, 12))
    for label in ids:
        track(study[0], label)
    table = pd.DataFrame({"participant_id": ids, "site": site, "x": noise[0], "y": 9 * (site == 1) + noise[1]})
    table.to_csv(study[0] / "participants.tsv", sep="\t")
    (study[0] / "participants.json").write_text('{"site": {"Levels": {"0": "a", "1": "b", "2": "c"}}}')
    analyse(study, "--set", "model.x=x", "--set", "model.y=y", "--set", "model.covariates=site")
    assert read_tsv(study[1] / "group/correlations.tsv")[["n", "df"]].values.tolist() == [[12, 8]]


@pytest.fixture(scope="module")
def late(tmp_path_factory):
    """A video that began 2.5 s before the events, and the tracks made from it."""
    root = tmp_path_factory.mktemp("late")
    track(root / "bids")
    video = filmed(root / f"bids/sub-01/beh/{NAME}_video.mp4")
    video.with_suffix(".json").write_text('{"StartTime": -2.5, "FrameRate": "n/a"}')
    write_events(root / "bids/task-fear_events.tsv", [(start - 2.3, 2.4, "tone") for start in BOUTS[:, 0]])
    analyse((root / "bids", root / "out"))
    return root


@pytest.fixture
def copy(late, tmp_path):
    shutil.copytree(late, tmp_path, dirs_exist_ok=True)
    return tmp_path / "bids", tmp_path / "out"


def test_a_video_its_tracks_and_its_raters_share_one_clock(copy):
    tables = {"player": BOUTS, "events": BOUTS - 2.5, "broken": BOUTS[:, ::-1]}
    for rater, bouts in tables.items():
        (folder := copy[1] / "review/raters" / rater).mkdir(parents=True)
        pd.DataFrame(bouts, columns=["start", "stop"]).to_csv(folder / f"{NAME}.csv", index=False)
    assert analyse(copy, code=65).filter(like="duringtone").values.tolist() == [[100, 100]]
    found = read_tsv(copy[1] / "group/freezing_agreement.tsv").query("scorer == 'eacsuite'")
    assert set(found["reference"]) == {"player", "events", "consensus"} and found["kappa"].min() > 0.85
    assert f"player/{NAME}.csv: the recording's StartTime is -2.5 s" in said(copy)
    assert f"events/{NAME}" not in said(copy) and f"broken/{NAME}.csv: line 2" in said(copy)


def test_a_review_wins_with_a_flag_after_a_new_crop_and_follows_a_new_start(copy):
    review = {"format_version": 1, "recording": f"{NAME}_desc-freezing", "span": [-2.5, 9.5], "threshold": 0.01}
    (copy[1] / "review").mkdir()
    review |= {"min_bout": 1, "bouts": [{"onset": 1, "duration": 3}]}
    (copy[1] / f"review/{NAME}_desc-freezing_review.json").write_text(json.dumps(review))
    crop = ("--set", "freezing.crop=[0, 0, 90, 70]")
    for options, is_flagged in (((), False), (crop, True), (crop, True), ((), False)):
        assert analyse(copy, *options)["freezing_total"][0] == 3
        assert ("saved before the crop changed" in said(copy)) == is_flagged
    edit_json(copy[0] / f"sub-01/beh/{NAME}_video.json", StartTime=10)
    analyse(copy)
    assert results(copy[1]).read("freezing_events", desc="freezing").values.tolist() == [[13.5, 3]]


def test_a_crop_is_of_the_picture_that_a_player_shows(late, tmp_path):
    with av.open(late / f"bids/sub-01/beh/{NAME}_video.mp4") as source:
        pictures = [frame.to_ndarray(format="gray") for frame in source.decode(video=0)]
    with av.open(tmp_path / "wide.mp4", "w") as video:
        stream = video.add_stream("libx264", rate=10, options={"crf": "12"}, width=192, height=72)
        stream.codec_context.sample_aspect_ratio = Fraction(2)
        for number, picture in enumerate(pictures):
            both = np.hstack([picture, np.roll(pictures[0], 5 * number, axis=1)])
            video.mux(stream.encode(av.VideoFrame.from_ndarray(both, "gray")))
        video.mux(stream.encode())
    out = score(tmp_path / "wide.mp4", crop=(0, 0, 192, 72))
    assert out.measures["percent"] == pytest.approx(50, abs=3) and out.metadata["PictureSize"] == (384, 72)
    assert out.written["freezing_view"]["picture"].shape[:2] == (72, 384)


@pytest.mark.parametrize(("rate", "is_warned"), [(None, False), ("10", False), ("10000/1001", False), ("30 fps", True)])
def test_a_sidecars_frame_rate_is_only_compared(late, tmp_path, rate, is_warned):
    (tmp_path / "video.json").write_text(json.dumps({"FrameRate": rate}))
    assert bool(score(late / f"bids/sub-01/beh/{NAME}_video.mp4", [tmp_path / "video.json"]).warnings) == is_warned
