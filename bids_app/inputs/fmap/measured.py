"""Field maps made of gradient echoes: a phase difference, two phases, or the scanner's own map."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bids_app.errors import InputError
from bids_app.inputs.images import RECONVERT, read_header, read_image, read_series
from bids_app.inputs.sidecars import is_absent, plain_unit, sidecar_number
from bids_app.inputs.source import Source
from bids_app.methods.fmap.phase import TURN, Measured, NoPhase, as_radians, from_hertz, from_phase
from bids_app.methods.image import Image
from bids_app.methods.register.scales import finite
from bids_app.methods.resample import resample
from bids_app.settings.analyses import MAGNITUDES

PROTON = 42.577478e6  # Hz/T
HERTZ = {"hz": 1.0, "hertz": 1.0, "rad/s": 1 / TURN, "rad/sec": 1 / TURN, "t": PROTON, "tesla": PROTON}
HERTZ |= {"mt": PROTON / 1e3, "ut": PROTON / 1e6}
MAX_ECHO_GAP = 0.05  # s


@dataclass(frozen=True)
class PhaseMap:
    images: tuple[Source, ...]  # one, or two phases
    magnitude: Source | None
    factor: float  # the seconds between the echoes; or for the scanner's own map, the Hz in its unit
    orientation: str

    def read(self) -> tuple[Measured, Image | None]:
        """With the magnitude, on the same voxels."""
        first, *second = (finite(read_image(own.path, self.orientation, is_signed=True)) for own in self.images)
        magnitude = None
        if self.magnitude:
            series = read_series(self.magnitude.path, self.orientation)
            magnitude = resample(finite(series.with_data(series.data[..., 0])), first.grid)
            magnitude = magnitude if magnitude.data.max() > 0 else None
        try:
            if self.images[0].suffix == "fieldmap":
                return from_hertz(first.with_data(first.data * np.float32(self.factor)), magnitude), magnitude
            *earlier, later = (_radians(own, source) for own, source in zip((first, *second), self.images, strict=True))
            return from_phase(first.with_data(later - sum(earlier)), self.factor, magnitude), magnitude
        except NoPhase as reason:
            remedy = "Convert it again, or store it in radians with Units set to rad."
            raise InputError(self.images[0].path, f"the image cannot be used, because {reason}.", remedy) from None


def describe_phase(files: Sequence[Source], orientation: str) -> PhaseMap:
    by_suffix = {source.suffix: source for source in files}
    magnitude = next((by_suffix[own] for own in MAGNITUDES if own in by_suffix), None)
    if source := by_suffix.get("fieldmap"):
        return PhaseMap((source,), magnitude, _in_hertz(source), orientation)
    if source := by_suffix.get("phasediff"):
        return PhaseMap((source,), magnitude, _gap((source, "EchoTime1"), (source, "EchoTime2")), orientation)
    phases = [by_suffix[own] for own in ("phase1", "phase2") if own in by_suffix]
    if len(phases) < 2:
        raise InputError(phases[0].path, "the other echo's phase is missing.", "A field takes phase1 and phase2.")
    if not read_header(phases[0].path).grid.matches(read_header(phases[1].path).grid):
        raise InputError(phases[1].path, f"it does not lie on the voxels of {phases[0].path.name}.", RECONVERT)
    return PhaseMap(tuple(phases), magnitude, _gap(*((source, "EchoTime") for source in phases)), orientation)


def _gap(*echoes: tuple[Source, str]) -> float:
    times = []
    for source, key in echoes:
        if (seconds := sidecar_number(source, key)) is None or not 0 <= seconds < 1:
            cause = f"{key} is {'missing' if seconds is None else f'{seconds:g}'}."
            raise InputError(source.sidecar_of(key), cause, "Give it in seconds, such as 0.005.")
        times.append(seconds)
    if not 0 < abs(times[1] - times[0]) < MAX_ECHO_GAP:
        cause = f"the echo times are {times[0]:g} and {times[1]:g} s."
        raise InputError(source.sidecar_of(key), cause, "They should lie a few milliseconds apart.")
    return times[1] - times[0]


def _in_hertz(source: Source) -> float:
    units = source.metadata.get("Units")
    if plain_unit(units) not in HERTZ:
        cause = f"Units is {'missing' if is_absent(units) else repr(units)}."
        raise InputError(source.sidecar_of("Units"), cause, "Give Hz, rad/s or T.")
    return HERTZ[plain_unit(units)]


def _radians(image: Image, source: Source) -> np.ndarray:
    return as_radians(image.data, plain_unit(source.metadata.get("Units")).startswith("rad"))
