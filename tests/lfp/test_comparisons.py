"""The tests across participants."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bids_app.methods.lfp import comparisons
from testbed.lfp.importance import importance_table, study_of


def study(participants, gain, seed=0):
    """Two visits each. `gain` is what all features add to R², and what high gamma adds to its share."""
    rng = np.random.default_rng(seed)
    keys = {"participant": range(participants), "visit": ["ses-1", "ses-2"], "target": ["jerk"]}

    def table(**more):
        return pd.MultiIndex.from_product([*keys.values(), *more.values()], names=[*keys, *more]).to_frame(index=False)

    scores, shares = table(features=comparisons.SETS), table(name=["theta", "beta", "highgamma"])
    own = rng.normal(0.4, 0.1, participants)[scores["participant"]]
    scores["r2"] = own + rng.normal(0, 0.02, len(scores)) + gain * (scores["features"] == "all")
    shares["share"] = rng.normal(0.3, 0.02, len(shares)) + gain * (shares["name"] == "highgamma")
    return scores.assign(r=0.6, n_features=7), shares.assign(by="band")


def test_planted_differences_are_found_with_each_animal_counted_once():
    scores, shares = study(10, 0.1)
    tests = comparisons.tests(scores, shares, None, None).query("visit == 'all'").set_index(["a", "b"])
    means = scores.pivot_table("r2", "participant", "features")
    row = tests.loc["bandpower", "all"]
    assert (row["n"], row["p"]) == pytest.approx((10, stats.ttest_rel(means["bandpower"], means["all"]).pvalue))
    papers = comparisons.tests(scores, shares, None, None, by_ranks=True).query("visit == 'all'").set_index(["a", "b"])
    assert papers.loc["bandpower", "all"]["p"] == stats.wilcoxon(means["bandpower"], means["all"]).pvalue
    assert row["p_bonferroni"] == pytest.approx(3 * row["p"]) and row["difference"] == pytest.approx(-0.1, abs=0.02)
    assert tests.loc["highgamma", "bands but highgamma"]["p_bonferroni"] < 0.001
    summary = comparisons.performance(scores).set_index(["visit", "features"]).loc["all", "top"]
    assert [summary["r2"], summary["r2_sem"]] == pytest.approx([means["top"].mean(), stats.sem(means["top"])])


def test_nothing_is_found_where_nothing_differs():
    p = pd.concat([comparisons.tests(*study(20, 0, seed), None, None)["p"].dropna() for seed in range(15)])
    assert len(p) > 150 and np.mean(p < 0.05) < 0.1


def test_too_few_participants_get_a_reason():
    tests = comparisons.tests(*study(2, 0.1), None, None)
    assert tests["p"].isna().all() and set(tests["note"]) == {"needs 3 participants"}
    assert "cannot reach significance" in comparisons.tests(*study(5, 0.1), None, None, by_ranks=True)["note"][0]


def test_a_difference_without_spread_gets_a_reason():
    scores, shares = study(5, 0)
    scores["r2"] = 0.3 + 0.01 * scores["participant"] + 0.1 * (scores["features"] == "all")
    tests = comparisons.tests(scores, shares, None, None).query("visit == 'all'").set_index(["a", "b"])
    assert np.isnan(tests.loc["bandpower", "all"]["p"]) and "same in every" in tests.loc["bandpower", "all"]["note"]


def test_a_feature_of_two_bands_gives_half_to_each():
    table = pd.DataFrame({"band": ["theta", "theta|gamma", "broad"], "shap": [1.0, 2, 1]})
    assert dict(comparisons.shares(table, "band")) == {"theta": 0.5, "gamma": 0.25, "broad": 0.25}


def test_equally_important_features_give_no_band_effect_though_bands_own_unequal_numbers():
    rng, found = np.random.default_rng(0), []
    plain = comparisons.shares(importance_table(np.ones), "band").drop("broad")
    assert plain.max() > 1.1 * plain.min() and np.ptp(comparisons.band_shares(importance_table(np.ones))) < 1e-12
    animals = [comparisons.band_shares(importance_table(lambda n: rng.lognormal(0, 2.5, n))) for _ in range(120)]
    for _ in range(100):
        shares = study_of([animals[index] for index in rng.choice(len(animals), 6, replace=False)])
        found.append((comparisons.tests(study(1, 0)[0][:0], shares, None, None)["p_bonferroni"] < 0.05).any())
    assert np.mean(found) <= 0.1


def test_a_band_is_found_within_its_marker_visit_and_direction():
    rng, tables = np.random.default_rng(0), []
    for participant, visit in np.ndindex(6, 2):
        table = importance_table(lambda n: rng.exponential(size=n))
        is_planted = table.eval("marker == 'channelratio' and band == 'beta' and regions == 'IL/BLA'")
        table.loc[is_planted, "shap"] += 20 * visit
        tables.append(comparisons.within_markers(table).assign(participant=participant, visit=visit, target="jerk"))
    bands = comparisons.bands_by_visit(pd.concat(tables)).query("visit != 'all' and regions != 'all'")
    found = bands.loc[bands["p_bonferroni"] < 0.002, ["visit", "marker", "regions", "band"]]
    assert found.to_numpy().tolist() == [[1, "channelratio", "IL/BLA", "beta"]]
    assert set(comparisons.shares(table, "domain").index) == {"spectral", "temporal", "connectivity"}
