"""One recording's tracks as cleaned, normalised poses and their features (Voloh et al., 2023)."""

import numpy as np

from bids_app.inputs.tracks.motion import TrackFile, read_tracks
from bids_app.methods.pose.clean import outside, rarely_seen
from bids_app.methods.pose.features import feature_ranges
from bids_app.methods.pose.prepare import prepare
from bids_app.outputs.writer import Derivatives
from bids_app.settings.pose import PoseSettings
from bids_app.steps.pose import quality, text
from bids_app.steps.pose.products import feature_table, features_of, pose_metadata, pose_table
from bids_app.steps.pose.skeleton import Layout


def extract_features(file: TrackFile, layout: Layout, settings: PoseSettings, out: Derivatives) -> None:
    tracks = read_tracks(file)
    if tracks.confidence is not None:  # else the setting plays no part, and stays out of the record
        tracks.forget_unsure(settings.min_confidence)
    if settings.bounds:
        tracks.positions[outside(tracks.positions, np.array(settings.bounds))] = np.nan
    columns = {part: tracks.parts.index(name) for part, name in layout.tracked.items()}
    lost = rarely_seen(tracks.positions, columns)
    out.note(quality.lost_parts(lost, layout))
    skeleton = layout.skeleton(lost)
    assert skeleton is not None

    positions = tracks.positions[:, [columns[part] for part in skeleton.parts]]
    quality.check_spine(positions, skeleton)
    prepared = prepare(positions, skeleton, tracks.rate, settings.max_gap, settings.max_stretch)
    out.note(quality.frames(prepared, skeleton))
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
    out.describe(text.cleaning(settings))
