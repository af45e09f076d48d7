"""Intan's RHD and RHS files, whole or split by signal or by channel. Neo reads the header and gives the layout.

Its reader of samples fails on a temperature sensor, and refuses pauses.
"""

import re
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bids_app.errors import InputError, listed, warn
from bids_app.inputs.lfp.amplifiers.blocks import Records
from bids_app.inputs.lfp.amplifiers.streams import Contents, Request, Stream, in_natural_order
from bids_app.inputs.lfp.base import COPY_AGAIN, Event, count_samples, spans
from bids_app.inputs.lfp.digital import sampled_pulses
from bids_app.inputs.lfp.timing import Wire, from_counter

MAGIC = {".rhd": 0xC6912702, ".rhs": 0xD69127AC}
KINDS = {  # by signal type, as the files of each are named
    ".rhd": {0: "amplifier", 1: "auxiliary", 3: "analogin", 4: "digitalin", 5: "digitalout"},
    ".rhs": {0: "amplifier", 3: "analogin", 4: "analogout", 5: "digitalin", 6: "digitalout"},
}
PORTS = {"digitalin": "USB board digital input channel", "digitalout": "USB board digital output channel"}
BEGAN = re.compile(r"_[0-9]{6}_[0-9]{6}$")  # the date and time in the name of each file of a series
SCANNED = 2**16  # samples at a time
Info = dict[str, Any]
Read = Callable[[list[Info], slice], list[np.ndarray]]  # these channels' samples; of a digital line, its port's


def read_intan(path: Path, request: Request) -> Contents:
    """`path` is a file, or a folder of the consecutive files of one recording."""
    files = in_natural_order(f for f in path.iterdir() if f.suffix.lower() in MAGIC) if path.is_dir() else [path]
    if len({BEGAN.sub("", file.stem) for file in files}) > 1:
        raise InputError(path, f"it holds several recordings: {listed([f.name for f in files])}.", "Name one file.")
    is_split = files[0].stem == "info" and files[0].with_name("time.dat").exists()
    rate, infos, _ = _header(files[0], is_split)
    if unused := [info["native_channel_name"] for info in infos if not info["kind"]]:
        warn(path, f"supply voltage, temperature and stimulation are not imported: {listed(unused, 4)}.")
    infos = [info for info in infos if info["kind"]]
    read, counter = _split(files[0].parent, infos) if is_split else _attached(files)
    timing = from_counter(counter, rate, path)
    analog = [info for info in infos if info["kind"] not in PORTS]
    events: list[Event] = []
    for port in PORTS:
        if lines := [info for info in infos if info["kind"] == port]:
            names = {int(line["native_order"]): line["custom_channel_name"] for line in lines}
            stored = spans(0, sum(own.length for own in timing.stretches), SCANNED)
            events += sampled_pulses((np.bitwise_or.reduce(read(lines, span)) for span in stored), timing, names)
    wires = [_wire(info) for info in analog]
    return Contents([Stream("amplifier", wires, timing, partial(_signed, read, analog))], events)


def _header(path: Path, is_split: bool = False) -> tuple[float, list[Info], tuple[Any, int]]:
    """The rate, the channels, and the layout and place of the first block."""
    from neo.rawio.intanrawio import read_rhd, read_rhs

    if list(np.fromfile(path, "<u4", 1)) != [MAGIC[suffix := path.suffix.lower()]]:
        raise InputError(path, "it does not begin as an Intan file does.", COPY_AGAIN)
    parse = read_rhd if suffix == ".rhd" else read_rhs
    about, infos, layout, size, _, _ = parse(path, "one-file-per-signal" if is_split else "header-attached")
    kinds = [info | {"kind": KINDS[suffix].get(info["signal_type"])} for info in infos]
    return float(about["sampling_rate"]), kinds, (layout, size)


def _wire(info: Info) -> Wire:
    """Unsigned samples are made signed, which leaves an amplifier's with no offset."""
    name, native = info["custom_channel_name"], info["native_channel_name"]
    name = name if info["kind"] == "amplifier" or name == native else f"{name} {native}"  # which tells its kind
    offset = info["offset"] + (2**15 * info["gain"] if info["dtype"] == "uint16" else 0)
    return Wire(name, info["units"], info["gain"], round(offset, 9))


def _signed(read: Read, infos: list[Info], wires: list[int], span: slice) -> np.ndarray:
    rows = read([infos[wire] for wire in wires], span)
    return np.stack([(row ^ 2**15).view("i2") if row.dtype == np.uint16 else row for row in rows])


def _attached(files: list[Path]) -> tuple[Read, Iterator[np.ndarray]]:
    parts = [Records.of(file, *_header(file)[2]) for file in files]
    if len({part.dtype for part in parts}) > 1:
        raise InputError(files[0].parent, "its files differ in their channels.", "Import each by itself.")
    if not any(part.count for part in parts):
        raise InputError(files[0], "it holds a header and no samples.", "Keep it beside its time.dat and the rest.")
    size, edges = parts[0].dtype["timestamp"].shape[0], np.cumsum([0, *(part.count for part in parts)])

    def read(infos: list[Info], span: slice) -> list[np.ndarray]:
        first, stop = span.start // size, -(-span.stop // size)
        cuts = [slice(max(first - at, 0), min(stop - at, part.count)) for part, at in zip(parts, edges, strict=False)]
        pieces = [part.read(cut) for part, cut in zip(parts, cuts, strict=True) if cut.stop > cut.start]
        names = [PORTS.get(info["kind"], info["native_channel_name"]) for info in infos]
        fields = [np.concatenate([piece[name] for piece in pieces]) for name in names]
        within = slice(span.start - first * size, span.stop - first * size)
        # Auxiliary inputs come at a quarter of the rate, and are repeated, as in Intan's split files.
        return [field.repeat(size // field.shape[1], axis=1).ravel()[within] for field in fields]

    return read, (chunk["timestamp"].ravel() for part in parts for chunk in part.chunks())


def _split(folder: Path, infos: list[Info]) -> tuple[Read, Iterator[np.ndarray]]:
    times = Records.of(folder / "time.dat", "<i4")
    places = {info["native_channel_name"]: _locate(folder, info, infos, times.count) for info in infos}

    def read(infos: list[Info], span: slice) -> list[np.ndarray]:
        wanted = [places[info["native_channel_name"]] for info in infos]
        blocks = {records: records.read(span) for records, _, _ in wanted}
        return [blocks[records][:, column] << shift for records, column, shift in wanted]

    return read, times.chunks()


def _locate(folder: Path, info: Info, infos: list[Info], samples: int) -> tuple[Records, int, int]:
    """A channel's file and column; and for a line in a file of its own, the bit at which its port has it."""
    kind, native = info["kind"], info["native_channel_name"]
    if (path := folder / f"{kind}.dat").exists():
        columns = [native] if kind in PORTS else [own["native_channel_name"] for own in infos if own["kind"] == kind]
        shift = 0
    else:
        prefix = {"amplifier": "amp", "auxiliary": "aux"}.get(kind, "board")
        path, columns, shift = folder / f"{prefix}-{native}.dat", [native], int(info["native_order"]) * (kind in PORTS)
    if not path.exists():
        raise InputError(folder, f"it has neither {kind}.dat nor {path.name}, which its header lists.", COPY_AGAIN)
    if (found := count_samples(path, len(columns), "i2")) != samples:
        raise InputError(path, f"{found} samples, but time.dat has {samples}.", COPY_AGAIN)
    return Records(path, np.dtype((info["dtype"], (len(columns),))), 0, samples), columns.index(native), shift
