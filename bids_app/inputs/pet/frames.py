"""When a scan's frames began and how long they lasted, in seconds after TimeZero."""

import re
from typing import Any

import numpy as np

from bids_app.errors import InputError, warn
from bids_app.inputs.sidecars import SECONDS, as_number, is_absent, size_of
from bids_app.inputs.source import Source

STARTS, DURATIONS, ENDS = "FrameTimesStart", "FrameDuration", "FrameTimesEnd"
ALIASES = {"FrameTimeStart": STARTS, "FrameStartTimes": STARTS, "FrameDurations": DURATIONS, "FrameTimeEnd": ENDS}
MAX_FRAMES = 2000
MAX_SECONDS = 30 * 86_400
LONGEST_FRAME = 6 * 3600  # s
REPEAT = re.compile(r"([0-9]{1,4})[x\u00d7*](.+)")


def frame_times(source: Source, frames: int) -> tuple[np.ndarray, np.ndarray]:
    """Starts and durations, NaN where the sidecar does not say."""
    metadata = _flattened(source.metadata)
    durations = _listed(source, metadata, DURATIONS) * _unit(source, metadata, DURATIONS, 1.0)
    starts, ends = (_times(source, metadata, key, durations) for key in (STARTS, ENDS))
    if len(starts) == frames + 1 and not len(ends) and len(durations) in (0, frames):  # the frames' edges
        starts, ends = starts[:-1], starts[1:]
    if not len(durations) and len(starts) == len(ends):
        durations = ends - starts
    if len(durations) == 1 and frames > 1 and (len(starts) == frames or not len(starts)):
        durations = np.repeat(durations, frames)
    _check_lengths(source, starts, durations)
    starts = _from_time_zero(source, starts, durations)
    if frames == 1:
        return _one_frame(source, starts, durations)
    _check_frames(source, starts, durations, frames)
    return starts if len(starts) else np.full(frames, np.nan), durations


def moment(source: Source, key: str) -> float | None:
    """A time after TimeZero, in s. It shares the frames' milliseconds where it is too large for seconds."""
    metadata = _flattened(source.metadata)
    if (value := as_number(metadata.get(key))) is None:
        return None
    usual = _unit(source, metadata, DURATIONS, 1.0)
    return value * _unit(source, metadata, key, usual if usual < 1 and abs(value) > LONGEST_FRAME else 1.0)


def _flattened(metadata: dict[str, Any]) -> dict[str, Any]:
    """Drafts of PET-BIDS kept the times under Time, at first as rows of a table FrameTimes."""
    nested = metadata.get("Time")
    flat = (nested if isinstance(nested, dict) else {}) | metadata
    flat = {ALIASES[key]: value for key, value in flat.items() if key in ALIASES} | flat
    table = flat.get("FrameTimes")
    if not (isinstance(table, dict) and isinstance(rows := table.get("Values"), list)):
        return flat
    labels, units = table.get("Labels") or ["start", "end"], table.get("Units")
    for place, label in enumerate(labels if isinstance(labels, list) else ()):
        key = next((key for key in (STARTS, DURATIONS, ENDS) if key[-3:].lower() in str(label).lower()), "")
        flat.setdefault(key, [row[place] if isinstance(row, list) and place < len(row) else row for row in rows])
        flat.setdefault(f"{key}Units", units[place] if isinstance(units, list) and place < len(units) else units)
    return flat


def _listed(source: Source, metadata: dict[str, Any], key: str) -> np.ndarray:
    """From a number, a list, a column as MATLAB writes it, or text such as "6x10, 4x60"."""
    numbers: list[float] = []
    for item in [] if is_absent(metadata.get(key)) else _items(metadata[key]):
        repeat = REPEAT.fullmatch(item) if isinstance(item, str) and key == DURATIONS else None
        if (number := as_number(repeat[2] if repeat else item)) is None or abs(number) > 1000 * MAX_SECONDS:
            raise InputError(source.sidecar_of(key), f"{key} holds {item!r}.", "Give a list of numbers, in seconds.")
        numbers += [number] * (int(repeat[1]) if repeat else 1)
    return np.array(numbers, float)


def _items(value: Any) -> list[Any]:
    if isinstance(value, list):
        return [item for entry in value for item in _items(entry)]
    if isinstance(value, str):
        return re.split(r"[\s,;\\]+", re.sub(r"\s*([x\u00d7*])\s*", r"\1", value).strip("[]() "))
    return [value]


def _unit(source: Source, metadata: dict[str, Any], key: str, otherwise: float) -> float:
    unit = metadata.get(f"{key}Units")
    if is_absent(unit):
        return otherwise
    unit = unit[0] if isinstance(unit, list) else unit
    if (seconds := size_of(unit, SECONDS | {"m": 60.0})) is None:
        raise InputError(source.sidecar_of(f"{key}Units"), f"{key}Units is {unit!r}.", "Write s, ms or min.")
    return seconds


def _times(source: Source, metadata: dict[str, Any], key: str, durations: np.ndarray) -> np.ndarray:
    """With no unit of their own, they are in that of the durations, unless only seconds make sense."""
    values, usual = _listed(source, metadata, key), _unit(source, metadata, DURATIONS, 1.0)
    if len(values) == len(durations) > 1:
        usual = min((usual, 1.0), key=lambda unit: np.abs(unit * np.diff(values) - durations[:-1]).sum())
    elif values.max(initial=0) * usual > LONGEST_FRAME if usual > 1 else values.max(initial=0) <= LONGEST_FRAME:
        usual = 1.0
    return values * _unit(source, metadata, key, usual)


def _from_time_zero(source: Source, starts: np.ndarray, durations: np.ndarray) -> np.ndarray:
    if not (scan_start := moment(source, "ScanStart")) or abs(scan_start) > MAX_SECONDS:
        return starts
    if not len(starts):
        return scan_start + np.cumsum(durations) - durations
    if starts[0] == 0 and scan_start > 1:
        cause = f"ScanStart is {scan_start:g} s, but FrameTimesStart begins at 0."
        warn(source.sidecar_of(STARTS), f"{cause} The frames are taken to count from the scan's start.")
        return starts + scan_start
    return starts


def _check_lengths(source: Source, starts: np.ndarray, durations: np.ndarray) -> None:
    if durations.max(initial=0) > LONGEST_FRAME:
        cause = f"a frame lasts {durations.max():.0f} s. The times look like milliseconds."
        remedy = 'Give them in seconds, or add "FrameDurationUnits": "ms".'
        raise InputError(source.sidecar_of(DURATIONS), cause, remedy)
    if np.abs(starts).max(initial=0) > MAX_SECONDS / 3:
        cause = f"FrameTimesStart reaches {np.abs(starts).max():.0f} s. It looks like milliseconds."
        raise InputError(source.sidecar_of(STARTS), cause, "Give it in seconds.")


def _one_frame(source: Source, starts: np.ndarray, durations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if len(durations) > 1:
        cause = f"the sidecar lists {len(durations)} frames, but the image has one."
        warn(source.path, f"{cause} It is taken as their mean.")
    duration = durations.sum() if durations.sum() > 0 else np.nan
    return np.array([starts[0] if len(starts) else np.nan]), np.array([duration])


def _check_frames(source: Source, starts: np.ndarray, durations: np.ndarray, frames: int) -> None:
    path = source.sidecar_of(DURATIONS)
    if not len(durations):
        cause = f"there is no FrameDuration, so the image's {frames} frames cannot be weighted."
        raise InputError(path, cause, "List each frame's length in seconds.")
    for key, values in ((DURATIONS, durations), (STARTS, starts)):
        if len(values) not in (0, frames):
            cause = f"{key} lists {len(values)} frames, but the image has {frames}."
            raise InputError(source.sidecar_of(key), cause, "Give one value for each frame, in seconds.")
    if (durations <= 0).any():
        cause = f"FrameDuration is {durations.min():g} for frame {durations.argmin() + 1}."
        raise InputError(path, cause, "Give each frame's length in seconds.")
    if len(starts):
        _check_sequence(source, starts, durations)


def _check_sequence(source: Source, starts: np.ndarray, durations: np.ndarray) -> None:
    steps, path = np.diff(starts), source.sidecar_of(DURATIONS)
    if (late := np.flatnonzero(steps < 0.9 * durations[:-1] - 1)).size:
        first = late[0]
        cause = f"frame {first + 1} starts at {starts[first]:g} s and lasts {durations[first]:g} s"
        remedy = "FrameTimesStart and FrameDuration are both in seconds; a duration is no end time."
        raise InputError(path, f"{cause}, but the next starts at {starts[first + 1]:g} s.", remedy)
    if np.median(steps / durations[:-1]) > 2:
        warn(path, "most frames are followed by a gap longer than themselves. Check FrameTimesStart and its unit.")
