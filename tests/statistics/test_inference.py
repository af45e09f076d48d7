"""Correlations, t tests and corrections, against SciPy, statsmodels and published values."""

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from bids_app.methods.statistics.correlation import correlate, fisher_interval
from bids_app.methods.statistics.inference import fdr, one_sample, paired, permutation_p

quick = settings(max_examples=25, deadline=None, derandomize=True, database=None)


def test_interval_is_holleys():
    # The paper rounds r to 0.24, which leaves the limits uncertain by 0.005.
    assert fisher_interval(0.24, 18) == pytest.approx((-0.26, 0.64), abs=0.006)


@quick
@given(st.integers(0, 1000), st.integers(4, 60), st.sampled_from([1e-12, 1.0, 1e9]))
def test_correlation_is_scipys_in_any_unit(seed, n, unit):
    x, y = np.random.default_rng(seed).normal(5, 1, (2, n))
    expected, found = stats.pearsonr(x, y), correlate(np.r_[x * unit, np.nan, 1], np.r_[y, 1, np.inf])
    assert found[:5] == pytest.approx((n, expected.statistic, *expected.confidence_interval(), expected.pvalue))


def test_partial_correlation_has_the_p_of_the_regression():
    x, y, *others = np.random.default_rng(0).normal(size=(4, 20))
    fit = sm.OLS(y, sm.add_constant(np.column_stack([x, *others]))).fit()
    found = correlate(x, y, np.column_stack([*others, others[0] * 2, np.ones(20)]))  # the last two add nothing
    assert (found.p, found.df) == pytest.approx((fit.pvalues[1], fit.df_resid))


def test_too_little_data_gives_what_can_be_had():
    three = correlate([1, 2, 4], [1, 3, 4])
    assert np.isfinite([three.r, three.p]).all() and np.isnan(three.ci_low)
    for x, y in (([], []), ([1], [2]), ([1, 2], [2, 5]), ([0.1] * 5, range(5))):
        found = correlate(x, y)
        assert found.n == len(x) and np.isnan(found[1:]).all()
    assert correlate(range(5), range(5)).r == pytest.approx(1)


def test_t_tests_are_scipys_with_missing_values():
    first, second = np.random.default_rng(0).normal(0.4, 1, (2, 12, 3))
    first[2, 1] = np.nan
    for found, expected in (
        (one_sample(first), stats.ttest_1samp(first, 0, nan_policy="omit")),
        (paired(first, second), stats.ttest_rel(first, second, nan_policy="omit")),
    ):
        np.testing.assert_allclose(found[2:], [*expected.confidence_interval(), expected[0], expected.df, expected[1]])
    assert np.isnan([one_sample(values).p for values in ([], [1.0], [0.1] * 7)]).all()


@quick
@given(st.lists(st.floats(0, 1), min_size=1, max_size=30))
def test_fdr_is_scipys_and_ignores_missing_tests(p):
    np.testing.assert_allclose(fdr([np.nan, *p]), [np.nan, *stats.false_discovery_control(p)], atol=1e-300)


def test_permutation_p_counts_ties_and_itself():
    null = [1, 2, 3, 0.1 + 0.2]
    assert [permutation_p(value, null) for value in (9, 3, 0.3)] == [1 / 5, 2 / 5, 1]
    assert (permutation_p(0.3, null, "less"), permutation_p(9, null, "both")) == (2 / 5, 2 / 5)
    assert np.isnan(permutation_p(np.nan, null))
