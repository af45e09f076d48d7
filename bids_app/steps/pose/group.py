"""Posture at group level: one map for the study, each recording's postures on it, and their comparison."""

from collections import Counter
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pandas as pd

from bids_app.engine.task import Task
from bids_app.errors import InputError, Skip
from bids_app.inputs.pose.model import model_contents, read_model
from bids_app.methods.pose.basins import Grain
from bids_app.methods.pose.model import Fit, Recipe, draw_sample, fit_model, sampled_share
from bids_app.methods.pose.skeleton import Skeleton
from bids_app.outputs.names import join_entities
from bids_app.outputs.results import Product, Results
from bids_app.outputs.writer import Derivatives
from bids_app.settings.pose import PoseSettings
from bids_app.steps.plan import Plan
from bids_app.steps.pose.compare import plan_comparison
from bids_app.steps.pose.labels import model_id, plan_postures
from bids_app.steps.pose.tables import read_recording, skeleton_of

MIN_FRAMES = 200
MIN_PARTS = 2 / 3  # of the usual skeleton; a recording with fewer would take too many from all the others


def plan_group(plan: Plan) -> None:
    results = plan.results.only("pose")
    tracked = replace(results, records=tuple(record for record in results.done if record.step == "features"))
    labelled = results.find("pose_events")
    with plan.attempt("pose"):
        model = _plan_map(plan, tracked, labelled)
        has_postures = {join_entities(events.entities) for events in labelled}
        for record in tracked.records:
            if record.recording not in has_postures:
                _plan_recording(plan, replace(tracked, records=(record,)), tracked, model)
        plan_comparison(plan, results)


def _plan_map(plan: Plan, tracked: Results, labelled: list[Product]) -> Task | None:
    """A study has one map. Once the participant level has used a saved one, no other is fitted."""
    path, used = plan.settings.pose.model, {events.metadata["PostureModel"] for events in labelled}
    if path:
        read_model(path)
    if len(used | ({model_id(path)} if path else set())) > 1:
        cause = "the recordings were not all labelled with this map, so their postures cannot be compared."
        raise InputError(path or labelled[0].path, cause, "Run both levels with one pose.model.")
    if path:
        return plan.add("pose", "map", None, copy_map, path=path)
    if labelled:
        return None
    settings, seed = plan.settings.pose, plan.request.seed
    return plan.add("pose", "map", None, fit_map, tracked=tracked, settings=settings, seed=seed, memory_gb=2)


def _plan_recording(plan: Plan, own: Results, tracked: Results, model: Task | None) -> None:
    (record,) = own.records
    with plan.attempt("pose", record.entities):
        if model is None:
            raise Skip("Other recordings were labelled with a saved map. Give pose.model here too.")
        plan_postures(plan, record.entities, own, tracked.only(subject=record.subject), model)


def copy_map(path: Path, out: Derivatives) -> None:
    out.write("pose_model", path.read_bytes(), metadata={"PostureModel": model_id(path)})
    out.describe("Postures were those of a map that had been fitted earlier.")


def fit_map(tracked: Results, settings: PoseSettings, seed: int, out: Derivatives) -> None:
    skeleton, recordings = _shared_skeleton(tracked.find("pose_tracks"), out)
    usable, rates = ([poses.metadata[key] for poses in recordings] for key in ("UsableFrames", "SamplingFrequency"))
    if sum(usable) < MIN_FRAMES:
        raise Skip(f"The recordings have {sum(usable)} usable frames in all, and a posture map needs {MIN_FRAMES}.")
    recipe = Recipe(**{field.name: getattr(settings, field.name) for field in fields(Recipe)})
    rng, samples, onsets = np.random.default_rng(seed), [], []
    for poses, size in zip(recordings, sampled_share(usable, rates, settings.map_frames), strict=True):
        recording, times = read_recording(poses, skeleton, recipe, tracked)
        samples.append(draw_sample(recording, size, recipe.held_only, rng))
        onsets.append(times[samples[-1].frames])
    grain = Grain(settings.bandwidth, settings.min_prominence, settings.min_difference)
    fit = fit_model(samples, skeleton, recipe, grain, seed)

    out.write("pose_model", model_contents(fit.model), metadata={"ExplainedVariance": fit.explained_variance})
    names = np.repeat([join_entities(poses.entities) for poses in recordings], [len(times) for times in onsets])
    out.write("pose_examples", _examples(fit, names, np.concatenate(onsets)))
    out.describe(_methods(fit))


def _shared_skeleton(recordings: list[Product], out: Derivatives) -> tuple[Skeleton, list[Product]]:
    """The parts that the recordings of the commonest kind all have, and those recordings."""
    skeletons = {poses: skeleton_of(poses) for poses in recordings}
    kinds = {poses: (poses.metadata["Axes"], own.spine, own.sides) for poses, own in skeletons.items()}
    commonest = Counter(kinds.values()).most_common(1)[0][0]
    alike = {poses: own for poses, own in skeletons.items() if kinds[poses] == commonest}
    counts = Counter(alike.values())
    usual = max(counts, key=lambda own: (counts[own], len(own.parts)))
    shared = {poses: set(own.parts) & set(usual.parts) for poses, own in alike.items()}
    kept = [poses for poses in alike if len(shared[poses]) >= MIN_PARTS * len(usual.parts)]
    skeleton = usual.keeping(set.intersection(*(shared[poses] for poses in kept)))
    if lost := sorted({part for poses in kept for part in alike[poses].parts} - set(skeleton.parts)):
        poorest = join_entities(min(kept, key=lambda poses: len(alike[poses].parts)).entities)
        problem = f"The posture map leaves out {', '.join(lost)}, which some recordings lack, such as {poorest}."
        out.flag(problem, "To use these parts, track them in all recordings, or leave those recordings out.")
    return skeleton, kept


def _examples(fit: Fit, recordings: np.ndarray, onsets: np.ndarray) -> pd.DataFrame:
    postures, rows = np.indices(fit.examples.shape)[0].ravel() + 1, fit.examples.ravel()
    return pd.DataFrame({"posture": postures, "recording": recordings[rows], "onset": onsets[rows]})


def _methods(fit: Fit) -> str:
    model, recipe = fit.model, fit.model.recipe
    aligned = "Recordings were aligned by mutual nearest neighbours (Haghverdi et al., 2018)." * recipe.align
    scaled = "within each subject" if recipe.scaling == "subject" else "by a fixed rule"
    held = ", leaving out frames that passed between postures," * recipe.held_only
    return f"""{aligned} The {len(model.skeleton.joints)} joint angles, and speed overall and along the
        {recipe.speed_axes}'s axes, were scaled to [0, 1] {scaled} and reduced to {model.points.shape[1]} principal
        components ({fit.explained_variance:.0%} of the variance). A sample of {len(model.points):,} frames{held} was
        embedded by UMAP (McInnes et al., 2018), and the watershed of its density gave {model.n_postures} postures
        (Voloh et al., 2023)."""
