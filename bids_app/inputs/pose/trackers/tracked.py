"""What every tracker's file is read into, and the checks that they share."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from bids_app.errors import InputError
from bids_app.inputs.tracks.samples import MAX_FRAMES

MAX_VALUES = 2**30  # 8 GiB
MAX_EMPTY, MIN_FILLED = 1_000_000, 1e-3  # beyond so many frames, this share of them must have a row


@dataclass(frozen=True)
class Animal:
    parts: tuple[str, ...]
    positions: np.ndarray  # frame, part, axis
    confidence: np.ndarray | None = None  # frame, part
    times: np.ndarray | None = None  # in seconds, if the file tells
    is_timed_live: bool = False  # by a clock as each frame came, so that no frame rate can correct the times


@dataclass(frozen=True)
class Tracked:
    software: str
    units: str
    animals: dict[str, Animal]


def check_size(shape: tuple[int, ...], path: Path) -> None:
    if np.prod(shape, dtype=float) > MAX_VALUES:
        cause = f"it claims {' × '.join(map(str, shape))} values, over the limit of {MAX_VALUES:,}."
        raise InputError(path, cause, "Check the file, or export it in parts.")


def load(dataset: h5py.Dataset, path: Path) -> Any:
    """An HDF5 dataset, if it is of a sane size and lies in this very file."""
    if dataset.external or dataset.is_virtual or Path(dataset.file.filename) != path:
        raise InputError(path, f"{dataset.name} is stored in another file.", "Export the tracks as one file.")
    check_size((*dataset.shape, max(1, dataset.dtype.itemsize // 8)), path)
    return dataset[()]


def as_text(value: Any) -> str:
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()


def count_frames(frames: np.ndarray, path: Path) -> int:
    """Up to the last of these numbers. One false number must not fill the memory with empty frames."""
    if not (np.isfinite(frames) & (frames >= 0) & (frames < MAX_FRAMES) & (frames == np.round(frames))).all():
        raise InputError(path, f"frame numbers are not whole numbers from 0 to {MAX_FRAMES:,}.", "Export it again.")
    if (count := int(frames.max()) + 1) > max(MAX_EMPTY, len(frames) / MIN_FILLED):
        cause = f"its frame numbers reach {count - 1:,}, but it has only {len(frames):,} rows."
        raise InputError(path, cause, "Correct that number, or export the tracks again.")
    return count


def by_frame(values: np.ndarray, frames: np.ndarray, n_frames: int | None, path: Path) -> np.ndarray:
    """Put each row at its frame number, from 0, so that time is the video's. Frames without a row are NaN.

    `n_frames` is from `count_frames`, where these are only some of the file's rows.
    """
    shape = (n_frames or count_frames(frames, path), *values.shape[1:])
    numbers, counts = np.unique(frames, return_counts=True)
    if (counts > 1).any():
        cause = f"frame {numbers[counts > 1][0]:.0f} appears twice for one animal."
        raise InputError(path, cause, "Export one video at a time, with a track for each animal.")
    check_size(shape, path)
    placed = np.full(shape, np.nan)
    placed[frames.astype(int)] = values
    return placed
