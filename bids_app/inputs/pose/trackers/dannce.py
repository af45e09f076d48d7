"""DANNCE's save_data_AVG.mat: `pred` by frame, (animal,) axis and part. The file does not name the parts."""

from pathlib import Path

import h5py
import numpy as np

from bids_app.errors import InputError
from bids_app.inputs.pose.trackers.tracked import Animal, Tracked, by_frame, check_size, load

# The order of DANNCE's standard 22-point mouse.
MOUSE = (
    *("EarL", "EarR", "Snout", "SpineF", "SpineM", "Tail(base)", "Tail(mid)", "Tail(end)"),
    *(part + side for side in "LR" for part in ("Forepaw", "Wrist", "Elbow", "Shoulder")),
    *(part + side for side in "LR" for part in ("Hindpaw", "Ankle", "Knee")),
)
NAMES = ("pred", "sampleID")


def read_mat(path: Path) -> Tracked:
    from scipy.io import matlab

    for _, shape, _ in matlab.whosmat(path):
        check_size(shape, path)
    return _animals(matlab.loadmat(path, variable_names=NAMES), path)


def read_hdf5(file: h5py.File, path: Path) -> Tracked:
    """MATLAB 7.3 stores its axes in reverse."""
    return _animals({name: load(file[name], path).T for name in NAMES if name in file}, path)


def _animals(arrays: dict[str, np.ndarray], path: Path) -> Tracked:
    """`p_max` is left out: it is the height of a peak in a volume, far below 1 for a well-seen part."""
    predicted = arrays.get("pred", np.empty(0))
    if predicted.ndim not in (3, 4) or predicted.shape[-2] != 3:
        cause = f"expected `pred` of frames × 3 × parts, and found the shape {predicted.shape}."
        raise InputError(path, cause, "Give DANNCE's save_data_AVG.mat.")
    positions = predicted.reshape(len(predicted), -1, *predicted.shape[-2:]).swapaxes(2, 3)
    samples = np.ravel(arrays.get("sampleID", [])).astype(float)
    if len(samples) == len(positions) > 1:  # these count frames or milliseconds, and skip the frames not predicted
        steps = np.diff(samples)
        frames = np.cumsum([0, *np.round(steps / (np.median(steps) or 1))])
        positions = by_frame(positions, frames, None, path)
    n = positions.shape[2]
    parts = MOUSE if n == len(MOUSE) else tuple(f"point{index + 1}" for index in range(n))
    return Tracked(
        "DANNCE", "mm", {f"animal{i + 1}": Animal(parts, own) for i, own in enumerate(positions.swapaxes(0, 1))}
    )
