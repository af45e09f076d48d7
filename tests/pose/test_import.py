"""`eacsuite import pose`: each tracker's file goes in, and the same tracks come out of the dataset."""

import json
import pickle
import shutil
from contextlib import suppress
from functools import partial

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from bids_app import main
from bids_app.errors import Refusal
from bids_app.inputs.dataset import Dataset
from bids_app.inputs.tracks.motion import describe_tracks, read_tracks
from bids_app.outputs.raw.dataset import add_files
from bids_app.steps.pose.importing import Choices, pose_files
from testbed.damage import assert_damage_is_explained, zero_the_text

PARTS = ("Snout", "Front Paw L", "Butt/Tail")
ANIMALS = ("adult", "young one")
VALUES = np.random.default_rng(0).random((2, 6, 3, 3)) * [300, 200, 1]  # animal, frame, part, (x, y, confidence)
VALUES[0, 2, 1] = np.nan


def run_import(path, *options, rate=("--rate", "25")):
    return main(
        ["import", "pose", path, path.parent / "bids", "--participant-label", "01", "--task", "a", *rate, *options]
    )


def imported(path, *options, **rate):
    """The tracks of each recording, by its acq label."""
    assert run_import(path, *options, **rate) == 0
    dataset = Dataset(path.parent / "bids")
    sources = map(dataset.source, sorted(dataset.root.glob("sub-01/motion/*_motion.tsv")))
    return {source.entities.get("acq"): read_tracks(describe_tracks(dataset, source)) for source in sources}


def assert_holds(tracks, values, parts=PARTS):
    assert (tracks.parts, tracks.rate) == (parts, pytest.approx(25))
    np.testing.assert_array_equal(tracks.positions, values[..., :2])
    is_seen = np.isfinite(values[..., 0])
    np.testing.assert_array_equal(tracks.confidence[is_seen], values[..., 2][is_seen])


def assert_holds_both(recordings):
    assert list(recordings) == ["adult", "youngone"]
    for tracks, values in zip(recordings.values(), VALUES, strict=True):
        assert_holds(tracks, values)


def deeplabcut(several=False):
    levels = {"scorer": ["net"], "individuals": ANIMALS, "bodyparts": PARTS, "coords": ["x", "y", "likelihood"]}
    columns = pd.MultiIndex.from_product(levels.values(), names=list(levels))
    table = pd.DataFrame(VALUES.swapaxes(0, 1).reshape(6, -1), columns=columns)
    return table if several else table.xs("adult", axis=1, level="individuals")


SAVERS = {
    "csv": lambda table, path: table.to_csv(path),
    "spreadsheet": lambda table, path: table.to_csv(path, sep=";", decimal=",", encoding="utf-8-sig"),
    "blank rows": lambda table, path: path.write_text(table.to_csv().replace("\n", "\n,,\n \n")),
    "table": lambda table, path: table.to_hdf(path, key="df_with_missing", format="table"),
    "fixed": lambda table, path: table.to_hdf(path, key="df_with_missing"),
}


@pytest.mark.parametrize("form", SAVERS)
def test_deeplabcut_with_three_header_rows(tmp_path, form):
    SAVERS[form](deeplabcut(), tmp_path / "tracks")
    assert_holds(imported(tmp_path / "tracks")[None], VALUES[0])


@pytest.mark.parametrize("form", SAVERS)
def test_deeplabcut_keeps_animals_apart(tmp_path, form):
    table = deeplabcut(several=True)
    for coordinate in ("x", "y", "likelihood"):
        table["net", "single", "corner", coordinate] = 1.0
    SAVERS[form](table, tmp_path / "tracks")
    assert_holds_both(imported(tmp_path / "tracks"))


def test_one_animal_can_be_chosen(tmp_path, capsys):
    deeplabcut(several=True).to_csv(path := tmp_path / "tracks.csv")
    assert run_import(path, "--individual", "nobody") == 64
    assert "adult, young one" in capsys.readouterr().err
    assert_holds(imported(path, "--individual", "young one")[None], VALUES[1])


def test_deeplabcut_without_confidence_and_with_missing_rows(tmp_path):
    deeplabcut().drop(columns="likelihood", level="coords").drop(index=[0, 3]).to_csv(tmp_path / "tracks.csv")
    tracks = imported(tmp_path / "tracks.csv")[None]
    assert tracks.confidence is None and np.isnan(tracks.positions[[0, 3]]).all()
    np.testing.assert_array_equal(tracks.positions[4:], VALUES[0, 4:, :, :2])


def write_sleap_analysis(path, dims=None):
    with h5py.File(path, "w") as file:
        stored = VALUES.swapaxes(0, 1) if dims else np.moveaxis(VALUES.transpose(0, 3, 2, 1), 1, 3)
        file["tracks"] = stored[..., :2] if dims else np.moveaxis(stored[..., :2], 3, 1)
        file["point_scores"] = stored[..., 2]
        file["node_names"], file["track_names"] = np.array(PARTS, "S"), np.array(ANIMALS, "S")
        if dims:
            file["tracks"].attrs["dims"], file["point_scores"].attrs["dims"] = json.dumps(dims), json.dumps(dims[:3])


@pytest.mark.parametrize("dims", [None, ["frame", "track", "node", "xy"]])
def test_sleap_analysis(tmp_path, dims):
    write_sleap_analysis(tmp_path / "tracks.h5", dims)
    assert_holds_both(imported(tmp_path / "tracks.h5"))


def write_sleap_csv(path):
    names = [f"{part}.{cell}" for part in PARTS for cell in ("x", "y", "score")]
    index = pd.MultiIndex.from_product([ANIMALS, range(6), [0.9]], names=["track", "frame_idx", "instance.score"])
    pd.DataFrame(VALUES.reshape(12, -1), index, names).to_csv(path)


def test_sleap_csv(tmp_path):
    write_sleap_csv(tmp_path / "tracks.csv")
    assert_holds_both(imported(tmp_path / "tracks.csv"))


def write_sleap_project(path):
    def records(**columns):
        return pd.DataFrame(columns).to_records(index=False)

    x, y, score = VALUES.reshape(-1, 3).T
    with h5py.File(path, "w") as file:
        skeleton = {"nodes": [{"id": 2}, {"id": 1}, {"id": 0}]}
        metadata = {"nodes": [{"name": part} for part in PARTS[::-1]], "skeletons": [skeleton]}
        file.create_group("metadata").attrs["json"] = json.dumps(metadata)
        file["tracks_json"] = np.array([json.dumps([0, name]) for name in ANIMALS], "S")
        file["frames"] = records(frame_id=range(6), video=0, frame_idx=range(6))
        file["pred_points"] = records(x=x, y=y, visible=np.isfinite(x), score=score)
        file["points"] = records(x=[1.0, 2, 3], y=4.0, visible=True)
        rows = {"instance_type": [1] * 12 + [0], "frame_id": [*range(6), *range(6), 5], "track": [0] * 6 + [1] * 7}
        file["instances"] = records(**rows, skeleton=0, point_id_start=[*range(0, 36, 3), 0])


def test_a_correction_replaces_sleaps_prediction(tmp_path):
    write_sleap_project(tmp_path / "tracks.slp")
    adult, young = imported(tmp_path / "tracks.slp").values()
    assert_holds(adult, VALUES[0])
    assert_holds(young, np.concatenate([VALUES[1, :5], [[[1, 4, 1], [2, 4, 1], [3, 4, 1]]]]))


@pytest.mark.parametrize("is_hdf5", [False, True])
def test_dannce(tmp_path, is_hdf5):
    arrays = {"pred": VALUES[1].swapaxes(1, 2), "sampleID": np.array([[1, 11, 21, 41, 51, 61]])}
    if is_hdf5:
        with h5py.File(tmp_path / "tracks.mat", "w") as file:
            file.update({name: array.T for name, array in arrays.items()})
    else:
        savemat(tmp_path / "tracks.mat", arrays)
    tracks = imported(tmp_path / "tracks.mat", "--parts", *PARTS)[None]
    assert tracks.parts == PARTS
    np.testing.assert_array_equal(tracks.positions, np.insert(VALUES[1], 3, np.nan, axis=0))


def write_nwb(path, times):
    with h5py.File(path, "w") as file:
        file.attrs["nwb_version"] = "2.5.0"
        for index, part in enumerate(("a", "b", "c")):
            series = file.create_group(f"processing/behavior/PoseEstimation/ind1_{part}")
            series.attrs["neurodata_type"] = "PoseEstimationSeries"
            series.update(data=VALUES[0, :, index, :2] * 4, confidence=VALUES[0, :, index, 2], timestamps=times)
            series["data"].attrs.update(unit="pixels", conversion=0.25)
    return path


def test_nwb_brings_its_own_times(tmp_path):
    tracks = imported(write_nwb(tmp_path / "tracks.nwb", 7 + np.arange(6) / 25), rate=())[None]
    assert_holds(tracks, VALUES[0], ("a", "b", "c"))
    assert tracks.times[0] == 7


def test_frame_numbers_are_not_taken_for_seconds(tmp_path, capsys):
    path = write_nwb(tmp_path / "tracks.nwb", np.arange(6.0))
    assert run_import(path, rate=()) == 64 and "--rate" in capsys.readouterr().err
    assert_holds(imported(path)[None], VALUES[0], ("a", "b", "c"))


@pytest.mark.parametrize("form", ["csv", "table"])
def test_a_file_cut_short_writes_nothing(tmp_path, form, capsys):
    SAVERS[form](deeplabcut(), path := tmp_path / "tracks")
    path.write_bytes(path.read_bytes()[:-60])
    assert run_import(path) == 65 and "Traceback" not in capsys.readouterr().err
    assert not (tmp_path / "bids").exists()


def test_a_pickle_in_the_column_names_is_never_run(tmp_path):
    class Touch:
        def __reduce__(self):
            return open, (str(tmp_path / "ran"), "w")

    SAVERS["table"](deeplabcut(), path := tmp_path / "tracks.h5")
    with h5py.File(path, "r+") as file:
        file["df_with_missing/table"].attrs["values_block_0_kind"] = np.bytes_(pickle.dumps(Touch(), 0))
    assert run_import(path) == 65 and not (tmp_path / "ran").exists()


def test_a_claim_of_a_huge_size_is_refused(tmp_path, capsys):
    with h5py.File(tmp_path / "tracks.h5", "w") as file:
        file["node_names"] = np.array(PARTS, "S")
        file.create_dataset("tracks", (1, 2, 3, 10**10), float, chunks=True)
    assert run_import(tmp_path / "tracks.h5") == 65 and "over the limit" in capsys.readouterr().err


@pytest.mark.parametrize(
    "change",
    [
        lambda pred, ids: {"pred": pred[:, None], "sampleID": ids[:, None]},
        lambda pred, ids: {"pred": pred.astype(np.float32), "sampleID": 33.3 * ids},
        lambda pred, ids: {"pred": pred},
        lambda pred, ids: {"pred": np.stack([pred, 0 * pred], 1), "sampleID": ids},
        lambda pred, ids: {"pred": np.stack([np.nan * pred, pred], 1), "sampleID": ids + 1000, "p_max": ids},
    ],
    ids=["an axis of animals", "milliseconds", "no samples' numbers", "an animal of zeros", "a lost animal"],
)
def test_dannce_forms(tmp_path, change):
    savemat(tmp_path / "tracks.mat", change(VALUES[1].swapaxes(1, 2), np.arange(6)))
    np.testing.assert_allclose(imported(tmp_path / "tracks.mat")[None].positions, VALUES[1], rtol=1e-6)


@pytest.mark.parametrize("header", [0, None])
def test_a_csv_that_pandas_saved_again_with_an_index(tmp_path, header):
    deeplabcut().to_csv(tmp_path / "first.csv")
    pd.read_csv(tmp_path / "first.csv", header=header, dtype=str).to_csv(tmp_path / "again.csv")
    assert_holds(imported(tmp_path / "again.csv")[None], VALUES[0])


def test_points_that_anipose_triangulated(tmp_path):
    with h5py.File(tmp_path / "points3d.h5", "w") as file:
        file["tracks"] = VALUES[1][:, None]
    tracks = imported(tmp_path / "points3d.h5", "--parts", *PARTS)[None]
    assert tracks.parts == PARTS and np.array_equal(tracks.positions, VALUES[1])


WRITERS = {form: partial(SAVERS[form], deeplabcut(several=True)) for form in ("csv", "table", "fixed")}
WRITERS |= {"analysis": write_sleap_analysis, "sleap csv": write_sleap_csv, "slp": write_sleap_project}
WRITERS["nwb"] = partial(write_nwb, times=np.arange(6) / 25)
WRITERS["dannce"] = lambda path: savemat(path, {"pred": VALUES[1], "sampleID": np.arange(6)}, appendmat=False)


@pytest.mark.parametrize("form", WRITERS)
def test_damaged_tracks_are_imported_or_explained(tmp_path, form):
    (tmp_path / "rig").mkdir()
    WRITERS[form](path := tmp_path / "rig/tracks")

    def import_anew():
        shutil.rmtree(tmp_path / "bids", ignore_errors=True)
        with suppress(Refusal):  # which asks for --parts
            files = pose_files(path, tmp_path / "bids", {"sub": "01", "task": "a"}, Choices(rate=25))
            add_files(tmp_path / "bids", "01", files)

    assert_damage_is_explained(import_anew, path.parent, rounds=10)


@pytest.mark.parametrize("form", ["slp", "nwb"])
def test_a_lost_sector_of_text_is_named(tmp_path, capsys, form):
    WRITERS[form](path := tmp_path / "tracks.h5")
    zero_the_text(path)
    assert run_import(path) == 65 and "text is overwritten" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("form", "old", "new", "said"),
    [
        ("csv", "\n5,", "\n19999999,", "only 6 rows"),
        ("sleap csv", "adult,5,", "adult,19999999,", "only 12 rows"),
        ("sleap csv", "adult", "a" * 300, "Rename that track"),
    ],
    ids=["a false frame", "a false frame of one track", "a name too long for a file"],
)
def test_one_false_cell_is_named(tmp_path, capsys, form, old, new, said):
    WRITERS[form](path := tmp_path / "tracks.csv")
    path.write_text(path.read_text().replace(old, new))
    assert run_import(path) == 65 and said in capsys.readouterr().err
