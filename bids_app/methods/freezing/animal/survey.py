"""What frames spread over a video tell of the animal: its coat, its size, and where it goes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import numpy as np

from bids_app.methods.freezing.animal.background import Samples, still_bodies
from bids_app.methods.freezing.animal.camera import LEAST
from bids_app.methods.freezing.animal.found import Box
from bids_app.methods.freezing.animal.ghosts import without_ghosts
from bids_app.methods.freezing.animal.lens import SIZE, Lens, halved
from bids_app.methods.freezing.animal.shapes import axes_of, grown, patches, quantile, shrunk, step_across
from bids_app.methods.freezing.animal.sightings import MIN_BODY, Coat, Sightings, sight, thick_parts

FIRST_SIZES = (1 / 5, 1 / 10, 1 / 20, 1 / 40)  # that are tried for the animal, as shares of the box's
ROUNDS = 5
MAX_SWEPT = 8  # times its area; what covers more has left its place
MIN_SIZE = 5.0  # pixels of the frame; anything smaller is taken for noise


class Evidence(IntEnum):
    """That what was found is an animal."""

    SHAPE = 0
    STIRS = 1
    TRAVELS = 2


@dataclass(frozen=True, eq=False)
class Scene:
    """Lengths and maps are in coarse pixels."""

    lens: Lens
    samples: Samples
    coats: tuple[Coat, ...]
    area: float
    length: float
    bodies: np.ndarray  # for each sample, where there is an animal
    evidence: Evidence

    @property
    def size(self) -> float:
        """The root of the animal's area, in the player's pixels."""
        return 2 * float(np.sqrt(self.area)) / self.lens.zoom

    @property
    def body_length(self) -> float:
        """In the player's pixels."""
        return 2 * self.length / self.lens.zoom

    @cached_property
    def camouflage(self) -> np.ndarray:
        """Where an animal that keeps near one place cannot show, since some of it has never left."""
        coat, radius = self.coats[0], int(SIZE / 3)
        trail = shrunk(grown(self.bodies.max(axis=0), radius), radius - 2)
        is_near = np.count_nonzero(self.bodies.mean(axis=0) > 0.02) < MAX_SWEPT * self.area  # or it would have left
        return is_near & trail & (coat.sign * (coat.grey - self.samples.background) < 0.3 * coat.contrast)

    @property
    def is_whole(self) -> bool:
        return bool(np.count_nonzero(self.camouflage) < 1.5 * self.area)

    @cached_property
    def brightness(self) -> float:
        """Of the lighter parts of the box that the animal comes near."""
        return quantile(self.samples.background[grown(self.bodies.max(axis=0), 5)], 0.9)


def survey(frames: Sequence[np.ndarray], box: Box, keep: np.ndarray) -> Scene | None:
    """The animal is the thickest thing that travels, or else an oval at rest. None if there is neither."""
    smallest = MIN_SIZE * len(keep) / len(frames[0])
    sizes = [size for size in np.multiply(FIRST_SIZES, np.sqrt(box[2] * box[3])) if size >= smallest]
    resting = []
    for size in sizes or [smallest]:
        scene = _look(frames, Lens.for_animal(box, size, keep))
        if scene and scene.evidence == Evidence.TRAVELS:
            scene = _refined(scene, frames)
        if scene and scene.size >= smallest:
            if scene.evidence == Evidence.TRAVELS:
                return scene
            resting.append(scene)
    return _refined(max(resting, key=lambda scene: scene.evidence), frames) if resting else None


def is_blank(frames: Sequence[np.ndarray], box: Box, keep: np.ndarray) -> bool:
    lens = Lens.for_animal(box, FIRST_SIZES[1] * np.sqrt(box[2] * box[3]), keep)
    return all(np.ptp(lens.fine(frame)[lens.usable]) < 2 * LEAST for frame in frames) if lens.usable.any() else True


def sample(frames: Sequence[np.ndarray], lens: Lens) -> Samples | None:
    usable = halved(lens.usable.astype(np.float32)) == 1
    return Samples.of(np.array([lens.coarse(frame) for frame in frames]), usable) if usable.any() else None


def _refined(scene: Scene, frames: Sequence[np.ndarray]) -> Scene:
    """Each look gives the animal's size, and so the scale for a better one."""
    for _ in range(ROUNDS):
        lens = Lens.for_animal(scene.lens.box, scene.size, scene.lens.keep)
        if abs(np.log(lens.zoom / scene.lens.zoom)) < 0.06:
            break
        if (better := _look(frames, lens)) is None or (
            better.evidence < scene.evidence and better.size > 2 * scene.size
        ):
            break
        scene = replace(better, evidence=max(scene.evidence, better.evidence))
    return scene


def _look(frames: Sequence[np.ndarray], lens: Lens) -> Scene | None:
    if (samples := sample(frames, lens)) is None:
        return None
    samples, seen = _uncovered(samples)
    evidence = Evidence(bool(seen) + (bool(seen) and seen[0].travels))
    if (resting := _resting(samples, seen[0] if seen else None)) is not None:
        background, samples = samples.background, samples.without(resting)
        sign = 1 if step_across(resting, background) > 0 else -1
        seen = [own] if (own := _sight(samples, sign)) else []
    if not seen or (resting is None and evidence < Evidence.TRAVELS):
        return None
    first = seen[0]
    others = [own for own in seen[1:] if own.area > first.area / 2]
    rows = {own: np.flatnonzero(own.areas >= MIN_BODY * first.area) for own in (first, *others)}
    bodies = np.any([own.covers(whole) for own, whole in rows.items()], axis=0)
    fixtures = _fixtures(bodies, first.area)
    coats = tuple(replace(own.coat, least=np.where(fixtures, np.float32(np.inf), own.coat.least)) for own in rows)
    length = np.median([axes_of(first.labels[first.sample[row]] == row)[0] for row in first.single[::3]])
    return Scene(lens, samples, coats, first.area, float(length), bodies & ~fixtures, evidence)


def _uncovered(samples: Samples) -> tuple[Samples, list[Sightings]]:
    """The true background, and what is seen on it, the likelier coat first.

    A dark animal that mostly rests leaves a light patch when it goes, which might be a light animal.
    """
    cores = {sign: thick_parts(samples, sign) for sign in (-1, 1)}
    seen = [own for sign in cores if (own := sight(samples, sign, cores[sign]))]
    tried = []
    for own in (own for own in seen if own.weight > max(other.weight for other in seen) / 8):
        clean = without_ghosts(samples, own, cores[-own.coat.sign])
        found = own if clean is samples else _sight(clean, own.coat.sign)
        if found and (clean is samples or found.outlined(clean) > -0.2):
            tried.append((clean, found, own))
    if len(tried) < 2:
        return (tried[0][0], [tried[0][1]]) if tried else (samples, [])
    clean, found, _ = max(tried, key=lambda one: one[1].merit(one[0], one[2]))
    other = _sight(clean, -found.coat.sign)
    is_animal = other and other.weight * other.steadiness > found.weight / 4 and other.outlined(clean) > 0.5
    return clean, [found, other] if other and is_animal else [found]


def _sight(samples: Samples, sign: int) -> Sightings | None:
    return sight(samples, sign, thick_parts(samples, sign))


def _fixtures(bodies: np.ndarray, area: float) -> np.ndarray:
    """Places apart, such as a clock's, that often show something too small while the animal is elsewhere."""
    places = patches(grown(bodies.max(axis=0), 1))
    sample, y, x = np.nonzero(bodies)
    covered = np.zeros((len(bodies), len(places.areas)))
    np.add.at(covered, (sample, places.labels[y, x] - 1), 1)
    is_lesser = (covered > 0) & (covered < 0.5 * np.minimum(covered.max(axis=1, keepdims=True), area))
    return places.mask(is_lesser.sum(axis=0) > np.maximum(0.7 * (covered > 0).sum(axis=0), 0.05 * len(bodies)))


def _resting(samples: Samples, seen: Sightings | None) -> np.ndarray | None:
    """An animal that never leaves its place is part of the background, and all that shows of it is at its outline."""
    background = samples.background
    if seen and np.count_nonzero(seen.covers(seen.largest).any(axis=0)) > MAX_SWEPT * seen.area:
        return None
    found = still_bodies(background, samples.usable)
    if seen and (stirring := [body for body in found if _is_at_outline(seen, body, background)]):
        return stirring[0]
    is_plain = bool(found) and abs(step_across(found[0], background)) > 0.3 * np.ptp(background[samples.usable])
    return found[0] if is_plain and not (seen and seen.travels) else None


def _is_at_outline(seen: Sightings, body: np.ndarray, background: np.ndarray) -> bool:
    """What travels must also be of its coat, or a wall would be taken for the animal that keeps to it."""
    step, grey = step_across(body, background), quantile(background[body], 0.5)
    if seen.travels and seen.coat.sign * step <= abs(seen.coat.grey - grey):
        return False
    covered = seen.covers(seen.largest)[seen.sample[seen.largest]]
    return bool(body.sum() > seen.area / 2 and covered[:, grown(body, 3)].any(axis=1).mean() > 0.9)
