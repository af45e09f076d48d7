"""From activity to SUV: the dose, and the body's weight."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from bids_app.errors import InputError, warn
from bids_app.inputs.participants import Participants
from bids_app.inputs.pet.scan import PetScan
from bids_app.inputs.sheets import WEIGHTS
from bids_app.inputs.sidecars import GRAMS, as_number, plain_unit, size_of
from bids_app.inputs.source import Source

BECQUERELS = {"bq": 1.0, "kbq": 1e3, "mbq": 1e6, "gbq": 1e9, "nci": 37.0, "uci": 3.7e4, "mci": 3.7e7, "ci": 3.7e10}
PER_ML = re.compile(r"(.+?)/?(ml|cc|ccm|cm3|cm\^3|cm³)")
ALREADY_SUV = ("g/ml", "gml", "suv", "suvbw")
WEIGHT = "the body's weight (BodyWeight, or a column weight in participants.tsv or sessions.tsv)"
AGREEMENT = 0.1
EARLY = 120  # s; no scanner corrects to a time further before the injection


@dataclass(frozen=True)
class Suv:
    """`factor` takes the static image's values to g/mL. Without it, `lacks` names what is missing."""

    factor: float | None = None
    lacks: tuple[str, ...] = ()


class Weight(NamedTuple):
    grams: float
    where: str


def describe_suv(scan: PetScan, participants: Participants) -> Suv:
    """Activity per mL, over the injected dose per gram of body weight, with both at one time."""
    if scan.attenuated:
        return Suv(lacks=("a correction for attenuation",))
    source, units = scan.source, plain_unit(scan.source.metadata.get("Units"))
    if units in ALREADY_SUV:
        return _as_reweighed(source, participants)
    per_ml = PER_ML.fullmatch(units)
    parts = {"Units, such as Bq/mL": BECQUERELS.get(per_ml[1]) if per_ml else None, **_dose(source)}
    parts |= {WEIGHT: _grams(source, participants)} | _dose_left(scan)
    if lacks := tuple(name for name, value in parts.items() if value is None or value <= 0):
        return Suv(lacks=lacks)
    activity, dose, dose_unit, grams, left = (float(value or 0) for value in parts.values())
    return Suv(activity * grams / (dose * dose_unit * left))


def _as_reweighed(source: Source, participants: Participants) -> Suv:
    """The console made the image's SUV with its own weight."""
    console = _from_sidecar(source, "PatientWeight")
    if console is None:
        return Suv(1.0)
    grams = _grams(source, participants)
    return Suv(grams / console.grams) if grams else Suv(lacks=(WEIGHT,))


def _dose(source: Source) -> dict[str, float | None]:
    metadata = source.metadata
    dose = as_number(metadata.get("InjectedRadioactivity"))
    unit = BECQUERELS.get(plain_unit(metadata.get("InjectedRadioactivityUnits")))
    console = as_number(metadata.get("RadionuclideTotalDose"))
    if dose and unit and console and not math.isclose(dose * unit, console, rel_tol=AGREEMENT):
        found = f"InjectedRadioactivity is {dose * unit / 1e6:.4g} MBq, but RadionuclideTotalDose {console / 1e6:.4g}."
        warn(source.sidecar_of("InjectedRadioactivity"), f"{found} SUV uses the first.")
    return {"InjectedRadioactivity": dose, "InjectedRadioactivityUnits, such as MBq": unit}


def _dose_left(scan: PetScan) -> dict[str, float | None]:
    """The share of the dose at the time to which the image is corrected, under the name of what it may lack."""
    decay = scan.decay
    if decay.is_corrected is None or decay.injected is None:
        return {"InjectionStart" if decay.injected is None else "ImageDecayCorrected": None}
    if not decay.is_corrected:
        return {"TracerRadionuclide and the frames' times, to correct for decay": 1.0 if scan.half_life else None}
    if decay.corrected_to is None or abs(delay := decay.corrected_to - decay.injected) > 20 * (decay.half_life or 1e99):
        return {"ImageDecayCorrectionTime, in s after TimeZero": None}
    if decay.half_life is None:
        return {"a known TracerRadionuclide": 1.0 if delay == 0 else None}
    if delay < -EARLY and decay.conflicts:
        return {"an InjectionStart that is not after the time to which decay is corrected": None}
    return {"": 0.5 ** (delay / decay.half_life)}


def _grams(source: Source, participants: Participants) -> float | None:
    """The most trusted weight that the species can have. Any other that disagrees is named."""
    weights, (least, most) = list(_weights(source, participants)), _range_kg(source, participants)
    chosen = next((weight for weight in weights if least <= weight.grams / 1e3 <= most), None)
    for other in weights:
        found = f"{other.where} gives a weight of {other.grams / 1e3:.4g} kg"
        if chosen is None:
            warn(source.path, f"{found}, but the species weighs {least:g} to {most:g} kg. There is no SUV.")
        elif not math.isclose(other.grams, chosen.grams, rel_tol=AGREEMENT):
            warn(source.path, f"{found}, but {chosen.where} gives {chosen.grams / 1e3:.4g} kg, which SUV uses.")
    return chosen.grams if chosen else None


def _weights(source: Source, participants: Participants) -> Iterator[Weight]:
    """The visit's, the scan's, the participant's, and last what was typed at the console to start the scan."""
    tabled, is_of_visit = _from_tables(source, participants)
    own, console = (_from_sidecar(source, key) for key in ("BodyWeight", "PatientWeight"))
    is_copy = own is not None and console is not None and own.grams == console.grams
    yield from filter(None, [tabled, own, console] if is_of_visit or is_copy else [own, tabled, console])


def _from_sidecar(source: Source, key: str) -> Weight | None:
    metadata = source.metadata
    grams = (as_number(metadata.get(key)) or 0) * (size_of(metadata.get(f"{key}Units", "kg"), GRAMS) or 0)
    return Weight(grams, key) if grams > 0 else None


def _from_tables(source: Source, participants: Participants) -> tuple[Weight | None, bool]:
    try:
        found = participants.quantity(source.subject, source.session, WEIGHTS)
    except InputError as error:  # only SUV needs the weight
        warn(error.path, f"{error.cause} It gives no SUV.")
        return None, False
    if found is None:
        return None, False
    if (grams := size_of(found.unit or "kg", GRAMS)) is None:
        warn(found.path, f"the unit of weight, {found.unit!r}, is not kg, g or lb. It gives no SUV.")
        return None, False
    if found.unit is None:
        warn(found.path, "the weight has no Units in the table's sidecar. SUV takes it as kilograms.")
    return Weight(found.value * grams, found.path.name), found.is_of_visit


def _range_kg(source: Source, participants: Participants) -> tuple[float, float]:
    try:
        brain = participants.species(source.subject).brain
    except InputError:
        brain = None
    return brain.body_kg if brain else (0, math.inf)
