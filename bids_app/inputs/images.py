"""NIfTI files to images in RAS millimetres.

One rule gives every library its coordinates: the sform if it is set, else the qform.
"""

import gzip
import math
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from nibabel.filebasedimages import ImageFileError
from nibabel.spatialimages import HeaderDataError

from bids_app.errors import InputError, warn
from bids_app.inputs.text import require_file
from bids_app.methods.image import Grid, Image
from bids_app.methods.storage import has_lost_signs, integer_limit, is_wrapped

MAX_VOXELS = 2**30  # in one volume
MAX_VALUES = 2**33  # in one file
MAX_DEFLATION = 1032  # gzip cannot compress by more
MILLIMETRES = {"meter": 1000.0, "micron": 0.001}
SECONDS = {"msec": 1e-3, "usec": 1e-6}
RECONVERT = "Copy or convert it again from its source."

# What a scanner told "head first, supine" calls up is the nose of an animal in the sphinx position, what it calls
# anterior is the top of the head, and its right is the animal's left. This turns scanner axes into the animal's.
ORIENTATIONS = {
    "header": np.eye(4),
    "sphinx": np.array([[-1.0, 0, 0, 0], [0, 0, 1, 0], [0, 1, 0, 0], [0, 0, 0, 1]]),
}
POSTURES = [matrix[:3, :3] for matrix in ORIENTATIONS.values()]  # the turns that a head may really have had


@dataclass(frozen=True)
class Header:
    grid: Grid
    volumes: int
    time_step: float  # s
    slice_axis: int | None
    is_mirrored_by_qform: bool = False  # the two forms disagree on left and right


def read_header(path: Path, orientation: str = "header") -> Header:
    """Check an image and describe it, without reading its voxels."""
    nifti = _open(path)
    header = nifti.header
    time_step = float(header["pixdim"][4]) * SECONDS.get(_units(header)[1], 1.0)
    grid = Grid(nifti.shape[:3], ORIENTATIONS[orientation] @ _affine(nifti, path))
    _check_length(nifti, path)
    qform = _qform(header)
    is_mirrored = qform is not None and np.linalg.det(grid.affine) * np.linalg.det(qform) < 0
    return Header(grid, math.prod(nifti.shape[3:]), time_step, header.get_dim_info()[2], bool(is_mirrored))


def read_series(path: Path, orientation: str = "header", is_signed: bool = False) -> Image:
    """A 4D float32 image, with the file's axis order. NaN stays NaN."""
    header = read_header(path, orientation)
    data = np.empty((*header.grid.shape, header.volumes), np.float32, order="F")
    for index, volume in enumerate(iter_volumes(path, is_signed)):
        data[..., index] = volume
    return Image(data, header.grid.affine)


def read_image(path: Path, orientation: str = "header", is_signed: bool = False) -> Image:
    """A 3D float32 image, with the file's axis order. NaN stays NaN."""
    if (volumes := read_header(path).volumes) != 1:
        raise InputError(path, f"expected one volume, found {volumes}.", "Save each volume as a file of its own.")
    series = read_series(path, orientation, is_signed)
    return series.with_data(series.data[..., 0])


def iter_volumes(path: Path, is_signed: bool = False) -> Iterator[np.ndarray]:
    """The volumes one by one, for a series too large to hold. If it `is_signed`, as phase is, none overflowed."""
    proxy = _open(path).dataobj
    shape, size = proxy.shape[:3], math.prod(proxy.shape[:3]) * proxy.dtype.itemsize
    with _reading(path), gzip.open(path) if path.suffix == ".gz" else path.open("rb") as file:
        file.seek(proxy.offset)
        for _ in range(math.prod(proxy.shape[3:])):
            stored = np.frombuffer(file.read(size), proxy.dtype).reshape(shape, order="F")
            volume = stored.astype(np.float32) if proxy.inter or is_signed else _unwrapped(stored, path)
            volume *= np.float32(proxy.slope)
            volume += np.float32(proxy.inter)
            yield volume
        file.read(1)  # gzip checks its CRC only at the end


def _unwrapped(stored: np.ndarray, path: Path) -> np.ndarray:
    volume = stored.astype(np.float32)
    if has_lost_signs(stored):
        warn(path, "negative values were stored as unsigned ones, and wrapped to the brightest. They are restored.")
        volume[stored >= 2**15] -= 2**16
    elif stored.dtype.kind != "u" and (stored < 0).any() and is_wrapped(stored):
        if (limit := integer_limit(stored)) is None:
            raise InputError(path, "its brightest values seem to have wrapped round to negative ones.", RECONVERT)
        warn(path, "unsigned values were stored as signed, and the brightest wrapped to negative. They are restored.")
        volume[stored < 0] += 2 * limit
    return volume


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (EOFError, OSError, ValueError, OverflowError, zlib.error, ImageFileError, HeaderDataError) as error:
        raise InputError(path, f"the image is truncated, damaged or not NIfTI ({error}).", RECONVERT) from error


def _open(path: Path) -> Any:
    require_file(path)
    with _reading(path):
        nifti: Any = nib.load(path)
    if not isinstance(nifti, nib.Nifti1Image):
        raise InputError(path, "the image is not NIfTI.", "Convert it to .nii or .nii.gz.")
    shape, dtype = nifti.shape, nifti.get_data_dtype()
    if len(shape) < 3 or min(shape) < 1 or dtype.kind not in "iuf":
        raise InputError(path, f"expected a 3D or 4D image of real numbers, found {shape} of {dtype}.", RECONVERT)
    if math.prod(shape[:3]) > MAX_VOXELS or math.prod(shape) > MAX_VALUES:
        raise InputError(path, f"the header claims the size {shape}, which is over the limit.", RECONVERT)
    room = path.stat().st_size * (MAX_DEFLATION if path.suffix == ".gz" else 1)
    stored: Any = nifti.dataobj
    if stored.offset + math.prod(shape) * dtype.itemsize > room:
        raise InputError(path, f"the image is truncated: the file is too small for the size {shape}.", RECONVERT)
    return nifti


def _check_length(nifti: Any, path: Path) -> None:
    """A gzip file ends with its length. Another number there may be harmless, so only then is the file read through."""
    if path.suffix != ".gz":
        return
    expected = nifti.dataobj.offset + math.prod(nifti.shape) * nifti.get_data_dtype().itemsize
    with _reading(path), path.open("rb") as file:
        file.seek(-4, os.SEEK_END)
        if int.from_bytes(file.read(), "little") != expected % 2**32:
            file.seek(0)
            with gzip.open(file) as content:
                if content.seek(expected) < expected:
                    raise EOFError("it ends early")


def _units(header: Any) -> tuple[str, str]:
    try:
        return header.get_xyzt_units()
    except KeyError:
        return "unknown", "unknown"


def _qform(header: Any) -> np.ndarray | None:
    """None also for one that is no rotation, which matters only where there is no sform."""
    try:
        qform = header.get_qform(coded=True)[0]
    except (ValueError, HeaderDataError):
        return None
    return qform if qform is not None and np.isfinite(qform).all() else None


def _affine(nifti: Any, path: Path) -> np.ndarray:
    sform, qform = nifti.header.get_sform(coded=True)[0], _qform(nifti.header)
    if sform is None and qform is None:
        raise InputError(path, "the header has neither sform nor qform, so left and right are unknown.", RECONVERT)
    affine = np.array(qform if sform is None else sform, float)
    if not np.isfinite(affine).all() or np.linalg.matrix_rank(affine[:3, :3]) < 3:
        raise InputError(path, "the header's orientation matrix is not invertible.", RECONVERT)
    if sform is not None and qform is not None:
        _compare_forms(sform, qform, nifti.shape[:3], path)
    affine[:3] *= MILLIMETRES.get(_units(nifti.header)[0], 1.0)
    return affine


def _compare_forms(sform: np.ndarray, qform: np.ndarray, shape: tuple[int, ...], path: Path) -> None:
    corners = np.array(list(np.ndindex(2, 2, 2))) * shape
    apart = np.linalg.norm(nib.affines.apply_affine(sform, corners) - nib.affines.apply_affine(qform, corners), axis=1)
    if apart.max() > 0.5 * Grid(shape, sform).spacing.min():
        mirrored = np.linalg.det(sform) * np.linalg.det(qform) < 0
        detail = "on left and right" if mirrored else "on where the image lies"
        warn(path, f"the qform and sform disagree {detail}. The sform is used; check that it is the right one.")
