"""A simulated video of an animal that walks, grooms and freezes at known times, seen by an imperfect camera."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import ndimage

from bids_app.methods.freezing.bouts import contains, time_within
from bids_app.outputs.video import write_video


@dataclass(frozen=True)
class Scene:
    width: int = 160
    height: int = 120
    rate: float = 15.0
    animal: float = 0.2  # its length, as a share of the width
    pace: float = 1.0
    walks: bool = True  # or it only grooms
    coat: float = 50.0  # its grey level, on a floor of 150
    breathing: float = 0.01  # the swell of its girth
    brightness: float = 1.0
    noise: float = 2.0  # grey levels
    flicker: float = 0.0  # of the light, as a share
    bands: bool = False  # the flicker rolls down the picture
    crf: int = 23
    key_every: float = 4.0  # s
    repeats: int = 1  # times that each picture is stored
    stall: float = 0.0  # s for which the picture sticks, every 10 s
    drops: float = 0.0  # the share of frames lost
    clock: bool = False  # changes ten times a second, in the top left tenth of each side


def plan_bouts(percent: float, seconds: float, rng: np.random.Generator, typical: float = 4.0) -> np.ndarray:
    """Bouts that fill `percent` of the time. None is under half of `typical`, unless there is only one."""
    if percent in (0, 100):
        return np.array([[0.0, seconds]])[: int(percent > 0)]
    frozen = seconds * percent / 100
    count = max(1, int(min(frozen / typical, seconds - frozen - 1)))
    bouts, pauses = rng.uniform(1, 2, count), rng.uniform(1, 2, count + 1)
    stretches = np.column_stack([pauses[:-1] / pauses.sum() * (seconds - frozen), bouts / bouts.sum() * frozen])
    return np.cumsum(stretches).reshape(-1, 2)


def film(path: Path, scene: Scene, bouts: np.ndarray, seconds: float, rng: np.random.Generator) -> None:
    options = {"crf": str(scene.crf), "preset": "veryfast", "g": str(max(1, round(scene.key_every * scene.rate)))}
    write_video(path, pictures(scene, bouts, seconds, rng), scene.rate, options=options)


def pictures(
    scene: Scene, bouts: np.ndarray, seconds: float, rng: np.random.Generator
) -> Iterator[tuple[float, np.ndarray]]:
    times = np.arange(round(seconds * scene.rate)) / scene.rate
    frozen = time_within(bouts, np.column_stack([0 * times, times]))
    active = rng.uniform(0, 100) + times - frozen  # the animal's own clock, which stops in a bout
    stalls = np.column_stack([starts := np.arange(5, seconds, 10), starts + scene.stall])
    is_new = (np.arange(len(times)) % scene.repeats == 0) & ~contains(stalls, times)
    floor, grain = _floor(scene, rng), rng.standard_normal(2 * scene.height * scene.width, np.float32)
    for index, time in enumerate(times):
        if is_new[index]:
            light = floor.copy()
            _draw_animal(light, scene, scene.pace * active[index], time)
            picture = _expose(light, scene, time, grain, rng)
        if index in (0, len(times) - 1) or rng.random() >= scene.drops:
            yield time, picture


def _floor(scene: Scene, rng: np.random.Generator) -> np.ndarray:
    rows, columns = np.ogrid[: scene.height, : scene.width]
    bedding = ndimage.gaussian_filter(rng.standard_normal((scene.height, scene.width)), scene.width / 200)
    bars = 45 * (columns * 12 / scene.width % 1 < 0.1)
    return (130 + 40 * rows / scene.height + 8 * bedding / bedding.std() + bars).astype(np.float32)


def _draw_animal(light: np.ndarray, scene: Scene, active: float, time: float) -> None:
    """It walks for two thirds of its active time. For the rest only its head moves, as in grooming."""
    walked = (active // 6 * 4 + min(active % 6, 4)) * scene.walks
    length = scene.animal * scene.width
    room = max(0.5 * scene.width - 0.6 * length, 1), max(0.4 * scene.height - 0.5 * length, 1)
    x, y = scene.width / 2 + room[0] * np.sin(0.6 * walked), 0.55 * scene.height + room[1] * np.sin(0.83 * walked)
    heading, nod = 0.7 * walked, 0.45 * np.sin(9 * active) + 0.35 * np.sin(14.3 * active)
    girth = 0.2 * length * (1 + scene.breathing * np.sin(2 * np.pi * 1.3 * time))
    _draw_ellipse(light, (x, y), (0.38 * length, girth), heading, scene.coat)
    neck = x + 0.3 * length * np.cos(heading), y + 0.3 * length * np.sin(heading)
    head = neck[0] + 0.16 * length * np.cos(heading + nod), neck[1] + 0.16 * length * np.sin(heading + nod)
    _draw_ellipse(light, head, (0.17 * length, 0.1 * length), heading + nod, scene.coat + 10)


def _draw_ellipse(
    light: np.ndarray, centre: tuple[float, float], radii: tuple[float, float], angle: float, coat: float
) -> None:
    reach = radii[0] + 2
    box = tuple(slice(max(0, int(middle - reach)), int(middle + reach) + 1) for middle in centre[::-1])
    patch = light[box]
    y = np.arange(patch.shape[0], dtype=np.float32)[:, None] + np.float32(box[0].start - centre[1])
    x = np.arange(patch.shape[1], dtype=np.float32) + np.float32(box[1].start - centre[0])
    cos, sin = float(np.cos(angle)), float(np.sin(angle))
    along, across = (x * cos + y * sin) / float(radii[0]), (y * cos - x * sin) / float(radii[1])
    cover = np.clip((1 - np.hypot(along, across)) * float(radii[1]) + 0.5, 0, 1)
    patch += cover * (coat + 8 * np.sin(9 * along) * np.cos(5 * across) - patch)


def _expose(light: np.ndarray, scene: Scene, time: float, grain: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    phase = rng.uniform(0, 2 * np.pi) + scene.bands * np.linspace(0, 12, scene.height, dtype=np.float32)[:, None]
    light *= scene.brightness * (1 + scene.flicker * np.sin(phase))
    light += scene.noise * grain[rng.integers(light.size) :][: light.size].reshape(light.shape)
    if scene.clock:
        digits = np.random.default_rng(int(10 * time)).integers(2, size=(3, 4)) * 255
        face = np.kron(digits, np.ones((scene.height // 30, scene.width // 40)))
        light[: face.shape[0], : face.shape[1]] = face
    return np.clip(light + 0.5, 0, 255).astype(np.uint8)
