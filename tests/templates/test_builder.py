"""The template builder, on deformations of one known brain."""

import numpy as np
import pandas as pd
import pytest

from bids_app.methods.image import Image
from bids_app.methods.register import HOLLEY
from bids_app.methods.resample import resample
from bids_app.methods.templates import building
from bids_app.methods.templates.building import Brain
from bids_app.methods.templates.cohorts import find_cohorts, summarised
from bids_app.methods.transforms import Affine, Chain
from bids_app.settings.anat import AnatSettings
from bids_app.settings.species import MACAQUE
from bids_app.steps.templates import text
from bids_app.steps.templates.recipe import method_for
from testbed import phantom
from testbed.phantom import GRID, MASK, smooth_warp

BRAIN = Brain({"T1w": Image(phantom.t1w(), GRID.affine)}, Image(MASK, GRID.affine))
INSIDE = GRID.points(MASK)


def distance(one, other):
    return np.sqrt(np.mean(np.sum((one - other) ** 2, axis=1)))


def test_the_mean_shape_keeps_size_and_form_but_no_pose():
    shared = Chain((Affine(np.diag([0.8, 0.9, 0.85, 1])), smooth_warp(0, 1.5)))
    poses = [Affine.rigid(np.array([0.5, 0, k]), np.array([40.0, k, 0])) for k in (-0.3, 0.8)]
    fits = [Chain((pose, shared)) for pose in poses]
    shape = building.mean_shape(fits, [1, 1], BRAIN.mask)
    inner = 0.7 * INSIDE
    for fit in fits:  # two copies of one brain differ from their template by a pose alone
        pulled = Chain((fit, shape.correction)).pull(inner)
        assert distance(building.fit_rigid(inner, pulled).pull(inner), pulled) < 0.15
    assert shape.mean_warp_mm > 3


def test_a_step_undoes_its_share_of_the_mean_warp():
    warp = smooth_warp(1, 1.0)
    left = [Chain((warp, building.mean_shape([warp], [1], BRAIN.mask, step).correction)) for step in (0.0, 0.15)]
    residuals = [distance(building.affine_part(fit, BRAIN.mask).pull(INSIDE), fit.pull(INSIDE)) for fit in left]
    assert residuals[1] / residuals[0] == pytest.approx(0.85, abs=0.02)


def test_gain_and_contrast_are_matched_and_a_rare_channel_is_dropped():
    image = BRAIN.channels["T1w"]
    scans = [Brain({"T1w": image.with_data(data)}, BRAIN.mask) for data in (image.data, 900 * image.data**1.3)]
    scans.append(Brain({"T1w": image, "T2w": image}, BRAIN.mask))
    profile = building.mean_profile([scan.profile() for scan in scans])
    first, second, third = (scan.matched(profile) for scan in scans)
    assert list(third.channels) == ["T1w"]
    assert second.channels["T1w"].data[MASK] == pytest.approx(first.channels["T1w"].data[MASK], rel=0.03)
    assert np.median(first.channels["T1w"].data[MASK]) == pytest.approx(np.median(image.data[MASK]), rel=0.1)


def test_what_a_scan_does_not_see_does_not_darken_the_average():
    ones = Brain({"T1w": Image(np.ones(GRID.shape), GRID.affine)}, BRAIN.mask)
    slab = Brain({"T1w": Image(np.full((18, 42, 32), 4.0), GRID.affine)}, Image(MASK[:18], GRID.affine))
    mean = building.average([(ones, Chain(()), 2), (slab, Chain(()), 1)], GRID)
    assert mean.channels["T1w"].data[[5, 30], 20, 16] == pytest.approx([2, 1])
    assert np.array_equal(mean.mask.data, MASK)


def test_a_flattened_chain_moves_an_image_alike():
    chain = Chain((Affine.rigid(np.array([0.1, 0, 0.2]), np.ones(3)), smooth_warp(2, 1.0), smooth_warp(3, 1.0)))
    images = [resample(BRAIN.channels["T1w"], GRID, [t]).data for t in (chain, building.flattened(chain, BRAIN.mask))]
    assert np.abs(images[0] - images[1]).max() < 0.01


@pytest.mark.parametrize(
    ("months", "centres", "expected"),
    [
        ([0.4, 0.5, 2.9, 3.2, 6, 12.3, 11.8], [], {"12mo": [5, 6], "6mo": [4], "3mo": [2, 3], "2wk": [0, 1]}),
        ([24, 48, 200], [], {"4yr": [0, 1, 2]}),
        ([5], [], {"5mo": [0]}),
        ([1, 4, 5, 11], [3, 6, 24], {"6mo": [2, 3], "3mo": [0, 1]}),
        ([3, 3.3], [3, 3.3], {"100d": [1], "91d": [0]}),
    ],
)
def test_cohorts(months, centres, expected):
    found = find_cohorts(np.divide(months, 12), adult=1.0, centres=np.divide(centres, 12))
    assert list(found.items()) == list(expected.items())


def test_shis_five_waves_of_scans_are_five_cohorts_and_a_wide_range_is_still_split():
    waves = [(15, 4, 34), (84, 4, 36), (171, 6, 37), (368, 7, 40), (535, 6, 35)]  # days, their SD, and scans
    for seed in range(200):
        days = np.concatenate([np.random.default_rng([seed, n]).normal(mean, sd, n) for mean, sd, n in waves])
        assert [len(own) for own in find_cohorts(days / 365.25, adult=1.0).values()] == [35, 40, 37, 36, 34]
    assert len(find_cohorts(np.linspace(0, 1, 100), adult=1.0)) >= 8


def test_the_table_of_cohorts_counts_scans_animals_and_sexes():
    scans = {"cohort": "2wk", "participant": list("aabc"), "years": np.array([10, 14, 18, 22]) / 365.25}
    row = summarised(pd.DataFrame(scans | {"sex": ["M", "M", "female", None]})).iloc[0]
    assert row.drop(["cohort", "age_sd"]).tolist() == pytest.approx([4, 3, 16, 2, 1, 1])


@pytest.mark.parametrize(("years", "step"), [([0.04, 1.2], 1.0), ([3.0, None], 0.15)])
def test_the_papers_preset_follows_shi_for_infants_and_calls_only_that_unbiased(years, step):
    settings = AnatSettings(template_step=0.15, template_rounds=3, infants_as_shi=True)
    method = method_for(HOLLEY, settings, MACAQUE.brain, years)
    assert method.step == step
    assert ("unbiased" in text.building(method), "52%" in text.building(method)) == (step == 1, step < 1)
