"""A monkey in a cage, from the side. It shares no code with the demo's mouse, and has limbs."""

import cv2
import numpy as np

from bids_app.methods.freezing.bouts import time_within

RATE, SHAPE, SIZE = 10, (180, 240), 56


def monkey(bouts, seconds, coat=70, paces=True, seed=0):
    """It paces, and then sits and scratches with one arm. Unless it `paces`, it only scratches."""
    rng, times = np.random.default_rng(seed), np.arange(round(seconds * RATE)) / RATE
    wall = 150 + 25 * cv2.GaussianBlur(rng.standard_normal(SHAPE, "f4"), (0, 0), 2) + np.linspace(15, -15, SHAPE[1])
    frames = []
    for time, active in zip(times, times - time_within(bouts, np.column_stack([0 * times, times])), strict=True):
        walked = (active // 7 * 4 + min(active % 7, 4)) * paces
        cover = _silhouette(120 + 65 * np.sin(0.5 * walked), 6 * walked, np.sin(8.3 * active) + np.sin(5.2 * active))
        picture = wall + cover * (coat - wall) + 2 * rng.standard_normal(SHAPE, "f4")
        frames.append((time, np.clip(picture, 0, 255).astype(np.uint8)))
    return frames


def _silhouette(x, stride, scratch):
    canvas = np.zeros((4 * SHAPE[0], 4 * SHAPE[1]), np.uint8)

    def at(across, down):
        return round(4 * (x + across)), round(4 * (105 + down))

    cv2.ellipse(canvas, at(0, 0), (4 * 38, 4 * 20), -8, 0, 360, 255, -1)
    cv2.circle(canvas, at(42, -16), 4 * 13, 255, -1)
    for hip, phase in ((-26, 0), (-20, np.pi), (24, np.pi)):
        cv2.line(canvas, at(hip, 8), at(hip + 12 * np.sin(stride + phase), 55), 255, 4 * 8)
    cv2.line(canvas, at(22, 4), at(44, 16 + 5 * scratch), 255, 4 * 7)
    return cv2.resize(canvas, SHAPE[::-1], interpolation=cv2.INTER_AREA) / np.float32(255)
