"""How an echo-planar image was read out, and one volume that stands for it."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bids_app.errors import InputError
from bids_app.inputs.dataset import Dataset
from bids_app.inputs.dwi.scans import read_bvals
from bids_app.inputs.images import RECONVERT, iter_volumes, read_header
from bids_app.inputs.sidecars import DIRECTIONS, is_absent, sidecar_number
from bids_app.inputs.source import Source
from bids_app.methods.image import Grid, Image

READOUT_RANGE = (0.001, 0.5)  # s
USUAL_READOUT = 0.05  # s, where any would do: to tell directions apart, or for a fit to the anatomy
MAX_AVERAGED, SETTLING = 8, 3  # volumes
FAT_PPM = 3.4  # from water


@dataclass(frozen=True)
class Epi:
    source: Source
    grid: Grid
    step: np.ndarray  # one voxel in the direction of phase encoding, in RAS mm
    readout: float  # s
    volumes: tuple[int, ...]  # those without diffusion weighting that stand for it
    bval: Path | None

    @property
    def per_hertz(self) -> np.ndarray:
        """How far a field of 1 Hz moves tissue."""
        return self.step * self.readout

    def is_against(self, other: "Epi") -> bool:
        """Whether it is distorted another way: opposite, or across."""
        return bool(self.step @ other.step < 0.5 * np.linalg.norm(self.step) * np.linalg.norm(other.step))

    def read(self) -> Image:
        from bids_app.methods.motion import build_reference

        numbered = zip(range(max(self.volumes) + 1), iter_volumes(self.source.path), strict=False)
        volumes = np.nan_to_num([volume for number, volume in numbered if number in self.volumes], posinf=0, neginf=0)
        if not volumes.max() > max(volumes.min(), 0):
            raise InputError(self.source.path, "the image is blank.", RECONVERT)
        return build_reference(volumes, self.grid) if len(volumes) > 1 else Image(volumes[0], self.grid.affine)


def describe_epi(dataset: Dataset, source: Source, orientation: str, usual_readout: float | None = None) -> Epi:
    header, direction = read_header(source.path, orientation), source.metadata.get("PhaseEncodingDirection")
    if direction not in DIRECTIONS:
        cause = f"PhaseEncodingDirection is {'missing' if is_absent(direction) else repr(direction)}."
        raise InputError(source.sidecar_of("PhaseEncodingDirection"), cause, f"Give one of {', '.join(DIRECTIONS)}.")
    axis = "ijk".index(direction[0])
    step = header.grid.affine[:3, axis] * (-1 if direction.endswith("-") else 1)
    if (readout := _readout_time(source, header.grid.shape[axis]) or usual_readout) is None:
        remedy = "Give TotalReadoutTime or EffectiveEchoSpacing, in seconds."
        raise InputError(source.sidecar_of("TotalReadoutTime"), "the readout time is missing.", remedy)
    volumes = np.arange(SETTLING * (header.volumes > SETTLING + MAX_AVERAGED), header.volumes)
    if bval := dataset.companion(source, source.suffix, ".bval"):
        volumes = np.flatnonzero(read_bvals(bval, header.volumes) == 0)
    if not len(volumes):
        raise InputError(source.path, "there is no b0 volume.", "A field is found from volumes without weighting.")
    return Epi(source, header.grid, step, readout, tuple(volumes[:MAX_AVERAGED].tolist()), bval)


def _readout_time(source: Source, size: int) -> float | None:
    """From the first of BIDS's ways that the sidecar has."""

    def number(key: str) -> float:
        return sidecar_number(source, key) or 0.0

    lines = number("ReconMatrixPE") or size
    ways: dict[str, Callable[[float], float]] = {
        "TotalReadoutTime": lambda seconds: seconds,
        "EffectiveEchoSpacing": lambda spacing: spacing * (lines - 1),
        "BandwidthPerPixelPhaseEncode": lambda hertz: (lines - 1) / (hertz * lines),
        "EstimatedTotalReadoutTime": lambda seconds: seconds,
        "EstimatedEffectiveEchoSpacing": lambda spacing: spacing * (lines - 1),
        "EchoSpacing": lambda spacing: spacing * (lines - 1) / (number("ParallelReductionFactorInPlane") or 1),
    }
    if megahertz := number("ImagingFrequency"):
        ways["WaterFatShift"] = lambda pixels: pixels / (FAT_PPM * megahertz) * (lines - 1) / lines
    for key, way in ways.items():
        if given := number(key):
            if not READOUT_RANGE[0] <= way(given) <= READOUT_RANGE[1]:
                cause = f"{key} is {given:g}, which makes the readout {way(given):g} s long."
                raise InputError(source.sidecar_of(key), cause, "BIDS wants seconds, not milliseconds.")
            return way(given)
    return None
