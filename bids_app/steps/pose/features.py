"""One recording's tracks as cleaned, normalised poses and their features (Voloh et al., 2023)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bids_app.inputs.tracks.motion import TrackFile, Tracks, read_tracks
from bids_app.methods.pose.clean import outside, rarely_seen
from bids_app.methods.pose.features import feature_ranges
from bids_app.methods.pose.prepare import prepare
from bids_app.outputs.writer import Derivatives
from bids_app.settings.pose import PoseSettings
from bids_app.settings.skeletons import BodyPlan
from bids_app.steps.pose import quality, text
from bids_app.steps.pose.products import feature_table, features_of, pose_metadata, pose_table
from bids_app.steps.pose.recipe import cleaning_of
from bids_app.steps.pose.skeleton import find_layout


def extract_features(
    file: TrackFile, plans: Sequence[BodyPlan], adopts: bool, settings: PoseSettings, out: Derivatives
) -> None:
    tracks = read_trusted(file, settings)
    layout = find_layout(plans, tracks, adopts)
    left_out = [name for name in tracks.parts if name not in layout.tracked.values()]
    out.note(quality.other_points(left_out, layout, adopts, file))
    lost = rarely_seen(tracks.positions, {part: tracks.parts.index(name) for part, name in layout.tracked.items()})
    out.note(quality.lost_parts(lost, layout))
    skeleton = layout.skeleton(lost)
    assert skeleton is not None

    positions = layout.positions(tracks, skeleton.parts)
    quality.check_spine(positions, skeleton)
    prepared = prepare(positions, skeleton, tracks.rate, cleaning_of(settings))
    out.note(quality.frames(prepared, skeleton))
    features = {axes: features_of(prepared, skeleton, axes) for axes in prepared.velocities}

    metadata = pose_metadata(prepared, skeleton, tracks.rate) | {
        "BodyLengthUnits": file.units,
        "TrackedPoints": {part: layout.tracked[part] for part in skeleton.parts if part in layout.tracked},
        "AdoptedPoints": layout.adopted,
        "PointsLeftOut": left_out,
        "FeatureRanges": {axes: feature_ranges(values, len(file.axes)) for axes, values in features.items()},
    }
    out.write("pose_tracks", pose_table(prepared, skeleton, tracks.times), metadata=metadata)
    table = feature_table(features[settings.speed_axes], prepared, skeleton, tracks.times)
    out.write("pose_features", table, metadata={"SamplingFrequency": tracks.rate})
    out.measure("pose", {"speed": table["speed"].mean()}, weight=prepared.is_usable.sum() / tracks.rate)
    out.describe(text.cleaning(settings))


def keep_trials(events: pd.DataFrame, out: Derivatives) -> None:
    """The group level has no raw dataset to read them from."""
    lasts = events["duration"] > 0
    out.note(quality.instants(events[~lasts]))
    out.write("pose_trials", events[lasts].replace({"trial_type": {"": "trials"}}))


def read_trusted(file: TrackFile, settings: PoseSettings) -> Tracks:
    tracks = read_tracks(file)
    if tracks.confidence is not None:  # else the setting plays no part, and stays out of the record
        tracks.forget_unsure(settings.min_confidence)
    if settings.bounds:
        tracks.positions[outside(tracks.positions, np.array(settings.bounds))] = np.nan
    return tracks
