import nibabel as nib
import numpy as np
from scipy import ndimage

from bids_app.methods.image import Grid, Image
from bids_app.methods.regions import Atlas
from bids_app.methods.statistics.clusters import COLUMNS, cluster_table, in_clusters

GRID = Grid((31, 20, 20), np.array([[-2.0, 0, 0, 30], [0, 2, 0, -20], [0, 0, 2, -20], [0, 0, 0, 1]]))


def blob(centre, height, width=4.0):
    return height * np.exp(-((GRID.points() - centre) ** 2).sum(axis=1) / (2 * width**2)).reshape(GRID.shape)


def test_peaks_and_volumes_agree_with_nilearn():
    from nilearn.reporting import get_clusters_table

    data = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=GRID.shape), 1.5) * 12
    ours = cluster_table(Image(data, GRID.affine), data > 1.5, min_volume=80).query("peak == 1")
    theirs = get_clusters_table(nib.Nifti1Image(data, GRID.affine), 1.5, cluster_threshold=10)
    theirs = theirs[theirs["Cluster Size (mm3)"] != ""]
    expected = theirs[["X", "Y", "Z", "Peak Stat", "Cluster Size (mm3)"]].to_numpy(float)
    assert len(ours) > 3
    np.testing.assert_allclose(ours.sort_values("t", ascending=False)[["x", "y", "z", "t", "volume"]], expected)


def test_sub_peaks_sides_signs_and_labels():
    stat = Image(blob((-20, 0, 0), 10) + blob((-8, 0, 0), 9) + blob((20, 0, 0), -8), GRID.affine)
    x = GRID.points()[:, 0].reshape(GRID.shape)
    atlas = Atlas(Image(np.select([x < -14, x < 0], [1, 2]), GRID.affine), {1: "lateral", 2: "medial"})
    table = cluster_table(stat, np.abs(stat.data) > 4, [atlas])
    assert table[["cluster", "peak", "x", "hemisphere"]].values.tolist() == [
        [1, 1, -20, "L"],
        [1, 2, -8, "L"],
        [2, 1, 20, "R"],
    ]
    assert table["label"].fillna("").tolist() == ["lateral", "medial", ""]
    assert "lateral (" in table["regions"][0] and "medial (" in table["regions"][0]
    assert table["t"][2] < -7.9


def test_a_large_cluster_is_split_at_the_higher_threshold():
    stat = Image(blob((-6, 0, 0), 10) + blob((6, 0, 0), 9.5), GRID.affine)
    table = cluster_table(stat, stat.data > 4, min_volume=80, split_at=7)
    assert table["hemisphere"].tolist() == ["B", "L", "R"]
    assert table["volume"].tolist()[0] == 8 * np.sum(stat.data > 4)
    assert table["volume"][1:].sum() == 8 * np.sum(stat.data >= 7)


def test_ten_voxels_pass_80_mm3_and_nine_do_not():
    data = np.zeros(GRID.shape)
    data[2, 2, :10], data[9, 9, :9] = 6, 6
    assert np.argwhere(in_clusters(Image(data, GRID.affine), data > 0, 80))[:, 0].tolist() == [2] * 10
    empty = cluster_table(Image(data, GRID.affine), data > 7)
    assert empty.empty and list(empty.columns) == COLUMNS
