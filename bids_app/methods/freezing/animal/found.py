"""What was found of the animal in one video, in the player's pixels. Using it needs no image library."""

from dataclasses import dataclass
from enum import IntEnum, IntFlag

import numpy as np

from bids_app.methods.freezing.bouts import Motion, intersect, merge

Box = tuple[int, int, int, int]  # x, y, width and height, in pixels as a player shows them
MAX_SIDE = 6  # chambers in a row or a column; one more is found where they are exact copies
MAX_CHAMBERS = (MAX_SIDE + 1) ** 2


class State(IntEnum):
    SEEN = 0
    BLANK = 1  # dark, or showing something other than the box
    ABSENT = 2
    HAND = 3


class Cause(IntFlag):
    """What changed on a still animal, and was discounted."""

    LIGHT = 1
    SHAKE = 2
    GLOW = 4
    CABLE = 8


@dataclass(frozen=True)
class Layout:
    boxes: tuple[Box, ...]  # of the chambers, in reading order
    occupied: int = 1
    is_certain: bool = True  # each division shows in the picture, as a wall or a repeat


@dataclass(frozen=True, eq=False)
class Path:
    """A row for each frame that was looked at. Places are NaN where no animal was seen."""

    times: np.ndarray
    states: np.ndarray
    causes: np.ndarray
    centres: np.ndarray
    boxes: np.ndarray
    speeds: np.ndarray  # 0 while it is still, so that the outline's jitter adds no distance
    length: float  # of the body
    has_several: bool  # animals, whose common centre is then followed

    def unscored(self, motion: Motion) -> dict[State, np.ndarray]:
        """The intervals that are unscored, by their cause."""
        edges = np.r_[motion.frames[0], self.times[1:], motion.frames[-1]]
        looks = np.column_stack([edges[:-1], edges[1:]])
        gaps = np.r_[motion.frames[0], motion.scored.ravel(), motion.frames[-1]].reshape(-1, 2)
        found = {state: intersect(merge(looks[self.states == state]), gaps) for state in State if state != State.SEEN}
        return {state: intervals for state, intervals in found.items() if len(intervals)}

    def discounted(self) -> dict[Cause, float]:
        """The seconds in which each was."""
        steps = np.diff(self.times, prepend=self.times[0])
        return {cause: float(steps[self.causes & cause > 0].sum()) for cause in Cause}

    def at(self, times: np.ndarray) -> np.ndarray:
        """The rows that are nearest."""
        return np.searchsorted((self.times[1:] + self.times[:-1]) / 2, times)


@dataclass(frozen=True, eq=False)
class Found:
    layout: Layout
    box: Box  # that was scored
    path: Path | None = None  # None if there is no animal
    size: float = np.nan  # the root of its area
    is_dark: bool = True
    is_whole: bool = True  # False if most of it may never have left its place, and so is taken for background
