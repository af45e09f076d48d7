"""Which structural scans a visit has, and the brain mask that the user made for them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bids_app.errors import InputError, warn
from bids_app.inputs.images import RECONVERT, read_header, read_image
from bids_app.inputs.source import Source, split_name
from bids_app.methods.anat.uniform import without_background
from bids_app.methods.image import Grid, Image
from bids_app.methods.resample import resample
from bids_app.methods.transforms import Transform
from bids_app.settings.analyses import NIFTI, UNIT1

REPEATS = ("run", "echo")  # files that differ only in these are averaged
OWN_SPACES = (None, "T1w", "T2w", "orig", "anat")
MIN_SLICES = 16
CHOOSE = "To choose another, use --bids-filter-file."


@dataclass(frozen=True)
class Series:
    """The runs of one contrast and protocol. Results lie on the grid of the first."""

    runs: tuple[Source, ...]
    orientation: str

    @property
    def source(self) -> Source:
        """Named for what the runs share."""
        first = self.runs[0]
        differing = [key for key in REPEATS if len({run.entities.get(key) for run in self.runs}) > 1]
        return first.renamed(**dict.fromkeys(differing))

    @property
    def is_uniform(self) -> bool:
        """Whether it is an MP2RAGE's."""
        return self.runs[0].suffix == UNIT1.suffix

    @property
    def contrast(self) -> str:
        return "T1w" if self.is_uniform else self.runs[0].suffix

    @property
    def grid(self) -> Grid:
        return read_header(self.runs[0].path, self.orientation).grid

    def read(self, run: int = 0) -> Image:
        """Finite, with its axes in RAS order."""
        path = self.runs[run].path
        image = read_image(path, self.orientation)
        if missing := image.data.size - np.count_nonzero(np.isfinite(image.data)):
            warn(path, f"{missing} voxels are not numbers, and are taken as 0.")
            np.nan_to_num(image.data, copy=False, posinf=0, neginf=0)
        low, high = np.percentile(image.data[::3, ::3, ::3], [2, 99.9])
        if high <= low:
            raise InputError(path, "the image is blank.", RECONVERT)
        if self.is_uniform:
            return without_background(image).canonical()
        if low < -0.05 * high:
            warn(path, f"the background lies at {low:.3g}, as in a standardised image, and is moved to 0.")
            np.maximum(np.subtract(image.data, low, out=image.data), 0, out=image.data)
        return image.canonical()


def choose_series(sources: Sequence[Source], orientation: str) -> Series | None:
    """Of one visit's scans of one contrast: those without a contrast agent, at the finest voxels, in most runs."""
    protocols: dict[tuple[tuple[str, str], ...], list[Source]] = {}
    for source in filter(is_magnitude, sources):
        protocols.setdefault(tuple(source.renamed(**dict.fromkeys(REPEATS)).entities.items()), []).append(source)
    if not protocols:
        return None
    ordered = [sorted(runs, key=_coarseness) for runs in protocols.values()]
    chosen, *unused = sorted(ordered, key=lambda runs: ("ce" in runs[0].entities, _coarseness(runs[0]), -len(runs)))
    for runs in unused:
        warn(runs[0].path, f"not used: this visit's {runs[0].suffix} is {chosen[0].path.name}. {CHOOSE}")
    for run in chosen:
        _check_shape(run.path)
    return Series(tuple(chosen), orientation)


def is_magnitude(source: Source) -> bool:
    return source.entities.get("part", "mag") == "mag"


def find_mask(folders: Mapping[str, Path], series: Series) -> Path | None:
    """The series' `desc-brain_mask` in `--derivatives`. One that stands alone, as a corrected one does, beats a
    pipeline's; then the folder given last wins."""
    source = series.source
    visit = [f"{key}-{source.entities[key]}" for key in ("sub", "ses") if key in source.entities]
    found = []
    for root in reversed(list(folders.values())):
        paths = sorted(root.joinpath(*visit, "anat").glob(f"{'_'.join(visit)}_*desc-brain_mask.nii*"))
        named = [path for path in paths if split_name(path.name)[2] in NIFTI and _is_own_space(path)]
        found += [path for path in named if _fits(path, series.runs[0])]
        if named and not any(path in found for path in named):
            warn(named[0], f"not used: its name does not fit {series.runs[0].path.name}.")
    return next((path for path in sorted(found, key=_is_pipelines) if not _is_of_another_scan(path, series)), None)


def reference_of(mask: Path) -> Path | None:
    """The preprocessed scan on which a pipeline made a mask. It may be another of the visit's scans, or their mean."""
    stem = mask.name.partition("desc-brain_mask")[0]
    return next(
        (path for c in ("T1w", "T2w") for path in sorted(mask.parent.glob(f"{stem}desc-preproc_{c}.nii*"))), None
    )


def read_beside(path: Path, series: Series) -> Image:
    """An image that was made from the raw scan, or from an output, whose axes are corrected already."""
    raw, own = read_header(series.runs[0].path).grid, read_header(path).grid
    image = read_image(path, series.orientation if _has_same_voxels(own, raw) else "header")
    return image.with_data(np.nan_to_num(image.data))


def _is_of_another_scan(mask: Path, series: Series) -> bool:
    """With no scan beside it to register, a mask whose name fits several of the visit's scans may be of any."""
    first = series.runs[0].path
    scans = [path for path in first.parent.glob(f"sub-*_{series.contrast}.nii*") if path != first and path.exists()]
    others = [path for path in scans if _fits(mask, Source(path, split_name(path.name)[0]))]
    if not others or reference_of(mask):
        return False
    fitting = [path for path in (first, *others) if _has_same_voxels(read_header(mask).grid, read_header(path).grid)]
    is_unclear = _is_pipelines(mask) and fitting != [first]
    if is_other := is_unclear or (bool(fitting) and first not in fitting):
        cause = f"not used: it may be of {others[0].name}, and the anatomy is that of {first.name}."
        warn(mask, f"{cause} Keep its desc-preproc scan beside it, or give it that scan's entities.")
    return is_other


def _is_pipelines(mask: Path) -> bool:
    return any(mask.parent.glob("*_xfm.*"))


def read_mask(path: Path, series: Series, grid: Grid, through: Sequence[Transform] = ()) -> Image:
    image = read_beside(path, series)
    is_probability = image.data.max() <= 1
    inside = image.with_data(image.data > (0.5 * image.data.max() if is_probability else 0))
    mask = resample(inside, grid, through, order=0)
    if not mask.data.any():
        remedy = f"Save it in the coordinates of {series.runs[0].path.name}."
        raise InputError(path, "the brain mask is empty, or lies outside the scan.", remedy)
    return mask


def _is_own_space(path: Path) -> bool:
    return split_name(path.name)[0].get("space") in OWN_SPACES


def _fits(path: Path, source: Source) -> bool:
    entities = split_name(path.name)[0]
    return all(source.entities.get(key) == label for key, label in entities.items() if key not in ("space", "desc"))


def _has_same_voxels(one: Grid, other: Grid) -> bool:
    one, other = (Image(np.broadcast_to(False, grid.shape), grid.affine).canonical().grid for grid in (one, other))
    return one.matches(other)


def _coarseness(source: Source) -> float:
    """The logarithm of the voxel's volume, rounded so that like runs keep their order."""
    return round(math.log(read_header(source.path).grid.voxel_volume), 1)


def _check_shape(path: Path) -> None:
    header = read_header(path)
    if header.volumes != 1:
        raise InputError(path, f"expected one volume, found {header.volumes}.", "Save each as a run of its own.")
    if min(header.grid.shape) < MIN_SLICES:
        remedy = "Leave it out with --bids-filter-file, or remove it."
        raise InputError(path, f"with the size {header.grid.shape} this is a localiser or a slab, not a brain.", remedy)
