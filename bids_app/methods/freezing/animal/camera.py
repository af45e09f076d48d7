"""A frame set against the background, after allowing for the light and for a camera that shakes."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from bids_app.methods.freezing.animal.lens import SIZE
from bids_app.methods.freezing.animal.shapes import quantile, slopes

DARK = 0.12  # of the usual contrast; below this the lights are out
LEAST = 3.0  # grey levels; compression alone changes a dark picture by nearly this
SATURATED = 215  # grey levels; video mostly ends at 235
POINTS = 400  # at which a frame is fitted
MAX_SHIFT = SIZE / 4  # coarse pixels
CALMING = 0.8  # of the unrest, from one frame to the next
STILL = 0.05  # coarse pixels; a smaller shift is none
MAX_COVERED = 0.25  # of the picture; where more differs from the background, the light is uneven or the box is gone
ALIKE = 0.5  # the least correlation of a frame's details with those of the box


class Camera(NamedTuple):
    """A frame is the background times `gain`, plus `offset`, moved by `shift` in coarse pixels."""

    gain: float = 1.0
    offset: float = 0.0
    shift: tuple[float, float] = (0.0, 0.0)
    unrest: float = 0.0  # how far it has shaken of late


class Steadier:
    """For the coarse pictures of one video, in their order."""

    def __init__(self, background: np.ndarray, is_free: np.ndarray, least: float, size: float) -> None:
        """Only the pixels that are `is_free` are fitted. What is under `least` is noise, and `size` is no light's."""
        self._background, self._least, self._size = background, least, size
        self._detail = _detail(background)
        across, down = slopes(background)
        y, x = np.nonzero(is_free)
        steepest = np.argsort(-np.hypot(across, down)[y, x])[: len(x) // 6]  # edges show a shift
        chosen = np.union1d(*(rows[:: 2 * len(rows) // POINTS + 1] for rows in (steepest, np.arange(len(x)))))
        at = y[chosen], x[chosen]
        self._points, self._flat = np.column_stack(at[::-1]), np.ravel_multi_index(at, background.shape)
        self._basis = np.column_stack([background[at], np.ones(len(chosen)), across[at], down[at]])
        # What the picture cannot show is taken to be 0: an offset on a plain floor, a shift along stripes.
        self._prior = np.diag([1e-3, *np.array([0.002, 0.02, 0.02]) * len(chosen)])
        drifts = self._basis[:, 1:]
        self._drift = np.linalg.solve(drifts.T @ drifts + self._prior[1:, 1:], drifts.T).astype(np.float32)
        self._fitted, self._camera = background[at], Camera()

    def steady(self, coarse: np.ndarray, animals: np.ndarray | None = None) -> tuple[Camera, np.ndarray | None]:
        """The frame's difference from the background, in its place and light. None if it does not show the box."""
        greys, earlier = coarse.take(self._flat), self._camera
        change = greys - self._fitted
        if animals is None:
            unusual = np.abs(greys - self._basis[:, 0] - quantile(greys - self._basis[:, 0], 0.5))
            is_free = unusual < self._least + 3 * quantile(unusual, 0.7)
        else:
            is_free = ~animals.take(self._flat)
        light, across, down = np.abs(self._drift @ (np.clip(change, -self._least, self._least) * is_free))
        if light > 0.2 * self._least or max(across, down) > 0.012:  # most frames are as the last that was fitted
            self._fitted, self._camera = greys, self._fit(coarse, is_free)
        jolt = math.dist(self._camera.shift, earlier.shift)
        camera = self._camera = self._camera._replace(unrest=max(CALMING * earlier.unrest, jolt * (jolt > STILL)))
        if camera.gain < DARK:
            return camera, None
        if max(map(abs, camera.shift)) > STILL:
            middle = (np.array(coarse.shape[::-1]) - 1) / 2
            coarse = cv2.getRectSubPix(coarse, coarse.shape[::-1], (middle + camera.shift).tolist())
        difference = coarse - self._background * camera.gain - camera.offset
        if camera.gain > 1.02 or camera.offset > LEAST:  # a flash saturates, and hides what is there
            difference[(coarse > 0.85 * coarse.max()) & (difference < 0)] = 0
        difference /= camera.gain
        covered = np.count_nonzero(np.abs(difference) > self._least) / difference.size
        if covered > MAX_COVERED:
            if covered > 2 * MAX_COVERED and self._is_elsewhere(coarse):
                return camera, None
            difference -= _broad_light(difference, self._size)
        return camera, difference

    def _fit(self, coarse: np.ndarray, is_free: np.ndarray) -> Camera:
        greys = coarse.take(self._flat)
        is_clear = (greys < SATURATED) | (np.mean(greys < SATURATED) < 0.3)
        camera, misfit = self._regress(coarse, is_free, is_clear, can_shift=True)
        if max(map(abs, camera.shift)) > STILL:  # on a floor that is lighter to one side, a light can pass for a shift
            unmoved, left = self._regress(coarse, is_free, is_clear, can_shift=False)
            if quantile(left[is_free], 0.8) < 1.3 * quantile(misfit[is_free], 0.8):
                camera, misfit = unmoved, left
        if camera.gain >= DARK and quantile(misfit[is_clear], 0.5) < self._least * camera.gain:
            return camera
        # Under an uneven light, only the details still tell the gain.
        gain = float(np.vdot(_detail(coarse), self._detail) / (np.vdot(self._detail, self._detail) + 1e-6))
        return Camera(gain, quantile(greys - gain * self._basis[:, 0], 0.5))

    def _regress(
        self, coarse: np.ndarray, is_free: np.ndarray, is_clear: np.ndarray, can_shift: bool
    ) -> tuple[Camera, np.ndarray]:
        """By least squares, reweighted against what does not fit; and each point's misfit."""
        terms = 4 if can_shift else 2
        basis, prior, shift = self._basis[:, :terms], self._prior[:terms, :terms], np.zeros(2)
        weights = is_free * is_clear + 0.01
        for turn in range(10):
            places = (self._points + shift).astype(np.float32)[None]
            moved = cv2.remap(coarse, places, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)[0]
            weighted = basis.T * weights
            fit = np.linalg.solve(weighted @ basis + prior, weighted @ moved)
            misfit = np.abs(moved - basis @ fit)
            step = -fit[2:] / max(fit[0], DARK) if can_shift else shift
            shift = np.clip(shift + step, -MAX_SHIFT, MAX_SHIFT)
            if turn > 1 and np.abs(step).max() < 0.02:
                break
            weights = is_clear / (1 + np.square(np.square(misfit / (2 * quantile(misfit[is_clear], 0.65) + 0.5))))
        return Camera(float(fit[0]), float(fit[1]), (float(shift[0]), float(shift[1]))), misfit

    def _is_elsewhere(self, coarse: np.ndarray) -> bool:
        detail = _detail(coarse)
        likeness = np.vdot(detail, self._detail) / (np.linalg.norm(detail) * np.linalg.norm(self._detail) + 1e-6)
        return bool(likeness < ALIKE and self._detail.std() > LEAST / 2)


def _detail(picture: np.ndarray) -> np.ndarray:
    return picture - cv2.blur(picture, (5, 5))


def _broad_light(difference: np.ndarray, size: float) -> np.ndarray:
    """The part of a difference that is much wider than something of this size."""
    width = min(int(1.5 * size) * 2 + 1, 99)
    return cv2.medianBlur(np.clip(difference + 128.5, 0, 255).astype(np.uint8), width) - np.float32(128)
