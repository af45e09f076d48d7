"""Tracks as the three files of a Motion-BIDS recording."""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bids_app.inputs.tracks.motion import AXES, Tracks
from bids_app.outputs.raw.dataset import raw_path

ROWS_AT_ONCE = 50_000


def motion_files(
    root: Path, entities: Mapping[str, str], tracks: Tracks, units: str, metadata: Mapping[str, Any] | None = None
) -> dict[Path, Any]:
    """Paths and contents for `add_files`. `entities` include `task` and `tracksys`."""
    channels, columns = zip(*_channels(tracks, units), strict=True)
    table = pd.DataFrame(channels, columns=["name", "component", "type", "tracked_point", "units"])
    sidecar = {"TaskName": entities["task"], "SamplingFrequency": tracks.rate, "RecordingType": "continuous"}
    sidecar |= {"RecordingDuration": len(tracks.times) / tracks.rate, "TrackedPointsCount": len(tracks.parts)}
    sidecar |= {f"{kind}ChannelCount": count for kind, count in table["type"].value_counts().items()}
    return {
        raw_path(root, "motion", entities, "motion.tsv"): lambda path: _write_samples(path, columns),
        raw_path(root, "motion", entities, "motion.json"): sidecar | {"MissingValues": "n/a"} | dict(metadata or {}),
        raw_path(root, "motion", entities, "channels.tsv"): table,
    }


def _channels(tracks: Tracks, units: str) -> list[tuple[tuple[str, ...], np.ndarray]]:
    channels: list[tuple[tuple[str, ...], np.ndarray]] = []
    for index, part in enumerate(tracks.parts):
        for axis, values in zip(AXES, tracks.positions[:, index].T, strict=False):
            channels.append(((f"{part}_{axis}", axis, "POS", part, units), values))
        if tracks.confidence is not None:
            channels.append(((f"{part}_likelihood", "n/a", "MISC", part, "n/a"), tracks.confidence[:, index]))
    if np.abs(tracks.times * tracks.rate - np.arange(len(tracks.times))).max() > 0.01:
        channels.append((("latency", "n/a", "LATENCY", "n/a", "s"), tracks.times))
    return channels


def _write_samples(path: Path, columns: tuple[np.ndarray, ...]) -> None:
    """Arrow writes the shortest digits that read back exactly, and many times faster than pandas."""
    import pyarrow
    from pyarrow import csv

    table = pyarrow.table({str(i): np.where(np.isfinite(values), values, np.nan) for i, values in enumerate(columns)})
    with path.open("wb") as file:
        for batch in table.to_batches(ROWS_AT_ONCE):
            text = io.BytesIO()
            csv.write_csv(batch, text, csv.WriteOptions(include_header=False, delimiter="\t"))
            file.write(text.getvalue().replace(b"nan", b"n/a"))
