"""Which tracker wrote a file."""

from pathlib import Path

import h5py

from bids_app.errors import InputError
from bids_app.inputs.hdf5 import open_hdf5
from bids_app.inputs.pose.trackers import dannce, deeplabcut, nwb, sleap
from bids_app.inputs.pose.trackers.tracked import Tracked
from bids_app.inputs.text import read_text, require_file

SUPPORTED = "Give DeepLabCut's CSV or H5, SLEAP's .slp, analysis H5 or CSV, DANNCE's .mat, or NWB with ndx-pose."


def read_tracked(path: Path) -> Tracked:
    require_file(path)
    try:
        return _read_hdf5(path) if h5py.is_hdf5(path) else _read_other(path)
    except InputError:
        raise
    except MemoryError:  # the libraries ask for whatever a damaged length claims
        cause = "the file is damaged, or else too large for this computer's memory."
        raise InputError(path, cause, "Export it again. If it is whole, give the job more memory.") from None
    except Exception as error:  # they raise anything from AttributeError to RuntimeError
        cause = f"the file is damaged, or not laid out as expected ({type(error).__name__}: {str(error)[:200]})."
        raise InputError(path, cause, f"Export it again. {SUPPORTED}") from error


def _read_hdf5(path: Path) -> Tracked:
    with open_hdf5(path) as file:
        if "nwb_version" in file.attrs:
            return nwb.read(file, path)
        if "node_names" in file:
            return sleap.read_analysis(file, path)
        if "pred_points" in file:
            return sleap.read_project(file, path)
        if "tracks" in file:
            return sleap.read_triangulated(file, path)
        if "pred" in file:
            return dannce.read_hdf5(file, path)
        if tables := [group for group in file.values() if group is not None and "pandas_type" in group.attrs]:
            return deeplabcut.read_hdf5(tables[0], path)
    raise InputError(path, "this HDF5 file holds no tracks of a known kind.", SUPPORTED)


def _read_other(path: Path) -> Tracked:
    with path.open("rb") as file:
        start = file.read(6)
    if start == b"MATLAB":
        return dannce.read_mat(path)
    if start.startswith(b"\x80"):
        raise InputError(path, "this is a pickle, which could run code when opened.", SUPPORTED)
    text = read_text(path)
    return sleap.read_csv(text, path) if "frame_idx" in text.partition("\n")[0] else deeplabcut.read_csv(text, path)
