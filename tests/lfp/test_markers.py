"""The markers against other libraries, and against signals whose answer is known."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from bids_app.methods.lfp.catalogue import MEASURES, Catalogue
from bids_app.methods.lfp.chain import BANDS, Chain
from bids_app.methods.lfp.decimation import Decimator, decimate, low_pass, rate_ratio
from bids_app.methods.lfp.extraction import extract
from bids_app.methods.lfp.kernels import entropies, filter_forwards
from bids_app.methods.lfp.markers import Layout
from bids_app.methods.lfp.montage import Lead, build_leads, in_wire_order, reference_matrix, region_of

LEADS = [Lead("a", "A", "a"), Lead("b", "B", "b")]
FEATURES = Catalogue.of(LEADS, BANDS).features()
TIME = np.arange(12_000) / 1000


def measure(samples, causal=False, features=FEATURES):
    return extract(np.array(samples), Chain(1000, 60, causal), Layout(["a", "b"], features), len(samples[0]))


def middle(samples, causal=False):
    measured = measure(samples, causal)
    return dict(zip([feature.name for feature in FEATURES], measured.values[len(measured.starts) // 2], strict=True))


def sine(frequency, phase=0.0):
    return np.sin(2 * np.pi * frequency * TIME + phase)


def wires(region, count):
    return {region: [f"{region}{number + 1}" for number in range(count)]}


def test_four_and_four_channels_make_1296_features_of_17_markers():
    catalogue = Catalogue.of(build_leads(wires("PL", 8) | wires("Ce", 8), "bipolar"), BANDS)
    assert len(catalogue) == len({feature.name for feature in catalogue.features()}) == 1296
    assert len({MEASURES[feature.measure].marker for feature in catalogue.features()}) == 17


@pytest.mark.parametrize("limit", [66, 500, 3000, 10_000])
def test_many_channels_are_bounded(limit):
    whole = Catalogue.of(build_leads(wires("A", 32) | wires("B", 32) | wires("C", 16), "bipolar"), BANDS)
    assert len(whole) == 40 * 66 + (256 + 128 + 128) * 48
    assert limit - 66 < len(whole.bounded(limit).features()) <= limit


def test_every_feature_agrees_with_scipy_mne_and_mne_features():
    with mock.patch("numba.config.DISABLE_JIT", 1):  # mne-features would take ten seconds to compile
        from testbed.lfp import reference

    rng = np.random.default_rng(0)
    samples = signal.lfilter([1], [1, -0.9], [[20, 0], [10, 15]] @ rng.normal(size=(2, 75_000)))
    measured, traces = measure(samples), reference.filtered(samples, 1000, 60)
    for window in (100, 299, 300):  # the last two are in different blocks
        expected = reference.window_features(traces, measured.starts[window], 1000, ["a", "b"], FEATURES)
        for feature, ours, theirs in zip(FEATURES, measured.values[window], expected, strict=True):
            # A Hilbert transform depends a little on how much signal surrounds the window.
            tolerance = {"plv": 1e-3, "pac": 0.01}.get(feature.measure, 1e-6)  # amplitudes are about 15 µV
            assert ours == pytest.approx(theirs, rel=1e-5, abs=tolerance), feature.name


@pytest.mark.parametrize("causal", [False, True])
def test_a_sine_has_the_known_markers(causal):
    found, step = middle([50 * sine(20), 25 * sine(20, np.pi / 3)], causal), 2 * np.pi * 20 / 1000
    known = {
        "power_beta_a": 1250,
        "relpower_beta_a": 1,
        "activity_a": 1250,
        "mobility_a": 2 * np.sin(step / 2),
        "complexity_a": 1,
        "linelength_a": 4 * 50 * 20,
        "max_a": 50,
        "min_a": -50,
        "energy_a": (50 * np.sin(step)) ** 2,
        "channelratio_beta_a|b": 4,
        "channelratio_beta_b|a": 0.25,
        "corr_a|b": 0.5,
        "bandcorr_beta_a|b": 0.5,
        "plv_beta_a|b": 1,
    }
    assert {name: found[name] for name in known} == pytest.approx(known, rel=0.01)
    assert abs(found["skewness_a"]) < 0.01


@pytest.mark.parametrize("causal", [False, True])
def test_coupling_has_the_known_size_and_direction(causal):
    found = middle([20 * (1 + 0.8 * sine(6)) * sine(100), 50 * sine(6)], causal)
    gain = abs(signal.sosfreqz(Chain(1000, 60).broad_filter(), [100], fs=1000)[1][0]) ** (1 if causal else 2)
    assert found["pac_highgamma-theta_a|b"] == pytest.approx(gain * 20 * 0.8 / 2, rel=0.03)
    assert found["pac_highgamma-theta_b|a"] < 0.1


def test_mains_and_its_harmonics_are_removed():
    found = middle([100 * sine(60) + 100 * sine(120), sine(20)])
    assert found["activity_a"] < 1e-3


@pytest.mark.parametrize("causal", [False, True])
def test_a_flat_channel_gives_zeros(causal):
    with np.errstate(all="raise", under="ignore"):
        found = middle([np.full(len(TIME), 300.0), sine(20)], causal)
    assert np.isfinite(list(found.values())).all()
    assert found["power_beta_a"] == found["relpower_beta_a"] == found["sampen_a"] == found["plv_beta_a|b"] == 0


def test_a_feature_alone_equals_itself_among_all():
    samples = np.random.default_rng(1).normal(size=(2, 1600))
    together = measure(samples, causal=True).values
    for column in {feature.measure: column for column, feature in enumerate(FEATURES)}.values():
        alone = measure(samples, True, [FEATURES[column]]).values
        np.testing.assert_allclose(alone[:, 0], together[:, column], rtol=1e-6)


def test_causal_features_ignore_the_future():
    samples = np.random.default_rng(2).normal(size=(2, 5000))
    before, after = (measure(x, causal=True) for x in (samples, samples * np.where(np.arange(5000) < 3000, 1, -9)))
    is_past = before.starts + 1000 <= 3000
    assert np.array_equal(before.values[is_past], after.values[is_past])
    assert (before.values[~is_past] != after.values[~is_past]).any(axis=1).all()


@given(st.integers(40, 260), st.integers(0, 99), st.sampled_from([0, 3]))
def test_entropies_agree_with_mne_features_at_any_length_and_with_ties(length, seed, decimals):
    from mne_features.univariate import compute_app_entropy, compute_samp_entropy

    x = (3 * np.sin(np.arange(length) * np.pi / 4) + np.random.default_rng(seed).normal(0, 0.3, (1, length))).round(
        decimals
    )
    np.testing.assert_allclose(entropies(x)[0], [*compute_app_entropy(x), *compute_samp_entropy(x)], atol=1e-12)


@pytest.mark.parametrize("rate", [30_000, 24_414.0625, 2048, 1250])
def test_decimation_keeps_the_passband_in_time_and_lets_nothing_alias(rate):
    def tone(frequency, at):
        return 100 * np.sin(2 * np.pi * frequency * np.arange(int(at)) / at)

    lower = float(rate * rate_ratio(rate))
    kept, folded = decimate([np.array([tone(140, rate), tone(610, rate)]) + 5000], rate) - 5000
    assert lower == pytest.approx(1000, rel=1e-3) and abs(len(kept) - lower) <= 1
    np.testing.assert_allclose(kept[20:970], tone(140, lower)[20:970], atol=0.05)
    assert np.abs(folded[20:970]).max() < 0.03


@given(st.sampled_from([30_000, 24_414.0625, 2048, 500]), st.lists(st.integers(0, 4000), max_size=8))
def test_decimation_does_not_depend_on_the_chunks(rate, cuts):
    samples, decimator = np.random.default_rng(3).normal(size=(2, 4000)), Decimator(rate)
    pieces = [decimator.push(chunk) for chunk in np.split(samples, sorted(cuts), axis=1)]
    assert np.array_equal(np.concatenate(pieces, axis=1), Decimator(rate).push(samples))


@pytest.mark.parametrize("rate", [30_000, 2048])
def test_the_filter_kernels_agree_with_scipy(rate):
    samples, sections = np.random.default_rng(4).normal(size=(2, 3000)), Chain(1000, 60).broad_filter()
    samples[:, 0] = 0
    ours = Decimator(rate).push(samples)
    theirs = signal.upfirdn(low_pass(rate)[0], samples, *rate_ratio(rate).as_integer_ratio())
    np.testing.assert_allclose(ours, theirs[:, : ours.shape[1]], atol=1e-6)
    filtered = filter_forwards(sections, samples, np.zeros((2, len(sections), 2)))
    np.testing.assert_allclose(filtered, signal.sosfilt(sections, samples), atol=1e-10)


def test_slow_rates_clip_or_drop_the_top_bands():
    assert Chain(250).bands["highgamma"] == (80, 112.5)
    assert list(Chain(128).bands) == ["delta", "theta", "alpha", "beta", "lowgamma", "gamma"]


def test_windows_do_not_drift_when_a_step_is_no_whole_number_of_samples():
    starts = Chain(256).starts(256 * 3600)
    assert np.abs(starts / 256 - 0.2 * np.arange(len(starts))).max() <= 0.5 / 256


@pytest.mark.parametrize(
    ("count", "bad", "names"),
    [
        (1, [], ["A1"]),
        (4, [], ["A1-A2", "A3-A4"]),
        (5, [], ["A1-A2", "A3-A4", "A4-A5"]),
        (6, ["A2"], ["A1-A3", "A3-A4", "A5-A6"]),
        (3, ["A2"], ["A1-A3"]),
        (2, ["A1"], ["A2"]),
    ],
)
def test_wires_are_paired_within_a_region(count, bad, names):
    assert [lead.name for lead in build_leads(wires("A", count), "bipolar", bad)] == names


def test_average_reference_stays_within_regions():
    leads = build_leads(wires("A", 3) | wires("B", 2), "average")
    assert reference_matrix(leads, [lead.wire for lead in leads]) @ [1, 2, 6, 10, 20] == pytest.approx(
        [-2, -1, 3, -5, 5]
    )


def test_regions_and_order_come_from_the_names():
    names = {
        "BLA12": "BLA",
        "LFP_RIGHT_0": "LFP_RIGHT",
        "CA1_3": "CA1",
        "CA1-2": "CA1",
        "IL1-IL2": "IL",
        "vHPC": "vHPC",
    }
    assert {name: region_of(name) for name in names} == names
    assert region_of("IL3-4", is_bipolar=True) == "IL"
    assert in_wire_order(["CH1", "CH10", "CH2"]) == ["CH1", "CH2", "CH10"]
