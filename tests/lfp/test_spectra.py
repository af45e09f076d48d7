"""Spectra, direction and coupling agree with plain computations, find what is planted, and find nothing in noise."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal, stats
from scipy.io import loadmat

from bids_app.methods.lfp import coupling, onsets, pooling, states
from bids_app.methods.lfp.spectra import Spectra, peaks
from bids_app.methods.lfp.targets import Series
from testbed.lfp.recordings import noise

PAIR = np.array([[0, 1]])


def spectra(samples, rate=250):
    return Spectra.of(samples, rate, np.ones(samples.shape[1], bool), 2.0, PAIR)


def slope(samples, rate=250):
    found = spectra(samples, rate)
    return found.phase_slope([0], (found.frequencies >= 4) & (found.frequencies <= 30))


def rhythm(seconds, low, high, rate=500, seed=0):
    sections = signal.butter(4, (low, high), "bandpass", fs=rate, output="sos")
    series = signal.sosfiltfilt(sections, noise(1, seconds, rate, seed)[0])
    return series / series.std()


def comodulogram(samples, rate=500):
    rhythms = coupling.Rhythms.of(samples, rate, np.array([[0, len(samples)]]), None)
    found = rhythms.comodulogram(np.ones(len(samples), bool), np.random.default_rng(0))
    phase, amplitude = np.unravel_index(found.mi.argmax(), found.mi.shape)
    return found, (coupling.PHASES[phase], coupling.AMPLITUDES[amplitude])


@settings(max_examples=10)
@given(st.integers(0, 99), st.sampled_from([250, 610.35, 1000]), st.floats(60, 120))
def test_power_and_coherence_are_scipys(seed, rate, seconds):
    samples = np.array([[1, 0], [0.7, 0.7]]) @ noise(2, seconds, rate, seed) + 1000
    found, length = spectra(samples, rate), round(2 * rate)
    frequencies, power = signal.welch(samples, rate, nperseg=length)
    kept = slice(1, len(found.frequencies) + 1)
    np.testing.assert_allclose(found.frequencies, frequencies[kept])
    np.testing.assert_allclose(found.power, power[:, kept], rtol=1e-6)
    plain = signal.coherence(*samples, rate, nperseg=length)[1][kept]
    np.testing.assert_allclose(found.coherence[0], plain - (1 - plain) ** 2 / found.independent, atol=5e-4)


@pytest.mark.parametrize("true", [0, 0.2, 0.5])
def test_the_time_in_a_state_does_not_bias_coherence(true):
    mixing = np.array([[1, 0], [true**0.5, (1 - true) ** 0.5]])
    for seconds, repeats in ((6, 30), (20, 8), (200, 1)):
        found = [spectra(mixing @ noise(2, seconds, seed=seed)).coherence for seed in range(repeats)]
        assert np.mean(found) == pytest.approx(true, abs=0.012)


def test_a_lead_of_10_ms_has_its_direction_and_one_source_on_two_wires_has_none():
    source = noise(1, 60, 500)[0]
    delayed = np.array([source, np.roll(source, 5)]) + noise(2, 60, 500, seed=1)
    assert slope(delayed, 500).t > 5 > -5 > slope(delayed[::-1], 500).t
    assert slope(np.array([source, np.roll(source, 5)]), 500).estimate == pytest.approx(
        45 * np.sin(2 * np.pi * 4 * 0.01) / 8, 0.02
    )
    assert np.isnan(slope(np.array([source, 0.3 * source]), 500).p)
    p = [slope(np.array([[1, 0.5, 0], [0.6, 0, 0.5]]) @ noise(3, 20, seed=seed)).p for seed in range(200)]
    assert np.mean(np.array(p) < 0.05) <= 0.08


def test_a_peak_is_located_between_bins_and_a_bare_slope_has_none():
    def found(seed, strength):
        brown = signal.lfilter([1], [1, -0.9], noise(2, 60, seed=seed))
        own = spectra(brown + strength * np.sin(2 * np.pi * 8.7 * np.arange(15_000) / 250))
        return peaks(own.frequencies, own.power[0], own.independent)

    assert found(0, 60)[0] == pytest.approx(8.7, abs=0.05)
    assert np.mean([len(found(seed, 0)) > 0 for seed in range(60)]) <= 0.05


def test_coupling_is_found_where_it_is_planted_at_the_size_that_torts_formula_gives():
    theta, time = rhythm(60, 7.5, 8.5), np.arange(30_000) / 500
    phase = np.angle(signal.hilbert(theta))
    envelope = 1 + 0.5 * np.cos(phase)
    found, peak = comodulogram(theta + 0.3 * envelope * np.sin(2 * np.pi * 80 * time) + noise(1, 60, 500)[0] / 2000)
    means = stats.binned_statistic(phase, envelope, bins=18).statistic
    assert peak == pytest.approx((8, 80), abs=1) and found.p.min() < 0.01
    assert found.mi.max() == pytest.approx(1 - stats.entropy(means) / np.log(18), rel=0.05)


def test_rhythms_that_are_not_coupled_are_seldom_called_so():
    found = [
        comodulogram(3 * rhythm(15, 6, 9, 250, seed) + noise(1, 15, seed=99 + seed)[0] / 40, 250)[0]
        for seed in range(60)
    ]
    assert np.mean([own.p.min() < 0.05 for own in found]) <= 0.1
    assert np.mean([own.mi for own in found]) == pytest.approx(np.mean([own.chance for own in found]), rel=0.05)


@pytest.mark.realdata
@pytest.mark.parametrize(("name", "published"), [("lfpHG", 80), ("lfpHFO", 140)])
def test_real_theta_is_coupled_as_published_until_its_fast_part_is_moved(data, name, published):
    samples = loadmat(data / "foreign/coupling.mat")[name][0]
    found, (phase, amplitude) = comodulogram(samples, 1000)
    assert 7 <= phase <= 9 and abs(amplitude - published) <= 10 and found.p.min() < 0.01
    slow = signal.sosfiltfilt(signal.butter(8, 20, fs=1000, output="sos"), samples)
    destroyed, _ = comodulogram(slow + np.roll(samples - slow, 100_000), 1000)
    assert destroyed.mi.max() < found.mi.max() / 20


def test_a_spectrogram_shows_the_step_in_power_and_skips_what_is_not_clean():
    samples, starts = noise(1, 400), np.arange(10, 400, 20.0)
    for start in starts:
        samples[:, int(250 * start) : int(250 * (start + 4))] *= 2
    samples[:, 2600:2700] = 1e6
    found = onsets.around(samples, 250, np.array([[0, 2600], [2700, 100_000]]), starts, 5, 10)
    change = pd.Series(found.change.mean(axis=(1, 2)), found.times)
    assert change[0.5:3.5].to_numpy() == pytest.approx(20 * np.log10(2), abs=0.6)
    assert np.r_[change[:-0.5], change[4.5:]] == pytest.approx(0, abs=0.6) and set(found.counts) == {19, 20}


def test_pips_make_one_trial_and_a_camera_makes_none():
    rows = [(start + pip, 0.2, "CS+") for start in (20, 60) for pip in range(10)] + [(50, 5, "all")]
    rows += [(frame / 30, 0, "camera") for frame in range(3000)]
    found, passed_over = states.of_trials(pd.DataFrame(rows, columns=["onset", "duration", "trial_type"]), 100, ["all"])
    assert {own.name: own.intervals.tolist() for own in found} == {
        "CS+": [[20, 29.2], [60, 69.2]],
        "all trials": [[50, 55]],
    }
    assert list(passed_over.values()) == [["camera"]]
    freezing, moving = states.of_freezing(Series(np.array([1, 0, 1, np.nan, 1, 0]), 1.0, 10))
    assert list(freezing.onsets) == [12] and moving.intervals.tolist() == [[11, 12], [15, 16]]


def test_states_are_compared_within_participants_who_count_once():
    rng, keys = np.random.default_rng(0), {"participant": range(8), "run": [1, 2], "state": ["freezing", "moving"]}
    table = pd.MultiIndex.from_product([*keys.values(), map(str, range(200))], names=[*keys, "band"]).to_frame(False)
    decibels = rng.normal(0, 5, 8)[table["participant"]] + rng.normal(size=len(table))
    decibels += 6 * ((table["band"] == "0") & (table["state"] == "freezing"))
    table = table.assign(visit="task-a", site="BLA", measure="power", value=10 ** (decibels / 10), weight=1.0)
    tests = pooling.tests(table).set_index("band")
    means = 10 * np.log10(table.query("band == '0'").pivot_table("value", "participant", "state"))
    assert tests["p"]["0"] == pytest.approx(stats.ttest_rel(means["freezing"], means["moving"]).pvalue)
    assert list(tests.index[tests["q"] < 0.05]) == ["0"] and 0.02 < np.mean(tests["p"] < 0.05) < 0.09
