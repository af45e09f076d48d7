"""Open Ephys's first format, a file for each channel, by Neo's layouts. Neo's reader needs CH in their names."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bids_app.inputs.lfp.amplifiers.blocks import Records
from bids_app.inputs.lfp.amplifiers.streams import (
    Contents,
    Request,
    Stream,
    choose,
    in_natural_order,
    is_auxiliary,
    joined,
)
from bids_app.inputs.lfp.base import Event
from bids_app.inputs.lfp.digital import pulses
from bids_app.inputs.lfp.timing import Wire, from_numbers

MESSAGE = re.compile(r"^([0-9]+),? (?!Software time|Processor:|Start Time)([^\0\r\n]+)", re.MULTILINE | re.IGNORECASE)
NAME = re.compile(r"(?P<source>.*?)_(?P<channel>(CH|AUX|ADC)?[0-9]+|[^_]+(?=$|_[0-9]+$))(_(?P<number>[0-9]+))?")
TTL = 3  # the type of event
AUX_VOLTS, MAX_VOLTS = 3.74e-5, 1e-3  # the step of a headstage's auxiliary inputs; and the largest that is in volts


def read_legacy(path: Path, request: Request) -> Contents:
    """`path` is the folder, or a file whose recording is meant."""
    folder = path if path.is_dir() else path.parent
    files = {file: _parse(file) for file in in_natural_order(folder.glob("*.continuous"))}
    has_sources = len({source for source, _, _ in files.values()}) > 1
    keys = {file: f"{source}_" * has_sources + str(number) for file, (source, _, number) in files.items()}
    key = choose(sorted(set(keys.values())), request.stream or keys.get(path), folder, "recordings")
    chosen = [file for file in files if keys[file] == key]
    singles = sorted(map(_channel, chosen), key=lambda single: is_auxiliary(single.wires[0].name))
    source, _, number = files[chosen[0]]
    others = {own for own, _, _ in files.values()} - {source}
    return Contents([joined(key, singles, folder)], list(_events(folder, number, others, singles[0].timing.rate)))


def wire_of(name: str, gain: float) -> Wire:
    """Where a channel has only a number, its gain tells its kind."""
    if name.isdigit():
        name = ("CH" if gain > MAX_VOLTS else "AUX" if np.isclose(gain, AUX_VOLTS, rtol=0.01) else "ADC") + name
    return Wire(name, "uV" if gain > MAX_VOLTS else "V", gain)


def _parse(path: Path) -> tuple[str, str, int]:
    """The source, channel and recording in 100_CH1, 100_1_2 or 100_board_CH1_2."""
    if (match := NAME.fullmatch(path.stem)) is None:
        return "", path.stem, 1
    return match["source"], match["channel"], int(match["number"] or 1)


def _channel(path: Path) -> Stream:
    from neo.rawio.openephysrawio import HEADER_SIZE, continuous_dtype, read_file_header

    header, records = read_file_header(path), Records.of(path, continuous_dtype, HEADER_SIZE)
    wire = wire_of(header.get("channel", "").strip("' ") or _parse(path)[1], header["bitVolts"])
    numbers, counts = records.fields("timestamp", "nb_sample")
    counts[counts == 0] = counts.max()  # with its timestamp, if a record's head was lost
    timing = from_numbers(numbers, counts, header["sampleRate"], path)
    return Stream("", [wire], timing, records.blocks("samples", counts).read)


def _events(folder: Path, number: int, other_sources: set[str], rate: float) -> Iterator[Event]:
    from neo.rawio.openephysrawio import HEADER_SIZE, events_dtype

    for path in sorted(folder.glob("*.events")):
        stem, _, ending = path.stem.rpartition("_")
        source, own = (stem, int(ending)) if ending.isdigit() else (path.stem, 1)
        if own != number or source in other_sources or not path.stat().st_size:
            continue
        if source == "messages":
            lines = MESSAGE.findall(path.read_bytes().decode(errors="replace"))  # each may end in a NUL
            yield from ((int(sample) / rate, 0.0, text) for sample, text in lines)
        else:
            rows = np.fromfile(path, events_dtype, offset=HEADER_SIZE)
            rows = rows[rows["event_type"] == TTL]
            yield from pulses(
                rows["timestamp"] / rate, np.where(rows["event_id"], 1, -1) * (rows["chan_id"] + np.int64(1))
            )
