"""A recording's spectra, direction, coupling and onsets as tables, and the band values of each."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from bids_app.methods.lfp import coupling, onsets
from bids_app.methods.lfp.artefacts import runs
from bids_app.methods.lfp.catalogue import Catalogue
from bids_app.methods.lfp.chain import BROAD, Chain
from bids_app.methods.lfp.spectra import MIN_SEGMENTS, Spectra, peaks
from bids_app.methods.lfp.states import State
from bids_app.methods.statistics.inference import fdr

MAINS_REACH = 2.0  # Hz around each harmonic, which count towards no band
ALPHA = 0.05
BAND_COLUMNS = ["state", "site", "band", "measure", "value", "weight"]
Row = tuple[str, str, str, str, float, float]


@dataclass(frozen=True, eq=False)
class Description:
    """A site is a region, or two as A|B."""

    samples: np.ndarray  # (channel, sample) at the chain's rate
    is_clean: np.ndarray
    chain: Chain
    catalogue: Catalogue
    states: Sequence[State]
    segment: float
    span: tuple[float, float]  # s before and after an onset
    seed: int

    @cached_property
    def sites(self) -> dict[str, str]:
        """Of each channel, and then of each pair."""
        regions = {lead.name: lead.region for lead in self.catalogue.leads}
        return regions | {f"{a}|{b}": f"{regions[a]}|{regions[b]}" for a, b in self.catalogue.pairs}

    @cached_property
    def spectra(self) -> dict[str, Spectra]:
        pairs = np.array([[self._leads.index(name) for name in pair] for pair in self.catalogue.pairs], int)
        masks, rate = self._masks.items(), self.chain.rate
        found = {name: Spectra.of(self.samples, rate, own, self.segment, pairs.reshape(-1, 2)) for name, own in masks}
        return {name: own for name, own in found.items() if own}

    @cached_property
    def psd(self) -> pd.DataFrame:
        tables = [
            _long({"state": [name], "lead": self._leads, "frequency": own.frequencies}, power=own.power)
            for name, own in self.spectra.items()
        ]
        return _stack(tables, ["state", "lead", "frequency", "power"])

    @cached_property
    def coherence(self) -> pd.DataFrame:
        tables = [
            _long({"state": [name], "pair": self._pairs, "frequency": own.frequencies}, coherence=own.coherence)
            for name, own in self._ample.items()
        ]
        return _stack(tables, ["state", "pair", "frequency", "coherence"])

    @cached_property
    def direction(self) -> pd.DataFrame:
        rows = []
        for (state, own), (site, pairs) in product(self._ample.items(), self._members(self._pairs).items()):
            for band, bins in self._bins(own.frequencies, closed=True).items():
                slope = own.phase_slope(pairs, bins)
                rows.append((state, site, band, slope.estimate, slope.t, slope.p))
        table = pd.DataFrame(rows, columns=["state", "site", "band", "psi", "t", "p"]).astype({"p": float})
        region_of = {self.sites[f"{a}|{b}"]: (self.sites[a], self.sites[b]) for a, b in self.catalogue.pairs}
        leaders = [region_of[site][int(psi < 0)] for site, psi in zip(table["site"], table["psi"], strict=True)]
        table["q"] = fdr(table["p"])
        return table.assign(leader=pd.Series(leaders, dtype=object).where(table["q"] < ALPHA))

    @cached_property
    def comodulograms(self) -> pd.DataFrame:
        tables, rng = [], np.random.default_rng(self.seed)
        axes = {"phase": coupling.PHASES, "amplitude": coupling.amplitudes_at(self.chain.rate)}
        for lead, samples in zip(self._leads, self.samples, strict=True):
            rhythms = coupling.Rhythms.of(samples, self.chain.rate, self._stretches, self.chain.mains)
            for state, within in self._masks.items():
                if rhythms and (found := rhythms.comodulogram(within, rng)):
                    values = {"mi": found.mi, "chance": found.chance, "p": found.p}
                    tables.append(_long({"state": [state], "lead": [lead], **axes}, **values))
        return _stack(tables, ["state", "lead", "phase", "amplitude", "mi", "chance", "p"])

    @cached_property
    def spectrograms(self) -> dict[str, onsets.Spectrogram]:
        signal = self.samples, self.chain.rate, self._stretches
        found = {state.name: onsets.around(*signal, state.onsets, *self.span) for state in self.states}
        return {name: own for name, own in found.items() if own}

    @property
    def around_onsets(self) -> pd.DataFrame:
        tables = [
            _long(
                {"state": [state], "site": [site], "time": own.times, "frequency": own.frequencies},
                change=own.change[:, leads].mean(axis=1).round(3),
                n=np.repeat(own.counts, len(own.frequencies)),
            )
            for (state, own), (site, leads) in product(self.spectrograms.items(), self._members(self._leads).items())
        ]
        return _stack(tables, ["state", "site", "time", "frequency", "change", "n"])

    @cached_property
    def band_values(self) -> pd.DataFrame:
        slopes = [
            (row.state, row.site, row.band, "psi", row.psi, self._ample[row.state].seconds)
            for row in self.direction.itertuples()
        ]
        rows = [*self._of_power(), *self._of_coherence(), *slopes, *self._of_coupling(), *self._of_onsets()]
        return pd.DataFrame(rows, columns=BAND_COLUMNS)

    @property
    def passed_over(self) -> dict[str, list[str]]:
        """By their reason, the states that lack some result."""
        names, begun = [own.name for own in self.states], [own.name for own in self.states if len(own.onsets)]
        lacks = (
            (f"no spectrum, for want of a clean segment of {self.segment:g} s", names, self.spectra),
            (f"no coherence or band values, which need {MIN_SEGMENTS} segments", self.spectra, self._ample),
            ("no comodulogram, which needs 10 clean seconds", self._ample, set(self.comodulograms["state"])),
            ("no spectrogram, since no onset has clean time on both sides", begun, self.spectrograms),
        )
        return {why: own for why, due, have in lacks if (own := [name for name in due if name not in have])}

    def _of_power(self) -> Iterator[Row]:
        for (state, own), (site, leads) in product(self._ample.items(), self._members(self._leads).items()):
            power, is_free = own.power[leads].mean(axis=0), self._is_free(own.frequencies)
            found = peaks(own.frequencies[is_free], power[is_free], own.independent)
            for band, bins in self._bins(own.frequencies).items():
                low, high = self._bands[band]
                yield state, site, band, "power", power[bins].mean() * (high - low), own.seconds
                yield state, site, band, "peak", next(iter(found[(found >= low) & (found < high)]), np.nan), own.seconds

    def _of_coherence(self) -> Iterator[Row]:
        for (state, own), (site, pairs) in product(self._ample.items(), self._members(self._pairs).items()):
            for band, bins in self._bins(own.frequencies).items():
                yield state, site, band, "coherence", own.coherence[pairs][:, bins].mean(), own.seconds

    def _of_coupling(self) -> Iterator[Row]:
        table = self.comodulograms
        for (state, site), rows in table.groupby(["state", table["lead"].map(self.sites)], sort=False):
            excess, seconds = (rows["mi"] - rows["chance"]).to_numpy(), self._masks[state].sum() / self.chain.rate
            phases, amplitudes = (self._centred_in(rows[axis].to_numpy()) for axis in ("phase", "amplitude"))
            for (slow, has_phase), (fast, has_amplitude) in product(phases.items(), amplitudes.items()):
                yield state, site, f"{slow}|{fast}", "coupling", excess[has_phase & has_amplitude].mean(), seconds

    def _of_onsets(self) -> Iterator[Row]:
        for (state, own), (site, leads) in product(self.spectrograms.items(), self._members(self._leads).items()):
            response = own.change[own.is_response][:, leads]
            for band, bins in self._bins(own.frequencies).items() if len(response) else ():
                yield state, site, band, "change", response[..., bins].mean(), own.counts[own.is_response].max()

    @cached_property
    def _ample(self) -> dict[str, Spectra]:
        return {name: own for name, own in self.spectra.items() if own.segments >= MIN_SEGMENTS}

    @cached_property
    def _leads(self) -> list[str]:
        return [lead.name for lead in self.catalogue.leads]

    @property
    def _pairs(self) -> list[str]:
        return list(self.sites)[len(self._leads) :]

    @cached_property
    def _masks(self) -> dict[str, np.ndarray]:
        return {state.name: state.within(self.is_clean, self.chain.rate) for state in self.states}

    @cached_property
    def _stretches(self) -> np.ndarray:
        return runs(self.is_clean)

    @cached_property
    def _bands(self) -> dict[str, tuple[float, float]]:
        """Those that the rate holds whole, since a part of one is another thing; and all that they span."""
        whole = {
            name: (low, high) for name, low, high in self.chain.wanted if self.chain.bands.get(name) == (low, high)
        }
        edges = [edge for band in whole.values() for edge in band]
        return whole | ({BROAD: (min(edges), max(edges))} if edges else {})

    def _members(self, names: Sequence[str]) -> dict[str, np.ndarray]:
        sites = np.array([self.sites[name] for name in names])
        return {str(site): np.flatnonzero(sites == site) for site in dict.fromkeys(sites)}

    def _is_free(self, frequencies: np.ndarray) -> np.ndarray:
        """Of the mains and its harmonics."""
        mains = self.chain.mains or 2 * frequencies[-1] + 2 * MAINS_REACH
        return np.abs(frequencies - mains * np.maximum(np.rint(frequencies / mains), 1)) > MAINS_REACH

    def _bins(self, frequencies: np.ndarray, closed: bool = False) -> dict[str, np.ndarray]:
        nominal, is_free = frequencies.round(1), self._is_free(frequencies)
        bins = {
            name: is_free & (nominal >= low) & (nominal <= high if closed else nominal < high)
            for name, (low, high) in self._bands.items()
        }
        return {name: own for name, own in bins.items() if own.sum() > closed}

    def _centred_in(self, centres: np.ndarray) -> dict[str, np.ndarray]:
        """The bands whose middle the comodulogram's axis reaches."""
        found = {
            name: (centres >= low) & (centres < high)
            for name, (low, high) in self._bands.items()
            if name != BROAD and centres.min() <= (low + high) / 2 <= centres.max()
        }
        return {name: own for name, own in found.items() if own.any()}


def _long(axes: Mapping[str, Any], **values: np.ndarray) -> pd.DataFrame:
    table = pd.MultiIndex.from_product(list(axes.values()), names=list(axes)).to_frame(index=False)
    return table.assign(**{name: own.ravel() for name, own in values.items()})


def _stack(tables: list[pd.DataFrame], columns: list[str]) -> pd.DataFrame:
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=columns)
