"""Padding, strays, fragments and filled gaps are neither animals nor stillness."""

import h5py
import numpy as np
import pandas as pd
import pytest

from bids_app.inputs.pose.trackers.formats import read_tracked
from bids_app.methods.tracking import is_drawn
from tests.pose.test_import import imported, run_import

PARTS, FRAMES = ("nose", "neck", "tail"), 500


def mouse(seed=0, jitter=0.3):
    """(frame, part, [x, y, score]) of one that walks in a circle, and rests from frame 100 to 200."""
    angle = np.cumsum(0.04 * ((np.arange(FRAMES) < 100) | (np.arange(FRAMES) >= 200)))[:, None] - [0, 0.1, 0.2]
    noise = np.random.default_rng(seed).normal(0, jitter, (FRAMES, 3, 2))
    return np.dstack([300 + 150 * np.stack([np.cos(angle), np.sin(angle)], 2) + noise, np.full(angle.shape, 0.9)])


def piece(values, first, last, fill=np.nan):
    return np.where(((np.arange(FRAMES) >= first) & (np.arange(FRAMES) < last))[:, None, None], values, fill)


def deeplabcut(*animals):
    levels = {"scorer": ["net"], "individuals": [f"ind{n}" for n in range(len(animals))], "bodyparts": PARTS}
    columns = pd.MultiIndex.from_product([*levels.values(), ["x", "y", "likelihood"]], names=[*levels, "coords"])
    return pd.DataFrame(np.hstack(animals).reshape(FRAMES, -1), columns=columns).round(3)


def saved(folder, table):
    table.to_csv(folder / "tracks.csv")
    return folder / "tracks.csv"


def sleap(folder, *tracks, names=None):
    with h5py.File(folder / "tracks.h5", "w") as file:
        values = np.array(tracks)
        file["tracks"], file["point_scores"] = values[..., :2].transpose(0, 3, 2, 1), values[..., 2].transpose(0, 2, 1)
        file["node_names"] = np.bytes_(PARTS)
        file["track_names"] = np.bytes_(names or [f"track_{n}" for n in range(len(tracks))])
    return folder / "tracks.h5"


def assert_is_the_mouse(recordings, seen=slice(None)):
    assert list(recordings) == [None]
    np.testing.assert_allclose(recordings[None].positions[seen], mouse()[seen, :, :2], atol=1e-3)


@pytest.mark.parametrize("fill", [-1, 0, np.nan])
def test_padding_and_a_ghost_are_no_animals(tmp_path, capsys, fill):
    ghost, empty = piece(mouse(1) - 100, 300, 330, fill), piece(mouse(), 0, 0, fill)
    recordings = imported(saved(tmp_path, deeplabcut(empty, piece(mouse(), 10, FRAMES, fill), ghost)))
    assert_is_the_mouse(recordings, slice(10, None))
    assert np.isnan(recordings[None].positions[:10]).all() and "ind2 (30 frames)" in capsys.readouterr().err


def test_fragments_are_joined_where_each_begins_as_the_last_ended(tmp_path):
    spans = [(0, 150), (153, 170), (169, 400), (400, FRAMES)]
    recordings = imported(sleap(tmp_path, *(piece(mouse(), *span) for span in spans), piece(mouse() + 99, 150, 153)))
    assert_is_the_mouse(recordings, np.r_[:150, 153:FRAMES])
    assert np.isnan(recordings[None].positions[150:153]).all()


def test_tracks_that_may_be_two_animals_are_joined_only_when_asked(tmp_path, capsys):
    path = sleap(tmp_path, piece(mouse(), 0, 250), piece(mouse(), 330, FRAMES))
    assert run_import(path) == 65 and "--join" in capsys.readouterr().err
    assert_is_the_mouse(imported(path, "--join"), np.r_[:250, 330:FRAMES])


def test_animals_with_names_are_never_joined_and_fragments_of_two_are_refused(tmp_path, capsys):
    halves = piece(mouse(), 0, 250), piece(mouse(), 250, FRAMES)
    assert run_import(sleap(tmp_path, *halves, mouse() + 80)) == 65 and "at most 2 animals" in capsys.readouterr().err
    assert list(imported(sleap(tmp_path, *halves, names=["male", "female"]))) == ["female", "male"]


@pytest.mark.parametrize(("score", "sign"), [(np.nan, "have no score"), (0.9, "run dead straight")])
def test_a_filled_gap_is_unseen(tmp_path, caplog, score, sign):
    tracks = mouse()
    tracks[250:400] = np.linspace(tracks[249], tracks[400], 152)[1:-1]
    tracks[250:400, :, 2], tracks[50:53, :, 2] = score, np.nan  # and a short correction by hand
    positions = imported(saved(tmp_path, deeplabcut(tracks)))[None].positions
    assert np.isnan(positions[250:400]).all() and np.isfinite(positions[np.r_[:248, 402:FRAMES]]).all()
    assert sign in caplog.text


def test_a_held_gap_is_counted_for_a_flag(tmp_path):
    tracks = mouse()
    tracks[250:400] = tracks[249]
    assert imported(saved(tmp_path, deeplabcut(tracks)))[None].held == pytest.approx(6, abs=0.1)


@pytest.mark.parametrize(("jitter", "decimals"), [(0, 2), (0, 9), (0.05, 0), (0.3, 0), (0.3, 3), (3, 1)])
def test_rest_is_no_filled_gap(jitter, decimals):
    assert not np.any(is_drawn(mouse(jitter=jitter)[..., :2].round(decimals), 25))


@pytest.mark.realdata
def test_rest_in_real_tracks_is_no_filled_gap(data):
    for name in ("deeplabcut-plus-maze.csv", "deeplabcut-single.csv", "deeplabcut-multi.csv", "sleap.analysis.h5"):
        for animal in read_tracked(data / "foreign" / name).animals.values():
            assert not is_drawn(animal.positions, 30)[0].any(), name


def test_live_tracks_are_timed_by_their_clock_and_other_columns_are_passed_over(tmp_path):
    table = deeplabcut(mouse()).droplevel(["scorer", "individuals"], axis=1)
    table["frame_time", ""], table["pose_time", ""] = 1.7e9 + np.arange(FRAMES) / 12.5, 0.0
    table["remarks", ""] = "woke up, briefly."
    recordings = imported(saved(tmp_path, table))
    assert_is_the_mouse(recordings)
    assert (recordings[None].rate, recordings[None].times[0]) == (pytest.approx(12.5), 0)


def test_a_table_that_pandas_saved_again(tmp_path):
    path = saved(tmp_path, deeplabcut(mouse()))
    pd.read_csv(path).to_csv(path)
    assert_is_the_mouse(imported(path))


def test_a_stray_instance_in_sleaps_table_is_left_out(tmp_path):
    values = np.concatenate([mouse()[7:9] * [2, 2, 0.3], mouse()]).reshape(FRAMES + 2, -1)
    table = pd.DataFrame(values, columns=[f"{part}.{cell}" for part in PARTS for cell in ("x", "y", "score")])
    table = table.assign(track="", frame_idx=[7, 8, *range(FRAMES)], **{"instance.score": 0.9})
    table.to_csv(tmp_path / "tracks.csv", index=False)
    assert_is_the_mouse(imported(tmp_path / "tracks.csv"))
