"""What each format's reader returns, and how that becomes one recording on the clock of its first neural sample."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from bids_app.errors import InputError, listed, warn
from bids_app.inputs.events import event_table
from bids_app.inputs.lfp.base import Event, Signals, Stretch
from bids_app.inputs.lfp.timing import Timing, Wire

AUXILIARY = re.compile(
    r"(?<![a-z])(aux|adc|ai|ainp|analog.in|sync|ttl|trig(ger)?|status|e[ckmo]g|resp|temp(erature)?|speed|time)(?![a-z])"
    r"|accel|(?<![a-z])acc[ _.-]?[xyz]$",
    re.IGNORECASE,
)
MAX_PAUSE = 1800.0  # s; a longer one parts two recordings, and would fill a disk with zeros
MAX_SENSOR = 4  # channels, of a stream that is kept though nothing says what it is
MAX_SKEW = 2e-4  # s
Role = Literal["neural", "auxiliary", "unknown"]


@dataclass(frozen=True)
class Request:
    """What the user says of a file."""

    stream: str | None = None
    part: int | None = None
    rate: float | None = None
    unit: str | None = None


@dataclass(frozen=True)
class Stream:
    """Channels that are sampled together."""

    name: str
    wires: Sequence[Wire]
    timing: Timing
    read: Callable[[list[int], slice], np.ndarray]  # some wires' stored (wire, sample), within one stretch
    role: Role = "neural"


class Contents(NamedTuple):
    streams: list[Stream]
    events: Sequence[Event] = ()  # on the streams' clock
    usual: str | None = None  # part of the name of the stream that holds the LFP, if there is one


@dataclass(frozen=True)
class Assembled(Signals):
    """The neural stream's channels come first."""

    streams: tuple[Stream, ...]
    events: tuple[Event, ...]

    def markers(self) -> pd.DataFrame:
        return event_table(self.events)

    def _read(self, indices: list[int], spans: list[slice]) -> Iterator[np.ndarray]:
        places = [(number, wire) for number, own in enumerate(self.streams) for wire in range(len(own.wires))]
        runs = groupby((places[index] for index in indices), lambda place: place[0])
        readers = [partial(self.streams[number].read, [wire for _, wire in run]) for number, run in runs]
        return (np.vstack([read(span) for read in readers]) for span in spans)


def is_auxiliary(name: str) -> bool:
    return bool(AUXILIARY.search(name))


def choose(names: Sequence[str], wanted: str | None, path: Path, what: str = "streams") -> str:
    fitting = [wanted] if wanted in names else [name for name in names if (wanted or "") in name]
    if len(fitting) != 1:
        raise InputError(path, f"it holds these {what}: {listed(names, 40)}.", "Choose one with --stream.")
    return str(fitting[0])


def assemble(path: Path, contents: Contents, request: Request) -> Assembled:
    streams, events = _select(path, contents, request.stream), list(contents.events)
    if len(parts := _parts(streams[0].timing)) > 1 or request.part:
        if not request.part or request.part > len(parts):
            lengths = listed([f"{stop - start:.0f} s" for start, stop in parts])
            cause = f"its parts, between resets or pauses of over {MAX_PAUSE / 60:g} minutes, last {lengths}."
            raise InputError(path, cause, "Import each as a run, with --part 1 and so on.")
        start, stop = parts[request.part - 1]
        streams = [replace(own, timing=own.timing.within(start, stop)) for own in streams]
        events = [event for event in events if start <= event[0] <= stop]
    streams, origin = _named_apart([own for own in streams if own.timing.samples]), streams[0].timing.start
    channels = tuple(stream.timing.channel(wire, origin) for stream in streams for wire in stream.wires)
    moved = tuple((round(onset - origin, 9), duration, label) for onset, duration, label in events)
    return Assembled(path, channels, tuple(streams), moved)


def joined(name: str, singles: Sequence[Stream], path: Path, role: Role = "neural") -> Stream:
    """Channels that are stored apart as one stream, over the time that all of them cover."""
    first = singles[0].timing
    leads = np.array([(own.timing.start - first.start) * first.rate for own in singles])
    tables = [
        np.array(own.timing.stretches) + np.array([0, round(by), 0]) for own, by in zip(singles, leads, strict=True)
    ]
    starts, stops = _covered(tables)
    if not len(starts):
        raise InputError(path, f"the channels of {name} were not recorded at the same time.", "Import each by itself.")
    if (lost := max(table[:, 2].sum() for table in tables) - np.sum(stops - starts)) > first.rate:
        warn(path, f"{lost / first.rate:.1f} s that only some channels of {name} cover are left out.")
    if (skew := np.ptp(leads - np.rint(leads)) / first.rate) > MAX_SKEW:
        warn(path, f"the channels of {name} are sampled up to {1e3 * skew:.2g} ms apart, which can pass for a lead.")

    def read(wires: list[int], span: slice) -> np.ndarray:
        rows = []
        for wire in wires:
            stored, placed, _ = tables[wire][np.searchsorted(tables[wire][:, 1], span.start, "right") - 1].tolist()
            rows.append(singles[wire].read([0], slice(span.start + stored - placed, span.stop + stored - placed)))
        return np.vstack(rows)

    stretches = tuple(
        Stretch(a, a - int(starts[0]), b - a) for a, b in zip(starts.tolist(), stops.tolist(), strict=True)
    )
    timing = Timing(first.start + starts[0] / first.rate, first.rate, stretches)
    return Stream(name, [own.wires[0] for own in singles], timing, read, role)


def grouped(singles: Iterable[Stream], path: Path) -> list[Stream]:
    """A stream for each name among the single channels."""
    groups: dict[tuple[str, Role], list[Stream]] = {}
    for single in singles:
        groups.setdefault((single.name, single.role), []).append(single)
    return [joined(name, members, path, role) for (name, role), members in groups.items()]


def in_natural_order(paths: Iterable[Path]) -> list[Path]:
    """CSC2 before CSC10."""
    return sorted(paths, key=lambda path: re.sub("[0-9]+", lambda digits: digits[0].zfill(12), path.name))


def _covered(tables: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The starts and stops of the stretches that lie within one of each table's."""
    _, placed, lengths = np.concatenate(tables).T
    edges, steps = np.r_[placed + lengths, placed], np.repeat([-1, 1], len(placed))
    order = np.argsort(edges, kind="stable")
    full = np.flatnonzero(np.cumsum(steps[order]) == len(tables))
    return edges[order][full], edges[order][full + 1]


def _select(path: Path, contents: Contents, wanted: str | None) -> list[Stream]:
    """The neural stream, and then the auxiliary ones."""
    offered = {own.name: own for own in contents.streams if own.role != "auxiliary" and own.timing.samples}
    if not offered:
        raise InputError(path, "it holds no continuous neural signal.", "Check that it is the right file.")
    usual = [name for name in offered if contents.usual and contents.usual.lower() in name.lower()]
    neural = offered[choose(list(offered), usual[0] if len(usual) == 1 and not wanted else wanted, path)]
    kept = [neural]
    unused: list[Stream] = []
    for own in (own for own in contents.streams if own is not neural):
        is_sensor = own.role == "unknown" and len(own.wires) <= MAX_SENSOR and own.timing.rate <= neural.timing.rate
        (kept if own.role == "auxiliary" or is_sensor else unused).append(own)
    if unused:
        warn(path, f"{neural.name} is imported, and not {listed([own.name for own in unused])}; see --stream.")
    return kept


def _parts(timing: Timing) -> list[tuple[float, float]]:
    gaps = timing.channel(Wire(""), 0).gaps
    edges = [timing.start, *gaps[gaps[:, 1] - gaps[:, 0] > MAX_PAUSE].ravel(), timing.stop]
    return list(zip(edges[::2], edges[1::2], strict=True))


def _named_apart(streams: list[Stream]) -> list[Stream]:
    seen: Counter[str] = Counter()

    def named(wire: Wire) -> Wire:
        seen[name := " ".join(wire.name.split()) or "CH"] += 1
        return wire._replace(name=name if seen[name] == 1 else f"{name}_{seen[name]}")

    return [replace(own, wires=list(map(named, own.wires))) for own in streams]
