"""From a frame to the pictures that are worked on."""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from bids_app.methods.freezing.animal.found import Box

SIZE = 20.0  # pixels: the root of the animal's area in a fine picture. It is half that in a coarse one
BLUR = 1.0  # fine pixels
MAX_FINE = 400_000
MIN_SIDE = 16


@dataclass(frozen=True, eq=False)
class Lens:
    """Cuts a box from an upright frame of any resolution, scales it and blurs it."""

    box: Box
    zoom: float  # fine pixels for each of the player's
    keep: np.ndarray  # the pixels of the player's whole picture that no crop or mask leaves out

    @classmethod
    def for_animal(cls, box: Box, size: float, keep: np.ndarray) -> "Lens":
        zoom = min(SIZE / size, np.sqrt(MAX_FINE / (box[2] * box[3])))
        return cls(box, max(zoom, MIN_SIDE / min(box[2:])), keep)

    @cached_property
    def shape(self) -> tuple[int, int]:
        """Even, so that a coarse pixel is two fine ones a side."""
        return 2 * round(self.box[3] * self.zoom / 2), 2 * round(self.box[2] * self.zoom / 2)

    @cached_property
    def usable(self) -> np.ndarray:
        """The fine pixels into which the blur brings nothing that was masked."""
        x, y, width, height = self.box
        masked = (~self.keep[y : y + height, x : x + width]).astype(np.float32)
        return _blurred(cv2.resize(masked, self.shape[::-1], interpolation=cv2.INTER_AREA), BLUR) < 0.01

    def fine(self, frame: np.ndarray) -> np.ndarray:
        part = self._cut(frame)
        while len(part) >= 4 * self.shape[0]:
            part = halved(part)
        # Blurring before the last steps down keeps a grid floor from making patterns that shift with the camera.
        is_large = len(part) >= 2 * self.shape[0]
        part = cv2.pyrDown(part) if is_large else part
        sigma = np.sqrt((BLUR * len(part) / self.shape[0]) ** 2 - 0.25 * is_large)
        blurred = _blurred(part.astype(np.float32), float(sigma))
        return cv2.resize(blurred, self.shape[::-1], interpolation=cv2.INTER_LINEAR)

    def coarse(self, frame: np.ndarray) -> np.ndarray:
        return halved(self.fine(frame))

    def in_player(self, coarse: np.ndarray) -> np.ndarray:
        """Points (x, y) of the coarse picture, in the player's pixels."""
        return (coarse + 0.5) * 2 * np.divide(self.box[2:], self.shape[::-1]) + self.box[:2]

    def spread(self, values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """A map of the box, put on one of the whole picture that has `shape`."""
        whole = np.zeros(shape, np.float32)
        part = self._cut(whole)
        if part.size:
            part[:] = cv2.resize(values.astype(np.float32), part.shape[::-1], interpolation=cv2.INTER_LINEAR)
        return whole

    def _cut(self, whole: np.ndarray) -> np.ndarray:
        """A view of the box, in the whole picture at any resolution."""
        x, y, width, height = self.box
        down, across = whole.shape[0] / self.keep.shape[0], whole.shape[1] / self.keep.shape[1]
        return whole[round(y * down) : round((y + height) * down), round(x * across) : round((x + width) * across)]


def halved(picture: np.ndarray) -> np.ndarray:
    height, width = picture.shape[0] // 2, picture.shape[1] // 2
    return cv2.resize(picture[: 2 * height, : 2 * width], (width, height), interpolation=cv2.INTER_AREA)


def kept_box(keep: np.ndarray) -> Box:
    x, y, width, height = cv2.boundingRect(keep.astype(np.uint8))
    return x, y, width, height


def _blurred(picture: np.ndarray, sigma: float) -> np.ndarray:
    taps = 2 * int(2.2 * sigma + 0.6) + 1
    return cv2.GaussianBlur(picture, (taps, taps), sigma, borderType=cv2.BORDER_REPLICATE)
