import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import ndimage

from bids_app.methods.connectivity import confounds, quality, temporal
from bids_app.methods.connectivity.reference import GapFiller
from bids_app.methods.image import Grid, Image
from bids_app.methods.space import Space


def test_despiking_shrinks_spikes_and_spares_trend_and_noise():
    rng, times = np.random.default_rng(0), np.arange(300)[:, None]
    trend = 1000 + 0.2 * times + 8 * np.sin(2 * np.pi * times / 100)
    clean = (trend + rng.normal(size=(300, 400))).astype(np.float32)
    series = clean.copy()
    series[[0, 77, 78, 299]] += np.array([[60], [300], [-25], [-900]], np.float32)
    share = temporal.despike(series)
    assert np.abs(series - trend)[[77, 78]].max() < 5.5
    assert np.abs(series - trend)[[0, 299]].max() < 7
    assert np.abs(series - clean)[[1, 2, 297, 298]].max() < 2  # the neighbours of a spike at either end
    assert np.median(np.abs(series - clean)) == 0 and np.std((series - clean)[5:70]) < 0.1
    assert 4 / 300 < share < 0.08


@given(arrays(np.float32, st.tuples(st.integers(8, 70), st.integers(1, 4)), elements=st.floats(-1e6, 1e6, width=32)))
def test_despiking_keeps_any_series_finite(series):
    temporal.despike(series)
    assert np.isfinite(series).all()


def test_slices_are_shifted_onto_the_reference_time():
    offsets, times = np.array([-0.4, 0.0, 0.4, -0.4]), np.arange(120)[:, None]

    def activity(t):
        return 500 + 0.1 * t + np.sin(2 * np.pi * 0.18 * t)

    series = activity(times + offsets).astype(np.float32)[..., None]
    temporal.shift_slices(series, offsets)
    assert np.abs(series[5:-5, :, 0] - activity(times)[5:-5]).max() < 0.01


def test_echoes_are_weighted_by_t2star():
    echo_times, t2star = np.array([0.012, 0.03, 0.048]), np.array([0.015, 0.05])
    weights = temporal.echo_weights([900 * np.exp(-time / t2star) for time in echo_times], echo_times)
    expected = echo_times[:, None] * np.exp(-echo_times[:, None] / t2star)
    np.testing.assert_allclose(weights, expected / expected.sum(axis=0), rtol=1e-5)
    assert np.isfinite(temporal.echo_weights([np.array([0.0, np.nan, -3])] * 3, echo_times)).all()


@pytest.mark.parametrize("count", [0, 1, 5])
def test_volumes_before_the_steady_state_are_counted(count):
    means = 1000 + np.random.default_rng(0).normal(size=100)
    means[:count] += 400 * 0.5 ** np.arange(count)
    means[20] += 100
    assert temporal.unsettled_volumes(means) == count


def test_components_are_the_singular_vectors_and_find_planted_noise():
    rng = np.random.default_rng(1)
    pulse = rng.normal(size=(80, 1))
    series = (900 + 3 * pulse * rng.normal(size=60) + rng.normal(size=(80, 60))).astype(np.float32)
    masks = {"WM": np.arange(60) < 30, "CSF": np.arange(60) >= 50}
    table, described = confounds.component_table(series, masks, 2, 0.5, 3)
    both = series[2:, masks["WM"] | masks["CSF"]].astype(float)
    vectors = np.linalg.svd(both - both.mean(axis=0))[0][:, :6]
    np.testing.assert_allclose(np.abs(table.filter(like="a_comp")[2:].to_numpy().T @ vectors), np.eye(6), atol=1e-6)
    assert abs(np.corrcoef(table["a_comp_cor_00"][2:], pulse[2:, 0])[0, 1]) > 0.99
    assert described["c_comp_cor_00"]["Mask"] == "CSF"


def test_dvars_is_one_without_artefacts():
    series = (2000 + 10 * np.random.default_rng(2).normal(size=(100, 4000))).astype(np.float32)
    series[60:] += 50
    table = confounds.dvars_table(series, 0)
    assert table["std_dvars"].median() == pytest.approx(1, abs=0.03) and table["std_dvars"].idxmax() == 60
    assert table["dvars"].median() == pytest.approx(5 * np.sqrt(2), rel=0.02) and np.isnan(table["dvars"][0])


def test_tsnr_ignores_drift():
    series = 800 + np.linspace(-50, 50, 200)[:, None] + 10 * np.random.default_rng(3).normal(size=(200, 500))
    assert np.median(quality.temporal_snr(series.astype(np.float32))) == pytest.approx(80, rel=0.02)


def test_smoothness_recovers_a_known_kernel():
    grid = Grid((30, 30, 30), np.diag([2.0, 2, 2, 1]))
    space = Space(grid, np.linalg.norm(grid.points() - 30, axis=1).reshape(grid.shape) < 24)
    noise = ndimage.gaussian_filter(
        np.random.default_rng(4).normal(size=(10, *grid.shape)), 6 / 2.3548 / 2, axes=(1, 2, 3)
    )
    assert quality.smoothness(noise[:, space.mask], space) == pytest.approx(6, rel=0.03)


def test_the_2_mm_grid_of_mni_space_is_the_usual_one():
    affine = np.array([[1.0, 0, 0, -91], [0, 1, 0, -126], [0, 0, 1, -72], [0, 0, 0, 1]])
    grid = Space.of_brain(Image(np.ones((182, 218, 182), bool), affine), 2.0).grid
    assert grid.shape == (91, 109, 91) and grid.affine[:3, 3].tolist() == [-90, -126, -72]


def test_gaps_take_the_nearest_value_and_are_remembered():
    volume = np.tile(np.array([1, 2, np.nan, np.inf, 5], np.float32), (1, 1, 1))
    filler = GapFiller(Grid(volume.shape, np.eye(4)))
    assert filler(volume).ravel().tolist() == [1, 2, 2, 5, 5]
    assert filler(np.ones_like(volume)).min() == 1 and np.flatnonzero(filler.gaps.data).tolist() == [2, 3]
