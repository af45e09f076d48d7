"""Video files: frames with their own times. Nothing that a header says of their number or rate is relied on."""

import filecmp
import math
from array import array
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache, partial
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

import av
import numpy as np

from bids_app.errors import InputError, warn
from bids_app.inputs.freezing.stretches import Stretches
from bids_app.inputs.sidecars import as_number, sidecar_number
from bids_app.inputs.source import Source
from bids_app.inputs.text import require_file
from bids_app.parallel import ahead, spare_cpus

MAX_PIXELS = 8192 * 8192
MAX_SECONDS = 7 * 24 * 3600
MAX_ASPECT = 4
MAX_STRETCH_BYTES = 250_000_000  # of the pictures that each spare CPU holds
NUDGE = 1e-4  # s between frames that have the same timestamp
UNTIMED = ("h264", "hevc", "mjpeg", "m4v")  # bare streams, for which FFmpeg makes up 25 frames a second
# No playlists: they would have FFmpeg open other files and addresses.
CONTAINERS = ("mov", "matroska", "avi", "asf", "mpegts", "mpeg", "flv", "ogg", "mxf", "dv", "nut", "ivf", *UNTIMED)
PLANAR = ("yuv", "nv", "gray")  # with 8 bits and a plane of its own, luma needs no conversion
# Cameras write tags in any encoding. PyAV 19 reads them all; 18, the last for Python 3.11, must be told to.
ANY_TAGS: dict[str, Any] = {"metadata_errors": "ignore"} if av.__version__.startswith("18.") else {}
CHAMBER = "ChamberInPicture"  # in a sidecar, where a plain Chamber may be the lab's name for its box
CROP = "CropInPicture"
RATE_KEYS = ("VideoFrameRate", "FrameRate")
CONVERT = "Check that it plays, and copy it again from the camera or convert it to MP4."
OVERRIDE = "The timestamps are used; if they are wrong, set freezing.frame_rate."
Held = TypeVar("Held")


@dataclass(frozen=True)
class Turn:
    """How a player turns the stored picture."""

    transposed: bool = False
    row_step: int = 1
    column_step: int = 1

    def upright(self, stored: np.ndarray) -> np.ndarray:
        return (stored.swapaxes(0, 1) if self.transposed else stored)[:: self.row_step, :: self.column_step]

    def stored(self, upright: np.ndarray) -> np.ndarray:
        flipped = upright[:: self.row_step, :: self.column_step]
        return flipped.swapaxes(0, 1) if self.transposed else flipped


@dataclass(frozen=True)
class VideoFile:
    """What the header, the first frame and the sidecar say."""

    path: Path
    shape: tuple[int, int]  # rows and columns as stored
    turn: Turn
    container: str
    codec: str
    pixel_format: str
    first_stamp: float  # a player's time at the first frame
    claimed_frames: int  # 0 if the header does not say; so too the next two
    claimed_rate: float
    claimed_duration: float
    sidecar_rate: float = 0.0
    start_time: float = 0.0  # of the first frame, on the clock of the task's events
    pixel_aspect: float = 1.0  # a stored pixel's width over its height

    @property
    def stretched(self) -> tuple[int, int]:
        """Rows and columns once the pixels are square."""
        return self.shape[0], round(self.shape[1] * self.pixel_aspect)

    @property
    def size(self) -> tuple[int, int]:
        """Width and height, as a player shows it."""
        return self.stretched if self.turn.transposed else (self.stretched[1], self.stretched[0])

    def stored(self, shown: np.ndarray) -> np.ndarray:
        """A map of the picture that a player shows, on the pixels that are stored."""
        columns = (np.arange(self.shape[1]) + 0.5) * self.stretched[1] / self.shape[1]
        return np.ascontiguousarray(self.turn.stored(shown)[:, columns.astype(int)])

    @property
    def is_plain_h264(self) -> bool:
        return self.codec == "h264" and self.container in ("mov", "matroska") and _has_luma_plane(self.pixel_format)

    @property
    def plays_in_browsers(self) -> bool:
        is_boxed = self.path.suffix.lower() in (".mp4", ".m4v", ".webm") and self.container in ("mov", "matroska")
        is_known = self.codec in ("h264", "vp8", "vp9", "av1") and self.pixel_format in ("yuv420p", "yuvj420p")
        return is_boxed and is_known


def describe_video(source: Source, start: float | None = None) -> VideoFile:
    """`start` is where the visit's clock has it; by default, its StartTime."""
    path, start = source.path, sidecar_number(source, "StartTime") or 0.0 if start is None else start
    if abs(start) > MAX_SECONDS:
        raise InputError(
            source.sidecar_of("StartTime"), f"StartTime is {start:g}.", "Give it in seconds after the events' 0."
        )
    with open_stream(path) as (container, stream):
        if (first := next(decode_frames(container, stream, []), None)) is None:
            raise InputError(path, "no frame of the video can be decoded.", CONVERT)
        return VideoFile(
            path=path,
            shape=(first.height, first.width),
            turn=_turn(first),
            container=container.format.name.partition(",")[0],
            codec=stream.codec_context.codec.canonical_name,
            pixel_format=first.format.name,
            first_stamp=first.time or 0.0,
            claimed_frames=stream.frames,
            claimed_rate=float(stream.average_rate or stream.base_rate or 0),
            claimed_duration=_claimed_duration(container, stream),
            sidecar_rate=_sidecar_rate(source),
            start_time=start,
            pixel_aspect=_pixel_aspect(stream),
        )


def chamber_of(source: Source) -> int | None:
    number = sidecar_number(source, CHAMBER)
    if number is not None and (number < 1 or number % 1):
        raise InputError(source.sidecar_of(CHAMBER), f"{CHAMBER} is {number:g}.", "Count from 1, in reading order.")
    return None if number is None else int(number)


def crop_of(source: Source) -> tuple[int, ...] | None:
    if (crop := source.metadata.get(CROP)) is None:
        return None
    if not (isinstance(crop, list) and len(crop) == 4 and all(isinstance(n, int) and n >= 0 for n in crop)):
        raise InputError(source.sidecar_of(CROP), f"{CROP} is {crop}.", "Give [x, y, width, height] in whole pixels.")
    return tuple(crop)


def is_same_video(one: VideoFile, other: VideoFile) -> bool:
    return one.path.samefile(other.path) or filecmp.cmp(one.path, other.path, shallow=False)


def check_timed(video: VideoFile, frame_rate: float | None) -> None:
    if video.container in UNTIMED and frame_rate is None:
        raise InputError(video.path, "this is a bare stream, with no timestamps.", "Set freezing.frame_rate.")


class Playback:
    """One pass over a video. It notes the time of every frame, and converts only those that are asked for."""

    def __init__(self, video: VideoFile, frame_rate: float | None = None, span: tuple[float, float] | None = None):
        check_timed(video, frame_rate)
        self.video, self._rate, self._span = video, frame_rate, span or (-math.inf, math.inf)
        self._times = array("d")
        self._errors: list[str] = []
        self._count = self._repaired = 0
        self._origin: float | None = None  # the timestamp of time 0
        self._elapsed, self._step = 0.0, 1 / (video.claimed_rate or 25)  # to the latest frame, and from the one before
        self._is_finished = False

    def frames(self) -> Iterator[tuple[float, av.VideoFrame]]:
        return self._timed(self._stamped())

    def lumas(self, step: float = 0.0) -> Iterator[tuple[float, np.ndarray]]:
        """Grey pictures as stored, at least `step` seconds apart. Spare CPUs decode while they are looked at."""
        if self.video.is_plain_h264 and spare_cpus():
            yield from _spaced(self._timed(self._side_by_side(step)), step)
        else:
            yield from ahead((time, _luma(frame, self.video.shape)) for time, frame in _spaced(self.frames(), step))

    def key_lumas(self, step: float) -> Iterator[np.ndarray]:
        """Key frames within the span, at least `step` seconds apart. No other is decoded, so their times are rough."""
        with open_stream(self.video.path) as (container, stream):
            due, tick, origin = self._span[0], float(stream.time_base or 0), None
            with suppress(av.FFmpegError):  # the pass over every frame tells of damage
                for count, packet in enumerate(container.demux(stream)):
                    stamp = (packet.dts or packet.pts or 0) * tick
                    origin = stamp if origin is None else origin
                    time = self.video.start_time + (count / self._rate if self._rate else stamp - origin)
                    if packet.is_keyframe and due <= time < self._span[1]:
                        due, frames = time + step, [*stream.decode(packet), *stream.decode(None)]
                        stream.codec_context.flush_buffers()
                        yield from (_luma(frame, self.video.shape) for frame in frames[:1])

    def again(self) -> "Playback":
        return Playback(self.video, self._rate, self._span)

    @property
    def claimed_seconds(self) -> float:
        """Within the span, if the header is right."""
        video = self.video
        whole = video.claimed_duration * (video.claimed_rate / self._rate if self._rate else 1)
        return max(min(self._span[1], video.start_time + whole) - max(self._span[0], video.start_time), 0)

    def colour(self, frame: av.VideoFrame, longest: int) -> np.ndarray:
        """An upright RGB picture with even sides, none longer than `longest`."""
        scale = min(1.0, longest / max(self.video.stretched))
        height, width = (max(2, int(side * scale) // 2 * 2) for side in self.video.stretched)
        picture = frame.to_ndarray(width=width, height=height, format="rgb24", interpolation="AREA")
        return np.ascontiguousarray(self.video.turn.upright(picture))

    def edges(self) -> np.ndarray:
        """When each frame began, and then when the last one ended."""
        times = np.array(self._times)
        if len(times) < 2:
            cause = f"{len(times)} of its frames can be scored; {self._count} were decoded, over {self._elapsed:g} s."
            raise InputError(self.video.path, cause, "Check that it plays, and that freezing.time_range is within it.")
        return np.r_[times, min(times[-1] + np.median(np.diff(times)), self._span[1])]

    @property
    def player_speed(self) -> float:
        """A player's seconds for each of ours; 1 unless the frame rate is overridden."""
        return self._elapsed * self._rate / (self._count - 1) if self._rate else 1.0

    def damage(self) -> str | None:
        """What is wrong with a file that could be decoded only in part."""
        found, claimed = self._elapsed + self._step, self.video.claimed_duration
        if self._is_finished and claimed - found > max(1.0, 3 * self._step):
            return f"The video seems cut short: it decodes for {found:.1f} s of the {claimed:.1f} s in its header."
        return f"The video is damaged in {len(self._errors)} places ({self._errors[0]})." if self._errors else None

    def warn_of_false_headers(self) -> None:
        video = self.video
        if self._is_finished and video.claimed_frames and abs(video.claimed_frames - self._count) > 2:
            warn(video.path, f"the header says {video.claimed_frames} frames, but {self._count} were decoded.")
        if self._rate:
            return
        steps = np.diff(self.edges())
        usual, mean = 1 / np.median(steps), 1 / steps.mean()
        for where, claimed in (("header", video.claimed_rate), ("sidecar", video.sidecar_rate)):
            if claimed and not 0.95 * min(usual, mean) <= claimed <= 1.05 * max(usual, mean):
                warn(video.path, f"the {where} says {claimed:.4g} frames/s, but they come at {mean:.4g}. {OVERRIDE}")
        if self._repaired:
            warn(video.path, f"{self._repaired} timestamps repeat or run backwards; those frames keep their order.")

    def _stamped(self) -> Iterator[tuple[float | None, av.VideoFrame]]:
        is_in_order = self.video.container == "avi"  # it stores no times of display, and FFmpeg guesses them wrongly
        with open_stream(self.video.path) as (container, stream):
            tick = float(stream.time_base or 0)
            for frame in decode_frames(container, stream, self._errors):
                stamp = frame.dts if is_in_order else frame.best_effort_timestamp
                yield None if stamp is None else stamp * tick, frame

    def _side_by_side(self, step: float) -> Iterator[tuple[float | None, Any]]:
        """As `_stamped`, with a grey picture where one is due. After damage, a single decoder starts afresh."""
        given, luma = 0, partial(_luma, shape=self.video.shape)
        with suppress(av.FFmpegError):
            with open_stream(self.video.path) as (container, stream):
                stretches, tick = Stretches.of(container, stream), float(stream.time_base or 0)
            wanted = {stamp for _, stamp in _spaced(self.again()._timed((s * tick, s) for s in stretches or ()), step)}
            if stretches and stretches.most_of(wanted) * math.prod(self.video.shape) <= MAX_STRETCH_BYTES:
                with open_stream(self.video.path) as (container, stream):
                    for stamp, picture in stretches.decoded(container, stream, wanted, luma):
                        given += 1
                        yield stamp * tick, picture
                if given == sum(map(len, stretches.stamps)):
                    return
        yield from ((stamp, luma(frame)) for stamp, frame in islice(self._stamped(), given, None))

    def _timed(self, stamped: Iterable[tuple[float | None, Held]]) -> Iterator[tuple[float, Held]]:
        """Those within the span."""
        for stamp, held in stamped:
            self._advance(stamp)
            elapsed = self._count / self._rate if self._rate else self._elapsed
            if elapsed > MAX_SECONDS:
                raise InputError(self.video.path, "its frames span over a week.", "Set freezing.frame_rate.")
            self._count += 1
            if (time := round(self.video.start_time + elapsed, 6)) >= self._span[1] - 1e-6:
                return
            if time >= self._span[0] - 1e-6:
                self._times.append(time)
                yield time, held
        self._is_finished = True

    def _advance(self, stamp: float | None) -> None:
        """Time always rises. A stamp that is a little early shifts no later frame; after a reset, time carries on."""
        expected = self._elapsed + self._step if self._count else 0.0
        if stamp is None:
            self._elapsed = expected
        elif self._origin is None or stamp - self._origin < self._elapsed - 1:
            self._repaired += self._origin is not None
            self._origin, self._elapsed = stamp - expected, expected
        elif stamp - self._origin <= self._elapsed + NUDGE / 2:
            self._repaired += 1
            self._elapsed += NUDGE
        else:
            self._step, self._elapsed = stamp - self._origin - self._elapsed, stamp - self._origin


@contextmanager
def open_stream(path: Path) -> Iterator[tuple[av.container.InputContainer, av.VideoStream]]:
    require_file(path)
    allowed = {"protocol_whitelist": "file", "format_whitelist": ",".join(CONTAINERS)}
    try:
        container = av.open(f"file:{path}", container_options=allowed, **ANY_TAGS)
    except av.FFmpegError as error:
        raise InputError(path, "this is not a video, or it was cut short before its index.", CONVERT) from error
    with container:
        yield container, _stream(container, path)


def _stream(container: av.container.InputContainer, path: Path) -> av.VideoStream:
    stream = container.streams.best("video")
    if not isinstance(stream, av.VideoStream) or stream.codec_context is None:
        raise InputError(path, "the file holds no video that can be decoded.", CONVERT)
    codec = stream.codec_context
    if codec.width * codec.height > MAX_PIXELS:
        raise InputError(path, f"its pictures are {codec.width} × {codec.height}, over 8192 × 8192.", CONVERT)
    codec.thread_count, codec.options = 1, {"max_pixels": str(MAX_PIXELS)}
    return stream


def decode_frames(
    container: av.container.InputContainer, stream: av.VideoStream, errors: list[str]
) -> Iterator[av.VideoFrame]:
    """Every frame that can be decoded. What goes wrong on the way is added to `errors`."""
    try:
        for packet in container.demux(stream):
            try:
                frames = stream.decode(packet)
            except av.FFmpegError as error:
                errors.append(str(error.strerror))
                continue
            for frame in frames:
                if frame.is_corrupt:
                    errors.append("a corrupt frame")
                yield frame
    except av.FFmpegError as error:
        errors.append(str(error.strerror))


def _spaced(timed: Iterable[tuple[float, Held]], step: float) -> Iterator[tuple[float, Held]]:
    due = -math.inf
    for time, held in timed:
        if time >= due:
            due = time + step
            yield time, held


def _luma(frame: av.VideoFrame, shape: tuple[int, int]) -> np.ndarray:
    if not _has_luma_plane(frame.format.name) or (frame.height, frame.width) != shape:
        frame = frame.reformat(shape[1], shape[0], "gray")
    plane = frame.planes[0]
    return np.ndarray(shape, np.uint8, memoryview(plane), strides=(plane.line_size, 1))


@cache
def _has_luma_plane(pixel_format: str) -> bool:
    return pixel_format.startswith(PLANAR) and av.VideoFormat(pixel_format).components[0].bits == 8


def _turn(frame: av.VideoFrame) -> Turn:
    """From the display matrix, which shows the stored point (x, y) at (ax + cy, bx + dy)."""
    matrix = frame.side_data.get("DISPLAYMATRIX")
    if matrix is None:
        return Turn()
    a, b, _, c, d = np.frombuffer(bytes(matrix), np.int32)[:5].tolist()
    transposed = abs(b) > abs(a)
    down, across = (b, c) if transposed else (d, a)
    return Turn(transposed, -1 if down < 0 else 1, -1 if across < 0 else 1)


def _claimed_duration(container: av.container.InputContainer, stream: av.VideoStream) -> float:
    if container.format.name == "avi" and stream.time_base:  # FFmpeg shortens the duration to fit a file that is cut
        return float(stream.frames * stream.time_base)
    if stream.duration and stream.time_base:
        return float(stream.duration * stream.time_base)
    return max((container.duration or 0) - (container.start_time or 0), 0) / av.time_base


def _sidecar_rate(source: Source) -> float:
    """It is only compared, so one that cannot be read is as good as none. It may be "30 fps" or "30000/1001"."""
    texts = (str(source.metadata.get(key)).lower().removesuffix("fps").removesuffix("hz") for key in RATE_KEYS)
    fractions = ([as_number(part.strip()) for part in f"{text}/1".split("/")[:2]] for text in texts)
    return next((frames / seconds for frames, seconds in fractions if frames and seconds), 0.0)


def _pixel_aspect(stream: av.VideoStream) -> float:
    aspect = float(stream.sample_aspect_ratio or stream.codec_context.sample_aspect_ratio or 1)
    return aspect if 1 / MAX_ASPECT <= aspect <= MAX_ASPECT else 1.0
