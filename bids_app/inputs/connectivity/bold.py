"""BOLD runs: their echoes, timing and volumes."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from bids_app.errors import InputError, Skip, warn
from bids_app.inputs.dataset import Dataset
from bids_app.inputs.derivatives import is_derived
from bids_app.inputs.images import Header, iter_volumes, read_header
from bids_app.inputs.sidecars import DIRECTIONS, as_number
from bids_app.inputs.source import Source
from bids_app.methods.image import Grid
from bids_app.settings.analyses import BOLD, CBV

MAX_VOLUMES = 10_000
TR_RANGE = (0.02, 30.0)  # s
MAX_ECHO_SHORTFALL = 2  # volumes; a scan that is stopped by hand can lose its last echoes
AGENT_KEYS = ("ContrastBolusIngredient", "ContrastBolusAgent", "ContrastAgent", "Contrast")
IRON = re.compile(r"\biron|mion|spio|ferumox|feraheme|molday|sinerem|rienso|combidex|p904|cbv", re.IGNORECASE)
NEGATED = re.compile(r"^(no|without|pre)", re.IGNORECASE)


@dataclass(frozen=True)
class SliceTimes:
    axis: int
    times: tuple[float, ...]  # s, in the order in which the slices are stored

    @property
    def middle(self) -> float:
        return (min(self.times) + max(self.times)) / 2

    @property
    def offsets(self) -> np.ndarray:
        """Seconds from the middle of a volume's acquisition."""
        return np.array(self.times) - self.middle


@dataclass(frozen=True)
class BoldRun:
    source: Source  # names the outputs, so it has no echo
    echoes: tuple[Source, ...]  # shortest echo time first
    echo_times: tuple[float, ...]  # empty for a single echo
    grid: Grid
    volumes: int
    repetition_time: float
    slice_times: SliceTimes | None
    shifted_to: float | None = None  # the time to which another pipeline has shifted its slices

    @property
    def start_time(self) -> float:
        """The time that the first volume stands for, once its slices are shifted."""
        return self.slice_times.middle if self.slice_times else self.shifted_to or 0.0

    @property
    def has_agent(self) -> bool:
        return has_agent(self.source)

    @property
    def slice_axis(self) -> int:
        return self.slice_times.axis if self.slice_times else 2

    def read(self, echo: int = 0) -> Iterator[np.ndarray]:
        """The volumes of one echo, up to the length that all echoes have."""
        volumes = iter_volumes(self.echoes[echo].path)
        yield from islice(volumes, self.volumes)
        for _ in volumes:  # a damaged file shows only at its end
            pass


def find_runs(dataset: Dataset) -> list[list[Source]]:
    """The files of each run: one, or one for each echo."""
    runs: dict[tuple, list[Source]] = {}
    for source in dataset.find_all((BOLD, CBV)):
        is_echo = "echo" in source.entities
        key = (
            (source.path.parent, source.suffix, *source.renamed(echo=None).entities.items())
            if is_echo
            else (source.path,)
        )
        runs.setdefault(key, []).append(source)
    return list(runs.values())


def has_agent(source: Source) -> bool:
    """Whether iron in the blood makes the signal follow its volume, and fall with activity."""
    said = [source.entities.get("ce"), *(source.metadata.get(key) for key in AGENT_KEYS)]
    return source.suffix == CBV.suffix or any(IRON.search(str(own)) and not NEGATED.match(str(own)) for own in said)


def run_source(files: Sequence[Source]) -> Source:
    """What a run's outputs are named from."""
    return files[0].renamed(echo=None)


def describe_run(files: Sequence[Source], orientation: str, min_volumes: int, slice_timing: bool) -> BoldRun:
    """Check a run's headers and sidecars."""
    echoes = sorted(files, key=_echo_time) if len(files) > 1 else list(files)
    headers = [read_header(echo.path, orientation) for echo in echoes]
    volumes = _common_length(echoes, headers)
    check_length(echoes[0], volumes, min_volumes)
    repetition_time = repetition_time_of(echoes[0], headers[0])
    slices = _slice_times(echoes[0], headers[0], repetition_time) if slice_timing else None
    echo_times = tuple(map(_echo_time, echoes)) if len(echoes) > 1 else ()
    if len(set(echo_times)) < len(echo_times):
        cause = f"the echoes of this run do not differ in EchoTime: {', '.join(map(str, echo_times))}."
        raise InputError(echoes[0].sidecar_of("EchoTime"), cause, "Give each echo a sidecar with its own EchoTime.")
    return BoldRun(run_source(files), tuple(echoes), echo_times, headers[0].grid, volumes, repetition_time, slices)


def check_raw_magnitude(source: Source) -> None:
    if is_derived(source):
        raise Skip("By its name this series is preprocessed. Give its pipeline's folder with --derivatives.")
    if (part := source.entities.get("part", "mag")) != "mag":
        raise Skip(f"Connectivity is found from magnitude images, and this is part-{part}.")


def check_length(source: Source, volumes: int, min_volumes: int) -> None:
    if volumes < min_volumes:
        raise Skip(f"The run has {volumes} volume{'s' * (volumes != 1)}, and a seed map needs at least {min_volumes}.")
    if volumes > MAX_VOLUMES:
        cause = f"the run has {volumes} volumes, and the limit is {MAX_VOLUMES}."
        raise InputError(source.path, cause, "Split it into several runs, which are then combined.")


def repetition_time_of(source: Source, header: Header | None = None) -> float:
    """The sidecar's, in s. A header's is too often a default to stand in for it."""
    metadata, sidecar = source.metadata, source.sidecar_of("RepetitionTime")
    if "RepetitionTime" not in metadata and "VolumeTiming" in metadata:
        raise Skip("The run has VolumeTiming and no RepetitionTime, but filtering needs evenly spaced volumes.")
    if (seconds := as_number(metadata.get("RepetitionTime"))) is None:
        found = repr(metadata["RepetitionTime"]) if "RepetitionTime" in metadata else "missing"
        raise InputError(sidecar, f"RepetitionTime is {found}.", "Give it as a number of seconds.")
    if not TR_RANGE[0] <= seconds <= TR_RANGE[1]:
        remedy = "The value looks like milliseconds; BIDS wants seconds." if seconds > 0.02 else "Give it in seconds."
        raise InputError(sidecar, f"RepetitionTime is {seconds:g}.", remedy)
    if header and not math.isclose(header.time_step, seconds, rel_tol=1e-3):
        differs = f"the header's repetition time is {header.time_step:g} s, but the sidecar's is {seconds:g} s."
        warn(source.path, f"{differs} The sidecar's is used.")
    return seconds


def _common_length(echoes: Sequence[Source], headers: Sequence[Header]) -> int:
    for echo, header in zip(echoes, headers, strict=True):
        if not header.grid.matches(headers[0].grid):
            cause = f"this echo does not lie on the voxels of {echoes[0].path.name}."
            raise InputError(echo.path, cause, "Convert the echoes again, or name them as separate runs.")
    lengths = [header.volumes for header in headers]
    shortest, listed = echoes[int(np.argmin(lengths))], f"the echoes have {', '.join(map(str, lengths))} volumes."
    if max(lengths) - min(lengths) > MAX_ECHO_SHORTFALL:
        raise InputError(shortest.path, listed, "Convert the echoes again: they should have the same length.")
    if max(lengths) > min(lengths):
        warn(shortest.path, f"{listed} The first {min(lengths)} of each are used.")
    return min(lengths)


def _echo_time(echo: Source) -> float:
    seconds = as_number(echo.metadata.get("EchoTime"))
    if seconds is None or not 0 < seconds < 1:
        cause = f"EchoTime is {echo.metadata.get('EchoTime', 'missing')}, and the echoes are combined by it."
        raise InputError(echo.sidecar_of("EchoTime"), cause, "Give it in seconds, such as 0.03.")
    return seconds


def _slice_times(source: Source, header: Header, repetition_time: float) -> SliceTimes | None:
    metadata, sidecar = source.metadata, source.sidecar_of("SliceTiming")
    if (given := metadata.get("SliceTiming")) is None:
        return None
    direction = metadata.get("SliceEncodingDirection") or "ijk"[2 if header.slice_axis is None else header.slice_axis]
    if direction not in DIRECTIONS:
        cause, remedy = f"SliceEncodingDirection is {direction!r}.", f"Use one of {', '.join(DIRECTIONS)}."
        raise InputError(source.sidecar_of("SliceEncodingDirection"), cause, remedy)
    axis = "ijk".index(direction[0])
    times = [time for time in map(as_number, given) if time is not None] if isinstance(given, list) else []
    if not isinstance(given, list) or len(times) != len(given):
        raise InputError(sidecar, "SliceTiming is not a list of numbers.", "Give each slice's time in seconds.")
    if len(times) != header.grid.shape[axis]:
        found = f"SliceTiming has {len(times)} values, but the image has {header.grid.shape[axis]} slices."
        warn(sidecar, f"{found} Slice timing is not corrected.")
        return None
    _check_within_volume(times, repetition_time, source)
    return SliceTimes(axis, tuple(times[::-1] if direction.endswith("-") else times)) if len(set(times)) > 1 else None


def _check_within_volume(times: list[float], repetition_time: float, source: Source) -> None:
    if min(times) >= 0 and max(times) <= repetition_time:
        return
    extreme = min(times) if min(times) < 0 else max(times)
    remedy = "Correct one of them, or set connectivity.slice_timing=false."
    if 10 * repetition_time < extreme <= 1000 * repetition_time:
        remedy = "The values look like milliseconds; BIDS wants seconds."
    cause = f"SliceTiming reaches {extreme:g}, but RepetitionTime is {repetition_time:g} s."
    raise InputError(source.sidecar_of("SliceTiming"), cause, remedy)
