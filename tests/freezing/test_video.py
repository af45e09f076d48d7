"""Simulated videos with known bouts, and the files that users really bring."""

import json
import struct
from dataclasses import replace

import av
import numpy as np
import pandas as pd
import pytest
from sklearn.mixture import GaussianMixture

from bids_app.demo.freezing.video import Scene, pictures, plan_bouts
from bids_app.errors import InputError
from bids_app.inputs.freezing.reviews import Review
from bids_app.methods.freezing import ucfreeze
from bids_app.outputs.video import write_video
from testbed.freezing.scenes import SCENES
from testbed.freezing.scoring import BOUTS, SECONDS, SEED, SMALL, filmed, score

QUICK = ("4 frames/s", "dark", "heavy noise", "rolling bands", "hard compression, key frame each second")
QUICK += ("each frame stored 4 times", "30% of frames dropped", "large animal, deep breaths")
SEEN = [name for name, scene in SCENES.items() if not scene.stall]  # a picture that sticks hides when a bout starts


def frames(scene=SMALL, bouts=BOUTS):
    return list(pictures(scene, bouts, SECONDS, np.random.default_rng(SEED)))


def written(path, timed, rate=SMALL.rate, **encoding):
    write_video(path, timed, rate, **encoding)
    return path


def assert_finds(out, bouts=BOUTS):
    assert out.bouts == pytest.approx(bouts, abs=0.21)


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return filmed(tmp_path_factory.mktemp("video") / "plain.mp4")


@pytest.mark.parametrize("name", [pytest.param(n, marks=() if n in QUICK else pytest.mark.slow) for n in SEEN])
def test_bouts_are_found_under_each_condition(name, tmp_path):
    bouts = plan_bouts(50, 30, np.random.default_rng(1), typical=5)
    path = filmed(tmp_path / "video.mp4", SCENES[name], bouts, 30)
    for out in (score(path), score(path, method="change")):
        assert out.measures["percent"] == pytest.approx(50, abs=2)
        assert out.kappa(bouts) >= 0.9


def test_a_clean_video_has_no_flag_or_warning(plain):
    out = score(plain)
    assert_finds(out)
    assert out.flags == out.warnings == []


def test_an_animal_that_never_freezes(tmp_path):
    out = score(filmed(tmp_path / "video.mp4", bouts=BOUTS[:0]))
    assert (out.measures["percent"], len(out.bouts), out.flags) == (0, 0, [])
    assert np.isnan([out.measures["latency"], out.measures["meanbout"]]).all()


def test_a_large_animal_that_only_breathes_is_freezing(tmp_path):
    scene, always = SCENES["large animal, deep breaths"], np.array([[0.0, 30]])
    out = score(filmed(tmp_path / "video.mp4", scene, always, 30))
    assert out.measures["percent"] > 98 and "No clear movement" in out.flags[0]


def test_an_animal_that_only_creeps_is_not_taken_for_breathing(tmp_path):
    rows, columns = np.ogrid[:120, :160]
    distances = [np.hypot(rows - 60, columns - 40 - 0.25 * i) for i in range(120)]
    discs = [(i / 10, (50 + 100 * np.clip((d - 20) / 3, 0, 1)).astype(np.uint8)) for i, d in enumerate(distances)]
    assert score(written(tmp_path / "video.mp4", discs)).measures["percent"] == 0


@pytest.mark.parametrize("scene", [SMALL, Scene(animal=0.55, breathing=0.02), replace(SMALL, animal=0.001)])
def test_constant_freezing_and_an_empty_cage_are_flagged(scene, tmp_path):
    method = "change" if scene.animal < 0.01 else "animal"  # which leaves an empty cage unscored
    out = score(filmed(tmp_path / "video.mp4", scene, np.array([[0.0, SECONDS]])), method=method)
    assert out.measures["percent"] > 98
    assert "No clear movement" in out.flags[0]


def test_a_picture_that_sticks_is_not_freezing(tmp_path):
    out = score(filmed(tmp_path / "video.mp4", replace(SMALL, stall=1.5, noise=4, crf=17), BOUTS[:0]))
    assert out.measures["percent"] == 0
    assert "sticks" in out.flags[0]


def test_times_come_from_the_frames_across_a_gap(tmp_path):
    out = score(written(tmp_path / "video.mp4", [frame for frame in frames() if not 2.6 < frame[0] < 4.4]))
    assert_finds(out)
    assert "No frames were recorded for 1.8 s" in out.flags[0]


def test_a_clock_is_flagged_and_a_mask_or_a_crop_removes_it(tmp_path):
    path = filmed(tmp_path / "video.mp4", Scene(rate=10, clock=True))
    assert "freezing.masks" in score(path, method="change").flags[0]
    for settings in ({"masks": [(0, 0, 20, 16)]}, {"crop": (0, 16, 160, 104)}):
        for method in ("change", "animal"):
            assert_finds(score(path, method=method, **settings))
    assert_finds(score(path))


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"crop": (10, 0, 96, 72)}, "reaches beyond its 96 × 72"),
        ({"masks": [(100, 0, 5, 5)]}, "outside"),
        ({"masks": [(0, 0, 96, 72)]}, "too little"),
        ({"crop": (0, 0, 2, 2)}, "too little"),
        ({"time_range": (20, 30)}, "time_range"),
    ],
)
def test_settings_that_do_not_fit_the_video_are_refused(plain, settings, cause):
    with pytest.raises(InputError, match=cause):
        score(plain, **settings)


def test_a_time_range_keeps_the_recordings_clock(plain, tmp_path):
    out = score(plain, time_range=(6, 9))
    assert_finds(out, np.array([[7, 9]]))
    assert out.measures["latency"] == pytest.approx(1, abs=0.2)
    (tmp_path / "video.json").write_text(json.dumps({"StartTime": -2}))
    assert_finds(score(plain, [tmp_path / "video.json"]), BOUTS - 2)


def test_trials_and_the_minimum_bout(plain):
    trials = pd.DataFrame({"onset": [2.5, 6, 11, 50], "duration": [2, 2, np.nan, 5], "trial_type": "tone A"})
    out = score(plain, trials=trials)
    percent = out.written["freezing_bins"].query("bin == 'trial'")["percent"]
    assert percent.tolist() == pytest.approx([100, 50, np.nan, np.nan], abs=8, nan_ok=True)
    assert out.measures["duringtoneA"] == pytest.approx(75, abs=4)
    assert score(plain, min_bout=4).measures["count"] == 0
    assert score(plain, threshold=50).measures["percent"] == pytest.approx(100)


@pytest.mark.parametrize(
    ("name", "codec", "pixel_format", "options"),
    [
        ("av1.mkv", "libsvtav1", "yuv420p", {"preset": "12", "svtav1-params": "lp=1"}),
        ("deep.mp4", "libx264", "yuv420p10le", {"preset": "veryfast"}),
        ("rgb.mkv", "ffv1", "bgr0", {}),
        ("packed.nut", "rawvideo", "yuyv422", {}),
        ("old.wmv", "wmv2", "yuv420p", {"b": "500k"}),
        ("camcorder.ts", "libx264", "yuv420p", {"preset": "veryfast"}),
    ],
)
def test_codecs_and_pixel_formats(name, codec, pixel_format, options, tmp_path):
    out = score(written(tmp_path / name, frames(), codec=codec, pixel_format=pixel_format, options=options))
    assert_finds(out)
    assert out.flags == []


def test_interlaced_fields(tmp_path):
    fields = frames(replace(SMALL, rate=20))
    odd_rows = np.arange(SMALL.height)[:, None] % 2
    woven = [(a[0], np.where(odd_rows, b[1], a[1])) for a, b in zip(fields[::2], fields[1::2], strict=True)]
    assert_finds(score(written(tmp_path / "video.mp4", woven, options={"flags": "+ildct+ilme", "preset": "veryfast"})))


@pytest.mark.parametrize(
    ("matrix", "store"),
    [
        ((0, 1, -1, 0), np.rot90),  # a phone held upright: the player turns it clockwise
        ((0, -1, 1, 0), lambda picture: np.rot90(picture, -1)),
        ((-1, 0, 0, -1), lambda picture: np.rot90(picture, 2)),
        ((-1, 0, 0, 1), np.fliplr),
    ],
)
def test_masks_and_crops_are_of_the_picture_that_a_player_shows(matrix, store, tmp_path):
    shown = frames(replace(SMALL, clock=True))
    path = written(tmp_path / "video.mp4", [(time, np.ascontiguousarray(store(picture))) for time, picture in shown])
    content = bytearray(path.read_bytes())
    a, b, c, d = (entry << 16 for entry in matrix)
    struct.pack_into(">5i", content, content.rindex(b"tkhd") + 44, a, b, 0, c, d)
    path.write_bytes(content)
    assert_finds(score(path, masks=[(0, 0, 12, 10)], crop=(0, 0, 96, 70), method="change"))
    out = score(path, masks=[(0, 0, 12, 10)], crop=(0, 0, 96, 70))
    assert_finds(out)
    assert np.abs(out.written["freezing_view"]["picture"][..., 0] - shown[11][1].astype(int)).mean() < 5


def write_avi(path, rate, codec):
    """AVI has no timestamps: every time comes from the rate in its header."""
    with av.open(path, "w") as container:
        stream = container.add_stream(codec, rate, width=SMALL.width, height=SMALL.height, bit_rate=500_000)
        stream.codec_context.thread_count = 1
        for _, picture in frames():
            container.mux(stream.encode(av.VideoFrame.from_ndarray(picture, format="gray")))
        container.mux(stream.encode())
    return path


def test_a_false_rate_is_warned_of_and_can_be_overridden(tmp_path):
    path = write_avi(tmp_path / "video.avi", 20, "mpeg4")
    (tmp_path / "video.json").write_text(json.dumps({"FrameRate": 10}))
    assert "sidecar says 10 frames/s, but they come at 20" in score(path, [tmp_path / "video.json"]).warnings[0]
    assert_finds(score(path, frame_rate=10))


def test_tags_that_are_not_utf8(tmp_path):
    path = write_avi(tmp_path / "video.avi", 10, "mpeg4")
    content = path.read_bytes()
    assert b"Lavf" in content
    path.write_bytes(content.replace(b"Lavf", "Café".encode("cp1252")))
    assert_finds(score(path))


def test_reordered_frames_in_an_avi(tmp_path):
    assert_finds(score(write_avi(tmp_path / "video.avi", 10, "libx264")))


@pytest.mark.parametrize("claimed", [20, 1000])
def test_a_false_rate_in_the_header_yields_to_the_timestamps(claimed, tmp_path):
    out = score(written(tmp_path / "video.mkv", frames(), rate=claimed))
    assert_finds(out)
    assert f"header says {claimed} frames/s, but they come at 10" in out.warnings[0]


def test_repeated_timestamps_shift_no_later_frame(tmp_path):
    path = written(tmp_path / "video.mkv", frames(), codec="mjpeg", pixel_format="yuvj420p", options={"b": "2M"})
    with av.open(path) as source, av.open(tmp_path / "bursts.mkv", "w") as copy:
        stream = copy.add_stream_from_template(source.streams.video[0])
        for packet in list(source.demux())[:-1]:
            packet.pts = packet.dts = packet.pts - 100 * (packet.pts % 500 == 100)
            packet.stream = stream
            copy.mux(packet)
    out = score(tmp_path / "bursts.mkv")
    assert_finds(out)
    assert "24 timestamps repeat" in out.warnings[-1]


def test_a_false_frame_count_is_warned_of(tmp_path):
    content = bytearray(write_avi(path := tmp_path / "video.avi", 10, "mpeg4").read_bytes())
    struct.pack_into("<I", content, content.index(b"strh") + 40, 240)
    path.write_bytes(content)
    out = score(path)
    assert_finds(out)
    assert "says 240 frames, but 120 were decoded" in out.warnings[0]


def test_a_bare_stream_needs_its_rate(tmp_path):
    path = written(tmp_path / "video.h264", frames())
    with pytest.raises(InputError, match="frame_rate"):
        score(path)
    assert_finds(score(path, frame_rate=10))


@pytest.mark.parametrize("name", ["video.mkv", "video.avi"])
def test_a_video_that_is_cut_short_is_flagged(name, tmp_path):
    path = written(tmp_path / name, frames()) if name.endswith("mkv") else write_avi(tmp_path / name, 10, "mpeg4")
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    assert "cut short" in score(path).flags[0]


def test_what_is_no_video_is_refused(plain, tmp_path):
    playlist = f"ffconcat version 1.0\nfile {plain.name}\n".encode()
    for content in (plain.read_bytes()[:3000], b"frame,time\n0,0.0\n", playlist):
        (path := plain.with_name("other.mp4")).write_bytes(content)
        with pytest.raises(InputError, match="not a video"):
            score(path)


@pytest.mark.parametrize("method", ["animal", "change", "ucfreeze"])
def test_a_blank_video_is_refused(method, tmp_path):
    path = written(tmp_path / "video.mp4", [(i / 10, np.zeros((72, 96), np.uint8)) for i in range(30)])
    with pytest.raises(InputError, match="blank"):
        score(path, method=method)


def test_a_blank_stretch_is_not_scored_and_one_blank_frame_is_passed_over(tmp_path):
    timed = [(time, picture * (time < 10.5 and time != 3)) for time, picture in frames()]
    out = score(written(tmp_path / "video.mp4", timed))
    assert_finds(out)
    assert out.written["freezing_summary"]["scored"][0] == pytest.approx(10.5, abs=0.1)
    assert "could be scored" in out.flags[0]


def test_ucfreeze_finds_bouts_and_flags_an_animal_that_always_freezes(tmp_path, monkeypatch):
    monkeypatch.setattr(ucfreeze, "REFITS", 10)
    scene = Scene(rate=30, noise=4, crf=12)
    assert score(filmed(tmp_path / "both.mp4", scene), method="ucfreeze").kappa(BOUTS) > 0.7
    frozen = score(filmed(tmp_path / "frozen.mp4", scene, np.array([[0.0, 6]]), 6), method="ucfreeze")
    assert "components are alike" in frozen.flags[0]

    review = Review(tmp_path / "review.json", (0, 6), np.array([[0.0, 6]]), 1e-6, 1.0, "", "")
    reviewed = score(tmp_path / "frozen.mp4", method="ucfreeze", review=review)
    assert frozen.measures["activity"] > 0.01 and reviewed.measures["activity"] == 0
    assert len(reviewed.flags) == 1 and "mixture failed" in reviewed.flags[0]


def test_the_mixtures_posteriors_are_scikit_learns():
    values = np.abs(np.random.default_rng(0).normal([1, 3, 20], [0.2, 1, 6], (300, 3))).reshape(-1, 1)
    model = GaussianMixture(3, covariance_type="spherical", random_state=0).fit(values)
    components = ucfreeze.Components(model.weights_, model.means_.ravel(), np.sqrt(model.covariances_))
    assert components.posteriors(values.ravel()) == pytest.approx(model.predict_proba(values))
