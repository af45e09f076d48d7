"""Tucker-Davis: a block's .tsq index, by Neo's layout, with its .tev file; and streams in .sev files, also alone.

Neo's reader drops the ends of epochs, takes every stream for microvolts, and can read another store's .sev file.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from bids_app.errors import InputError, listed
from bids_app.inputs.lfp.amplifiers.blocks import Blocks, Records
from bids_app.inputs.lfp.amplifiers.streams import Contents, Request, Stream, grouped, in_natural_order
from bids_app.inputs.lfp.base import COPY_AGAIN, Event, count_samples
from bids_app.inputs.lfp.digital import between
from bids_app.inputs.lfp.timing import Timing, Wire, from_seconds
from bids_app.inputs.text import require_file

FORMATS = ("<f4", "<i4", "<i2", "i1", "<f8", "<i8")
ONSET, OFFSET, STREAM, TYPE_MASK, IN_SEV = 0x101, 0x102, 0x8101, 0xFF0F, 0x10
SEV_HEADER = np.dtype(
    {
        "names": ["magic", "version", "store", "channel", "format", "decimation", "exponent"],
        "formats": ["S3", "u1", "S4", "<u2", "u1", "u1", "<u2"],
        "offsets": [8, 11, 12, 16, 24, 25, 26],
        "itemsize": 40,
    }
)
SEV_NAME = re.compile(r"(?:^|_)([^_]{1,4})_*_ch[0-9]+(?:-([0-9]+)h)?$", re.IGNORECASE)


def read_tdt(path: Path, request: Request) -> Contents:
    """`path` is a block's folder, its .tsq or .tev file, or one .sev file."""
    folder = path if path.is_dir() else path.parent
    if path.suffix.lower() == ".sev":
        return Contents([_sev([path])])
    indexes = sorted(folder.glob("*.tsq")) if path.is_dir() else [path.with_suffix(".tsq")]
    if len(indexes) > 1:
        raise InputError(path, f"it holds several blocks: {listed([own.name for own in indexes])}.", "Name one's file.")
    hours: dict[str, list[Path]] = {}
    for file in in_natural_order(folder.glob("*.sev")):
        hours.setdefault(re.sub(r"-[0-9]+h$", "", file.stem), []).append(file)
    singles = [_sev(sorted(files, key=lambda file: len(file.name))) for files in hours.values()]
    events: list[Event] = []
    for index in indexes:
        rows = _read_index(index)
        singles += _in_tev(index.with_suffix(".tev"), rows, {single.name for single in singles})
        events += _epochs(rows)
    return Contents(grouped(singles, path), events, usual="LFP")


def _read_index(path: Path) -> np.ndarray:
    """With times from the block's start, which its second row marks."""
    from neo.rawio.tdtrawio import tsq_dtype

    require_file(path)
    records = Records.of(path, tsq_dtype)
    rows = records.read(slice(0, records.count))
    rows["timestamp"] -= rows["timestamp"][1]
    return rows[2:]


def _in_tev(path: Path, rows: np.ndarray, in_sev: set[str]) -> Iterator[Stream]:
    rows = rows[rows["evtype"] & TYPE_MASK == STREAM]
    for name in np.unique(rows["evname"]):
        store, blocks = name.decode("latin-1").strip("_ "), rows[rows["evname"] == name]
        if store in in_sev:
            continue
        if blocks["evtype"][0] & IN_SEV:
            raise InputError(path.parent, f"the .sev files of the store {store} are missing.", COPY_AGAIN)
        require_file(path)
        for channel in np.unique(blocks["channel"]):
            own = blocks[blocks["channel"] == channel]
            dtype = FORMATS[own["dataformat"][0]]
            counts = (own["size"].astype(np.int64) - 10) * 4 // np.dtype(dtype).itemsize  # in words, with the row's 10
            timing = from_seconds(own["timestamp"], counts, path, float(own["frequency"][0]))
            yield _single(store, channel, timing, Blocks(path, dtype, own["offset"], counts))


def _sev(files: list[Path]) -> Stream:
    """One channel, in a file for each hour."""
    header, named = np.fromfile(files[0], SEV_HEADER, 1)[0], SEV_NAME.search(files[0].stem)
    if header["magic"] != b"SEV" or not header["version"]:
        raise InputError(files[0], "it has no header that gives its rate.", "Export it as an array, and give --rate.")
    store = named[1] if named and header["version"] < 3 else header["store"].decode("latin-1").strip("_ ")
    dtype, rate = FORMATS[header["format"] & 7], 2.0 ** (int(header["exponent"]) - 12) * 25e6 / header["decimation"]
    counts = [count_samples(file, 1, dtype) - SEV_HEADER.itemsize // np.dtype(dtype).itemsize for file in files]
    parts = [
        Blocks(f, dtype, np.array([SEV_HEADER.itemsize]), np.array([n])) for f, n in zip(files, counts, strict=True)
    ]

    def read(wires: list[int], span: slice) -> np.ndarray:
        firsts = zip(np.cumsum([0, *counts]), counts, strict=False)
        cuts = [slice(max(span.start - first, 0), min(span.stop - first, count)) for first, count in firsts]
        return np.hstack([part.read(wires, cut) for part, cut in zip(parts, cuts, strict=True) if cut.stop > cut.start])

    return replace(_single(store, header["channel"], Timing.unbroken(rate, sum(counts)), parts[0]), read=read)


def _single(store: str, channel: int, timing: Timing, blocks: Blocks) -> Stream:
    """Floating-point stores hold volts. Whole numbers are scaled by the experiment, in a way that no file records."""
    unit = "V" if np.dtype(blocks.dtype).kind == "f" else ""
    return Stream(store, [Wire(f"{store}_{channel}", unit)], timing, blocks.read, "unknown")


def _epochs(rows: np.ndarray) -> Iterator[Event]:
    """A row that ends an epoch names its store where others have their channel. Values that recur are codes."""
    buddies = np.ascontiguousarray(np.column_stack([rows["channel"], rows["sortcode"]])).view("S4")[:, 0]
    for name in np.unique(rows["evname"][rows["evtype"] == ONSET]):
        rises = np.flatnonzero((rows["evtype"] == ONSET) & (rows["evname"] == name))
        falls = np.flatnonzero((rows["evtype"] == OFFSET) & (buddies == name))
        values, store = rows["offset"][rises].view("<f8"), name.decode("latin-1").strip("_/ ")
        are_codes = 1 < len(set(values)) < len(values)
        for (onset, duration, _), value in zip(between(rows["timestamp"], rises, falls, store), values, strict=True):
            yield onset, duration, f"{store}_{value:g}" if are_codes else store
