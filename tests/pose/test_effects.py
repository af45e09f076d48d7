"""Tests across recordings, against statsmodels and SciPy, and on studies with no effect."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.formula.api import ols
from statsmodels.stats.anova import AnovaRM, anova_lm

from bids_app.methods.pose import effects
from bids_app.methods.pose.comparison import Agreement, cell_table, cut_table
from bids_app.methods.pose.hierarchy import paris


def design(animals, tasks="abc", repeats=3):
    rows = [(f"m{animal}", task, "FM"[animal % 2]) for animal in range(animals) for task in tasks * repeats]
    return pd.DataFrame(rows, columns=["animal", "task", "sex"])


def habits(factors, rng, *columns):
    """A random value that is shared by the recordings that agree in these columns."""
    return rng.normal(size=len(factors))[factors.groupby(list(columns)).ngroup()]


@pytest.mark.parametrize("factor", ["animal", "task"])
def test_the_papers_anova_is_statsmodels(factor):
    factors = design(2).iloc[2:].reset_index(drop=True)
    values = np.random.default_rng(0).normal(size=len(factors))
    theirs = anova_lm(ols("y ~ animal + task", factors.assign(y=values)).fit(), typ=2).loc[factor]
    ours = effects.measure_effect(values, factors, factor, repeated=False)
    assert (ours.statistic, ours.df_effect, ours.p) == pytest.approx((theirs["F"], theirs["df"], theirs["PR(>F)"]))


def test_by_default_an_animal_counts_once_at_each_level():
    factors = design(6)
    table = factors.assign(y=np.random.default_rng(0).normal(size=len(factors)))
    within = AnovaRM(table, "y", "animal", ["task"], aggregate_func="mean").fit().anova_table.iloc[0]
    between = stats.ttest_ind(*(own.groupby("animal")["y"].mean() for _, own in table.groupby("sex")), equal_var=False)
    task, sex = (effects.measure_effect(table["y"].to_numpy(), factors, own, repeated=True) for own in ("task", "sex"))
    assert (task.statistic, task.df_error / task.df_effect) == pytest.approx((within["F Value"], 5))
    assert sex.p == pytest.approx(between.pvalue)


@pytest.mark.parametrize("factor", ["task", "sex"])
def test_animals_own_habits_are_no_effect(factor):
    rng, factors = np.random.default_rng(0), design(6)
    found = {True: 0, False: 0}
    for _ in range(100):
        values = habits(factors, rng, "animal") + habits(factors, rng, "animal", "task") + rng.normal(0, 0.3, 54)
        for repeated in found:
            found[repeated] += effects.measure_effect(values, factors, factor, repeated).p < 0.05
    assert found[True] <= 10 and found[False] >= 25


def test_one_animal_gives_a_reason_and_no_p():
    effect = effects.measure_effect(np.arange(9.0), design(1), "task", repeated=True)
    assert np.isnan(effect.p) and "needs at least" in effect.note


@pytest.mark.parametrize("planted", ["animal", "task", "sex"])
def test_modules_are_alike_only_within_the_planted_factor(planted):
    rng, factors = np.random.default_rng(1), design(10, "ab", 1)
    own = rng.integers(4, size=(20, 30))[factors.groupby(planted).ngroup()]
    modules = np.where(rng.random(own.shape) < 0.8, own, rng.integers(4, size=own.shape))
    agreement = effects.pairwise_agreement(modules)
    found = {factor for factor in factors if effects.agreement_effect(agreement, factors, factor, rng).p < 0.02}
    assert found == {planted} | ({"animal"} if planted == "sex" else set())  # an animal keeps its sex
    assert next(effects.agreement_anovas(agreement, factors, planted)).p < 0.001
    assert effects.agreement_above_chance(modules, agreement, 19, rng).p == 0.05


def test_random_modules_do_not_agree():
    rng = np.random.default_rng(0)
    studies = rng.integers(4, size=(40, 4, 30))
    p = [effects.agreement_above_chance(m, effects.pairwise_agreement(m), 19, rng).p for m in studies]
    assert 0.4 < np.mean(p) < 0.65


def test_the_papers_contrast_of_pairs_is_a_t_test():
    factors = design(2, "a", 4)
    agreement = effects.pairwise_agreement(np.random.default_rng(0).integers(3, size=(8, 20)))
    a, b = np.triu_indices(8, 1)
    theirs = stats.ttest_ind(agreement[a, b][a // 4 == b // 4], agreement[a, b][a // 4 != b // 4])
    assert list(effects.agreement_anovas(agreement, factors, "animal"))[1].p == pytest.approx(theirs.pvalue)


def agreement_of(modules):
    return Agreement([pd.DataFrame({"module": own + 1}) for own in modules])


def test_cells_are_above_chance_only_where_modules_are_shared():
    factors, rng = design(2, "ab", 2), np.random.default_rng(0)
    modules = np.where((factors[["animal"]] == "m0"), np.arange(30) % 3, rng.integers(3, size=(8, 30)))
    cells = cell_table(agreement_of(modules), factors, 99, rng)
    assert len(cells) == 9 and cells["pairs"].sum() == 28
    assert ((cells["q"] < 0.05) == (cells["animals"] == "m0 and m0")).all()


def test_tasks_differ_in_agreement_by_chance_one_time_in_twenty(monkeypatch):
    monkeypatch.setattr(effects, "PERMUTATIONS", 39)
    factors, rng = design(8, "ab", 1), np.random.default_rng(0)

    def p(gain):
        own = habits(factors, rng, "animal") + rng.normal(size=16) + gain * (factors["task"] == "a").to_numpy()
        return effects.level_effect(own + own[:, None] + np.diag([np.nan] * 16), factors, "task", rng).p

    assert 0.01 < np.mean([p(0) <= 0.05 for _ in range(150)]) < 0.09 and p(4) <= 0.05


def test_agreement_by_cut_is_whole_where_recordings_share_a_tree():
    factors, rng = design(2, "ab", 2), np.random.default_rng(0)
    shared, postures = rng.random((12, 12)), np.arange(1, 13)
    graphs = np.array([shared if task == "a" else rng.random((12, 12)) for task in factors["task"]])
    trees = [(postures, paris(graphs).linkage(index)) for index in range(8)]
    table = cut_table(trees, factors, False, rng).set_index("task")
    assert table.loc["a", "ami"].tolist() == pytest.approx([1] * 7) and table.loc["b", "ami"].abs().max() < 0.2
    assert (table.query("modules < 10")["q"] < 0.05).all()
