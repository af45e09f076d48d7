"""From the pairs of one pass to motion, its threshold, and the animal's path."""

import numpy as np
from scipy import ndimage

from bids_app.methods.freezing.animal.follow import Followed
from bids_app.methods.freezing.animal.found import Cause, Path, State
from bids_app.methods.freezing.bouts import Motion, Rule
from bids_app.methods.freezing.windows import Scored, lasts, quiet_threshold, skipping_repeats, windows_of

# Motion is in percent of the animal's area.
LIMITS = (0.01, 0.3)  # of the threshold
CLEAR = 0.03  # gross change that must be movement
SLIGHT = 0.3
TWITCH = 0.55  # s; slight motion that lasts no longer is none
ECHO = 0.01  # nor is this share of a movement beside it, which a codec takes some frames to get over
SMOOTHING = 0.3  # s; of the path


def score_animal(followed: Followed, frames: np.ndarray) -> Scored:
    pairs = followed.pairs
    windows = windows_of(followed.looks["time"], pairs["first"].astype(int), pairs["last"].astype(int), frames, gap=0.1)
    values, is_clear = pairs["motion"], pairs["gross"] > CLEAR
    steady = Motion(frames, windows, _without_twitches(values, windows))
    motion, _, repeated = skipping_repeats(steady, pairs["live"], is_clear, LIMITS[0], CLEAR)
    is_disturbed = pairs["causes"].astype(int) & (Cause.LIGHT | Cause.SHAKE) > 0  # which makes movement look slight
    is_unquiet = is_clear | (is_disturbed & (values > LIMITS[0]))
    threshold = quiet_threshold(Motion(frames, windows, np.where(is_unquiet, np.inf, values)), *LIMITS, share=0.5)
    is_free = is_clear & (values > 2 * SLIGHT)
    active = float(np.quantile(values[is_free], 0.75)) if lasts(windows[is_free]) else None
    return Scored(motion, Rule(threshold, 0.0, max_gap=0.0), active, repeated)


def nothing_scored(frames: np.ndarray) -> Scored:
    return Scored(Motion(frames, np.empty((0, 2)), np.empty(0)), Rule(LIMITS[0], 0.0), None, np.empty((0, 2)))


def trace_path(followed: Followed, threshold: float, length: float) -> Path:
    looks, pairs = followed.looks, followed.pairs
    times, is_seen, last = looks["time"], looks["state"] == State.SEEN, pairs["last"].astype(int)
    causes, is_moving = np.zeros(len(looks), int), np.zeros(len(looks), bool)
    is_moving[last] = pairs["motion"] > max(threshold, SLIGHT)
    # Amid a movement, a part of it often looks like a glow or a cable, and nothing comes of that.
    causes[last] = pairs["causes"] * (ndimage.maximum_filter1d(pairs["motion"], 3) <= max(threshold, SLIGHT))
    centres, speeds = looks["centre"].copy(), np.full(len(looks), np.nan)
    width = int(SMOOTHING / np.median(np.diff(times))) // 2 * 2 + 1
    for (run,) in ndimage.find_objects(ndimage.label(is_seen)[0]):
        if run.stop - run.start > 1:
            centres[run] = ndimage.median_filter(centres[run], (width, 1), mode="nearest")
            speeds[run] = np.hypot(*np.gradient(centres[run], times[run], axis=0).T)
    speeds[is_seen & ~ndimage.maximum_filter1d(is_moving, 3)] = 0
    has_several = bool(np.sum(looks["animals"] > 1) > 0.15 * is_seen.sum())
    return Path(times, looks["state"].astype(int), causes, centres, looks["box"], speeds, length, has_several)


def _without_twitches(values: np.ndarray, windows: np.ndarray) -> np.ndarray:
    """Slight motion counts only where it goes on, as in sniffing. Alone, it is a flick of an ear or a key frame."""
    width = int(TWITCH / np.median(np.diff(windows[:, 1]))) * 2 + 1 if len(values) > 1 else 1
    usual = ndimage.median_filter(values, width, mode="mirror")
    is_echo = values < ECHO * ndimage.maximum_filter1d(values, width)
    return np.where(values <= SLIGHT, np.minimum(values, usual) * ~is_echo, values)
