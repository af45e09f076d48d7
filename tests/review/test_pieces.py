"""Any piece of any video has the frames that scoring saw at those times."""

import io
from fractions import Fraction

import av
import numpy as np
import pytest

from bids_app.inputs.freezing.pieces import Reel
from bids_app.inputs.freezing.video import Playback, describe_video
from bids_app.inputs.source import Source
from bids_app.outputs.video import as_fragment, write_video

RATE, SECONDS = 25, 50
FORMATS = {
    "b-frames.avi": ("mpeg4", {"bf": "2", "g": "90"}),
    "h264.avi": ("libx264", {"preset": "veryfast"}),
    "rig.wmv": ("wmv2", {}),
    "rig.mpg": ("mpeg2video", {"bf": "2"}),
    "camera.mts": ("libx264", {"preset": "veryfast"}),
}


def film(path, codec, options):
    def frames():
        for number in range(RATE * SECONDS):
            yield number / RATE, np.tile(255 * np.repeat(number >> np.arange(12) & 1, 8), (16, 1)).astype(np.uint8)

    write_video(path, frames(), RATE, codec, options=options, is_even=True)
    return path


def number_of(picture):
    return int((picture[8, 4::8, 0] > 128) @ 2 ** np.arange(12))


def assert_same_frames(path, starts):
    video = describe_video(Source(path, {}), 7.0)
    playback, reel = Playback(video), Reel(video)
    seen = {number_of(playback.colour(frame, 96)): time - 7 for time, frame in playback.frames()}
    for start in starts:
        piece = reel.piece(start, start + 2, 96)
        assert len(piece) == 1 + sum(start + 1e-4 < time < start + 2 - 1e-4 for time in seen.values()) >= 2 * RATE - 2
        assert [seen[number_of(picture)] for _, picture in piece[1:]] == pytest.approx(
            [start + t for t, _ in piece[1:]], abs=1e-3
        )
        assert start - 1 / RATE < seen[number_of(piece[0][1])] <= start + 1e-3
    assert reel.piece(4 * SECONDS, 4 * SECONDS + 2, 96) == []


@pytest.mark.parametrize("name", FORMATS)
def test_a_seek_finds_the_frames_of_a_pass_from_the_start(tmp_path, name):
    assert_same_frames(film(tmp_path / name, *FORMATS[name]), [44, 46, 2, 30, 28])


def test_so_it_does_where_the_cameras_clock_started_again(tmp_path):
    first = film(tmp_path / "first.ts", "mpeg2video", {}).read_bytes()
    blank = ((number / RATE, np.zeros((16, 96), np.uint8)) for number in range(30 * RATE))
    write_video(tmp_path / "blank.ts", blank, RATE, "mpeg2video", options={}, is_even=True)
    (tmp_path / "joined.ts").write_bytes((tmp_path / "blank.ts").read_bytes() + first)
    assert_same_frames(tmp_path / "joined.ts", [70, 40])


@pytest.mark.realdata
def test_so_it_does_in_real_rigs_files(data):
    videos = [describe_video(Source(path, {})) for path in data.glob("freezing*/*/beh/*_video.[aw][vm][iv]")]
    assert len(videos) >= 4
    for video in videos:
        playback = Playback(video)
        seen = [(time, playback.colour(frame, 64)) for time, frame in playback.frames()]
        start = 2 * (0.9 * seen[-1][0] // 2)
        wanted = [(time - start, picture) for time, picture in seen if start + 1e-4 < time < start + 2 - 1e-4]
        piece = Reel(video).piece(start, start + 2, 64)[1:]
        assert [time for time, _ in piece] == pytest.approx([time for time, _ in wanted], abs=1e-4)
        assert np.array_equal([picture for _, picture in piece], [picture for _, picture in wanted])


def test_a_fragment_leaves_no_gap_however_few_its_frames():
    pictures = [(time, np.full((16, 16, 3), 200, np.uint8)) for time in (0, 0.5)]
    with av.open(io.BytesIO(as_fragment(pictures, 2))) as container:
        packets = [packet for packet in container.demux() if packet.size]
        assert [packet.pts * packet.time_base for packet in packets] == [0, Fraction(1, 2)]
        assert container.streams.video[0].duration * packets[0].time_base == 2
