import numpy as np
import pandas as pd
import pytest

from bids_app.methods.templates.growth import fit_growth


def cohort(rng, slope=0.0, curvature=0.0, visits=(0.5, 3, 6, 12), count=8):
    """Animals differ far more than one animal's visits do."""
    ages = np.tile(visits, count) * rng.uniform(0.9, 1.1, count * len(visits))
    animals = np.repeat(np.arange(count), len(visits))
    from_mean = ages - ages.mean()
    volumes = 30 + slope * from_mean + curvature * from_mean**2 + rng.normal(0, 3, count)[animals]
    return volumes + rng.normal(0, 0.5, len(ages)), ages, animals


def test_planted_growth_is_recovered_as_statsmodels_does():
    from statsmodels.formula.api import mixedlm

    volumes, ages, animals = cohort(np.random.default_rng(0), slope=1.2, curvature=-0.06)
    growth = fit_growth(volumes, ages, animals)
    assert growth.slope.ci_low < 1.2 < growth.slope.ci_high
    table = pd.DataFrame({"volume": volumes, "age": ages - ages.mean()})
    theirs = mixedlm("volume ~ age + I(age**2)", table, groups=animals).fit()
    assert growth.slope.estimate == pytest.approx(theirs.params["age"], rel=1e-4)
    assert growth.at(12).estimate == pytest.approx(
        theirs.predict(pd.DataFrame({"age": [12 - ages.mean()]}))[0], rel=1e-4
    )


def test_no_growth_is_found_where_there_is_none():
    rng = np.random.default_rng(1)
    assert 0.01 < np.mean([fit_growth(*cohort(rng)).slope.p < 0.05 for _ in range(200)]) < 0.09


def test_two_age_groups_get_a_line():
    growth = fit_growth(*cohort(np.random.default_rng(2), slope=1, visits=(3, 12)))
    assert not growth.is_curved and growth.at(12).estimate - growth.at(3).estimate == pytest.approx(9, abs=0.5)
