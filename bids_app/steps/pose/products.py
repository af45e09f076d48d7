"""A recording's poses as the table that the participant level writes, and back."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from bids_app.methods.pose.features import describe_frames
from bids_app.methods.pose.model import Recipe, Recording
from bids_app.methods.pose.prepare import Prepared
from bids_app.methods.pose.skeleton import Skeleton
from bids_app.outputs.results import Product, Results

AXES = "xyz"


def pose_table(prepared: Prepared, skeleton: Skeleton, times: np.ndarray) -> pd.DataFrame:
    vectors = {f"position_{part}": prepared.poses[:, index] for index, part in enumerate(skeleton.parts)}
    vectors |= {f"velocity_{axes}": values for axes, values in prepared.velocities.items()} | {"up": prepared.upward}
    columns = {
        f"{name}_{axis}": column.astype(np.float32)
        for name, values in vectors.items()
        for axis, column in zip(AXES, values.T, strict=False)
    }
    return pd.DataFrame({"onset": times, "interpolated": prepared.is_filled} | columns)


def pose_metadata(prepared: Prepared, skeleton: Skeleton, rate: float) -> dict[str, Any]:
    graph = {key.title(): value for key, value in asdict(skeleton).items()}
    return {"SamplingFrequency": rate, "Skeleton": graph, "Axes": prepared.poses.shape[2]} | {
        "BodyLength": prepared.body_length,
        "UsableFrames": prepared.is_usable.sum(),
    }


def feature_table(features: np.ndarray, skeleton: Skeleton, times: np.ndarray) -> pd.DataFrame:
    names = [f"angle_{'-'.join(joint)}" for joint in skeleton.joints] + ["speed", *(f"speed_{axis}" for axis in AXES)]
    return pd.DataFrame({"onset": times} | dict(zip(names, features.astype(np.float32).T, strict=False)))


def features_of(prepared: Prepared, skeleton: Skeleton, speed_axes: str) -> np.ndarray:
    return describe_frames(prepared.poses, prepared.velocities[speed_axes], skeleton)


def skeleton_of(poses: Product) -> Skeleton:
    graph = poses.metadata["Skeleton"]
    return Skeleton(tuple(map(tuple, graph["Edges"])), tuple(graph["Spine"]), tuple(graph["Sides"]))


def read_recording(poses: Product, skeleton: Skeleton, recipe: Recipe, study: Results) -> tuple[Recording, np.ndarray]:
    """The parts of `skeleton`, and the time of each frame. `study` holds the subject's other recordings."""
    table, metadata = poses.read(), poses.metadata

    def vector(name: str) -> np.ndarray:
        return table[[f"{name}_{axis}" for axis in AXES[: metadata["Axes"]]]].to_numpy()

    positions = np.stack([vector(f"position_{part}") for part in skeleton.parts], axis=1)
    ranges = _subject_ranges(study, poses, recipe.speed_axes) if recipe.scaling == "subject" else None
    velocities, rate = vector(f"velocity_{recipe.speed_axes}"), metadata["SamplingFrequency"]
    return Recording(np.ascontiguousarray(positions), velocities, vector("up"), rate, ranges), table["onset"].to_numpy()


def _subject_ranges(study: Results, poses: Product, speed_axes: str) -> np.ndarray:
    own = [other.metadata for other in study.find("pose_tracks", sub=poses.subject)]
    ranges = np.array([other["FeatureRanges"][speed_axes] for other in own if other["Axes"] == poses.metadata["Axes"]])
    return np.column_stack([ranges[..., 0].min(axis=0), ranges[..., 1].max(axis=0)])
