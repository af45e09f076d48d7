"""Relating two devices' clocks by the events that both recorded, in time and memory about linear in their number.

Short runs of intervals propose clocks, each of which is grown over the whole train. One is taken only if the events
rule out all the others. Where the trains end is no evidence, since either device may have missed an end.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

TOLERANCE = 0.25  # s; between two records of one event, a few video frames
USUAL_DRIFT = 2e-3  # covers 30 frames/s taken for 29.97
MAX_DRIFT, MIN_DRIFTING = 0.05, 5  # as of a misstated frame rate, which is believed of so many pairs or more
MIN_SPAN, MANY = 60.0, 10  # s, or else pairs; with less, the events' jitter would pass for drift
ANCHORS, PARTNERS, RUNS = 16, 2, (1, 3, 8, 32)  # events tried, the best partners of each, and intervals compared
SEEDING_NAMES, FEW_TRIALS = 3, 150
SAMPLE, CONTENDERS = 256, 24  # events on which a clock is grown; and clocks that are then tried on all
MAX_PULSES = 5_000_000  # of one name; two days of a camera's frames
MIN_EXCESS = 6  # unpaired events that rule out a clock. Two devices' single dropped pulses can always be lined up


class Clock(NamedTuple):
    """Takes one device's times to another's."""

    offset: float = 0.0
    scale: float = 1.0
    pairs: int = 0  # of events to which it was fitted
    residual: float = 0.0  # s; their root mean square distance

    def __call__(self, times: np.ndarray) -> np.ndarray:
        return self.offset + self.scale * times


class Match(NamedTuple):
    """With no clock, the events fit in no way; or, if there is a `rival`, in several."""

    clock: Clock | None = None
    rival: float = 0.0  # s between two offsets that fit
    whole: Clock | None = None  # the one of them by which neither device missed an event


@dataclass(frozen=True, eq=False)
class _Trains:
    """Two devices' records of one kind of event, in order."""

    theirs: np.ndarray
    ours: np.ndarray

    @cached_property
    def spacing(self) -> float:
        steps = [np.median(np.diff(train)) for train in (self.theirs, self.ours) if len(train) > 1]
        return float(min(steps, default=np.inf))

    @property
    def tolerance(self) -> float:
        return min(TOLERANCE, self.spacing / 4)

    @cached_property
    def _midpoints(self) -> np.ndarray:
        return (self.ours[1:] + self.ours[:-1]) / 2

    def nearest(self, times: np.ndarray) -> np.ndarray:
        return np.searchsorted(self._midpoints, times)

    def pair(self, theirs: np.ndarray, clock: Clock, slack: np.ndarray | float = 0.0) -> np.ndarray:
        """Rows of (their time, our time). Each of ours is used once."""
        nearest, allowed = self.nearest(clock(theirs)), np.minimum(self.tolerance + slack, self.spacing / 4)
        close = np.flatnonzero(np.abs(self.ours[nearest] - clock(theirs)) <= allowed)
        close = close[np.diff(nearest[close], prepend=-1) > 0]
        return np.column_stack([theirs[close], self.ours[nearest[close]]])


class _Tally(NamedTuple):
    """How one kind of event fares under a clock."""

    paired: int
    possible: int  # the fewer of the two devices' events, while both trains ran
    unpaired: int  # of both, in that time
    residual: float

    def rules_out(self, other: "_Tally") -> bool:
        if other.paired < self.paired / 3:
            return True
        expected = self.unpaired * other.paired / max(self.paired, 1)
        if other.unpaired - expected >= MIN_EXCESS + 4 * np.sqrt(expected):
            return True
        closer = (other.residual + 1e-5) / (self.residual + 1e-5)
        return closer > 1.5 and (min(self.paired, other.paired) - 2) * np.log(closer) > 10


class _Fit(NamedTuple):
    clock: Clock
    tallies: list[_Tally]

    @property
    def paired(self) -> int:
        return sum(tally.paired for tally in self.tallies)

    @property
    def badness(self) -> tuple[float, float]:
        """Each kind of event counts alike, so that ten tones can choose among a camera's frames."""
        lost = np.mean([tally.unpaired / max(tally.paired, 0.5) for tally in self.tallies])
        return round(float(lost), 2), float(np.mean([tally.residual for tally in self.tallies]))

    def rules_out(self, other: "_Fit") -> bool:
        both = list(zip(self.tallies, other.tallies, strict=True))
        return any(a.rules_out(b) for a, b in both) and not any(b.rules_out(a) for a, b in both)


def match_events(other: Mapping[str, np.ndarray], neural: Mapping[str, np.ndarray]) -> Match:
    """The clock under which events of the same name coincide. Either device may have missed some, or an end."""
    shared = [_Trains(np.unique(other[name]), np.unique(neural[name])) for name in sorted(set(other) & set(neural))]
    by_length = sorted(shared, key=lambda trains: min(len(trains.theirs), len(trains.ours)))
    seeding = dict.fromkeys([*by_length[-SEEDING_NAMES:], *by_length[:SEEDING_NAMES]])
    fits = _fits(shared, [seed for trains in seeding for seed in _seeds(trains)])
    if not fits:
        return Match()
    fits += _fits(shared, list(_shifted(by_length[-1], min(fits, key=lambda fit: fit.badness).clock)))
    most = max(fit.paired for fit in fits)
    return _choose(shared, sorted((fit for fit in fits if fit.paired >= most / 2), key=lambda fit: fit.badness))


def _choose(shared: list[_Trains], fits: list[_Fit]) -> Match:
    ends = np.array([min(own.theirs[0] for own in shared), max(own.theirs[-1] for own in shared)])
    same = max(own.tolerance for own in shared)

    def rivals(fit: _Fit) -> dict[float, _Fit]:
        distances = {float(np.abs(other.clock(ends) - fit.clock(ends)).max()): other for other in fits}
        return {far: other for far, other in distances.items() if far > same and not fit.rules_out(other)}

    for fit in fits:
        if not rivals(fit):
            return Match(fit.clock)
    fullest = max(fits, key=lambda fit: fit.paired)
    is_whole = 2 * fullest.paired == sum(len(own.theirs) + len(own.ours) for own in shared)
    return Match(None, min(rivals(fullest)), fullest.clock if is_whole else None)


def _seeds(trains: _Trains) -> Iterator[tuple[float, float, Clock]]:
    """A time of theirs, how far around it a clock may hold, and that clock."""
    theirs, ours = trains.theirs, trains.ours
    anchors = _spread(len(theirs), ANCHORS)
    if len(anchors) * len(ours) <= FEW_TRIALS:
        yield from ((theirs[i], 0.0, Clock(partner - theirs[i])) for i in anchors for partner in ours)
    for count in (count for count in RUNS if count < min(len(theirs), len(ours))):
        spans, steps = ours[count:] - ours[:-count], np.diff(ours)
        for first in _spread(len(theirs) - count, ANCHORS):
            run = theirs[first : first + count + 1]
            scales = spans / (run[-1] - run[0])
            likely = np.flatnonzero(np.abs(scales - 1) <= MAX_DRIFT + trains.tolerance / (run[-1] - run[0]))
            scales = scales[likely].clip(1 - MAX_DRIFT, 1 + MAX_DRIFT)
            errors = sum((steps[likely + k] - scales * step) ** 2 for k, step in enumerate(np.diff(run)))
            for best in np.argsort(errors + 1e-3 * (spans[likely] - run[-1] + run[0]) ** 2)[:PARTNERS]:
                yield run[0], run[-1] - run[0], Clock(ours[likely[best]] - scales[best] * run[0], scales[best])


def _shifted(trains: _Trains, clock: Clock) -> Iterator[tuple[float, float, Clock]]:
    """The clocks that are a few events off, and those that are just far enough off to be another answer."""
    inside = trains.pair(trains.theirs, clock)
    if not len(inside):
        return
    anchor, partner = inside[len(inside) // 2]
    beyond = int(np.ceil(1.5 * TOLERANCE / trains.spacing))
    for step in {1, 2, 3, beyond, beyond + 1} - {0}:
        for index in trains.nearest(partner) + np.array([-step, step]):
            if 0 <= index < len(trains.ours):
                yield anchor, np.inf, Clock(clock.offset + trains.ours[index] - partner, clock.scale)


def _fits(shared: list[_Trains], seeds: list[tuple[float, float, Clock]]) -> list[_Fit]:
    """The distinct clocks that grow from these seeds and are believable."""
    grown: dict[tuple[int, ...], tuple[float, Clock]] = {}
    for seed in seeds:
        if found := _grow(shared, *seed):
            signature = tuple(int(index) for own in shared for index in _signature(own, found[1]))
            grown[signature] = max(found, grown.get(signature, found))
    best = sorted(grown.values(), key=lambda found: -found[0])[:CONTENDERS]
    return [fit for _, clock in best if (fit := _assess(shared, clock)) and _is_believable(shared, fit)]


def _signature(trains: _Trains, clock: Clock) -> np.ndarray:
    return trains.nearest(clock(trains.theirs[_spread(len(trains.theirs), 9)]))


def _grow(shared: list[_Trains], anchor: float, reach: float, clock: Clock) -> tuple[float, Clock] | None:
    """Pair and refit ever further from the anchor. Returns the clock's promise: its mean share of events paired."""
    farthest = max(max(anchor - own.theirs[0], own.theirs[-1] - anchor) for own in shared)
    reach = max(reach, min(own.spacing for own in shared))
    while True:
        reach *= 3
        tried = [_within(own, clock, anchor, reach) for own in shared]
        found = [own.pair(t, clock, USUAL_DRIFT * np.abs(t - anchor)) for own, t in zip(shared, tried, strict=True)]
        pairs, count = np.concatenate(found), sum(map(len, tried))
        if not len(pairs) or (count >= 4 * MANY and len(pairs) < 0.6 * count):
            return None
        clock = _line(pairs, clock.scale)
        if reach >= farthest:
            shares = [len(own) / (len(times) + 2) for own, times in zip(found, tried, strict=True)]
            return float(np.mean(shares)), clock


def _within(trains: _Trains, clock: Clock, anchor: float, reach: float) -> np.ndarray:
    """A sample of their events that lie near the anchor, while our train ran."""
    first, last = (trains.ours[[0, -1]] - clock.offset) / clock.scale
    margin = trains.tolerance + USUAL_DRIFT * max(abs(first - anchor), abs(last - anchor))
    limits = max(anchor - reach, first - margin), min(anchor + reach, last + margin)
    start, stop = np.searchsorted(trains.theirs, limits)
    return trains.theirs[start : stop : max((stop - start) // SAMPLE, 1)]


def _line(pairs: np.ndarray, scale: float) -> Clock:
    """A line that a few wrong pairs cannot pull. With too few to tell its slope, that stays `scale`."""
    theirs, ours = pairs[np.argsort(pairs[:, 0])].T
    half = (len(pairs) + 1) // 2
    runs, rises = theirs[half:] - theirs[:-half], ours[half:] - ours[:-half]
    if len(pairs) > 2 and (np.ptp(theirs) >= MIN_SPAN or len(pairs) >= MANY) and runs.any():
        scale = float(np.median(rises[runs > 0] / runs[runs > 0]))
    return Clock(float(np.median(ours - scale * theirs)), scale)


def _assess(shared: list[_Trains], clock: Clock) -> _Fit | None:
    pairs = np.concatenate([own.pair(own.theirs, clock) for own in shared])
    if not len(pairs):
        return None
    plain = _line(pairs, 1.0)
    clock = plain if np.abs(plain(pairs[:, 0]) - pairs[:, 1]).max() <= TOLERANCE else _line(pairs, clock.scale)
    tallies = [_tally(own, clock) for own in shared]
    paired, squares = sum(t.paired for t in tallies), sum(t.paired * t.residual**2 for t in tallies)
    return _Fit(clock._replace(pairs=paired, residual=float(np.sqrt(squares / paired))), tallies) if paired else None


def _tally(trains: _Trains, clock: Clock) -> _Tally:
    pairs, theirs = trains.pair(trains.theirs, clock), clock(trains.theirs)
    both = max(theirs[0], trains.ours[0]) - trains.tolerance, min(theirs[-1], trains.ours[-1]) + trains.tolerance
    counts = [max(int(np.diff(np.searchsorted(times, both))[0]), len(pairs)) for times in (theirs, trains.ours)]
    residual = np.sqrt(np.mean((clock(pairs[:, 0]) - pairs[:, 1]) ** 2)) if len(pairs) else TOLERANCE
    return _Tally(len(pairs), min(counts), sum(counts) - 2 * len(pairs), float(residual))


def _is_believable(shared: list[_Trains], fit: _Fit) -> bool:
    """Most of the shorter train is paired, more closely than by chance; or most of the overlap, and far more so."""
    if abs(fit.clock.scale - 1) > (MAX_DRIFT if fit.paired >= MIN_DRIFTING else 1.5 * USUAL_DRIFT):
        return False
    by_chance = _by_chance(shared, fit)
    if fit.paired >= 0.8 * sum(min(len(own.theirs), len(own.ours)) for own in shared):
        return fit.paired <= 2 or by_chance < 0.02
    return fit.paired >= 0.7 * sum(tally.possible for tally in fit.tallies) and by_chance < 1e-6


def _by_chance(shared: list[_Trains], fit: _Fit) -> float:
    """About how many fits as good would be found between unrelated trains."""
    from scipy.special import bdtrc

    both = [(own, tally) for own, tally in zip(shared, fit.tallies, strict=True) if tally.paired]
    odds = [max(2 * min(own.tolerance, 3 * tally.residual + 1e-3) / own.spacing, 1e-4) for own, tally in both]
    chance = np.prod([bdtrc(tally.paired - 1, tally.possible, p) for (_, tally), p in zip(both, odds, strict=True)])
    fitted = 1 + (abs(fit.clock.scale - 1) > USUAL_DRIFT)  # pairs that the line meets whatever the trains
    return float(chance / max(odds) ** fitted * min(len(own.theirs) * len(own.ours) for own, _ in both))


def _spread(total: int, wanted: int) -> np.ndarray:
    return np.unique(np.linspace(0, total - 1, wanted).astype(int))
