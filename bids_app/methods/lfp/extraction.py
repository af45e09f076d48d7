"""Filtering referenced channels and measuring their windows, in blocks so that memory stays bounded."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import signal

from bids_app.methods.lfp.chain import BROAD, Chain
from bids_app.methods.lfp.kernels import filter_forwards
from bids_app.methods.lfp.markers import Layout, Windows, cut_windows

MARGIN = 8.0  # s; the slowest filter's response has died away by then
BLOCK = 3_000_000  # samples, over all traces
MIN_BLOCK, MAX_BLOCK = 16.0, 60.0  # s
CAUSAL_BLOCK = 4.0  # s; a causal filter needs no margin, so its blocks can stay in the processor's cache


class Measured(NamedTuple):
    """A row for each window."""

    starts: np.ndarray
    values: np.ndarray  # of each feature
    peaks: np.ndarray  # of each channel: its largest excursion after filtering
    ranges: np.ndarray  # of each channel: its range before filtering, which is 0 where the signal dropped out


class CausalExtractor:
    """Forward filters that keep their state, so that any cutting of the signal into chunks gives the same windows."""

    def __init__(self, chain: Chain, layout: Layout, window: int = 0, sample: int = 0) -> None:
        """The signal begins with this `window` of a recording, at that `sample`."""
        self._chain, self._layout = chain, layout
        self._filters = {BROAD: chain.broad_filter()} | {band: chain.band_filter(band) for band in layout.bands}
        self._states: dict[str, np.ndarray] = {}
        self._signal, self._traces = np.empty((layout.channels, 0), np.float32), np.empty((len(layout.traces), 0))
        self._offset: np.ndarray | None = None
        self._dropped, self._windows = sample, window  # samples no longer held, and windows measured

    def push(self, chunk: np.ndarray) -> Measured | None:
        """The windows that these (channel, sample) complete, if any."""
        self._signal = np.concatenate([self._signal, chunk], axis=1)
        starts = self._chain.starts(self._dropped + self._signal.shape[1], self._windows)
        if not len(starts):
            return None
        if self._offset is None:
            self._offset = self._signal[:, :1].astype(float)
        fresh = self._filter(self._signal[:, self._traces.shape[1] :] - self._offset)
        self._traces = np.concatenate([self._traces, fresh], axis=1)
        measured = _measure(self._signal, self._traces, starts, self._dropped, self._chain, self._layout)
        spent = starts[-1] - self._dropped
        self._signal, self._traces = self._signal[:, spent:], self._traces[:, spent:]
        self._dropped, self._windows = starts[-1], self._windows + len(starts)
        return measured

    def _filter(self, samples: np.ndarray) -> np.ndarray:
        traces = np.empty((len(self._layout.traces), samples.shape[1]))
        traces[: len(samples)] = self._forward(BROAD, samples)
        for band, (rows, sources) in self._layout.bands.items():
            traces[rows] = self._forward(band, traces[sources])
        return traces

    def _forward(self, band: str, samples: np.ndarray) -> np.ndarray:
        if band not in self._states:
            self._states[band] = np.zeros((len(samples), len(self._filters[band]), 2))
        return filter_forwards(self._filters[band], np.ascontiguousarray(samples), self._states[band])


def extract(
    samples: np.ndarray,
    chain: Chain,
    layout: Layout,
    cut: int,
    marked: np.ndarray | None = None,
    stretches: np.ndarray | None = None,
) -> Measured:
    """Measure every window of (channel, sample). A window that ends by sample `cut` depends on nothing after it.

    Zero-phase filters would spread an artefact both ways, so they see a straight line across the `marked` samples.
    Each of the `stretches`, rows of (first, stop), is filtered by itself. A window within none holds zeros.
    """
    starts = chain.starts(samples.shape[1])
    bounds = np.array([[0, samples.shape[1]]]) if stretches is None else stretches
    blocks = (
        block
        for first, stop in bounds
        for block in _blocks_of_stretch(samples[:, :stop], first, starts, cut, marked, chain, layout)
    )
    return _join(blocks, starts, layout)


def _blocks_of_stretch(
    samples: np.ndarray,
    first: int,
    starts: np.ndarray,
    cut: int,
    marked: np.ndarray | None,
    chain: Chain,
    layout: Layout,
) -> Iterator[Measured]:
    """From sample `first` to the end."""
    windows = np.flatnonzero((starts >= first) & (starts + chain.length <= samples.shape[1]))
    own = starts[windows]
    if not chain.causal:
        is_early = own + chain.length <= cut
        yield from _zero_phase_blocks(samples[:, :cut], first, own[is_early], marked, chain, layout)
        yield from _zero_phase_blocks(samples, first, own[~is_early], marked, chain, layout)
    elif len(own):
        extractor, size = CausalExtractor(chain, layout, windows[0], own[0]), round(CAUSAL_BLOCK * chain.rate)
        for start in range(own[0], samples.shape[1], size):
            if measured := extractor.push(samples[:, start : start + size]):
                yield measured


def _zero_phase_blocks(
    samples: np.ndarray, begin: int, starts: np.ndarray, marked: np.ndarray | None, chain: Chain, layout: Layout
) -> Iterator[Measured]:
    seconds = np.clip(BLOCK / len(layout.traces) / chain.rate, MIN_BLOCK, MAX_BLOCK)
    count, margin = int(np.ceil(seconds / chain.step)), round(MARGIN * chain.rate)
    broad, filters = chain.broad_filter(), {band: chain.band_filter(band) for band in layout.bands}
    for first in range(0, len(starts), count):
        some = starts[first : first + count]
        span = slice(max(some[0] - margin, begin), min(some[-1] + chain.length + margin, samples.shape[1]))
        block = samples[:, span].astype(float) if marked is None else _bridge(samples[:, span], marked[span])
        traces = np.empty((len(layout.traces), block.shape[1]))
        traces[: len(block)] = _both_ways(broad, block - block[:, :1], chain.rate)
        for band, (rows, sources) in layout.bands.items():
            traces[rows] = _both_ways(filters[band], traces[sources], chain.rate)
        yield _measure(samples[:, span], traces, some, span.start, chain, layout)


def _both_ways(sections: np.ndarray, samples: np.ndarray, rate: float) -> np.ndarray:
    # A mirror image keeps the signal's level at its ends, where the default padding makes a step in it.
    return signal.sosfiltfilt(sections, samples, padtype="even", padlen=min(round(rate), samples.shape[1] - 1))


def _bridge(samples: np.ndarray, marked: np.ndarray) -> np.ndarray:
    bridged, good = samples.astype(float), np.flatnonzero(~marked)
    for row in bridged if 0 < len(good) < len(marked) else ():
        row[marked] = np.interp(np.flatnonzero(marked), good, row[good])
    return bridged


def _measure(
    samples: np.ndarray, traces: np.ndarray, starts: np.ndarray, origin: int, chain: Chain, layout: Layout
) -> Measured:
    windows = Windows(traces, starts - origin, chain, layout)
    ranges = np.ptp(cut_windows(samples, starts - origin, chain.length), axis=-1)
    return Measured(starts, windows.values(), np.abs(windows.samples).max(axis=-1), ranges)


def _join(blocks: Iterator[Measured], starts: np.ndarray, layout: Layout) -> Measured:
    """Fill arrays of the final size, so that the features are never held twice."""
    values, of_channels = np.zeros((len(starts), layout.size), np.float32), (len(starts), layout.channels)
    whole = Measured(starts, values, np.zeros(of_channels), np.zeros(of_channels))
    for block in blocks:
        rows = np.searchsorted(starts, block.starts)
        for array, part in zip(whole[1:], block[1:], strict=True):
            array[rows] = part
    return whole
