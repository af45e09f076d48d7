"""The random-intercept model, against statsmodels and against the exact tests of balanced designs."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.stats.anova import AnovaRM

from bids_app.methods.statistics.design import NotEstimable
from bids_app.methods.statistics.mixed import fit_mixed


def visits(sizes, seed=0, spread=2.0):
    rng = np.random.default_rng(seed)
    animal = np.repeat(np.arange(len(sizes)), sizes)
    table = pd.DataFrame(
        {"animal": animal, "age": rng.uniform(0, 3, len(animal)), "sex": np.where(animal % 2, "M", "F")}
    )
    table["visit"] = table.groupby("animal").cumcount().astype(str)
    return table.assign(y=rng.normal(0, spread, len(sizes))[animal] + rng.normal(size=len(animal)))


def test_estimates_are_statsmodels():
    table = visits([1, 2, 3, 4, 2, 5, 3, 1, 4, 2])
    expected = smf.mixedlm("y ~ sex + age", table, groups="animal").fit(method="powell")
    fit = fit_mixed(table.y, table[["sex", "age"]], table.animal)
    np.testing.assert_allclose(fit.coefficients, expected.fe_params, rtol=1e-3)
    assert (fit.within, fit.between) == pytest.approx((expected.scale, expected.cov_re.iloc[0, 0]), rel=1e-3)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e6])
def test_one_visit_each_is_least_squares(unit):
    table = visits([1] * 12)
    expected = smf.ols("y ~ sex + age", table).fit()
    fit = fit_mixed(table.y * unit, table[["sex", "age"]], table.animal)
    age = fit.effect("age")
    assert not fit.is_mixed and (age.df, age.p) == pytest.approx((9, expected.pvalues["age"]))
    assert [age.ci_low / unit, age.ci_high / unit] == pytest.approx(expected.conf_int().loc["age"].tolist())
    assert fit.test("sex", "age").p == pytest.approx(expected.f_pvalue)


def test_balanced_designs_give_the_exact_tests():
    table = visits([3] * 8)
    fit = fit_mixed(table.y, table[["visit"]], table.animal)
    expected = AnovaRM(table, "y", "animal", ["visit"]).fit().anova_table.iloc[0].tolist()
    assert fit.test("visit") == pytest.approx(expected, rel=1e-5)
    means = table.groupby("animal").y.mean()
    expected = stats.ttest_ind(means[1::2], means[::2])
    sex = fit_mixed(table.y, table[["sex"]], table.animal).effect("sex[M]")
    assert (sex.t, sex.df) == pytest.approx((expected.statistic, 6), rel=1e-5)


def test_copies_of_a_visit_add_no_evidence():
    once = visits([1] * 8)
    copied = once.loc[np.repeat(once.index, [1, 5, 2, 3, 9, 1, 4, 2])]
    first, second = (fit_mixed(table.y, table[["age"]], table.animal).effect("age") for table in (once, copied))
    assert second == pytest.approx(first)


def test_null_studies_reject_at_the_nominal_rate():
    tables = [visits([1, 2, 3, 4, 2, 5, 3, 1], seed) for seed in range(300)]
    fits = [fit_mixed(table.y, table[["sex", "age"]], table.animal) for table in tables]
    low, high = stats.binom.interval(0.99, len(fits), 0.05)
    for name in ("sex[M]", "age"):
        assert low <= sum(fit.effect(name).p < 0.05 for fit in fits) <= high


@pytest.mark.parametrize(
    ("sizes", "predictors", "reason"),
    [
        ([1, 1], ["age"], "3 complete"),
        ([0], ["age"], "has 0"),
        ([5], ["age"], "2 participants"),
        ([4, 4], ["sex"], "3 participants"),
    ],
)
def test_too_few_participants_are_refused_with_the_reason(sizes, predictors, reason):
    table = visits(sizes)
    with pytest.raises(NotEstimable, match=reason):
        fit_mixed(table.y, table[predictors], table.animal)


def test_missing_rows_are_dropped_and_redundancy_is_named():
    table = visits([2] * 6)
    table.loc[0, "age"], table.loc[3, "y"] = np.nan, np.nan
    assert fit_mixed(table.y, table[["age"]], table.animal).n == 10
    with pytest.raises(NotEstimable, match="months"):
        fit_mixed(table.y, table[["age"]].assign(months=table.age * 12), table.animal)
