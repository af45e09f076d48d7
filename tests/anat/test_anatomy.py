"""The whole anatomy of simulated heads."""

from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest

from bids_app import main
from bids_app.demo.anat import mask_overlap, seed_errors
from bids_app.demo.heads import Head
from bids_app.errors import InputError
from bids_app.inputs.images import ORIENTATIONS
from bids_app.methods import register
from bids_app.methods.image import Image
from bids_app.methods.masks import grown
from bids_app.methods.register.scales import centroid
from bids_app.methods.resample import resample
from bids_app.methods.transforms import Affine, Chain, Warp
from bids_app.outputs.findings import Flag
from bids_app.outputs.formats import write_file
from bids_app.steps.anat.quality import registration
from bids_app.steps.anat.results import Anatomy
from bids_app.steps.templates.link import open_route
from testbed.anat import flags_of, planned, process, quality_of
from testbed.command import assert_conforms, results
from testbed.imaging import Lab

VOXEL = 1.44


@pytest.fixture
def lab(tmp_path):
    return Lab(tmp_path, "macaca mulatta")


@pytest.fixture(scope="module")
def visit(tmp_path_factory):
    """Two T1w runs and a T2w, each moved, through the command."""
    lab = Lab(tmp_path_factory.mktemp("visit"), "macaca mulatta")
    lab.model.write(lab.root / "tpl-Small", t2w=True)
    nod = Affine.rigid(np.array([0.06, 0, 0.02]), np.array([1.0, -1, 0.5]))
    lab.add_t1w(ses="a", run="1")
    lab.add("anat", "T1w.nii.gz", lab.scan(seed=1, then=[nod]), ses="a", run="2")
    lab.add("anat", "T2w.nii.gz", lab.scan(contrast="T2w", then=[nod.inverse()]), ses="a")
    write_file(lab.root / "mine.nii.gz", lab.model.region("putamen_L"))
    assert lab.run("--atlas", lab.root / "mine.nii.gz") == 0
    return lab


def placed(head, matrix):
    """The truth for a scan whose header is changed by `matrix`."""
    return Head(head.model, Chain((head.from_template, Affine(matrix).inverse())), head.centre)


def assert_found(found, head):
    assert max(seed_errors(found, head).values()) < 0.6 * VOXEL
    assert mask_overlap(found, head) > 0.96


def test_seeds_mask_and_volumes_are_recovered(visit):
    found, head = results(visit.out), visit.head()
    assert_found(found, head)
    assert flags_of(found) == ""
    grid, measures = found.read("anat_mask").grid, found.measures().set_index("name")["value"]
    putamen = head.model.region("putamen")  # three voxels wide, so that a fifth of a voxel is 7% on each axis
    for name, truth, share in (("putamen", putamen, 0.2), ("GM", head.model.tissues["GM"], 0.15)):
        assert measures[name] == pytest.approx(head.render(truth, grid).data.sum() * grid.voxel_volume, rel=share)


def test_spare_cpus_change_no_byte_of_the_anatomy_or_its_report(visit):
    again = visit.root / "again"
    options = ["--template", visit.root / "tpl-Small", "--atlas", visit.root / "mine.nii.gz", "--nprocs", "3"]
    assert main([visit.bids, again, "participant", "--skip-bids-validation", *options]) == 0
    alone, shared = (
        {o.path: o.stamp.sha256 for r in results(out).done for o in r.outputs} for out in (visit.out, again)
    )
    assert alone == shared and "sub-01.html" in alone


def test_all_scans_are_used_and_named_for_the_visit(visit):
    found = results(visit.out)
    transform = found.one("anat_to_template")
    assert transform.relative == "sub-01/ses-a/anat/sub-01_ses-a_from-T1w_to-Small_mode-image_xfm.h5"
    assert transform.metadata["Channels"] == ["T1w", "T2w"]
    assert len([uri for uri in transform.metadata["Sources"] if uri.startswith("bids:raw:")]) == 3
    assert_conforms(visit.out)


def test_the_transforms_undo_each_other_and_the_truth(visit):
    anatomy, model = Anatomy(results(visit.out)), visit.model
    points = model.mask.grid.points(model.tissues["CSF"].data * model.mask.data + ~model.mask.data < 0.3)
    native = anatomy.to_template.pull(points)
    assert np.linalg.norm(anatomy.from_template.pull(native) - points, axis=1).mean() < 0.02
    assert np.linalg.norm(visit.head().from_template.pull(native) - points, axis=1).mean() < 0.4 * VOXEL


def test_a_users_atlas_reaches_the_scan(visit):
    found = results(visit.out)
    labels = found.read("anat_atlas", atlas="mine")
    place = visit.head().from_template.pull(centroid(labels.with_data(labels.data > 0))[None])
    assert np.linalg.norm(place - centroid(visit.model.region("putamen_L"))) < 0.6 * VOXEL
    assert found.read("anat_volumes", atlas="mine")["volume"].sum() > 0


@pytest.mark.parametrize("harm", ["none", "shifted", "turned", "folded"])
def test_a_registration_broken_on_purpose_is_flagged(visit, harm):
    anatomy, task = Anatomy(results(visit.out)), planned(visit)
    start, warp = anatomy.to_template.parts
    ripple = 3 * np.sin(warp.field.grid.points() / 2).reshape(warp.field.data.shape).astype(np.float32)
    parts = {
        "none": (start, warp),
        "shifted": (Affine(start.matrix @ Affine.rigid(np.zeros(3), np.array([0, 3.0, 0])).matrix), warp),
        "turned": (Affine(start.matrix @ Affine.rigid(np.array([0, 0, np.pi]), np.array([0, -14.0, 0])).matrix), warp),
        "folded": (start, Warp(warp.field.with_data(warp.field.data + ripple))),
    }[harm]
    mapping = register.Mapping(Chain(parts), Chain(()))
    route, mask = open_route(task.arguments["template"], None), anatomy.t1w.with_data(anatomy.mask)
    findings = registration(anatomy.brain, mask, mapping, route, task.arguments["scan"].series)
    flags = " ".join(found.problem for found in findings if isinstance(found, Flag))
    assert ("fits the template poorly" in flags) == (harm != "none")
    assert ("folds" in flags) == (harm == "folded")


def test_a_marked_head_stored_oddly_keeps_its_regions_and_its_left(lab):
    """Tilted, far off centre, defaced, under a surface coil, in microns, with axes permuted and mirrored."""
    head, scan = lab.head(), lab.scan()
    places = scan.grid.points().reshape(*scan.grid.shape, 3) - head.centre
    data = scan.data * np.exp(places[..., 2] / 35) * ~((places[..., 1] > 22) & (places[..., 2] < -17))
    # The mark is far from Ce and BST. Beside them it would pass for a lesion, for which the fit is kept stiff.
    data *= 1 + head.render(head.model.region("motor_L"), scan.grid).data
    turn = Affine.rigid(np.radians([23, -10, 15]), np.array([150.0, -80, 40])).matrix
    nifti = nib.Nifti1Image(data, (np.diag([1e3, 1e3, 1e3, 1]) @ turn @ scan.affine).round(1))
    nifti.header.set_xyzt_units("micron")
    lab.add("anat", "T1w.nii.gz", nifti.as_reoriented([[2, -1], [0, -1], [1, -1]]).to_filename)
    anatomy = Anatomy(found := process(lab))
    assert_found(found, placed(head, turn))
    assert anatomy.t1w.grid.shape == tuple(np.array(scan.grid.shape)[[1, 2, 0]])
    in_template = resample(anatomy.t1w, lab.model.mask.grid, [anatomy.to_template]).data
    left, right = (in_template[lab.model.region(f"motor_{side}").data > 0].mean() for side in "LR")
    assert left > 1.3 * right


@pytest.mark.slow
@pytest.mark.parametrize(("region", "gain"), [("putamen_L", 2), ("amygdala_L", 0.3), ("amygdala", 0.3)])
def test_a_lesion_leaves_the_seeds_within_a_voxel_and_shows_in_their_fit(lab, region, gain):
    head, scan = lab.head(), lab.scan()
    lesion = head.render(head.model.region(region), scan.grid).data
    lab.add("anat", "T1w.nii.gz", scan.with_data(scan.data * (1 + (gain - 1) * lesion)))
    found = process(lab)
    assert max(seed_errors(found, head).values()) < VOXEL
    assert quality_of(found)["eac_fit"] < quality_of(found)["fit"] - 0.05


@pytest.mark.parametrize("orientation", ["header", pytest.param("sphinx", marks=pytest.mark.slow)])
def test_the_sphinx_position_is_flagged_until_the_setting_corrects_it(lab, orientation):
    scan, sphinx = lab.scan(), ORIENTATIONS["sphinx"]
    lab.add("anat", "T1w.nii.gz", Image(scan.data, sphinx @ scan.affine))
    found = process(lab, {"orientation": orientation})
    assert_found(found, placed(lab.head(), ORIENTATIONS[orientation] @ sphinx))
    assert ("anat.orientation=sphinx" in flags_of(found)) == (orientation == "header")


def test_a_supplied_mask_wins_even_when_it_is_wrong_and_is_then_flagged(lab):
    head, scan = lab.add_t1w(), lab.scan()
    drawn = head.render(head.model.mask, scan.grid).data > 0.5
    drawn &= (scan.grid.points()[:, 2] > head.centre[2] - 4).reshape(drawn.shape)
    write_file(lab.root / "fixed/sub-01/anat/sub-01_desc-brain_mask.nii.gz", scan.with_data(drawn))
    found = process(lab, derivatives={"fixed": lab.root / "fixed"})
    assert np.array_equal(Anatomy(found).mask, drawn)
    assert "mask_agreement" not in quality_of(found) and "correct it" in flags_of(found)


def test_a_stripped_newborn_with_a_generous_outline_is_fitted(lab):
    """White matter is darker than grey, and a voxel of fluid and skull was left on."""
    head, scan = lab.head(), lab.scan()
    white, brain = (head.render(image, scan.grid) for image in (lab.model.tissues["WM"], lab.model.mask))
    data = scan.data * (1 - 0.5 * white.data) * grown(brain.with_data(brain.data > 0.5), 1.1 * VOXEL)
    lab.add("anat", "T1w.nii.gz", scan.with_data(data))
    found = process(lab)
    assert max(seed_errors(found, head).values()) < VOXEL  # such a fit is kept stiff
    assert quality_of(found)["contrast"] < 0.7 < quality_of(found)["fit"] and "as in a newborn" in flags_of(found)


def test_an_mp2rage_is_the_t1w_of_a_visit_that_has_no_other(lab):
    path = lab.add("anat", "UNIT1.nii.gz", lab.scan())
    series = planned(lab).arguments["scan"].series
    assert series.runs[0].path == path and series.contrast == "T1w" and series.read().data.max() <= 1
    lab.add_t1w()
    assert planned(lab).arguments["scan"].series.runs[0].suffix == "T1w"


def test_a_macaque_in_a_wide_view_with_no_species_is_stopped(lab):
    scan, human = lab.scan(), Lab(lab.root)
    human.add("anat", "T1w.nii.gz", scan.with_data(np.pad(scan.data, 25)))
    (human.bids / "participants.tsv").unlink()
    with pytest.raises(InputError, match="names no species"):
        process(human)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["T2w", "brain only", "ants", "human"])
def test_other_kinds_of_scan(lab, case):
    lab = replace(lab, species="homo sapiens") if case == "human" else lab
    lab.model.write(lab.root / "tpl-Small", t2w=True)
    head, contrast = lab.head(), "T2w" if case == "T2w" else "T1w"
    scan = lab.scan(contrast=contrast)
    kept = head.render(head.model.mask, scan.grid).data > 0.5 if case == "brain only" else 1
    lab.add("anat", f"{contrast}.nii.gz", scan.with_data(scan.data * kept))
    found = process(lab, {"registration": "ants"} if case == "ants" else None)
    assert max(seed_errors(found, head).values()) < 0.6 * scan.grid.spacing[0] and mask_overlap(found, head) > 0.95
    assert found.one("anat_preproc").relative.endswith(f"{contrast}.nii.gz") and flags_of(found) == ""


@pytest.mark.slow
def test_a_second_run_gives_the_same_bytes(tmp_path):
    labs = [Lab(tmp_path / name, "macaca mulatta") for name in "ab"]
    for lab in labs:
        lab.add_t1w()
        process(lab)
    first, second = ({path.name: path.read_bytes() for path in lab.out.rglob("sub-01_*")} for lab in labs)
    assert first == second and len(first) > 10
