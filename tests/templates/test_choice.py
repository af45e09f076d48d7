"""Which template a scan gets."""

import json
import shutil

import numpy as np
import pytest

from bids_app.engine.messages import collect_warnings
from bids_app.errors import InputError, Refusal, Skip
from bids_app.inputs.templates.store import STANDARDS, files_of, standard_template
from bids_app.steps.templates.choice import group_template, template_for
from testbed import phantom
from testbed.command import run
from testbed.phantom import GRID, MASK, ball, plan_for, save, write_ages, write_lab_template

COHORTS = {
    "2wk": {"age": [2], "units": "weeks"},
    "3mo": {"age": [2, 4], "units": "months"},
    "1yr": {"age": [0.9, 1.1], "units": "yr"},
}


@pytest.fixture
def adult(tmp_path):
    return write_ages(tmp_path / "bids", {"01": 60})


def chosen(bids, subject="01", session=None, **request):
    with collect_warnings() as warnings:
        return template_for(plan_for(bids, **request), subject, session), " ".join(warnings)


def test_the_species_decides_and_sides_are_the_animals(standard, adult):
    template, warnings = chosen(adult)
    assert (template.name, template.via, warnings) == ("NMT31Sym", None, "")
    volumes = template.regions().volumes()
    assert (volumes["Ce_L"], volumes["Ce_R"]) == (pytest.approx(8 * 7), pytest.approx(8 * 19))
    assert template.atlases()["SARM"].names[1034] == "central_R"


def test_every_standard_file_is_in_the_archives_index(home):
    import zipfile

    from templateflow.conf import load_data

    with zipfile.ZipFile(load_data("templateflow-skel.zip")) as index:
        listed = set(index.namelist())
    files = [path for name in STANDARDS for path in files_of(standard_template(name)) if home in path.parents]
    assert {path.relative_to(home).as_posix() for path in files} <= listed


@pytest.mark.parametrize("options", [(), ("--dry-run",)])
def test_a_missing_template_stops_the_command_at_once(home, adult, tmp_path, capsys, options):
    save(adult / "sub-01" / "anat" / "sub-01_T1w.nii.gz", phantom.head())
    assert run(adult, tmp_path / "out", "participant", *options) == 66
    assert capsys.readouterr().err.count("eacsuite fetch --species macaque") == 1
    assert not home.exists() and not (tmp_path / "out").exists()


@pytest.mark.parametrize("keep", [0, 500])
def test_an_empty_or_cut_file_in_the_cache_is_named(standard, adult, keep):
    path = standard / "tpl-NMT31Sym_res-2_T1w.nii.gz"
    path.write_bytes(path.read_bytes()[:keep])
    with pytest.raises(Refusal, match=f"(?s){path.name}.*eacsuite fetch") as refusal:
        chosen(adult)
    assert refusal.value.code == 66


def test_wrong_species_and_wrong_names_are_refused(standard, adult):
    with pytest.raises(Refusal, match="macaque template, but the dataset has a human"):
        chosen(adult, species="human", template="NMT31Sym")
    with pytest.raises(Refusal, match="no such template"):
        chosen(adult, template="NMT")
    with pytest.raises(Skip, match="rat"):
        chosen(adult, species="rat")


def test_a_labs_template_with_regions_needs_no_standard_one(home, adult, tmp_path):
    root = write_lab_template(tmp_path)
    (root / "tpl-Lab_T1w.nii.gz").rename(root / "tpl-Lab_res-2_T1w.nii.gz")
    (root / "tpl-Lab_res-1_T1w.nii.gz").touch()  # as TemplateFlow's client leaves it
    save(root / "tpl-Lab_res-3_T1w.nii.gz", phantom.head()[::2, ::2, ::2], GRID.affine @ np.diag([2, 2, 2, 1]))
    template, _ = chosen(adult, template=str(root))
    assert (template.name, template.via, template.grid.shape) == ("Lab", None, GRID.shape)
    assert template.regions().names == ["Ce_L", "Ce_R", "BST_L", "BST_R"]
    assert not template.brain().data[~MASK].any() and template.head().data[~MASK].any()
    priors = np.stack([prior.data for prior in template.priors().values()])
    assert priors.sum(axis=0) == pytest.approx(1.0 * MASK, abs=1e-5)
    assert np.mean(priors.argmax(axis=0)[MASK] + 1 == phantom.tissues()[MASK]) > 0.85
    (root / "tpl-Lab_atlas-EAc_dseg.tsv").write_text(phantom.EAC_NAMES.replace("BST_R", "BNST_R"))
    with pytest.raises(Refusal, match="no region is named BST_R"):
        chosen(adult, template=str(root))


def test_a_users_seed_replaces_ours_and_other_regions_are_added(standard, adult, tmp_path):
    seed = save(tmp_path / "Ce.nii.gz", ball((-9, 1, 1), 4) | ball((9, 1, 1), 2))
    other = save(tmp_path / "tpl-X_atlas-SARM_mask.nii.gz", ball((1, 1, 1), 2))
    template, _ = chosen(adult, atlases=(seed, other))
    assert template.regions().select("Ce").volumes() == pytest.approx({"Ce_L": 8 * 33, "Ce_R": 8 * 7})
    assert template.plain.regions().volumes() == template.regions().volumes()
    assert template.user_regions().volumes() == pytest.approx({"SARM": 8 * 7})
    assert list(template.atlases()) == ["SARM", "CHARM", "Ce", "SARM2"]
    with pytest.raises(InputError, match="side of Ce_L"):
        chosen(adult, atlases=(save(seed, ball((9, 1, 1), 2)),))[0].regions()


@pytest.mark.parametrize(("unit", "per_month"), [("days", 30.4), ("week", 4.35), ("Months", 1), ("years", 1 / 12)])
def test_each_visit_gets_the_nearest_cohort(standard, tmp_path, unit, per_month, caplog):
    months = {"a": 0.7, "b": 5, "c": 10}
    bids = write_ages(tmp_path / "bids", {"01": {ses: age * per_month for ses, age in months.items()}}, unit)
    root = write_lab_template(tmp_path, cohorts=COHORTS, with_regions=False)
    plan = plan_for(bids, template=str(root))
    with caplog.at_level("INFO", "bids_app"):
        templates = [template_for(plan, "01", session) for session in months]
    assert [(t.name, t.via.label) for t in templates] == [("NMT31Sym", f"Lab+{cohort}") for cohort in COHORTS]
    assert "sub-01 ses-b, aged 5 months, uses cohort 3mo" in caplog.text.replace("4.99", "5")


def test_an_unclear_age_stops_only_the_choice_of_a_cohort(standard, tmp_path):
    bids = write_ages(tmp_path / "bids", {"01": 3, "02": "n/a"}, unit=None)
    root = write_lab_template(tmp_path, cohorts=COHORTS, with_regions=False)
    with pytest.raises(InputError, match="unit of age is not given"):
        chosen(bids, template=str(root))
    with pytest.raises(InputError, match="sub-02 has no age"):
        chosen(bids, "02", template=str(root))
    assert "could not be checked" in chosen(bids)[1]
    for given in (f"{root}:cohort-1yr", str(root / "cohort-1yr")):
        assert chosen(bids, "02", template=given)[0].via.cohort == "1yr"


def test_an_infant_in_an_adult_template_is_warned_of(standard, tmp_path):
    bids = write_ages(tmp_path / "bids", {"01": 3})
    assert "an infant, but NMT31Sym is an adult template" in chosen(bids)[1]
    root = write_lab_template(tmp_path, cohorts=COHORTS, with_regions=False)
    assert chosen(bids, template=str(root))[1] == ""
    assert "its cohort, 1yr" in chosen(bids, template=f"{root}:cohort-1yr")[1]


def test_ages_from_conception_are_counted_from_birth(standard, tmp_path):
    cohorts = {"1": {"age": [38.7, 46.4], "units": "weeks"}, "2": {"age": [87.9, 109.1], "units": "weeks"}}
    root = write_lab_template(tmp_path, "UNCInfant", cohorts, with_regions=False)
    assert chosen(write_ages(tmp_path / "bids", {"01": 10}), template=str(root))[0].via.cohort == "2"


def test_a_later_format_is_refused(standard, adult, tmp_path):
    root = write_lab_template(tmp_path)
    (root / "template_description.json").write_text(json.dumps({"EacsuiteFormatVersion": 2}))
    with pytest.raises(Refusal, match="later release"):
        chosen(adult, template=str(root))


def test_without_its_copy_the_group_level_uses_the_original(standard, adult, tmp_path):
    assert group_template(plan_for(adult, "group"), "NMT31Sym").mask_file.parent == standard
    root = write_lab_template(tmp_path)
    assert group_template(plan_for(adult, "group", template=str(root)), "Lab").mask_file.parent == root
    shutil.rmtree(root)
    with pytest.raises(Refusal, match="Copy tpl-Lab"):
        group_template(plan_for(adult, "group"), "Lab")
