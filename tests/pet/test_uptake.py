"""Coregistration, scaling and regional uptake, on simulated heads."""

import numpy as np
import pandas as pd
import pytest

from bids_app.demo import pet
from bids_app.methods.image import Image
from bids_app.outputs.formats import write_file
from bids_app.settings.statistics import ModelSettings
from bids_app.steps.statistics.maps import compare_maps
from testbed.imaging import SCALES
from testbed.pet import PSF, Scanner, flags, uptake
from testbed.statistics import ids, measures_of, step


def in_pet(scanner, region, image):
    return scanner.head.render(region, image.grid, [scanner.to_pet]).data


@pytest.mark.parametrize("species", SCALES)
def test_a_planted_effect_turns_up_in_the_left_ce(tmp_path, species):
    """From a distant PET to the voxelwise table."""
    scanner, gains, maps = Scanner(tmp_path, SCALES[species]), np.linspace(1, 2, 8), []
    for name, gain in zip(ids(8), gains, strict=True):
        image = scanner.scan({"Ce_L": gain}, seed=len(maps))
        results = scanner.analyse(image, sub=name[4:], fit=gain == 2, fwhm=4 * SCALES[species])
        maps += results.find("pet_smoothed")
    assert pet.misplacement(results.read("pet_to_t1w"), scanner.to_pet, scanner.head) < SCALES[species]
    planted = pet.activity(scanner.model, {"Ce_L": 2})
    for name in ("Ce_L", "Ce_R", "BST", "motor"):
        assert uptake(results)[name] == pytest.approx(pet.blurred_ratio(scanner.model, planted, name, PSF), rel=0.08)
    assert not flags(results)
    measures = measures_of(tmp_path, pd.DataFrame({"participant_id": ids(8), "freezing_total": np.exp(gains)}))
    shared = {"entities": {}, "template": scanner.template, "settings": ModelSettings(permutations=1000), "seed": 0}
    found = step(tmp_path, "statistics", "v", {}, compare_maps, maps=maps, measures=measures, **shared)
    (cluster,) = found.read("statistics_clusters").query("correction == 'cluster' and peak == 1").itertuples()
    assert cluster.hemisphere == "L" and cluster.t > 0 and cluster.regions.startswith("Ce_L")


def test_a_pet_of_the_brain_alone_is_aligned_and_gives_the_same(scanner):
    image = scanner.scan()
    expected, brain = uptake(scanner.analyse(image)), in_pet(scanner, scanner.model.mask, image) > 0.05
    results = scanner.analyse(image.with_data(image.data * brain[..., None]).cropped(brain), fit=True)
    assert pet.misplacement(results.read("pet_to_t1w"), scanner.to_pet, scanner.head) < 1
    np.testing.assert_allclose(uptake(results), expected, rtol=0.03)
    assert not flags(results)


@pytest.mark.parametrize("is_padded", [False, True])
def test_a_region_out_of_view_keeps_its_row(scanner, is_padded):
    image = scanner.scan()
    top = np.argwhere(in_pet(scanner, scanner.model.region("motor"), image))[:, 2].min() - 1
    image.data[:, :, top:] = 0
    results = scanner.analyse(image if is_padded else image.with_data(image.data[:, :, :top]))
    motor = results.read("pet_uptake").set_index("name").loc["motor"]
    assert (
        np.isnan(motor["mean"]) and motor.voxels == motor.coverage == 0 and "of the reference region" in flags(results)
    )
    assert np.nanmean(results.read("pet_scaled").data[scanner.model.mask.data]) == pytest.approx(1)
    assert np.nanmean(results.read("pet_smoothed").data[scanner.model.mask.data]) == pytest.approx(1, abs=0.02)


def test_nan_in_a_region_leaves_the_mean_of_the_rest(scanner):
    image, region = scanner.scan(), scanner.model.region("Ce_R")
    whole = scanner.analyse(image)
    before, voxels = whole.read("pet_scaled").data[region.data > 0], uptake(whole, "voxels")["Ce_R"]
    image.data[tuple(np.argwhere(in_pet(scanner, region, image) > 0.5)[:4].T)] = np.nan
    results = scanner.analyse(image)
    kept = np.isfinite(results.read("pet_scaled").data[region.data > 0])
    assert uptake(results, "voxels")["Ce_R"] == kept.sum() < voxels and "of Ce_R" in flags(results)
    assert uptake(results)["Ce_R"] == pytest.approx(before[kept].mean(), rel=0.01)


def test_users_regions_are_measured_and_can_be_the_reference(scanner, tmp_path):
    fine = scanner.model.mask.grid.with_spacing(2)
    labels = np.zeros(fine.shape, np.uint8)
    labels[30:40, 30:40, 20:30], labels[50, 50, 50] = 1, 2
    write_file(atlas := tmp_path / "mine_dseg.nii.gz", Image(labels, fine.affine))
    write_file(tmp_path / "mine_dseg.tsv", "index\tname\n1\tdeep pons\n2\tspeck\n")
    image = scanner.scan()
    by_brain = scanner.analyse(image, atlases=[atlas]).read("pet_uptake").set_index("name")
    results = scanner.analyse(image, atlases=[atlas], reference=("deep pons",))
    np.testing.assert_allclose(uptake(results), by_brain["mean"] / by_brain["mean"]["deep pons"], rtol=1e-5)
    np.testing.assert_allclose(uptake(results, "suv"), by_brain["suv"], rtol=1e-5)
    assert uptake(results, "voxels")["speck"] == 0 and np.isnan(uptake(results)["speck"])
    assert results.measures().set_index("name")["value"]["deeppons"] == pytest.approx(1)
    assert list(results.read("pet_atlas_uptake")["name"]) == ["deep pons", "speck"]
    assert (
        "Did you mean deep pons?" in scanner.analyse(image, atlases=[atlas], reference=("deep pon",)).records[1].reason
    )


def test_suv_is_written_only_when_the_metadata_allow(scanner):
    image = scanner.scan()
    dosed = scanner.analyse(image)
    ratios, level = uptake(dosed), pet.activity(scanner.model, {}).smoothed(PSF).data[scanner.model.mask.data].mean()
    np.testing.assert_allclose(uptake(dosed, "suv"), ratios * level * 70e3 / 185e6, rtol=0.02)
    bare = scanner.analyse(image, {})
    assert list(uptake(bare)) == list(ratios) and "suv" not in bare.read("pet_uptake")
    assert len(bare.one("pet_uptake").metadata["SUVLacks"]) == 5
    mislabelled = scanner.analyse(image, pet.sidecar([1200]) | {"Units": "kBq/mL"})
    assert "suv" not in mislabelled.read("pet_uptake") and "not plausible" in flags(mislabelled)


def test_the_papers_regions_come_from_the_smoothed_image(scanner):
    results, ce = (
        scanner.analyse(scanner.scan({"Ce": 2}), smooth_regions=True, fwhm=10),
        scanner.model.region("Ce").data > 0,
    )
    expected = results.read("pet_scaled").smoothed(10).data[ce].mean()
    assert uptake(results)["Ce"] == pytest.approx(expected, rel=1e-4)
    assert expected < 0.9 * results.read("pet_scaled").data[ce].mean()


def test_partial_volume_correction_recovers_the_planted_activity(tmp_path):
    scanner, gains = Scanner(tmp_path, voxel=2), {"amygdala": 0.8, "Ce_L": 1.6, "Ce_R": 1.0, "BST": 1.3}
    results = scanner.analyse(scanner.scan(gains, psf=7), psf_fwhm=7)
    in_grey = results.one("pet_uptake").metadata["ReferenceMean"] / pet.BECQUERELS["GM"]
    np.testing.assert_allclose(uptake(results, "pvc")[list(gains)] * in_grey, list(gains.values()), rtol=0.08)
    assert uptake(results)["BST"] * in_grey < 0.75 * gains["BST"]


def test_a_misplaced_pet_is_flagged(scanner):
    image = scanner.scan()
    assert "follows the anatomy poorly" in flags(scanner.analyse(image.with_data(np.roll(image.data, 3, axis=1))))
