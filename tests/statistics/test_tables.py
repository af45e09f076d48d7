"""correlations.tsv, within.tsv and contrasts.tsv, from made-up measures."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

from bids_app.errors import Refusal
from bids_app.report.statistics import group_blocks
from bids_app.settings.load import load_settings
from bids_app.settings.statistics import ModelSettings
from bids_app.steps.statistics.tables import compare_measures
from testbed.statistics import ids, measures_of, step

CE, TOTAL, PERCENT = "pet_trc-FDG_Ce", "freezing_task-nec_total", "freezing_task-nec_percent"


def study(count=18, visits=1, seed=0):
    rng, size = np.random.default_rng(seed), count * visits
    trait = np.repeat(rng.normal(size=count), visits)
    table = pd.DataFrame({"participant_id": ids(count, visits), "age": rng.uniform(2, 4, size)})
    table["sex"] = np.repeat(np.resize(["F", "M"], count), visits)
    table[CE] = 1 + 0.05 * (trait + rng.normal(size=size))
    table[TOTAL] = np.exp(4 + trait + 0.5 * rng.normal(size=size))
    return table.assign(session_id=np.tile([f"ses-{v + 1}" for v in range(visits)], count)) if visits > 1 else table


@pytest.fixture
def compare(tmp_path):
    def run(table, **model):
        measures = measures_of(tmp_path, table)
        results = step(
            tmp_path, "statistics", "m", {}, compare_measures, measures=measures, settings=ModelSettings(**model)
        )
        return results

    return run


def row(results, x=TOTAL, y=CE, kind="correlations"):
    return results.read(f"statistics_{kind}").set_index(["x", "y"]).loc[x, y]


def test_with_no_model_holleys_comparisons_are_made(compare):
    table = study().assign(**{PERCENT: lambda t: t[TOTAL] / 18, "pet_trc-FDG_caudate": 1.0, "freezing_latency": 2.0})
    results = compare(table)
    found, expected = results.read("statistics_correlations"), stats.pearsonr(np.log(table[TOTAL]), table[CE])
    assert list(found)[:8] == ["x", "y", "n", "r", "ci_low", "ci_high", "p", "q"]
    pairs = {(TOTAL, CE), (PERCENT, CE), ("age", CE), ("age", TOTAL), ("age", PERCENT)}
    assert set(zip(found.x, found.y, strict=True)) == pairs
    assert list(row(results))[:5] == pytest.approx([18, expected[0], *expected.confidence_interval(), expected[1]])
    assert row(results, PERCENT).r == pytest.approx(stats.pearsonr(table[PERCENT], table[CE])[0])
    assert list(found.q) == pytest.approx(stats.false_discovery_control(found.p))


def test_zeros_stay_in_a_log_whatever_the_unit(compare):
    table = study()
    table.loc[:2, TOTAL] = 0
    seconds, minutes = (row(compare(table.assign(**{TOTAL: table[TOTAL] / unit}))) for unit in (1, 60))
    offset = table[TOTAL][3:].min() / 2
    assert (seconds.n, seconds.x_transform) == (18, f"log(value + {offset:.6g})")
    assert seconds.r == pytest.approx(minutes.r) == np.corrcoef(np.log(table[TOTAL] + offset), table[CE])[0, 1]


def test_ranks_give_spearman_and_two_levels_a_t_test(compare):
    table = study()
    results = compare(table, x=("*total", "sex"), y=(CE,), transforms={"*_total": "rank", "pet*": "rank"})
    assert row(results).r == pytest.approx(stats.spearmanr(table[TOTAL], table[CE])[0])
    ranks = table[CE].rank()
    assert row(results, "sex").p == pytest.approx(stats.ttest_ind(ranks[::2], ranks[1::2]).pvalue)
    assert row(results, "sex").x_transform == "F as 0, M as 1"


def test_covariates_and_missing_values_are_as_in_a_regression(compare):
    table = study(24).assign(site=np.resize([1, 2, 3], 24))
    table.loc[0, "age"], table.loc[1, "sex"], table.loc[2, CE] = np.nan, None, np.nan
    found = row(compare(table, covariates=("age", "sex", "site"), factors=("site",)))
    fit = smf.ols("y ~ x + age + sex + C(site)", table.assign(y=table[CE], x=np.log(table[TOTAL]))).fit()
    assert (found.n, found.df, found.p) == pytest.approx((21, fit.df_resid, fit.pvalues["x"]))


def test_repeated_visits_count_once(compare):
    table = study(8, visits=4)
    results, logged = compare(table), table.assign(x=np.log(table[TOTAL]), y=table[CE])
    means = logged.groupby("participant_id")[["x", "y"]].mean()
    found = row(results)
    assert (found.n, found.visits, found.p) == pytest.approx((8, 32, stats.pearsonr(means.x, means.y).pvalue))
    assert "repeated visits are averaged in 8" in found.note
    within, fit = row(results, kind="within"), smf.ols("y ~ x + participant_id + session_id", logged).fit()
    t = fit.tvalues["x"]
    assert (within.n, within.r) == pytest.approx((8, t / np.sqrt(t**2 + fit.df_resid)), abs=1e-6) and 3 < within.df <= 7


@pytest.mark.parametrize("sessions", ["shared", "dates"])
def test_drift_over_days_and_own_slopes_are_no_correlation_within(compare, sessions):
    rng, table = np.random.default_rng(0), study(10, visits=5)
    x = np.tile(np.arange(5), 10) + rng.normal(size=50)
    own = (x - np.tile(np.arange(5), 10))[:, None] * np.repeat(rng.normal(size=(10, 200)), 5, axis=0)
    y = np.tile(np.arange(5), 10)[:, None] + own + rng.normal(size=(50, 200))
    table = table.assign(x=x, linked=x + rng.normal(size=50), age=np.tile(np.arange(5), 10))
    table = table.assign(session_id=[f"ses-{day:02}" for day in range(50)]) if sessions == "dates" else table
    results = compare(table.join(pd.DataFrame(y).add_prefix("v")), x=("x",), y=("v*", "linked", "age"))
    p = results.read("statistics_within").set_index("y").p
    assert 3 <= (p[:200] < 0.05).sum() <= 18 and p["linked"] < 0.01 and p["age"] < 0.01


def test_missing_values_are_dropped_before_ranking(compare):
    table = study()
    table.loc[table[TOTAL].rank().between(4, 9), CE] = np.nan
    found = row(compare(table, x=(TOTAL,), y=(CE,), transforms={"*_total": "rank", "pet*": "rank"}))
    assert found.r == pytest.approx(stats.spearmanr(table[TOTAL], table[CE], nan_policy="omit")[0])


def test_a_contrast_counts_the_litters_that_it_finds(compare):
    table = study(24).assign(litterID=np.arange(24) // 3, treatment=np.repeat(["a", "b"], 12))
    means = table.groupby("litterID")[CE].mean()
    by_litter, by_animal = (
        compare(table, y=(CE,), groups="treatment", counted=counted).read("statistics_contrasts").iloc[0]
        for counted in (None, ())
    )
    assert by_litter.p == pytest.approx(stats.ttest_ind(means[4:], means[:4], equal_var=False).pvalue)
    assert "Each litterID counts once" in by_litter.note and by_animal.df > 12


def test_a_scan_goes_with_its_own_visit_or_else_with_the_mean(compare):
    table = study(8, visits=3)
    table.loc[table.session_id != "ses-1", CE] = np.nan
    table.loc[[0, 3], TOTAL] = np.nan  # two animals were filmed only at other visits
    logs = np.log(table[TOTAL]).to_numpy().reshape(8, 3)
    x = np.r_[logs[:2, 1:].mean(axis=1), logs[2:, 0]]
    found = row(compare(table))
    assert (found.n, found.r) == pytest.approx((8, np.corrcoef(x, table[CE].dropna())[0, 1]))
    assert "different visits in 2" in found.note


@pytest.mark.parametrize(("count", "note"), [(1, "at least 3"), (2, "at least 3"), (3, "interval, which needs 4")])
def test_too_few_participants_get_a_row_and_a_reason(compare, count, note):
    results = compare(study(count))
    found = row(results)
    assert found.n == count and note in found.note and np.isnan(found.ci_low) and np.isnan(found.r) == (count < 3)
    assert list(group_blocks(results))


def test_nothing_to_compare_leaves_the_header_and_a_reason(compare):
    results = compare(study()[["participant_id", TOTAL]])
    assert results.read("statistics_correlations").empty and "nothing to correlate" in results.records[0].unused[0]
    assert not results.records[0].warnings
    assert "could not be made" in compare(study().assign(age=1.0), x=("age",)).records[0].warnings[0]
    assert list(group_blocks(results))


def test_no_animal_froze(compare):
    assert "the same in all" in row(compare(study().assign(**{TOTAL: 0.0}))).note


def test_null_measures_with_repeated_visits_reject_at_the_nominal_rate(compare):
    rng = np.random.default_rng(0)
    values = np.repeat(rng.normal(size=(10, 41)), 4, axis=0) + 0.3 * rng.normal(size=(40, 41))
    table = study(10, visits=4).join(pd.DataFrame(values).add_prefix("v"))
    results = compare(table, x=("v*",), y=("v*",))
    for kind in ("correlations", "within"):
        found = results.read(f"statistics_{kind}")
        low, high = stats.binom.interval(0.99, 820, 0.05)
        assert len(found) == 820 and low <= (found.p < 0.05).sum() <= high and found.q.min() > 0.05


def test_contrasts_are_those_of_a_regression(compare):
    table = study(21).assign(genotype=np.repeat(["+/+", "+/-", "-/-"], [5, 7, 9]))
    results = compare(table, y=(CE,), groups="genotype", contrasts=("-/- + +/- - +/+",), covariates=("age",))
    found = results.read("statistics_contrasts").iloc[0]
    expected = smf.ols("y ~ 0 + genotype + age", table.assign(y=table[CE])).fit(cov_type="HC2")
    expected = expected.t_test([-1, 0.5, 0.5, 0])
    assert (found.n, found.estimate, found.t) == pytest.approx((21, expected.effect[0], expected.tvalue.item()))
    assert len(compare(table, y=(CE,), groups="genotype").read("statistics_contrasts")) == 3


def test_a_contrast_of_visits_is_paired(compare):
    table = study(10, visits=2)
    results = compare(table, y=(CE,), groups="session_id", contrasts=("2 - 1",))
    found, expected = results.read("statistics_contrasts").iloc[0], stats.ttest_rel(table[CE][1::2], table[CE][::2])
    assert (found.n, found.visits, found.t, found.df) == pytest.approx((10, 20, expected[0], 9), rel=1e-4)
    assert len(list(group_blocks(results))) == 6


def test_a_group_without_data_gets_a_reason(compare):
    table = study()
    table.loc[table.sex == "M", CE] = np.nan
    found = compare(table, y=(CE,), groups="sex").read("statistics_contrasts").iloc[0]
    assert np.isnan(found.p) and "no participant of M" in found.note


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"covariates": ("agee",)}, "Did you mean age?"),
        ({"x": ("lfp_*",)}, "model.x names 'lfp_*'"),
        ({"groups": "sex", "contrasts": ("boar - F",)}, "sex holds F, M"),
        ({"groups": "age"}, "18 different values"),
        ({"x": ("weight",)}, "name it in model.groups"),
        ({"covariates": ("weight",)}, "write them plainly"),
        ({"x": ("score",), "transforms": {"score": "log"}}, "negative values have no log"),
    ],
)
def test_a_faulty_model_is_never_run_in_part(compare, model, message):
    table = study().assign(weight=[f"{kg} kg" for kg in range(18)], score=np.arange(18.0) - 3)
    (record,) = compare(table, **model).records
    assert record.bad_input and message in record.reason and not record.outputs


@pytest.mark.parametrize("settings", [["model.contrasts=a - b"], ["model.groups=g", "model.contrasts=a-b"]])
def test_a_malformed_contrast_is_a_usage_error(settings):
    with pytest.raises(Refusal, match="contrasts"):
        load_settings(overrides=settings)


def test_pooled_species_are_flagged(compare):
    assert not compare(study().assign(species=["rhesus", "Macaca mulatta"] * 9)).records[0].flags
    assert "several species" in compare(study().assign(species=["rhesus", "human"] * 9)).records[0].flags[0]


def test_codes_are_not_correlated_unasked_and_are_named(compare):
    whole = np.arange(18) % 7
    table = study().assign(cage=whole, earTag=100 + whole, hutch=whole, room=whole + 0.1, anxiety_score=whole)
    results = compare(table)
    assert set(results.read("statistics_correlations")["x"]) == {TOTAL, "age", "anxiety_score"}
    assert results.records[0].unused[0].startswith("cage, earTag, hutch, room: ")
    assert set(compare(table, x=("hutch",)).read("statistics_correlations")["x"]) == {"hutch"}
