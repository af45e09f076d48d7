"""Planted effects in participants' maps, through the group level."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

from bids_app.inputs.templates.folder import describe_folder
from bids_app.methods.image import Image
from bids_app.methods.statistics import voxelwise
from bids_app.settings.statistics import ModelSettings
from bids_app.steps.statistics.maps import compare_maps
from testbed import phantom
from testbed.command import assert_conforms, make_dataset, read_tsv, results, run_here
from testbed.statistics import ids, measures_of, smooth_noise, step

LEFT_CE, RIGHT_BST = phantom.ball((-11, 1, -9), 3), phantom.ball((5, 11, 1), 3)
CENTRE = tuple(phantom.GRID.to_voxels(np.array([-11, 1, -9])).astype(int))
FLIPPED = Image(np.zeros(phantom.GRID.shape), phantom.GRID.affine @ [[-1, 0, 0, 35], *np.eye(4)[1:]])


def maps_with(effects, seed=0):
    """Noise, with each row's effect added in the left Ce and taken away in the right BST."""
    noise = smooth_noise(np.random.default_rng(seed), len(effects), phantom.GRID.shape)
    return 1 + 0.02 * (noise + np.multiply.outer(np.asarray(effects), LEFT_CE * 1.0 - RIGHT_BST))


@pytest.fixture
def compare(tmp_path):
    template = describe_folder(phantom.write_lab_template(tmp_path)).template(None, voxel_mm=2.0)

    def write(image, out):
        out.write("pet_smoothed", image, space="Lab")

    def test(table, volumes, **model):
        maps = []
        for visit, volume in zip(table.to_dict("records"), volumes, strict=True):
            entities = dict(visit[key].split("-") for key in ("participant_id", "session_id") if key in visit)
            if volume is not None:  # stored from right to left, unlike the template
                maps += step(tmp_path, "pet", "map", entities, write, image=FLIPPED.with_data(volume[::-1])).find(
                    "pet_smoothed"
                )
        shared = {"entities": {"space": "Lab"}, "template": template, "seed": 0}
        settings, measures = ModelSettings(permutations=200, **model), measures_of(tmp_path, table)
        return step(
            tmp_path, "statistics", "v", {}, compare_maps, maps=maps, measures=measures, settings=settings, **shared
        )

    return test


def at_centre(found, stat="t"):
    return found.read("statistics_map", stat=stat).canonical().data[CENTRE]


def test_the_command_finds_the_planted_effect_on_its_side(tmp_path):
    trait = np.random.default_rng(1).normal(size=14)
    bids, out = make_dataset(tmp_path / "bids", "macaca mulatta", [name[4:] for name in ids(14)]), tmp_path / "out"

    def scan(volume, out):
        image = Image(volume, phantom.GRID.affine)
        out.write("pet_smoothed", image, space="Lab")
        out.measure("pet", {"Ce": volume[LEFT_CE].mean()})

    def seed(volume, out):
        image = Image(np.where(phantom.MASK, 1 - volume, np.nan), phantom.GRID.affine)
        out.write("seed_map", image, metadata={"Species": "macaque"}, space="Lab", seed="BST", stat="z")

    for name, score, volume in zip(ids(14), trait, maps_with(6 * trait), strict=True):
        step(tmp_path, "pet", "map", {"sub": name[4:], "trc": "FDG"}, scan, volume=volume)
        step(tmp_path, "pet", "seed", {"sub": name[4:], "task": "rest"}, seed, volume=volume)
        step(
            tmp_path,
            "freezing",
            "score",
            {"sub": name[4:]},
            lambda total, out: out.measure("freezing", total),
            total={"total": np.exp(score)},
        )
    template = phantom.write_lab_template(tmp_path)
    assert (
        run_here(bids, out, "group", "--template", template, "--analyses", "pet", "--set", "model.permutations=500")
        == 0
    )
    assert read_tsv(out / "group/correlations.tsv").r.item() > 0.9
    for entities, sign in (({"trc": "FDG"}, 1), ({"seed": "BST"}, -1)):
        clusters = (
            results(out).read("statistics_clusters", **entities).query("peak == 1 and correction != 'uncorrected'")
        )
        found = {(row.correction, row.label, row.hemisphere, np.sign(row.t)) for row in clusters.itertuples()}
        sites = [("Ce_L", "L", sign), ("BST_R", "R", -sign)]
        assert found == {(kind, *site) for kind in ("maxt", "cluster", "EAc") for site in sites}
        assert clusters.p.max() < 0.05
    assert "BST seed maps (task-rest) against Time freezing" in (out / "group/report.html").read_text()
    assert_conforms(out)


def test_visits_are_averaged_and_participants_without_a_value_left_out(compare):
    table = pd.DataFrame({"participant_id": ids(9, 2), "session_id": ["ses-a", "ses-b"] * 9})
    table["score"] = np.r_[np.nan, np.nan, np.random.default_rng(0).normal(size=16)]
    volumes = maps_with(table.score.fillna(0))
    found = compare(table, volumes, voxelwise=("score",))
    x, y = (np.reshape(values, (9, 2))[1:].mean(axis=1) for values in (table.score.to_numpy(), volumes[:, *CENTRE]))
    fit = stats.linregress(x, y)
    assert (at_centre(found, "effect"), at_centre(found)) == pytest.approx(
        (fit.slope, fit.slope / fit.stderr), rel=1e-4
    )
    assert found.one("statistics_map", stat="t").metadata["Participants"] == list(ids(9)[1:])


@pytest.mark.parametrize("is_robust", [True, False])
def test_a_slope_of_unequally_noisy_maps_has_the_robust_t_and_says_so(compare, is_robust):
    table = pd.DataFrame({"participant_id": ids(9), "score": 1.5 ** np.arange(9)})
    volumes = (maps_with(np.zeros(9)) - 1) * table.score.to_numpy()[:, None, None, None]
    found = compare(table, volumes, voxelwise=("score",), robust_slopes=is_robust)
    fit = smf.ols("y ~ score", table.assign(y=volumes[:, *CENTRE])).fit(cov_type="HC2" if is_robust else "nonrobust")
    assert at_centre(found) == pytest.approx(fit.tvalues["score"], rel=1e-3)
    assert any("robust t" in note for note in found.one("statistics_map", stat="t").metadata["Notes"]) == is_robust


def test_two_groups_get_welchs_test(compare):
    table = pd.DataFrame({"participant_id": ids(13), "group": np.repeat(["lesion", "control", "other"], [4, 7, 2])})
    volumes = maps_with(2.0 * (table.group == "lesion"))
    found, values = compare(table, volumes, groups="group", contrasts=("lesion - control",)), volumes[:, *CENTRE]
    assert at_centre(found) == pytest.approx(
        stats.ttest_ind(values[:4], values[4:11], equal_var=False).statistic, rel=1e-4
    )
    assert at_centre(found, "effect") == pytest.approx(values[:4].mean() - values[4:11].mean(), rel=1e-4)


def test_two_visits_get_a_paired_test(compare):
    table = pd.DataFrame(
        {"participant_id": ids(8, 2), "session_id": ["ses-a", "ses-b"] * 8, "sex": np.repeat([*"FM"], 8)}
    )
    volumes = maps_with(np.tile([0, 2.0], 8))
    found = compare(table, [None, *volumes[1:]], groups="session_id", covariates=("sex",))
    values = volumes[2:, *CENTRE]
    assert at_centre(found) == pytest.approx(stats.ttest_rel(values[1::2], values[::2]).statistic, rel=1e-4)
    assert found.one("statistics_map", stat="t").metadata["Shuffles"] == 2**7


def test_pairs_are_used_though_more_have_one_scan(compare):
    table = pd.DataFrame({"participant_id": ids(20, 2), "session_id": ["ses-a", "ses-b"] * 20})
    volumes = maps_with(np.tile([0, 12.0], 20)) + 5 * np.repeat(maps_with(np.zeros(20), seed=1), 2, axis=0)
    scanned = [own if row < 18 or row % 4 in (0, 3) else None for row, own in enumerate(volumes)]
    found = compare(table, scanned, groups="session_id")
    assert (found.read("statistics_p", desc="maxt").canonical().data[LEFT_CE] <= 0.05).mean() > 0.9
    assert found.one("statistics_map", stat="t").metadata["LeftOut"] == list(ids(20)[9:])


UPTAKE = """[model]
permutations = 400
[[model.tests]]
name = "uptake"
maps = ["pet"]
formula = "treatment * session_id"
[[model.tests]]
name = "white matter"
maps = "FA"
formula = "site + score"
where = { session_id = "a" }
regions = ["Ce_L"]
"""


def test_a_formula_at_every_voxel_finds_within_a_region_what_the_brain_hides(tmp_path, capsys):
    bids, out, template = make_dataset(tmp_path / "bids"), tmp_path / "out", phantom.write_lab_template(tmp_path)
    table = pd.DataFrame({"participant_id": ids(14), "species": "rhesus", "treatment": np.repeat(["drug", "none"], 7)})
    table.assign(site=np.resize([*"xyz"], 14), score=np.sin(range(14))).to_csv(
        bids / "participants.tsv", sep="\t", index=False
    )
    pet = maps_with(np.outer(table.treatment == "drug", [0, 2.2]).ravel())

    def scan(volume, out):
        out.write("pet_smoothed", Image(volume, phantom.GRID.affine), space="Lab")
        fa = Image(volume / 2 * (np.indices(volume.shape)[2] < 20), phantom.GRID.affine)
        out.write("dwi_space_map", fa, space="Lab", param="fa")

    for row, volume in enumerate(pet):
        step(tmp_path, "pet", "map", {"sub": ids(14, 2)[row][4:], "ses": "ab"[row % 2]}, scan, volume=volume)
    (tmp_path / "model.toml").write_text(UPTAKE.replace("Ce_L", "Ce_LL"))
    options = ["--template", template, "--config", tmp_path / "model.toml"]
    assert run_here(bids, out, "group", *options) == 64 and "Did you mean Ce_L?" in capsys.readouterr().err
    (tmp_path / "model.toml").write_text(UPTAKE)
    assert run_here(bids, out, "group", *options) == 0

    effects = read_tsv(out / "group/effects.tsv").set_index(["y", "term"]).sort_index()
    assert effects.p["pet in EAc", "treatment:session_id"] < 0.05 < effects.p["pet", "treatment:session_id"]
    changes = (pet[1::2] - pet[::2])[:, *CENTRE]
    t = results(out).read("statistics_map", contrast="TreatmentBySessionId", stat="t").canonical().data[CENTRE]
    assert t == pytest.approx(stats.ttest_ind(changes[7:], changes[:7], equal_var=False).statistic, rel=1e-4)
    assert "F(2, " in effects.sentence["dwi_param-fa in Ce_L", "site"] and effects.p["dwi_param-fa"].min() > 0.05
    f = results(out).read("statistics_map", contrast="Site", stat="F").canonical().data
    assert np.isnan(f[:, :, 20:]).all() and np.isfinite(f[CENTRE])
    assert read_tsv(out / "group/effects_points.tsv").query("y == 'pet in EAc'").participant_id.nunique() == 14
    assert_conforms(out)


def test_a_participant_with_half_a_brain_is_named(compare):
    table, volumes = pd.DataFrame({"participant_id": ids(6), "score": np.arange(6.0)}), maps_with(np.zeros(6))
    volumes[4, :, :, :16] = np.nan
    found = compare(table, volumes, voxelwise=("score",))
    assert np.isnan(at_centre(found)) and "sub-004 covers least" in found.records[0].flags[0]


def test_too_few_with_a_value_is_a_skip_with_the_reason(compare):
    table = pd.DataFrame({"participant_id": ids(6), "score": [1, 2, 3, 4, np.nan, np.nan]})
    (record,) = compare(table, maps_with(np.zeros(6)), voxelwise=("score",)).records
    assert record.status == "skipped" and "at least 5 participants, and has 4" in record.reason


def test_a_group_too_large_for_memory_is_tested_on_coarser_voxels(compare, monkeypatch):
    monkeypatch.setattr(voxelwise, "MAX_VALUES", 50_000)
    table = pd.DataFrame({"participant_id": ids(12), "score": np.arange(12.0)})
    found = compare(table, maps_with(table.score), voxelwise=("score",))
    t = found.read("statistics_map", stat="t")
    peak = t.grid.to_world(np.array(np.unravel_index(np.nanargmax(t.data), t.data.shape)))
    assert np.linalg.norm(peak - [-11, 1, -9]) < 4 and "4 mm voxels" in found.records[0].warnings[0]
