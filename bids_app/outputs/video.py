"""Writing video: by default, H.264 that every browser plays."""

from collections.abc import Iterable, Mapping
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
) -> None:
    """Write grey or RGB pictures, each at its own time in seconds. `rate` is only the usual one."""
    frames = iter(frames)
    first = next(frames)
    with av.open(f"file:{path}", "w", container_options={"fflags": "+bitexact"}) as container:
        stream = container.add_stream(codec, Fraction(rate).limit_denominator(1001), options=dict(options))
        assert isinstance(stream, av.VideoStream)
        encoder = stream.codec_context
        encoder.height, encoder.width = first[1].shape[:2]
        encoder.pix_fmt, encoder.time_base, encoder.thread_count = pixel_format, TICK, 1
        for time, picture in chain([first], frames):
            frame = av.VideoFrame.from_ndarray(picture, format="gray" if picture.ndim == 2 else "rgb24")
            frame.pts, frame.time_base = round(time / TICK), TICK
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
