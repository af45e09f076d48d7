"""Motion in video as all that changes in the picture between frames a fixed time apart."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np
from scipy import ndimage

from bids_app.methods.freezing.bouts import Motion, Rule
from bids_app.methods.freezing.view import View
from bids_app.methods.freezing.windows import (
    LAG,
    MAX_BLANK,
    Scored,
    lasts,
    quiet_threshold,
    skipping_repeats,
    windows_of,
)

if TYPE_CHECKING:
    from bids_app.methods.freezing.pictures import Picture

STRETCH = 3.0  # s; over this, the place of change and slow movement are found
NOISE_FLOOR = 0.001  # in units of motion: four pixels that change by a twentieth of the brightness
CLEAR = 3 * NOISE_FLOOR  # gross change that must be movement
BREATH = 3 * CLEAR  # a large animal's breathing reaches this; a video with no more has no movement
LIMITS = (NOISE_FLOOR, 0.15)  # of the threshold
SHARES_OF_ACTIVE = (0.001, 0.03)  # and its limits as shares of the animal's free movement
BLIP = 0.015  # what a coarse key frame can leave
FAINT = 0.05  # free movement that is no more than this may be noise


@dataclass
class Changes:
    """What one pass over a video finds."""

    where: np.ndarray  # for each pixel of the small picture, the share of the stretches in which it changed
    looks: list[float] = field(default_factory=list)  # the times of the frames that were looked at
    pairs: list[tuple[float, ...]] = field(default_factory=list)  # two indices of `looks`, motion, gross, live
    drifts: list[float] = field(default_factory=list)  # the gross change over each stretch


def measure_changes(frames: Iterable[tuple[float, np.ndarray]], view: View) -> Changes:
    from bids_app.methods.freezing.pictures import compare  # loads numba

    changes = Changes(np.zeros(view.kept.shape))
    for _, stretch in groupby(_pairs(frames, view, changes.looks), lambda pair: changes.looks[pair[1]] // STRETCH):
        pairs, changed = list(stretch), np.zeros(view.kept.shape, bool)
        for first, last, before, after in pairs:
            difference = compare(before, after, view)
            changes.pairs.append((first, last, difference.motion, difference.gross, difference.live))
            changed.put(difference.changed, True)
        changes.where += changed
        changes.drifts.append(compare(pairs[0][2], pairs[-1][3], view).gross)
    changes.where /= max(len(changes.drifts), 1)
    return changes


def _pairs(
    frames: Iterable[tuple[float, np.ndarray]], view: View, looks: list[float]
) -> Iterator[tuple[int, int, "Picture", "Picture"]]:
    """Each picture with the latest that is `LAG` older, and their places in `looks`, to which every time is added."""
    from bids_app.methods.freezing.pictures import prepare

    recent: deque[tuple[int, Picture]] = deque()
    contrast = 0.0
    for index, (time, luma) in enumerate(frames):
        looks.append(time)
        picture = prepare(luma, view)
        if picture.contrast < max(6.0, 0.15 * contrast):  # blank, or the lights went out
            if recent and time - looks[recent[-1][0]] > MAX_BLANK:
                recent.clear()
            continue
        contrast = picture.contrast
        recent.append((index, picture))
        while len(recent) > 1 and time - looks[recent[1][0]] >= LAG:
            recent.popleft()
        if time - looks[recent[0][0]] >= LAG:
            yield recent[0][0], index, recent[0][1], picture


def restless_spot(changed: np.ndarray) -> tuple[int, int, int, int] | None:
    """The x, y, width and height of a small patch that changes in nearly every stretch, as a clock or a lamp does."""
    patches = ndimage.label(changed >= 0.5)[0]
    for patch in np.unique(patches[changed >= 0.9]):
        if np.mean(patches == patch) < 0.02:
            rows, columns = ndimage.find_objects(patches, patch)[-1]
            return columns.start, rows.start, columns.stop - columns.start, rows.stop - rows.start
    return None


def score_changes(changes: Changes, frames: np.ndarray) -> Scored:
    """The threshold stays far below free movement. With no movement, its upper limit is wide."""
    first, last, values, gross, live = np.array(changes.pairs).T
    windows = windows_of(np.array(changes.looks), first.astype(int), last.astype(int), frames, gap=0.5)
    is_clear = (gross > CLEAR) & lasts(windows[gross > BREATH])
    if not lasts(windows[is_clear]) and np.quantile(changes.drifts, 0.75) > 10 * CLEAR:  # it moves, but only slowly
        is_clear = values > NOISE_FLOOR
    motion, residual, repeated = skipping_repeats(Motion(frames, windows, values), live, is_clear, NOISE_FLOOR, CLEAR)
    active = float(np.quantile(values[is_clear], 0.75)) if lasts(windows[is_clear]) else None
    blip = min(BLIP, SHARES_OF_ACTIVE[1] * active / 2) if active and active >= FAINT else BLIP
    limits = np.clip(np.multiply(SHARES_OF_ACTIVE, active), *LIMITS) if active else LIMITS
    return Scored(motion, Rule(quiet_threshold(residual, *limits), 0.0, blip=blip), active, repeated)
