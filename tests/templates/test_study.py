"""A study's own templates through the command: both passes, on deformations of one brain at two ages."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage

from bids_app.inputs.images import read_image
from bids_app.methods.image import Image
from bids_app.methods.resample import resample
from bids_app.methods.transforms import Affine, Chain, Warp
from testbed import phantom
from testbed.command import assert_conforms, read_tsv, results, run
from testbed.phantom import GRID, MASK, save, smooth_warp, write_ages, write_lab_template

pytestmark = pytest.mark.slow

SIZES = {"a": 0.8, "b": 1.0}  # of the brain at each visit
CE = np.array([[-11.0, 1, -9], [11, 1, -9]])
BUILD = ("--set", "anat.study_template=true", "--set", "anat.template_rounds=1")


def growth_of(subject, session):
    """Moves the adult brain to a scan. The two participants differ from it in opposite ways."""
    field = smooth_warp(4, 1.2).field
    warp = Warp(field.with_data(field.data * {"01": 1, "02": -1}[subject]))
    return Chain((warp, Affine(np.diag([1 / SIZES[session]] * 3 + [1]))))


def moved(data, transform, order=1):
    return resample(Image(data, GRID.affine), GRID, [transform], order).data


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    root = tmp_path_factory.mktemp("study")
    bids, out = write_ages(root / "bids", {"01": {"a": 3, "b": 12}, "02": {"a": 3.2, "b": 11.8}}), root / "out"
    for subject in ("01", "02"):
        for session in SIZES:
            name = f"sub-{subject}/ses-{session}/anat/sub-{subject}_ses-{session}"
            save(bids / f"{name}_T1w.nii.gz", moved(phantom.head(), growth_of(subject, session)))
    corrected = moved(phantom.tissues(), growth_of("01", "a"), order=0)
    save(root / "corrected/sub-01/ses-a/anat/sub-01_ses-a_desc-manual_dseg.nii.gz", corrected)
    assert run(bids, out, "participant", "--template", write_lab_template(root)) == 0
    assert run(bids, out, "group", *BUILD, "--derivatives", root / "corrected") == 0
    return bids, out


def seed_centres(path):
    labels = read_image(path)
    return np.array([labels.grid.points(labels.data == index).mean(axis=0) for index in (1, 2)])


@pytest.mark.parametrize(("cohort", "size"), [("3mo", 0.8), ("12mo", 1.0)])
def test_each_cohort_is_the_true_brain_at_its_size(study, cohort, size):
    stem = f"{study[1]}/tpl-Study/cohort-{cohort}/tpl-Study_cohort-{cohort}"
    brain, head = (read_image(Path(f"{stem}_{name}T1w.nii.gz")) for name in ("desc-brain_", ""))
    truth = resample(Image(phantom.t1w(), GRID.affine), brain.grid, [Affine(np.diag([1 / size] * 3 + [1]))]).data
    one_scan = resample(Image(moved(phantom.t1w(), growth_of("01", "b")), GRID.affine), brain.grid).data
    inside = ndimage.binary_erosion(truth > 20)  # only the template is masked
    built, single = (np.corrcoef(image[inside], truth[inside])[0, 1] for image in (brain.data, one_scan))
    assert built > 0.93 and (size < 1 or 1 - built < 0.7 * (1 - single))
    assert 8 * np.sum(brain.data > 0) == pytest.approx(8 * MASK.sum() * size**3, rel=0.15)
    assert head.data[brain.data == 0].max() > 0.3 * brain.data.max()
    assert np.abs(seed_centres(Path(f"{stem}_atlas-EAc_dseg.nii.gz")) - size * CE).max() < 1


def test_the_younger_cohort_is_linked_through_the_older_and_has_refined_priors(study):
    found = results(study[1])
    assert found.one("template_to_standard", cohort="3mo").metadata["RegisteredTo"] == "Study+12mo"
    there, back = (found.read(f"template_{way}_standard", cohort="3mo") for way in ("to", "from"))
    assert np.abs(there.pull(CE) - 0.8 * CE).max() < 1
    assert np.abs(back.pull(there.pull(CE)) - CE).max() < 0.2
    errors = found.one("template_prior", cohort="3mo", label="GM").metadata["FeedbackErrors"]
    assert errors[-1] < 0.8 * errors[0]


def test_planted_growth_is_recovered(study):
    brain = read_tsv(study[1] / "group" / "desc-growth_model.tsv").set_index("region").loc["brain"]
    assert brain["model"] == "mixed linear"
    assert brain["slope"] == pytest.approx(8 * MASK.sum() * (1 - 0.8**3) / 8.8, rel=0.15)


def test_building_resumes(study, capsys):
    bids, out = study
    next(out.glob("group/log/cohort-3mo_round-1_scan-01*")).unlink()
    assert run(bids, out, "group", *BUILD, "--derivatives", bids.parent / "corrected") == 0
    assert re.findall(r"templates (\w+) of (\S+): done", "".join(capsys.readouterr())) == [
        ("fit", "cohort-3mo_round-1_scan-01+a")
    ]


def test_a_second_pass_reaches_the_standard_template_through_the_cohort(study, tmp_path):
    bids, out = study[0], shutil.copytree(study[1], tmp_path / "out")
    second = ("--template", out / "tpl-Study")
    before = {path: path.read_bytes() for path in out.glob("tpl-*/**/*.nii.gz")}
    assert run(bids, out, "participant", *second, "--participant-label", "01", "--session-label", "a") == 0
    assert run(bids, out, "group", *second, *BUILD) == 0
    assert before == {path: path.read_bytes() for path in before}
    anatomy = results(out).one("anat_from_template", sub="01", ses="a", space="Lab")
    assert len(anatomy.read().parts) == 4  # two affines and two warps
    native = seed_centres(next(out.glob("sub-01/ses-a/anat/*_atlas-EAc_dseg.nii.gz")))
    assert np.abs(growth_of("01", "a").pull(native) - CE).max() < 1.5
    assert "Cohort 3mo: T1w" in (out / "group" / "report.html").read_text()
    assert_conforms(out)


def test_regions_drawn_on_a_cohort_reach_the_scan(study, tmp_path):
    bids, out = study[0], shutil.copytree(study[1], tmp_path / "out")
    grid, place = results(out).read("template_mask", cohort="3mo").grid, np.array([10.0, -12, 2])
    ball = np.linalg.norm(grid.points() - place, axis=1).reshape(grid.shape) < 4
    drawn = save(tmp_path / "tpl-Study_cohort-3mo_label-spot_mask.nii.gz", ball, grid.affine)
    options = ("--template", out / "tpl-Study", "--participant-label", "01", "--session-label", "a")
    assert run(bids, out, "participant", *options, "--atlas", drawn) == 0
    native = results(out).read("anat_atlas", atlas="spot", ses="a")
    centre = native.grid.points(native.data > 0).mean(axis=0, keepdims=True)
    assert np.abs(growth_of("01", "a").pull(centre) - place / SIZES["a"]).max() < 1.5
    assert read_tsv(out / "group/tpl-Study_cohorts.tsv")["scans"].tolist() == [2, 2]


def test_a_labs_infant_atlas_is_linked_to_the_standard_template(standard, tmp_path):
    cohorts = {"young": {"age": [3], "units": "months"}, "old": {"age": [12], "units": "months"}}
    root, young = write_lab_template(tmp_path, cohorts=cohorts, with_regions=False), growth_of("01", "a")
    save(root / "cohort-young/tpl-Lab_cohort-young_T1w.nii.gz", moved(phantom.head(), young))
    save(root / "cohort-young/tpl-Lab_cohort-young_desc-brain_mask.nii.gz", moved(MASK, young, order=0))
    bids, out = write_ages(tmp_path / "bids", {"01": 4}), tmp_path / "out"
    save(bids / "sub-01/anat/sub-01_T1w.nii.gz", moved(phantom.head(), young))
    assert run(bids, out, "participant", "--template", root) == 0
    assert results(out).one("template_to_standard", cohort="young").metadata["RegisteredTo"] == "Lab+old"
    assert np.abs(young.pull(results(out).read("anat_to_template", space="NMT31Sym").pull(CE)) - CE).max() < 1
    assert_conforms(out)
