"""Against R's t.test, anova, lmerTest, emmeans and clubSandwich, as Debian builds them."""

import shutil

import numpy as np
import pandas as pd
import pytest

from bids_app.methods.statistics.effects import contrast_rows, mean_rows
from bids_app.methods.statistics.linear import Study
from bids_app.methods.statistics.units import Grouping
from testbed import designs
from testbed.statistics import in_r

NEEDS = "needs R: apt-get install r-cran-lmertest r-cran-emmeans r-cran-clubsandwich r-cran-jsonlite"
pytestmark = [pytest.mark.slow, pytest.mark.skipif(not shutil.which("Rscript"), reason=NEEDS)]

# lmer's weights, then CR2 of the weighted rows. clubSandwich's method for lmer itself scales them a little differently.
WEIGHTED = """
m <- lmer({model}, d, control = lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-9)))
A <- as.matrix(getME(m, "Z") %*% getME(m, "Lambda")); e <- eigen(A %*% t(A) + diag(nrow(d)), symmetric = TRUE)
W <- e$vectors %*% (t(e$vectors) / sqrt(e$values)); X <- W %*% getME(m, "X"); Y <- W %*% d$y
ours <- coef_test(lm(Y ~ 0 + X), "CR2", cluster = d${unit}); own <- coef_test(m, "CR2")
k <- which(names(fixef(m)) == "{coefficient}")
found <- c(fixef(m)[[k]], ours$SE[k], ours$df_Satt[k], own$SE[k], own$df_Satt[k])
"""


def drawn(design):
    table = design.table.assign(y=design.outcomes(1, seed=5)[:, 0] + design.effect)
    return table, design.study().fit(table["y"])


def test_welch():
    table, fit = drawn(designs.unequal_spread())
    script = "t <- t.test(y ~ group, d); found <- c(diff(t$estimate), t$stderr, t$parameter, t$p.value, -t$conf.int)"
    effect = fit.test(("group",)).effect
    found = effect.estimate, effect.se, effect.df, effect.p, effect.ci_high, effect.ci_low
    assert found == pytest.approx(in_r(table, script))


def test_own_responses_are_lmertests_with_random_slopes():
    table, fit = drawn(designs.own_responses())
    script = "found <- coef(summary(lmer(y ~ treatment + (treatment | participant_id), d)))[2, 1:3]"
    effect = fit.test(("treatment",)).effect
    assert (-effect.estimate / 2, effect.se / 2, effect.df) == pytest.approx(in_r(table, script), rel=1e-3)


@pytest.mark.parametrize(
    ("design", "model", "unit", "coefficient", "scale"),
    [
        (designs.own_slopes(), "y ~ age + (1 | participant_id)", "participant_id", "age", 1),
        (designs.missing_visits(), "y ~ visit + (1 | participant_id)", "participant_id", "visit1", -2),
    ],
)
def test_uneven_visits_are_clubsandwichs(design, model, unit, coefficient, scale):
    table, fit = drawn(design)
    estimate, se, df, own_se, own_df = in_r(table, WEIGHTED.format(model=model, unit=unit, coefficient=coefficient))
    effect = fit.test(design.term).effect
    assert (effect.estimate, effect.se, effect.df) == pytest.approx((scale * estimate, abs(scale) * se, df), rel=1e-4)
    assert (effect.se, effect.df) == pytest.approx((abs(scale) * own_se, own_df), rel=0.02)


def test_trials_in_animals_in_litters_are_clubsandwichs():
    rng, table = np.random.default_rng(0), designs.litters().table
    table = table.assign(dose=rng.uniform(size=8)[table.litter], own=rng.normal(size=len(table)))
    table = table.merge(pd.DataFrame({"trial": range(4)}), how="cross").sample(frac=0.9, random_state=0)
    table["y"] = 2 * rng.normal(size=8)[table.litter] + table.own + rng.normal(size=len(table))
    study = Study(table[["dose", "trial"]], table.participant_id, None, [Grouping("litter", table.litter.to_numpy())])
    model = "y ~ dose + trial + (1 | litter / participant_id)"
    expected = in_r(table, WEIGHTED.format(model=model, unit="litter", coefficient="dose"))
    effect = study.fit(table.y).test(("dose",)).effect
    assert (effect.estimate, effect.se, effect.df) == pytest.approx(expected[:3], rel=1e-4)


def test_a_slope_with_covariates_and_a_treatment_within_litters_are_clubsandwichs():
    for design, model, name, scale in (
        (designs.with_covariates(), "y ~ age + group + sex", "age", 1),
        (designs.litters(is_split=True), "y ~ group + factor(litter)", "group", -2),
    ):
        table, fit = drawn(design)
        script = f'k <- coef_test(lm({model}, d), "CR2", cluster = d$participant_id)\n'
        script += "found <- c(k$beta[2], k$SE[2], k$df_Satt[2])"
        (estimate, se, df), effect = in_r(table, script), fit.test((name,)).effect
        assert (effect.estimate, effect.se) == pytest.approx((scale * estimate, abs(scale) * se))
        assert name == "group" or effect.df == pytest.approx(df)  # groups have a spread each, as in Welch's test


def test_means_and_contrasts_of_group_by_trial_are_emmeans():
    design = designs.group_by_trial((5, 9), is_category=True)
    table, fit = drawn(design)
    script = """m <- lmer(y ~ group * trial + (1 | participant_id), d)
        e <- emmeans(m, ~ trial * group, lmer.df = "satterthwaite"); V <- as.matrix(vcovCR(m, type = "CR2"))
        c <- contrast(e, "revpairwise", by = "trial"); se <- function(L) sqrt(diag(L %*% V %*% t(L)))
        found <- list(summary(e)$emmean, se(e@linfct), summary(c)$estimate, se(c@linfct))"""
    expected, means = in_r(table, script), pd.DataFrame(mean_rows(fit, design.term))
    contrasts = pd.DataFrame(contrast_rows(fit, design.term)).query("family == 'group'")
    np.testing.assert_allclose([*means.estimate, *contrasts.estimate], [*expected[0], *expected[2]], atol=1e-4)
    np.testing.assert_allclose([*means.se, *contrasts.se], [*expected[1], *expected[3]], rtol=0.02)


@pytest.mark.parametrize(("slopes", "correction"), [(0, "H-F Pr"), (1, "G-G Pr")])
def test_trials_get_the_repeated_measures_anova_with_its_correction(slopes, correction):
    table, animal = designs.animals(20, trial=[*"0123"])
    rng = np.random.default_rng(4)
    table["y"] = rng.normal(size=80) + slopes * rng.normal(size=20)[animal] * table.trial.astype(int)
    script = f"""a <- anova(lm(matrix(d$y, ncol = 4, byrow = TRUE) ~ 1), X = ~1, test = "Spherical")
        found <- unlist(a[1, c("F", "{correction}")])"""
    found = Study(table[["trial"]], animal).fit(table.y).test(("trial",))
    assert (found.statistic, found.p) == pytest.approx(in_r(table, script))
