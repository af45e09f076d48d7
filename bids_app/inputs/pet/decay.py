"""When the tracer was injected, and to what time the image is corrected for decay.

Where the sidecar disagrees with itself, what the scanner recorded wins over what a converter or a person added.
"""

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from bids_app.inputs.pet.frames import moment
from bids_app.inputs.sidecars import DAY, as_number, as_truth
from bids_app.inputs.source import Source
from bids_app.methods.pet.frames import decay_factors

HALF_LIVES = {  # s
    **{"f18": 6586.2, "c11": 1221.8, "n13": 597.9, "o15": 122.24, "ga68": 4062.6},
    **{"cu64": 45_723.6, "zr89": 282_276.0, "rb82": 75.45, "i124": 360_806.0},
}
SYMBOLS = {"copper": "cu", "gallium": "ga", "zirconium": "zr", "rubidium": "rb"}
AGREEMENT = 0.04  # of the activity; some scanners fold the positron fraction into their factors
CLOCK = re.compile(r"([0-2]?[0-9]):?([0-5][0-9]):?([0-5][0-9](\.[0-9]*)?)")


@dataclass(frozen=True)
class Decay:
    """Times are in s after TimeZero, and None where they are not known."""

    half_life: float | None
    injected: float | None
    is_corrected: bool | None
    corrected_to: float | None
    conflicts: tuple[str, ...] = ()


def describe_decay(source: Source, starts: np.ndarray, durations: np.ndarray) -> Decay:
    metadata, conflicts = source.metadata, list[str]()
    half_life, injected = _half_life(metadata, conflicts), _injection(source, conflicts)
    factors, mode = _factors(metadata, len(starts)), str(metadata.get("DecayCorrection") or "").upper()
    stated, corrected_to = as_truth(metadata.get("ImageDecayCorrected")), moment(source, "ImageDecayCorrectionTime")
    recorded = {"START": True, "ADMIN": True, "NONE": False}.get(mode)
    if None not in (stated, recorded) and stated != recorded:
        conflicts.append(f"ImageDecayCorrected is {str(stated).lower()}, but DecayCorrection is {mode}, which is used.")
    is_corrected = stated if recorded is None else recorded
    if is_corrected and half_life:
        key, times = "DecayCorrection", [injected] if mode == "ADMIN" and injected is not None else []
        if factors is not None and (implied := _implied_times(factors, starts, durations, half_life)):
            key, times = "DecayFactor", implied
        corrected_to = _reconciled(corrected_to, times, key, half_life, conflicts)
    return Decay(half_life, injected, is_corrected, corrected_to, tuple(conflicts))


def _half_life(metadata: dict[str, Any], conflicts: list[str]) -> float | None:
    """Of a radionuclide written as F18, 18F, [18F] or ^18^Fluorine."""
    name = str(metadata.get("TracerRadionuclide", "")).lower()
    element = "".join(re.findall("[a-z]", name))
    symbol = SYMBOLS.get(element, element)
    named = HALF_LIVES.get((symbol[0] if len(symbol) > 2 else symbol) + "".join(re.findall("[0-9]", name)))
    given = as_number(metadata.get("RadionuclideHalfLife")) or 0
    recorded = next((known for known in HALF_LIVES.values() if math.isclose(given, known, rel_tol=0.02)), None)
    if named and recorded and named != recorded:
        conflicts.append(f"TracerRadionuclide is {name}, but RadionuclideHalfLife is {given:g} s, which is used.")
    return recorded or named


def _injection(source: Source, conflicts: list[str]) -> float | None:
    """Converters write 0 where they do not know."""
    metadata, stated = source.metadata, moment(source, "InjectionStart")
    key = next((key for key in ("RadiopharmaceuticalStartTime", "InjectionTime") if key in metadata), "")
    injection, zero = (_time_of_day(metadata.get(name)) for name in (key, "TimeZero"))
    if injection is None or zero is None:
        return stated
    recorded = (injection - zero + DAY / 2) % DAY - DAY / 2
    if stated is not None and abs(recorded - stated) > 60:
        used = "the second" if stated == 0 else "the first"
        conflicts.append(f"InjectionStart is {stated:g} s, but {key} makes it {recorded:g} s; {used} is used.")
    return stated or recorded


def _time_of_day(text: Any) -> float | None:
    match = CLOCK.fullmatch(str(text).strip())
    return 3600 * int(match[1]) + 60 * int(match[2]) + float(match[3]) if match else None


def _factors(metadata: dict[str, Any], frames: int) -> np.ndarray | None:
    """Some scanners write 1 whatever they did."""
    given = metadata.get("DecayFactor", metadata.get("DecayCorrectionFactor"))
    factors = np.array([as_number(value) or 0 for value in (given if isinstance(given, list) else [given])])
    return factors if len(factors) == frames and (factors > 0).all() and (factors != 1).any() else None


def _implied_times(factors: np.ndarray, starts: np.ndarray, durations: np.ndarray, half_life: float) -> list[float]:
    """The time that the factors correct to: with the decay within each frame, and as if they left that out."""
    rate = math.log(2) / half_life
    within = np.log(decay_factors(np.zeros(len(starts)), np.minimum(durations, 20 * half_life), half_life))
    times = starts - (np.log(factors) - np.outer([1, 0], within)) / rate
    return [float(np.median(own)) for own in times if np.isfinite(own).all() and rate * np.ptp(own) < AGREEMENT]


def _reconciled(
    stated: float | None, times: list[float], key: str, half_life: float, conflicts: list[str]
) -> float | None:
    if not times or (stated is not None and any(math.log(2) * abs(t - stated) / half_life < AGREEMENT for t in times)):
        return stated
    if stated is not None:
        found = f"{key} shows that decay was corrected to {times[0]:.0f} s, which is used"
        conflicts.append(f"ImageDecayCorrectionTime is {stated:g} s, but {found}.")
    return times[0]
