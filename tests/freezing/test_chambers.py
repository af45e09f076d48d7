"""Several chambers in one picture."""

import json
from dataclasses import replace

import numpy as np
import pytest

from bids_app import main
from bids_app.demo.freezing.video import Scene, pictures
from bids_app.errors import InputError
from bids_app.inputs.freezing.video import Playback, describe_video
from bids_app.inputs.source import Source
from bids_app.outputs.findings import HELD
from bids_app.outputs.video import write_video
from testbed.command import assert_conforms, read_tsv, results, run_here
from testbed.freezing import rigs
from testbed.freezing.scoring import score, score_frames

SCENE = Scene(width=128, height=96, rate=10)
BOUTS = [np.array([[start, start + 4.0]]) for start in (1, 3, 5, 7)]


def chamber(number, scene=SCENE, seconds=12):
    return list(pictures(scene, BOUTS[number - 1], seconds, np.random.default_rng(number)))


@pytest.fixture(scope="module")
def four(tmp_path_factory):
    """The second is empty, and the fourth mouse is white."""
    videos = [chamber(1), chamber(2, replace(SCENE, animal=0.001)), chamber(3), chamber(4, replace(SCENE, coat=240))]
    write_video(path := tmp_path_factory.mktemp("four") / "four.mp4", rigs.tiled(videos, 2, gutter=3), 10)
    return path


def test_with_none_chosen_they_are_found_and_the_result_is_held(four):
    out = score(four)
    boxes = [(x, y, 134, 102) for y in (0, 102) for x in (0, 134)]
    assert np.array(out.metadata["Chambers"]) == pytest.approx(np.array(boxes), abs=5)
    assert "holds 4 chambers, 3 with an animal" in out.flags[0] and HELD in out.flags[0]


@pytest.mark.parametrize(("number", "method"), [(1, "animal"), (3, "change"), (4, "animal")])
def test_each_is_scored_by_its_number(four, number, method):
    out = score(four, chamber=number, method=method)
    assert out.bouts == pytest.approx(BOUTS[number - 1], abs=0.21) and out.flags == []


def test_an_empty_chamber_and_one_that_is_not_there(four):
    assert "no animal was found" in score(four, chamber=2).flags[0]
    with pytest.raises(InputError, match="chamber is 5, but only 4"):
        score(four, chamber=5)


def test_a_chamber_beyond_the_limit_is_refused_before_decoding(four, monkeypatch):
    monkeypatch.delattr(Playback, "frames")
    with pytest.raises(InputError, match="at most 49"):
        score(four, chamber=50)


def test_two_animals_in_one_chamber_freeze_only_when_both_do(tmp_path):
    mice = (chamber(number, seconds=30) for number in (1, 2))
    frames = [(time, np.minimum(one, other)) for (time, one), (_, other) in zip(*mice, strict=True)]
    out = score_frames(tmp_path / "video.mp4", frames)
    assert out.bouts == pytest.approx(np.array([[3.0, 5]]), abs=0.21)
    assert out.flags == [] and out.metadata["SeveralAnimals"] and len(out.metadata["Chambers"]) == 1


def test_participants_share_one_decoding_and_a_wrong_number_stops_no_other(four, tmp_path, monkeypatch):
    bids, out = tmp_path / "bids", tmp_path / "out"
    for label, options in {"a": ["--chamber", "1"], "b": [], "c": [], "d": [], "e": []}.items():
        assert (
            main(
                [
                    "import",
                    "video",
                    four,
                    bids,
                    "--participant-label",
                    label,
                    "--task",
                    "fear",
                    "--species",
                    "mouse",
                    *options,
                ]
            )
            == 0
        )
    assert main(["import", "video", four, bids, "--participant-label", "f", "--task", "fear", "--chamber", "0"]) == 64
    chosen = ["--set", "freezing.files.sub-b.chamber=3", "--set", "freezing.files.sub-c.crop=[137,105,128,96]"]
    passes, reader = [], Playback.lumas
    monkeypatch.setattr(Playback, "lumas", lambda *arguments: passes.append(1) or reader(*arguments))
    assert run_here(bids, out, "participant", "--participant-label", "a", "b", "c", *chosen, pages=False) == 0
    assert len(passes) == 1
    for label, number in zip("abc", (1, 3, 4), strict=True):
        found = results(out).read("freezing_events", sub=label).to_numpy().cumsum(axis=1)
        assert found == pytest.approx(BOUTS[number - 1], abs=0.21)
    assert results(out).one("freezing_events", sub="b").metadata["Sources"][0].startswith("bids:raw:sub-b/")

    (bids / "sub-d/beh/sub-d_task-fear_video.json").write_text(json.dumps({"TaskName": "fear", "ChamberInPicture": 7}))
    chosen += ["--set", "freezing.files.sub-e.chamber=2"]
    assert run_here(bids, out, "participant", *chosen) == 65
    assert run_here(bids, out, "group", *chosen) == 0
    percents = read_tsv(out / "group/measures.tsv").set_index("participant_id")["freezing_task-fear_percent"].dropna()
    assert percents.to_dict() == pytest.approx(dict.fromkeys(["sub-a", "sub-b", "sub-c"], 100 / 3), abs=3)
    assert (
        read_tsv(out / "group/measures.tsv")
        .set_index("participant_id")
        .filter(like="freezing")
        .loc["sub-e"]
        .isna()
        .all()
    )
    assert_conforms(out)

    assert main(["clips", bids, out, tmp_path / "clips", "--count", "4", "--duration", "1"]) == 0
    sizes = [describe_video(Source(path, {})).size for path in (tmp_path / "clips").glob("*.mp4")]
    assert np.array(sizes) == pytest.approx(np.array([[131, 99]] * 4), abs=8)
