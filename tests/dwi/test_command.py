"""Simulated studies through the command."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from dipy.io.gradients import read_bvals_bvecs

from bids_app.demo.dwi import (
    BUNDLES,
    Phantom,
    centred_grid,
    eddy_currents,
    protocol,
    random_motion,
    with_noise,
    write_scan,
)
from bids_app.inputs.images import ORIENTATIONS
from bids_app.methods.dwi.gradients import Gradients
from bids_app.methods.image import Image
from bids_app.methods.transforms import Affine
from bids_app.outputs.raw.dataset import add_files, raw_path
from bids_app.outputs.tck import read_tck
from testbed.command import assert_conforms, read_tsv, results, run_here
from testbed.dwi import GRID, PHANTOM, degrees_between, write_template

TABLE = protocol(16)
TRACTS = """
[tracts.Arch]
include = ["foot_L", "foot_R"]
sided = false

[tracts.Absent]
include = ["hook", "Ce_L"]
sided = false
"""


def simulate(seed, phantom=PHANTOM, table=TABLE, pose=None, grid=GRID):
    rng = np.random.default_rng(seed)
    motion = random_motion(len(table), 0.1, 0.3, rng) @ (np.eye(4) if pose is None else pose)
    return with_noise(phantom.scan(grid, table, motion, eddy_currents(table)), 40, rng)


def analyse(root, level, *settings):
    if not (root / "tpl-Phantom").exists():
        write_template(root / "tpl-Phantom")
        (root / "tracts.toml").write_text(TRACTS)
    settings = ("dwi.voxel_size=1.5", "dwi.streamlines=3000", f"dwi.tracts={root / 'tracts.toml'}", *settings)
    options = [word for setting in settings for word in ("--set", setting)]
    return run_here(root / "bids", root / "out", level, "--template", root / "tpl-Phantom", *options)


def direction_error(v1, name="left"):
    core = PHANTOM.core(name, v1.grid)
    return np.median(degrees_between(v1.data[core], BUNDLES[name].nearest(v1.grid.points(core))[1]))


def flags(root):
    return " ".join(flag for record in results(root / "out").only("dwi").records for flag in record.flags)


@pytest.fixture(scope="module")
def sphinx(tmp_path_factory):
    """One animal, lying askew in the sphinx position; two runs of two shells, a volume with dropout, a faulty run."""
    root, table = tmp_path_factory.mktemp("sphinx"), protocol(10, (1000, 4000))
    mislabel, pose = ORIENTATIONS["sphinx"], Affine.rigid(np.radians([0, 0, 20]), np.zeros(3)).matrix
    played = Gradients(table.bvals, table.directions @ mislabel[:3, :3])
    for number in (1, 2, 3):
        scan = simulate(number, table=table, pose=pose, grid=centred_grid((36, 40, 28)))
        scan.data[:, :, 14, 3] *= 0.5 if number == 2 else 1
        path = write_scan(
            root / "bids", {"sub": "01", "run": str(number)}, Image(scan.data, mislabel @ scan.affine), played
        )
    path.with_name(path.name.replace(".nii.gz", ".bval")).write_text("0 1000\n")
    assert analyse(root, "participant", "anat.orientation=sphinx") == 65
    assert analyse(root, "group") == 0
    return root


def test_runs_are_joined_without_the_faulty_run_and_volume(sphinx):
    found = results(sphinx / "out")
    (failed,) = (record for record in found.records if record.status == "failed")
    assert "run-3_dwi.bval: expected 21 b-values" in failed.reason
    volumes = found.read("dwi_volumes")
    assert np.flatnonzero(volumes["dropped"]).tolist() == [21 + 3]
    assert set(volumes.loc[volumes["fitted"] == 1, "bval"]) == {0, 1000}
    stem = sphinx / "out/sub-01/dwi/sub-01"
    assert json.loads(stem.with_name("sub-01_model-tensor_param-fa_dwimap.json").read_text())["Shells"] == [1000]
    bvals, _ = read_bvals_bvecs(*(f"{stem}_desc-preproc_dwi.{extension}" for extension in ("bval", "bvec")))
    assert len(bvals) == found.read("dwi_preproc").data.shape[3] == 41
    assert flags(sphinx) == ""
    assert volumes.filter(like="rot_").abs().max(axis=None) < 0.03  # fitted, the faint shell would turn by 0.3
    assert "b ≥ 4000 are too noisy to align" in " ".join(text for r in found.records for text in r.warnings)


def test_the_group_level_keeps_a_species_that_only_the_participant_level_was_given(sphinx, tmp_path):
    root = shutil.copytree(sphinx, tmp_path / "study")
    (root / "bids/participants.tsv").write_text("participant_id\nsub-01\n")
    before = results(root / "out").read("dwi_tracts")
    assert analyse(root, "group") == 0
    assert results(root / "out").read("dwi_tracts").equals(before)


def test_tensors_reach_the_template_and_the_measures(sphinx):
    assert direction_error(results(sphinx / "out").read("dwi_space_map", param="v1")) < 6
    measures = read_tsv(sphinx / "out/group/measures.tsv").iloc[0]
    assert measures["dwi_FA_Ce"] == pytest.approx(0.7, abs=0.04)
    assert measures["dwi_MD_BST"] == pytest.approx(0.75e-3, rel=0.08)
    assert measures["dwitract_FA_CeBST_L"] == pytest.approx(0.7, abs=0.12)  # with the bundle's blurred rim


def test_shipped_and_users_tracts_are_traced_or_reported_empty(sphinx):
    found = results(sphinx / "out")
    statuses = found.read("dwi_tracts").set_index("tract")["status"].to_dict()
    assert statuses == {"CeBST_L": "traced", "CeBST_R": "traced", "Arch": "traced", "Absent": "empty"}
    assert read_tck(found.one("dwi_tract", tract="Absent").path) == []
    for bundle, fields in {"left": {"tract": "CeBST", "hemi": "L"}, "arch": {"tract": "Arch"}}.items():
        points = np.concatenate(read_tck(found.one("dwi_tract", **fields).path))
        assert np.mean(BUNDLES[bundle].nearest(points)[0] < 4.5) > 0.95
    assert_conforms(sphinx / "out")


@pytest.mark.slow
def test_a_flipped_axis_and_an_undeclared_sphinx_are_flagged_and_a_wrong_species_stops(tmp_path):
    flipped, mislabel, scan = Gradients(TABLE.bvals, TABLE.directions * [1, -1, 1]), ORIENTATIONS["sphinx"], simulate(0)
    write_scan(tmp_path / "bids", {"sub": "01"}, scan, flipped)
    played = Gradients(TABLE.bvals, TABLE.directions @ mislabel[:3, :3])
    write_scan(tmp_path / "bids", {"sub": "02"}, Image(scan.data, mislabel @ scan.affine), played)
    write_scan(tmp_path / "bids", {"sub": "03"}, Image(scan.data, np.diag([3, 3, 3, 1]) @ scan.affine), TABLE)
    assert analyse(tmp_path, "participant") == 65
    said = {(r.subject, r.step): " ".join([*r.flags, r.reason]) for r in results(tmp_path / "out").records}
    assert "sub-01_dwi.bvec: the gradient table seems to have the y axis flipped" in said["01", "tensors"]
    assert "anat.orientation=sphinx" in said["02", "template"] and not said["02", "tensors"]
    assert "--species" in said["03", "template"]
    assert analyse(tmp_path, "group") == 0
    assert results(tmp_path / "out").one("dwi_atlas_tensor").metadata["Scans"] == 1


@pytest.mark.slow
def test_the_papers_settings_go_through_the_anatomy(tmp_path):
    pose = Affine.rigid(np.radians([8, 0, -5]), [2, -1, 1])
    write_scan(tmp_path / "bids", {"sub": "01"}, simulate(0, pose=pose.matrix), TABLE)
    t1w = with_noise(PHANTOM.t1w(centred_grid((56, 64, 48), 1.3)), 60, np.random.default_rng(0))
    add_files(tmp_path / "bids", "01", {raw_path(tmp_path / "bids", "anat", {"sub": "01"}, "T1w.nii.gz"): t1w})
    assert analyse(tmp_path, "participant", "dwi.motion=affine", "dwi.upsample=2", "dwi.denoise=true") == 0
    found, points = results(tmp_path / "out"), GRID.points(PHANTOM.mask(GRID).data)
    assert np.linalg.norm(found.read("dwi_to_anat").pull(points) - pose.pull(points), axis=1).mean() < 0.4
    assert found.read("dwi_map", param="fa").grid.spacing == pytest.approx(1)
    assert direction_error(found.read("dwi_space_map", param="v1")) < 6
    assert flags(tmp_path) == ""
    assert_conforms(tmp_path / "out")


@pytest.mark.slow
def test_atlases_of_a_longitudinal_study_show_the_planted_rise_and_no_other(tmp_path):
    """FA rises by 0.2 a year in the left bundle, and stays in the others. Each animal has a size of its own."""
    bids, rng = tmp_path / "bids", np.random.default_rng(0)
    for subject, size in {"01": 0.94, "02": 1.0, "03": 1.06}.items():
        for months in (3, 12):
            fa = dict.fromkeys(BUNDLES, 0.6) | {"left": 0.5 + 0.2 * months / 12}
            pose = Affine.rigid(np.radians(rng.uniform(-12, 12, 3)), rng.uniform(-2, 2, 3)).matrix
            scan = simulate(rng.integers(99), Phantom(fa, size), pose=pose, grid=centred_grid((36, 42, 30)))
            write_scan(bids, {"sub": subject, "ses": f"{months}m"}, scan, TABLE)
        visits = pd.DataFrame({"session_id": ["ses-3m", "ses-12m"], "age": [3, 12]})
        visits.to_csv(bids / f"sub-{subject}/sub-{subject}_sessions.tsv", sep="\t", index=False)
    (bids / "sessions.json").write_text(json.dumps({"age": {"Units": "month"}}))
    assert analyse(tmp_path, "participant") == 0
    assert analyse(tmp_path, "group", "anat.template_rounds=1") == 0

    found = results(tmp_path / "out")
    fas = {product.fields.get("cohort"): product for product in found.find("dwi_atlas_map", param="fa")}
    assert set(fas) == {"3mo", "12mo", None} and fas[None].metadata["Longitudinal"]
    for cohort, planted in {"3mo": 0.55, "12mo": 0.7, None: 0.625}.items():
        fa = fas[cohort].read()
        assert fa.data[PHANTOM.core("left", fa.grid)].mean() == pytest.approx(planted, abs=0.05)
        assert direction_error(found.read("dwi_atlas_map", param="v1", cohort=cohort)) < 4
    effects = found.read("dwi_age").set_index(["measure", "tract"]).loc["fa"]
    assert effects.loc["CeBST_L", "slope"] == pytest.approx(0.2, abs=0.05) and effects.loc["CeBST_L", "q"] < 0.05
    assert (effects.loc[["CeBST_R", "Arch"], "q"] > 0.05).all()
    assert (effects.loc[["CeBST_R", "Arch"], "slope"].abs() < 0.03).all()
    assert_conforms(tmp_path / "out")
