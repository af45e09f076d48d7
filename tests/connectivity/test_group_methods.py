import numpy as np
import pytest
from scipy import ndimage, stats

from bids_app.methods.connectivity.group import conjunction, mean_of, sidak_threshold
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
