"""From a file's timestamps to its unbroken stretches. Time runs on through a pause, and a few faulty stamps mend."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bids_app.errors import InputError, warn
from bids_app.inputs.lfp.base import Channel, Stretch

JITTER = 1.01e-3  # s; timestamps may be rounded to milliseconds
MAX_REPAIRED = 0.1  # of the samples
MAX_JUMPS = 100_000


class Wire(NamedTuple):
    """A channel, but for its timing."""

    name: str
    unit: str = ""
    gain: float = 1.0
    offset: float = 0.0


class Timing(NamedTuple):
    start: float  # s, on the amplifier's clock
    rate: float
    stretches: tuple[Stretch, ...]

    @classmethod
    def unbroken(cls, rate: float, samples: int, start: float = 0.0) -> "Timing":
        return cls(float(start), float(rate), (Stretch(0, 0, int(samples)),))

    @property
    def samples(self) -> int:
        return self.stretches[-1].placed + self.stretches[-1].length if self.stretches else 0

    @property
    def stop(self) -> float:
        return self.start + self.samples / self.rate

    def times(self, stored: np.ndarray) -> np.ndarray:
        """Of the samples at these places in the file."""
        firsts, placed, _ = np.array(self.stretches).T
        return self.start + (stored + (placed - firsts)[np.searchsorted(firsts, stored, "right") - 1]) / self.rate

    def within(self, start: float, stop: float) -> "Timing":
        first, last = (round((time - self.start) * self.rate) for time in (start, stop))
        cuts = [(own, max(own.placed, first), min(own.placed + own.length, last)) for own in self.stretches]
        kept = [Stretch(own.stored + a - own.placed, a, b - a) for own, a, b in cuts if b > a]
        origin = kept[0].placed if kept else 0
        stretches = tuple(own._replace(placed=own.placed - origin) for own in kept)
        return Timing(self.start + origin / self.rate, self.rate, stretches)

    def channel(self, wire: Wire, origin: float) -> Channel:
        start = round(self.start - origin, 9)
        return Channel(wire.name, self.rate, self.samples, wire.unit, start, wire.gain, wire.offset, self.stretches)


def from_counter(chunks: Iterable[np.ndarray], rate: float, path: Path) -> Timing:
    """From a number for each sample, which rises by one unless samples were lost."""
    numbers, counts = [], []
    for chunk in chunks:
        firsts = np.r_[0, np.flatnonzero(np.diff(chunk) != 1) + 1][: MAX_JUMPS + 2]
        numbers.append(chunk[firsts])
        counts.append(np.diff(firsts, append=len(chunk)))
    return from_numbers(np.concatenate(numbers), np.concatenate(counts), rate, path)


def from_numbers(numbers: np.ndarray, counts: np.ndarray, rate: float, path: Path) -> Timing:
    """From the number of each block's first sample, and the samples that it holds."""
    return _timing(numbers.astype(float) / rate, counts, rate, 0.5 / rate, path)


def from_seconds(stamps: np.ndarray, counts: np.ndarray, path: Path, nominal: float = 0.0) -> Timing:
    """From the time of each block's first sample. They also give the rate, which a header may have rounded."""
    steps, rate = np.diff(stamps), nominal
    if len(steps) > 2 or not nominal:
        period = float(np.median(steps / counts[:-1]))
        is_regular = np.abs(steps - period * counts[:-1]) <= period / 2 + JITTER
        rate = round(float(counts[:-1].sum(where=is_regular) / steps.sum(where=is_regular)), 6)
    if nominal and not 1e-6 < abs(rate / nominal - 1) < 0.05:
        rate = nominal
    return _timing(stamps, counts, rate, 0.5 / rate + JITTER, path)


def _timing(stamps: np.ndarray, counts: np.ndarray, rate: float, tolerance: float, path: Path) -> Timing:
    stamps = np.nan_to_num(stamps, posinf=0, neginf=0)
    excess = np.diff(stamps) - counts[:-1] / rate
    jumps = np.flatnonzero(np.abs(excess) > tolerance)
    if len(jumps) > MAX_JUMPS:
        raise InputError(path, f"its timestamps jump over {MAX_JUMPS} times.", "Check that the file is not damaged.")
    firsts = np.r_[0, jumps + 1]
    lengths, lags = np.add.reduceat(counts, firsts, dtype=np.int64), np.r_[0, np.cumsum(excess[jumps])]
    runs, repaired = _mend([_Run(*run) for run in zip(stamps[firsts], lags, lengths.tolist(), strict=True)], tolerance)
    if repaired > MAX_REPAIRED * lengths.sum():
        cause = "its timestamps run backwards, as in several recordings joined or a damaged one."
        raise InputError(path, cause, "Import each recording by itself.")
    if repaired:
        warn(path, f"the timestamps of {repaired} samples are lost or out of order, and follow from those around them.")
    stretches, stored, end = [], 0, -1
    for run in runs:
        placed = max(round((run.start - runs[0].start) * rate), end + 1)
        stretches.append(Stretch(stored, placed, run.length))
        stored, end = stored + run.length, placed + run.length
    return Timing(float(runs[0].start), float(rate), tuple(stretches))


class _Run(NamedTuple):
    start: float
    lag: float  # s by which its stamps are later than if nothing had paused
    length: int


def _mend(runs: list[_Run], tolerance: float) -> tuple[list[_Run], int]:
    """A pause only adds to the lag. Where that falls, the stamps on one side are false, and their samples follow on."""
    kept, repaired = runs[:1], 0

    def extend(length: int) -> None:
        kept[-1] = kept[-1]._replace(length=kept[-1].length + length)

    for run in runs[1:]:
        while len(kept) > 1 and kept[-2].lag - tolerance <= run.lag < kept[-1].lag - tolerance:
            if kept[-1].length > run.length and run.lag > kept[-2].lag + tolerance:
                break
            repaired += (false := kept.pop()).length
            extend(false.length)
        if run.lag > kept[-1].lag + tolerance:
            kept.append(run)
        else:
            repaired += run.length * (run.lag < kept[-1].lag - tolerance)
            extend(run.length)
    return kept, int(repaired)
