"""Diffusion scans: their runs, gradient tables and volumes."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from bids_app.errors import InputError, Skip, listed, warn
from bids_app.inputs.dataset import Dataset
from bids_app.inputs.images import RECONVERT, read_header, read_series
from bids_app.inputs.sidecars import as_number
from bids_app.inputs.source import Source
from bids_app.inputs.tables import to_numbers
from bids_app.inputs.text import read_text
from bids_app.methods.dwi.gradients import B0_THRESHOLD, Gradients, bvec_axes
from bids_app.methods.dwi.series import Series, Volume
from bids_app.methods.image import Grid, Image
from bids_app.methods.storage import signal_levels
from bids_app.settings.analyses import DWI

MAX_VOLUMES = 10_000
MAX_B = 100_000.0  # s/mm²
MIN_SLICES = 4
EXPORT = "Export the gradient table again, for instance with dcm2niix."


@dataclass(frozen=True)
class DwiRun:
    source: Source
    bval: Path
    bvec: Path
    grid: Grid
    gradients: Gradients  # of the volumes that are used
    used: np.ndarray  # their places in the file
    slice_axis: int
    phase_axis: int | None
    lengths: np.ndarray  # of the used volumes' vectors, as the table gives them


@dataclass(frozen=True)
class DwiScan:
    """The runs of one acquisition, which give one tensor."""

    runs: tuple[DwiRun, ...]
    orientation: str

    @property
    def gradients(self) -> Gradients:
        return Gradients.joined([run.gradients for run in self.runs])

    def read(self, prepare: Callable[[Image], Image] | None = None) -> Series:
        """The volumes of all runs. `prepare` is applied to each run as a whole."""
        volumes, tables = [], []
        for number, run in enumerate(self.runs):
            series = _finite(read_series(run.source.path, self.orientation), run.source.path)
            gradients, used = _as_the_signal_shows(run, series)
            series = prepare(series) if prepare else series
            images = (series.with_data(series.data[..., index]) for index in used)
            volumes += [Volume(image, number, run.slice_axis, run.phase_axis) for image in images]
            tables.append(gradients)
        if not (gradients := Gradients.joined(tables)).spans_tensor:
            raise InputError(self.runs[0].source.path, "the volumes with signal determine no tensor.", RECONVERT)
        return Series(volumes, gradients, self.runs[0].grid)


def find_acquisitions(dataset: Dataset) -> list[list[Source]]:
    """The files that differ in nothing but `run`, in the order of their runs."""
    groups: dict[tuple, list[Source]] = {}
    for source in dataset.find(*DWI):
        groups.setdefault((source.path.parent, *source.renamed(run=None).entities.items()), []).append(source)
    return [sorted(files, key=lambda file: file.entities.get("run", "").zfill(9)) for files in groups.values()]


def describe_run(dataset: Dataset, source: Source, orientation: str = "header") -> DwiRun:
    """Check a run's header, sidecars and gradient table."""
    if (part := source.entities.get("part", "mag")) != "mag":
        raise Skip(f"Tensors are fitted to magnitude images, and this is part-{part}.")
    header = read_header(source.path, orientation)
    if header.volumes > MAX_VOLUMES or min(header.grid.shape) < MIN_SLICES:
        cause = f"{header.volumes} volumes of {header.grid.shape} voxels are not a diffusion scan that can be used."
        raise InputError(source.path, cause, f"The limits are {MAX_VOLUMES} volumes, and {MIN_SLICES} slices at least.")
    bval, bvec = (_companion(dataset, source, extension) for extension in (".bval", ".bvec"))
    table, used, lengths = read_gradients(bval, bvec, header.volumes)
    gradients = Gradients(table.bvals, table.directions @ bvec_axes(header.grid.affine).T)
    phase = _axis(source, "PhaseEncodingDirection")
    slices = next(
        a
        for a in (_axis(source, "SliceEncodingDirection"), header.slice_axis, _likely_slices(header.grid, phase))
        if a is not None
    )
    return DwiRun(source, bval, bvec, header.grid, gradients, used, slices, phase, lengths)


def join_runs(runs: Sequence[DwiRun]) -> list[Sequence[DwiRun]]:
    """A scan for each set of runs that are alike in distortion and contrast."""
    scans: dict[tuple, list[DwiRun]] = {}
    for run in runs:
        protocol, first = _protocol(run), _protocol(runs[0])
        scans.setdefault(tuple(protocol.values()), []).append(run)
        if differing := [name for name, value in protocol.items() if value != first[name]]:
            other = runs[0].source.path.name
            warn(run.source.path, f"its {differing[0]} differs from that of {other}, so the two are fitted apart.")
    return list(scans.values())


def describe_scan(runs: Sequence[DwiRun], orientation: str = "header") -> DwiScan:
    """Check that the runs together determine a tensor."""
    scan = DwiScan(tuple(runs), orientation)
    gradients = scan.gradients
    if gradients.is_b0.all():
        raise Skip("The scan has only b0 volumes, so no tensor can be fitted.")
    if not gradients.is_b0.any():
        cause = f"there is no b0 volume (b ≤ {B0_THRESHOLD:g}); the lowest b-value is {gradients.bvals.min():g}."
        raise InputError(runs[0].bval, cause, "If the b0 is a file of its own, name it as another run of this scan.")
    if not gradients.spans_tensor:
        raise Skip(f"A tensor needs six directions that are spread in space, and these {gradients.distinct()} are not.")
    return scan


def can_combine(scans: Sequence[DwiScan]) -> bool:
    """Whether they differ in phase encoding, and hardly otherwise. Scanners time the two directions a little apart."""
    protocols = [_protocol(scan.runs[0]) for scan in scans]
    echoes = [as_number(own["EchoTime"]) or 0 for own in protocols]
    phases, sizes = ({own[key] for own in protocols} for key in ("phase encoding", "voxel size"))
    return len(phases) > 1 and len(sizes) == 1 and min(echoes) >= 0.9 * max(echoes)


def read_gradients(bval: Path, bvec: Path, volumes: int) -> tuple[Gradients, np.ndarray, np.ndarray]:
    """The table along the file's axes; the volumes that it describes, which no trace image is; and their lengths."""
    bvals, vectors = read_bvals(bval, volumes), _read_bvecs(bvec, volumes)
    lengths, is_b0 = np.linalg.norm(vectors, axis=1), bvals == 0
    used = is_b0 | (lengths > 1e-3)
    if (~used).sum() > (~is_b0).sum() / 2:
        raise InputError(bvec, f"{(~used).sum()} diffusion-weighted volumes have no direction.", EXPORT)
    if not used.all():
        warn(
            bvec, f"volume {np.argmin(used)} (from 0) is weighted but has no direction. Such trace images are left out."
        )
    if np.any(np.abs(lengths[used & ~is_b0] - 1) > 0.01):
        warn(bvec, "some vectors are not of unit length. They are normalised; b stays, unless the signal disagrees.")
    directions = np.where(is_b0[:, None], 0, vectors / np.maximum(lengths, 1e-3)[:, None])
    return Gradients(bvals, directions)[used], np.flatnonzero(used), lengths[used]


def _as_the_signal_shows(run: DwiRun, series: Image) -> tuple[Gradients, np.ndarray]:
    """The table and the places of the volumes that hold signal."""
    levels, gradients = signal_levels(np.moveaxis(series.data, 3, 0))[run.used], run.gradients
    if gradients.is_coded_by(run.lengths, levels):
        gradients = gradients.scaled_by(run.lengths)
        shells = ", ".join(map(str, gradients.shells()))
        warn(run.bvec, f"the signal shows that the vectors' lengths code the b-values, which are so scaled: {shells}.")
    blank = gradients.without_signal(levels)
    if blank.any():
        numbers = listed([str(number) for number in run.used[blank]])
        warn(run.source.path, f"volumes {numbers} (from 0) hold only noise or nothing, and are dropped.")
    return gradients[~blank], run.used[~blank]


def read_bvals(path: Path, volumes: int) -> np.ndarray:
    table = _read_numbers(path)
    if table.size != volumes or min(table.shape) != 1:
        raise InputError(path, f"expected {volumes} b-values, one a volume, but found {_size(table)}.", EXPORT)
    bvals = table.ravel()
    if not np.all((bvals >= 0) & (bvals <= MAX_B)) or (np.count_nonzero(bvals) >= 6 and bvals.max() < 5):
        cause = f"the b-values run from {bvals.min():g} to {bvals.max():g}."
        raise InputError(path, cause, "Give them in s/mm², in which a usual one is 1000.")
    if np.any(low := (bvals > 10) & (bvals <= B0_THRESHOLD)):
        warn(path, f"b = {bvals[low].max():g} is taken for a b0, as is any b-value up to {B0_THRESHOLD:g}.")
    return np.where(bvals <= B0_THRESHOLD, 0, bvals)


def _read_bvecs(path: Path, volumes: int) -> np.ndarray:
    table = np.nan_to_num(_read_numbers(path), posinf=0, neginf=0)  # some converters write NaN for a b0
    if table.shape == (3, volumes):
        return table.T
    if table.shape != (volumes, 3):
        raise InputError(path, f"expected 3 rows of {volumes} numbers, but found {_size(table)}.", EXPORT)
    warn(path, "rows and columns are swapped, so the table is transposed.")
    return table


def _read_numbers(path: Path) -> np.ndarray:
    """A grid of numbers with no header. Commas part the columns only where nothing else does."""
    lines = {n: line.strip() for n, line in enumerate(read_text(path).split("\n"), 1) if line.strip(" \t;,")}
    is_spaced = any(re.search(r"[^,\s][\s;]+\S", line) for line in lines.values())
    rows = {n: re.split(r"[\s;]+" if is_spaced else r"\s*,\s*", line.strip(";,")) for n, line in lines.items()}
    if len({len(row) for row in rows.values()}) != 1:
        raise InputError(path, "expected rows of numbers, all of one length.", EXPORT)
    cells = pd.Series([cell.strip('"') for row in rows.values() for cell in row], name="a value", dtype=object)
    cells.index = pd.Index([f"{n}, column {column}" for n, row in rows.items() for column in range(1, len(row) + 1)])
    return to_numbers(cells.mask(cells.str.lower().isin(["nan", "n/a"])), path).to_numpy().reshape(len(rows), -1)


def _size(table: np.ndarray) -> str:
    return f"{table.shape[0]} × {table.shape[1]}"


def _companion(dataset: Dataset, source: Source, extension: str) -> Path:
    if path := dataset.companion(source, "dwi", extension):
        return path
    raise InputError(source.path, f"there is no {extension} file for this scan.", EXPORT)


def _axis(source: Source, key: str) -> int | None:
    value = source.metadata.get(key)
    if value is not None and not re.fullmatch("[ijk]-?", str(value)):
        warn(source.sidecar_of(key), f"{key} is {value!r}, not i, j or k with or without a minus, so it is ignored.")
        return None
    return None if value is None else "ijk".index(value[0])


def _likely_slices(grid: Grid, phase: int | None) -> int:
    """Slices are thicker than their pixels or else fewer, and are usually stored last."""
    thickness = np.round(grid.spacing / grid.spacing.min(), 1)
    return max((a for a in range(3) if a != phase), key=lambda a: (thickness[a], -grid.shape[a], a))


def _protocol(run: DwiRun) -> dict[str, object]:
    metadata, phase = run.source.metadata, None
    if run.phase_axis is not None:
        sign = -1 if metadata["PhaseEncodingDirection"].endswith("-") else 1
        along = sign * run.grid.affine[:3, run.phase_axis]
        phase = (np.abs(along).argmax(), along[np.abs(along).argmax()] > 0)
    echo = as_number(metadata.get("EchoTime"))
    echo = echo and round(echo, 3)
    return {"phase encoding": phase, "EchoTime": echo, "voxel size": tuple(sorted(run.grid.spacing.round(2)))}


def _finite(series: Image, path: Path) -> Image:
    if not np.isfinite(series.data).all():
        warn(path, "some voxels are not finite. They count as having no signal.")
        series.data[~np.isfinite(series.data).all(axis=-1)] = 0
    if not series.data.max() > max(series.data.min(), 0):
        raise InputError(path, "the image is blank.", RECONVERT)
    return series
