"""Where the animal is in one frame."""

from typing import NamedTuple

import cv2
import numpy as np

from bids_app.methods.freezing.animal.camera import Camera, Steadier
from bids_app.methods.freezing.animal.found import State
from bids_app.methods.freezing.animal.lens import halved
from bids_app.methods.freezing.animal.shapes import fleshed_out, grown, interior, patches, quantile, shrunk, thick
from bids_app.methods.freezing.animal.sightings import MIN_BODY, SHARE
from bids_app.methods.freezing.animal.survey import Scene

LIMBS = 4  # coarse pixels from the trunk, within which thinner parts count too
HAND = 2.0  # times what the animals usually cover
MIN_SECOND = 0.35  # of the first animal's strength; a reflection or a shadow is fainter


class Look(NamedTuple):
    """Places and maps are in the coarse background."""

    state: State
    fine: np.ndarray
    camera: Camera
    difference: np.ndarray = np.empty((0, 0), np.float32)
    bodies: np.ndarray = np.empty((0, 0), bool)  # with reflections and deep shadows, which move as the animal does
    animals: int = 0
    centre: tuple[float, ...] = (np.nan,) * 2
    box: tuple[float, ...] = (np.nan,) * 4


class Locator:
    def __init__(self, scene: Scene) -> None:
        samples, covered = scene.samples, scene.bodies.sum(axis=(1, 2))
        self._scene, self._usual = scene, max(quantile(covered[covered > 0], 0.7), scene.area)
        is_free = samples.usable & ~grown(scene.bodies.mean(axis=0) > 0.3, 1)
        is_free = is_free if is_free.sum() > 20 else samples.usable
        self._steadier = Steadier(samples.background, is_free, samples.least, np.sqrt(self._usual))
        self._edge = samples.usable & ~interior(samples.usable)
        self._least = max(SHARE * scene.coats[0].contrast, samples.least)
        self._near: np.ndarray | None = None

    def look(self, frame: np.ndarray) -> Look:
        fine = self._scene.lens.fine(frame)
        camera, difference = self._steadier.steady(halved(fine), self._near)
        if difference is None:
            return Look(State.BLANK, fine, camera)
        strength = np.abs(difference) * self._scene.samples.usable
        if state := self._covering(strength):
            return Look(state, fine, camera)
        coats = [(coat.sign * difference, coat.least) for coat in self._scene.coats]
        masks = [fleshed_out(thick(own) > least, own > least, LIMBS) for own, least in coats]
        parts = patches(np.logical_or.reduce(masks))
        if not (is_body := parts.areas >= MIN_BODY * self._scene.area).any():
            return Look(State.ABSENT, fine, camera)
        bodies = animals = parts.mask(is_body)
        strength *= strength
        if is_body.sum() > 1:
            masses = parts.sums(strength) * is_body
            animals = parts.mask(is_body := masses > MIN_SECOND * masses.max())
        moments, box = cv2.moments(strength * animals), tuple(cv2.boundingRect(animals.view(np.uint8)))
        centre = moments["m10"] / moments["m00"], moments["m01"] / moments["m00"]
        if (unseen := self._scene.camouflage & grown(bodies, 2 * LIMBS)).any():
            bodies = bodies | fleshed_out(unseen, coats[0][0] > coats[0][1], LIMBS)
        self._near = grown(bodies, 3)
        return Look(State.SEEN, fine, camera, difference, bodies, int(is_body.sum()), centre, box)

    def _covering(self, strength: np.ndarray) -> State | None:
        """A hand is large, reaches in from the edge, and has an outline, which a pool of light has not."""
        differs = strength > self._least
        if np.count_nonzero(differs) <= HAND * self._usual:
            return None
        parts = patches(grown(shrunk(differs, 2), 2))
        is_at_edge = parts.sums(self._edge) > 0
        for index in np.flatnonzero(parts.areas > np.where(is_at_edge, 1, 4) * HAND * self._usual):
            mask = parts.labels == index + 1
            within, without = shrunk(mask, 1) & ~shrunk(mask, 2), grown(mask, 2) & ~grown(mask, 1)
            if without.any() and quantile(strength[without], 0.5) < 0.25 * quantile(strength[within], 0.5):
                return State.HAND if is_at_edge[index] else State.BLANK
        return None
