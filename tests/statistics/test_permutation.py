"""Voxelwise permutation tests, against nilearn and against every permutation done the plain way."""

import itertools

import numpy as np
import pytest
from scipy import ndimage, stats

from bids_app.methods.statistics import permutation
from bids_app.methods.statistics.design import NotEstimable
from bids_app.methods.statistics.permutation import Hypothesis, permutation_test
from testbed.statistics import smooth_noise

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
    found = permutation_test(data, Hypothesis(x, nuisance), MASK, 5000, 0.001, seed=0)
    np.testing.assert_allclose(found.t, expected["t"][0], atol=1e-5)
    np.testing.assert_allclose(found.p_maxt, 10 ** -expected["logp_max_t"][0], atol=0.04)


@pytest.mark.parametrize(("count", "covariates", "flip"), [(6, 0, False), (6, 2, False), (8, 0, True), (8, 1, True)])
def test_every_p_is_that_of_refitting_each_shuffle(count, covariates, flip, monkeypatch):
    monkeypatch.setattr(permutation, "BATCH_VALUES", 30_000)
    monkeypatch.setattr(permutation, "CHUNK_VALUES", 500)
    data, x, nuisance = study(count, covariates)
    x, nuisance = (np.ones(count), nuisance[:, 1:]) if flip else (x, nuisance)
    fitted = nuisance @ np.linalg.pinv(nuisance) @ data
    left, design = data - fitted, np.column_stack([x, nuisance])
    signs, orders = itertools.product((1, -1), repeat=count), itertools.permutations(range(count))
    shuffled = [left * np.c_[list(s)] for s in signs] if flip else [left[list(order)] for order in orders]
    t = np.array([plain_t(fitted + residuals, design) for residuals in shuffled])
    masses = np.array([plain_masses(row, stats.t.isf(0.1, count - design.shape[1])) for row in t])
    effect = np.linalg.lstsq(design, data, rcond=None)[0][0]
    found = permutation_test(data, Hypothesis(x, nuisance, flip), MASK, 1000, 0.2, seed=0)
    assert found.shuffles == len(t)
    np.testing.assert_allclose([found.effect, found.t], [effect, t[0]], rtol=1e-5, atol=1e-6)
    for p, null, observed in (
        (found.p_uncorrected, np.abs(t), np.abs(t[0])),
        (found.p_maxt, np.abs(t).max(axis=1, keepdims=True), np.abs(t[0])),
        (found.p_cluster, masses.max(axis=1, keepdims=True), masses[0]),
    ):
        np.testing.assert_allclose(p, np.mean(null >= observed * (1 - 1e-9), axis=0), atol=2.1 / len(t))


def test_two_groups_can_do_no_better_than_their_ties():
    data, _, nuisance = study(6, 0)
    group = np.repeat([0.0, 1.0], 3)
    data[:, :30] += 30 * group[:, None].astype(np.float32)
    found = permutation_test(data, Hypothesis(group, nuisance), MASK, 1000, 0.01, seed=0)
    assert found.p_uncorrected.min() == found.p_maxt.min() == found.p_cluster.min() == pytest.approx(2 / 20)


@pytest.mark.parametrize("covariates", [0, 2])
def test_family_wise_error_is_nominal_in_500_null_studies(covariates):
    errors = np.zeros(2)
    for seed in range(500):
        data, x, nuisance = study(18, covariates, seed)
        found = permutation_test(data, Hypothesis(x, nuisance), MASK, 199, 0.01, seed)
        errors += [found.p_maxt.min() <= 0.05, found.p_cluster.min() <= 0.05]
    low, high = stats.binom.interval(0.95, 500, 0.05)
    assert ((low <= errors) & (errors <= high)).all(), errors


def test_voxels_that_lack_data_or_variance_are_not_tested():
    data, x, nuisance = study(10, 1)
    data[3, 0], data[:, 1], data[:, 2], data[0, 3] = np.nan, 0, 1.1, np.inf
    first, again = (permutation_test(data.copy(), Hypothesis(x, nuisance), MASK, 200, 0.01, seed=1) for _ in range(2))
    assert np.isnan([first.t[:4], first.p_cluster[:4]]).all() and np.isfinite(first.p_maxt[4:]).all()
    np.testing.assert_array_equal(first.p_uncorrected, again.p_uncorrected)


def test_an_untestable_hypothesis_is_refused():
    with pytest.raises(NotEstimable, match="at least 5"):
        Hypothesis(np.arange(4.0), np.ones((4, 1)))
    with pytest.raises(NotEstimable, match="follows from the covariates"):
        Hypothesis(np.arange(9.0), np.column_stack([np.ones(9), 3 - np.arange(9.0)]))
