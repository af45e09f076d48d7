"""Freezing from simulated tracks."""

from types import SimpleNamespace

import numpy as np
import pytest

from bids_app.errors import InputError, Skip
from bids_app.inputs.tracks.motion import Tracks
from bids_app.methods.freezing.bouts import time_within
from bids_app.settings.freezing import FreezingSettings
from bids_app.steps.freezing import tracks as freezing_tracks
from bids_app.steps.freezing.scoring import Context
from testbed.freezing.scoring import Collected

BOUTS = np.array([[5.0, 12], [20, 24], [31, 40], [50, 55]])
BODY = {
    "nose": (0.5, 0),
    "left_ear": (0.35, 0.1),
    "right_ear": (0.35, -0.1),
    "mid_back": (0, 0),
    "tail_base": (-0.5, 0),
}


def animal(bouts=BOUTS, rate=30, jitter=0.003, axes=2, phase=0.0):
    """A body of length 1 that walks and turns for 60 s."""
    times = np.arange(60 * rate) / rate
    active = phase + times - time_within(bouts, np.column_stack([0 * times, times]))
    body = np.array([complex(*point) for point in BODY.values()]) * np.exp(0.5j * active)[:, None]
    points = body + (3 * np.sin(0.3 * active) + 3j * np.cos(0.37 * active))[:, None]
    positions = np.stack([points.real, points.imag, 0.1 * body.real][:axes], axis=2)
    return positions + np.random.default_rng(0).normal(0, jitter, positions.shape)


@pytest.fixture
def score(monkeypatch):
    def scored(positions, parts=tuple(BODY), confidence=None, chosen=None, **settings):
        rate, out = len(positions) / 60, Collected()
        tracks = Tracks(tuple(parts), positions, confidence, np.arange(len(positions)) / rate, rate)
        monkeypatch.setattr(freezing_tracks, "read_tracks", lambda file: tracks)
        file = SimpleNamespace(source=SimpleNamespace(path="motion.tsv"), channels="channels.tsv", units="mm")
        context = Context("posefreezing", "sub-01_desc-posefreezing", 1.0, None, None)
        freezing_tracks.score_tracks(file, context, FreezingSettings(parts=chosen, **settings), out)
        return out

    return scored


def assert_finds(out):
    assert out.measures["percent"] == pytest.approx(100 * 25 / 60, abs=2)
    assert out.kappa(BOUTS) > 0.93


@pytest.mark.parametrize("options", [{}, {"axes": 3}, {"rate": 5}, {"rate": 120}, {"jitter": 0}, {"jitter": 0.03}])
@pytest.mark.parametrize("unit", [1e-3, 400])
def test_bouts_whatever_the_rate_jitter_axes_and_unit(score, options, unit):
    out = score(unit * animal(**options))
    assert_finds(out)
    assert out.flags == []


@pytest.mark.parametrize("jitter", [0.003, 0.03])
def test_never_and_always_freezing(score, jitter):
    assert score(animal(BOUTS[:0], jitter=jitter)).measures["percent"] == 0
    frozen = score(animal(np.array([[0.0, 60]]), jitter=jitter))
    assert frozen.measures["percent"] > 98
    assert "No clear movement" in frozen.flags[0]


def test_doubtful_points_and_one_wild_part_change_nothing(score):
    rng, positions = np.random.default_rng(1), animal()
    confidence = np.where(rng.random(positions.shape[:2]) < 0.4, 0.1, 0.99)
    confidence[:, 1] = 0.05
    positions[confidence < 0.5] = rng.uniform(-5, 5, ((confidence < 0.5).sum(), 2))
    positions[:, 3] += rng.normal(0, 0.1, (len(positions), 2))
    assert_finds(score(positions, confidence=confidence))


@pytest.mark.parametrize("parts", [tuple(BODY), tuple("abcde")])
def test_tracked_objects_are_not_the_animal(score, parts):
    corners = np.random.default_rng(1).normal([[-5, -5], [-5, 5], [5, 5], [5, -5], [0, 5], [0, 0]], 0.003, (1800, 6, 2))
    toy = animal(BOUTS[:0], phase=7)[:, :2]
    others = ("corner1", "corner2", "corner3", "corner4", "led", "center", "toy1", "toy2")
    out = score(np.concatenate([animal(), corners, toy], axis=1), (*parts, *others))
    assert_finds(out)
    assert out.metadata["Parts"] == list(parts)


def test_an_unseen_animal_is_not_freezing(score):
    positions = animal()
    positions[42 * 30 : 48 * 30] = np.nan
    out = score(positions)
    assert out.bouts == pytest.approx(BOUTS, abs=0.2)
    assert out.written["freezing_summary"]["scored"][0] == pytest.approx(54, abs=0.1)
    assert "could be scored" in out.flags[0]


def test_chosen_parts_one_point_and_a_time_range(score):
    out = score(animal(), chosen=["snout"], time_range=(10, 30))
    assert out.bouts == pytest.approx(np.array([[10, 12], [20, 24]]), abs=0.2)
    assert "One point" in out.flags[0]
    with pytest.raises(InputError, match="names wing"):
        score(animal(), chosen=["wing"])
    with pytest.raises(Skip, match="never seen"):
        score(animal() * np.array([np.nan, 1, 1, 1, 1])[:, None], chosen=["nose"])
    with pytest.raises(InputError, match="min_confidence"):
        score(animal(), confidence=np.full((1800, 5), 0.2))
