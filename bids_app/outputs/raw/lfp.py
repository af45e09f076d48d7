"""The files of a raw iEEG-BIDS recording, for `add_files`. Samples are written a chunk at a time."""

import gzip
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bids_app.inputs.lfp.base import Channel
from bids_app.outputs.raw.dataset import raw_path

FORMATS = {"<i2": "INT_16", "<f4": "IEEE_FLOAT_32"}


def recording_files(
    root: Path,
    entities: Mapping[str, str],
    channels: Sequence[Channel],
    chunks: Iterable[np.ndarray],
    table: pd.DataFrame,
    metadata: Mapping[str, Any],
    dtype: str = "<f4",
) -> dict[Path, Any]:
    """A BrainVision recording whose `chunks` are multiples of each channel's gain. `table` has `type` and `group`."""
    path, first = partial(raw_path, root, "ieeg", entities), channels[0]
    names, units = [channel.name for channel in channels], [channel.unit or "n/a" for channel in channels]
    head = pd.DataFrame({"name": names, "type": table["type"], "units": units, "low_cutoff": None, "high_cutoff": None})
    sidecar = {"TaskName": entities["task"], "SamplingFrequency": first.rate, "RecordingDuration": first.duration}
    unknown = dict.fromkeys(["iEEGReference", "PowerLineFrequency", "SoftwareFilters"], "n/a")
    data, markers = path("ieeg.eeg"), path("ieeg.vmrk")
    return {
        path("ieeg.vhdr"): _header(channels, dtype, data.name, markers.name),
        data: partial(_write_samples, chunks, dtype),
        markers: _sections("Marker File, Version 1.0", {"Common Infos": _common(data.name), "Marker Infos": {}}),
        path("ieeg.json"): sidecar | {"RecordingType": "continuous"} | unknown | dict(metadata),
        path("channels.tsv"): head.join(table.drop(columns="type")),
        **_electrode_files(root, entities, table.assign(name=names)),
    }


def physio_files(
    root: Path, entities: Mapping[str, str], label: str, channels: Sequence[Channel], chunks: Iterable[np.ndarray]
) -> dict[Path, Any]:
    """Channels on a clock of their own, whose `chunks` are in their units."""
    path, first = partial(raw_path, root, "ieeg", {**entities, "recording": label}), channels[0]
    sidecar = {"SamplingFrequency": first.rate, "StartTime": first.start, "Columns": [c.name for c in channels]}
    columns = {channel.name: {"Description": channel.name, "Units": channel.unit or "n/a"} for channel in channels}
    return {path("physio.tsv.gz"): partial(_write_rows, chunks), path("physio.json"): columns | sidecar}


def _electrode_files(root: Path, entities: Mapping[str, str], table: pd.DataFrame) -> dict[Path, Any]:
    """BIDS asks for these even when no position is known. A visit's recordings share them."""
    path = partial(raw_path, root, "ieeg", {key: entities[key] for key in ("sub", "ses") if key in entities})
    if any(path("electrodes.tsv").parent.glob("*_electrodes.tsv")):
        return {}
    electrodes = table[table["type"] == "SEEG"].reindex(columns=["name", "x", "y", "z", "size", "group"])
    system = {"iEEGCoordinateSystem": "Other", "iEEGCoordinateUnits": "n/a"}
    description = {"iEEGCoordinateSystemDescription": "Positions are not known."}
    return {path("electrodes.tsv"): electrodes, path("coordsystem.json"): system | description}


def _header(channels: Sequence[Channel], dtype: str, data: str, markers: str) -> str:
    layout = {"MarkerFile": markers, "DataFormat": "BINARY", "DataOrientation": "MULTIPLEXED"}
    size = {"NumberOfChannels": len(channels), "SamplingInterval": 1e6 / channels[0].rate}
    entries = {
        f"Ch{number}": ",".join([_field(channel.name), "", repr(channel.gain), _field(channel.unit) or "n/a"])
        for number, channel in enumerate(channels, 1)
    }
    common, binary = _common(data) | layout | size, {"BinaryFormat": FORMATS[dtype]}
    return _sections(
        "Header File Version 1.0", {"Common Infos": common, "Binary Infos": binary, "Channel Infos": entries}
    )


def _common(data: str) -> dict[str, Any]:
    return {"Codepage": "UTF-8", "DataFile": data}


def _sections(title: str, sections: Mapping[str, Mapping[str, Any]]) -> str:
    lines = [f"Brain Vision Data Exchange {title}"]
    for name, entries in sections.items():
        lines += ["", f"[{name}]", *(f"{key}={value}" for key, value in entries.items())]
    return "\n".join(lines) + "\n"


def _field(text: str) -> str:
    return " ".join(text.split()).replace(",", r"\1")


def _write_samples(chunks: Iterable[np.ndarray], dtype: str, path: Path) -> None:
    with path.open("wb") as file:
        for chunk in chunks:
            np.ascontiguousarray(chunk.T, dtype).tofile(file)


def _write_rows(chunks: Iterable[np.ndarray], path: Path) -> None:
    with path.open("wb") as raw, gzip.GzipFile("", "wb", compresslevel=1, fileobj=raw, mtime=0) as file:
        for chunk in chunks:
            options = {"sep": "\t", "na_rep": "n/a", "float_format": "%.9g", "lineterminator": "\n"}
            file.write(pd.DataFrame(chunk.T).to_csv(header=False, index=False, **options).encode())
