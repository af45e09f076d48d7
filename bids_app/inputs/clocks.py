"""A visit has one clock, that of its events. Every video, track and recording is put on it here.

By shared pulses, else `StartTime`, else `acq_time`. Tracks that have no start of their own take their video's.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from bids_app.errors import InputError, listed, warn
from bids_app.inputs.dataset import Dataset
from bids_app.inputs.events import event_table, events_of, onsets_by_name
from bids_app.inputs.sidecars import sidecar_number
from bids_app.inputs.source import Source
from bids_app.inputs.tables import read_table
from bids_app.methods.clocks import MAX_PULSES, USUAL_DRIFT, Clock, match_events
from bids_app.settings.analyses import BOLD, IEEG, TRACKS, VIDEO, Kind

SAME_RUN = ("ses", "task", "run")
MAX_APART = 3600  # s; two recordings of one run that begin further apart were dated by when their files were made
TRIAL_SPACING, TRIAL_DURATION = 10.0, 1.0  # s; trials are at least this far apart, and this long
PRESUMED = "Both tables list as many trials, so neither device is taken to have missed one."
SETTLE = "Give the video or tracks a StartTime, or list the same unevenly spaced events in both tables."


@dataclass(frozen=True, eq=False)
class Placement:
    """Where a video or tracks lie on the visit's clock, and the task's events on it."""

    clock: Clock  # from the file's own times
    by: str  # how that is known; empty where the file is taken to start at 0
    events: pd.DataFrame
    table: Path | None  # of those events


def place(dataset: Dataset, source: Source) -> Placement:
    """Of a video or of tracks."""
    table, events = _events(dataset, source)
    is_own = table is not None and table.parent == source.path.parent
    if source.suffix == VIDEO.suffix:
        return _by_start(dataset, source, table, events, is_own)
    shared_table, shared = _shared_events(dataset, source)
    clock, doubt = _by_pulses(events, shared, table) if is_own else (None, "")
    if doubt and table:
        stated = _by_start(dataset, source, table, events, True) if clock else None
        clock = None if clock and stated and stated.by and _contradicts(stated.clock, clock) else clock
        warn(table, f"{doubt} {PRESUMED if clock else 'They do not place the tracks.'}")
    if clock:
        others = moved(events[~events["trial_type"].isin(shared["trial_type"])], clock)
        return Placement(clock, "shared events", pd.concat([shared, others], ignore_index=True), shared_table)
    if is_own and not _is_copy(events, shared):
        return _by_start(dataset, source, table, events, True)
    if is_own or not shared_table:
        return _by_start(dataset, source, table, events, False)
    return _by_start(dataset, source, shared_table, shared, False)


def to_recording(dataset: Dataset, source: Source, recording: Source, events: pd.DataFrame) -> tuple[Clock, str]:
    """From the times of a placed video or tracks to those of a neural recording with these `events`; and by what."""
    placed = place(dataset, source)
    is_devices = placed.table is not None and placed.table.parents[1] == source.path.parents[1]  # and not inherited
    is_shared = is_devices and bool(_shared_names(placed.events, events))
    clock, doubt = _by_pulses(placed.events, events, placed.table) if is_shared else (None, "")
    if clock and not doubt:
        return clock, "shared events"
    found = _by_dates(dataset, source, recording, placed)
    if doubt and placed.table:
        if clock and not (found and _contradicts(found[0], clock)):
            warn(placed.table, f"{doubt} {PRESUMED}")
            return clock, "shared events"
        if not found:
            raise InputError(placed.table, doubt, SETTLE)
        warn(placed.table, f"{doubt} {found[1]} is used.")
    if found:
        return found
    if is_shared:
        return Clock(pairs=placed.clock.pairs, residual=placed.clock.residual), "shared events"
    warn(source.path, "no shared events, StartTime or acq_time, so it is taken to start with the neural recording.")
    return Clock(), "assumed"


def moved(events: pd.DataFrame, clock: Clock) -> pd.DataFrame:
    return events.assign(onset=clock(events["onset"].to_numpy()), duration=clock.scale * events["duration"])


def _contradicts(stated: Clock, paired: Clock) -> bool:
    """Whether a stated start shows that even trials were paired with the wrong ones."""
    return abs(stated.offset - paired.offset) > TRIAL_SPACING / 2


def _by_dates(dataset: Dataset, source: Source, recording: Source, placed: Placement) -> tuple[Clock, str] | None:
    if "StartTime" in placed.by:
        return Clock(), "StartTime"
    for dated in (source, *_videos_of(dataset, source)):
        if (lead := _apart(dated.path, recording.path)) is not None:
            return Clock(lead - place(dataset, dated).clock.offset), "acq_time"
    return None


def _by_start(dataset: Dataset, source: Source, table: Path | None, events: pd.DataFrame, is_own: bool) -> Placement:
    """Events that are the file's own may count from its first frame, and then move with it."""
    if (start := sidecar_number(source, "StartTime")) is not None:
        is_unshifted = is_own and start != 0 and _counts_from_own_start(dataset, source, events, start)
        return Placement(Clock(start), "StartTime", moved(events, Clock(start * is_unshifted)), table)
    clock, by = _borrowed(dataset, source, table)
    return Placement(clock, by, moved(events, clock) if is_own and source.suffix != VIDEO.suffix else events, table)


def _shared_events(dataset: Dataset, tracks: Source) -> tuple[Path | None, pd.DataFrame]:
    """Those of the task in `beh/` or above, as the video has them on the clock."""
    table, events = _events(dataset, _in_beh(tracks))
    for placed in (place(dataset, video) for video in _videos_of(dataset, tracks)):
        if placed.table == table:
            return table, placed.events
    return table, events


def _events(dataset: Dataset, source: Source) -> tuple[Path | None, pd.DataFrame]:
    try:
        return events_of(dataset, source)
    except InputError as error:
        warn(error.path, f"{error.cause} Its events are not used. {error.remedy}")
        return None, event_table([])


def _in_beh(source: Source) -> Source:
    return replace(source, path=source.path.parents[1] / VIDEO.datatype / source.path.name)


def _shared_names(events: pd.DataFrame, others: pd.DataFrame) -> list[str]:
    return sorted(set(onsets_by_name(events)) & set(onsets_by_name(others)))


def _by_pulses(events: pd.DataFrame, others: pd.DataFrame, table: Path | None = None) -> tuple[Clock | None, str]:
    """The clock that shared events give, and why there is none or it is in doubt. Its drift is said of `table`."""
    names, is_copy = _shared_names(events, others), _is_copy(events, others)
    shared = events[events["trial_type"].isin(names)]
    # Two logs of even pulses can be the same without being copies: each device may have missed another end.
    if not names or (is_copy and not _are_pulses(shared)):
        return None, ""
    theirs, ours = onsets_by_name(events), onsets_by_name(others)
    if crowded := [name for name in names if max(len(theirs[name]), len(ours[name])) > MAX_PULSES]:
        return None, f"its events ({listed(crowded)}) are over the limit of {MAX_PULSES:,} pulses."
    clock, rival, whole = match_events(theirs, ours)
    if rival:
        doubt = f"the offset is ambiguous: its events ({listed(names)}) repeat evenly, and also fit {rival:.3g} s off."
        return whole if _are_trials(shared) else None, doubt
    if is_copy:
        return None, ""
    if clock is None:
        return None, f"its events ({listed(names)}) fit those of the other table in no one way."
    if table and abs(clock.scale - 1) > USUAL_DRIFT:
        fit = f"{clock.pairs} events agree to {1e3 * clock.residual:.0f} ms"
        warn(table, f"its second lasts {clock.scale:.4f} s on the other clock ({fit}). Is the frame rate misstated?")
    return clock, ""


def _are_pulses(events: pd.DataFrame) -> bool:
    return _spacing(events) < TRIAL_SPACING and not (events["duration"] > TRIAL_DURATION).any()


def _are_trials(events: pd.DataFrame) -> bool:
    return _spacing(events) >= TRIAL_SPACING and bool((events["duration"] >= TRIAL_DURATION).all())


def _spacing(events: pd.DataFrame) -> float:
    return min(
        (float(np.median(np.diff(own))) for own in onsets_by_name(events).values() if len(own) > 1), default=np.inf
    )


def _is_copy(events: pd.DataFrame, others: pd.DataFrame) -> bool:
    """One table that was put beside two recordings says nothing of when either began."""
    ours, theirs = onsets_by_name(events), onsets_by_name(others)
    shared = set(ours) & set(theirs)
    return bool(shared) and all(np.array_equal(ours[name], theirs[name]) for name in shared)


def _counts_from_own_start(dataset: Dataset, source: Source, events: pd.DataFrame, start: float) -> bool:
    """A device's own log of pulses shows it, by lagging the neural recording's by about its StartTime."""
    for recording in _of_same_run(dataset, source, IEEG):
        if clock := _by_pulses(events, _events(dataset, recording)[1])[0]:
            return abs(clock.offset - start) < abs(clock.offset)
    return False


def _borrowed(dataset: Dataset, source: Source, table: Path | None) -> tuple[Clock, str]:
    """The start of a file that states none."""
    videos = _videos_of(dataset, source)
    for first in _references(dataset, source, table, videos) if _acquired(source.path) else ():
        if (lead := _apart(source.path, first.path)) is not None:
            start = place(dataset, first).clock.offset if first in videos else _stated(first)
            return Clock(start + lead), "acq_time"
    placed = [place(dataset, video) for video in videos]
    if len({own.clock for own in placed}) > 1:
        cause = f"its task has videos with different starts ({listed([video.path.name for video in videos])})."
        warn(source.path, f"{cause} It is taken to start at 0; give it a StartTime, or its video's acq- label.")
    elif placed and placed[0].by:
        return placed[0].clock, f"its video's {placed[0].by}"
    return Clock(), ""


def _references(dataset: Dataset, source: Source, table: Path | None, videos: Sequence[Source]) -> list[Source]:
    """The files that may have begun at time 0 of the events, the likeliest first."""
    if table is None:
        return list(videos)
    logs = [Source(table, {}), *_of_same_run(dataset, source, Kind(VIDEO.datatype, "beh", (".tsv",)))]
    beside = source if table.parent == source.path.parent else _in_beh(source)
    events = _events(dataset, beside)[1]
    recordings = [other for kind in (IEEG, BOLD) for other in _of_same_run(dataset, source, kind)]
    sharing = [other for other in recordings if _has_these_events(dataset, other, table, events, source)]
    kin = [] if videos else _of_same_run(dataset, source, VIDEO if source.suffix == VIDEO.suffix else TRACKS)
    kin = [other for other in kin if table in (dataset.companion(o, "events", ".tsv") for o in (other, _in_beh(other)))]
    dated = sorted((time, other.path, other) for other in kin if (time := _acquired(other.path)) is not None)
    earliest = [other for *_, other in dated[:1] if other.path != source.path]
    return [*logs, *videos, *sharing, *earliest]


def _has_these_events(dataset: Dataset, recording: Source, table: Path, events: pd.DataFrame, source: Source) -> bool:
    """The table itself or a copy; or, where it lies beside no recording, no others."""
    own_table, own = _events(dataset, recording)
    if own_table is None:
        return table.parent != source.path.parent
    return own_table == table or _is_copy(own, events)


def _stated(source: Source) -> float:
    return (sidecar_number(source, "StartTime") if source.suffix in (VIDEO.suffix, TRACKS.suffix) else 0) or 0.0


def _videos_of(dataset: Dataset, source: Source) -> list[Source]:
    """Those from which tracks may have been made."""
    videos = [] if source.suffix == VIDEO.suffix else _of_same_run(dataset, source, VIDEO)
    own = [video for video in videos if video.entities.get("acq") == source.entities.get("acq")]
    return own or [v for v in videos if source.entities.get("acq", "").startswith(v.entities.get("acq", ""))] or videos


def _of_same_run(dataset: Dataset, source: Source, kind: Kind) -> list[Source]:
    found = dataset.find_any(*kind, source.subject)
    return [other for other in found if all(other.entities.get(k) == source.entities.get(k) for k in SAME_RUN)]


def _apart(path: Path, other: Path) -> float | None:
    """How long after the `other` a file began."""
    times = _acquired(path), _acquired(other)
    if times[0] is None or times[1] is None:
        return None
    if abs(lead := (times[0] - times[1]).total_seconds()) > MAX_APART:
        warn(path, f"its acq_time is {abs(lead) / 3600:.3g} hours from that of {other.name}, and is not used.")
        return None
    return lead


def _acquired(path: Path) -> pd.Timestamp | None:
    """When a file began, by its visit's scans.tsv. A date without a time of day aligns nothing."""
    for scans in sorted(path.parents[1].glob("sub-*_scans.tsv")):
        try:
            table = read_table(scans, ["filename"], ["acq_time"]).reindex(columns=["filename", "acq_time"]).dropna()
            own = [time for name, time in table.values if re.split(r"[/\\]", name)[-1] == path.name and ":" in time]
            return _as_time(own[0], scans) if own else None
        except InputError as error:
            warn(scans, f"{error.cause} Its times are not used. {error.remedy}")
    return None


def _as_time(text: str, scans: Path) -> pd.Timestamp:
    dated = f"2000-01-01T{text:0>8}" if re.match("[0-9]{1,2}:", text) else text  # a time of day alone
    try:
        return pd.to_datetime(dated.replace(",", "."), format="ISO8601", utc=True)
    except ValueError as error:
        raise InputError(scans, f"acq_time is {text!r}.", "Write it as 2024-05-31T13:45:30.25.") from error
