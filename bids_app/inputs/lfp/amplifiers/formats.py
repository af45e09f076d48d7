"""Which format a file or folder is in. A file never stands for a recording of another kind that lies beside it."""

import warnings
from collections.abc import Callable
from pathlib import Path

from bids_app.errors import InputError, listed
from bids_app.inputs.lfp.amplifiers.arrays import read_array
from bids_app.inputs.lfp.amplifiers.blackrock import SUFFIXES, read_blackrock
from bids_app.inputs.lfp.amplifiers.intan import read_intan
from bids_app.inputs.lfp.amplifiers.kwik import read_kwik
from bids_app.inputs.lfp.amplifiers.neuralynx import read_neuralynx
from bids_app.inputs.lfp.amplifiers.open_ephys import read_open_ephys
from bids_app.inputs.lfp.amplifiers.open_ephys_legacy import read_legacy
from bids_app.inputs.lfp.amplifiers.plexon import read_plexon
from bids_app.inputs.lfp.amplifiers.spike2 import read_spike2
from bids_app.inputs.lfp.amplifiers.spikeglx import read_spikeglx
from bids_app.inputs.lfp.amplifiers.streams import Contents, Request, assemble
from bids_app.inputs.lfp.amplifiers.tdt import read_tdt
from bids_app.inputs.lfp.base import COPY_AGAIN, Signals, understanding
from bids_app.inputs.lfp.brainvision import open_brainvision
from bids_app.inputs.lfp.digital import TooManyPulses
from bids_app.inputs.lfp.edf import open_edf
from bids_app.inputs.lfp.nwb import open_nwb
from bids_app.inputs.text import require_file

Reader = Callable[[Path, Request], Contents]
READERS: dict[str, tuple[str, Reader]] = {
    suffix: (maker, reader)
    for maker, reader, suffixes in (
        ("Open Ephys", read_open_ephys, (".oebin",)),
        ("Open Ephys", read_legacy, (".continuous", ".events", ".openephys", ".timestamps")),
        ("Open Ephys", read_kwik, (".kwd",)),
        ("Intan", read_intan, (".rhd", ".rhs")),
        ("Plexon", read_plexon, (".plx",)),
        ("Neuralynx", read_neuralynx, (".ncs",)),
        ("Blackrock", read_blackrock, (*SUFFIXES, ".nev")),
        ("TDT", read_tdt, (".tsq", ".tev", ".tbk", ".tdx", ".sev")),
        ("Spike2", read_spike2, (".smr",)),
        ("SpikeGLX", read_spikeglx, (".meta", ".bin")),
        ("array", read_array, (".mat", ".npy")),
    )
    for suffix in suffixes
}
BY_FOLDER = (".continuous", ".ncs", ".rhd", ".rhs", ".tsq", ".sev")  # a folder of these is one recording
BY_FILE = (".oebin", ".kwd", ".plx", ".smr", ".nwb", ".edf", ".vhdr", *SUFFIXES)
EXPORT = {
    ".pl2": "Only Plexon's Windows library reads it: convert it to .plx with PlexUtil.",
    ".smrx": "Only CED's library reads it: export it from Spike2 as a 32-bit .smr file.",
}
KNOWN = "Give a recording of Open Ephys, Intan, Plexon, Neuralynx, Blackrock, TDT, Spike2 or SpikeGLX; or NWB, EDF, "
KNOWN += "BrainVision, .mat or .npy."


def open_recording(path: Path, request: Request) -> Signals:
    path, suffix = _find(path) if path.is_dir() else _owner(path)
    if request.rate and suffix not in (".mat", ".npy"):
        raise InputError(path, "it states its own rate.", "Leave out --rate, which is for plain arrays.")
    if request.part and suffix not in READERS:
        raise InputError(path, "this format is imported whole.", "Leave out --part.")
    if suffix == ".nwb":
        return open_nwb(path, request.stream)
    if suffix in (".edf", ".vhdr"):
        return open_edf(path) if suffix == ".edf" else open_brainvision(path)
    if suffix not in READERS:
        raise InputError(path, f"{suffix or 'such'} files are not read.", EXPORT.get(suffix, KNOWN))
    if not path.is_dir() and suffix != ".nev":
        require_file(path)
    maker, read = READERS[suffix]
    with understanding(path, f"a whole {maker} recording"), warnings.catch_warnings(action="ignore"):
        try:
            return assemble(path, read(path, request), request)
        except TooManyPulses as error:
            raise InputError(path, str(error), "Export the recording without that line, or in parts.") from None
        except MemoryError:  # the libraries ask for whatever a damaged length claims
            cause = "it is damaged, or else too large for this computer's memory."
            raise InputError(path, cause, f"{COPY_AGAIN} If it is whole, give the job more memory.") from None


def _owner(path: Path) -> tuple[Path, str]:
    """The file by which the recording of this one is opened, and its kind."""
    suffix = path.suffix.lower()
    if path.name in ("continuous.dat", "sync_messages.txt") or (suffix == ".npy" and _is_open_ephys_part(path)):
        structures = [own for folder in path.parents[:4] if (own := folder / "structure.oebin").exists()]
        return (structures[0], ".oebin") if structures else (path, suffix)
    if suffix in (".eeg", ".vmrk") and path.with_suffix(".vhdr").exists():
        return path.with_suffix(".vhdr"), ".vhdr"
    if suffix == ".dat" and path.with_name("time.dat").exists():
        return next(((own, own.suffix) for own in sorted(path.parent.glob("info.rh[ds]"))), (path, suffix))
    if suffix == ".nev" and not any(path.with_suffix(own).exists() for own in SUFFIXES):
        raise InputError(path, "it holds only events and spikes.", "Give the .nsX file, or the folder of .ncs files.")
    return path, suffix


def _is_open_ephys_part(path: Path) -> bool:
    return any(folder.name in ("continuous", "events") for folder in path.parents[1:3])


def _find(folder: Path) -> tuple[Path, str]:
    """The one recording in a folder, at any depth."""
    found: dict[tuple[Path, str], tuple[Path, str]] = {}
    for file in sorted(file for file in folder.rglob("*") if not file.name.startswith(".")):
        suffix = file.suffix.lower()
        if suffix in BY_FOLDER:
            found[file.parent, READERS[suffix][0]] = file.parent, suffix
        elif file.name.endswith((".lf.meta", ".ap.meta")):
            found[folder, "SpikeGLX"] = folder, suffix
        elif suffix in SUFFIXES:
            found[file.with_suffix(""), "Blackrock"] = file.with_suffix(".nev"), ".nev"
        elif suffix in BY_FILE:
            found[file.parent if suffix == ".oebin" else file, suffix] = file, suffix
    if not found:
        raise InputError(folder, "it holds no recording that is read.", KNOWN)
    if len(found) > 1:
        names = [f"{place.relative_to(folder)}" if place != folder else maker for place, maker in found]
        raise InputError(folder, f"it holds several recordings: {listed(names)}.", "Import each as a run of its own.")
    return next(iter(found.values()))
