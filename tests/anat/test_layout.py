"""Which scans make a visit's anatomy, as planning decides it."""

import nibabel as nib
import numpy as np
import pytest

from bids_app.engine.messages import collect_warnings
from bids_app.errors import InputError, Skip
from bids_app.inputs.anat import read_mask
from bids_app.inputs.images import ORIENTATIONS
from bids_app.methods import register
from bids_app.methods.anat import runs
from bids_app.methods.anat.masks import dice
from bids_app.methods.image import Image
from bids_app.methods.resample import resample
from bids_app.methods.transforms import Affine
from bids_app.outputs.formats import write_file
from bids_app.settings.anat import AnatSettings
from bids_app.settings.request import Selection
from bids_app.settings.species import HUMAN, MACAQUE
from bids_app.steps.anat import participant as anat
from bids_app.steps.templates.recipe import recipe_for
from testbed.anat import new_plan, planned
from testbed.imaging import Lab

SCAN = Image(np.random.default_rng(0).integers(0, 99, (20, 22, 24), np.int16), np.diag([4.0, 4, 4, 1]))


@pytest.fixture
def lab(tmp_path):
    return Lab(tmp_path, "macaca mulatta")


def anatomy_of_pet(lab, ses, ages=None):
    path = lab.add("pet", "pet.nii.gz", SCAN, ses=ses)
    if ages:
        rows = "".join(f"ses-{label}\t{age}\n" for label, age in ages.items())
        (lab.bids / "sub-01/sub-01_sessions.tsv").write_text(f"session_id\tage\n{rows}")
        (lab.bids / "sessions.json").write_text('{"age": {"Units": "month"}}')
    plan = new_plan(lab, selection=Selection(sessions=(ses,)))
    with collect_warnings() as warnings:
        task = anat.anatomy_for(plan, plan.dataset.source(path))
    assert anat.anatomy_for(plan, plan.dataset.source(path)) is task
    return task, " ".join(warnings)


@pytest.mark.parametrize(
    ("ages", "used", "is_warned"),
    [
        (None, "a", False),
        ({"a": 30, "b": 50, "c": 52}, "c", False),
        ({"a": 1, "b": 4, "c": 12}, "a", True),
        ({"a": 1, "b": 6, "c": 6.5}, "c", False),
    ],
)
def test_a_visit_without_a_t1w_uses_the_nearest_and_an_infants_gap_is_warned_of(lab, ages, used, is_warned):
    for ses in "ac":
        lab.add("anat", "T1w.nii.gz", SCAN, ses=ses)
    task, warnings = anatomy_of_pet(lab, "b", ages)
    assert task.record.entities["ses"] == used
    assert ("grows much" in warnings) == is_warned


def test_a_t2w_alone_serves_only_where_the_template_has_one(lab):
    lab.add("anat", "T2w.nii.gz", SCAN, ses="a")
    record = planned(lab).record
    assert record.status == "skipped" and "has only a T2w" in record.reason
    with pytest.raises(Skip, match="no T1w, and Small has no T2w"):
        anatomy_of_pet(lab, "a")
    lab.model.write(lab.template, t2w=True)
    assert planned(lab).arguments["scan"].series.contrast == "T2w"


def test_runs_are_one_series_and_other_protocols_are_named_as_unused(lab):
    for entities in ({"run": "1"}, {"run": "2"}, {"run": "1", "part": "phase"}, {"ce": "gad"}):
        lab.add("anat", "T1w.nii.gz", SCAN, **entities)
    lab.add("anat", "T1w.nii.gz", Image(SCAN.data, np.diag([4.0, 4, 9, 1])), acq="scout")
    task = planned(lab)
    assert [run.path.name for run in task.arguments["scan"].series.runs] == [f"sub-01_run-{n}_T1w.nii.gz" for n in "12"]
    assert task.record.entities == {"sub": "01"}
    assert [text for text in task.record.warnings if "not used" in text] == task.record.warnings
    assert len(task.record.warnings) == 2


def test_a_dangling_link_fails_only_its_own_participant(lab):
    lab.add("anat", "T1w.nii.gz", SCAN)
    other = lab.add("anat", "T1w.nii.gz", SCAN, "02")
    other.unlink()
    other.symlink_to("../../.git/annex/objects/absent")
    anat.plan_participant(plan := new_plan(lab))
    assert plan.tasks_of("anat", "anatomy", sub="01")
    assert "datalad get" in plan.tasks_of("anat", sub="02")[0].record.reason
    assert planned(lab, selection=Selection(participants=("01",))).function is not None


@pytest.mark.parametrize(("voxel", "species"), [(4.0, None), (4000.0, "macaque"), (0.004, "macaque")])
def test_a_field_of_view_that_fits_no_head_of_the_species_stops_at_planning(lab, voxel, species):
    lab.add("anat", "T1w.nii.gz", Image(SCAN.data, np.diag([voxel] * 3 + [1])))
    (lab.bids / "participants.tsv").unlink()
    record = planned(lab, species=species).record
    assert record.bad_input and "--species" in record.reason and "unit" in record.reason


def test_holes_and_a_negative_background_are_read_past_and_a_blank_scan_is_not(lab):
    standardised = (SCAN.data - 50.0) / 30
    standardised[0, 0, 1] = np.nan
    path = lab.add("anat", "T1w.nii.gz", SCAN.with_data(standardised))
    series = planned(lab).arguments["scan"].series
    with collect_warnings() as warnings:
        assert series.read().data.min() == 0
    assert len(warnings) == 2
    write_file(path, SCAN.with_data(0 * SCAN.data))
    with pytest.raises(InputError, match="blank"):
        series.read()


def test_a_corrected_mask_beats_a_pipelines_and_one_in_a_template_is_ignored(lab):
    lab.add("anat", "T1w.nii.gz", SCAN, run="1")
    names = {"fixed": ["desc-brain_mask.nii.gz"], "other": ["space-NMT_desc-brain_mask.nii.gz"]}
    names["pipeline"] = ["run-1_desc-brain_mask.nii.gz", "from-T1w_to-X_mode-image_xfm.txt"]
    for folder, files in names.items():
        for name in files:
            write_file(lab.root / folder / "sub-01/anat" / f"sub-01_{name}", "")
    scan = planned(lab, derivatives={name: lab.root / name for name in names}).arguments["scan"]
    assert scan.given_mask.is_relative_to(lab.root / "fixed")


def test_a_sphinx_mask_may_be_drawn_on_the_raw_scan_or_on_the_output(lab):
    lab.add("anat", "T1w.nii.gz", SCAN)
    series, drawn = planned(lab, {"orientation": "sphinx"}).arguments["scan"].series, (SCAN.data > 60).astype(np.uint8)
    for turn in ORIENTATIONS.values():
        nib.save(nib.Nifti1Image(drawn, turn @ SCAN.affine), lab.root / "mask.nii")
        assert np.array_equal(read_mask(lab.root / "mask.nii", series, series.grid).data, drawn)
    nib.save(nib.Nifti1Image(0 * drawn, SCAN.affine), lab.root / "mask.nii")
    with pytest.raises(InputError, match="empty"):
        read_mask(lab.root / "mask.nii", series, series.grid)


def test_ants_follows_each_species_paper():
    settings = AnatSettings(registration="ants")
    assert [recipe_for(settings, species.brain) for species in (MACAQUE, HUMAN)] == [register.HOLLEY, register.TILLMAN]


def test_a_pipelines_mask_that_may_be_of_another_scan_is_not_used_unless_it_can_be_registered(lab):
    for run in "12":
        lab.add("anat", "T1w.nii.gz", SCAN, run=run)
    folder = lab.root / "fmriprep/sub-01/anat"
    write_file(folder / "sub-01_desc-brain_mask.nii.gz", SCAN)
    write_file(folder / "sub-01_from-T1w_to-X_mode-image_xfm.txt", "")
    task = planned(lab, derivatives={"fmriprep": lab.root / "fmriprep"})
    assert task.arguments["scan"].given_mask is None and "may be of sub-01_run-2" in task.record.warnings[0]
    write_file(folder / "sub-01_desc-preproc_T1w.nii.gz", SCAN)
    scan = planned(lab, derivatives={"fmriprep": lab.root / "fmriprep"}).arguments["scan"]
    assert scan.given_mask and scan.mask_reference


def test_a_mask_is_carried_from_the_scan_on_which_it_was_made(lab):
    head, brain = lab.model.t1w, lab.model.mask
    size = np.ptp(brain.grid.points(brain.data), axis=0).mean()
    shift = Affine.rigid(np.radians([6, 0, 3]), size * np.array([0.02, 0.08, -0.05]))
    other, mask = (Image(image.data, shift.matrix @ image.affine) for image in (head, brain))
    through, likeness = runs.way_from(other, mask, head, 0)
    assert likeness > 0.9 and dice(resample(mask, head.grid, through, order=0).data, brain.data) > 0.98
    assert dice(resample(mask, head.grid, order=0).data, brain.data) < 0.92
    assert runs.way_from(head, brain, head, 0)[0] == []
