"""A recording's poses as the table that the participant level writes, and back."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from bids_app.methods.pose.features import body_sizes, describe_frames
from bids_app.methods.pose.model import Recipe
from bids_app.methods.pose.movement import MOVEMENTS
from bids_app.methods.pose.prepare import Prepared
from bids_app.methods.pose.recording import Recording, dynamics_of
from bids_app.methods.pose.skeleton import Skeleton
from bids_app.outputs.results import Product, Results

AXES = "xyz"
MOVEMENT = [f"movement_{name}" for name in MOVEMENTS]


def pose_table(prepared: Prepared, skeleton: Skeleton, times: np.ndarray) -> pd.DataFrame:
    vectors = {f"position_{part}": prepared.poses[:, index] for index, part in enumerate(skeleton.parts)}
    vectors |= {f"velocity_{axes}": values for axes, values in prepared.velocities.items()} | {"up": prepared.upward}
    vectors |= {"place_front": prepared.spine[:, 0], "place_rear": prepared.spine[:, 1]}
    columns = {
        f"{name}_{axis}": column.astype(np.float32)
        for name, values in vectors.items()
        for axis, column in zip(AXES, values.T, strict=False)
    }
    columns |= {"length": prepared.length.astype(np.float32)} | _movement(prepared)
    kinds = {"interpolated": prepared.is_filled, "estimated": prepared.is_estimated}
    return pd.DataFrame({"onset": times} | kinds | columns)


def pose_metadata(prepared: Prepared, skeleton: Skeleton, rate: float) -> dict[str, Any]:
    graph = {key.title(): value for key, value in asdict(skeleton).items()}
    return {"SamplingFrequency": rate, "Skeleton": graph, "Axes": prepared.poses.shape[2]} | {
        "BodyLength": prepared.body_length,
        "UsableFrames": prepared.is_usable.sum(),
    }


def feature_table(features: np.ndarray, prepared: Prepared, skeleton: Skeleton, times: np.ndarray) -> pd.DataFrame:
    names = [f"angle_{'-'.join(joint)}" for joint in skeleton.joints] + ["speed", *(f"speed_{axis}" for axis in AXES)]
    columns = dict(zip(names, features.astype(np.float32).T, strict=False))
    names = [f"bone_{'-'.join(edge)}" for edge in skeleton.edges] + ["size_spine", "size_along", "size_across"]
    columns |= zip(names, body_sizes(prepared.poses, prepared.length, skeleton).astype(np.float32).T, strict=True)
    return pd.DataFrame({"onset": times} | columns | _movement(prepared))


def features_of(prepared: Prepared, skeleton: Skeleton, speed_axes: str) -> np.ndarray:
    return describe_frames(prepared.poses, prepared.velocities[speed_axes], skeleton)


def skeleton_of(poses: Product) -> Skeleton:
    graph = poses.metadata["Skeleton"]
    return Skeleton(tuple(map(tuple, graph["Edges"])), tuple(graph["Spine"]), tuple(graph["Sides"]))


def read_recording(poses: Product, skeleton: Skeleton, recipe: Recipe, study: Results) -> tuple[Recording, np.ndarray]:
    """The parts of `skeleton`, and the time of each frame. `study` holds the subject's other recordings."""
    table, rate = poses.read(), poses.metadata["SamplingFrequency"]
    if "estimated" in table and not recipe.estimated:
        table.loc[table["estimated"], table.select_dtypes(np.float32).columns] = np.nan
    ranges = _subject_ranges(study, poses, recipe.speed_axes) if recipe.scaling == "subject" else None
    dynamics = dynamics_of(table["length"].to_numpy(), table[MOVEMENT].to_numpy(), rate) if recipe.dynamics else None
    frames = (positions_in(table, skeleton), vector(table, f"velocity_{recipe.speed_axes}"), vector(table, "up"))
    return Recording(*frames, rate, ranges, dynamics), table["onset"].to_numpy()


def has_dynamics(poses: Product) -> bool:
    return bool(poses.metadata.get("FormatVersion", 1) >= 2)


def vector(table: pd.DataFrame, name: str) -> np.ndarray:
    return table[[column for axis in AXES if (column := f"{name}_{axis}") in table]].to_numpy()


def positions_in(table: pd.DataFrame, skeleton: Skeleton) -> np.ndarray:
    return np.ascontiguousarray(np.stack([vector(table, f"position_{part}") for part in skeleton.parts], axis=1))


def _movement(prepared: Prepared) -> dict[str, np.ndarray]:
    return dict(zip(MOVEMENT, prepared.movement.astype(np.float32).T, strict=True))


def _subject_ranges(study: Results, poses: Product, speed_axes: str) -> np.ndarray:
    own = [other.metadata for other in study.find("pose_tracks", sub=poses.subject)]
    ranges = np.array([other["FeatureRanges"][speed_axes] for other in own if other["Axes"] == poses.metadata["Axes"]])
    return np.column_stack([ranges[..., 0].min(axis=0), ranges[..., 1].max(axis=0)])
