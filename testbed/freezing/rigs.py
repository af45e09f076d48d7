"""What a rig does to footage, real or simulated. Each takes and gives timed grey frames."""

from dataclasses import dataclass

import cv2
import numpy as np


@dataclass(frozen=True)
class Footage:
    frames: list  # (time, picture)
    heads: np.ndarray  # x and y on the animal's edge, in each frame
    size: float  # the root of the animal's area, in pixels

    @property
    def shape(self):
        return self.frames[0][1].shape

    def edited(self, edit):
        return [
            (t, _bytes(edit(p.astype("f4"), t, head))) for (t, p), head in zip(self.frames, self.heads, strict=True)
        ]


def footage_of(frames, scored):
    """With the place of a head, from a scoring of the frames as they are. It stays put while the animal freezes."""
    trace, size = scored.written["freezing_trace"], scored.metadata["BodyLength"] / 1.6
    places = trace[["x_pixels", "y_pixels"]].where((trace["speed"] > 0) & (trace["freezing"] == 0)).ffill().bfill()
    rows = np.searchsorted(trace["onset"], [time + 1e-4 for time, _ in frames]) - 1
    return Footage(frames, places.to_numpy()[rows] - (0, 0.3 * size), size)


def in_tone(time):
    return time % 30 >= 8


def _bytes(picture):
    return np.clip(picture + 0.5, 0, 255).astype(np.uint8)


def _glow(shape, x, y, sigma):
    rows, columns = (np.exp(-((np.arange(n) - at) ** 2) / (2 * sigma**2)) for n, at in zip(shape, (y, x), strict=True))
    return np.outer(rows, columns).astype("f4")


def cue_light(footage, radius, beside=False):
    """It pips once a second: in a corner, or beside the place where the animal mostly is."""
    x, y = np.median(footage.heads, axis=0) - (0, 0.6 * footage.size) if beside else (0.9 * footage.shape[1], 20)
    lamp = 130 * _glow(footage.shape, x, y, radius * footage.size)
    return footage.edited(lambda picture, time, _: picture + lamp * (in_tone(time) and time % 1 < 0.4))


def house_light(footage, gain, offset=0, uneven=False):
    reach = _glow(footage.shape, 0, 0, 0.6 * footage.shape[1]) if uneven else 1
    return footage.edited(lambda p, time, _: p + reach * (p * (gain - 1) + offset) * (in_tone(time) and time % 1 < 0.5))


def laser(footage, strength, radius=0.1):
    def edit(picture, time, head):
        is_on = in_tone(time) and time * 20.7 % 1 < 0.35
        return picture + is_on * strength * _glow(footage.shape, *head, radius * footage.size)

    return footage.edited(edit)


def tether(footage, sway, grey=25, width=0.08):
    rows, columns = np.indices(footage.shape, "f4")

    def edit(picture, time, head):
        along = np.clip(rows / max(head[1], 1), 0, 1)
        x = footage.shape[1] / 2 * (1 - along) + head[0] * along
        x += sway * footage.size * np.sin(np.pi * along) * np.sin(5.1 * time)
        cable = np.clip(width * footage.size / 2 + 0.5 - abs(columns - x), 0, 1) * (rows < head[1])
        return picture + cable * (grey - picture)

    return footage.edited(edit)


def shake(footage, pixels, degrees=0.0, whole=False):
    rng = np.random.default_rng(0)

    def edit(picture, time, _):
        move = cv2.getRotationMatrix2D((0, 0), degrees * rng.uniform(-1, 1), 1)
        move[:, 2] = rng.integers(-pixels, pixels + 1, 2) if whole else pixels * rng.uniform(-1, 1, 2)
        moved = cv2.warpAffine(picture, move, footage.shape[::-1], borderMode=cv2.BORDER_REPLICATE)
        return moved if in_tone(time) else picture

    return footage.edited(edit)


def clock(footage, height):
    def edit(picture, time, _):
        scale, canvas = height * footage.size / 22, _bytes(picture)
        return cv2.putText(canvas, f"{time:06.2f}", (5, int(26 * scale)), 0, scale, 255, max(1, round(2 * scale)))

    return footage.edited(edit)


def dimmed(footage, gain, noise):
    rng = np.random.default_rng(0)
    return footage.edited(lambda picture, *_: gain * picture + noise * rng.standard_normal(picture.shape, "f4"))


def widened(footage, times):
    down, across = (int(side * (times - 1) / 4) * 2 for side in footage.shape)
    return [
        (time, np.pad(picture, [(down, down), (across, across)], constant_values=90))
        for time, picture in footage.frames
    ]


def resized(footage, times):
    size = [round(side * times / 2) * 2 for side in footage.shape[::-1]]
    how = cv2.INTER_CUBIC if times > 1 else cv2.INTER_AREA
    return [(time, cv2.resize(picture, size, interpolation=how)) for time, picture in footage.frames]


def repeated(footage, times):
    step = (footage.frames[-1][0] - footage.frames[0][0]) / (len(footage.frames) - 1) / times
    return [(time + k * step, picture) for time, picture in footage.frames for k in range(times)]


def dropped(footage, share):
    rng = np.random.default_rng(0)
    return [frame for index, frame in enumerate(footage.frames) if index == 0 or rng.random() >= share]


def hand(footage, start, end, grey=200):
    """An arm reaches in from the top, and wanders."""

    def edit(picture, time, _):
        height, width = footage.shape
        tip = int(width * (0.5 + 0.1 * np.sin(2 * time))), int(height * 0.55)
        arm = cv2.line(np.zeros(footage.shape, np.uint8), (width // 3, 0), tip, 1, int(footage.size))
        return np.where(cv2.circle(arm, tip, int(0.8 * footage.size), 1, -1) * (start <= time < end), grey, picture)

    return footage.edited(edit)


def behind_bars(footage, spacing, grey):
    """Upright bars that hide a quarter of the picture, and one across."""
    rows, columns = np.indices(footage.shape) / (spacing * footage.size)
    is_bar = (columns % 1 < 0.25) | (abs(rows - rows.mean()) < 0.12)
    return footage.edited(lambda picture, *_: np.where(is_bar, grey, picture))


def titled(footage, seconds, paper=0):
    card = cv2.putText(
        np.full(footage.shape, paper, np.uint8), "Day 3", (9, footage.shape[0] // 2), 0, 1, 255 - paper, 2
    )
    return [(time, card if time < seconds else picture) for time, picture in footage.frames]


def tiled(videos, columns, gutter=0):
    """Several videos of one size in one picture, in reading order, at the first one's times."""
    tiles = []
    for frames in zip(*videos, strict=False):
        framed = [np.pad(picture, gutter, constant_values=20) for _, picture in frames]
        tiles.append((frames[0][0], np.block([framed[k : k + columns] for k in range(0, len(framed), columns)])))
    return tiles


DISTURBANCES = {
    "cue light, small": lambda f: cue_light(f, 0.08),
    "cue light, wide": lambda f: cue_light(f, 0.8),
    "cue light beside the animal": lambda f: cue_light(f, 0.25, beside=True),
    "house light +15%": lambda f: house_light(f, 1.15),
    "house light +60%": lambda f: house_light(f, 1.6),
    "house light -60%": lambda f: house_light(f, 0.4),
    "house light +40 greys": lambda f: house_light(f, 1, 40),
    "house light from one side": lambda f: house_light(f, 1.5, uneven=True),
    "laser, faint": lambda f: laser(f, 30),
    "laser": lambda f: laser(f, 90),
    "laser, wide and bright": lambda f: laser(f, 200, 0.2),
    "tether": lambda f: tether(f, 0.05),
    "tether, thick and swinging": lambda f: tether(f, 0.25, width=0.15),
    "tether, white": lambda f: tether(f, 0.1, grey=235),
    "shake, half a pixel": lambda f: shake(f, 0.5),
    "shake, a whole pixel": lambda f: shake(f, 1, whole=True),
    "shake, 3 pixels and a turn": lambda f: shake(f, 3, 0.3),
    "clock, small": lambda f: clock(f, 0.25),
    "clock, large": lambda f: clock(f, 0.6),
    "dimmed, with noise": lambda f: dimmed(f, 0.4, 3),
    "dimmed further, with more": lambda f: dimmed(f, 0.25, 5),
    "in a picture 2.5 times as wide": lambda f: widened(f, 2.5),
    "enlarged 2.3 times": lambda f: resized(f, 2.3),
    "halved": lambda f: resized(f, 0.5),
    "each frame stored 3 times": lambda f: repeated(f, 3),
    "15% of frames dropped": lambda f: dropped(f, 0.15),
}
