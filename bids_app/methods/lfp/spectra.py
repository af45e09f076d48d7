"""Power, coherence and direction in one state, by Welch's method."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, signal, special

from bids_app.methods.lfp.artefacts import runs
from bids_app.methods.lfp.chain import USABLE
from bids_app.methods.lfp.decimation import PASSBAND
from bids_app.methods.lfp.markers import cut_windows, ratio
from bids_app.methods.statistics.inference import Effect

MIN_SEGMENTS = 5  # for anything but the power spectrum
BLOCKS = 20  # of consecutive segments, for the jackknife
OVERLAP = 1 / 36  # the correlation in power of two Hann segments that share half their samples
SLOPE_STEP = 4.0  # Hz over which a slope is taken, or half the band. Less is noisier; this holds leads to 125 ms
AT_ONCE = 2**19  # samples
PEAK_REACH, PEAK_ERRORS, MIN_PROMINENCE = 0.5, 6.0, 0.2  # of its frequency; standard errors; in log power


@dataclass(frozen=True, eq=False)
class Spectra:
    frequencies: np.ndarray
    pairs: np.ndarray  # rows of two channels
    auto: np.ndarray  # (block, channel, frequency): each block's share of the density
    cross: np.ndarray  # (block, pair, frequency)
    segments: int
    independent: float  # as many independent segments would be as good
    seconds: float

    @classmethod
    def of(
        cls, samples: np.ndarray, rate: float, within: np.ndarray, segment: float, pairs: np.ndarray
    ) -> "Spectra | None":
        """From the segments that lie wholly `within`, if there are any."""
        length = round(segment * rate)
        hop = length - length // 2
        tiled = [np.arange(first, stop - length + 1, hop) for first, stop in runs(within) if stop - first >= length]
        if not (count := sum(map(len, tiled))):
            return None
        blocks = np.array_split(np.concatenate(tiled), min(BLOCKS, count))
        auto, cross = (
            np.array(own) / count for own in zip(*(_sums(samples, b, length, rate, pairs) for b in blocks), strict=True)
        )
        independent = count**2 / (count + 2 * OVERLAP * (count - len(tiled)))
        seconds = (count + len(tiled)) * hop / rate
        return cls(frequencies_of(length, rate), pairs, auto, cross, count, independent, seconds)

    @cached_property
    def power(self) -> np.ndarray:
        return self.auto.sum(axis=0)

    @cached_property
    def coherence(self) -> np.ndarray:
        """Magnitude squared. From n segments it would be about 1/n too high, which Olkin and Pratt's formula undoes."""
        plain = np.abs(self._coherency(self.power, self.cross.sum(axis=0))).clip(max=1) ** 2
        return unbiased(plain, self.independent)

    def phase_slope(self, pairs: np.ndarray, bins: np.ndarray) -> Effect:
        """Nolte's index over some `pairs` and frequencies: positive where the first channel leads.

        One source that reaches both at once adds only to the real part of their coherency, so to no slope of phase.
        """
        first, last = np.flatnonzero(bins)[[0, -1]]
        lag = int(np.clip((last - first) // 2, 1, round(SLOPE_STEP / self.frequencies[0])))
        lower, coherency = np.flatnonzero(bins[:-lag] & bins[lag:]), self._jackknifed[:, pairs]
        slopes = (coherency[..., lower].conj() * coherency[..., lower + lag]).imag / lag
        whole, *without = slopes.sum(axis=-1).mean(axis=-1)
        error = np.sqrt((len(without) - 1) * np.var(without))
        return Effect.of(whole, error if error > 1e-6 else np.nan, len(without) - 1)

    @cached_property
    def _jackknifed(self) -> np.ndarray:
        """The coherency of all the blocks, and then without each."""
        auto, cross = (own.sum(axis=0) - np.concatenate([0 * own[:1], own]) for own in (self.auto, self.cross))
        return self._coherency(auto, cross)

    def _coherency(self, auto: np.ndarray, cross: np.ndarray) -> np.ndarray:
        return ratio(cross, np.sqrt(np.abs(auto[..., self.pairs[:, 0], :] * auto[..., self.pairs[:, 1], :])))


def frequencies_of(length: int, rate: float) -> np.ndarray:
    frequencies = fft.rfftfreq(length, 1 / rate)[1:]
    return frequencies[frequencies <= min(PASSBAND, USABLE * rate) + 0.1]


def transform(samples: np.ndarray, starts: np.ndarray, length: int, rate: float) -> np.ndarray:
    """As (segment, channel, frequency), so scaled that the square is a density."""
    segments, taper = cut_windows(samples, starts, length), signal.get_window("hann", length)
    segments -= segments.mean(axis=-1, keepdims=True)
    segments *= taper * np.sqrt(2 / rate / np.sum(taper**2))
    return fft.rfft(segments)[..., 1 : len(frequencies_of(length, rate)) + 1]


def unbiased(coherence: np.ndarray, segments: float) -> np.ndarray:
    if segments > 50:  # where the series converges at once, and SciPy's function can overflow
        series = 1 + (1 - coherence) / segments * (1 + 2 * (1 - coherence) / (segments + 1))
    else:
        series = special.hyp2f1(1, 1, segments, 1 - coherence)
    return 1 - (1 - coherence) * series


def peaks(frequencies: np.ndarray, power: np.ndarray, segments: float) -> np.ndarray:
    """The frequencies at which a spectrum stands out from its 1/f slope by more than noise would; strongest first."""
    logs = np.log(frequencies), np.log(np.maximum(power, 1e-30))
    excess, error = logs[1] - np.polyval(np.polyfit(*logs, 1), logs[0]), segments**-0.5
    found = []
    for top in signal.argrelmax(excess)[0]:
        near = np.abs(frequencies - frequencies[top]) <= max(PEAK_REACH * frequencies[top], 2)
        sides = [excess[near & side] for side in (frequencies < frequencies[top], frequencies > frequencies[top])]
        if not all(map(len, sides)) or excess[top] < excess[near].max():
            continue
        if (height := excess[top] - max(map(np.median, sides))) >= max(PEAK_ERRORS * error, MIN_PROMINENCE):
            found.append((height, _centre(frequencies, excess - (excess[top] - height / 2), top)))
    return np.array([frequency for _, frequency in sorted(found, reverse=True)])


def _centre(frequencies: np.ndarray, heights: np.ndarray, top: int) -> float:
    """Of the part of a peak that is above 0, which is steadier than its highest bin."""
    ((first, stop),) = (run for run in runs(heights > 0) if run[0] <= top < run[1])
    return float(np.average(frequencies[first:stop], weights=heights[first:stop]))


def _sums(
    samples: np.ndarray, starts: np.ndarray, length: int, rate: float, pairs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    auto, cross = [], []
    batches = -(-len(starts) * length * max(len(samples), len(pairs) // 4) // AT_ONCE)
    for some in np.array_split(starts, min(batches, len(starts))):
        spectra = transform(samples, some, length, rate)
        auto.append((spectra.real**2 + spectra.imag**2).sum(axis=0, dtype=float))
        cross.append((spectra[:, pairs[:, 0]] * spectra[:, pairs[:, 1]].conj()).sum(axis=0, dtype=complex))
    return np.sum(auto, axis=0), np.sum(cross, axis=0)
