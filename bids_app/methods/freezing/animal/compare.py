"""How much the animal moved between two frames: the change on its body that nothing else explains."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from bids_app.methods.freezing.animal.camera import SATURATED
from bids_app.methods.freezing.animal.discounts import cable, glow, in_one_light
from bids_app.methods.freezing.animal.found import Cause
from bids_app.methods.freezing.animal.locate import Look
from bids_app.methods.freezing.animal.shapes import grown, quantile, slopes
from bids_app.methods.freezing.animal.survey import Scene

REACH = 2  # coarse pixels round the body, for its whiskers and paws
MARGIN = 7  # coarse pixels round the body, in which the light, the noise and a cable are seen
SIGMAS = 4.0
SHIFT = 0.22  # fine pixels by which an edge may move unnoticed: breathing, a key frame
CONTRAST, BRIGHTNESS = 0.02, 0.013  # the least change, as shares of the coat's contrast and of the box's brightness
LEAST = 0.8  # and in grey levels
LIGHT_SLACK, SHAKE_SLACK = 0.1, 0.05  # of a change of light and of a shake, for what their models miss
STEADY = 0.05  # fine pixels; a smaller shake is none

Window = tuple[slice, slice]


class Difference(NamedTuple):
    motion: float  # in percent of the animal's area, at its full contrast
    gross: float  # the part of that which three times `SHIFT` could not explain either
    live: float  # the surroundings' median change, in grey levels; about 0 for a repeated frame
    causes: int


class _Pair(NamedTuple):
    """The animal and its surroundings, in two fine pictures."""

    before: np.ndarray
    after: np.ndarray
    change: np.ndarray
    live: float
    noise: float
    light: float | np.ndarray = 0.0  # by how much that changed
    causes: int = 0
    blurring: float | np.ndarray = 0.0  # fine pixels by which the disturbance may seem to move an edge


def compare(first: Look, second: Look, scene: Scene) -> Difference:
    window, zone, around = _neighbourhood(first.bodies | second.bodies, scene.samples.usable)
    gain = max(first.camera.gain, second.camera.gain)
    contrast, shake = scene.coats[0].contrast * gain, 2 * math.dist(first.camera.shift, second.camera.shift)
    shake = max(shake, 1.5 * second.camera.unrest)  # along stripes, only the animal itself shows a shift
    least = max(CONTRAST * contrast, BRIGHTNESS * scene.brightness * gain, LEAST)

    before, after = first.fine[window], second.fine[window]
    change = after - before
    pair = _Pair(before, after, change, *_noise(change, around))
    floor = math.hypot(SIGMAS * pair.noise, least)
    if cv2.norm(change, cv2.NORM_INF, zone.view(np.uint8)) <= floor:
        return Difference(0.0, 0.0, pair.live, 0)
    stir = quantile(np.abs(change[::3, ::3][around[::3, ::3]]), 0.6) / 0.84
    if (
        shake > STEADY
        or stir > max(2 * pair.noise, floor / 2)
        or abs(first.camera.gain / second.camera.gain - 1) > 0.02
    ):
        pair = _steadied(pair, (first, second), window, (zone, around), shake)

    slack = (SHIFT + pair.blurring) / 2 * cv2.magnitude(*slopes(pair.before + pair.after))
    least_here = least + LIGHT_SLACK * pair.light
    excess = np.abs(pair.change) - np.sqrt((SIGMAS * pair.noise) ** 2 + np.square(slack + least_here))
    changed, causes = excess > 0, pair.causes
    counted = changed & zone
    if (line := cable(pair.change, counted, changed & around)) is not None:
        counted, causes = counted & ~line, causes | Cause.CABLE
    if (spot := glow(pair.before, pair.after, excess, counted, np.hypot(SIGMAS * pair.noise, least_here))) is not None:
        counted, causes = counted & ~spot, causes | Cause.GLOW
    percent, left = 100 / (contrast * 4 * scene.area), excess[counted]
    return Difference(percent * left.sum(), percent * np.maximum(left - 2 * slack[counted], 0).sum(), pair.live, causes)


def _neighbourhood(bodies: np.ndarray, usable: np.ndarray) -> tuple[Window, np.ndarray, np.ndarray]:
    """The part of the fine picture that is compared; and in it the animal, and what lies around."""
    x, y, width, height = cv2.boundingRect(bodies.view(np.uint8))
    left, top = max(x - MARGIN, 0), max(y - MARGIN, 0)
    box = np.s_[top : y + height + MARGIN, left : x + width + MARGIN]
    kinds = (grown(bodies[box], REACH).view(np.uint8) + 1) * usable[box]
    kinds = cv2.resize(kinds, None, fx=2, fy=2, interpolation=cv2.INTER_NEAREST)
    return np.s_[2 * top : 2 * top + len(kinds), 2 * left : 2 * left + kinds.shape[1]], kinds == 2, kinds == 1


def _noise(change: np.ndarray, around: np.ndarray) -> tuple[float, float]:
    """From pixels a little apart, which is free of the light: their median difference, and one pixel's spread."""
    apart = np.abs(change[::3, 4::2] - change[::3, :-4:2])[around[::3, 4::2] & around[::3, :-4:2]]
    if len(apart) < 8:
        return 0.0, 0.0
    apart.sort()
    return float(apart[len(apart) // 2]), float(apart[int(0.6 * len(apart))]) / 0.84 / 2**0.5


def _steadied(
    pair: _Pair, looks: tuple[Look, Look], window: Window, masks: tuple[np.ndarray, np.ndarray], shake: float
) -> _Pair:
    """In one place and one light."""
    before, after, inside = pair.before, pair.after, np.ones(looks[0].fine.shape, bool)
    if shake := shake * (shake > STEADY):
        before, after = (_unshaken(look, window) for look in looks)
        rim = int(2 * np.abs([look.camera.shift for look in looks]).max() + 3)  # which only one of the two frames shows
        inside[:rim] = inside[-rim:] = inside[:, :rim] = inside[:, -rim:] = False
    before, after, light = in_one_light(before, after, *masks, shake)
    # What the light does not reach or the shaking does not move, such as a black border, is right as it came.
    change = np.where(np.abs(pair.change) < np.abs(after - before), pair.change, after - before) * inside[window]
    is_washed_out = grown(np.maximum(before, after) > 0.85 * SATURATED, 3)  # the blur has dimmed what saturated
    blurring = SHAKE_SLACK * min(shake, 2) + is_washed_out * np.float32(2 * light.mean() / after.mean())
    causes = Cause.SHAKE * (shake > SHIFT) | Cause.LIGHT * bool(light.mean() > 0.02 * after.mean())
    return _Pair(before, after, change, *_noise(after - before, masks[1]), light, causes, blurring)


def _unshaken(look: Look, window: Window) -> np.ndarray:
    (rows, columns), (across, down) = window, look.camera.shift
    move = np.array([[1, 0, columns.start + 2 * across], [0, 1, rows.start + 2 * down]])
    size, flags = (columns.stop - columns.start, rows.stop - rows.start), cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP
    return cv2.warpAffine(look.fine, move, size, flags=flags, borderMode=cv2.BORDER_REPLICATE)
