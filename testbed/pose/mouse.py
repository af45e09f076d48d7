"""A simulated mouse from above, whose behaviours differ in its length and movement but hardly in its angles."""

import cv2
import numpy as np
from scipy import ndimage

from bids_app.demo.pose.tracks import draw_sequence
from bids_app.inputs.tracks.motion import Tracks
from bids_app.outputs.raw.dataset import add_files
from bids_app.outputs.raw.tracks import motion_files
from bids_app.outputs.video import write_video

# Forward and to the left, in body lengths.
BODY = {
    **{"nose": (0.55, 0), "earl": (0.32, 0.1), "earr": (0.32, -0.1), "neck": (0.25, 0), "bodycentre": (0, 0)},
    **{"bcl": (0, 0.18), "bcr": (0, -0.18), "hipl": (-0.28, 0.15), "hipr": (-0.28, -0.15), "tailbase": (-0.45, 0)},
}
# Speed, turning, length, and how far the head sways and trembles.
BEHAVIOURS = {
    "freezing": (0, 0, 0.9, 0, 0),
    "sniffing": (0.15, 0.2, 1, 0.05, 0.005),
    "walking": (1.5, 0.4, 1.08, 0.02, 0),
    "turning": (0.2, 2, 0.95, 0.02, 0),
    "grooming": (0, 0, 0.85, 0.01, 0.04),
    "rearing": (0.05, 0.2, 0.68, 0.06, 0),
}
PIXELS = 60  # in a body length


def simulate_mouse(seconds=300, seed=0, rate=25.0, noise=0.01):
    """Its tracks, and each frame's behaviour as an index of BEHAVIOURS. No two bouts are alike."""
    rng, n = np.random.default_rng(seed), round(seconds * rate)
    bout = np.repeat(np.arange(n), np.ceil(rate * rng.gamma(3, 0.8, n)).astype(int))[:n]
    sequence = draw_sequence(np.zeros(len(BEHAVIOURS)), None, bout[-1] + 1, rng)
    spread = np.exp(rng.normal(0, [0.4, 0.4, 0.06, 0.4, 0.3], (len(sequence), 5)))
    styles = np.array(list(BEHAVIOURS.values()))[sequence] * spread
    styles[:, 1] *= rng.choice([-1, 1], len(sequence))
    speed, turning, length, sway, tremble = ndimage.gaussian_filter1d(styles[bout], 0.15 * rate, axis=0).T
    shape, heading = np.array(list(BODY.values())) @ [1, 1j], np.exp(1j * np.cumsum(turning) / rate)
    wander = ndimage.gaussian_filter1d(rng.standard_normal((2, n)), 0.2 * rate).T @ [1, 1j]
    head = sway * wander / wander.std() + tremble * np.sin(2 * np.pi * 4 * np.arange(n) / rate) + 0.06j * turning
    pose = (shape.real + 0.45) * length[:, None] + 1j * shape.imag + head[:, None] * np.maximum(shape.real, 0) / 0.4
    places = pose * heading[:, None] + np.cumsum(speed * heading)[:, None] / rate
    positions = np.stack([places.real, places.imag], axis=2) + rng.normal(0, noise, (*places.shape, 2))
    return Tracks(tuple(BODY), PIXELS * positions, None, np.arange(n) / rate, rate), sequence[bout]


def along(corners, seconds, rate=30.0, noise=0.0, seed=0):
    """The mouse, stiff and facing one way, with its centre at each of the corners at its time. In pixels."""
    times = np.arange(round(seconds[-1] * rate)) / rate
    centre = np.column_stack([np.interp(times, seconds, axis) for axis in np.transpose(corners)])
    positions = centre[:, None] + PIXELS * np.array(list(BODY.values()))
    return Tracks(
        tuple(BODY), positions + np.random.default_rng(seed).normal(0, noise, positions.shape), None, times, rate
    )


def with_points(tracks, **points):
    """With further points, each in one place or with a place for each frame."""
    added = [np.broadcast_to(place, (len(tracks.times), 2))[:, None] for place in points.values()]
    positions = np.concatenate([tracks.positions, *added], axis=1)
    return Tracks((*tracks.parts, *points), positions, None, tracks.times, tracks.rate)


def film(path, tracks, size=(320, 240)):
    """A dark disc around each part, on a light floor."""
    rng = np.random.default_rng(0)
    floor = rng.normal(170, 3, size[::-1]).astype(np.uint8)

    def picture(pose):
        drawn = floor.copy()
        for place in pose[: len(BODY)]:
            cv2.circle(drawn, tuple(np.round(16 * place).astype(int).tolist()), 16 * 9, 40, -1, cv2.LINE_AA, 4)
        return drawn

    path.parent.mkdir(parents=True, exist_ok=True)
    write_video(path, zip(tracks.times, map(picture, tracks.positions), strict=True), tracks.rate)


def write_tracks(root, tracks, units="pixel", **entities):
    entities = {"sub": "01", "task": "field", "tracksys": "sim"} | entities
    add_files(root, entities["sub"], motion_files(root, entities, tracks, units), "mus musculus")
