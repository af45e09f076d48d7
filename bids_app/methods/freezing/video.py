"""What each method makes of a video."""

from dataclasses import dataclass, field, replace

import numpy as np

from bids_app.methods.freezing import change, ucfreeze
from bids_app.methods.freezing.animal.found import Found
from bids_app.methods.freezing.bouts import Motion, Rule, lengths
from bids_app.methods.freezing.windows import Scored

VIEW_SIZE = 480  # pixels on the longer side of the picture in the report


@dataclass(frozen=True)
class Measured:
    method: str
    motion: Motion
    rule: Rule  # with the automatic threshold, and no shortest bout yet
    units: str
    activity: np.ndarray
    has_movement: bool  # that stands clear of stillness
    changed: np.ndarray | None = None  # where the upright picture changed; see `Changes.where`
    repeated: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))
    player_speed: float = 1.0
    components: ucfreeze.Components | None = None
    found: Found | None = None
    maps: dict[str, np.ndarray] = field(default_factory=dict)  # for the report

    @classmethod
    def by_animal(cls, scored: Scored, found: Found, maps: dict[str, np.ndarray]) -> "Measured":
        measured = cls("animal", scored.motion, scored.rule, "% of the body", scored.motion.values, bool(scored.active))
        return replace(measured, repeated=scored.repeated, found=found, maps=maps)

    @classmethod
    def by_change(cls, changes: change.Changes, frames: np.ndarray, changed: np.ndarray) -> "Measured":
        scored = change.score_changes(changes, frames)
        motion, has_movement = scored.motion, not (scored.active or 0) < change.FAINT
        units = "% of brightness"
        return cls("change", motion, scored.rule, units, motion.values, has_movement, changed, scored.repeated)

    @classmethod
    def by_similarity(cls, scores: np.ndarray, frames: np.ndarray, seed: int) -> "Measured":
        motion = ucfreeze.as_motion(scores, frames)
        mixture = ucfreeze.fit_mixture(motion.values, seed)
        rule = Rule(mixture.threshold, 0.0, max_gap=0.0)
        measured = cls("ucfreeze", motion, rule, "1 − r²", mixture.moving, mixture.is_distinct)
        return replace(measured, components=mixture.components)

    @property
    def unrecorded(self) -> float:
        """Seconds in long gaps between frames."""
        steps = np.diff(self.motion.frames)
        return steps[steps > max(1.0, 3 * np.median(steps))].sum()

    def stuck(self, least: float) -> float:
        """Seconds in which one picture repeats for at least so long."""
        stalls = lengths(self.repeated)
        return stalls[stalls >= least].sum()


def thumbnail(values: np.ndarray) -> np.ndarray:
    stride = -(-max(values.shape) // VIEW_SIZE)
    return values[::stride, ::stride]
