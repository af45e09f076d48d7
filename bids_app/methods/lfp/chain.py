"""What is done to a referenced signal before its markers are measured: its rate, filters and windows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import signal

from bids_app.methods.lfp.decimation import rate_ratio

BROAD = "broad"  # stands for a band, where a marker uses the whole passband
PASSBAND = (1.0, 150.0)
BANDS = {
    "delta": (1.0, 4.0),
    "theta": (4.0, 8.0),
    "alpha": (8.0, 13.0),
    "beta": (13.0, 30.0),
    "lowgamma": (30.0, 50.0),
    "gamma": (50.0, 80.0),
    "highgamma": (80.0, 150.0),
}
ORDER = 3
NOTCH_WIDTH = 2.0  # Hz
USABLE = 0.45  # of the sampling rate


@dataclass(frozen=True)
class Chain:
    input_rate: float
    mains: float | None = None
    causal: bool = False
    window: float = 1.0
    step: float = 0.2
    wanted: tuple[tuple[str, float, float], ...] = tuple((name, *edges) for name, edges in BANDS.items())  # bands

    @cached_property
    def rate(self) -> float:
        return float(self.input_rate * rate_ratio(self.input_rate))

    @cached_property
    def length(self) -> int:
        """Samples in a window."""
        return round(self.window * self.rate)

    @cached_property
    def bands(self) -> dict[str, tuple[float, float]]:
        """Clipped to what the rate can hold. A band left with under a quarter of its width is dropped."""
        top = USABLE * self.rate
        return {name: (low, min(high, top)) for name, low, high in self.wanted if top - low >= (high - low) / 4}

    @property
    def passband(self) -> tuple[float, float]:
        """Widened to hold every band."""
        edges = [*PASSBAND, *(edge for _, low, high in self.wanted for edge in (low, high))]
        return min(edges), max(edges)

    def starts(self, samples: int, first: int = 0) -> np.ndarray:
        """The first sample of each window, from number `first` on, that lies within so many samples."""
        hop = self.step * self.rate
        starts = np.rint(np.arange(first, (samples - self.length) / hop + 2) * hop).astype(np.int64)
        return starts[starts + self.length <= samples]

    def broad_filter(self) -> np.ndarray:
        """Second-order sections of the band-pass, and of a notch at the mains frequency and each harmonic."""
        top = USABLE * self.rate
        sections = [self._butterworth(self.passband[0], min(self.passband[1], top))]
        for frequency in np.arange(self.mains, top, self.mains) if self.mains else ():
            sections.append(signal.tf2sos(*signal.iirnotch(frequency, frequency / NOTCH_WIDTH, fs=self.rate)))
        return np.concatenate(sections)

    def band_filter(self, band: str) -> np.ndarray:
        return self._butterworth(*self.bands[band])

    def _butterworth(self, low: float, high: float) -> np.ndarray:
        return signal.butter(ORDER, (low, high), "bandpass", fs=self.rate, output="sos")
