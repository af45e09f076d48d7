"""The steps' methods on tracks in memory, without the files and processes of a command."""

from dataclasses import replace

import numpy as np
from sklearn.metrics import adjusted_mutual_info_score

from bids_app.demo.pose.tracks import Style, make_repertoire, simulate_tracks
from bids_app.methods.pose.features import describe_frames, feature_ranges
from bids_app.methods.pose.model import find_bouts, fit_model, project
from bids_app.methods.pose.organisation import organise
from bids_app.methods.pose.prepare import prepare
from bids_app.methods.pose.recording import Recording, draw_sample, dynamics_of, sampled_share
from bids_app.methods.pose.sequence import to_bouts
from bids_app.settings.pose import PoseSettings
from bids_app.steps.pose.recipe import cleaning_of, grain_of, recipe_of
from bids_app.steps.pose.skeleton import choose_layout, plans_from

DEFAULTS = PoseSettings()


def simulate(n_modules=3, per_module=3, recordings=3, seconds=120, seed=0, **style):
    """The repertoire, each recording's tracks, and each recording's postures."""
    rng, style = np.random.default_rng(seed), Style(**style)
    repertoire = make_repertoire(n_modules, per_module, rng)
    simulated = [simulate_tracks(repertoire, style, int(seconds * style.rate), rng) for _ in range(recordings)]
    return repertoire, *map(list, zip(*simulated, strict=True))


def prepared(tracks, settings=DEFAULTS):
    tracks = replace(tracks, positions=tracks.positions.copy())
    tracks.forget_unsure(settings.min_confidence)
    layout = choose_layout(plans_from(settings), tracks.parts, tracks.positions.shape[2])
    skeleton = layout.skeleton()
    return skeleton, prepare(layout.positions(tracks, skeleton.parts), skeleton, tracks.rate, cleaning_of(settings))


def recording_of(tracks, settings=DEFAULTS):
    skeleton, own = prepared(tracks, settings)
    recording = Recording(own.poses, own.velocities[settings.speed_axes].astype(np.float32), own.upward, tracks.rate)
    if recipe_of(settings).dynamics:
        recording = replace(recording, dynamics=dynamics_of(own.length, own.movement, tracks.rate))
    if settings.scaling == "fixed":
        return recording
    features = describe_frames(recording.poses, recording.velocities, skeleton)
    return replace(recording, ranges=feature_ranges(features, own.poses.shape[2]))


def fit_recordings(recordings, skeleton, settings=DEFAULTS, seed=0):
    recipe = recipe_of(settings)
    rng = np.random.default_rng(seed) if recipe.method == "umap" else None
    sizes = sampled_share([r.is_usable.sum() for r in recordings], [r.rate for r in recordings], settings.map_frames)
    samples = [draw_sample(r, size, settings.held_only, rng) for r, size in zip(recordings, sizes, strict=True)]
    return fit_model(samples, skeleton, recipe, grain_of(settings), seed)


def fitted(study, settings=DEFAULTS, seed=0):
    recordings = [recording_of(tracks, settings) for tracks in study]
    return fit_recordings(recordings, prepared(study[0], settings)[0], settings, seed)


def fit(study, settings=DEFAULTS, seed=0):
    return fitted(study, settings, seed).model


def bouts_of(tracks, model, settings=DEFAULTS):
    recording = recording_of(tracks, settings)
    return find_bouts(recording, project(recording, model), model)


def per_frame(bouts, n_frames):
    labels = np.zeros(n_frames, int)
    for label, start, length in zip(bouts.label, bouts.start, bouts.length, strict=True):
        labels[start : start + length] = label
    return labels


def agreement(first, second):
    """The AMI of two labellings, over the frames that the first labels."""
    return adjusted_mutual_info_score(first[first > 0], second[first > 0])


def recovery(repertoire, study, planted, model, settings=DEFAULTS):
    """The AMI with the planted postures over all frames, and with the planted modules in the worst recording."""
    labels, modules = [], []
    for tracks, truth in zip(study, planted, strict=True):
        bouts = bouts_of(tracks, model, settings)
        found = organise(bouts, 1, 19, settings.edge_weights, np.random.default_rng(0))
        module_of = np.zeros(model.n_postures + 1, int)
        module_of[found.postures] = found.modules
        labels.append(per_frame(bouts, len(truth)))
        modules.append(agreement(module_of[labels[-1]], repertoire.modules[truth]))
    return agreement(np.concatenate(labels), np.concatenate(planted)), min(modules)


def unstructured_bouts(n_postures, n_draws, rng):
    """Independent draws of postures, some far commoner than others, with gaps."""
    labels = rng.choice(n_postures, n_draws, p=rng.dirichlet(np.full(n_postures, 2.0))) + 1
    return to_bouts(labels * (rng.random(n_draws) > 0.01))
