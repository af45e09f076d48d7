"""Regions and tasks through the command. Series that are in the template already spare the anatomy."""

import shutil

import numpy as np
import pandas as pd
import pytest

from bids_app.demo.connectivity import FOLLOWING, simulate_run
from bids_app.demo.heads import STRUCTURES
from bids_app.methods.connectivity.temporal import cosines
from bids_app.methods.image import Image
from bids_app.methods.motion import MOTION
from bids_app.methods.resample import resample
from bids_app.methods.space import Space
from bids_app.outputs.formats import write_file
from testbed.command import assert_conforms, read_tsv, results
from testbed.connectivity import coarse, evoked, random_events
from testbed.imaging import VOXEL, Lab, Slab

VOLUMES, SUBJECTS = 200, ("01", "02", "03", "04", "05")
TIMES = 2.0 * np.arange(VOLUMES)
IRON = {"ContrastBolusIngredient": "IRON"}
MODEL = """
[connectivity]
one_sided = false
contrasts = ["threat - safe"]
ppi = true
spheres = { spot = [-38, -18, 54, 6] }
regions = ["motor", "spot"]

[model]
permutations = 100

[[model.tests]]
name = "cue"
table = "connectivity/responses"
where = { name = "BST" }
y = ["estimate"]
formula = "trial_type"

[[model.tests]]
name = "everywhere"
maps = ["responses"]
formula = "1"

[[model.tests]]
name = "chosen"
y = ["connectivity_task-cue_Ce_motor_L", "response_task-cue_cond-threat_motor_R"]
formula = "1"
"""


def slow(rng, count):
    hertz = np.arange(VOLUMES)[:, None] / (4 * VOLUMES)
    courses = cosines(VOLUMES) @ (rng.normal(size=(VOLUMES, count)) * ((hertz > 0.01) & (hertz < 0.1)))
    return (courses / courses.std(axis=0)).T


def add_series(lab, sub, planted, events=None, seed=0, about=None, **entities):
    """`planted` gives the percent signal change in regions."""
    rng, model = np.random.default_rng([seed, int(sub)]), Lab(lab.root).model
    space = Space.of_brain(model.mask, VOXEL)  # that of the maps, so that no interpolation blurs the truth
    brain, regions = space.mask, model.labels.regions().decimated(space.grid).with_both_sides()
    percent = 0.3 * rng.standard_normal((brain.sum(), VOLUMES), np.float32)
    for where, course in planted:
        percent += np.outer(regions.mask(where, space.grid)[brain], course)
    data = np.zeros((*brain.shape, VOLUMES), np.int16)
    data[brain] = 100 * (100 + percent)
    stub = lab.add("func", "bold.nii.gz", model.mask.with_data(np.ones((2, 2, 2, 2))), sub, task="cue", **entities)
    lab.add(
        "func", "bold.json", {"RepetitionTime": 2.0, "TaskName": "cue"} | (about or {}), sub, task="cue", **entities
    )
    if events is not None:
        lab.add("func", "events.tsv", events, sub, task="cue", **entities)
    stem = lab.root / "prep" / str(stub.relative_to(lab.bids)).removesuffix("_bold.nii.gz")
    series = Image(data, space.grid.affine).cropped(resample(lab.model.mask, space.grid).data > 0, VOXEL)
    write_file(stem.with_name(f"{stem.name}_space-Small_desc-preproc_bold.nii.gz"), series, 2.0)
    names = [*MOTION, *(f"a_comp_cor_{n:02}" for n in range(3))]
    confounds = pd.DataFrame(np.cumsum(rng.normal(0, 2e-4, (VOLUMES, 9)), axis=0), columns=names)
    write_file(stem.with_name(f"{stem.name}_desc-confounds_timeseries.tsv"), confounds)


def add_cued(lab, sub, seed=0, **entities):
    """Ce and BST answer the threat by 1% and share nothing else. The left motor region follows Ce."""
    rng = np.random.default_rng([seed, 1, int(sub)])
    events, (ce, bst, own) = random_events(rng, TIMES[-1]), 0.1 * slow(rng, 3)
    threat = evoked(events.query("trial_type == 'threat'"), TIMES)
    planted = [("Ce", threat + ce), ("BST", threat + bst), ("motor_L", 0.8 * ce + 0.6 * own)]
    add_series(lab, sub, planted, events, seed, **entities)


def analyse(lab, *options, level="participant", pages=False):
    return lab.run(*coarse(lab), "--derivatives", lab.root / "prep", *options, level=level, pages=pages)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    lab = Slab(tmp_path_factory.mktemp("tasks"))
    for sub in SUBJECTS[1:]:
        add_cued(lab, sub)
    for run in (1, 2):
        add_cued(lab, "01", run, run=str(run))
    (lab.root / "model.toml").write_text(MODEL)
    assert analyse(lab, "--config", lab.root / "model.toml") == 0
    assert analyse(lab, "--config", lab.root / "model.toml", level="group", pages=True) == 0
    return lab


def test_the_planted_response_is_in_the_tables_the_maps_and_the_measures(study):
    found, measures = results(study.out), read_tsv(study.out / "group/measures.tsv")
    table = found.read("visit_responses", sub="01").set_index(["name", "trial_type"])
    assert table.loc[[("Ce", "threat"), ("BST_L", "threat - safe")], "estimate"].tolist() == pytest.approx(
        [1, 1], abs=0.15
    )
    assert table.loc[("Ce", "threat"), "t"] > 10 and len(found.find("run_responses", sub="01")) == 2
    names = ("threat_Ce", "threat_BST", "safe_Ce", "threatminussafe_BST", "threat_motor_R")
    means = [measures[f"response_task-cue_cond-{name}"].mean() for name in names]
    assert means == pytest.approx([1, 1, 0, 1, 0], abs=0.1)
    effect = found.read("visit_response_map", sub="01", seed=None, cond="threat", stat="effect")
    peak = effect.grid.to_voxels(np.array(STRUCTURES["Ce"][0])).round().astype(int)
    assert effect.data[tuple(peak)] == pytest.approx(1, abs=0.25) and abs(np.nanmedian(effect.data)) < 0.02


def test_coupling_is_in_the_right_region_and_a_shared_cue_is_none(study):
    measures = read_tsv(study.out / "group/measures.tsv").filter(like="connectivity_task-cue_").mean()
    r = np.tanh(measures.rename(lambda name: name.removeprefix("connectivity_task-cue_")))
    assert min(r["Ce_motor_L"], r["Ce_spot"]) > 0.55 and r["spot_motor_L"] > 0.8
    assert np.abs(r[["CeBST", "Ce_motor_R", "BST_motor_L"]]).max() < 0.1
    tests = results(study.out).read("group_region_tests", table="coupling").query("q < 0.05")
    assert (
        "motor_L"
        in set(tests.query("seed == 'Ce'")["name"])
        <= {"motor", "motor_L", "spot", "amygdala", "amygdala_L", "amygdala_R"}
    )


def test_two_seeds_have_one_coupling(study):
    z = read_tsv(study.out / "group/connectivity/coupling.tsv").set_index(["seed", "name"]).sort_index()["z"]
    measured = read_tsv(study.out / "group/measures.tsv")["connectivity_task-cue_CeBST"]
    np.testing.assert_allclose([z["Ce", "BST"], z["BST", "Ce"]], [measured] * 2, atol=1e-6)
    np.testing.assert_allclose(z["Ce", "spot"], z["spot", "Ce"], atol=1e-6)


def test_responses_are_tested_by_formula_and_shown(study):
    effects = read_tsv(study.out / "group/effects.tsv")
    assert effects.query("test == 'cue'")["p"].item() < 0.001
    assert effects.query("test == 'everywhere'")["y"].str.contains("cond-threatminussafe").any()
    coupled, silent = effects.query("test == 'chosen'")["estimate"]
    assert coupled > 0.55 and abs(silent) < 0.1
    interactions = read_tsv(study.out / "group/connectivity/ppi.tsv")
    assert set(interactions["seed"]) == {"Ce", "BST", "spot"} and (interactions["p"] < 0.05).mean() < 0.1
    page = (study.out / "group/report.html").read_text()
    assert "Regions, coupling: task-cue" in page and "Regions, responses: task-cue" in page and "McLaren DG" in page
    assert "The first 6 of 9 panels" in page
    assert_conforms(study.out)


def test_a_misspelt_region_or_covariate_is_named(study, tmp_path, capsys):
    shutil.copytree(study.root, tmp_path / "lab")
    slips = ("--set", 'connectivity.regions=["motr"]', "--set", 'connectivity.covariates=["alf_Ce"]')
    assert analyse(Slab(tmp_path / "lab"), *slips, level="group") != 0
    assert "Did you mean motor?" in (said := capsys.readouterr().out) and "Did you mean alff_Ce?" in said


def test_seed_tests_are_adjusted_for_the_seeds_quality(study, tmp_path):
    shutil.copytree(study.root, tmp_path / "lab")
    assert analyse(Slab(tmp_path / "lab"), "--set", 'connectivity.covariates=["falff_BST"]', level="group") == 0
    outs = (
        results(own).one("seed_group_map", seed="Ce", stat="t", desc=None) for own in (study.out, tmp_path / "lab/out")
    )
    assert [own.metadata["DegreesOfFreedom"] for own in outs] == [4, 3]


def test_kept_responses_pass_for_coupling_and_stray_events_are_named(tmp_path):
    lab = Slab(tmp_path)
    add_cued(lab, "01")
    path = lab.bids / "sub-01/func/sub-01_task-cue_events.tsv"
    more = pd.DataFrame({"onset": [-60.0, 900], "duration": [500.0, 2], "trial_type": ["whole", "late"]})
    write_file(path, pd.concat([read_tsv(path), more]))
    options = ("--set", "connectivity.remove_responses=false", "--set", 'connectivity.contrasts=["threat - save"]')
    assert analyse(lab, *options, pages=True) == 0
    found = results(lab.out)
    assert np.tanh(found.measures().query("name == 'CeBST'")["value"].item()) > 0.7
    flags = " ".join(flag for record in found.records for flag in record.flags)
    assert all(text in flags for text in ("1 of late", "response to whole cannot be told", "Did you mean safe?"))
    assert "Responses: task-cue" in (lab.out / "sub-01.html").read_text()


@pytest.mark.parametrize("names", [("+shock", "-shock"), ("01", "02")])
def test_trial_types_that_look_like_formulas_or_numbers_reach_the_group_as_they_are(tmp_path, names):
    lab = Slab(tmp_path)
    events = random_events(np.random.default_rng(0), TIMES[-1], kinds=names)
    add_series(lab, "01", [], events.to_csv(sep="\t", index=False))
    contrast = " - ".join(names)
    options = "--set", 'connectivity.regions=["motor"]', "--set", f'connectivity.contrasts=["{contrast}"]'
    for level in ("participant", "group"):
        assert analyse(lab, *options, level=level) == 0
    assert set(results(lab.out).read("group_responses")["trial_type"]) == {*names, contrast}
    measures = read_tsv(lab.out / "group/measures.tsv")
    mapped = {own.fields["cond"] for own in results(lab.out).find("visit_response_map")}
    assert set(measures.filter(regex="^response.*_Ce$")) == {f"response_task-cue_cond-{own}_Ce" for own in mapped}
    assert measures.filter(regex="^response.*_Ce$").shape == measures.filter(regex="^response.*_motor$").shape == (1, 3)
    assert {name[:-3] for name in measures.filter(regex="^response.*_Ce$")} == {
        name[:-6] for name in measures.filter(regex="^response.*_motor$")
    }


def test_runs_with_and_without_an_agent_are_kept_apart(tmp_path):
    lab = Slab(tmp_path)
    for sub, run, about in (("01", "1", {}), ("01", "2", IRON), ("02", "1", IRON)):
        add_series(lab, sub, [], run=run, about=about)
    assert analyse(lab) == analyse(lab, level="group") == 0
    measures = read_tsv(lab.out / "group/measures.tsv").filter(regex="^connectivity.*_CeBST$")
    assert sorted(measures.count()) == [1, 2]


def test_max_mean_fd_lets_a_restless_run_join_its_sibling(tmp_path):
    lab, used = Slab(tmp_path), []
    for run in ("1", "2"):
        add_series(lab, "01", [], seed=int(run), run=run)
    (path,) = (lab.root / "prep").rglob("*run-2_desc-confounds_timeseries.tsv")
    write_file(path, read_tsv(path).assign(trans_x=np.random.default_rng(0).normal(0, 0.55, VOLUMES)))
    for options in ((), ("--set", "connectivity.max_mean_fd=2")):
        assert analyse(lab, *options) == 0
        used.append(len(results(lab.out).one("seed_map", seed="Ce", stat="z").metadata["Runs"]))
    assert used == [1, 2]


def test_a_neighbours_leak_is_partialled_out_on_request(tmp_path):
    lab, (ce, bst, caudate) = Slab(tmp_path), slow(np.random.default_rng(0), 3)
    planted = [
        ("Ce", ce),
        ("BST", 0.7 * bst + 0.7 * caudate),
        ("caudate", caudate),
        ("motor_R", caudate),
        ("motor_L", bst),
    ]
    add_series(lab, "01", planted)
    r = []
    for setting in ("false", "true"):
        assert analyse(lab, "--set", f"connectivity.partial_neighbours={setting}") == 0
        z = results(lab.out).read("visit_coupling").query("seed == 'BST'").set_index("name")["z"]
        r.append(np.tanh(z[["motor_R", "motor_L"]]).tolist())
    assert r[0][0] > 0.5 and abs(r[1][0]) < 0.1 and r[1][1] > r[0][1] + 0.1
    assert 0 < results(lab.out).read("seed_coverage").set_index("name").loc["BST", "csf"] < 1


@pytest.mark.parametrize(
    ("sphere", "message"), [("{Ce=[0,0,0,5]}", "is taken"), ("{far=[0,300,0,5]}", "outside the brain")]
)
def test_a_faulty_sphere_stops_the_command(study, capfd, sphere, message):
    options = ("--set", f"connectivity.spheres={sphere}", "--dry-run")
    assert analyse(study, *options) == 64 and message in capfd.readouterr().err


def test_a_macaques_run_with_a_contrast_agent(tmp_path):
    """From the raw scan, whose grey matter is darker than its white, and whose signal falls with activity.

    The run's own fluctuations are as large as the response, so the same run without it is the baseline.
    """
    lab, rng = Lab(tmp_path, "macaca mulatta"), np.random.default_rng(0)
    head = lab.add_t1w()
    grid, events = head.grid(VOXEL * lab.model.scale), random_events(rng, TIMES[-1], 20.0)
    run = simulate_run(head, grid, rng, VOLUMES, 0.3, brightness={"CSF": 1300, "GM": 550, "WM": 750})
    where = head.render(lab.model.region("putamen_L"), grid, [run.motion[VOLUMES // 2].inverse()]).data > 0.05
    change = 1 - 0.03 * where[..., None] * evoked(events.query("trial_type == 'threat'"), TIMES, has_agent=True)
    for task, data in {"cue": run.image.data * change, "sham": run.image.data}.items():
        lab.add("func", "cbv.nii.gz", run.image.with_data(data.astype(np.float32)), task=task)
        lab.add("func", "cbv.json", run.metadata, task=task)
        lab.add("func", "events.tsv", events, task=task)
    assert lab.run(*coarse(lab), "--set", "connectivity.one_sided=false", pages=False) == 0
    found = results(lab.out)
    cue, sham = (found.read("visit_responses", task=task).set_index(["trial_type", "name"]) for task in ("cue", "sham"))
    threat = (cue["estimate"] - sham["estimate"])["threat"]
    assert threat["putamen_L"] == pytest.approx(3, rel=0.1) and abs(threat["motor_R"]) < 0.3
    r = np.tanh(found.read("visit_coupling", task="cue").set_index(["seed", "name"])["z"])
    assert [r["Ce", "motor_L"], r["BST", "putamen_R"]] == pytest.approx([FOLLOWING] * 2, abs=0.15)
