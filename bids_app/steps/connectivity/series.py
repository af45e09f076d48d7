"""A run's way into the template: echoes combined, corrected along time, and interpolated once."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bids_app.errors import warn
from bids_app.inputs.connectivity.bold import BoldRun
from bids_app.methods.connectivity import temporal
from bids_app.methods.connectivity.reference import GapFiller
from bids_app.methods.image import Image
from bids_app.methods.resample import sample, sample_moving
from bids_app.methods.space import Space
from bids_app.methods.transforms import Affine, Transform
from bids_app.outputs.writer import Derivatives
from bids_app.settings.connectivity import ConnectivitySettings

SPLINE_ORDER = 5


@dataclass(frozen=True)
class Alignment:
    """What is known of a run before it is resampled."""

    to_template: Transform  # from the reference
    motion: list[Affine]  # each volume onto the reference
    confounds: pd.DataFrame  # motion, and any other columns that are reused
    dropped: int
    tissues: dict[str, Image] | None  # the participant's probabilities, on the grid of the maps


def resample_run(
    run: BoldRun, alignment: Alignment, space: Space, settings: ConnectivitySettings, out: Derivatives
) -> np.ndarray:
    """All volumes at the voxels of `space`. NaN where a volume has no data."""
    filler, points = GapFiller(run.grid), alignment.to_template.pull(space.points())
    volumes = _echoes_combined(run, alignment.dropped, filler, out)
    if run.slice_times or settings.despike == "before":
        volumes = _corrected_in_time(volumes, run, alignment.dropped, settings, out)
    series = np.empty((run.volumes, len(points)), np.float32)
    for index, values in enumerate(sample_moving(volumes, run.grid, alignment.motion, points, SPLINE_ORDER, np.nan)):
        series[index] = values
    if filler.gaps.data.any():
        warn(run.echoes[0].path, f"{filler.gaps.data.sum()} voxels hold NaN or infinity, and are left out.")
        series[:, sample(filler.gaps.with_data(filler.gaps.data.astype(np.uint8)), points, order=0) > 0] = np.nan
    return series


def despike(series: np.ndarray, when: str, out: Derivatives) -> None:
    out.quality("connectivity", {"spikes": temporal.despike(series)})
    out.describe(f"Spikes were shrunk {when} motion correction, by the rule of AFNI's 3dDespike about a robust trend.")


def _echoes_combined(run: BoldRun, dropped: int, filler: GapFiller, out: Derivatives) -> Iterator[np.ndarray]:
    if not run.echo_times:
        return map(filler, run.read())
    echoes = range(len(run.echoes))
    weights = temporal.echo_weights([mean_volume(run.read(echo), dropped) for echo in echoes], run.echo_times)
    out.describe("Echoes were combined with weights from each voxel's T2* (Posse et al., 1999).")
    together = zip(*map(run.read, echoes), strict=True)
    return (filler(np.sum(weights * np.array(volumes), axis=0)) for volumes in together)


def mean_volume(volumes: Iterable[np.ndarray], dropped: int) -> np.ndarray:
    total, count = np.zeros(()), 0
    for index, volume in enumerate(volumes):
        if index >= dropped:
            total, count = total + volume, count + 1
    return total / count


def _corrected_in_time(
    volumes: Iterable[np.ndarray], run: BoldRun, dropped: int, settings: ConnectivitySettings, out: Derivatives
) -> Iterator[np.ndarray]:
    """Holds the whole run, with each slice's voxels side by side."""
    axis = run.slice_times.axis if run.slice_times else 2
    shape = np.moveaxis(np.empty(run.grid.shape, bool), axis, 0).shape
    held = np.empty((run.volumes, *shape), np.float32)
    for index, volume in enumerate(volumes):
        held[index] = np.moveaxis(volume, axis, 0)
    if settings.despike == "before":
        despike(held[dropped:].reshape(run.volumes - dropped, -1), "before", out)
    if slices := run.slice_times:
        offsets = (np.array(slices.times) - slices.middle) / run.repetition_time
        temporal.shift_slices(held[dropped:].reshape(run.volumes - dropped, len(offsets), -1), offsets)
        out.describe("Slices were shifted to the middle of each volume's acquisition by Fourier interpolation.")
    return (np.moveaxis(volume, 0, axis) for volume in held)
