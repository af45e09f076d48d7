"""H.264 decoded side by side, in the stretches between frames that refer to no earlier one (IDR frames).

FFmpeg's own threads will not do: with them it mends a damaged frame differently, and may not tell of it.
"""

import re
from collections import deque
from collections.abc import Callable, Collection, Generator, Iterator
from dataclasses import dataclass
from itertools import chain, islice, pairwise

import av
import numpy as np

from bids_app.parallel import in_threads

IDR, PARAMETER_SETS = 5, (7, 8)  # types of unit
MIN_FRAMES = 60  # in a stretch, so that starting a decoder costs little
REORDERED = 32  # frames before a damaged one, at most, that a single decoder would still have held
X264 = re.compile(rb"x264 - core (\d{1,4})")
Decoded = tuple[int, np.ndarray | None]  # a frame's stamp, and its picture if that is wanted


@dataclass(frozen=True)
class Stretches:
    stamps: list[list[int]]  # of each stretch's frames, in the order of display
    packets: list[int]  # how many each has; an edit list may hide the frames of some

    @classmethod
    def of(cls, container: av.container.InputContainer, stream: av.VideoStream) -> "Stretches | None":
        """None unless each is sure to decode alone as it would after the others."""
        header, found = stream.codec_context.extradata or b"", cls([[]], [0])
        if len(header) < 7 or header[0] != 1:  # not units with their lengths before them, as MP4 and Matroska store
            return None
        for packet in _packets(container, stream):
            units = list(_units(memoryview(packet), 1 + (header[4] & 3)))
            is_changed = any(kind in PARAMETER_SETS and bytes(unit) not in header for kind, unit in units)
            if is_changed or packet.pts is None or packet.is_corrupt or packet.has_sidedata("new_extradata"):
                return None
            if found.packets[-1] >= MIN_FRAMES and any(kind == IDR for kind, _ in units):
                found.stamps.append([])
                found.packets.append(0)
            found.stamps[-1] += [packet.pts] * (not packet.is_discard)
            found.packets[-1] += 1
        for stamps in found.stamps:
            stamps.sort()
        return found if len(found.packets) > 1 and all(a < b for a, b in pairwise(found)) else None

    def __iter__(self) -> Iterator[int]:
        return (stamp for stamps in self.stamps for stamp in stamps)

    def most_of(self, wanted: set[int]) -> int:
        return max(len(wanted.intersection(stamps)) for stamps in self.stamps)

    def decoded(
        self,
        container: av.container.InputContainer,
        stream: av.VideoStream,
        wanted: Collection[int],
        picture: Callable[[av.VideoFrame], np.ndarray],
    ) -> Generator[Decoded, None, None]:
        """Every frame, or at any sign of damage those up to some way before it."""
        like, packets, held = stream.codec_context, _packets(container, stream), deque[Decoded]()
        first = next(packets)
        build = X264.search(bytes(first))  # FFmpeg allows for the faults of old ones, which only this packet names
        options = like.options | ({"x264_build": build[1].decode()} if build else {})
        packets = chain([first], packets)

        def decode(stretch: list[av.Packet]) -> list[Decoded]:
            decoder = av.CodecContext.create("h264", "r")
            decoder.extradata, decoder.reorder_depth = like.extradata, like.reorder_depth
            decoder.thread_count, decoder.options = 1, dict(options)
            frames = (frame for packet in [*stretch, None] for frame in decoder.decode(packet) if not frame.is_corrupt)
            try:
                return [(frame.pts or 0, picture(frame).copy() if frame.pts in wanted else None) for frame in frames]
            except av.FFmpegError:
                return []

        stretches = in_threads(decode, (list(islice(packets, count)) for count in self.packets))
        for expected, frames in zip(self.stamps, stretches, strict=True):
            if not frames or [stamp for stamp, _ in frames] != expected:
                return
            held.extend(frames)
            while len(held) > REORDERED:
                yield held.popleft()
        yield from held


def _packets(container: av.container.InputContainer, stream: av.VideoStream) -> Iterator[av.Packet]:
    return (packet for packet in container.demux(stream) if packet.size)


def _units(packet: memoryview, width: int) -> Iterator[tuple[int, memoryview]]:
    """Each with its type. `width` bytes before it give its length."""
    while len(packet) > width:
        end = width + int.from_bytes(packet[:width])
        yield packet[width] & 31, packet[width:end]
        packet = packet[end:]
