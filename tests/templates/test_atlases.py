"""Files given to --atlas."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bids_app.errors import InputError
from bids_app.inputs.templates.atlases import describe_atlas
from bids_app.inputs.templates.labels import read_label_names
from testbed.phantom import DEPTH, ball, save

A, B = ball((9, 1, 1), 4), ball((-9, 1, 1), 6)
SMOOTH = np.clip(1 - 3 * DEPTH, 0, 1)


def volumes(tmp_path, name, values, table=None):
    if table:
        (tmp_path / f"{name}.tsv").write_text(table)
    return describe_atlas(save(tmp_path / f"{name}.nii.gz", values)).regions().volumes()


@pytest.mark.parametrize(
    ("name", "values", "table", "voxels"),
    [
        ("mine", 3 * A + 70 * B, "index\tname\n0\tBackground\n70\tb\n3\ta\n9\tgone\n", {"a": A, "b": B, "gone": 0}),
        ("mine", 3 * A + 70 * B, None, {"mine3": A, "mine70": B}),
        ("mine", 3 * A + 70 * B, "index\tname\n3\tsame\n70\tsame\n", {"same": A | B}),
        ("seed", 255 * A, None, {"seed": A}),
        ("seed", np.where(A, 1, np.nan), None, {"seed": A}),
        ("tpl-X_hemi-R_label-PAG_mask", A, None, {"PAG_R": A}),
        ("seed", SMOOTH, None, {"seed": SMOOTH}),
        ("seed_probseg", 100 * SMOOTH, None, {"seed": SMOOTH}),
        ("stack", np.stack([A, SMOOTH], -1), "index\tname\n0\ta\n1\tb\n", {"a": A, "b": SMOOTH}),
        ("stack", np.stack([A, B], -1), None, {"stack1": A, "stack2": B}),
    ],
)
def test_each_kind_of_file_gives_its_regions(tmp_path, name, values, table, voxels):
    expected = {region: 8 * np.sum(shares) for region, shares in voxels.items()}
    assert volumes(tmp_path, name, values, table) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("values", "table", "cause"),
    [
        (0 * A, None, "every voxel is zero"),
        ((100 * SMOOTH).round(), None, "labels, percentages or a statistic"),
        (7 * SMOOTH, None, "labels, percentages or a statistic"),
        (SMOOTH - B, None, "negative"),
        (SMOOTH, "index\tname\n1\ta\n2\tb\n", "not whole numbers"),
        (np.stack([A, B], -1), "index\tname\n1\ta\n", "one for each volume"),
        (A, "index\tname\n1\ta\n1\tb\n", "line 3"),
        (A, "index\tcolour\n1\tred\n", "no column name"),
    ],
)
def test_an_unclear_file_is_refused(tmp_path, values, table, cause):
    with pytest.raises(InputError, match=cause):
        volumes(tmp_path, "mine", values, table)


def test_resolutions_share_a_table(tmp_path):
    (tmp_path / "tpl-X_atlas-Y_dseg.tsv").write_text("index\tname\n1\tours\n")
    (tmp_path / "tpl-X_atlas-Z_dseg.tsv").write_text("index\tname\n1\tother\n")
    assert list(volumes(tmp_path, "tpl-X_res-2_atlas-Y_dseg", A)) == ["ours"]


@given(st.text('01.-e\t\n" ,xn/a', max_size=30))
def test_any_table_is_read_or_explained(tmp_path, text):
    (path := tmp_path / "names.tsv").write_text(f"index\tname\n{text}")
    try:
        names = read_label_names(path)
    except InputError:
        return
    assert all(type(index) is int and index >= 0 and isinstance(name, str) for index, name in names.items())


@pytest.mark.parametrize(
    "table",
    [
        " 1 Right a\n 2 Left b\n",
        "# FreeSurfer\n0 Unknown 0 0 0 0\n1   Right a   220 20 10 0\n2   Left b   10 20 30 0\n",
        '0 0 0 0 0 0 0 "Clear Label"\n1 255 0 0 1 1 1 "Right a"\n2 0 255 0 1 1 1 "Left b"\n',
        "1,Right a,red\n2,Left b,blue\n",
        "Component\tDifumo_names\tGM\n1\tRight a\t0.5\n2\tLeft b\t0.7\n",
        "label\ttissue\tname\n1\tGM\tRight a\n2\tGM\tLeft b\n",
        "ID;Label\n1;Right a\n2;Left b\n",
        "index\tname\n0\tRight a\n1\tLeft b\n",
    ],
)
def test_label_tables_as_atlases_ship_them(tmp_path, table):
    assert volumes(tmp_path, "mine", A + 2 * B, table) == pytest.approx({"Right a": 8 * A.sum(), "Left b": 8 * B.sum()})


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("index\tname\n0\ta\n7\tb\n", "the index 0"),
        ("index\tname\n1\tLeft a\n2\tRight a\n", "calls left lie to the right"),
    ],
)
def test_a_table_that_does_not_fit_its_image_is_refused(tmp_path, table, cause):
    with pytest.raises(InputError, match=cause):
        volumes(tmp_path, "mine", A + 2 * B, table)


def test_maps_of_one_name_stay_apart(tmp_path):
    assert list(volumes(tmp_path, "stack", np.stack([A, B], -1), "index\tname\n1\ta\n2\ta\n")) == ["a (1)", "a (2)"]
