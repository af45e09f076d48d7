"""SLEAP's predictions: its analysis HDF5 and CSV, and its own .slp."""

import csv
import json
from pathlib import Path

import h5py
import numpy as np

from bids_app.errors import InputError, warn
from bids_app.inputs.pose.trackers.tracked import Animal, Tracked, as_text, by_frame, check_size, count_frames, load
from bids_app.inputs.tracks.samples import find_delimiter, parse_numbers
from bids_app.methods.tracking import SHORT

DIMENSIONS = ["track", "xy", "node", "frame"]
UNTRACKED = "untracked"


def read_analysis(file: h5py.File, path: Path) -> Tracked:
    parts, tracks = tuple(map(as_text, load(file["node_names"], path))), _ordered(file["tracks"], path)
    if tracks.shape[2:] != (len(parts), 2):
        raise ValueError(f"`tracks` has the shape {file['tracks'].shape}, for {len(parts)} nodes")
    names = [as_text(name) for name in load(file["track_names"], path)] or [UNTRACKED]
    if len(set(names)) != len(tracks):
        names = [f"track_{index}" for index in range(len(tracks))]
    scores = _ordered(file["point_scores"], path) if "point_scores" in file else [None] * len(tracks)
    animals = {name: Animal(parts, own, score) for name, own, score in zip(names, tracks, scores, strict=True)}
    return Tracked("SLEAP", "pixel", animals)


def read_csv(text: str, path: Path) -> Tracked:
    first, _, body = text.partition("\n")
    delimiter = find_delimiter(first)
    header, *rows = (
        [cell.strip() for cell in row] for row in csv.reader(text.rstrip().split("\n"), delimiter=delimiter)
    )
    parts = tuple(name.removesuffix(".x") for name in header if name.endswith(".x"))
    cells = ("x", "y", "score") if f"{parts[0]}.score" in header else ("x", "y")
    columns = np.array([[header.index(f"{part}.{cell}") for cell in cells] for part in parts])
    frames, score = header.index("frame_idx"), header.index("instance.score")
    samples = parse_numbers(body, delimiter, len(header), [frames, score, *columns.ravel().tolist()], path, 2)
    names = [row[header.index("track")] or UNTRACKED for row in rows]
    return _by_track(parts, samples[:, columns], samples[:, frames], np.array(names), np.isnan(samples[:, score]), path)


def read_project(file: h5py.File, path: Path) -> Tracked:
    frames, instances = load(file["frames"], path), load(file["instances"], path)
    if len(np.unique(frames["video"])) != 1 or len(np.unique(instances["skeleton"])) != 1:
        raise InputError(
            path, "it does not hold one video and one skeleton.", "Export an analysis file for each video."
        )
    metadata = json.loads(as_text(file["metadata"].attrs["json"]))
    skeleton = metadata["skeletons"][instances["skeleton"][0]]
    parts = tuple(metadata["nodes"][node["id"]]["name"] for node in skeleton.get("nx_graph", skeleton)["nodes"])
    tracks = np.array([*(json.loads(entry)[1] for entry in load(file["tracks_json"], path)), UNTRACKED])
    numbers = frames["frame_idx"][np.searchsorted(frames["frame_id"], instances["frame_id"])].astype(int)
    is_placed = instances["instance_type"] == 0
    values = np.empty((len(instances), len(parts), 3))
    for name, rows in (("points", is_placed), ("pred_points", ~is_placed)):
        points = load(file[name], path)[instances["point_id_start"][rows].astype(int)[:, None] + np.arange(len(parts))]
        score = points["score"] if name == "pred_points" else np.ones(points.shape)
        values[rows] = np.where(points["visible"][..., None], np.stack([points["x"], points["y"], score], 2), np.nan)
    return _by_track(parts, values, numbers, tracks[instances["track"]], is_placed, path)


def _by_track(
    parts: tuple[str, ...],
    values: np.ndarray,
    frames: np.ndarray,
    tracks: np.ndarray,
    is_placed: np.ndarray,
    path: Path,
) -> Tracked:
    """From values[instance, part, (x, y and perhaps score)]. An instance placed by hand replaces the prediction."""
    animals, names = {}, list(dict.fromkeys(tracks.tolist()))
    if UNTRACKED in names and len(names) > 1:
        warn(path, f"{(tracks == UNTRACKED).sum()} instances belong to no track, and are left out.")
        names.remove(UNTRACKED)
    n_frames = count_frames(frames, path)
    check_size((len(names), n_frames, *values.shape[1:]), path)
    for name in names:
        rows = (tracks == name) & (is_placed | ~np.isin(frames, frames[is_placed & (tracks == name)]))
        rows = _without_doubles(np.flatnonzero(rows), frames, values, path)
        own = by_frame(values[rows], frames[rows], n_frames, path)
        animals[name] = Animal(parts, own[..., :2], own[..., 2] if own.shape[2] == 3 else None)
    return Tracked("SLEAP", "pixel", animals)


def _without_doubles(rows: np.ndarray, frames: np.ndarray, values: np.ndarray, path: Path) -> np.ndarray:
    """A second instance in a few frames is a stray, and the surer stays. In many, it is a second animal."""
    sureness = np.nansum(values[rows, :, 2] if values.shape[2] == 3 else np.isfinite(values[rows, :, 0]), axis=1)
    ranked = rows[np.argsort(-sureness, kind="stable")]
    kept = ranked[np.unique(frames[ranked], return_index=True)[1]]
    if not 0 < len(rows) - len(kept) < SHORT * len(kept):
        return rows
    warn(path, f"{len(rows) - len(kept)} instances share a frame and a track with a surer one, and are left out.")
    return kept


def _ordered(dataset: h5py.Dataset, path: Path) -> np.ndarray:
    """By track, frame, node and axis. Newer files name their dimensions; older ones have MATLAB's order."""
    stored = [name for name in DIMENSIONS if dataset.ndim == 4 or name != "xy"]
    if "dims" in dataset.attrs:
        named = dataset.attrs["dims"]
        stored = json.loads(named) if isinstance(named, str | bytes) else list(map(as_text, named))
    order = [stored.index(name) for name in ("track", "frame", "node", "xy")[: dataset.ndim]]
    return load(dataset, path).transpose(order)


def read_triangulated(file: h5py.File, path: Path) -> Tracked:
    """sleap-anipose's points3d.h5: `tracks` by frame, animal, part and axis. It does not name the parts."""
    positions = load(file["tracks"], path)
    if positions.ndim != 4 or positions.shape[3] != 3:
        raise ValueError(f"expected tracks of frames × animals × parts × 3, and found the shape {positions.shape}")
    parts = tuple(f"point{index + 1}" for index in range(positions.shape[2]))
    animals = {f"animal{index + 1}": Animal(parts, own) for index, own in enumerate(positions.swapaxes(0, 1))}
    return Tracked("Anipose", "arbitrary", animals)
