"""Any few seconds of a video, at the times that a pass from its start would give its frames."""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property

import av
import numpy as np

from bids_app.inputs.freezing.video import UNTIMED, Playback, VideoFile, decode_frames, open_stream

INDEXED = ("avi", "asf", "mov", "matroska")  # their timestamps never start again
NEAR = 20.0  # s; up to this far ahead, decoding on is as quick as seeking
Timed = tuple[float, av.VideoFrame]  # from the first frame


class Reel:
    """It remembers where it is, so that playing on costs no seek."""

    def __init__(self, video: VideoFile) -> None:
        self.video = video
        self._frames: Iterator[Timed] = iter(())
        self._shown: Timed | None = None  # the last frame that was given out
        self._next: Timed | None = None
        self._end = math.inf  # of the last piece

    def piece(self, start: float, end: float, longest: int) -> list[tuple[float, np.ndarray]]:
        """From the picture that shows at `start`, with times from there. Empty beyond the last frame."""
        if start < self._end or (start > self._end + NEAR and self._can_seek):
            self._frames, self._shown = self._from(start), None
            self._next = next(self._frames, None)
        self._end, colour = end, Playback(self.video, frame_rate=1).colour
        while self._next and (self._shown is None or self._next[0] <= start + 1e-4):
            self._shown, self._next = self._next, next(self._frames, None)
        if self._shown is None or (self._next is None and self._shown[0] < start - 1):
            return []
        pictures = [(0.0, colour(self._shown[1], longest))]
        while self._next and self._next[0] < end - 1e-4:
            self._shown, self._next = self._next, next(self._frames, None)
            pictures.append((self._shown[0] - start, colour(self._shown[1], longest)))
        return pictures

    def _from(self, start: float) -> Iterator[Timed]:
        """A seek may land late, in a file with no index; it is then tried from further back."""
        for lead in (lead for lead in (1, 8, 60) if start - lead > NEAR and self._can_seek):
            frames = self._sought(start - lead)
            if (first := next(frames, None)) and first[0] <= start:
                yield first
                yield from frames
                return
        yield from self._whole()

    def _whole(self) -> Iterator[Timed]:
        """A bare stream gets the rate that FFmpeg makes up for it, as the page expects."""
        rate = (self.video.claimed_rate or 25) if self.video.container in UNTIMED else None
        return ((time - self.video.start_time, frame) for time, frame in Playback(self.video, rate).frames())

    def _sought(self, time: float) -> Iterator[Timed]:
        with open_stream(self.video.path) as (container, stream), suppress(av.FFmpegError):
            tick = float(stream.time_base or 1)
            origin = self._stamp(next(decode_frames(container, stream, []))) or 0
            container.seek(origin + int(time / tick), stream=stream)
            is_whole = False
            for frame in decode_frames(container, stream, []):
                is_whole |= frame.key_frame
                if is_whole and (stamp := self._stamp(frame)) is not None:
                    yield (stamp - origin) * tick, frame

    def _stamp(self, frame: av.VideoFrame) -> int | None:
        return frame.dts if self.video.container == "avi" else frame.best_effort_timestamp

    @cached_property
    def _can_seek(self) -> bool:
        """Where a camera's clock was reset, the times carry on, and only a pass from the start can tell them."""
        if self.video.container in (*INDEXED, *UNTIMED):
            return self.video.container in INDEXED
        with open_stream(self.video.path) as (container, stream), suppress(av.FFmpegError):
            stamps = [packet.dts for packet in container.demux(stream) if packet.dts is not None]
            return bool(stamps) and bool((np.diff(stamps) >= 0).all())
        return False
