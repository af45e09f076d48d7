"""The box without the animal, from frames spread over the whole video."""

from dataclasses import dataclass, replace
from functools import cached_property

import cv2
import numpy as np

from bids_app.methods.freezing.animal.camera import DARK, LEAST, Steadier
from bids_app.methods.freezing.animal.lens import SIZE
from bids_app.methods.freezing.animal.shapes import axes_of, grown, interior, patches, quantile, shrunk, step_across

MAX_RESTING = 0.25  # of the picture


@dataclass(frozen=True, eq=False)
class Samples:
    """Coarse pictures of the box, all in one light."""

    pictures: np.ndarray
    usable: np.ndarray
    background: np.ndarray
    noise: float

    @classmethod
    def of(cls, pictures: np.ndarray, usable: np.ndarray) -> "Samples | None":
        """None if they are all blank."""
        levels = pictures[:, usable]
        contrast = np.ptp(levels, axis=1)
        pictures = pictures[contrast >= max(2 * LEAST, DARK * np.quantile(contrast, 0.75))]
        if not len(pictures):
            return None
        pictures = _steadied(pictures, usable)
        middle = _median(pictures)
        return cls(pictures, usable, middle, quantile(np.abs(pictures[::8] - middle)[:, usable], 0.6) / 0.84)

    @cached_property
    def differences(self) -> np.ndarray:
        return (self.pictures - self.background) * self.usable

    @property
    def least(self) -> float:
        """The smallest difference from the background that is something."""
        return max(LEAST, 4 * self.noise)

    def without(self, body: np.ndarray) -> "Samples":
        """With what is never uncovered painted in the grey around it."""
        body = grown(body, 2)
        around = np.median(self.background[grown(body, 2) & ~body])
        return replace(self, background=np.where(body, around, self.background))


def still_bodies(picture: np.ndarray, usable: np.ndarray) -> list[np.ndarray]:
    """Patches of one picture that could be an animal at rest: oval, clear of the edges, and unlike all around."""
    low, high = np.quantile(picture[usable], [0.002, 0.998])
    inner = interior(usable)
    found: list[tuple[float, np.ndarray]] = []
    for sign, level in ((sign, level) for sign in (-1, 1) for level in np.linspace(low, high, 12)[1:-1]):
        parts = patches(shrunk(grown(sign * (picture - level) > 0, 1), 1))
        is_sized = (parts.areas >= 20) & (parts.areas <= MAX_RESTING * usable.sum()) & (parts.sums(~inner) == 0)
        for mask in (parts.labels == index + 1 for index in np.flatnonzero(is_sized)):
            around = sign * (level - picture[grown(mask, 3) & ~grown(mask, 1)])
            step = sign * step_across(mask, picture)
            if _is_oval(mask) and step > max(2 * LEAST, 0.15 * (high - low)) and quantile(around, 0.25) > step / 4:
                found.append((step * np.sqrt(mask.sum()), mask))
    return [mask for _, mask in sorted(found, key=lambda pair: -pair[0])]


def in_order(pictures: np.ndarray) -> np.ndarray:
    """Each pixel's greys along the last axis, where sorting is quickest."""
    ordered = np.moveaxis(pictures, 0, -1).copy()
    ordered.sort()
    return ordered


def _steadied(pictures: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """In one place and light. Those that show something else go, and so do flashes if they are few: they saturate."""
    middle = _median(pictures[:: len(pictures) // 24 + 1])
    noise = quantile(np.array([quantile(np.abs(own - middle)[usable], 0.6) for own in pictures[::4]]), 0.3) / 0.84
    steadier = Steadier(middle, usable, max(LEAST, 4 * noise), SIZE / 2)
    shown = [(camera.gain, own) for camera, own in map(steadier.steady, pictures) if own is not None]
    usual = [own for gain, own in shown if abs(gain - 1) < 0.15]
    kept = usual if len(usual) > 0.4 * len(pictures) else [own for _, own in shown]
    return middle + np.array(kept) if len(kept) > len(pictures) / 3 else pictures


def _median(pictures: np.ndarray) -> np.ndarray:
    return in_order(pictures)[..., len(pictures) // 2].copy()


def _is_oval(mask: np.ndarray) -> bool:
    """A wall or a panel fills the rectangle round it, and an ellipse fills 79%."""
    length, width = axes_of(mask)
    sides = np.add(cv2.minAreaRect(cv2.findNonZero(mask.view(np.uint8)))[1], 1)
    return length < 4 * width and 0.85 * np.pi / 4 * length * width < mask.sum() < 0.86 * sides.prod()
