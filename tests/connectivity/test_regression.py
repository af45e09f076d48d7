import numpy as np
import pytest
from scipy import signal, stats

from bids_app.methods.connectivity.denoise import Denoiser, lagged, standardised, stop_band
from bids_app.methods.connectivity.regression import SeedFit, combine_runs, fit_seeds
from bids_app.methods.connectivity.temporal import polynomials


def autoregressive(rng, rho, shape):
    noise = signal.lfilter([1], [1, -rho], rng.normal(size=(shape[0] + 50, *shape[1:])), axis=0)[50:]
    return noise - noise.mean(axis=0)


def denoiser(count, band=(0.009, 0.1), nuisance=None, kept=None, joint=True):
    nuisance = polynomials(count, 0) if nuisance is None else nuisance
    return Denoiser.design(
        nuisance, stop_band(count, 1.4, *band), np.ones(count, bool) if kept is None else kept, joint
    )


@pytest.mark.parametrize("rho", [0.0, 0.4, 0.85])
def test_cochrane_orcutt_agrees_with_statsmodels(rho):
    from statsmodels.regression.linear_model import GLSAR

    rng = np.random.default_rng(1)
    seed = autoregressive(rng, 0.5, (300, 1))
    series = seed * np.linspace(-1, 1, 8) + autoregressive(rng, rho, (300, 8))
    (fit,) = fit_seeds(seed, series, denoiser(300, band=(0, 0)))
    theirs = [GLSAR(voxel, seed, rho=1).iterative_fit(maxiter=50, rtol=1e-10) for voxel in series.T]
    np.testing.assert_allclose(fit.effect, [result.params[0] for result in theirs], atol=1e-5)
    np.testing.assert_allclose(fit.t, [result.tvalues[0] for result in theirs], rtol=0.01, atol=1e-3)
    np.testing.assert_allclose(np.tanh(fit.z), np.corrcoef(seed.T, series.T)[0, 1:], atol=1e-6)


@pytest.mark.parametrize(
    ("rho", "band", "censored", "joint"),
    [
        (0, (0.009, 0.1), 0, True),
        (0.6, (0.009, 0.1), 0, True),
        (0.3, (0.009, 0.1), 25, True),
        (0.3, (0.009, 0.1), 0, False),
        (0.5, (0, 0), 40, True),
    ],
)
def test_t_finds_nothing_in_filtered_noise(rho, band, censored, joint):
    rng, kept = np.random.default_rng(2), np.ones(400, bool)
    kept[rng.choice(400, censored, replace=False)] = False
    nuisance = np.hstack([polynomials(400, 5), lagged(np.cumsum(rng.normal(size=(400, 6)), axis=0), 2)])
    cleaning = denoiser(400, band, nuisance, kept, joint)
    clean = cleaning.apply(autoregressive(rng, rho, (400, 1510)).astype(np.float32))
    t = np.array([fit.t for fit in fit_seeds(clean[:, :10].astype(float), clean[:, 10:], cleaning)])
    assert np.mean(np.abs(t) > stats.t.isf(0.025, cleaning.dof)) == pytest.approx(0.05, abs=0.015)


def test_no_pair_spans_a_censored_volume():
    rng, kept = np.random.default_rng(3), np.arange(101) != 50
    seed, series = autoregressive(rng, 0.8, (100, 1)), autoregressive(rng, 0.8, (100, 5))
    cleaning = denoiser(101, band=(0, 0), kept=kept)
    (fit,), (swapped,) = (fit_seeds(np.roll(seed, k, 0), np.roll(series, k, 0), cleaning) for k in (0, 50))
    np.testing.assert_allclose(fit.effect, swapped.effect, atol=1e-6)


def test_denoising_agrees_with_least_squares_and_counts_what_it_removes():
    rng = np.random.default_rng(4)
    nuisance = np.hstack([polynomials(200, 2), 1e-5 * rng.normal(size=(200, 3)), 1e4 * rng.normal(size=(200, 1))])
    design = np.hstack([nuisance, stop_band(200, 1.4, 0.009, 0.1)])
    series = 1000 + rng.normal(size=(200, 6))
    scaled = design / np.linalg.norm(design, axis=0)
    residuals = series - scaled @ np.linalg.lstsq(scaled, series, rcond=1e-9)[0]
    cleaning = denoiser(200, nuisance=nuisance)
    np.testing.assert_allclose(cleaning.apply(series.astype(np.float32)), standardised(residuals), atol=2e-3)
    assert cleaning.dof == 200 - np.linalg.matrix_rank(scaled, tol=1e-8)


def test_only_the_band_passes():
    waves = np.sin(2 * np.pi * np.outer(1.4 * np.arange(600), [0.003, 0.02, 0.08, 0.13, 0.3]) + 1)
    gains = np.std(denoiser(600).matrix @ waves, axis=0) / waves.std(axis=0)
    np.testing.assert_allclose(gains, [0, 1, 1, 0, 0], atol=0.08)


def test_filtering_afterwards_puts_nuisance_back_and_one_projection_does_not():
    rng = np.random.default_rng(5)
    motion, series = rng.normal(size=(300, 1)), rng.normal(size=(300, 200))
    nuisance = np.hstack([np.ones((300, 1)), motion])
    left = [np.abs(motion.T @ denoiser(300, nuisance=nuisance, joint=joint).matrix @ series).max() for joint in (1, 0)]
    assert left[0] < 1e-9 < 1 < left[1]


def test_a_flat_voxel_has_no_map():
    rng, cleaning = np.random.default_rng(6), denoiser(100)
    series = np.column_stack([rng.normal(size=(100, 2)), np.full(100, 700.1)]).astype(np.float32)
    clean = cleaning.apply(series)
    (fit,) = fit_seeds(clean[:, :1].astype(float), clean, cleaning)
    assert np.isnan(fit.effect).tolist() == [False, False, True]
    assert fit.effect[0] == pytest.approx(1) and np.isfinite(fit.z[0])


def test_runs_are_weighted_where_they_have_data():
    first = SeedFit(np.array([1.0, 1, np.nan]), np.array([0.3, 0.3, np.nan]), np.array([2.0, 2, np.nan]))
    second = SeedFit(np.array([4.0, np.nan, np.nan]), np.array([0.6, np.nan, np.nan]), np.array([5.0, np.nan, np.nan]))
    both = combine_runs([first, second], [40, 20])
    np.testing.assert_allclose(
        [both.effect, both.variance, both.z], [[2, 1, np.nan], [0.2, 0.3, np.nan], [3, 2, np.nan]], 1e-6
    )
