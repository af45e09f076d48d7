"""Plain arrays, in .npy and .mat files. The longer axis is time."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from bids_app.errors import InputError, listed, warn
from bids_app.inputs.lfp.amplifiers.streams import Contents, Request, Stream, choose
from bids_app.inputs.lfp.timing import Timing, Wire
from bids_app.inputs.tables import plain_name

RATE_NAMES = ("fs", "sr", "srate", "rate", "sfreq", "fsample", "samplerate", "samplingrate", "samplingfrequency")
MIN_SAMPLES = 100
LOOKED_AT = 10_000  # samples that tell a clock from a signal


def read_array(path: Path, request: Request) -> Contents:
    """One matrix, or vectors of one length, each a channel of its name."""
    variables = dict(_variables(path))
    signals = {name: _shape(values) for name, values in variables.items() if _is_signal(values)}
    if not signals:
        raise InputError(path, "it holds no vector or matrix of samples.", "Save channels by samples, as numbers.")
    if request.stream or len(set(signals.values())) > 1 or max(signals.values())[0] > 1:
        chosen = choose(list(signals), request.stream, path, "arrays")
        signals = {chosen: signals[chosen]}
    if unused := [name for name, values in variables.items() if name not in signals and values.size > 1]:
        warn(path, f"these variables are not imported: {listed(unused)}.")
    width, samples = next(iter(signals.values()))
    names = list(signals) if width == 1 and path.suffix.lower() == ".mat" else [f"CH{n + 1}" for n in range(width)]

    def read(wires: list[int], span: slice) -> np.ndarray:
        fresh = dict(_variables(path)) if path.suffix.lower() == ".npy" else variables  # mapped pages stay in memory
        return np.vstack([_cut(fresh[name], span) for name in signals])[wires]

    timing = Timing.unbroken(_rate(path, variables, request.rate), samples)
    return Contents([Stream(next(iter(signals)), [Wire(name) for name in names], timing, read)])


def _variables(path: Path) -> Iterator[tuple[str, Any]]:
    from scipy.io import loadmat

    if path.suffix.lower() == ".npy":
        return _numbers({path.stem: np.load(path, mmap_mode="r", allow_pickle=False)})
    return _numbers(h5py.File(path) if h5py.is_hdf5(path) else loadmat(path, simplify_cells=True))


def _numbers(group: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The fields of a structure are named as in MATLAB."""
    for name, value in group.items():
        if name.startswith(("__", "#")):
            continue
        if isinstance(value, Mapping):
            yield from _numbers(value, f"{prefix}{name}.")
        elif isinstance(value, int | float):
            yield prefix + name, np.array([value])
        elif getattr(value, "dtype", np.dtype(object)).kind in "fiu":
            yield prefix + name, value


def _shape(values: Any) -> tuple[int, int]:
    return values.size // max(values.shape), max(values.shape)


def _cut(values: Any, span: slice) -> np.ndarray:
    return np.atleast_2d(values[span].T if values.shape[0] == max(values.shape) else values[:, span])


def _is_signal(values: Any) -> bool:
    if values.ndim not in (1, 2) or not values.size or max(values.shape) < MIN_SAMPLES:
        return False
    return not (np.diff(_cut(values, slice(LOOKED_AT)).astype(float)) > 0).all()


def _rate(path: Path, variables: Mapping[str, Any], given: float | None) -> float:
    named = {name: own for name, own in variables.items() if plain_name(name.rpartition(".")[2]) in RATE_NAMES}
    stated = {float(np.ravel(own)[0]): name for name, own in named.items() if own.size == 1}
    if given is None and len(stated) != 1:
        raise InputError(path, "it does not state one sampling rate.", "Give --rate, in Hz.")
    for rate, name in stated.items():
        if given is None:
            warn(path, f"its rate is taken from the variable {name}: {rate:g} Hz.")
        elif not np.isclose(rate, given):
            warn(path, f"its variable {name} is {rate:g}, but --rate {given:g} is used.")
    return given or next(iter(stated))
