"""Posture at participant level: cleaned, normalised poses and their features; with a saved map, postures too."""

import numpy as np

from bids_app.engine.task import Gather
from bids_app.errors import InputError, Skip, warn
from bids_app.inputs.pose.model import read_model
from bids_app.inputs.source import Source
from bids_app.inputs.tracks.motion import TrackFile, Tracks, describe_tracks, read_tracks
from bids_app.methods.pose.clean import outside, spine_lengths
from bids_app.methods.pose.features import feature_ranges
from bids_app.methods.pose.model import PostureModel
from bids_app.methods.pose.prepare import Prepared, prepare
from bids_app.methods.pose.skeleton import Skeleton
from bids_app.outputs.writer import Derivatives
from bids_app.settings.analyses import TRACKS
from bids_app.settings.pose import PoseSettings
from bids_app.steps.plan import Plan
from bids_app.steps.pose.labels import plan_postures
from bids_app.steps.pose.skeleton import Layout, choose_layout, plan_of, plans_from
from bids_app.steps.pose.tables import feature_table, features_of, pose_metadata, pose_table

MIN_FRAMES = 10
MIN_SEEN = 0.5  # a part seen less often, beside the best-seen part, would cost most of the frames
MIN_USABLE = 0.5


def plan_participant(plan: Plan) -> None:
    path, model = plan.settings.pose.model, None
    for source in plan.dataset.find(*TRACKS):
        with plan.attempt("pose", source):
            model = model or (read_model(path) if path else None)
            _plan_features(plan, source, model)
    if path and model:
        for task in plan.tasks_of("pose", "features"):
            is_pooled = model.recipe.scaling == "subject"
            pooled = plan.tasks_of("pose", "features", sub=task.record.subject) if is_pooled else [task]
            plan_postures(plan, task.record.entities, task, Gather(tuple(pooled)), path)


def _plan_features(plan: Plan, source: Source, model: PostureModel | None) -> None:
    file, settings = describe_tracks(plan.dataset, source), plan.settings.pose
    layout = choose_layout([plan_of(model.skeleton)] if model else plans_from(settings), file.parts, len(file.axes))
    if unused := [part for part in file.parts if part not in layout.tracked.values()]:
        warn(file.channels, f"not in the skeleton, so no part of a posture: {', '.join(unused)}. See pose.edges.")
    if settings.edges and (absent := [part for part in layout.plan.parts if part not in layout.tracked]):
        warn(file.channels, f"in the skeleton, but not tracked: {', '.join(absent)}. Their neighbours are joined.")
    if len(settings.bounds) not in (0, len(file.axes)):
        cause = f"the tracks have {len(file.axes)} axes, but pose.bounds has {len(settings.bounds)}."
        raise InputError(file.channels, cause, "Give one [low, high] for each axis.")
    memory_gb = 0.4 + 12 * source.path.stat().st_size / 2**30
    plan.add(
        "pose",
        "features",
        file.source,
        extract_features,
        file=file,
        layout=layout,
        settings=settings,
        memory_gb=memory_gb,
    )


def extract_features(file: TrackFile, layout: Layout, settings: PoseSettings, out: Derivatives) -> None:
    tracks = read_tracks(file)
    skeleton, positions = _seen_skeleton(tracks, layout, settings, out)
    prepared = prepare(positions, skeleton, tracks.rate, settings.max_gap, settings.max_stretch)
    _check_usable(prepared, out)

    features = {axes: features_of(prepared, skeleton, axes) for axes in prepared.velocities}
    metadata = pose_metadata(prepared, skeleton, tracks.rate) | {
        "BodyLengthUnits": file.units,
        "TrackedPoints": {part: layout.tracked[part] for part in skeleton.parts},
        "FeatureRanges": {axes: feature_ranges(values, len(file.axes)) for axes, values in features.items()},
    }
    out.write("pose_tracks", pose_table(prepared, skeleton, tracks.times), metadata=metadata)
    table = feature_table(features[settings.speed_axes], skeleton, tracks.times)
    out.write("pose_features", table, metadata={"SamplingFrequency": tracks.rate})
    out.measure("pose", {"speed": table["speed"].mean()}, weight=prepared.is_usable.sum() / tracks.rate)
    shares = {"usable": prepared.is_usable, "interpolated": prepared.is_filled, "implausible": prepared.is_implausible}
    out.quality("pose", {name: frames.mean() for name, frames in shares.items()} | {"parts": len(skeleton.parts)})
    out.describe(f"""Frames in which the tracked skeleton had collapsed{" or stretched" * (settings.max_stretch > 0)}
        were dropped, and gaps of up to {settings.max_gap:g} s were filled by cubic interpolation. Poses were centred
        on the front of the spine, scaled to a spine of length 1 and turned to face one way (Voloh et al., 2023).""")


def _seen_skeleton(
    tracks: Tracks, layout: Layout, settings: PoseSettings, out: Derivatives
) -> tuple[Skeleton, np.ndarray]:
    """The skeleton of the parts that are seen often enough, and their positions, NaN where they are not trusted."""
    positions = tracks.positions
    if tracks.confidence is not None:
        positions[tracks.confidence < settings.min_confidence] = np.nan
    if settings.bounds:
        positions[outside(positions, np.array(settings.bounds))] = np.nan
    columns = {part: tracks.parts.index(name) for part, name in layout.tracked.items()}
    seen = {part: np.isfinite(positions[:, column, 0]).mean() for part, column in columns.items()}
    lost = [part for part in seen if seen[part] <= MIN_SEEN * max(seen.values())]
    listed = ", ".join(f"{layout.tracked[part]} ({seen[part]:.0%} of frames)" for part in lost)
    remedy = "Track them better, or check pose.min_confidence and pose.bounds."
    if (skeleton := layout.skeleton(lost)) is None:
        raise Skip(f"No skeleton remains without the parts that are rarely seen: {listed}. {remedy}")
    if lost:
        out.flag(f"Rarely seen, so left out of the skeleton: {listed}.", remedy)
    positions = positions[:, [columns[part] for part in skeleton.parts]]
    if (spine_lengths(positions, skeleton) > 0).sum() < MIN_FRAMES:
        raise Skip(f"Fewer than {MIN_FRAMES} frames show the spine, from {' to '.join(skeleton.spine)}. {remedy}")
    return skeleton, positions


def _check_usable(prepared: Prepared, out: Derivatives) -> None:
    remedy = "Look at the tracking, and at pose.min_confidence, pose.max_gap and pose.max_stretch."
    if prepared.is_usable.sum() < MIN_FRAMES:
        raise Skip(f"Fewer than {MIN_FRAMES} frames show the whole skeleton. {remedy}")
    if (share := prepared.is_usable.mean()) < MIN_USABLE:
        out.flag(f"Only {share:.0%} of the frames show the whole skeleton.", remedy)
