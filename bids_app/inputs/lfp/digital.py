"""Digital lines as events: one for each rising edge, which lasts until its line falls, if that is seen."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from bids_app.inputs.lfp.base import Event
from bids_app.inputs.lfp.timing import Timing
from bids_app.methods.clocks import MAX_PULSES


class TooManyPulses(ValueError):
    """As on a line that is not connected, and follows the noise."""


def pulses(times: np.ndarray, states: np.ndarray, prefix: str = "") -> Iterator[Event]:
    """From edges: a line's number where it rises, and minus that where it falls."""
    for line in np.unique(states[states > 0]):
        rises, falls = np.flatnonzero(states == line), np.flatnonzero(states == -line)
        yield from between(times, rises, falls, f"{prefix}TTL{line}")


def logged_pulses(times: np.ndarray, words: np.ndarray, prefix: str = "") -> Iterator[Event]:
    """From a port's value at each change. A line that is high in all of several is not connected."""
    idle = np.bitwise_and.reduce(words) if len(words) > 1 else 0
    return _of_words(times, np.r_[idle, words], {bit: f"{prefix}TTL{bit + 1}" for bit in range(16)})


def sampled_pulses(chunks: Iterable[np.ndarray], timing: Timing, names: Mapping[int, str]) -> Iterator[Event]:
    """From a port's value at each stored sample. `names` are those of its bits."""
    mask, done = sum(1 << bit for bit in names), 0
    places, words = [], []
    for chunk in (chunk.astype(np.uint16) & mask for chunk in chunks):
        changes = np.r_[0, np.flatnonzero(np.diff(chunk)) + 1]
        places.append(done + changes)
        words.append(chunk[changes])
        done += len(chunk)
    return _of_words(timing.times(np.concatenate(places)[1:]), np.concatenate(words), names)


def between(times: np.ndarray, rises: np.ndarray, falls: np.ndarray, name: str) -> Iterator[Event]:
    """`rises` and `falls` are places in `times`."""
    if len(rises) > MAX_PULSES:
        raise TooManyPulses(f"{name} has {len(rises):,} pulses, over the limit of {MAX_PULSES:,}.")
    ends = np.append(times[falls], np.nan)[np.searchsorted(falls, rises)]
    return ((rise, end - rise, name) for rise, end in zip(times[rises], ends, strict=True))


def _of_words(times: np.ndarray, words: np.ndarray, names: Mapping[int, str]) -> Iterator[Event]:
    """The first word is the state before the first time."""
    for bit, name in names.items():
        steps = np.diff(words.astype(np.int64) >> bit & 1)
        yield from between(times, np.flatnonzero(steps > 0), np.flatnonzero(steps < 0), name)
