"""Two devices' records of one train of pulses give the clock between them, or no clock at all."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bids_app.methods.clocks import Match, match_events

TONES = np.array([20.0, 95, 130, 260, 333, 480, 590])


def match(theirs, ours):
    return match_events({"pulse": theirs}, {"pulse": ours})


def seen(pulses, rng, offset=41.5, scale=1.0, jitter=0.0, dropped=0.0, missed=0.1):
    """Each device misses another end, and drops its own pulses."""
    cut = int(missed * len(pulses))
    theirs, ours = (own[rng.random(len(own)) >= dropped] for own in (pulses[cut:], pulses[: len(pulses) - cut]))
    return (theirs - offset) / scale + rng.normal(0, jitter, len(theirs)), ours


def test_tones_are_matched_through_drift_jitter_and_missed_events():
    theirs = (TONES[1:] - 41.5) / 1.001 + np.random.default_rng(0).uniform(-0.02, 0.02, 6)
    clock = match_events({"tone": theirs, "groom": np.array([3.0])}, {"tone": TONES[:-1]}).clock
    assert clock(np.array([0, 500])) == pytest.approx([41.5, 542], abs=0.04) and clock.pairs == 5


@settings(max_examples=8)
@given(st.integers(0, 999), st.sampled_from([0.033, 1, 30]), st.integers(40, 3000), st.floats(0.98, 1.02))
def test_uneven_pulses_give_their_clock_and_its_residual(seed, spacing, count, scale):
    rng = np.random.default_rng(seed)
    pulses, jitter = np.cumsum(spacing * rng.uniform(0.5, 1.5, count)), min(0.02, spacing / 30)
    theirs, ours = seen(pulses, rng, scale=scale, jitter=jitter, dropped=0.05, missed=0.2)
    clock = match(theirs, ours).clock
    assert clock(theirs) == pytest.approx(41.5 + scale * theirs, abs=4 * jitter)
    assert clock.residual == pytest.approx(jitter, rel=0.5)


@settings(max_examples=8)
@given(st.integers(0, 999), st.sampled_from([0.033, 2]), st.integers(20, 2000), st.sampled_from([0, 0.003, 0.05]))
def test_even_pulses_are_ambiguous_whatever_is_dropped(seed, spacing, count, dropped):
    rng = np.random.default_rng(seed)
    found = match(*seen(100 + spacing * np.arange(count), rng, jitter=spacing / 100, dropped=dropped))
    assert found.clock is None and found.rival > 0


@settings(max_examples=8)
@given(st.integers(0, 999), st.sampled_from([0.033, 1, 60]), st.integers(6, 1000))
def test_unrelated_pulses_match_no_clock(seed, spacing, count):
    trains = np.cumsum(spacing * np.random.default_rng(seed).uniform(0.5, 1.5, (2, count)), axis=1)
    assert match(*trains).clock is None


def test_tones_or_shared_pauses_settle_a_pulse_for_each_frame():
    rng, frames = np.random.default_rng(0), np.arange(20_000) / 30
    theirs, ours = seen(frames, rng, scale=1.0001, jitter=1e-3, dropped=0.01)
    found = match_events({"frame": theirs, "tone": (TONES - 41.5) / 1.0001}, {"frame": ours, "tone": TONES})
    assert found.clock[:2] == pytest.approx((41.5, 1.0001), abs=1e-3)
    found = match(*seen(frames[rng.random(len(frames)) > 0.02], rng, jitter=1e-3))
    assert found.clock.offset == pytest.approx(41.5, abs=1e-3)


def test_few_events_are_matched_unless_they_are_even_or_unrelated():
    trials = 30.0 * np.arange(8)
    assert match(trials[:5], trials) == Match(None, 30)
    found = match(trials + 4, trials)
    assert (found.clock, found.rival, found.whole.offset) == (None, 30, -4)
    assert match(TONES * 1.2, TONES) == Match()
    assert [match(TONES[:count] + 4, TONES[:count]).clock.offset for count in (1, 2, 3, 4)] == [-4] * 4


@pytest.mark.realdata
def test_a_real_rigs_camera_and_tone_pulses_are_matched(data):
    rows = np.fromfile(data / "foreign/camera-and-tone-pulses.events", "<i8, <i2, u1, u1, u1, u1, <u2", offset=1024)
    rises = rows[(rows["f2"] == 3) & (rows["f4"] == 1)]
    ours = {name: rises["f0"][rises["f5"] == line] / 30_000 for line, name in enumerate(["camera", "tone"])}
    rng = np.random.default_rng(0)
    theirs = {name: seen(own, rng, 5, 1.0002, 1e-3, 0.02, 0.05)[0] for name, own in ours.items()}
    clock = match_events(theirs, ours).clock
    assert clock[:2] == pytest.approx((5, 1.0002), abs=1e-3) and clock.residual == pytest.approx(1e-3, rel=0.1)
