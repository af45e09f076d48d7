"""Voxelwise permutation tests, against nilearn and against every permutation done the plain way."""

import itertools

import numpy as np
import pytest
from scipy import ndimage, stats

from bids_app.methods.statistics import flips as flips_module
from bids_app.methods.statistics import permutation
from bids_app.methods.statistics.design import NotEstimable, totals
from bids_app.methods.statistics.formula import parse_formula
from bids_app.methods.statistics.permutation import Slope, permutation_test
from bids_app.methods.statistics.voxelwise import MapQuestion
from testbed.designs import Simulated, animals, litters, missing_visits, unequal_spread
from testbed.statistics import smooth_noise, voxelwise

MASK = np.linalg.norm(np.indices((10, 9, 8)).T - [4.5, 4, 3.5], axis=-1).T < 4.6


def study(count, covariates, seed=0):
    """Maps that depend on the covariates, as what is tested does."""
    rng = np.random.default_rng(seed)
    nuisance = np.column_stack([np.ones(count), rng.normal(size=(count, covariates))])
    data = smooth_noise(rng, count, MASK.shape)[:, MASK] + nuisance @ rng.normal(size=(covariates + 1, MASK.sum()))
    return data.astype(np.float32), rng.normal(size=count) + nuisance[:, -1], nuisance


def plain_t(data, design):
    coefficients, squares = np.linalg.lstsq(design, data.astype(float), rcond=None)[:2]
    return coefficients[0] / np.sqrt(squares / np.subtract(*design.shape) * np.linalg.inv(design.T @ design)[0, 0])


def plain_masses(t, threshold):
    volume, masses = np.zeros(MASK.shape), np.zeros(MASK.shape)
    volume[MASK] = t
    for sign in (1, -1):
        labels, _ = ndimage.label(sign * volume > threshold)
        masses += np.bincount(labels.ravel(), np.abs(volume).ravel())[labels] * (labels > 0)
    return masses[MASK]


@pytest.mark.parametrize("covariates", [0, 2])
def test_t_and_corrected_p_are_nilearns(covariates):
    from nilearn.mass_univariate import permuted_ols

    data, x, nuisance = study(20, covariates)
    data[:, :40] += 1.2 * x[:, None]
    confounds = nuisance[:, 1:] if covariates else None
    expected = permuted_ols(x[:, None], data.astype(float), confounds, n_perm=1500, random_state=0, verbose=0)
    found = permutation_test(data, Slope(x, nuisance), MASK, 5000, 0.001, seed=0)
    np.testing.assert_allclose(found.t, expected["t"][0], atol=1e-5)
    if not covariates:  # with them, nilearn shuffles residuals and not the predictor
        np.testing.assert_allclose(found.p_maxt, 10 ** -expected["logp_max_t"][0], atol=0.04)


def assert_all_p(found, t, threshold):
    """`t` (shuffle, voxel) begins with the data as they are."""
    masses = np.array([plain_masses(row, threshold) for row in t])
    assert found.shuffles == len(t)
    np.testing.assert_allclose(found.t, t[0], rtol=1e-5, atol=1e-6)
    for p, null, observed in (
        (found.p_uncorrected, np.abs(t), np.abs(t[0])),
        (found.p_maxt, np.abs(t).max(axis=1, keepdims=True), np.abs(t[0])),
        (found.p_cluster, masses.max(axis=1, keepdims=True), masses[0]),
    ):
        np.testing.assert_allclose(p, np.mean(null >= observed * (1 - 1e-9), axis=0), atol=2.1 / len(t))


@pytest.fixture
def small_batches(monkeypatch):
    monkeypatch.setattr(permutation, "BATCH_VALUES", 30_000)
    monkeypatch.setattr(permutation, "CHUNK_VALUES", 500)


@pytest.mark.parametrize("covariates", [0, 2])
def test_every_p_of_a_slope_is_that_of_refitting_each_shuffle(covariates, small_batches):
    data, x, nuisance = study(6, covariates)
    t = np.array([plain_t(data, np.column_stack([order, nuisance])) for order in itertools.permutations(x)])
    effect = np.linalg.lstsq(np.column_stack([x, nuisance]), data, rcond=None)[0][0]
    found = permutation_test(data, Slope(x, nuisance), MASK, 1000, 0.2, seed=0)
    np.testing.assert_allclose(found.effect, effect, rtol=1e-5, atol=1e-6)
    assert_all_p(found, t, stats.t.isf(0.1, 4 - covariates))


@pytest.mark.parametrize(
    ("sizes", "visits", "formula"),
    [
        ((8,), "12", "visit"),
        ((4, 4), "1", "age + group"),
        ((3, 4), "123", "group * visit"),
        ((4, 4), "12", "age * visit"),
    ],
)
def test_every_p_of_flips_is_that_of_refitting_each_shuffle(sizes, visits, formula, small_batches):
    table, animal = animals(*sizes, visit=[*visits])
    table["age"] = np.random.default_rng(0).normal(size=sum(sizes))[animal]
    design = Simulated(table, formula, parse_formula(formula).terms[-1], None, None)
    data = study(len(table), 0)[0] + study(sum(sizes), 0, seed=1)[0][animal]
    flips = MapQuestion.of(design.study(), np.arange(len(table)), design.term).hypothesis(data)
    contrast, null = flips.contrast, flips.observe(data.astype(float))[0]

    def refitted(signs):
        y, basis = null * np.array(signs)[animal, None], contrast.sandwich.basis
        scores = totals(contrast.scoring[:, :, None] * (y - basis @ basis.T @ y)[:, None], animal)
        along = contrast.axes.T @ basis.T @ y
        return (along[0] if flips.rank == 1 else np.linalg.norm(along, axis=0)) / np.linalg.norm(scores, axis=(0, 1))

    t = np.array([refitted(signs) for signs in itertools.product((1, -1), repeat=sum(sizes))])
    assert t[0, 0] ** 2 == pytest.approx(contrast.joint(flips.nesting.whiten(data[:, :1].astype(float))[:, 0]).f)
    found = permutation_test(data, flips, MASK, 1000, 0.2, seed=0)
    assert_all_p(found, t, np.sqrt(stats.f.isf(0.2, flips.rank, flips.df)))


def test_what_a_large_group_neglects_changes_no_p(monkeypatch):
    table, _ = animals(40, 50)
    design = Simulated(table.assign(age=np.sin(range(90))), "group + age", ("group",), None, None)
    data = study(90, 0)[0]
    quick = voxelwise(design, data, MASK, 2000)
    monkeypatch.setattr(flips_module, "NEGLECTED", 0)
    exact = voxelwise(design, data, MASK, 2000)
    assert 0 < np.abs(quick.p_maxt - exact.p_maxt).max() < 0.02


@pytest.mark.parametrize(
    "design", [*map(unequal_spread, [(3, 12), (5, 12)]), unequal_spread((6, 12), (2, 1)), litters(), missing_visits()]
)
def test_flips_pass_few_null_studies(design):
    rng = np.random.default_rng(0)
    maps = (design.noise(lambda rows: smooth_noise(rng, rows, MASK.shape)[:, MASK]) for _ in range(150))
    assert 2 <= sum(voxelwise(design, own, MASK, seed=seed).p_maxt.min() <= 0.05 for seed, own in enumerate(maps)) <= 15


def test_a_slope_is_no_finding_where_the_extremes_are_noisier():
    rng = np.random.default_rng(0)
    x = np.exp(rng.normal(size=16))
    design = Simulated(animals(16)[0].assign(x=x), "x", ("x",), None, None)
    maps = (smooth_noise(rng, 16, MASK.shape)[:, MASK] * (1 + x / x.std())[:, None] for _ in range(150))
    assert sum(voxelwise(design, own, MASK, seed=seed).p_maxt.min() <= 0.05 for seed, own in enumerate(maps)) <= 15


def test_two_groups_can_do_no_better_than_their_ties():
    data, _, nuisance = study(6, 0)
    group = np.repeat([0.0, 1.0], 3)
    data[:, :30] += 30 * group[:, None].astype(np.float32)
    found = permutation_test(data, Slope(group, nuisance), MASK, 1000, 0.01, seed=0)
    assert found.p_uncorrected.min() == found.p_maxt.min() == found.p_cluster.min() == pytest.approx(2 / 20)


@pytest.mark.parametrize("covariates", [0, 2])
def test_family_wise_error_is_nominal_in_500_null_studies(covariates):
    errors = np.zeros(2)
    for seed in range(500):
        data, x, nuisance = study(18, covariates, seed)
        found = permutation_test(data, Slope(x, nuisance), MASK, 199, 0.01, seed)
        errors += [found.p_maxt.min() <= 0.05, found.p_cluster.min() <= 0.05]
    low, high = stats.binom.interval(0.95, 500, 0.05)
    assert ((low <= errors) & (errors <= high)).all(), errors


def test_voxels_that_lack_data_or_variance_are_not_tested():
    data, x, nuisance = study(10, 1)
    data[3, 0], data[:, 1], data[:, 2], data[0, 3] = np.nan, 0, 1.1, np.inf
    first, again = (permutation_test(data.copy(), Slope(x, nuisance), MASK, 200, 0.01, seed=1) for _ in range(2))
    assert np.isnan([first.t[:4], first.p_cluster[:4]]).all() and np.isfinite(first.p_maxt[4:]).all()
    np.testing.assert_array_equal(first.p_uncorrected, again.p_uncorrected)


def test_an_untestable_hypothesis_is_refused():
    with pytest.raises(NotEstimable, match="at least 5"):
        Slope(np.arange(4.0), np.ones((4, 1)))
    with pytest.raises(NotEstimable, match="follows from the covariates"):
        Slope(np.arange(9.0), np.column_stack([np.ones(9), 3 - np.arange(9.0)]))
