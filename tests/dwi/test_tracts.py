"""Planted bundles, their definitions and profiles, and the test of change with age."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from bids_app.demo.dwi import BUNDLES, protocol, with_noise
from bids_app.errors import InputError
from bids_app.inputs.dwi.tracts import read_definitions
from bids_app.methods.dwi.age import age_effects
from bids_app.methods.dwi.labels import Labels
from bids_app.methods.dwi.profiles import course_of
from bids_app.methods.dwi.tensors import tensor_maps
from bids_app.methods.dwi.tracking import Sieve, Tracker, length, trimmed
from bids_app.methods.image import Image
from bids_app.methods.regions import Atlas, Regions
from bids_app.outputs.tck import read_tck, tck_file
from bids_app.steps.dwi.group import _why_no_atlases
from testbed.dwi import GRID, PHANTOM, as_series, ball, tensors_of

NOTHING = np.zeros(GRID.shape, bool)


@pytest.fixture(scope="module")
def maps():
    table = protocol(20)
    return tensor_maps(
        tensors_of(as_series(with_noise(PHANTOM.scan(GRID, table), 40, np.random.default_rng(0)), table))
    )


@pytest.fixture(scope="module")
def sieve(maps):
    return Sieve(Tracker(maps["fa"], maps["v1"], 0.25, 45).track(3000, np.random.default_rng(0)), GRID)


def ends(name):
    return [ball(GRID, point, 4) for point in BUNDLES[name].path(12)[[1, -2]]]


@pytest.mark.parametrize("name", BUNDLES)
def test_a_planted_bundle_is_recovered(sieve, name):
    bundle, lines = BUNDLES[name], sieve.select(ends(name), NOTHING)
    assert len(lines) > 100
    assert np.mean(bundle.nearest(np.concatenate(lines))[0] < bundle.width + 1) > 0.95
    core = course_of(lines, 20, bundle.path()[0]).core
    assert np.median(bundle.nearest(core)[0]) < 1
    assert np.linalg.norm(core[0] - bundle.path()[0]) < 6 and np.linalg.norm(core[-1] - bundle.path()[-1]) < 6


def test_tracking_does_not_depend_on_how_the_axes_are_stored(maps):
    turn = np.eye(4)[:, [2, 0, 1, 3]]
    fa, v1 = (Image(np.moveaxis(maps[name].data, 2, 0), GRID.affine @ turn) for name in ("fa", "v1"))
    lines = Tracker(fa, v1, 0.25, 45).track(600, np.random.default_rng(0))
    assert len(Sieve(lines, GRID).select(ends("hook"), NOTHING)) > 20


def test_regions_exclude_trim_and_leave_a_tract_empty(sieve, tmp_path):
    assert sieve.select([ends("left")[0], ends("right")[1]], NOTHING) == []
    assert sieve.select(ends("left"), ball(GRID, BUNDLES["left"].path()[25], 7)) == []
    assert sieve.select(ends("left"), NOTHING, min_length=100) == []
    whole = sieve.select(ends("left"), NOTHING)
    assert (
        15
        < np.median(list(map(length, trimmed(whole, *ends("left"), GRID))))
        < 28
        < np.median(list(map(length, whole)))
    )
    for lines in (whole, []):
        tck_file(lines)(tmp_path / "a.tck")
        assert [line.tolist() for line in read_tck(tmp_path / "a.tck")] == [line.tolist() for line in lines]


def test_a_profile_follows_the_values_and_is_missing_where_they_are(sieve):
    course = course_of(sieve.select(ends("left"), NOTHING), 20, BUNDLES["left"].path()[0])
    profile = course.profile(np.where(course.points[:, 1] > -3, np.nan, course.points[:, 2]))
    assert np.isnan(profile[:4]).all()
    np.testing.assert_allclose(profile[8:-1], course.core[8:-1, 2], atol=1)


def test_labels_match_by_pattern_and_keep_to_their_side():
    labels = ball(GRID, [-10, 0, 0], 3) * 1 + ball(GRID, [10, 0, 0], 3) * 2
    atlas = Atlas(Image(labels, GRID.affine), {1: "Left Thalamus", 2: "Right Thalamus"})
    found = Labels(Regions.of({"band": Image(ball(GRID, [0, 9, 0], 5), GRID.affine)}), [atlas], 0, GRID)
    assert np.array_equal(found.mask(["thal*"]), labels > 0)
    assert np.array_equal(found.mask(["Thalamus_R"]), labels == 2)
    assert found.mask(["band_L"]).sum() == found.mask(["band"]).sum() / 2 > 0
    assert GRID.points(found.mask(["band_L"], reach=4))[:, 0].max() < 0


def test_a_users_definitions_extend_and_replace_the_earlier(tmp_path):
    (tmp_path / "a.toml").write_text('[regions]\nboth = ["Ce", "BST"]\n[tracts.A]\ninclude = ["Ce"]')
    (tmp_path / "b.toml").write_text('[tracts.A]\ninclude = ["both_L"]\n[tracts.B]\ninclude = ["BST"]')
    found = read_definitions([tmp_path / "a.toml", tmp_path / "b.toml"], ["Ce_L", "BST_L"])
    assert list(found.tracts) == ["A", "B"]
    assert found.patterns(*found.tracts["A"].include) == ("Ce_L", "BST_L")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('[tracts.A]\ninclude = ["Ce"]\nexclude = ["thalamos"]', "Did you mean thalamus"),
        ('[tracts.A]\ninclude = ["Ce"]\nexclued = ["Ce"]', "exclued"),
        ("[tracts.A]\ninclude = []", "include"),
        ('[tracts."../a"]\ninclude = ["Ce"]', "letters and digits"),
        ("[tracts.A", "not valid TOML"),
        ("format_version = 2", "format_version"),
    ],
)
def test_a_faulty_definition_is_named(tmp_path, content, cause):
    (tmp_path / "a.toml").write_text(content)
    with pytest.raises(InputError, match=cause):
        read_definitions([tmp_path / "a.toml"], ["Ce_L", "thalamus_L"])


def study(rise, tracts):
    """Animals differ more than visits do, and the older ones were scanned later, as in an accelerated design."""
    rng, animal = np.random.default_rng(0), np.repeat(np.arange(10), 3)
    visits = pd.DataFrame(
        {"participant_id": animal, "age": animal / 10 + np.tile([0, 0.25, 0.5], 10), "acquisition": ""}
    )

    def values():
        return rng.normal(0, 0.03, 10)[animal] + rng.normal(0, 0.01, 30)

    tables = [visits.assign(tract=n, fa=0.4 + rise * visits["age"] + values(), md=values()) for n in range(tracts)]
    return pd.concat(tables)


def test_a_planted_rise_with_age_is_found():
    effects = age_effects(study(0.1, 3), ["tract"]).set_index("measure")
    np.testing.assert_allclose(effects.loc["fa", "slope"], 0.1, atol=0.025)
    assert (effects.loc["fa", "q"] < 0.001).all() and (effects.loc["md", "q"] > 0.05).all()


def test_no_change_with_age_is_found_where_there_is_none():
    effects = age_effects(study(0, 60), ["tract"])
    assert (effects["p"] < 0.05).mean() < 0.11 and (effects["q"] > 0.05).all()


def test_too_few_visits_give_a_reason():
    effects = age_effects(study(0, 1).iloc[:2], ["tract"])
    assert effects["p"].isna().all() and effects["reason"].str.startswith("There is no test").all()


def test_a_study_of_shis_size_gets_atlases_unasked():
    scans = [SimpleNamespace(subject=str(number % 40)) for number in range(182)]
    assert _why_no_atlases(None, scans, cohorts=5) is None and "takes long" in _why_no_atlases(None, 2 * scans, 5)
