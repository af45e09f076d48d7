import numpy as np
import pytest
from nilearn.glm import OLSModel
from scipy import ndimage, stats

from bids_app.methods.connectivity.group import Moments, Rules, conjunction, mean_of, sidak_threshold
from bids_app.methods.image import Grid
from testbed.connectivity import one_sample


def test_tillmans_thresholds():
    assert sidak_threshold(0.05, 228_483, 129) == pytest.approx(5.47, abs=0.005)
    assert sidak_threshold(0.05, 12_004, 129) == pytest.approx(4.80, abs=0.005)


def test_t_agrees_with_scipy_and_needs_most_participants():
    maps = np.random.default_rng(0).normal(0.3, 1, (20, 50))
    maps[:4, 1], maps[:5, 2], maps[:, 3] = np.nan, np.nan, 0.5
    test, tested = one_sample(maps), [0, 1, *range(4, 50)]
    expected = stats.ttest_1samp(maps[:, tested], 0, nan_policy="omit")
    np.testing.assert_allclose(test.t[tested], expected.statistic)
    assert test.voxels == 48
    assert test.significant(0.5)[tested].tolist() == (expected.pvalue < 1 - 0.5 ** (1 / 48)).tolist()
    assert test.significant(0.5).any()


@pytest.mark.parametrize("sigma", [0, 1.5])
def test_family_wise_error_of_null_studies_is_at_most_five_percent(sigma):
    rng = np.random.default_rng(1)
    studies = (ndimage.gaussian_filter1d(rng.normal(size=(12, 400)), sigma or 1e-3) for _ in range(600))
    errors = sum(one_sample(maps).significant(0.05).any() for maps in studies)
    lowest, highest = stats.binom.interval(0.95, 600, 0.05)
    assert (0 if sigma else lowest) <= errors <= highest


def test_conjunction_needs_both_with_one_sign():
    assert conjunction(np.array([6, 6, 0, -7, 6]), np.array([8, 0, 9, -6, -6])).tolist() == [6, 0, 0, -6, 0]


def test_visits_are_averaged_where_they_have_data():
    np.testing.assert_equal(mean_of([np.array([1, np.nan, np.nan]), np.array([3, 5, np.nan])]), [2, 5, np.nan])


def test_a_conjunction_smaller_than_a_cluster_is_kept():
    grid, rng, moments = Grid((12, 6, 6), np.diag([2.0, 2, 2, 1])), np.random.default_rng(0), []
    for first in (0, 5):
        planted = np.zeros(grid.shape)
        planted[first : first + 6, 1:3, 1:3] = 5
        moments.append(Moments(grid.shape))
        for _ in range(20):
            moments[-1].add(planted + rng.normal(size=grid.shape))
    rules = Rules(0.05, 80, 7, 1, grid, 0, [])
    assert rules.shared(*map(rules.test, moments)).table.query("peak == 1")["volume"].tolist() == [32]


def test_with_covariates_t_is_the_intercepts_in_a_centred_regression():
    rng, moments = np.random.default_rng(0), Moments((2000,))
    covariates = rng.normal(3, 1, (12, 2))
    centred = covariates - covariates.mean(axis=0)
    maps = rng.normal(size=(12, 2000)) + 3 * centred[:, :1]
    maps[0, 1] = np.nan
    for values, own in zip(maps, covariates, strict=True):
        moments.add(values, own)
    test, peer = moments.test(), OLSModel(np.column_stack([np.ones(12), centred])).fit(maps[:, 2:])
    np.testing.assert_allclose(test.t[2:], peer.Tcontrast(np.eye(3)[0]).t, rtol=1e-6)
    assert np.isnan(test.t[1]) and test.dof[0] == 9 and 0.035 < np.mean(np.abs(test.t) > stats.t.isf(0.025, 9)) < 0.065
