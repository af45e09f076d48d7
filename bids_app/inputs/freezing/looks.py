"""The frames in which the animal is sought: some from all over a video, and then all, decoded once if that can be."""

from collections.abc import Iterator

import numpy as np

from bids_app.inputs.freezing.video import Playback
from bids_app.methods.freezing.animal.lens import SIZE, halved
from bids_app.methods.freezing.windows import STEP

SAMPLES, MIN_KEY_FRAMES = 96, 32
MAX_BYTES = 400_000_000  # of frames kept, to spare decoding a short video twice
HALVE_FROM, MAX_PIXELS = 300_000, 600_000  # of a frame that is kept: before it is halved, and after


class Looks:
    """Grey and upright frames. A long video's samples are key frames, which can be decoded without the others."""

    def __init__(self, playback: Playback) -> None:
        self.playback, self._times, self._store = playback, list[float](), np.empty(0)
        video = playback.video
        self._shape = self._reduced(np.zeros(video.shape, np.uint8)).shape
        self._is_halved = video.shape[0] * video.shape[1] >= HALVE_FROM
        room = MAX_BYTES // (self._shape[0] * self._shape[1])
        is_long = playback.claimed_seconds * min(video.claimed_rate or np.inf, 1 / STEP) > room
        self.samples = self._key_frames() if is_long else []
        if len(self.samples) < MIN_KEY_FRAMES:
            self.samples = self._keep(0 if is_long else room)

    def serves(self, size: float) -> bool:
        """Whether all the frames were kept, and finely enough for an animal of this size in a player's pixels."""
        scale = self._shape[0] / self.playback.video.size[1]
        return 0 < len(self._times) <= len(self._store) and (not self._is_halved or scale * size >= 0.8 * SIZE)

    def kept(self) -> Iterator[tuple[float, np.ndarray]]:
        return zip(self._times, self._store, strict=False)

    def decoded(self) -> Iterator[tuple[float, np.ndarray]]:
        """Afterwards, `playback` knows every frame's time."""
        self.playback = self.playback.again()
        return ((time, self._upright(luma)) for time, luma in self.playback.lumas(STEP))

    def _key_frames(self) -> list[np.ndarray]:
        spread = _Spread()
        for luma in self.playback.key_lumas(self.playback.claimed_seconds / (1.2 * SAMPLES)):
            spread.offer(self._reduced(luma).copy())
        return spread.chosen

    def _keep(self, room: int) -> list[np.ndarray]:
        spread, self._store = _Spread(), np.empty((room, *self._shape), np.uint8)  # only what is filled takes memory
        for index, (time, luma) in enumerate(self.playback.lumas(STEP)):
            self._times.append(time)
            if index < room:
                self._store[index] = self._reduced(luma)
            spread.offer(self._store[index] if index < room else self._reduced(luma).copy())
        return spread.chosen

    def _reduced(self, luma: np.ndarray) -> np.ndarray:
        luma = halved(luma) if luma.size >= HALVE_FROM else luma
        while luma.size > MAX_PIXELS:
            luma = halved(luma)
        return self._upright(luma)

    def _upright(self, luma: np.ndarray) -> np.ndarray:
        upright = self.playback.video.turn.upright(luma)
        return upright if upright.strides[1] == 1 and upright.strides[0] > 0 else upright.copy()


class _Spread:
    """Evenly spaced frames of a stream whose length is not known."""

    def __init__(self) -> None:
        self._kept: list[np.ndarray] = []
        self._count, self._stride = 0, 1

    def offer(self, frame: np.ndarray) -> None:
        if self._count % self._stride == 0:
            self._kept.append(frame)
        if len(self._kept) == 2 * SAMPLES:
            self._kept, self._stride = self._kept[::2], 2 * self._stride
        self._count += 1

    @property
    def chosen(self) -> list[np.ndarray]:
        count = len(self._kept)
        return [self._kept[index] for index in np.linspace(0, count - 1, min(count, SAMPLES)).round().astype(int)]
