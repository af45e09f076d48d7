"""The figures of docs/validation.md: `python -m benchmarks.pose [PART ...]`, with the parts listed at the end."""

import multiprocessing
import shutil
import sys
import tempfile
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np

from benchmarks.common import DATA, cpu_time, eacsuite, show
from bids_app.demo.pose.study import frames_of, write_tracks
from bids_app.demo.pose.tracks import Style, draw_sequence, make_repertoire, simulate_tracks
from bids_app.inputs.pose.model import read_model
from bids_app.inputs.pose.trackers.formats import read_tracked
from bids_app.inputs.tracks.motion import Tracks
from bids_app.methods.pose.hierarchy import paris
from bids_app.methods.pose.model import project
from bids_app.methods.pose.organisation import half_life, organise
from bids_app.methods.pose.path import trace
from bids_app.methods.pose.sequence import to_bouts
from bids_app.methods.pose.stability import faithfulness
from bids_app.methods.pose.zones import summarise
from bids_app.settings.load import load_settings
from bids_app.settings.pose import PoseSettings
from testbed import pose as support
from testbed.command import results
from testbed.pose import real
from testbed.pose.mouse import BEHAVIOURS, PIXELS, along, simulate_mouse
from testbed.pose.usage import effects_of

FRAMES = 183_334  # 18 such recordings are the paper's 3.3 million
DEFAULTS = PoseSettings()


def recovery():
    plain, builds = support.simulate(), support.simulate(recordings=4, build=0.2, seed=3)
    noisy = support.simulate(4, 5, seconds=240, passage_s=0.4, noise=0.03, seed=1)
    trodden = support.simulate(2, 3, 2, seconds=500, jitter=0.01, build=0, noise=0.01, passage_s=0.35, seed=4)
    above = (plain[0], [replace(tracks, positions=tracks.positions[..., :2]) for tracks in plain[1]], plain[2])
    for name, study, settings in [
        ("9 postures", plain, DEFAULTS),
        ("9 postures, paper preset", plain, load_settings("paper").pose),
        ("9 postures, in 2D from above", above, DEFAULTS),
        ("4 postures, hardly any noise", support.simulate(2, 2, jitter=0, build=0, noise=0.003, seed=2), DEFAULTS),
        ("20 postures, twice the noise", noisy, DEFAULTS),
        ("6 postures, much-trodden passages", trodden, DEFAULTS),
        ("6 postures, much-trodden passages, held_only off", trodden, PoseSettings(held_only=False)),
        ("9 postures, bouts four times as unlike", support.simulate(jitter=0.15, noise=0.05, seed=7), DEFAULTS),
        ("9 postures, unlike builds", builds, DEFAULTS),
        ("9 postures, unlike builds, align off", builds, PoseSettings(align=False)),
    ]:
        model = support.fit(study[1], settings)
        postures, modules = support.recovery(*study, model, settings)
        show(f"{name}: AMI of postures", postures, f"{model.n_postures} found; AMI of modules {modules:.2f}")


def null():
    rng = np.random.default_rng(0)
    _false_positives("random sequences", [support.unstructured_bouts(25, 600, rng) for _ in range(400)], rng)
    study = support.simulate(4, 4, recordings=60, seconds=90, stay=None)[1]
    model = support.fit(study[:6], settings := PoseSettings(align=False))
    _false_positives("random tracks", [support.bouts_of(tracks, model, settings) for tracks in study], rng)
    for litters in (False, True):
        effects = effects_of(rng, litters, n=400)[1]
        for term, p in effects.groupby("term")["p"]:
            show(f"400 null postures{', in litters' * litters}: share with p <= 0.05, {term}", (p <= 0.05).mean())
    modules = np.repeat(np.arange(7), 7)
    lags = organise(to_bouts(draw_sequence(modules, 0.9, 10_000, rng) + 1), 1000, 100, "counts", rng).lags
    show("half-life of modularity", half_life(lags, "modularity"), f"planted {-1 / np.log2(0.9 - 0.1 / 6):.2f}")


def _false_positives(name, sequences, rng):
    tests = [organise(bouts, 1, 39, "counts", rng).lags.iloc[0] for bouts in sequences]
    for score in ("modularity", "dasgupta"):
        show(f"{len(tests)} {name}: share with p <= 0.05, {score}", np.mean([t[f"{score}_p"] <= 0.05 for t in tests]))


def animals():
    for name in ("pose", *real.SCORED_S, *real.RATES):
        study = real.read_study(DATA, name)
        fits = [support.fitted(study, seed=seed) for seed in range(3)]
        labels = [_labels(study, fit.model) for fit in fits]
        lowest = min(support.agreement(a, b) for a, b in combinations(labels, 2))
        about = f"{fits[0].model.n_postures} postures, in {np.mean(labels[0] > 0):.0%} of frames"
        show(f"{name}: lowest AMI between three seeds", lowest, about)
        show(f"{name}: AMI between halves", fits[0].stability(0).halves)
        ours, theirs = real.held_out_forecast(study)
        show(f"{name}: held-out R² of the features 0.5 s later", ours, f"k-means {theirs:.3f}")
        if name in real.SCORED_S:
            _against_k_means(f"{name}: scored freezing", study, real.scored_freezing(DATA, name, study[0].times))


def behaviours():
    tracks, planted = zip(*(simulate_mouse(seed=seed) for seed in range(3)), strict=True)
    _against_k_means("simulated mice: six behaviours", tracks, np.concatenate(planted))
    _against_k_means("simulated mice: rearing", tracks, np.concatenate(planted) == list(BEHAVIOURS).index("rearing"))
    (mouse,) = read_tracked(DATA / "foreign/dannce.mat").animals.values()
    above = Tracks(mouse.parts, mouse.positions[..., :2], None, np.arange(len(mouse.positions)) / 50, 50)
    _against_k_means("3D mouse from above: neck over 55 mm", [above], mouse.positions[:, 3, 2] > 55)


def paper():
    settings = load_settings("paper").pose
    for name in ("pose", *real.SCORED_S):
        fit = support.fitted(study := real.read_study(DATA, name), settings)
        found = fit.stability(0)
        show(f"{name}, paper preset: AMI between halves", found.halves, f"seeds {found.seeds:.2f}")
        show(f"{name}, paper preset: r of distances", faithfulness(fit.chart), f"{fit.model.n_postures} postures")
        if name in real.SCORED_S:
            truth = real.scored_freezing(DATA, name, study[0].times)
            show(f"{name}, paper preset: freezing", real.agreement_with(truth, _labels(study, fit.model, settings)))


def _labels(study, model, settings=DEFAULTS):
    return np.concatenate([support.per_frame(support.bouts_of(t, model, settings), len(t.times)) for t in study])


def _against_k_means(name, study, truth):
    ours, *theirs = (
        real.agreement_with(truth, np.concatenate(own)) for own in real.label_both_ways(study, seeds=10)[1:]
    )
    show(f"{name}, AMI", ours, f"k-means {np.mean(theirs):.3f}, from {min(theirs):.3f} to {max(theirs):.3f}")


def zones():
    """Ten minutes of straight runs and rests between random places, in a field of ten body lengths."""
    for noise in (0.01, 0.05):
        rng = np.random.default_rng(0)
        corners = np.repeat(rng.uniform(0, 10 * PIXELS, (100, 2)), 2, axis=0)
        seconds, middle = 3.0 * np.arange(200), PIXELS * np.array([[2.5, 2.5], [7.5, 2.5], [7.5, 7.5], [2.5, 7.5]])
        tracks, true = along(corners, seconds, noise=noise * PIXELS), along(corners, seconds).positions[:, 4]
        path = trace(tracks.times, tracks.positions[:, 4], tracks.rate, PIXELS, 0.34)
        found, is_inside = summarise(path, {"": middle}, 1).iloc[0], (np.abs(true / PIXELS - 5) < 2.5).all(axis=1)
        known, raw = (np.linalg.norm(np.diff(own, axis=0), axis=1).sum() for own in (corners, tracks.positions[:, 4]))
        name, entries = f"jitter of {noise:.0%} of the body", (np.diff(is_inside * 1, prepend=0) == 1).sum()
        show(f"{name}: distance over the true one", path.travelled.sum() / known, f"unsmoothed {raw / known:.2f}")
        show(f"{name}: time in the zone over the true one", found["seconds"] * tracks.rate / is_inside.sum())
        show(f"{name}: entries", found["entries"], f"of {entries}")


def kernels():
    from sknetwork.hierarchy import Paris, dasgupta_score

    graphs = np.random.default_rng(0).poisson(4, (200, 49, 49)).astype(float)
    with cpu_time() as ours:
        paris(graphs)
    with cpu_time() as theirs:
        for graph in graphs:
            dasgupta_score(graph, Paris().fit_predict(graph))
    show("Paris and Dasgupta score, 49 postures: times faster than scikit-network", theirs.cpu_s / ours.cpu_s)


def scale():
    with tempfile.TemporaryDirectory() as folder:
        root, rng = Path(folder), np.random.default_rng(0)
        repertoire, planted = make_repertoire(7, 7, rng), []
        for size in (3, 18):
            for index in range(len(planted), size):
                tracks, postures = simulate_tracks(repertoire, Style(), FRAMES, rng)
                entities = {"sub": "AB"[index % 2], "ses": f"{index:02}", "task": "abc"[index % 3]}
                write_tracks(root / "bids", entities, tracks, "macaque")
                planted.append(postures)
            seconds = _both_levels(root / "bids", root / "out", size)
        found = results(root / "out")
        model, frames = read_model(found.one("pose_model").path), frames_of(found.read("pose_events", ses="17"), 30)
        ami = support.agreement(frames["posture"].to_numpy(), planted[-1][frames.index])
        show("18 recordings: AMI of postures in the last", ami, f"{model.n_postures} found, of 49")
    points = project(support.recording_of(tracks), model)[:100_000]
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        peer = pool.apply(_umap_seconds, [points])
    show("umap-learn on 100,000 frames, once compiled: CPU s", peer)
    show("18 recordings, both levels: times umap-learn's", seconds / peer, "target: 3 at most")


def _both_levels(bids, out, size):
    shutil.rmtree(out, ignore_errors=True)
    options = ("--analyses", "pose", "--nprocs", "1", "--skip-bids-validation")
    costs = [eacsuite(bids, out, level, *options) for level in ("participant", "group")]
    seconds, peak = sum(cost.cpu_s for cost in costs), max(cost.peak_gb for cost in costs)
    show(f"{size} recordings, {size * FRAMES:,} frames, both levels: CPU s", seconds, f"largest process {peak:.2f} GB")
    return seconds


def _umap_seconds(points):
    """In a process of its own, so that umap-learn is imported as it ships."""
    from umap import UMAP

    model = UMAP(n_neighbors=20, min_dist=0.001, compatibility_layout=True, n_jobs=1)
    model.fit(points[:5000])
    with cpu_time() as cost:
        model.fit(points)
    return cost.cpu_s


if __name__ == "__main__":
    for part in (recovery, null, animals, behaviours, paper, zones, kernels, scale):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
