"""The posture map: fitting it to a sample of frames, and labelling any recording with it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from bids_app.methods.pose import align
from bids_app.methods.pose.basins import Grain, areas_of, density_of
from bids_app.methods.pose.chart import VOTERS, Chart, Frames, assign, by_partition, by_umap
from bids_app.methods.pose.features import smooth
from bids_app.methods.pose.neighbours import nearest
from bids_app.methods.pose.recording import SHARES, Recording, Sample, feature_kinds, features_of
from bids_app.methods.pose.sequence import Bouts, settle, to_bouts
from bids_app.methods.pose.skeleton import Skeleton
from bids_app.methods.pose.stability import Stability, check_stability

EXAMPLES = 5
SMOOTHING_S = 0.3  # in a continuum, where no gap keeps a frame from flickering across a border
STRETCHES = {"partition": (6, 10, 14), "umap": (10,)}  # each is one division into halves; UMAP is slow


@dataclass(frozen=True)
class Recipe:
    """The choices that a map was made with, and that labelling must repeat. The defaults are those of version 1."""

    speed_axes: Literal["body", "arena"]
    scaling: Literal["fixed", "subject"]
    align: bool
    held_only: bool
    min_dwell: float
    method: Literal["partition", "umap"] = "umap"
    estimated: bool = False  # frames with estimated parts are used
    dynamics: bool = False  # the body's sizes and its movement are features
    smoothing: float = 0.0  # s


@dataclass(frozen=True)
class PostureModel:
    """Postures are numbered from 1, the commonest first."""

    skeleton: Skeleton
    recipe: Recipe
    reference: np.ndarray  # anchor, coordinate: the poses to align to
    centre: np.ndarray  # feature
    components: np.ndarray  # feature, component
    points: np.ndarray  # sampled frame, component
    labels: np.ndarray  # sampled frame
    centroids: np.ndarray  # posture, component; empty where the points vote
    density: np.ndarray  # the grid
    basins: np.ndarray  # the grid; 0 where it is empty
    mean_poses: np.ndarray  # posture, part, axis
    mean_upward: np.ndarray  # posture, axis
    example_poses: np.ndarray  # posture, example, part, axis

    @property
    def n_postures(self) -> int:
        return len(self.mean_poses)


@dataclass(frozen=True)
class Fit:
    model: PostureModel
    chart: Chart
    examples: np.ndarray  # posture, example: an index into the samples' frames, end to end
    frames: Frames
    refit: Callable[[Frames, int], Chart]

    def stability(self, seed: int) -> Stability:
        return check_stability(self.frames, self.chart, self.refit, seed, STRETCHES[self.model.recipe.method])


def fit_model(samples: Sequence[Sample], skeleton: Skeleton, recipe: Recipe, grain: Grain, seed: int) -> Fit:
    anchors = [sample.anchors for sample in samples]
    reference = align.build_reference(anchors) if recipe.align else anchors[0][:0]
    frames = _describe(samples, skeleton, reference)
    poses = np.concatenate([sample.recording.as_drawn for sample in samples])
    upward = np.concatenate([sample.recording.upward for sample in samples])
    refit = _method(skeleton, poses.shape[2], recipe, grain)
    chart = refit(frames, seed)
    if chart.is_continuum:  # all of it is passage
        recipe = replace(recipe, held_only=False, smoothing=SMOOTHING_S)

    is_kept = frames.is_held | (not recipe.held_only)
    is_kept |= ~np.isin(chart.labels, chart.labels[is_kept])
    members = [np.flatnonzero(is_kept & (chart.labels == posture)) for posture in range(1, chart.labels.max() + 1)]
    examples = np.array([_typical(chart.points, rows) for rows in members])
    space = (chart.centre, chart.components, chart.points[is_kept], chart.labels[is_kept], chart.centroids)
    areas = areas_of(chart.plane, chart.labels) if chart.areas is None else chart.areas
    pictures = (density_of(chart.plane, grain.bandwidth), areas, _means(poses, members), _means(upward, members))
    model = PostureModel(skeleton, recipe, reference, *space, *pictures, poses[examples])
    return Fit(model, chart, examples, frames, refit)


def project(recording: Recording, model: PostureModel) -> np.ndarray:
    """The usable frames, aligned and on the map's components."""
    usable, anchors = recording.at(recording.is_usable), align.pick_anchors(recording.poses)
    features = features_of(usable, model.skeleton, anchors, model.reference, recording.rate)
    return (features - model.centre) @ model.components


def find_bouts(recording: Recording, points: np.ndarray, model: PostureModel) -> Bouts:
    """Each usable frame takes its posture on the map; then flicker is removed."""
    recipe, labels = model.recipe, np.zeros(len(recording.poses), np.int16)
    points = steadied(points, recording, recipe.smoothing)
    labels[recording.is_usable] = assign(points, model.centroids, model.points, model.labels)
    min_frames = int(np.ceil(recipe.min_dwell * recording.rate - 0.01))
    return to_bouts(settle(labels, min_frames, recording.held(recipe.held_only)))


def steadied(points: np.ndarray, recording: Recording, seconds: float) -> np.ndarray:
    """Values of the usable frames, averaged over time but never across a gap."""
    spaced = np.zeros((len(recording.poses), points.shape[1]), points.dtype)
    spaced[recording.is_usable] = points
    return smooth(spaced, recording.is_usable, round(seconds * recording.rate / 2))[recording.is_usable]


def unfamiliar_share(points: np.ndarray, model: PostureModel) -> float:
    """The share of frames that are twice as far from the map as all but 1% of its own frames are from each other."""
    own = nearest(align.evenly(model.points, 1000), model.points, VOTERS + 1)[1][:, -1]
    found = nearest(align.evenly(points, 1000), model.points, VOTERS)[1][:, -1]
    return float(np.mean(found > 2 * np.quantile(own, 0.99) + 0.01))


def _describe(samples: Sequence[Sample], skeleton: Skeleton, reference: np.ndarray) -> Frames:
    now = [features_of(sample.recording, skeleton, sample.anchors, reference, None) for sample in samples]
    later = [features_of(sample.later, skeleton, sample.anchors, reference, None) for sample in samples]
    progress = [np.linspace(0, 1, len(sample.frames), endpoint=False) for sample in samples]
    return Frames(*(np.concatenate(own) for own in (now, later, [sample.is_held for sample in samples], progress)))


def _method(skeleton: Skeleton, n_axes: int, recipe: Recipe, grain: Grain) -> Callable[[Frames, int], Chart]:
    if recipe.method == "umap":
        return lambda frames, seed: by_umap(frames, grain, seed)
    kinds, n_plain = feature_kinds(skeleton, n_axes, recipe.dynamics), len(feature_kinds(skeleton, n_axes, False))
    sets = [(np.flatnonzero(kinds == kind), share) for kind, share in SHARES[n_axes].items() if kind in kinds]
    return lambda frames, seed: by_partition(frames, n_plain, sets, grain)


def _typical(points: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Examples from the half of a posture's frames that is nearest its mean, spread over the study."""
    spread = np.linalg.norm(points[rows] - points[rows].mean(axis=0), axis=1)
    return np.resize(align.evenly(rows[spread <= np.median(spread)], EXAMPLES), EXAMPLES)


def _means(values: np.ndarray, members: Iterable[np.ndarray]) -> np.ndarray:
    return np.array([values[rows].mean(axis=0) for rows in members])
