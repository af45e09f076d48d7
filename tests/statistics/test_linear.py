"""The linear model, against exact tests, statsmodels and null studies. `test_against_r` has more references."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from statsmodels.stats.anova import AnovaRM

from bids_app.methods.statistics.design import SLOPE, NotEstimable
from bids_app.methods.statistics.effects import contrast_rows, mean_rows, term_row
from bids_app.methods.statistics.linear import Study
from bids_app.methods.statistics.units import Grouping
from testbed.designs import DESIGNS, animals, litters

quick = settings(max_examples=25, deadline=None, derandomize=True, database=None)
CROSSED = [("group",), ("visit",), ("group", "visit")]


def visits(sizes, seed=0, spread=2.0):
    rng = np.random.default_rng(seed)
    animal = np.repeat(np.arange(len(sizes)), sizes)
    table = pd.DataFrame(
        {"animal": animal, "age": rng.uniform(0, 3, len(animal)), "sex": np.where(animal % 2, "M", "F")}
    )
    table["visit"] = table.groupby("animal").cumcount().astype(str)
    return table.assign(y=rng.normal(0, spread, len(sizes))[animal] + rng.normal(size=len(animal)))


def fit(table, *names):
    return Study(table[list(names)], table.animal).fit(table.y)


def crossed(*sizes, visit=("1", "2"), without=()):
    table, _ = animals(*sizes, visit=visit)
    y = np.random.default_rng(0).normal(size=len(table))
    y[list(without)] = np.nan
    return Study(table[["group", "visit"]], table.participant_id, CROSSED).fit(y), y


def test_estimates_are_statsmodels():
    table = visits([1, 2, 3, 4, 2, 5, 3, 1, 4, 2])
    expected, found = (
        smf.mixedlm("y ~ sex + age", table, groups="animal").fit(method="powell"),
        fit(table, "sex", "age"),
    )
    questions = {"sex": "F", "age": 0}, {"sex": {"M": 1, "F": -1}}, {"age": SLOPE}
    np.testing.assert_allclose([found.effect(own).estimate for own in questions], expected.fe_params, rtol=1e-3)
    nesting, _ = found.layout(["age"]).weighed(found.y[:, None])
    assert nesting.ratios[0] == pytest.approx(expected.cov_re.iloc[0, 0] / expected.scale, rel=1e-3)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e6])
def test_one_visit_each_is_least_squares_with_hc2(unit):
    table = visits([1] * 12)
    expected = smf.ols("y ~ sex + age", table).fit(cov_type="HC2")
    age = fit(table.assign(y=table.y * unit, age=table.age / unit), "sex", "age").effect({"age": SLOPE})
    assert np.divide(age[:2], unit**2) == pytest.approx([expected.params["age"], expected.bse["age"]])


@quick
@given(st.integers(0, 1000), st.integers(2, 9), st.integers(2, 9), st.integers(1, 3))
def test_two_groups_get_welchs_test_of_their_means(seed, first, second, repeats):
    table, animal = animals(first, second, repeat=range(repeats))
    rng = np.random.default_rng(seed)
    y = rng.normal(size=first + second)[animal] + rng.normal(size=len(table)) * np.where(table.group == "a", 3, 1)
    means, order = y.reshape(-1, repeats).mean(axis=1), rng.permutation(len(y))
    expected = stats.ttest_ind(means[first:], means[:first], equal_var=False)
    found = Study(table[["group"]].iloc[order], animal[order]).fit(y[order]).test(("group",))
    assert (found.statistic, found.df, found.p) == pytest.approx((expected.statistic, expected.df, expected.pvalue))
    assert found.effect[2:4] == pytest.approx(tuple(expected.confidence_interval()))


def test_balanced_designs_give_the_exact_tests():
    table = visits([3] * 8)
    expected = AnovaRM(table, "y", "animal", ["visit"]).fit().anova_table.iloc[0]
    found = fit(table, "visit").test(("visit",))
    assert (found.statistic, found.df / found.df_effect) == pytest.approx((expected["F Value"], 7), rel=1e-5)
    two = table[table.visit != "2"]
    assert fit(two, "visit").test(("visit",)).p == pytest.approx(stats.ttest_rel(two.y[::2], two.y[1::2]).pvalue)


def test_an_interaction_is_the_difference_of_each_animals_differences():
    found, y = crossed(4, 7)
    changes = y[1::2] - y[::2]
    expected, row = stats.ttest_ind(changes[4:], changes[:4], equal_var=False), term_row(found, CROSSED[2])
    assert (row["estimate"], row["df"], row["p"]) == pytest.approx(
        (changes[4:].mean() - changes[:4].mean(), expected.df, expected.pvalue)
    )
    assert row["contrast"] == "(b − a) × (2 − 1)"
    assert found.test(("visit",)).effect.estimate == pytest.approx((changes[4:].mean() + changes[:4].mean()) / 2)


def test_means_and_follow_ups_are_those_of_each_cell():
    found, y = crossed(4, 7)
    cell = next(row for row in mean_rows(found, CROSSED[2]) if row["levels"] == "group a, visit 2")
    assert (cell["n"], cell["ci_low"], cell["ci_high"]) == pytest.approx(
        (4, *stats.ttest_1samp(y[1:8:2], 0).confidence_interval())
    )
    rows = pd.DataFrame(contrast_rows(found, CROSSED[2])).set_index("contrast")
    assert rows.p["2 − 1, at group b"] == pytest.approx(stats.ttest_rel(y[9::2], y[8::2]).pvalue)
    assert rows.p["b − a, at visit 1"] == pytest.approx(stats.ttest_ind(y[8::2], y[:8:2], equal_var=False).pvalue)
    assert rows.p_holm[:2].min() == pytest.approx(min(2 * rows.p[:2].min(), 1))


def test_copies_of_a_visit_add_no_evidence():
    once = visits([1] * 8)
    copied = once.loc[np.repeat(once.index, [1, 5, 2, 3, 9, 1, 4, 2])]
    first, second = (fit(table, "age").effect({"age": SLOPE}) for table in (once, copied))
    assert second == pytest.approx(first)


def test_null_studies_with_uneven_visits_reject_at_the_nominal_rate():
    fits = [fit(visits([1, 2, 3, 4, 2, 5, 3, 1], seed), "sex", "age") for seed in range(300)]
    low, high = stats.binom.interval(0.99, len(fits), 0.05)
    for name in ("sex", "age"):
        assert low <= sum(own.test((name,)).p < 0.05 for own in fits) <= high


@pytest.mark.parametrize("name", DESIGNS)
def test_null_studies_pass_at_the_nominal_rate_and_effects_are_found(name):
    design = DESIGNS[name]
    study, outcomes = design.study(), design.outcomes(200).T
    assert 3 <= sum(study.fit(y).test(design.term).p < 0.05 for y in outcomes) <= 20  # 1.5 to 10%
    assert sum(study.fit(y + 2 * design.effect).test(design.term).p < 0.05 for y in outcomes[:20]) >= 16


def test_a_treatment_by_litter_counts_litters_whether_or_not_they_are_named():
    table, _ = animals(12, 12)
    litter, y = np.arange(24) // 3, np.random.default_rng(0).normal(size=24)
    means = y.reshape(8, 3).mean(axis=1)
    for is_named in (True, False):
        study = Study(table[["group"]], table.participant_id, None, [Grouping("litter", litter, (), is_named)])
        row = term_row(study.fit(y), ("group",))
        assert row["p"] == pytest.approx(stats.ttest_ind(means[4:], means[:4], equal_var=False).pvalue)
        assert row["counted"] == "8 by litter"


@pytest.mark.parametrize(
    ("swapped", "note"),
    [([0, 5], "Each litter counts"), (range(0, 20, 2), "Each litter counts"), (range(0, 40, 5), "within each litter")],
)
def test_litters_that_are_not_named_are_heeded_though_some_pups_differ(swapped, note):
    table, _ = animals(40)
    litter, rng = np.arange(40) // 5, np.random.default_rng(0)
    table["group"] = np.where(litter % 2 != np.isin(range(40), swapped), "a", "b")
    study = Study(table[["group"]], table.participant_id, None, [Grouping("litter", litter, (), is_named=False)])
    rows = [term_row(study.fit(rng.normal(size=8)[litter] + rng.normal(size=40)), ("group",)) for _ in range(100)]
    assert sum(row["p"] < 0.05 for row in rows) <= 10 and note in rows[0]["note"]


def test_litters_that_are_not_named_cost_nothing_where_they_are_split_evenly():
    table, animal = animals(12, 12, trial=range(4))
    table, animal = table[3:], animal[3:]
    litter = Grouping("litter", animal % 6, (), is_named=False)
    found = Study(table[["group", "trial"]], animal, None, [litter]).fit(np.sin(range(len(table))))
    assert not found.notes(("group",)) and not found.notes(("trial",))


def test_a_treatment_within_litters_counts_animals():
    design = litters(is_split=True)
    y = design.outcomes(1)[:, 0]
    row, expected = (
        term_row(design.study().fit(y), design.term),
        smf.ols("y ~ group + C(litter)", design.table.assign(y=y)),
    )
    assert row["se"] == pytest.approx(expected.fit(cov_type="HC2").bse["group[T.b]"])
    assert row["counted"] == "29 by participant" and "within each litter" in row["note"]


def test_one_cage_for_each_treatment_is_named():
    table, _ = animals(5, 5)
    y, cage = np.random.default_rng(0).normal(size=10), np.arange(10) // 5
    named, found = (
        term_row(
            Study(table[["group"]], table.participant_id, None, [Grouping("cage", cage, (), own)]).fit(y), ("group",)
        )
        for own in (True, False)
    )
    assert "p" not in named and "rests on one cage" in named["note"]
    assert found["p"] > 0 and "may be an effect of cage" in found["note"]


@pytest.mark.parametrize(
    ("sizes", "predictor", "reason"),
    [
        ([1, 1], "age", "3 complete"),
        ([0], "age", "no participant has"),
        ([5], "age", "one participant"),
        ([4, 4], "sex", "one participant"),
        ([1, 1, 1], "sex", "one participant, 1"),
        ([1, 0, 1, 0, 1], "sex", "only sex F"),
    ],
)
def test_too_few_participants_are_refused_with_the_reason(sizes, predictor, reason):
    with pytest.raises(NotEstimable, match=reason):
        fit(visits(sizes), predictor).test((predictor,))


@pytest.mark.parametrize(
    ("sizes", "cannot"), [((3, 3), (True, False)), ((2, 3), (True, True)), ((4, 4), (False, False))]
)
def test_too_few_to_reach_significance_is_noted(sizes, cannot):
    found, _ = crossed(*sizes)
    assert tuple("can reach significance" in term_row(found, term)["note"] for term in CROSSED[:2]) == cannot


def test_an_empty_cell_is_named_and_the_rest_is_tested():
    found, y = crossed(4, 4, visit=[*"123"], without=range(2, 12, 3))
    assert "no row has group a and visit 3" in term_row(found, ("group",))["note"]
    row, changes = term_row(found, CROSSED[2]), y[1::3] - y[::3]
    assert row["p"] == pytest.approx(stats.ttest_ind(changes[4:], changes[:4], equal_var=False).pvalue)
    assert "Only 1 of its 2" in row["note"]


def test_missing_rows_are_dropped_and_redundancy_is_named():
    table = visits([2] * 6)
    table.loc[0, "age"], table.loc[3, "y"] = np.nan, np.nan
    assert len(fit(table, "age").y) == 10
    redundant = fit(table.assign(months=table.age * 12), "age", "months", "sex")
    with pytest.raises(NotEstimable, match="months is constant, or follows"):
        redundant.test(("months",))
    assert redundant.test(("sex",)).p == pytest.approx(fit(table, "age", "sex").test(("sex",)).p, rel=1e-4)
