"""Motion-BIDS recordings: the positions of named parts, frame by frame."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from bids_app.errors import InputError, Skip, warn
from bids_app.inputs.clocks import place
from bids_app.inputs.dataset import Dataset
from bids_app.inputs.sidecars import SECONDS, sidecar_number, size_of
from bids_app.inputs.source import Source, split_name
from bids_app.inputs.tables import read_table
from bids_app.inputs.text import read_text
from bids_app.inputs.tracks.samples import frame_numbers, read_samples
from bids_app.methods import tracking
from bids_app.methods.clocks import Clock

AXES = ("x", "y", "z")
CONFIDENCE = re.compile(r"likelihood|confidence|score|prob|(^|[^a-z])conf($|[^a-z])", re.IGNORECASE)
METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3}
EPOCH = 1e6  # s; later timestamps count from some date, and not from the recording's start
MAX_RATE = 10_000.0
MAX_SCORE = 10.0  # a heat map's peak can pass 1 several times over; only a higher score is a percentage


@dataclass(frozen=True)
class TrackFile:
    """What the channels table and the sidecar say of a recording. Pass it whole to a step: it holds every file read."""

    source: Source  # with the entities of its outputs; see `without_tracker`
    channels: Path
    names: tuple[str, ...]  # of all columns
    parts: tuple[str, ...]
    axes: tuple[str, ...]
    position_columns: tuple[tuple[int, ...], ...]  # for each part and axis
    confidence_columns: tuple[int | None, ...]  # for each part
    clock_column: int | None
    factors: tuple[float, ...]  # for each column: to `units` or to seconds; NaN for a channel marked bad
    units: str
    rate: float | None  # None: only the clock column tells
    clock: Clock  # from its own times to the visit's


@dataclass(frozen=True)
class Tracks:
    """Evenly spaced frames. A frame that the timestamps show to be dropped is there, as NaN."""

    parts: tuple[str, ...]
    positions: np.ndarray  # frame, part, axis; NaN on every axis where a part was not seen
    confidence: np.ndarray | None  # frame, part; 1 for a part without such a channel, None if no part has one
    times: np.ndarray  # of each frame, in seconds
    rate: float
    held: float = 0.0  # s in which every part stays exactly in place, though the tracker jitters elsewhere

    def within(self, start: float, end: float) -> "Tracks":
        kept = (self.times >= start - 1e-6) & (self.times < end - 1e-6)
        confidence = None if self.confidence is None else self.confidence[kept]
        return replace(self, positions=self.positions[kept], confidence=confidence, times=self.times[kept])

    def forget_unsure(self, min_confidence: float) -> None:
        """In place, since tracks are large."""
        if self.confidence is not None:
            self.positions[self.confidence < min_confidence] = np.nan


def without_tracker(source: Source) -> Source:
    """Name outputs for `beh/`, which allows no `tracksys`: drop it, or fold it into `acq` if the task has several."""
    others = [split_name(path.name)[0] for path in source.path.parent.glob("sub-*_motion.tsv")]
    trackers = {other.get("tracksys") for other in others if other.get("task") == source.entities.get("task")}
    folded = source.entities.get("acq", "") + (source.entities.get("tracksys", "") if len(trackers) > 1 else "")
    return source.renamed(tracksys=None, acq=folded or None)


def describe_tracks(dataset: Dataset, source: Source) -> TrackFile:
    path = dataset.companion(source, "channels", ".tsv")
    if path is None:
        raise InputError(source.path, "no channels.tsv says what its columns are.", "Add one, as Motion-BIDS asks.")
    table = read_table(path, ["name", "component", "type", "tracked_point", "units"], ["status"])
    table = table.fillna("").reset_index(drop=True)
    table = table.assign(type=table["type"].str.upper(), component=table["component"].str.lower())
    axes, columns = _position_columns(table, path)
    clock = next(iter(table.index[table["type"] == "LATENCY"]), None)
    units, factors = _factors(table, [column for part in columns.values() for column in part], clock, path)
    return TrackFile(
        source=without_tracker(source),
        channels=path,
        names=tuple(table["name"]),
        parts=tuple(columns),
        axes=axes,
        position_columns=tuple(columns.values()),
        confidence_columns=tuple(_confidence_column(table, part) for part in columns),
        clock_column=clock,
        factors=factors,
        units=units,
        rate=_rate(source, has_clock=clock is not None),
        clock=place(dataset, source).clock,
    )


def read_tracks(file: TrackFile) -> Tracks:
    """On the visit's clock."""
    samples = read_samples(file.source.path, file.names, _used_columns(file))
    positions, scores = _positions(samples, file), _scores(samples, file)
    frames, times, rate = _frames(samples, file)
    held = _forget_filled(positions, scores, rate, file.source.path)
    confidence = None if scores is None else _confidence(scores, file)
    if len(times) > len(frames):
        positions = spread(positions, frames, np.nan)
        confidence = None if confidence is None else spread(confidence, frames, 0.0)
    return Tracks(file.parts, positions, confidence, file.clock(times), rate / file.clock.scale, held)


def rough_duration(file: TrackFile) -> float | None:
    """From the number of lines, where no timestamps tell."""
    if file.clock_column is not None or file.rate is None:
        return None
    return read_text(file.source.path).strip().count("\n") / file.rate


def _frames(samples: np.ndarray, file: TrackFile) -> tuple[np.ndarray, np.ndarray, float]:
    """As `frame_numbers`."""
    if file.clock_column is None:
        assert file.rate is not None
        return np.arange(len(samples)), np.arange(len(samples)) / file.rate, file.rate
    stamps = samples[:, file.clock_column] * file.factors[file.clock_column]
    frames, times, rate = frame_numbers(stamps - stamps[0] * (stamps[0] > EPOCH), file.source.path)
    if file.rate and abs(rate / file.rate - 1) > 0.05:
        warn(
            file.source.path, f"the sidecar says {file.rate:g} Hz, but the timestamps say {rate:.4g} Hz; they are used."
        )
    return frames, times, rate


def _position_columns(table: pd.DataFrame, path: Path) -> tuple[tuple[str, ...], dict[str, tuple[int, ...]]]:
    rows = table[(table["type"] == "POS") & table["component"].isin(AXES) & (table["tracked_point"] != "")]
    axes = tuple(axis for axis in AXES if axis in set(rows["component"]))
    if len(axes) < 2:
        raise Skip(f"{path.name} lists no tracked point with POS channels on two or three axes.")
    columns = {}
    for part, own in rows.groupby("tracked_point", sort=False):
        if sorted(own["component"]) != list(axes):
            cause = f"{part} has the components {', '.join(own['component'])}; expected {', '.join(axes)}."
            raise InputError(path, cause, "Give each tracked_point one POS channel for each axis.")
        columns[str(part)] = tuple(int(column) for column in own.sort_values("component").index)
    return axes, columns


def _confidence_column(table: pd.DataFrame, part: str) -> int | None:
    own = table[(table["type"] == "MISC") & (table["tracked_point"] == part)]
    return next((column for column, name in own["name"].items() if CONFIDENCE.search(name.replace(part, ""))), None)


def _factors(table: pd.DataFrame, columns: list[int], clock: int | None, path: Path) -> tuple[str, tuple[float, ...]]:
    factors, units = np.ones(len(table)), list(dict.fromkeys(table["units"][columns]))
    if len(units) > 1:
        if not set(units) <= set(METRES):
            cause = f"positions are in several units: {', '.join(unit or 'n/a' for unit in units)}."
            raise InputError(path, cause, "Give all POS channels one unit.")
        factors[columns] = table["units"][columns].map(METRES) / METRES[units[0]]
    if "status" in table:
        factors[(table["status"].str.lower() == "bad") & (table["type"] == "POS")] = np.nan
    if clock is not None:
        if (seconds := size_of(unit := table["units"][clock] or "s", SECONDS)) is None:
            raise InputError(path, f"the LATENCY channel is in {unit!r}.", "Give it in s or ms.")
        factors[clock] = seconds
    return units[0] or "n/a", tuple(factors.tolist())


def _rate(source: Source, has_clock: bool) -> float | None:
    for key in ("SamplingFrequencyEffective", "SamplingFrequency"):
        if (value := sidecar_number(source, key)) is None:
            continue
        if not 0 < value <= MAX_RATE:
            remedy = f"Give the frames per second as a number, above 0 and up to {MAX_RATE:g}."
            raise InputError(source.sidecar_of(key), f"{key} is {value:g}.", remedy)
        return float(value)
    if has_clock:
        return None
    raise InputError(source.sidecar_of("SamplingFrequency"), "no SamplingFrequency.", "Add the frames per second.")


def _used_columns(file: TrackFile) -> list[int]:
    columns = [*np.ravel(file.position_columns).tolist(), *file.confidence_columns, file.clock_column]
    return [column for column in columns if column is not None]


def _positions(samples: np.ndarray, file: TrackFile) -> np.ndarray:
    columns = np.array(file.position_columns)
    positions = samples[:, columns]
    placeholder = pd.to_numeric(str(file.source.metadata.get("MissingValues")), errors="coerce")
    unseen = (positions == placeholder).all(axis=2) | tracking.is_padding(positions)
    positions *= np.array(file.factors)[columns]
    unseen |= ~np.isfinite(positions).all(axis=2)
    positions[unseen] = np.nan
    if unseen.all():
        raise InputError(file.source.path, "no part is seen in any frame.", "Track the video again.")
    if never := [part for part, is_unseen in zip(file.parts, unseen.all(axis=0), strict=True) if is_unseen]:
        warn(file.source.path, f"never seen: {', '.join(never)}.")
    return positions


def _scores(samples: np.ndarray, file: TrackFile) -> np.ndarray | None:
    if all(column is None for column in file.confidence_columns):
        return None
    ones = np.ones(len(samples))
    return np.column_stack([ones if column is None else samples[:, column] for column in file.confidence_columns])


def _forget_filled(positions: np.ndarray, scores: np.ndarray | None, rate: float, path: Path) -> float:
    """In place: a gap that was filled would pass for stillness. Returns the seconds that are only suspect."""
    drawn, held = tracking.is_drawn(positions, rate)
    signs = {"run dead straight": drawn}
    if scores is not None:
        signs = {"have no score": tracking.is_unscored(scores, rate)} | signs
    for sign, is_filled in signs.items():
        if frames := (is_filled & np.isfinite(positions[..., 0])).any(axis=1).sum():
            warn(path, f"for {frames / rate:.1f} s, points {sign}, as where a gap was filled. They count as unseen.")
            positions[is_filled] = np.nan
    is_seen = np.isfinite(positions[..., 0])
    return float(np.sum((held | ~is_seen).all(axis=1) & is_seen.any(axis=1)) / rate)


def _confidence(scores: np.ndarray, file: TrackFile) -> np.ndarray:
    confidence = np.nan_to_num(scores, nan=1.0, posinf=1.0, neginf=0.0)  # a point placed by hand has no score
    if (highest := confidence.max()) > 1 + 1e-6:
        is_percent = MAX_SCORE < highest <= 100 and np.median(confidence[confidence != 1]) > 2
        reading = "read as percentages" if is_percent else "those above 1 count as 1"
        warn(file.source.path, f"confidences reach {highest:.3g}; {reading}.")
        confidence = np.where(confidence == 1, 1, confidence / 100) if is_percent else confidence
    return confidence.clip(0, 1)


def spread(values: np.ndarray, frames: np.ndarray, fill: float) -> np.ndarray:
    """Each row at its frame, and `fill` in the frames between."""
    placed = np.full((frames[-1] + 1, *values.shape[1:]), fill)
    placed[frames] = values
    return placed
