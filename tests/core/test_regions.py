import nibabel as nib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nibabel import affines, orientations

from bids_app.inputs.templates.atlases import describe_atlas
from bids_app.inputs.templates.store import standard_template
from bids_app.methods.image import Grid, Image
from bids_app.methods.regions import Atlas, Regions, regional_means
from bids_app.methods.transforms import Affine, Warp
from testbed.phantom import GRID, POINTS, ball, eac

FINE = Grid((40, 40, 40), affines.from_matvec(0.5 * np.eye(3), [-9.75] * 3))


def sphere(centre=(0, 0, 0), radius=3.0):
    inside = np.linalg.norm(FINE.points() - centre, axis=1) <= radius
    return Regions.of({"ball": Image(inside.reshape(FINE.shape), FINE.affine)})


def centre_of(region):
    return np.average(region.grid.points(), axis=0, weights=region.data.ravel())


def reoriented(image, codes):
    change = orientations.ornt_transform(orientations.axcodes2ornt("RAS"), orientations.axcodes2ornt(codes))
    nifti = nib.Nifti1Image(image.data.astype(np.float32), image.affine).as_reoriented(change)
    return Image(np.asarray(nifti.dataobj), nifti.affine)


@given(st.floats(0.4, 2.2), st.tuples(*[st.floats(-1, 1)] * 3), st.tuples(*[st.floats(-1, 1)] * 3))
def test_decimation_keeps_volume_and_place_on_any_grid(spacing, angles, shift):
    turned = Affine.rigid(np.array(angles), np.array(shift)).matrix
    grid = Grid((60, 60, 60), turned @ affines.from_matvec(spacing * np.eye(3), [-30 * spacing] * 3))
    ball_ = sphere((2, -1, 1))
    decimated, volume = ball_.decimated(grid), ball_.volumes()["ball"]
    assert decimated.volumes()["ball"] == pytest.approx(volume, abs=0.02 * volume + grid.voxel_volume / 2)
    assert np.linalg.norm(centre_of(decimated.maps["ball"]) - [2, -1, 1]) < spacing / 2


def test_a_region_follows_a_transform_and_its_change_of_volume():
    shift = Warp(Image(np.broadcast_to([4.0, 0, 0], (*GRID.shape, 3)), GRID.affine))  # moves an image 4 mm left
    doubled = Affine(np.diag([0.5, 0.5, 0.5, 1]))
    moved = sphere((2, 1, 0)).decimated(GRID.with_spacing(1.0), [shift, doubled])
    assert centre_of(moved.maps["ball"]) == pytest.approx([-4, 2, 0], abs=0.1)
    assert moved.volumes()["ball"] == pytest.approx(8 * sphere((2, 1, 0)).volumes()["ball"], rel=0.01)


@pytest.mark.parametrize("codes", ["LAS", "PIR", "SLA"])
def test_the_order_of_storage_changes_nothing(codes):
    image = Image(np.random.default_rng(0).normal(size=GRID.shape), GRID.affine)
    regions = sphere((1, 2, 0), 3.3)
    stored = Regions.of({"ball": reoriented(regions.maps["ball"], codes)})
    expected = regional_means(image, regions)
    assert regional_means(reoriented(image, codes), stored)["mean"][0] == pytest.approx(expected["mean"][0], abs=1e-6)


def test_means_agree_with_nilearn():
    from nilearn.maskers import NiftiLabelsMasker

    values = np.random.default_rng(1).normal(size=GRID.shape)
    atlas = Atlas(Image(eac(), GRID.affine), {1: "Ce_L", 2: "Ce_R", 3: "BST_L", 4: "BST_R"})
    masker = NiftiLabelsMasker(nib.Nifti1Image(eac().astype(np.int16), GRID.affine), standardize=None)
    expected = masker.fit_transform(nib.Nifti1Image(values, GRID.affine)).ravel()
    means = regional_means(Image(values, GRID.affine), atlas.regions().with_both_sides()).set_index("name")
    assert means["mean"][:4].to_numpy() == pytest.approx(expected, abs=1e-6)
    assert means.loc["Ce", "mean"] == pytest.approx(values[np.isin(eac(), (1, 2))].mean())


def test_nan_is_left_out_and_counted():
    inside = ball((1, 1, 1), 5)
    values = np.where(POINTS[..., 0] > 1, np.nan, POINTS[..., 0])
    row = regional_means(Image(values, GRID.affine), Regions.of({"a": Image(inside, GRID.affine)})).iloc[0]
    finite = values[inside & np.isfinite(values)]
    assert (row["mean"], row["voxels"]) == (pytest.approx(finite.mean()), finite.size)
    assert row["coverage"] == pytest.approx(finite.size / inside.sum())


def test_a_vanished_or_unseen_region_keeps_its_row():
    slab = Image(np.ones((20, 20, 10)), affines.from_matvec(2 * np.eye(3), [-19, -19, 1]))  # sees z > 0
    maps = {"tiny": sphere((0, 0, 5), 0.5), "below": sphere((0, 0, -6)), "half": sphere(radius=6)}
    means = regional_means(slab, Regions({name: region.maps["ball"] for name, region in maps.items()}))
    assert means["name"].tolist() == ["tiny", "below", "half"]
    assert means["mean"].isna().tolist() == [True, True, False]
    assert means["voxels"][:2].tolist() == [0, 0]
    assert means["coverage"].to_numpy() == pytest.approx([0, 0, 0.5], abs=0.04)


def test_left_is_negative_x_and_the_first_region_wins_an_overlap():
    both = reoriented(Image(ball((-11, 1, 1), 2) | ball((11, 1, 1), 5), GRID.affine), "LAS")
    sides = Regions.of({"Ce": both}).by_side(0)
    assert sides.volumes() == pytest.approx({"Ce_L": 8 * 7, "Ce_R": 8 * 81})
    atlas = Atlas(both.with_data(both.data.astype(int)), {1: "Ce"}).by_side(0)
    assert atlas.volumes().values.tolist() == [[1, "Ce_L", pytest.approx(56)], [1001, "Ce_R", pytest.approx(648)]]
    labelled = (sides | Regions.of({"all": Image(np.ones(GRID.shape), GRID.affine)})).labelled(GRID)
    assert np.bincount(labelled.labels.data.ravel()).tolist() == [0, 7, 81, np.prod(GRID.shape) - 88]


@pytest.mark.realdata
def test_the_standard_templates_have_the_published_seeds(data):
    human = standard_template("MNI152NLin6Asym").regions()
    assert human.select("Ce", "BST").volumes() == pytest.approx({"Ce_L": 152, "Ce_R": 152, "BST_L": 96, "BST_R": 128})
    macaque = standard_template("NMT31Sym")
    sides = nib.load(macaque.mask_file.with_name("tpl-NMT31Sym_res-2_desc-hemi_mask.nii.gz")).get_fdata()
    regions = macaque.regions()
    for name in regions.names:
        assert np.mean(sides[regions.mask(name, macaque.grid)] == (2 if name.endswith("_L") else 1)) > 0.98
    assert regions.volumes()["Ce_L"] == pytest.approx(15, abs=2)


@pytest.mark.realdata
def test_a_fine_probabilistic_ce_keeps_its_volume_and_place_at_2_mm(data):
    path = data / "seeds" / "CIT168_pAmyNuc_700um_MNI.nii.gz"
    source = nib.load(path)
    shares = source.dataobj[..., 3]
    points, shares = affines.apply_affine(source.affine, np.argwhere(shares > 0)), shares[shares > 0]
    ce = Regions({"Ce": list(describe_atlas(path).regions().maps.values())[3]}).by_side(0)
    decimated = ce.decimated(standard_template("MNI152NLin6Asym").head().grid)
    for name, side in (("Ce_L", points[:, 0] < 0), ("Ce_R", points[:, 0] > 0)):
        assert decimated.volumes()[name] == pytest.approx(shares[side].sum() * 0.7**3, abs=5)
        assert centre_of(decimated.maps[name]) == pytest.approx(np.average(points[side], 0, shares[side]), abs=1)
