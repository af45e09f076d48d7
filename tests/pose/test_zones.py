"""Zones and distance, against paths whose values are known."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.path import Path as Outline

from bids_app import main
from bids_app.errors import Refusal
from bids_app.methods.pose.path import body_centre, trace
from bids_app.methods.pose.zones import crosses_itself, occupies, summarise
from bids_app.settings.load import load_settings
from testbed.command import assert_conforms, make_dataset, read_tsv, results, run_here
from testbed.pose.mouse import BODY, PIXELS, along, film, with_points, write_tracks

# It rests, crosses the middle, rests, comes back into it, and leaves it at a right angle. 40 pixels a second.
WALK = [(60, 120), (60, 120), (260, 120), (260, 120), (160, 120), (160, 120), (160, 40), (160, 40)]
SECONDS = [0, 2, 7, 9, 11.5, 13.5, 15.5, 17]
MIDDLE = [[120, 80], [200, 80], [200, 160], [120, 160]]
KNOWN = {"seconds": 6, "entries": 2, "latency": 3.5, "distance": 160}
MARKS = dict(zip(("tl", "tr", "br", "bl"), MIDDLE, strict=True))


def path_of(tracks, core=(4,)):
    return trace(tracks.times, body_centre(tracks.positions, list(core), PIXELS), tracks.rate, PIXELS, 0.34)


def middle_of(path):
    return summarise(path, {"middle": np.array(MIDDLE, float)}, 1).iloc[0]


def zones(bids, out, *settings, level="participant", pages=False):
    options = [word for setting in settings for word in ("--set", setting)]
    return run_here(bids, out, level, "--analyses", "pose", *options, pages=pages)


@pytest.mark.parametrize(("rate", "noise"), [(30, 0), (30, 2), (10, 1), (100, 3)])
def test_a_known_walk(rate, noise):
    found = middle_of(path := path_of(along(WALK, SECONDS, rate, noise)))
    assert found[["seconds", "latency"]].tolist() == pytest.approx([6, 3.5], abs=0.15)
    assert found["entries"] == 2 and found["distance"] == pytest.approx(160, rel=0.04)
    assert path.travelled.sum() == pytest.approx(380, rel=0.03)


@pytest.mark.parametrize("noise", [0.3, 1, 3])
def test_jitter_on_a_border_adds_neither_distance_nor_entries(noise):
    path = path_of(along([(120, 120)] * 2, [0, 300], noise=noise))
    assert path.travelled.sum() == 0 and middle_of(path)["entries"] <= 1


def test_hidden_parts_and_false_sightings_move_nothing():
    tracks, rng = along([(160, 120)] * 2, [0, 60], noise=0.5), np.random.default_rng(0)
    tracks.positions[np.repeat(rng.random((90, len(BODY))) < 0.15, 20, axis=0)] = np.nan
    tracks.positions[300:400, 0] += 500
    tracks.positions[900:912] += 400
    for core in ([4], range(len(BODY))):
        path = path_of(tracks, core)
        assert path.travelled.sum() == 0 and middle_of(path)["entries"] == 1 and path.is_leap.sum() == 2


def test_a_gap_is_in_no_zone_and_is_no_entry():
    tracks = along(WALK, SECONDS)
    tracks.positions[360:390] = np.nan
    assert middle_of(path_of(tracks))[["seconds", "entries"]].tolist() == pytest.approx([5, 2], abs=0.1)


@given(st.integers(0, 999), st.floats(0, 6.28), st.floats(0.01, 100))
def test_turning_and_scaling_the_arena_change_only_the_unit(seed, angle, scale):
    tracks = along(WALK, SECONDS, 30, 0.5, seed)
    turn = scale * np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    path = trace(tracks.times, tracks.positions[:, 4] @ turn, tracks.rate, scale * PIXELS, 0.34)
    found = summarise(path, {"middle": MIDDLE @ turn}, 1 / scale).iloc[0]
    assert found[list(KNOWN)].tolist() == pytest.approx(list(KNOWN.values()), rel=0.05)


@given(st.integers(0, 999), st.integers(3, 9))
def test_inside_is_as_matplotlib_has_it(seed, n):
    rng = np.random.default_rng(seed)
    angles = (np.arange(n) + rng.uniform(0, 0.45, n)) * 2 * np.pi / n
    corners = rng.uniform(0.2, 1, (n, 1)) * np.column_stack([np.cos(angles), np.sin(angles)])
    places = rng.uniform(-1, 1, (200, 2))
    assert not crosses_itself(corners)
    assert (occupies(places, corners, 0) == Outline(corners).contains_points(places)).all()


def test_tracked_corners_and_a_ruler_give_centimetres_and_join_the_measures(tmp_path):
    tracks = with_points(along(WALK, SECONDS, noise=1), **MARKS, centre=(160, 120))
    single = with_points(replace(tracks, parts=("spot",), positions=tracks.positions[:, 4:5]), **MARKS)
    write_tracks(tmp_path / "bids", single)
    write_tracks(tmp_path / "bids", replace(tracks, parts=(*tracks.parts[:4], "blob", *tracks.parts[5:])), sub="02")
    given = 'pose.zones={"the middle" = ["tl", "tr", "br", [120, 160]], "$far$" = [[0, 0], [9, 0], [9, 9]]}'
    settings = (given, 'pose.ruler=["tl", "tr"]', "pose.ruler_cm=20")
    assert zones(tmp_path / "bids", tmp_path / "out", *settings, pages=True) == 0
    assert zones(tmp_path / "bids", tmp_path / "out", *settings, level="group") == 0
    table = read_tsv(tmp_path / "out/sub-01/beh/sub-01_task-field_desc-zones_summary.tsv").set_index("zone")
    assert table.loc["the middle"].tolist() == pytest.approx([6, 2, 3.5, 40], rel=0.04)
    assert table.loc["$far$"].fillna(-1).tolist() == [0, 0, -1, 0]
    measures = read_tsv(tmp_path / "out/group/measures.tsv").rename(columns=lambda c: c.split("field_")[-1])
    known = {"unit-cm_distance": 95, "unit-cm_speed": 95 / 17, "zone-themiddle_entries": 2, "zone-far_latency": 17}
    np.testing.assert_allclose(measures[list(known)], [list(known.values())] * 2, rtol=0.04)
    page = (tmp_path / "out/sub-01.html").read_text()
    assert "Path in task-field" in page and "could not be drawn" not in page


@pytest.mark.parametrize(
    ("corners", "message"),
    [('["tl", "tr", "bl", "br"]', "in order around it"), ('["tl", "tr", "brr"]', "Did you mean br?")],
)
def test_a_faulty_zone_is_refused(tmp_path, corners, message):
    write_tracks(tmp_path / "bids", with_points(along(WALK, SECONDS, 5, 1), **MARKS))
    assert zones(tmp_path / "bids", tmp_path / "out", f"pose.zones.middle={corners}") == 65
    assert any(message in record.reason for record in results(tmp_path / "out").records)


def test_a_corner_that_moves_keeps_the_result_out(tmp_path):
    tracks = along(WALK, SECONDS, 5, 1)
    write_tracks(tmp_path / "bids", with_points(tracks, hand=tracks.times[:, None] * [0, 30] + [0, 300]))
    assert zones(tmp_path / "bids", tmp_path / "out", 'pose.zones.middle=["hand", [0, 0], [300, 0]]') == 0
    assert next(record for record in results(tmp_path / "out").records if record.step == "zones").is_wrong


def test_without_tracks_the_video_gives_the_place(tmp_path):
    tracks = along(WALK, SECONDS, 15)
    write_tracks(tmp_path / "bids", tracks, sub="02", units="mm")
    make_dataset(tmp_path / "bids", "mus musculus", ("01", "02"))
    film(tmp_path / "bids/sub-01/beh/sub-01_task-field_video.mp4", tracks)
    for level in ("participant", "group"):
        assert zones(tmp_path / "bids", tmp_path / "out", f"pose.zones.middle={MIDDLE}", level=level) == 0
    found = results(tmp_path / "out").read("zones_summary", sub="01").iloc[0]
    assert found[list(KNOWN)].tolist() == pytest.approx(list(KNOWN.values()), rel=0.05)
    distances = read_tsv(tmp_path / "out/group/measures.tsv").filter(regex="field_unit-.*_distance")
    assert distances.notna().to_numpy().tolist() == [[False, True], [True, False]]  # mm and pixels stay apart


@pytest.mark.realdata
def test_a_real_plus_maze(data, tmp_path):
    options = ["--participant-label", "01", "--task", "maze", "--rate", "25"]
    assert main(["import", "pose", data / "foreign/deeplabcut-plus-maze.csv", tmp_path / "bids", *options]) == 0
    arms = {"centre": "ctl ctr cbr cbl", "left": "lt ctl cbl lb", "right": "ctr rt rb cbr", "top": "tl tr ctr ctl"}
    settings = [f"pose.zones.{name}={json.dumps(corners.split())}" for name, corners in arms.items()]
    for level in ("participant", "group"):
        assert zones(tmp_path / "bids", tmp_path / "out", *settings, level=level, pages=True) == 0
    found = results(tmp_path / "out")
    assert found.read("zones_summary")["entries"].tolist() == [4, 2, 3, 0]  # as the plot of its raw track shows
    assert [len(found.one("pose_tracks").metadata[key]) for key in ("TrackedPoints", "PointsLeftOut")] == [13, 12]
    assert_conforms(tmp_path / "out")


@pytest.mark.parametrize(("count", "corners"), [(201, 3), (1, 201)])
def test_too_many_zones_or_corners_are_refused(count, corners):
    outline = [[n, n**2] for n in range(corners)]
    with pytest.raises(Refusal, match="at most 200 zones"):
        load_settings(overrides=[f"pose.zones.z{n}={outline}" for n in range(count)])
