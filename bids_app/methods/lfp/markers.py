"""The value of each marker in a batch of windows. Only what the wanted features need is computed."""

from collections.abc import Callable, Sequence
from functools import cache, cached_property

import numpy as np
from scipy import fft, signal

from bids_app.methods.lfp.catalogue import Feature, Trace
from bids_app.methods.lfp.chain import Chain
from bids_app.methods.lfp.kernels import entropies, mean_products

HALF_BANDWIDTH = 4  # of the tapers, in frequency bins
SPECTRA_AT_ONCE = 8  # windows, so that their tapered copies stay in the processor's cache
TINY = 1e-20  # a denominator below this is a flat signal's, and the ratio is then 0


class Layout:
    """The traces that some features need, as rows of one array. The first rows are the unsplit channels."""

    def __init__(self, channels: Sequence[str], features: Sequence[Feature]) -> None:
        filtered = [trace for feature in features if feature.measure != "coherence" for trace in feature.traces]
        self.traces = list(dict.fromkeys([*map(Trace, channels), *filtered]))
        self.channels, self.size = len(channels), len(features)
        row = {trace: index for index, trace in enumerate(self.traces)}
        self.bands: dict[str, tuple[list[int], list[int]]] = {}  # the rows of each band, and those of their channels
        for trace in self.traces[self.channels :]:
            rows, sources = self.bands.setdefault(trace.band, ([], []))
            rows.append(row[trace])
            sources.append(row[Trace(trace.channel)])
        self.groups: dict[str, tuple[list[int], np.ndarray]] = {}  # each measure's columns, and its traces' rows
        for measure in dict.fromkeys(feature.measure for feature in features):
            columns = [column for column, feature in enumerate(features) if feature.measure == measure]
            traces = [features[column].traces for column in columns]
            if measure == "coherence":  # from the spectra of the unsplit channels
                traces = [tuple(Trace(trace.channel) for trace in pair) for pair in traces]
            self.groups[measure] = columns, np.array([[row[trace] for trace in pair] for pair in traces])
        self.coherence_bands = [feature.bands[0] for feature in features if feature.measure == "coherence"]
        self.phase_rows = np.unique([r for m in ("pac", "plv") if m in self.groups for r in self.groups[m][1].flat])
        self.entropy_rows = np.unique(
            [r for m in ("apen", "sampen") if m in self.groups for r in self.groups[m][1].flat]
        )


class Windows:
    """Windows of filtered traces. Each measure takes the rows of its features' traces, and gives (window, feature)."""

    def __init__(self, traces: np.ndarray, starts: np.ndarray, chain: Chain, layout: Layout) -> None:
        self._traces, self._starts, self._chain, self._layout = np.ascontiguousarray(traces), starts, chain, layout

    def values(self) -> np.ndarray:
        values = np.empty((len(self._starts), self._layout.size), np.float32)
        for measure, (columns, rows) in self._layout.groups.items():
            if measure in OF_SAMPLES:
                values[:, columns] = OF_SAMPLES[measure](self.samples[:, rows[:, 0]])
            else:
                values[:, columns] = OF_TRACES[measure](self, rows)
        return values

    @cached_property
    def samples(self) -> np.ndarray:
        """The unsplit channels, as (window, channel, sample)."""
        return cut_windows(self._traces[: self._layout.channels], self._starts, self._chain.length)

    def power(self, rows: np.ndarray) -> np.ndarray:
        return self._powers[:, rows[:, 0]]

    def power_ratio(self, rows: np.ndarray) -> np.ndarray:
        return ratio(self._powers[:, rows[:, 0]], self._powers[:, rows[:, 1]])

    def correlation(self, rows: np.ndarray) -> np.ndarray:
        first, second = rows.T
        variances = np.maximum(self._powers - self._means**2, 0)
        covariances = self._products(self._traces, rows) - self._means[:, first] * self._means[:, second]
        return ratio(covariances, np.sqrt(variances[:, first] * variances[:, second]))

    def approximate_entropy(self, rows: np.ndarray) -> np.ndarray:
        return self._entropies[:, np.searchsorted(self._layout.entropy_rows, rows[:, 0]), 0]

    def sample_entropy(self, rows: np.ndarray) -> np.ndarray:
        return self._entropies[:, np.searchsorted(self._layout.entropy_rows, rows[:, 0]), 1]

    def phase_locking(self, rows: np.ndarray) -> np.ndarray:
        _, cos, sin, mean = self._polar(rows)
        return np.hypot(mean(cos, cos) + mean(sin, sin), mean(sin, cos) - mean(cos, sin))

    def phase_amplitude_coupling(self, rows: np.ndarray) -> np.ndarray:
        amplitude, cos, sin, mean = self._polar(rows)
        return np.hypot(mean(amplitude, cos), mean(amplitude, sin))

    def coherence(self, rows: np.ndarray) -> np.ndarray:
        channels, places = np.unique(rows, return_inverse=True)
        samples, bands = self.samples[:, channels], np.array(self._layout.coherence_bands)
        batches = np.array_split(samples, -(-len(samples) // SPECTRA_AT_ONCE))
        return np.concatenate([_coherence(batch, places.reshape(rows.shape), bands, self._chain) for batch in batches])

    @cached_property
    def _powers(self) -> np.ndarray:
        return self._products(self._traces, np.repeat(np.arange(len(self._traces))[:, None], 2, axis=1))

    @cached_property
    def _means(self) -> np.ndarray:
        rows = np.column_stack([np.arange(len(self._traces)), np.zeros(len(self._traces), int)])
        return self._products(np.ones((1, self._traces.shape[1])), rows)

    @cached_property
    def _entropies(self) -> np.ndarray:
        return entropies(self.samples[:, self._layout.entropy_rows])

    @cached_property
    def _analytic(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Amplitude, cosine and sine of the phase, and where each window starts in them."""
        real, starts, length = self._traces[self._layout.phase_rows], self._starts, self._chain.length
        if self._chain.causal:  # a transform of each window alone sees nothing after it
            windows = cut_windows(real, starts, length).swapaxes(0, 1)
            real, imaginary = windows.reshape(len(real), -1), _hilbert(windows, length).reshape(len(real), -1)
            starts = np.arange(len(starts)) * length
        else:
            imaginary = _hilbert(real, fft.next_fast_len(real.shape[1], real=True))
        amplitude = np.sqrt(real**2 + imaginary**2)
        inverse = 1 / np.maximum(amplitude, TINY)
        return amplitude, real * inverse, imaginary * inverse, starts

    def _polar(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, Callable[..., np.ndarray]]:
        amplitude, cos, sin, starts = self._analytic
        places = np.searchsorted(self._layout.phase_rows, rows)
        return amplitude, cos, sin, lambda a, b: mean_products(a, b, places, starts, self._chain.length)

    def _products(self, other: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return mean_products(self._traces, other, rows, self._starts, self._chain.length)


def cut_windows(traces: np.ndarray, starts: np.ndarray, length: int) -> np.ndarray:
    """A copy, as (window, trace, sample)."""
    return np.array([traces[:, start : start + length] for start in starts])


def ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    return np.where(denominator > TINY, numerator / np.maximum(denominator, TINY), 0)


def _mobility(x: np.ndarray) -> np.ndarray:
    return np.sqrt(ratio(np.diff(x).var(axis=-1), x.var(axis=-1)))


def _skewness(x: np.ndarray) -> np.ndarray:
    centred = x - x.mean(axis=-1, keepdims=True)
    squares = centred * centred
    return ratio((squares * centred).mean(axis=-1), squares.mean(axis=-1) ** 1.5)


def _coherence(samples: np.ndarray, pairs: np.ndarray, bands: np.ndarray, chain: Chain) -> np.ndarray:
    """For each window, the mean over each pair of channels' own band."""
    bins = _band_bins(chain)
    tapered = (samples - samples.mean(axis=-1, keepdims=True))[:, :, None] * _tapers(chain.length)
    spectra = fft.rfft(tapered)[..., : max(band.stop for band in bins.values())]
    powers = (spectra.real**2 + spectra.imag**2).sum(axis=2)
    values = np.empty((len(samples), len(pairs)))
    for name in set(bands):
        (first, second), band = pairs[bands == name].T, bins[name]
        cross = (spectra[:, first, :, band] * spectra[:, second, :, band].conj()).sum(axis=2)
        squared = ratio(cross.real**2 + cross.imag**2, powers[:, first, band] * powers[:, second, band])
        values[:, bands == name] = squared.mean(axis=-1)
    return values


def _hilbert(x: np.ndarray, size: int) -> np.ndarray:
    """The imaginary part of the analytic signal. The inverse transform drops the terms at 0 and at Nyquist."""
    return fft.irfft(-1j * fft.rfft(x, size), size)[..., : x.shape[-1]]


@cache
def _tapers(length: int) -> np.ndarray:
    """Slepian tapers that keep over 90% of their power in band, each weighted by that share."""
    tapers, shares = signal.windows.dpss(length, HALF_BANDWIDTH, 2 * HALF_BANDWIDTH, sym=False, return_ratios=True)
    return (tapers * np.sqrt(shares)[:, None])[shares > 0.9]


@cache
def _band_bins(chain: Chain) -> dict[str, slice]:
    frequencies = fft.rfftfreq(chain.length, 1 / chain.rate).round(6)
    bins = {name: np.searchsorted(frequencies, edges) for name, edges in chain.bands.items()}
    return {name: slice(first, max(stop, first + 1)) for name, (first, stop) in bins.items()}  # however narrow


OF_SAMPLES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "linelength": lambda x: np.abs(np.diff(x)).sum(axis=-1),
    "activity": lambda x: x.var(axis=-1),
    "mobility": _mobility,
    "complexity": lambda x: ratio(_mobility(np.diff(x)), _mobility(x)),
    "max": lambda x: x.max(axis=-1),
    "min": lambda x: x.min(axis=-1),
    "energy": lambda x: (x[..., 1:-1] ** 2 - x[..., :-2] * x[..., 2:]).mean(axis=-1),
    "skewness": _skewness,
}
OF_TRACES: dict[str, Callable[[Windows, np.ndarray], np.ndarray]] = {
    "power": Windows.power,
    "relpower": Windows.power_ratio,
    "bandratio": Windows.power_ratio,
    "channelratio": Windows.power_ratio,
    "apen": Windows.approximate_entropy,
    "sampen": Windows.sample_entropy,
    "coherence": Windows.coherence,
    "pac": Windows.phase_amplitude_coupling,
    "plv": Windows.phase_locking,
    "corr": Windows.correlation,
    "bandcorr": Windows.correlation,
}
