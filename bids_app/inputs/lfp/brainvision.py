"""BrainVision, through MNE. The header is checked first, for the faults that MNE would read past in silence."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bids_app.errors import InputError, warn
from bids_app.inputs.events import event_table
from bids_app.inputs.lfp.base import COPY_AGAIN, Channel, Signals, count_samples, understanding
from bids_app.inputs.text import read_text, require_file

FORMATS = {"INT_16": "i2", "INT_32": "i4", "IEEE_FLOAT_32": "f4"}
AS_LABEL = {"New Segment": "boundary", "Bad Interval": "Bad Interval"}


@dataclass(frozen=True)
class BrainVision(Signals):
    """`path` is the file of samples."""

    header: Path
    marker_file: Path | None

    def markers(self) -> pd.DataFrame:
        if self.marker_file is None:
            return event_table([])
        import mne

        with understanding(self.marker_file, "a BrainVision marker file"), mne.use_log_level("error"):
            found = mne.read_annotations(self.marker_file, self.channels[0].rate)
        parts = [str(description).partition("/") for description in found.description]
        return event_table(
            (onset, duration, AS_LABEL.get(kind, text or kind))
            for onset, duration, (kind, _, text) in zip(found.onset, found.duration, parts, strict=True)
            if onset > 0 or kind != "New Segment"  # only a later segment follows a pause
        )

    def _read(self, indices: list[int], spans: list[slice]) -> Iterator[np.ndarray]:
        raw = _open_raw(self.header, self.path)
        to_si = np.array([[raw.info["chs"][index]["range"]] for index in indices])
        for span in spans:
            yield raw.get_data(indices, span.start, span.stop, verbose="error") / to_si


def open_brainvision(path: Path) -> BrainVision:
    sections = _read_sections(path)
    with understanding(path, "a BrainVision header"):
        common = sections["common infos"]
        data, markers = _linked(path, common["datafile"], ".eeg"), _linked(path, common.get("markerfile", ""), ".vmrk")
        require_file(data)
        samples, rate = _count(sections, path, data), round(1e6 / float(common["samplinginterval"]), 6)
        entries = (sections["channel infos"][f"ch{n + 1}"] + ",,," for n in range(int(common["numberofchannels"])))
        fields = [[field.strip().replace(r"\1", ",") for field in entry.split(",")] for entry in entries]
    for name in (field[0] for field in fields if field[2] == "0"):
        raise InputError(path, f"the resolution of {name} is 0.", "If it has a decimal comma, write a point.")
    channels = tuple(Channel(field[0], rate, samples, field[3] or "µV") for field in fields)  # the format's default
    return BrainVision(data, channels, path, markers if markers.is_file() else None)


def _open_raw(header: Path, data: Path) -> Any:
    from mne.io import read_raw_brainvision

    return read_raw_brainvision(header, overrides={"data_fname": data.name, "marker_fname": False}, verbose="error")


def _count(sections: dict[str, dict[str, str]], header: Path, data: Path) -> int:
    common = sections["common infos"]
    if common["dataformat"] != "BINARY":
        return int(_open_raw(header, data).n_times)
    binary = sections["binary infos"]
    if binary["binaryformat"] not in FORMATS or binary.get("usebigendianorder", "").upper() == "YES":
        raise InputError(header, "the samples are unsigned or big-endian.", "Export them as IEEE_FLOAT_32.")
    samples = count_samples(data, int(common["numberofchannels"]), FORMATS[binary["binaryformat"]])
    if int(common.get("datapoints", samples)) != samples:
        raise InputError(data, f"{samples} samples, but the header says {common['datapoints']}.", COPY_AGAIN)
    return samples


def _linked(header: Path, name: str, extension: str) -> Path:
    """The file that shares the header's name. A header that was renamed or copied still names its old companions."""
    own, named = header.with_suffix(extension), header.with_name(name.replace("\\", "/").rpartition("/")[2] or "-")
    if not (own.exists() or own.is_symlink()):
        return named if named.exists() else own
    if name and named != own:
        warn(header, f"it names {named.name}, but {own.name} is read, as BIDS names it.")
    return own


def _read_sections(path: Path) -> dict[str, dict[str, str]]:
    sections: dict[str, dict[str, str]] = {}
    entries: dict[str, str] = {}
    for line in map(str.strip, read_text(path).split("\n")):
        if line.startswith("[") and line.endswith("]"):
            entries = sections.setdefault(line[1:-1].lower(), {})
        elif "=" in line and not line.startswith(";"):
            key, _, value = line.partition("=")
            entries[key.strip().lower()] = value.strip()
    return sections
