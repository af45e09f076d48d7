"""How each type of file is written and read back. The same content always gives the same bytes."""

import errno
import fcntl
import json
import math
import os
import re
import uuid
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
import pandas as pd
from isal import igzip, isal_zlib
from nibabel.filebasedimages import ImageFileError

from bids_app.methods.image import Image
from bids_app.outputs.workbooks import write_ods, write_xlsx

FORMULA = re.compile(r"[=@]|[+-](?![0-9.]+$)[+\-\s]*[^+\-\s/*]")  # a sign runs only if an operand follows it
GUARD = re.compile(r"^'(?=[=@+-])")
TEXT_COLUMNS = ("participant_id", "session_id", "name")
UNPACKING: Any = (isal_zlib.error, zlib.error, ImageFileError)


def write_file(path: Path, content: Any, time_step: float | None = None) -> None:
    """Write an Image, a DataFrame, a transform, a mapping (JSON, .npz arrays or a workbook's tabs), text or bytes.

    For any other format, `content` is a function that is given the path.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    if callable(content):
        content(path)
    elif isinstance(content, str | bytes):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    elif isinstance(content, Image):
        _write_nifti(path, content, time_step)
    else:
        _by_ending(path, WRITERS)(path, content)


def read_file(path: Path) -> Any:
    try:
        return _by_ending(path, READERS)(path)
    except UNPACKING as error:
        raise ValueError(f"it cannot be unpacked ({error})") from error


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Give a hidden path to write to, which takes the final name only once it is whole."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".partial-{uuid.uuid4().hex[:12]}-{path.name}")
    try:
        yield partial
        flush(partial)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_atomic(path: Path, content: Any) -> None:
    """Write one small file atomically, leaving it untouched if it would not change."""
    if isinstance(content, Mapping) and path.suffix == ".json":
        content = to_json(content)
    if not (isinstance(content, str) and path.is_file() and path.read_bytes() == content.encode()):
        with atomic(path) as partial:
            write_file(partial, content)


@contextmanager
def locked(folder: Path, wait: bool = True) -> Iterator[bool]:
    """False if another process holds the folder and we may not `wait`. Some clusters' file systems have no locks."""
    handle = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        except OSError as error:
            is_free = error.errno not in (errno.EAGAIN, errno.EACCES)
        else:
            is_free = True
        yield is_free
    finally:
        os.close(handle)


def flush(path: Path) -> None:
    """Put the content on disk before the name, so that a power cut leaves no empty file under it."""
    with path.open("rb") as file:
        os.fsync(file.fileno())


def to_json(content: Any) -> str:
    return json.dumps(plain(content), indent=2, ensure_ascii=False, allow_nan=False) + "\n"


def plain(value: Any) -> Any:
    """NumPy values as JSON's; what is not finite becomes null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _write_nifti(path: Path, image: Image, time_step: float | None) -> None:
    narrower = {"bool": np.uint8, "float64": np.float32, "int64": np.int32, "uint64": np.uint32}
    data = image.data.astype(narrower.get(image.data.dtype.name, image.data.dtype), copy=False)
    nifti = nib.Nifti1Image(data, image.affine)
    nifti.set_qform(image.affine, "aligned")
    nifti.header.set_xyzt_units("mm", "sec")
    if time_step and data.ndim == 4:
        nifti.header["pixdim"][4] = time_step
    with _compressed(path) as file:
        nifti.to_stream(file)


def _write_table(path: Path, table: pd.DataFrame) -> None:
    table = table.rename(columns=_as_text).replace([np.inf, -np.inf], np.nan)
    for name in table.columns:
        if not pd.api.types.is_numeric_dtype(table[name]):
            table[name] = table[name].astype(object).map(_as_text)
    with _compressed(path) if path.suffix == ".gz" else path.open("wb") as file:
        options = {"sep": "\t", "na_rep": "n/a", "float_format": "%.9g", "lineterminator": "\n"}
        table.to_csv(file, index=False, header=path.suffix != ".gz", **options)  # BIDS: .tsv.gz has no header


def _as_text(cell: Any) -> Any:
    """Keep a user's text in its cell, and keep a spreadsheet from running it."""
    if not isinstance(cell, str):
        return cell
    cell = re.sub(r"[\t\r\n]+", " ", cell).strip()
    return f"'{cell}" if FORMULA.match(cell) else cell or None


@contextmanager
def _compressed(path: Path) -> Iterator[Any]:
    with path.open("wb") as raw, igzip.IGzipFile("", "wb", compresslevel=2, fileobj=raw, mtime=0) as file:
        yield file


def _read_nifti(path: Path) -> Image:
    """Straight into its array, where nibabel would copy it twice."""
    nifti: Any = nib.load(path)
    stored = nifti.dataobj
    if (stored.slope, stored.inter) != (1, 0):
        return Image(np.asarray(stored), nifti.affine)
    data = np.empty(stored.shape, stored.dtype, order="F")
    with igzip.open(path) as file:
        file.seek(stored.offset)
        if file.readinto(data.T.reshape(-1).view(np.uint8)) < data.nbytes:
            raise EOFError("it ends early")
        file.read(1)  # gzip checks its CRC only at the end
    return Image(data, nifti.affine)


def _read_table(path: Path) -> pd.DataFrame:
    """A column that the sidecar calls a string stays text, even where it looks like numbers."""
    sidecar = path.with_name(path.name.partition(".")[0] + ".json")
    described = json.loads(sidecar.read_bytes()) if sidecar.exists() else {}
    texts = [name for name, entry in described.items() if isinstance(entry, dict) and entry.get("Format") == "string"]
    options = {"na_values": ["n/a"], "keep_default_na": False, "dtype": dict.fromkeys([*TEXT_COLUMNS, *texts], str)}
    table = pd.read_csv(path, sep="\t", header=None if path.suffix == ".gz" else 0, **options)
    for name in (name for name in table if not pd.api.types.is_numeric_dtype(table[name])):
        table[name] = table[name].map(_unguarded)
    return table.rename(columns=_unguarded)


def _unguarded(cell: Any) -> Any:
    return GUARD.sub("", cell) if isinstance(cell, str) else cell


def _read_parquet(path: Path) -> pd.DataFrame:
    """As pandas would, without loading Arrow's datasets or starting its threads."""
    from pyarrow import parquet

    with parquet.ParquetFile(path) as file:
        return file.read(use_threads=False).to_pandas(use_threads=False)


def _read_arrays(path: Path) -> dict[str, np.ndarray]:
    with np.load(path, allow_pickle=False) as arrays:
        return dict(arrays)


def _itk() -> Any:
    from bids_app.outputs import itk  # h5py is slow to load

    return itk


def _by_ending(path: Path, functions: Mapping[tuple[str, ...], Callable[..., Any]]) -> Callable[..., Any]:
    for endings, function in functions.items():
        if path.name.endswith(endings):
            return function
    raise ValueError(f"{path.name} is of no known format")


WRITERS: dict[tuple[str, ...], Callable[..., Any]] = {
    (".tsv", ".tsv.gz"): _write_table,
    (".xlsx",): write_xlsx,
    (".ods",): write_ods,
    (".parquet",): lambda path, table: table.to_parquet(path, index=False, use_dictionary=False),
    (".json",): lambda path, content: path.write_bytes(to_json(content).encode()),
    (".npz",): lambda path, arrays: np.savez_compressed(path, allow_pickle=False, **arrays),
    ("_xfm.h5", "_xfm.txt"): lambda path, transform: _itk().write_transform(path, transform),
}
READERS: dict[tuple[str, ...], Callable[..., Any]] = {
    (".nii.gz",): _read_nifti,
    (".tsv", ".tsv.gz"): _read_table,
    (".parquet",): _read_parquet,
    (".json",): lambda path: json.loads(path.read_bytes()),
    (".npz",): _read_arrays,
    ("_xfm.h5", "_xfm.txt"): lambda path: _itk().read_transform(path),
    ("",): lambda path: path.read_text(encoding="utf-8"),
}
