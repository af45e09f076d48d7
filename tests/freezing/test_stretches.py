"""Spare CPUs change no frame, time or complaint, whatever the video is like."""

from contextlib import suppress

import av
import numpy as np
import pytest

from bids_app.demo.freezing.video import pictures
from bids_app.errors import InputError
from bids_app.inputs.freezing import video
from bids_app.inputs.freezing.video import Playback, describe_video
from bids_app.inputs.source import Source
from bids_app.outputs.video import write_video
from testbed.freezing.scoring import BOUTS, SMALL

FRAMES = list(pictures(SMALL, BOUTS, 200 / SMALL.rate, np.random.default_rng(0)))
USUAL = {"crf": "20", "g": "30"}


@pytest.fixture
def compare(lend, monkeypatch):
    """Asserts that both ways agree. Gives whether a single decoder was needed beside spare CPUs, and the damage."""
    decode, passes = video.decode_frames, []
    monkeypatch.setattr(video, "decode_frames", lambda *arguments: passes.append(1) or decode(*arguments))

    def played(described, cpus, step, **options):
        lend(cpus)
        passes.clear()
        playback = Playback(described, **options)
        lumas = [(time, hash(luma.tobytes())) for time, luma in playback.lumas(step)]
        return lumas, playback.edges().tolist(), playback.damage()

    def both(path, step=0.15, **options):
        described = describe_video(Source(path, {}))
        alone, shared = (played(described, cpus, step, **options) for cpus in (0, 2))
        assert alone == shared and alone[0]
        return bool(passes), shared[2]

    return both


def filmed(path, frames=FRAMES, **options):
    write_video(path, frames, SMALL.rate, options=USUAL | options)
    return path


def copied(path, *sources, shift=0):
    """One after the other, without encoding them again, as an editor cuts and joins."""
    with av.open(path, "w") as whole:
        for source in sources:
            with av.open(source) as part:
                stream = whole.streams[0] if whole.streams else whole.add_stream_from_template(part.streams.video[0])
                for packet in (own for own in part.demux(video=0) if own.size):
                    packet.stream, packet.pts, packet.dts = stream, packet.pts + shift, packet.dts + shift
                    whole.mux(packet)
                shift += part.streams.video[0].duration + 30_000
    return path


@pytest.mark.parametrize("name", ["video.mp4", "video.mkv"])
@pytest.mark.parametrize("options", [{}, {"step": 0}, {"frame_rate": 7.0}, {"span": (3.0, 9.0)}])
def test_a_sound_video_is_decoded_side_by_side(tmp_path, compare, name, options):
    assert compare(filmed(tmp_path / name), **options) == (False, None)


def test_so_is_one_with_uneven_times_or_a_start_that_an_edit_list_hides(tmp_path, compare):
    assert compare(filmed(tmp_path / "dropped.mp4", [own for n, own in enumerate(FRAMES) if n % 7])) == (False, None)
    assert not compare(copied(tmp_path / "cut.mp4", filmed(tmp_path / "video.mp4"), shift=-20_000))[0]


@pytest.mark.parametrize("coding", ["open-gop=1:scenecut=0", "intra-refresh=1", "keyint=1000:scenecut=0"])
def test_key_frames_that_lean_on_earlier_frames_start_no_stretch(tmp_path, compare, coding):
    assert compare(filmed(tmp_path / "video.mp4", **{"x264-params": coding})) == (True, None)


def test_nor_does_any_where_the_coding_changes_on_the_way(tmp_path, compare):
    parts = [filmed(tmp_path / f"{crf}.mp4", crf=crf, **{"x264-params": "repeat-headers=1"}) for crf in ("20", "30")]
    assert compare(copied(tmp_path / "joined.mp4", *parts))[0]


@pytest.mark.parametrize("name", ["video.mp4", "video.mkv"])
@pytest.mark.parametrize("rounds", [20, pytest.param(1000, marks=pytest.mark.slow)])
def test_damage_is_mended_and_told_of_alike(tmp_path, compare, name, rounds):
    path, rng, damages = filmed(tmp_path / name), np.random.default_rng(0), []
    whole = path.read_bytes()
    for at in rng.integers(len(whole) // 10, len(whole), rounds):
        garbage = rng.bytes(rng.choice([1, 8, 200]))
        path.write_bytes(whole[:at] + (garbage + whole[at + len(garbage) :] if rng.random() < 0.9 else b""))
        with suppress(InputError):
            damages.append(compare(path)[1])
    assert sum(map(bool, damages)) > rounds / 4


@pytest.mark.realdata
def test_real_videos_are_decoded_alike(data, compare):
    paths = [*data.glob("freezing*/*/beh/*_video.mp4"), *data.glob("foreign/*.mp4")]
    assert [compare(path)[0] for path in paths] == [False] * 3
