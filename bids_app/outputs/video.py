"""Writing video: by default, H.264 that every browser plays."""

import io
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from itertools import chain
from pathlib import Path

import av
import numpy as np

TICK = Fraction(1, 30_000)
H264 = {"crf": "23", "preset": "veryfast"}


def write_video(
    path: Path,
    frames: Iterable[tuple[float, np.ndarray]],
    rate: float,
    codec: str = "libx264",
    pixel_format: str = "yuv420p",
    options: Mapping[str, str] = H264,
    is_even: bool = False,
) -> None:
    """Write grey or RGB pictures at their own times in s. `rate` is the usual one; for AVI, say that it `is_even`."""
    frames = iter(frames)
    first, tick = next(frames), 1 / Fraction(rate).limit_denominator(1001) if is_even else TICK
    with av.open(f"file:{path}", "w", container_options={"fflags": "+bitexact"}) as container:
        stream = container.add_stream(codec, Fraction(rate).limit_denominator(1001), options=dict(options))
        assert isinstance(stream, av.VideoStream)
        encoder = stream.codec_context
        encoder.height, encoder.width = first[1].shape[:2]
        encoder.pix_fmt, encoder.time_base, encoder.thread_count = pixel_format, tick, 1
        for time, picture in chain([first], frames):
            frame = av.VideoFrame.from_ndarray(picture, format="gray" if picture.ndim == 2 else "rgb24")
            frame.pts, frame.time_base = round(time / tick), tick
            container.mux(stream.encode(frame))
        container.mux(stream.encode())


def as_fragment(pictures: Sequence[tuple[float, np.ndarray]], seconds: float) -> bytes:
    """An MP4 that a page can join to others. Each RGB picture lasts until the next, and the last until `seconds`."""
    starts = {round(time / TICK): picture for time, picture in pictures}
    ends = dict(zip(starts, [*list(starts)[1:], round(seconds / TICK)], strict=True))
    buffer, flags = io.BytesIO(), {"movflags": "frag_keyframe+empty_moov+default_base_moof"}
    with av.open(buffer, "w", format="mp4", container_options=flags) as container:
        stream = container.add_stream(
            "libx264", 30, options={"crf": "21", "preset": "ultrafast", "tune": "zerolatency"}
        )
        encoder = stream.codec_context
        encoder.height, encoder.width = pictures[0][1].shape[:2]
        encoder.pix_fmt, encoder.time_base, encoder.thread_count = "yuv420p", TICK, 1
        for start, picture in starts.items():
            frame = av.VideoFrame.from_ndarray(picture, format="rgb24")
            frame.pts, frame.time_base = start, TICK
            for packet in stream.encode(frame):  # with no latency, that of this very frame
                packet.duration = ends[start] - start
                container.mux(packet)
    return buffer.getvalue()
