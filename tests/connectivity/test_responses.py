"""Responses, interactions and amplitudes, in arrays."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import signal

from bids_app.inputs.connectivity.bold import has_agent
from bids_app.inputs.source import Source, split_name
from bids_app.methods.connectivity.amplitude import amplitudes
from bids_app.methods.connectivity.denoise import stop_band
from bids_app.methods.connectivity.nuisance import Design
from bids_app.methods.connectivity.responses import Estimates, Model, in_percent
from bids_app.methods.connectivity.task import Task
from bids_app.methods.connectivity.temporal import cosines, despike, polynomials
from bids_app.methods.statistics.design import residuals
from bids_app.report.connectivity.regions import shortened
from bids_app.steps.connectivity.responses import condition_labels
from testbed.connectivity import evoked, random_events

COUNT = 200
TIMES, KEPT, THREAT = 2.0 * np.arange(COUNT), np.ones(COUNT, bool), {"threat": {"threat": 1.0}}


def nuisance(rng):
    return np.hstack([polynomials(COUNT, 5), np.cumsum(rng.normal(size=(COUNT, 6)), axis=0)])


def noise(kind, rng, signals):
    white, hertz = rng.normal(size=(2, COUNT, signals)), np.arange(COUNT)[:, None] / (4 * COUNT)
    if kind == "autoregressive":
        return signal.lfilter([1], [1, -0.6], white[0], axis=0)
    gains = {"white": 0 * hertz, "slow": 4 * ((hertz > 0.01) & (hertz < 0.1)), "1/f": 0.5 / np.sqrt(hertz + 0.003)}
    return white[0] + cosines(COUNT) @ (white[1] * gains[kind])


def model_of(events, rng, has_agent=False, kept=KEPT):
    return Model(Task(events, TIMES, has_agent).responses, nuisance(rng), kept)


@pytest.mark.parametrize("has_agent", [False, True])
@pytest.mark.parametrize("duration", [2.0, 20.0])
def test_a_response_of_one_percent_is_recovered_and_activity_is_positive(has_agent, duration):
    rng = np.random.default_rng(0)
    events = random_events(rng, TIMES[-1], duration)
    response = evoked(events.query("trial_type == 'threat'"), TIMES, has_agent) * (-1 if has_agent else 1)
    series = 700 * (1 + (response[:, None] + 0.1 * noise("autoregressive", rng, 200)) / 100)
    asked = THREAT | {"safe": {"safe": 1.0}, "both": {"threat": 1.0, "safe": -1.0}}
    found = model_of(events, rng, has_agent).fit(series, asked)
    assert [found[name].effect.mean() for name in asked] == pytest.approx([1, 0, 1], abs=0.05)


@pytest.mark.parametrize("kind", ["white", "autoregressive", "slow", "1/f"])
def test_unrelated_events_pass_in_a_twentieth_of_runs(kind):
    rng, passed = np.random.default_rng(1), []
    for duration in (2.0, 12.0, 24.0) * 8:
        model = model_of(random_events(rng, TIMES[-1], duration), rng)
        passed.append(model.fit(1000 + noise(kind, rng, 80), THREAT)["threat"].test.p < 0.05)
    assert 0.035 < np.mean(passed) < 0.07


def test_a_censored_volume_and_a_blank_signal_change_nothing():
    rng, kept = np.random.default_rng(0), np.arange(COUNT) != 50
    model, series = model_of(random_events(rng, TIMES[-1]), rng, kept=kept), 1000 + noise("white", rng, 3)
    series[:, 2] = np.nan
    spoilt = np.where(kept[:, None], series, 1100)
    clean, other = (model.fit(own, THREAT)["threat"].test.t for own in (series, spoilt))
    assert other[:2] == pytest.approx(clean[:2], abs=0.01) and np.isnan(other[2])


def test_conditions_that_fill_the_run_or_coincide_have_only_the_contrasts_that_differ():
    rng = np.random.default_rng(0)
    blocks = pd.DataFrame({"onset": np.arange(-40.0, 400, 20), "duration": 20.0, "trial_type": ["a", "b"] * 11})
    filled = model_of(blocks, rng)
    assert filled.precision({"a": 1}) == 0 < filled.precision({"a": 1, "b": -1})
    events = random_events(rng, TIMES[-1])
    twice = model_of(pd.concat([events, events.query("trial_type == 'safe'").assign(trial_type="copy")]), rng)
    assert twice.precision({"safe": 1}) == 0 < twice.precision({"threat": 1})
    series = 100 + evoked(events.query("trial_type == 'threat'"), TIMES)[:, None] + 0.05 * noise("white", rng, 2)
    assert twice.fit(series, THREAT)["threat"].effect == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("has_agent", [False, True])
def test_regions_that_share_only_a_cue_are_not_coupled_though_their_responses_are_late(has_agent):
    rng, found = np.random.default_rng(0), []
    for _ in range(20):
        events = random_events(rng, TIMES[-1], 6.0)
        shared = np.column_stack([evoked(events, TIMES - 0.5, has_agent, peak) for peak in (6.5, 7.0)])
        series = 10 * shared / np.ptp(shared) + noise("autoregressive", rng, 2)
        plain = Design(nuisance(rng), stop_band(COUNT, 2.0, 0.009, 0.1), KEPT, 0)
        designs = plain, plain.with_task(Task(events, TIMES, has_agent).ways_to_remove(), 15)[0]
        found.append([np.corrcoef((own.denoiser().matrix @ series).T)[0, 1] for own in designs])
    kept, removed = np.mean(found, axis=0)
    assert kept > 0.5 and abs(removed) < 0.1


def test_a_change_of_coupling_is_found_in_its_condition_alone():
    rng = np.random.default_rng(0)
    events = random_events(rng, TIMES[-1], 24.0)
    threat, own = evoked(events.query("trial_type == 'threat'"), TIMES), 0.3 * noise("autoregressive", rng, 1)[:, 0]
    follower = 2 * threat + (0.2 + 0.5 * threat) * own
    series = 100 + np.repeat([[0, 1]], 400, axis=1) * follower[:, None] + 0.1 * noise("autoregressive", rng, 800)
    found = model_of(events, rng).with_seed(100 + own + threat).fit(series, THREAT | {"safe": {"safe": 1.0}})
    assert [found[name].effect[400:].mean() for name in found] == pytest.approx([0.5, 0], abs=0.07)
    assert 0.02 < np.mean([found[name].test.p[:400] < 0.05 for name in found]) < 0.08


@pytest.mark.parametrize("has_agent", [False, True])
def test_a_change_of_coupling_is_exact_without_noise(has_agent):
    rng = np.random.default_rng(0)
    model = model_of(random_events(rng, TIMES[-1], 4.0), rng, has_agent)
    threat, known = model.tested["threat"].to_numpy() * (-1) ** has_agent, np.hstack([model.nuisance, model.tested])
    own = residuals(noise("white", rng, 1), np.linalg.qr(known)[0])
    series = 100 + 0.5 * threat[:, None] * own + 1e-4 * noise("white", rng, 1)
    assert model.with_seed(100 + own[:, 0]).fit(series, THREAT)["threat"].effect == pytest.approx(0.5, abs=0.002)


def test_estimates_are_those_of_nilearns_own_loop():
    from nilearn.glm.first_level import run_glm

    rng = np.random.default_rng(0)
    model = model_of(random_events(rng, TIMES[-1]), rng)
    series = 100 + np.hstack([noise(kind, rng, 20) for kind in ("white", "autoregressive", "slow")])
    labels, fits = run_glm(in_percent(series), np.hstack([model.tested[["threat", "safe"]], model.nuisance]), "ar1", 10)
    found = model.fit(series, THREAT)["threat"]
    for label, fit in fits.items():
        np.testing.assert_allclose(found.effect[labels == label], fit.theta[0], atol=1e-5)
    np.testing.assert_allclose(found.t, found.test.t)


def test_runs_are_combined_where_each_has_a_signal():
    one, other = (Estimates(np.array(own), np.ones(2), np.full(2, 10.0)) for own in ([1.0, 1.0], [3.0, np.nan]))
    both = Estimates.combined([one, other], [1, 1])
    assert np.array([both.effect, both.variance, both.df]) == pytest.approx(np.array([[2, 1], [0.5, 1], [20, 10]]))


def test_despiking_spares_a_rare_strong_response():
    rng = np.random.default_rng(0)
    events = pd.DataFrame({"onset": [60.0, 200, 330], "duration": 2.0, "trial_type": "threat"})
    response = evoked(events, TIMES)
    series = (100 + response[:, None] + 0.02 * noise("white", rng, 20)).astype(np.float32)
    despike(spared := series.copy(), Task(events, TIMES, False).expected)
    despike(series)
    assert np.ptp(spared.mean(axis=1)) == pytest.approx(np.ptp(response), rel=0.05)
    assert np.ptp(series.mean(axis=1)) < 0.7 * np.ptp(response)


def test_alff_is_the_rms_in_the_band_and_falff_its_share():
    slow, fast = (np.sqrt(2) * np.cos(2 * np.pi * hertz * (TIMES + 1)) for hertz in (0.05, 0.2))
    series = np.column_stack([500 * (1 + (3 * slow + 4 * fast) / 100), 50 * (1 + slow / 100)]).astype(np.float32)
    found = amplitudes(series, Design(polynomials(COUNT, 1), stop_band(COUNT, 2.0, 0.009, 0.1), KEPT, 0))
    assert found["alff"] == pytest.approx([3, 1], rel=0.01) and found["falff"] == pytest.approx([0.6, 1], rel=0.01)


@pytest.mark.parametrize(
    ("name", "about", "expected"),
    [
        ("cbv", "{}", True),
        ("bold", '{"ContrastBolusIngredient": "IRON"}', True),
        ("bold", '{"ContrastAgent": "Feraheme, 10 mg/kg"}', True),
        ("ce-MION_bold", "{}", True),
        ("ce-noMION_bold", "{}", False),
        ("bold", '{"ContrastBolusIngredient": "GADOLINIUM", "Environment": "MION study"}', False),
    ],
)
def test_a_contrast_agent_is_known_by_name_or_sidecar(tmp_path, name, about, expected):
    (sidecar := tmp_path / "about.json").write_text(about)
    path = Path(f"sub-01_task-a_{name}.nii.gz")
    assert has_agent(Source(path, split_name(path.name)[0], (sidecar,))) == expected


def test_a_conditions_label_does_not_depend_on_the_others():
    assert [condition_labels([text])[text] for text in ("CS+", "CS-", "go-left", "a - b", "-US")] == [
        *("CSplus", "CSminus", "goleft", "aminusb", "minusUS")
    ]


def test_long_names_stay_apart_in_a_figure():
    ends = [f"{part}{side}" for part in ("triangularis", "opercularis") for side in ("", "_L", "_R")]
    assert len({shortened(f"Inferior Frontal Gyrus, pars {end}") for end in ends}) == len(ends)
