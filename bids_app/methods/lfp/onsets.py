"""Spectrograms locked to onsets, against the time before each."""

from typing import NamedTuple

import numpy as np

from bids_app.methods.lfp.chain import PASSBAND
from bids_app.methods.lfp.context import logarithm
from bids_app.methods.lfp.spectra import frequencies_of, transform

WINDOW, STEP = 1.0, 0.25  # s
RESPONSE = 2.0  # s after an onset, over which band values are taken


class Spectrogram(NamedTuple):
    times: np.ndarray  # of the windows' middles
    frequencies: np.ndarray
    change: np.ndarray  # (time, channel, frequency) in dB
    counts: np.ndarray  # of onsets, at each time

    @property
    def is_response(self) -> np.ndarray:
        return (self.times >= WINDOW / 2) & (self.times <= RESPONSE - WINDOW / 2) & (self.counts > 0)


def around(
    samples: np.ndarray, rate: float, stretches: np.ndarray, onsets: np.ndarray, before: float, after: float
) -> Spectrogram | None:
    """From the windows within one of the clean `stretches`. Decibels are averaged, which few onsets do not bias."""
    times = STEP * np.arange(np.ceil((WINDOW / 2 - before) / STEP), np.floor((after - WINDOW / 2) / STEP) + 1)
    length, is_baseline = round(WINDOW * rate), times <= -WINDOW / 2
    frequencies = np.rint(frequencies_of(length, rate) * WINDOW) / WINDOW
    frequencies = frequencies[frequencies <= PASSBAND[1]]
    total, counts = np.zeros((len(times), len(samples), len(frequencies))), np.zeros(len(times), int)
    for onset in onsets:
        starts = np.rint((onset + times - WINDOW / 2) * rate).astype(np.int64)
        own = np.searchsorted(stretches[:, 0], starts, "right") - 1
        is_clean = (own >= 0) & (starts + length <= stretches[own, 1])
        if is_clean[is_baseline].any() and is_clean[times >= WINDOW / 2].any():
            spectra = transform(samples, starts[is_clean], length, rate)[..., : len(frequencies)]
            decibels = 10 / np.log(10) * logarithm(spectra.real**2 + spectra.imag**2)
            total[is_clean] += decibels - decibels[is_baseline[is_clean]].mean(axis=0)
            counts += is_clean
    change = total / np.where(counts, counts, np.nan)[:, None, None]
    return Spectrogram(times, frequencies, change, counts) if counts.any() else None
