"""One pass over a video, with the animal of one box."""

from array import array
from collections import deque
from dataclasses import dataclass

import cv2
import numpy as np

from bids_app.methods.freezing.animal.compare import REACH, compare
from bids_app.methods.freezing.animal.found import State
from bids_app.methods.freezing.animal.locate import Locator, Look
from bids_app.methods.freezing.animal.shapes import grown
from bids_app.methods.freezing.animal.sightings import FAINTEST
from bids_app.methods.freezing.animal.survey import Scene
from bids_app.methods.freezing.windows import LAG, MAX_BLANK

LOOK = np.dtype([("time", "f8"), ("state", "f8"), ("animals", "f8"), ("centre", "f8", 2), ("box", "f8", 4)])
PAIR = np.dtype([(name, "f8") for name in ("first", "last", "motion", "gross", "live", "causes")])
MAP_EVERY = 5  # pairs


@dataclass(frozen=True, eq=False)
class Followed:
    looks: np.ndarray  # of `LOOK`, in the player's pixels
    pairs: np.ndarray  # of `PAIR`: two rows of `looks`, and their `Difference`
    elsewhere: np.ndarray  # for each coarse pixel, the share of pairs in which it changed away from the animal


class Follower:
    def __init__(self, scene: Scene) -> None:
        self._scene, self._locator = scene, Locator(scene)
        self._looks, self._pairs = array("d"), array("d")
        self._recent: deque[tuple[int, float, Look]] = deque()
        self._count = self._mapped = 0
        self._elsewhere = np.zeros(scene.samples.background.shape, np.float32)

    def see(self, time: float, frame: np.ndarray) -> None:
        look, recent, index = self._locator.look(frame), self._recent, self._count
        self._count += 1
        self._looks.extend((time, look.state, look.animals, *look.centre, *look.box))
        if recent and look.state != State.SEEN and time - recent[-1][1] > MAX_BLANK:
            recent.clear()
        if look.state != State.SEEN:
            return
        recent.append((index, time, look))
        while len(recent) > 1 and time - recent[1][1] >= LAG:
            recent.popleft()
        if time - recent[0][1] >= LAG:
            self._pairs.extend((recent[0][0], index, *compare(recent[0][2], look, self._scene)))
            if index % MAP_EVERY == 0:
                self._map(recent[0][2], look)

    def result(self) -> Followed:
        looks, lens = np.frombuffer(self._looks, LOOK).copy(), self._scene.lens
        corners = lens.in_player(looks["box"][:, :2] - 0.5)
        ends = lens.in_player(looks["box"][:, :2] + looks["box"][:, 2:] - 0.5)
        looks["centre"], looks["box"] = lens.in_player(looks["centre"]), np.hstack([corners, ends - corners])
        return Followed(looks, np.frombuffer(self._pairs, PAIR), self._elsewhere / max(self._mapped, 1))

    def _map(self, first: Look, second: Look) -> None:
        least = max(FAINTEST / 2 * self._scene.coats[0].contrast, 1.5 * self._scene.samples.least)
        changed = cv2.absdiff(first.difference, second.difference) > least
        self._elsewhere += changed & self._scene.samples.usable & ~grown(first.bodies | second.bodies, REACH)
        self._mapped += 1
