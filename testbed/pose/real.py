"""The default map against k-means, on tracks of real animals."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.stats import zscore
from sklearn.cluster import KMeans

from bids_app.inputs.dataset import Dataset
from bids_app.inputs.pose.trackers.formats import read_tracked
from bids_app.inputs.tracks.motion import Tracks, describe_tracks, read_tracks
from bids_app.methods.pose.align import pick_anchors
from bids_app.methods.pose.model import find_bouts, project, steadied
from bids_app.methods.pose.recording import AHEAD_S, features_of
from bids_app.methods.pose.sequence import settle
from testbed import pose

SCORED_S = {"freezing": 120, "freezing-rigs": 200}
RATES = {"deeplabcut-multi.csv": 30, "deeplabcut-single.csv": 60, "pose.nwb": 30, "sleap.analysis.h5": 25}
RATES |= {"deeplabcut-plus-maze.csv": 25, "deeplabcut-14-parts.h5": 25}  # the files do not tell theirs
STRETCH_S = 10


def read_study(data, name):
    if name in RATES:
        animals, rate = read_tracked(data / "foreign" / name).animals.values(), RATES[name]
        return [Tracks(a.parts, a.positions, a.confidence, np.arange(len(a.positions)) / rate, rate) for a in animals]
    dataset = Dataset(data / name)
    return [read_tracks(describe_tracks(dataset, source)) for source in dataset.find("motion", "motion", (".tsv",))]


def scored_freezing(data, name, times):
    """1 for freezing and 0 for none; −1 beyond the time that was scored."""
    onset, duration = pd.read_csv(data / "reference" / name / "sub-tracked_scored.tsv", sep="\t").to_numpy().T
    is_freezing = ((times[:, None] >= onset) & (times[:, None] < onset + duration)).any(axis=1)
    return np.where(times < SCORED_S[name], is_freezing, -1)


def label_both_ways(study, is_fitted=None, seeds=1):
    """Each frame's features; its posture by the default; and by k-means, for each seed. `is_fitted` is of the times.

    k-means gets as many postures, the same features (standardised) and smoothing, and the best of ten starts.
    """
    recordings, parts = [pose.recording_of(tracks) for tracks in study], []
    for own, tracks in zip(recordings, study, strict=True):
        is_kept = is_fitted(tracks.times)[:, None, None] if is_fitted else True
        parts.append(replace(own, poses=np.where(is_kept, own.poses, np.nan)))
    model = pose.fit_recordings(parts, pose.prepared(study[0])[0]).model
    ours = [pose.per_frame(find_bouts(own, project(own, model), model), len(own.poses)) for own in recordings]

    features = [_features(own, model) for own in recordings]
    fitted = np.concatenate([own[part.is_usable] for own, part in zip(features, parts, strict=True)])
    features = [(own - fitted.mean(axis=0)) / fitted.std(axis=0) for own in features]
    peers = [KMeans(model.n_postures, n_init=10, random_state=seed).fit(zscore(fitted)) for seed in range(seeds)]
    pairs = list(zip(features, recordings, strict=True))
    return features, ours, *([_by_peer(peer, *pair, model) for pair in pairs] for peer in peers)


def held_out_forecast(study):
    """R² of the features half a second later from the posture, by the default and by k-means.

    Alternate stretches are fitted and tested in turn. A frame's future lies in its own stretch.
    """
    scores = []
    for half in (0, 1):
        features, *labellings = label_both_ways(study, lambda times, half=half: times // STRETCH_S % 2 == half)
        lag = max(1, round(AHEAD_S * study[0].rate))
        later = np.concatenate([own[lag:] for own in features])
        now, then = (
            np.concatenate([t.times[rows] // STRETCH_S for t in study]) for rows in (np.s_[:-lag], np.s_[lag:])
        )
        postures = [np.concatenate([own[:-lag] for own in labels]) for labels in labellings]
        is_pair = (now == then) & np.isfinite(later[:, 0]) & (np.min(postures, axis=0) > 0)
        scores.append([_r2(own[is_pair], later[is_pair], now[is_pair] % 2 == half) for own in postures])
    return np.mean(scores, axis=0)


def agreement_with(truth, labels):
    return pose.agreement(labels[truth >= 0], truth[truth >= 0])


def _features(recording, model):
    usable = recording.at(recording.is_usable)
    values = features_of(usable, model.skeleton, pick_anchors(recording.poses), model.reference, recording.rate)
    features = np.full((len(recording.poses), values.shape[1]), np.nan)
    features[recording.is_usable] = values
    return features


def _by_peer(peer, features, recording, model):
    labels, is_usable = np.zeros(len(features), int), recording.is_usable
    points = steadied(features[is_usable], recording, model.recipe.smoothing)
    labels[is_usable] = peer.predict(points.astype(peer.cluster_centers_.dtype)) + 1
    return settle(labels, int(np.ceil(model.recipe.min_dwell * recording.rate - 0.01)), is_usable)


def _r2(postures, later, is_fitted):
    means = pd.DataFrame(later[is_fitted]).groupby(postures[is_fitted]).mean()
    guess = means.reindex(postures[~is_fitted]).fillna(0).to_numpy()
    return 1 - ((later[~is_fitted] - guess) ** 2).sum() / ((later[~is_fitted] - later[is_fitted].mean(0)) ** 2).sum()
