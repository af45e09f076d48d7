"""What every file of sampled signals offers, whatever its format."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from bids_app.errors import InputError
from bids_app.inputs.events import event_table

CHUNK = 2**21  # values read at a time
MAX_CHANNELS = 10_000
MAX_RATE = 1e6  # Hz
MAX_DURATION = 7 * 86_400.0  # s
COPY_AGAIN = "Copy the recording again from its source."
MICROVOLTS = {"v": 1e6, "mv": 1e3, "uv": 1.0, "nv": 1e-3}
SPELLINGS = (("µ", "u"), ("μ", "u"), ("micro", "u"), ("milli", "m"), ("nano", "n"), ("volts", "v"), ("volt", "v"))
Event = tuple[float, float, str]


@dataclass(frozen=True)
class Channel:
    name: str
    rate: float
    samples: int
    unit: str = ""  # as the header spells it
    start: float = 0.0  # s after the first neural sample
    gain: float = 1.0  # from a stored number to `unit`
    offset: float = 0.0

    @property
    def duration(self) -> float:
        return self.samples / self.rate


@dataclass(frozen=True)
class Signals(ABC):
    """A file's header. Its samples are read in chunks, so that memory does not grow with the file."""

    path: Path
    channels: tuple[Channel, ...]

    def __post_init__(self) -> None:
        if not 0 < len(self.channels) <= MAX_CHANNELS:
            raise InputError(self.path, f"{len(self.channels)} channels; 1 to {MAX_CHANNELS} are read.", COPY_AGAIN)
        for channel in self.channels:
            if not (0 < channel.rate <= MAX_RATE and 0 <= channel.duration <= MAX_DURATION):
                cause = f"{channel.name} claims {channel.samples} samples at {channel.rate:g} Hz."
                raise InputError(self.path, cause, "Correct the header: up to 1 MHz and 7 days are read.")
            if not np.isfinite([channel.gain, channel.offset, channel.start]).all():
                raise InputError(self.path, f"the scale or start of {channel.name} is no number.", "Correct it.")

    @property
    def names(self) -> list[str]:
        return [channel.name for channel in self.channels]

    def channel(self, name: str) -> Channel:
        if self.names.count(name) > 1:
            raise InputError(self.path, f"more than one channel is named {name}.", "Give each its own name.")
        return self.channels[self.names.index(name)]

    def common(self, names: Sequence[str]) -> Channel:
        """The first of some channels that must be sampled together."""
        first, *others = map(self.channel, names)
        for other in others:
            if (other.rate, other.samples, other.start) != (first.rate, first.samples, first.start):
                cause = f"{first.name} ({first.rate:g} Hz) and {other.name} ({other.rate:g} Hz) are sampled apart."
                raise InputError(self.path, cause, "Mark one kind as bad in channels.tsv, or choose with lfp.regions.")
        return first

    def chunks(self, names: Sequence[str]) -> Iterator[np.ndarray]:
        """Consecutive (channel, sample) arrays of channels that are sampled together, each in its own unit."""
        gains, offsets = np.array([(channel.gain, channel.offset) for channel in map(self.channel, names)]).T
        for stored in self.stored(names):
            yield np.multiply(stored, gains[:, None], order="C") + offsets[:, None]

    def stored(self, names: Sequence[str]) -> Iterator[np.ndarray]:
        """As `chunks`, in the file's own numbers."""
        total, size = self.common(names).samples, max(CHUNK // len(self.channels), 1)
        indices = [self.names.index(name) for name in names]
        with understanding(self.path, "a whole recording"):
            yield from self._read(indices, [slice(first, min(first + size, total)) for first in range(0, total, size)])

    def markers(self) -> pd.DataFrame:
        """The events that the file itself holds."""
        return event_table([])

    @abstractmethod
    def _read(self, indices: list[int], spans: list[slice]) -> Iterator[np.ndarray]: ...


def count_samples(path: Path, channels: int, dtype: str) -> int:
    samples, rest = divmod(path.stat().st_size, channels * np.dtype(dtype).itemsize)
    if rest:
        cause = f"it ends within a sample of its {channels} channels: it is cut short, or the header is another file's."
        raise InputError(path, cause, COPY_AGAIN)
    return samples


def in_microvolts(unit: object) -> float | None:
    """The microvolts in one of this unit; None if it is no voltage."""
    text = str(unit).strip().lower()
    for spelling, plain in SPELLINGS:
        text = text.replace(spelling, plain)
    return MICROVOLTS.get(text)


def pulses(times: np.ndarray, states: np.ndarray, prefix: str = "") -> Iterator[Event]:
    """An event for each rising edge (+line), which lasts until its line falls (-line), if that is seen."""
    for line in np.unique(states[states > 0]):
        rises, falls = np.flatnonzero(states == line), np.flatnonzero(states == -line)
        ends = np.append(times[falls], np.nan)[np.searchsorted(falls, rises)]
        yield from ((rise, end - rise, f"{prefix}TTL{line}") for rise, end in zip(times[rises], ends, strict=True))


@contextmanager
def understanding(path: Path, what: str) -> Iterator[None]:
    """Turn whatever parsing a damaged file raises into one message."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # the libraries raise anything from AssertionError to RuntimeError
        detail = f"it has no {error}" if isinstance(error, KeyError) else str(error).strip()[:200]
        raise InputError(path, f"not {what} ({detail}).", COPY_AGAIN) from error
