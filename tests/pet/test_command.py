"""PET through the command, on a simulated macaque and on a real head."""

import numpy as np
import pytest

from bids_app.demo import pet
from bids_app.inputs.images import ORIENTATIONS, read_series
from bids_app.methods.image import Image
from bids_app.methods.pet.uptake import to_anatomy
from bids_app.methods.transforms import Affine
from bids_app.steps.anat.results import Anatomy
from testbed.command import assert_conforms, read_tsv, results, run
from testbed.imaging import Lab
from testbed.pet import error_mm, flags, uptake


@pytest.mark.slow
def test_a_macaque_in_the_sphinx_position_keeps_its_left(tmp_path):
    def as_stored(image):
        return Image(image.data, np.linalg.inv(ORIENTATIONS["sphinx"]) @ image.affine)

    lab, durations = Lab(tmp_path, "macaca mulatta"), [300, 900]
    to_pet = Affine.rigid(np.radians([15, 0, -10]), np.array([30.0, 50, -20]), lab.head().centre)
    planted, rng = pet.activity(lab.model, {"Ce_L": 2}), np.random.default_rng(0)
    image = pet.scan(lab.head(), planted, to_pet, rng, durations, [pet.STILL] * 2, voxel=4, psf=8)
    lab.add("anat", "T1w.nii.gz", as_stored(lab.scan()))
    lab.add("pet", "pet.nii.gz", as_stored(image), trc="FDG")
    lab.add("pet", "pet.json", pet.sidecar(durations), trc="FDG")
    lab.add("pet", "pet.nii.gz", image, trc="broken")  # two frames, and no sidecar
    assert lab.run("--set", "anat.orientation=sphinx") == 65
    assert lab.run("--analyses", "pet", level="group") == 0
    measures = read_tsv(lab.out / "group/measures.tsv").iloc[0]
    for side in ("Ce_L", "Ce_R"):
        assert measures[f"pet_trc-FDG_{side}"] == pytest.approx(pet.blurred_ratio(lab.model, planted, side, 8), rel=0.1)
    assert read_tsv(lab.out / "group/correlations.tsv").empty
    assert "PET on the anatomy" in (lab.out / "sub-01.html").read_text()
    assert_conforms(lab.out)


def test_a_scan_with_no_t1w_is_fitted_to_the_template_and_marked(tmp_path):
    lab = Lab(tmp_path, "macaca mulatta")
    to_pet = Affine.rigid(np.radians([15, 0, -10]), np.array([30.0, 50, -20]), lab.head().centre)
    planted = pet.activity(lab.model, {"Ce_L": 2})
    image = pet.scan(lab.head(), planted, to_pet, np.random.default_rng(0), [1200], [pet.STILL], voxel=4, psf=8)
    lab.add("pet", "pet.nii.gz", image, trc="FDG")
    lab.add("pet", "pet.json", pet.sidecar([1200]), trc="FDG")
    assert lab.run() == 0
    found = results(lab.out)
    for side in ("Ce_L", "Ce_R"):
        assert uptake(found)[side] == pytest.approx(pet.blurred_ratio(lab.model, planted, side, 8), rel=0.1)
    assert "less exactly" in flags(found) and not any(record.is_wrong for record in found.records)
    assert found.one("pet_uptake").metadata["ThroughAnatomy"] is False
    assert_conforms(lab.out)


@pytest.mark.realdata
def test_the_known_transform_is_recovered_on_a_real_head(data, real_out):
    out, truth = real_out("human"), np.loadtxt(data / "reference/human/sub-02_T1w-to-pet.txt")
    assert run(data / "human", out, "participant", "--participant-label", "02", "--analyses", "pet") == 0
    found = results(out).only(subject="02")
    anatomy, table = Anatomy(found), found.read("pet_uptake").set_index("name")
    assert error_mm(found.read("pet_to_t1w"), truth, anatomy) < 1
    assert table["mean"]["putamen"] > 1.1 > 0.95 > table["mean"]["amygdala"] and (table["coverage"] > 0.99).all()
    assert table["voxels"]["Ce_L"] == 19 and not [flag for record in found.only("pet").records for flag in record.flags]
    series = read_series(data / "human/sub-02/pet/sub-02_trc-FDG_pet.nii.gz")
    away = Affine.rigid(np.radians([25, 0, 0]), np.array([60.0, 0, -80]), series.grid.points().mean(axis=0)).matrix
    to_t1w = to_anatomy(Image(series.data[..., 0], away @ series.affine), anatomy.brain, anatomy.mask)
    assert error_mm(to_t1w, away @ truth, anatomy) < 1
