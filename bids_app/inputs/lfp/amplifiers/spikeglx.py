"""SpikeGLX: a probe's LF band, and the NI card's file of the same run. Neo reads the .meta files and their gains."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bids_app.errors import InputError, warn
from bids_app.inputs.lfp.amplifiers.blocks import Records
from bids_app.inputs.lfp.amplifiers.streams import Contents, Request, Stream, choose
from bids_app.inputs.lfp.base import COPY_AGAIN, Event
from bids_app.inputs.lfp.digital import sampled_pulses
from bids_app.inputs.lfp.timing import Timing, Wire
from bids_app.inputs.text import require_file
from bids_app.methods.clocks import TOLERANCE, Clock

SYNC_BIT = 6  # of a probe's last channel


def read_spikeglx(path: Path, request: Request) -> Contents:
    """`path` is a probe's .bin or .meta file, or a run's folder. A probe with no LF band is read whole."""
    if path.is_dir():
        found = {file.stem: file for file in sorted(path.glob("**/*.lf.meta")) or sorted(path.glob("**/*.ap.meta"))}
        path = found[choose(list(found), request.stream, path)]
    if ".imec" not in path.name:
        raise InputError(path, "this is no probe's file.", "Give the run's folder, or its .lf.bin file.")
    probe, events, _ = _open(path)
    run = path.name.partition(".imec")[0]
    cards = [own for folder in path.parents[:2] if (own := folder / f"{run}.nidq.meta").exists()]
    if not cards:
        return Contents([probe], events)
    card, lines, meta = _open(cards[0])
    is_digital = meta.get("syncNiChanType") == "0"
    sync = [event for event in lines if is_digital and event[2] == f"XD{meta.get('syncNiChan')}"]
    clock = _to_probe(sync, events, cards[0])
    timing = card.timing._replace(
        start=clock.offset + clock.scale * card.timing.start, rate=card.timing.rate / clock.scale
    )
    events += [(clock.offset + clock.scale * onset, duration, name) for onset, duration, name in set(lines) - set(sync)]
    return Contents([probe, replace(card, timing=timing, role="auxiliary")], sorted(events))


def _open(path: Path) -> tuple[Stream, list[Event], dict[str, Any]]:
    from neo.rawio.spikeglxrawio import read_meta_file

    for file in (path.with_suffix(".meta"), data := path.with_suffix(".bin")):
        require_file(file)
    meta = read_meta_file(path.with_suffix(".meta"))
    if (size := data.stat().st_size) < int(meta.get("fileSizeBytes", 0)):
        raise InputError(data, f"{size} bytes, but its .meta file says {meta['fileSizeBytes']}.", COPY_AGAIN)
    names = [entry.partition(";")[0] for entry in meta["snsChanMap"]]
    records = Records.of(data, ("<i2", (int(meta["nSavedChans"]),)))
    if len(names) != int(meta["nSavedChans"]):
        raise ValueError(f"snsChanMap names {len(names)} of {meta['nSavedChans']} saved channels")
    rate = float(meta.get("imSampRate") or meta["niSampRate"])
    timing = Timing.unbroken(rate, records.count, int(meta.get("firstSample", 0)) / rate)
    analog = [name for name in names if not name.startswith(("SY", "XD"))]  # which come last
    stream = Stream(path.stem, _wires(path, meta, analog), timing, lambda wires, span: records.read(span).T[wires])
    return stream, list(_lines(records, timing, names, len(analog))), meta


def _wires(path: Path, meta: dict[str, Any], names: list[str]) -> list[Wire]:
    """Neo expects the first channels of a probe and then its sync channel, so it is told of just such a file."""
    from neo.rawio.spikeglxrawio import extract_stream_info

    meta = meta | {"fileName": path.with_suffix(".bin").name}
    if "imroTbl" in meta:
        table = [meta["imroTbl"][int(re.sub("[^0-9]", "", name))] for name in names]
        meta |= {"imroTbl": table, "nSavedChans": len(names) + 1}
    about = extract_stream_info(path, meta)
    return [Wire(name, about["units"], float(gain)) for name, gain in zip(names, about["channel_gains"], strict=False)]


def _lines(records: Records, timing: Timing, names: list[str], first: int) -> Iterator[Event]:
    for word, name in enumerate(names[first:]):
        bits = {SYNC_BIT: "sync"} if name.startswith("SY") else {bit: f"XD{16 * word + bit}" for bit in range(16)}
        yield from sampled_pulses((chunk[:, first + word] for chunk in records.chunks()), timing, bits)


def _to_probe(card: list[Event], probe: list[Event], path: Path) -> Clock:
    """The two begin together, so each of the card's sync pulses is the probe's nearest."""
    theirs, ours = (np.array([onset for onset, _, _ in events]) for events in (card, probe))
    nearest = ours[np.searchsorted((ours[1:] + ours[:-1]) / 2, theirs)] if len(ours) else theirs + np.inf
    is_close = np.abs(nearest - theirs) < TOLERANCE
    if is_close.sum() < 2:
        warn(path, "it shares no digital sync pulses with the probe, so its events rest on the two stated rates.")
        return Clock()
    scale, offset = np.polyfit(theirs[is_close], nearest[is_close], 1)
    return Clock(float(offset), float(scale))
