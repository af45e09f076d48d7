"""Finding the animal: what a rig adds is discounted, and time without the animal is not scored."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bids_app.demo.freezing.video import Scene, pictures
from bids_app.errors import InputError
from bids_app.inputs.freezing import looks
from bids_app.methods.freezing.animal.camera import Steadier
from bids_app.methods.freezing.animal.shapes import patches
from testbed.freezing import monkey, rigs
from testbed.freezing.scoring import filmed, score, score_frames

SECONDS, BOUTS = 20, np.array([[3.0, 6], [9, 17]])
SCENE = Scene(rate=10)
QUICK = ("cue light beside the animal", "house light +60%", "house light from one side", "laser", "tether")
QUICK += ("shake, a whole pixel", "clock, large", "in a picture 2.5 times as wide")


def drawn(scene=SCENE, bouts=BOUTS, seconds=SECONDS):
    return list(pictures(scene, bouts, seconds, np.random.default_rng(3)))


def assert_finds(out, bouts=BOUTS):
    assert out.bouts == pytest.approx(bouts, abs=0.25)


@pytest.fixture
def scored(tmp_path):
    return lambda frames, **settings: score_frames(tmp_path / "video.mp4", frames, **settings)


@pytest.fixture(scope="module")
def footage(tmp_path_factory):
    return rigs.footage_of(frames := drawn(), score_frames(tmp_path_factory.mktemp("rig") / "video.mp4", frames))


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=() if n in QUICK else pytest.mark.slow) for n in rigs.DISTURBANCES]
)
def test_what_a_rig_adds_is_discounted(footage, name, scored):
    out = scored(rigs.DISTURBANCES[name](footage))
    assert_finds(out)
    assert out.flags == []


@pytest.mark.parametrize(
    ("name", "cause"),
    [("laser", "glow"), ("tether", "cable"), ("shake, a whole pixel", "shake"), ("house light from one side", "light")],
)
def test_the_cause_is_named(footage, name, cause, scored):
    out = scored(rigs.DISTURBANCES[name](footage))
    seconds = out.metadata["DiscountedSeconds"]
    assert max(seconds, key=seconds.get) == cause
    assert out.written["freezing_trace"].query("10 < onset < 16")["discounted"].str.contains(cause).any()


def test_position_distance_and_size_are_those_of_a_disc_on_a_known_path(scored):
    rows, columns = np.ogrid[:120, :200]
    x = np.interp(np.arange(120) / 10, [0, 4, 8, 12], [30, 170, 170, 70])
    ovals = [np.clip(8 * (1 - np.hypot((columns + 0.5 - at) / 16, (rows + 0.5 - 50) / 8)) + 0.5, 0, 1) for at in x]
    out = scored([(i / 10, (160 - 110 * oval).astype(np.uint8)) for i, oval in enumerate(ovals)])
    trace = out.written["freezing_trace"]
    assert np.abs(trace["x_pixels"] - x)[2:-2].max() < 1.5 and np.abs(trace["y_pixels"] - 50).max() < 1.5
    assert out.metadata["BodyLength"] == pytest.approx(32, rel=0.1)
    assert out.measures["distancepixels"] == pytest.approx(240, rel=0.03)
    assert out.measures["distance"] == pytest.approx(240 / 32, rel=0.1)
    assert trace.query("1 < onset < 3")["speed_pixels"].mean() == pytest.approx(35, rel=0.03)
    assert out.written["freezing_bins"].query("bin == 'half'")["distance"].sum() == pytest.approx(
        out.measures["distance"]
    )


def test_a_finer_picture_gives_the_same_measures(footage, scored):
    small, large = (scored(frames).measures for frames in (footage.frames, rigs.resized(footage, 4.2)))
    for name, power in {"percent": 1, "distance": 1, "activity": 2}.items():  # activity is for each unit of area
        assert large[name] == pytest.approx(small[name], rel=0.07 * power)
    assert large["distancepixels"] == pytest.approx(4.2 * small["distancepixels"], rel=0.05)


def test_time_before_it_is_put_in_and_after_it_is_taken_out_is_not_scored(footage, scored):
    empty = drawn(replace(SCENE, animal=0.001))
    frames = [there if 2 <= there[0] < 8 else gone for there, gone in zip(footage.frames, empty, strict=True)]
    out = scored(frames)
    assert_finds(out, BOUTS[:1])
    summary = out.written["freezing_summary"].iloc[0]
    assert summary[["scored", "latency"]].tolist() == pytest.approx([6, 1], abs=0.2)
    assert summary[["percent", "firsthalf", "secondhalf"]].tolist() == pytest.approx([50, 67, 33], abs=5)
    assert "away or hidden for 14.0 s (0 to 2 s, 8 to 20 s)" in out.flags[0]


@pytest.mark.parametrize("grey", [225, 40])
def test_a_hand_is_not_scored(footage, grey, scored):
    out = scored(rigs.hand(footage, 11, 14, grey))
    assert_finds(out, np.array([[3.0, 6], [9, 11], [14, 17]]))
    assert "a hand or something as large reaches in for 3.0 s" in out.flags[0]


@pytest.mark.parametrize("paper", [0, 255])
def test_a_title_is_not_scored(footage, paper, scored):
    out = scored(rigs.titled(footage, 4, paper))
    assert_finds(out, np.array([[4.0, 6], [9, 17]]))
    assert "such as a title for 4.0 s" in out.flags[0]


@pytest.mark.parametrize("name", [None, "cue light, small", "house light +15%", "clock, small", "shake, half a pixel"])
def test_an_empty_box_has_no_freezing_and_no_animal(footage, name, scored):
    empty = replace(footage, frames=drawn(replace(SCENE, animal=0.001)))
    out = scored(rigs.DISTURBANCES[name](empty) if name else empty.frames)
    assert np.isnan([out.measures[key] for key in ("percent", "total", "count")]).all() and not len(out.bouts)
    assert len(out.flags) == 1 and "no animal was found" in out.flags[0]


@pytest.mark.parametrize(("coat", "spacing", "bars"), [(70, 0.25, 215), (70, 0.45, 30), (225, 0.25, 60)])
def test_a_monkey_behind_bars(coat, spacing, bars, scored):
    frames = monkey.monkey(BOUTS, SECONDS, coat)
    out = scored(rigs.behind_bars(rigs.Footage(frames, np.zeros((len(frames), 2)), monkey.SIZE), spacing, bars))
    assert_finds(out)
    if abs(coat - bars) < 50:  # and since it never quite leaves its place, the gaps around it pass for it
        assert len(out.flags) == 1 and "only a part of it is made out" in out.flags[0]
    else:
        assert out.flags == [] and out.metadata["Coat"].startswith("darker" if coat < 150 else "lighter")


def test_grooming_in_one_place_is_movement_and_no_lamp(scored):
    mouse = list(pictures(replace(SCENE, walks=False), BOUTS, SECONDS, np.random.default_rng(3)))
    for frames in (mouse, monkey.monkey(BOUTS, SECONDS, paces=False)):
        out = scored(frames)
        assert_finds(out)
        assert out.flags == []


def test_a_rate_too_low_to_score_is_flagged(footage, scored):
    assert "1 frames a second are too few" in scored(footage.frames[::10]).flags[0]
    assert scored(footage.frames[::10], min_bout=4).flags == []


@pytest.mark.parametrize("key_every", [0.3, 100])
def test_a_video_too_long_to_keep_is_scored_alike(key_every, tmp_path, monkeypatch):
    """From key frames if there are enough, or else by decoding twice."""
    path = filmed(tmp_path / "video.mp4", replace(SCENE, key_every=key_every), BOUTS, SECONDS)
    kept, opened, reader = score(path, time_range=(1, 19)), [], looks.Playback.lumas
    monkeypatch.setattr(looks, "MAX_BYTES", 100_000)
    monkeypatch.setattr(looks.Playback, "lumas", lambda *arguments: opened.append(1) or reader(*arguments))
    assert score(path, time_range=(1, 19)).bouts == pytest.approx(kept.bouts, abs=0.11)
    assert len(opened) == (1 if key_every < 1 else 2)


@given(st.integers(0, 99), st.integers(1, 30), st.integers(1, 30), st.floats(0, 1))
def test_patches_are_measured_as_opencv_does(seed, height, width, filled):
    mask = np.random.default_rng(seed).random((height, width)) < filled
    found, (_, labels, stats, centres) = patches(mask), cv2.connectedComponentsWithStats(mask.view(np.uint8))
    assert np.array_equal(found.labels, labels) and np.array_equal(found.centres, centres[1:])
    assert np.array_equal(np.column_stack([found.boxes, found.areas]), stats[1:])


@given(st.floats(0.4, 1.3), st.floats(-15, 15), st.floats(-1.5, 1.5), st.floats(-1.5, 1.5))
def test_any_light_and_shift_are_recovered(gain, offset, across, down):
    y, x = np.indices((48, 64))

    def floor(x, y):
        return (90 + 30 * np.sin(x / 3.1) * np.cos(y / 2.7) + 20 * np.sin((x + y) / 7)).astype("f4")

    steadier = Steadier(floor(x, y), np.ones(x.shape, bool), least=3, size=10)
    camera, difference = steadier.steady(gain * floor(x - across, y - down) + offset)
    assert camera.shift == pytest.approx((across, down), abs=0.08) and camera.gain == pytest.approx(gain, rel=0.06)
    assert np.abs(difference[3:-3, 3:-3]).max() < 3


@pytest.mark.parametrize("seed", range(12))
def test_any_picture_is_scored_or_refused_with_a_reason(seed, scored):
    """Noise, stripes and jumping blocks, at odd sizes, with a crop and a mask."""
    rng = np.random.default_rng(seed)
    height, width = 2 * rng.integers(9, 50, 2)
    floor, frames = rng.uniform(0, 255) * (1 + rng.integers(2) * np.sin(np.arange(width) / rng.uniform(1, 9))), []
    for index in range(rng.choice([2, 4, 9, 40])):
        picture = floor + rng.choice([0, 3, 60]) * rng.standard_normal((height, width))
        y, x, side = rng.integers([height, width, height])
        picture[y : y + side, x : x + side] = rng.choice([0, 255])
        frames.append((index / 10, picture.clip(0, 255).astype(np.uint8)))
    settings = {
        "crop": (1, 1, int(rng.integers(12, width)), int(height) - 1),
        "masks": [(*map(int, rng.integers(15, size=2)), 5, 9)],
    }
    try:
        out = scored(frames, **settings, chamber=1 if seed % 3 == 0 else None)
    except InputError as error:
        assert "too little" in str(error) or "blank" in str(error)
    else:
        assert 0 <= out.measures["percent"] <= 100 or "could be scored" in " ".join(out.flags)
