"""The 17 types of marker, and the features that they make for a set of channels."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, compress, permutations, product
from typing import NamedTuple

import numpy as np

from bids_app.methods.lfp.chain import BROAD
from bids_app.methods.lfp.montage import Lead

PHASE_BANDS = ("theta", "alpha")
AMPLITUDE_BANDS = ("lowgamma", "gamma", "highgamma")


class Measure(NamedTuple):
    marker: str  # Hjorth's three parameters are one marker
    description: str
    units: str = "ratio"
    is_scale: bool = False  # positive and skewed, so that it is averaged as a logarithm


MEASURES = {
    "power": Measure("power", "Mean square of the band", "uV^2", True),
    "relpower": Measure("relpower", "Power of the band over that of the whole signal", is_scale=True),
    "bandratio": Measure("bandratio", "Power of the first band over that of the second", is_scale=True),
    "linelength": Measure("linelength", "Sum of absolute differences between samples", "uV", True),
    "activity": Measure("hjorth", "Hjorth activity: the variance", "uV^2", True),
    "mobility": Measure("hjorth", "Hjorth mobility", "rad/sample"),
    "complexity": Measure("hjorth", "Hjorth complexity"),
    "max": Measure("max", "Highest sample", "uV"),
    "min": Measure("min", "Lowest sample", "uV"),
    "energy": Measure("energy", "Mean nonlinear (Teager) energy", "uV^2", True),
    "skewness": Measure("skewness", "Skewness"),
    "apen": Measure("apen", "Approximate entropy (m = 2, r = 0.2 SD)", "nat"),
    "sampen": Measure("sampen", "Sample entropy (m = 2, r = 0.2 SD)", "nat"),
    "channelratio": Measure("channelratio", "Band power of the first channel over that of the second", is_scale=True),
    "coherence": Measure("coherence", "Multitaper magnitude-squared coherence, averaged over the band"),
    "pac": Measure("pac", "Coupling of the first channel's amplitude to the second's phase", "uV"),
    "plv": Measure("plv", "Phase-locking value"),
    "corr": Measure("corr", "Pearson correlation"),
    "bandcorr": Measure("bandcorr", "Pearson correlation within the band"),
}
SPECTRAL = ("power", "relpower", "bandratio")
ORDERED = ("channelratio", "pac")  # for which it matters which channel is the first
TEMPORAL = ("linelength", "activity", "mobility", "complexity", "max", "min", "energy", "skewness", "apen", "sampen")
DOMAINS = {
    measure.marker: "temporal" if name in TEMPORAL else "spectral" if name in SPECTRAL else "connectivity"
    for name, measure in MEASURES.items()
}
# Markers of which each band has equally many features.
BANDED = ("power", "relpower", "bandratio", "channelratio", "coherence", "plv", "bandcorr")


class Trace(NamedTuple):
    """One channel, filtered to one band."""

    channel: str
    band: str = BROAD


class Feature(NamedTuple):
    """A measure of one trace, or of two."""

    measure: str
    traces: tuple[Trace, ...]

    @property
    def bands(self) -> list[str]:
        return list(dict.fromkeys(trace.band for trace in self.traces if trace.band != BROAD))

    @property
    def channels(self) -> list[str]:
        return list(dict.fromkeys(trace.channel for trace in self.traces))

    @property
    def name(self) -> str:
        return "_".join(filter(None, [self.measure, "-".join(self.bands), "|".join(self.channels)]))


@dataclass(frozen=True)
class Catalogue:
    """The channels and the pairs of channels that are measured."""

    leads: tuple[Lead, ...]
    pairs: tuple[tuple[str, str], ...]
    bands: tuple[str, ...]

    @classmethod
    def of(cls, leads: Sequence[Lead], bands: Sequence[str]) -> "Catalogue":
        """Every channel, and every pair that spans two regions."""
        ordered = sorted(leads, key=lambda lead: lead.region)  # a pair's name must not depend on the file's order
        pairs = tuple((a.name, b.name) for a, b in combinations(ordered, 2) if a.region != b.region)
        return cls(tuple(leads), pairs, tuple(bands))

    def __len__(self) -> int:
        per_channel, per_pair = self._sizes()
        return per_channel * len(self.leads) + per_pair * len(self.pairs)

    def bounded(self, limit: int) -> "Catalogue":
        """At most `limit` features: evenly spaced pairs, and evenly spaced channels if those alone are too many."""
        per_channel, per_pair = self._sizes()
        fewer = Catalogue.of([self.leads[i] for i in _spread(len(self.leads), limit // per_channel)], self.bands)
        room = (limit - per_channel * len(fewer.leads)) // per_pair
        return Catalogue(fewer.leads, tuple(fewer.pairs[i] for i in _spread(len(fewer.pairs), room)), self.bands)

    def only(self, is_kept: np.ndarray) -> "Catalogue":
        """Some of the channels, and the pairs among them."""
        leads = tuple(compress(self.leads, is_kept))
        names = {lead.name for lead in leads}
        return Catalogue(leads, tuple(pair for pair in self.pairs if names >= set(pair)), self.bands)

    def features(self) -> list[Feature]:
        single = [feature for lead in self.leads for feature in _of_channel(lead.name, self.bands)]
        return single + [feature for pair in self.pairs for feature in _of_pair(*pair, self.bands)]

    def _sizes(self) -> tuple[int, int]:
        return len(list(_of_channel("a", self.bands))), len(list(_of_pair("a", "b", self.bands)))


def _of_channel(channel: str, bands: Sequence[str]) -> Iterator[Feature]:
    whole, traces = Trace(channel), [Trace(channel, band) for band in bands]
    yield from (Feature("power", (trace,)) for trace in traces)
    yield from (Feature("relpower", (trace, whole)) for trace in traces)
    yield from (Feature("bandratio", pair) for pair in permutations(traces, 2))
    yield from (Feature(measure, (whole,)) for measure in TEMPORAL)


def _of_pair(first: str, second: str, bands: Sequence[str]) -> Iterator[Feature]:
    couplings = [pair for pair in product(AMPLITUDE_BANDS, PHASE_BANDS) if set(pair) <= set(bands)]
    for a, b in ((first, second), (second, first)):
        yield from (Feature("channelratio", (Trace(a, band), Trace(b, band))) for band in bands)
        yield from (Feature("pac", (Trace(a, amplitude), Trace(b, phase))) for amplitude, phase in couplings)
    for measure in ("coherence", "plv", "bandcorr"):
        yield from (Feature(measure, (Trace(first, band), Trace(second, band))) for band in bands)
    yield Feature("corr", (Trace(first), Trace(second)))


def _spread(total: int, wanted: int) -> np.ndarray:
    return np.rint(np.linspace(0, total - 1, min(total, wanted))).astype(int)
