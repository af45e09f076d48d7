"""A PET scan as its sidecar describes it. Times are seconds after the injection."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from bids_app.errors import InputError, warn
from bids_app.inputs.images import read_header
from bids_app.inputs.pet.decay import Decay, describe_decay
from bids_app.inputs.pet.frames import MAX_FRAMES, frame_times
from bids_app.inputs.sidecars import as_number, is_absent
from bids_app.inputs.source import Source

ISOTOPE = re.compile(r"(?i)\^?(18\^?-?f|11\^?-?c|15\^?-?o|13\^?-?n|68\^?-?ga)|\b(f|c|o|n|ga)-?\^?(18|11|15|13|68)\^?")
FDG = re.compile(r"fdg|deoxy.*glucose")
UNCORRECTED = re.compile(r"(^|[\W_])(nac|no[\W_]?ac)($|[\W_])", re.IGNORECASE)
NO_CORRECTION = re.compile(r"none|no|false|nac|(not |un)corrected|no (attenuation )?correction", re.IGNORECASE)
RECONSTRUCTION = ("ReconMethodParameterValues", "ReconFilterSize", "ConvolutionKernel")


@dataclass(frozen=True)
class PetScan:
    source: Source
    orientation: str
    starts: tuple[float, ...]  # NaN where the sidecar does not say
    durations: tuple[float, ...]  # NaN only for a single frame
    decay: Decay
    tracer: str | None
    reconstruction: str | None
    attenuated: str | None  # what shows that attenuation was not corrected

    @property
    def half_life(self) -> float | None:
        """If the frames have yet to be corrected for decay, and can be."""
        is_timed = np.isfinite([*self.starts, *self.durations]).all()
        return self.decay.half_life if self.decay.is_corrected is False and is_timed else None


def describe_pet(source: Source, orientation: str) -> PetScan:
    header, metadata = read_header(source.path, orientation), source.metadata
    if header.volumes > MAX_FRAMES:
        cause = f"the image has {header.volumes} frames, over the limit of {MAX_FRAMES}."
        raise InputError(source.path, cause, "Reconstruct it with longer frames.")
    starts, durations = frame_times(source, header.volumes)
    is_set = header.volumes > 1 and header.time_step not in (0, 1)
    if is_set and not np.isclose(durations, header.time_step, 0.02).any():
        warn(source.path, f"the header gives frames of {header.time_step:g} s. The sidecar's FrameDuration is used.")
    decay = describe_decay(source, starts, durations)
    times = tuple((starts - (decay.injected or 0)).tolist()), tuple(durations.tolist())
    scan = PetScan(source, orientation, *times, decay, _tracer(metadata), _reconstruction(metadata), _nac(source))
    if decay.is_corrected is False and scan.half_life is None and header.volumes > 1:
        cause = "decay is not corrected, and that takes TracerRadionuclide and FrameTimesStart."
        warn(source.sidecar_of("ImageDecayCorrected"), f"{cause} Late frames count for too little.")
    return scan


def _first(metadata: dict[str, Any], *keys: str) -> str | None:
    return next((str(metadata[key]).strip() for key in keys if not is_absent(metadata.get(key))), None)


def _tracer(metadata: dict[str, Any]) -> str | None:
    """Without its isotope, so that [18F]FDG and Fluorodeoxyglucose are one."""
    name = _first(metadata, "TracerName", "Radiopharmaceutical") or ""
    if FDG.search(name.lower()):
        return "FDG"
    return re.sub(r"[\W_]", "", ISOTOPE.sub("", name)) or None


def _reconstruction(metadata: dict[str, Any]) -> str | None:
    def spelt(value: Any) -> str:
        if isinstance(value, list):
            return " ".join(map(spelt, value))
        return str(value) if as_number(value) is None else f"{as_number(value):g}"

    method = _first(metadata, "ReconMethodName", "ReconstructionMethod")
    details = [f"{key} {spelt(metadata[key])}" for key in RECONSTRUCTION if not is_absent(metadata.get(key))]
    return ", ".join(filter(None, [method, *details])) or None


def _nac(source: Source) -> str | None:
    metadata, label = source.metadata, source.entities.get("rec", "")
    if label.lower().startswith("nac"):
        return f"rec-{label}"
    for key in ("AttenuationCorrection", "AttenuationCorrectionMethod"):
        if NO_CORRECTION.fullmatch(str(metadata.get(key, "")).strip()) and metadata[key] is not None:
            return key
    if not is_absent(corrections := metadata.get("CorrectedImage")) and "ATTN" not in str(corrections).upper():
        return "CorrectedImage"
    keys = ("ImageType", "SeriesDescription")
    return next((key for key in keys if UNCORRECTED.search(str(metadata.get(key, "")))), None)
