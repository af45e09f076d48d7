"""One participant whose runs each have one of the oddities that labs bring."""

import shutil

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from bids_app.demo.connectivity import COUPLING, FOLLOWING, mean_in, motion_error
from bids_app.methods.image import Image
from bids_app.methods.transforms import Affine
from bids_app.outputs.formats import write_file
from testbed.command import assert_conforms, results, run_here
from testbed.connectivity import add_run, coarse, simulate
from testbed.imaging import Lab

ECHO_TIMES = (0.014, 0.03, 0.046)


def add_reversed_run(lab):
    """Stored from top to bottom and from right to left, with slice times in reverse and a wrong TR in the header.

    Three volumes of noise close it, as for NORDIC.
    """
    count = lab.head().grid(4.0).shape[2]
    run = simulate(lab, slice_times=np.linspace(0, 1.95, count))
    noise = np.abs(np.random.default_rng(0).normal(0, 0.01 * run.image.data.max(), (*run.image.grid.shape, 3)))
    closed = np.concatenate([run.image.data, noise.astype(run.image.data.dtype)], axis=3)
    flipped = nib.Nifti1Image(closed, run.image.affine).as_reoriented([[0, -1], [1, 1], [2, -1]])
    flipped.header.set_zooms((4, 4, 4, 1.0))
    add_run(lab, flipped.to_filename, run.metadata | {"SliceEncodingDirection": "k-"}, run="1")
    return run


def add_echoes(lab):
    run = simulate(lab, seed=1, volumes=151)
    for number, time in enumerate(ECHO_TIMES, start=1):
        data = (run.image.data[..., : 150 if number == 3 else 151] * np.exp(-time / 0.045)).astype(np.int16)
        add_run(lab, run.image.with_data(data), run.metadata | {"EchoTime": time}, run="2", echo=str(number))
    return run


def write_atlas(lab):
    """The left motor region, a speck, and a region beyond the brain."""
    labels = np.zeros((100, 110, 110), np.uint8)
    atlas = Image(labels, Affine.rigid(np.zeros(3), np.array([-100, -110, -80])).matrix @ np.diag([2, 2, 2, 1]))
    labels[np.linalg.norm(atlas.grid.points() - (-38, -18, 54), axis=1).reshape(labels.shape) < 7] = 1
    labels[50, 50, 50], labels[:5, :5, -5:] = 2, 3
    write_file(lab.root / "mine.nii.gz", atlas)
    write_file(lab.root / "mine.tsv", pd.DataFrame({"index": [1, 2, 3], "name": ["hand (left)", "speck", "beyond"]}))
    return lab.root / "mine.nii.gz"


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    lab = Lab(tmp_path_factory.mktemp("runs"))
    lab.add_t1w()
    runs = {"1": add_reversed_run(lab), "2": add_echoes(lab)}
    for label, options in (("3", {"volumes": 4}), ("4", {"volumes": 30, "restlessness": 15})):
        run = simulate(lab, **options)
        add_run(lab, run.image, run.metadata, run=label)
    lab.add("fmap", "fieldmap.nii.gz", run.image.with_data(run.image.data[..., 0]))
    options = ("--atlas", write_atlas(lab), "--set", "connectivity.save_series=true")
    assert lab.run(*coarse(lab), *options) == 0
    return lab, runs, results(lab.out)


def records(found, run):
    return [record for record in found.only("connectivity").records if record.entities.get("run") == run]


def test_known_motion_is_recovered(study):
    _, runs, found = study
    assert motion_error(found, runs["1"].head, runs["1"].motion, run="1") < 0.1


def test_the_run_is_placed_on_the_anatomy(study):
    _, runs, found = study
    motion, product = runs["1"].motion[50], found.one("bold_motion", run="1")
    row = product.read().iloc[50].to_numpy()
    points = runs["1"].head.centre + np.random.default_rng(0).uniform(-50, 50, (100, 3))
    moved = Affine.rigid(row[3:6], row[:3], product.metadata["RotationCentre"])
    error = moved.pull(found.read("bold_to_anatomy", run="1").pull(points)) - motion.pull(points)
    assert np.linalg.norm(error, axis=1).mean() < 0.6


@pytest.mark.parametrize(("kind", "run"), [("seed_run_map", "1"), ("seed_run_map", "2"), ("seed_map", None)])
def test_planted_coupling_is_on_its_side(study, kind, run):
    lab, _, found = study
    effect = found.read(kind, run=run, seed="Ce", stat="effect")
    assert mean_in(effect, lab.model, "motor_L") == pytest.approx(FOLLOWING, abs=0.2)
    assert abs(mean_in(effect, lab.model, "motor_R")) < 0.15


def test_runs_are_combined_by_their_degrees_of_freedom(study):
    _, _, found = study
    runs, both = found.find("seed_run_map", seed="BSTL", stat="z"), found.one("seed_map", seed="BSTL", stat="z")
    weights = [run.metadata["DegreesOfFreedom"] for run in runs]
    expected = np.average([run.read().data for run in runs], axis=0, weights=weights)
    np.testing.assert_allclose(both.read().data[np.isfinite(expected)], expected[np.isfinite(expected)], atol=1e-5)
    assert both.metadata["Runs"] == ["sub-01_task-rest_run-1", "sub-01_task-rest_run-2"]
    (z,) = found.measures().query("name == 'CeBST'")["value"]
    assert np.tanh(z) == pytest.approx(COUPLING, abs=0.2)


def test_short_and_restless_runs_are_skipped_with_reasons(study):
    _, _, found = study
    reasons = {run: [r.reason for r in records(found, run) if r.status == "skipped"] for run in "34"}
    assert "has 4 volumes" in reasons["3"][0] and "of the volumes moved by more than 0.5 mm" in reasons["4"][0]
    assert not found.find("seed_run_map", run="3") + found.find("seed_run_map", run="4")


def test_the_report_tells_of_timing_echoes_and_uncorrected_distortion(study):
    page = (study[0].out / "sub-01.html").read_text()
    for text in (
        "repetition time is 1 s",
        "the echoes have 151, 151, 150 volumes",
        "Susceptibility distortion is not corrected",
    ):
        assert text in page


def test_saved_series_carry_the_sidecars_timing_and_give_the_map(study):
    _, _, found = study
    product = found.one("bold_series", run="1", desc="denoised")
    assert nib.load(product.path).header.get_zooms()[3] == product.metadata["RepetitionTime"] == 2.0
    z, seed = found.read("seed_run_map", run="1", seed="Ce", stat="z").data, found.read("seed_series", run="1")["Ce"]
    series = product.read().data[np.isfinite(z)]
    assert seed.isna().tolist() == [True] * 3 + [False] * 157 and not series[:, :3].any()
    np.testing.assert_allclose(series[:, 3:] @ seed[3:] / 157, np.tanh(z[np.isfinite(z)]), atol=1e-4)


def test_a_users_seed_is_mapped_and_a_vanished_one_keeps_its_row(study):
    lab, _, found = study
    assert mean_in(found.read("seed_map", seed="handleft", stat="effect"), lab.model, "motor_L") > 0.8
    table = found.read("seed_coverage", run="1").set_index("name")
    assert table.loc[["speck", "beyond"], "voxels"].tolist() == [0, 0] and table["tsnr"].isna().sum() == 2
    assert found.read("seed_series", run="1")["speck"].isna().all() and not found.find("seed_map", seed="speck")


@pytest.mark.parametrize("compcor", ["anat_combined", "anat_separated"])
def test_nilearn_loads_the_confounds(study, compcor):
    from nilearn.interfaces.fmriprep import load_confounds

    path = str(study[2].one("bold_series", run="1", desc="preproc").path)
    strategy = ("motion", "high_pass", "wm_csf", "global_signal", "compcor", "scrub")
    full = dict.fromkeys(("motion", "wm_csf", "global_signal"), "full")
    table, kept = load_confounds(path, strategy, compcor=compcor, n_compcor=5, std_dvars_threshold=100, **full)
    assert table.shape == (160, 24 + 3 + 8 + 4 + (5 if compcor == "anat_combined" else 10))
    assert kept.tolist() == list(range(3, 160)) and table.notna().all(axis=None)


def test_fmripreps_series_needs_no_anatomy_and_gives_the_same_map(study, tmp_path):
    """Our own preprocessed series and confounds have fMRIPrep's names, and stand in for its."""
    lab, _, ours = study
    shutil.copytree(lab.bids, tmp_path / "bids", ignore=shutil.ignore_patterns("*_run-[234]_*", "fmap"))
    shutil.copytree(lab.out / "sub-01/func", tmp_path / "prep/sub-01/func")
    options = ("--template", lab.template, "--derivatives", f"fmriprep={tmp_path / 'prep'}", *coarse(lab))
    assert run_here(tmp_path / "bids", tmp_path / "out", "participant", *options) == 0
    found = results(tmp_path / "out")
    own = ours.read("seed_run_map", run="1", seed="Ce", stat="z").data
    theirs = found.read("seed_map", seed="Ce", stat="z").data
    both = np.isfinite(own + theirs)
    assert np.corrcoef(own[both], theirs[both])[0, 1] > 0.95 and not found.only("anat").records


def test_an_unknown_seed_stops_the_command(study, capfd):
    lab = study[0]
    assert lab.run(*coarse(lab), "--dry-run", "--set", 'connectivity.seeds=["motor_l"]') == 64
    assert "motor_L" in capfd.readouterr().err


@pytest.mark.slow
def test_outputs_conform(study):
    assert_conforms(study[0].out)
