"""Phase-amplitude coupling by Tort's modulation index, as a comodulogram with its surrogates.

A surrogate rotates the phase of each block of time by a random number of bins. That keeps both signals as they are,
and breaks only their lasting relation; and it takes just the blocks' sums, so hundreds cost less than the filters.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft, sparse, special

from bids_app.methods.lfp.chain import USABLE
from bids_app.methods.statistics.inference import permutation_p

PHASES, AMPLITUDES = np.arange(2.0, 15), np.arange(40.0, 201, 10)  # Hz
# Hz from a band's centre to where its gain begins to fall, and to where it is 0. An amplitude's band must hold the
# side bands that the phase's rhythm makes.
PHASE_EDGES, AMPLITUDE_EDGES = (0.0, 2.0), (10.0, 20.0)
RATE = 140.0  # Hz, at least, of phases and amplitudes. At a rounder one, a steady rhythm would miss some bins
EDGE = 0.5  # s at each end of a stretch, where the filters ring
BINS, SURROGATES = 18, 200
BLOCK, MIN_BLOCKS, MAX_BLOCKS = 2.0, 5, 60  # s, at least; and how many


class Comodulogram(NamedTuple):
    """Each as (phase, amplitude)."""

    mi: np.ndarray
    chance: np.ndarray
    p: np.ndarray  # corrected over the comodulogram


@dataclass(frozen=True, eq=False)
class Rhythms:
    """One channel's phases and amplitudes, at some of its samples."""

    places: np.ndarray
    rate: float
    bins: np.ndarray  # (sample, phase)
    amplitudes: np.ndarray  # (sample, amplitude), and a last column of ones that counts the samples

    @classmethod
    def of(cls, samples: np.ndarray, rate: float, stretches: np.ndarray, mains: float | None) -> "Rhythms | None":
        """Each of the `stretches`, rows of (first, stop), is filtered by itself."""
        hop, edge = max(int(rate / RATE), 1), round(EDGE * rate)
        usable = [(first, stop) for first, stop in stretches if stop - first > 2 * (edge + hop)]
        if not usable or not len(amplitudes_at(rate)):
            return None
        parts = [_filter(samples[first:stop], rate, hop, edge, mains) for first, stop in usable]
        places = [first + own for (first, _), (own, _, _) in zip(usable, parts, strict=True)]
        bins, amplitudes = (np.concatenate([part[column] for part in parts]) for column in (1, 2))
        return cls(np.concatenate(places), rate / hop, bins, amplitudes)

    def comodulogram(self, within: np.ndarray, rng: np.random.Generator) -> Comodulogram | None:
        rows = np.flatnonzero(within[self.places])
        if (blocks := min(int(len(rows) / self.rate / BLOCK), MAX_BLOCKS)) < MIN_BLOCKS:
            return None
        slots = np.arange(len(rows)) * blocks // len(rows) * BINS
        cells = (slots[:, None].astype(np.int32) + self.bins[rows]) * len(PHASES) + np.arange(
            len(PHASES), dtype=np.int32
        )
        sums = _selector(cells, blocks * BINS * len(PHASES)).T @ self.amplitudes[rows]
        turns = rng.integers(BINS, size=(1 + SURROGATES, 1, blocks))
        turns[0] = 0
        turned = (np.arange(BINS)[:, None] + turns) % BINS + BINS * np.arange(blocks)
        totals = _selector(turned.reshape(-1, blocks), blocks * BINS) @ sums.reshape(blocks * BINS, -1)
        indices = _modulation(totals.reshape(1 + SURROGATES, BINS, len(PHASES), -1))
        scores = (indices - indices.mean(axis=0)) / np.maximum(indices.std(axis=0), 1e-12)
        largest = scores[1:].max(axis=(1, 2), keepdims=True)
        return Comodulogram(indices[0], indices[1:].mean(axis=0), permutation_p(scores[0], largest))


def amplitudes_at(rate: float) -> np.ndarray:
    return AMPLITUDES[AMPLITUDE_EDGES[1] + AMPLITUDES <= USABLE * rate]


def _filter(
    samples: np.ndarray, rate: float, hop: int, edge: int, mains: float | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Every `hop`-th sample of an analytic signal is the inverse transform of its spectrum, wrapped `hop` times."""
    size = fft.next_fast_len(-(-(len(samples) + 2 * edge) // hop))
    spectrum, step = fft.rfft(samples - samples.mean(), size * hop), rate / (size * hop)
    for harmonic in np.arange(mains, rate / 2, mains) if mains else ():
        spectrum[int((harmonic - 0.5) / step) : int((harmonic + 0.5) / step) + 1] = 0
    kept = np.arange(-(-edge // hop), (len(samples) - edge) // hop)

    def analytic(centre: float, flat: float, reach: float) -> np.ndarray:
        band, wrapped = np.arange(int((centre - reach) / step), int((centre + reach) / step)), np.zeros(size, "c8")
        falling = ((np.abs(band * step - centre) - flat) / (reach - flat)).clip(0, 1).astype(np.float32)
        wrapped[band % size] = spectrum[band] * (1 + np.cos(np.pi * falling))
        return fft.ifft(wrapped)[kept[0] : kept[-1] + 1]

    angles = np.array([np.angle(analytic(centre, *PHASE_EDGES)) for centre in PHASES])
    bins = ((angles + np.pi) * (BINS / 2 / np.pi)).astype(np.uint8) % BINS
    amplitudes = [np.abs(analytic(centre, *AMPLITUDE_EDGES)) for centre in amplitudes_at(rate)]
    return hop * kept, bins.T, np.array([*amplitudes, np.ones(len(kept), np.float32)]).T


def _selector(columns: np.ndarray, width: int) -> sparse.csr_array:
    """A matrix with ones at these columns of each row."""
    ends = np.arange(0, columns.size + 1, columns.shape[1], dtype=np.int32)
    return sparse.csr_array((np.ones(columns.size, np.float32), columns.ravel(), ends), (len(columns), width))


def _modulation(totals: np.ndarray) -> np.ndarray:
    """From sums as (surrogate, bin, phase, amplitude): how far the bins' mean amplitudes are from even."""
    sums, counts = totals[..., :-1].astype(float), totals[..., -1:]
    overall = sums.sum(axis=1, keepdims=True) / counts.sum(axis=1, keepdims=True)
    means = np.where(counts > 0, sums / np.maximum(counts, 1), overall) + 1e-30
    return 1 - special.entr(means / means.sum(axis=1, keepdims=True)).sum(axis=1) / np.log(BINS)
