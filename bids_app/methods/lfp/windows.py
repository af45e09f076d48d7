"""From a recording's wires to its windows of features, with those that hold artefacts set aside."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import signal

from bids_app.methods.lfp.artefacts import Limits, mark_samples, runs, touched, with_margin
from bids_app.methods.lfp.catalogue import Catalogue
from bids_app.methods.lfp.chain import Chain
from bids_app.methods.lfp.decimation import REACH, widened
from bids_app.methods.lfp.extraction import Measured, extract
from bids_app.methods.lfp.markers import Layout, cut_windows
from bids_app.methods.lfp.montage import Lead, reference_matrix, wires_of

SPECTRUM_WINDOWS = 200


class Referenced:
    """Chunks of wires as chunks of leads. On the way it notes where samples are lost, and which wires are dead."""

    def __init__(self, leads: Sequence[Lead], rate: float) -> None:
        self.wires, self._rate = wires_of(leads), rate
        self._matrix, self._is_live = reference_matrix(leads, self.wires), np.zeros(len(self.wires), bool)
        self.lost: list[tuple[float, float]] = []  # in s, with all that decimation draws on them

    def __call__(self, chunks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        done = 0
        for chunk in chunks:
            if not np.isfinite(chunk.sum()):
                spans = (done + runs(~np.isfinite(chunk).all(axis=0))) / self._rate
                self.lost += [(start - REACH, stop + REACH) for start, stop in spans]
                chunk = np.nan_to_num(chunk, posinf=0, neginf=0)
            self._is_live[~self._is_live] = np.ptp(chunk[~self._is_live], axis=1) > 0
            done += chunk.shape[1]
            yield self._matrix @ chunk

    @property
    def dead(self) -> list[str]:
        return [wire for wire, is_live in zip(self.wires, self._is_live, strict=True) if not is_live]


@dataclass(frozen=True, eq=False)
class Screened:
    measured: Measured
    chain: Chain
    catalogue: Catalogue
    limits: Limits  # from the training stretch
    is_marked: np.ndarray
    is_detected: np.ndarray

    @classmethod
    def measure(
        cls,
        samples: np.ndarray,
        chain: Chain,
        catalogue: Catalogue,
        bad: np.ndarray,
        gaps: np.ndarray,
        training_end: float,
        threshold: float,
    ) -> "Screened":
        """`bad` and `gaps` hold rows of (start, stop) in seconds: what is marked as bad, and the pauses."""
        missing, cut = mark_samples(widened(gaps), samples.shape[1], chain.rate), int(training_end * chain.rate)
        marked = missing | mark_samples(bad, samples.shape[1], chain.rate)
        layout = Layout([lead.name for lead in catalogue.leads], catalogue.features())
        measured = extract(samples, chain, layout, cut, marked, runs(~missing))
        is_marked, is_training = touched(marked, measured.starts, chain.length), measured.starts + chain.length <= cut
        limits = Limits.fit(measured, is_training & ~is_marked, threshold)
        # A causal filter cannot skip a marked artefact, so its ringing counts there, as it will in a stream.
        is_exceeded = limits.exceeded(measured) & (chain.causal | ~is_marked)
        is_detected = with_margin(is_exceeded, chain.step, is_training.sum(), chain.causal)
        return cls(measured, chain, catalogue, limits, is_marked, is_detected & ~is_marked)

    @property
    def is_kept(self) -> np.ndarray:
        return ~(self.is_marked | self.is_detected)

    @property
    def onsets(self) -> np.ndarray:
        return self.measured.starts / self.chain.rate

    def features(self) -> pd.DataFrame:
        names = [feature.name for feature in self.catalogue.features()]
        table = pd.DataFrame(self.measured.values[self.is_kept], columns=names, copy=False)
        table.insert(0, "onset", self.onsets[self.is_kept])
        return table

    def rejections(self) -> pd.DataFrame:
        onsets = self.onsets
        rows = [
            (onsets[first], onsets[stop - 1] + self.chain.window - onsets[first], reason)
            for reason, flags in (("marked", self.is_marked), ("detected", self.is_detected))
            for first, stop in runs(flags)
        ]
        return pd.DataFrame(sorted(rows), columns=["onset", "duration", "trial_type"])

    def spectrum(self, samples: np.ndarray) -> pd.DataFrame:
        """Of some of the windows that are kept."""
        starts = self.measured.starts[self.is_kept]
        windows = cut_windows(samples, starts[:: -(-len(starts) // SPECTRUM_WINDOWS)], self.chain.length)
        frequencies, densities = signal.periodogram(windows, self.chain.rate, "hann")
        columns = dict(zip([f"psd_{lead.name}" for lead in self.catalogue.leads], densities.mean(axis=0), strict=True))
        return pd.DataFrame({"frequency": frequencies, **columns}).query("0 < frequency <= 200")
