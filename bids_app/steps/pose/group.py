"""Posture at group level: one map for the study, each recording's postures on it, and their comparison."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from bids_app.engine.task import Gather, Task
from bids_app.errors import InputError, Skip
from bids_app.inputs.pose.model import model_contents, read_model
from bids_app.inputs.pose.names import Names
from bids_app.methods.pose.model import Fit, fit_model
from bids_app.methods.pose.recording import draw_sample, sampled_share
from bids_app.methods.pose.skeleton import shared_skeleton
from bids_app.methods.pose.stability import faithfulness
from bids_app.outputs.names import join_entities
from bids_app.outputs.results import Product, Results
from bids_app.outputs.writer import Derivatives
from bids_app.settings.pose import PoseSettings
from bids_app.steps.plan import Plan
from bids_app.steps.pose import quality, text
from bids_app.steps.pose.catalogue import list_postures
from bids_app.steps.pose.clips import plan_clips
from bids_app.steps.pose.compare import plan_comparison
from bids_app.steps.pose.labels import model_id, plan_postures
from bids_app.steps.pose.names import names_for
from bids_app.steps.pose.products import has_dynamics, read_recording, skeleton_of
from bids_app.steps.pose.recipe import grain_of, recipe_of


def plan_group(plan: Plan) -> None:
    results = plan.results.only("pose")
    tracked = replace(results, records=tuple(record for record in results.done if record.step == "features"))
    if not tracked.records:  # there are zones alone
        return
    labelled, names = results.find("pose_events"), names_for(plan)
    with plan.attempt("pose"):
        model = _plan_map(plan, tracked, labelled)
        has_postures = {join_entities(events.entities) for events in labelled}
        for record in tracked.records:
            if record.recording not in has_postures:
                _plan_recording(plan, replace(tracked, records=(record,)), tracked, model, names)
        found = Gather((*plan.tasks_of("pose", "map"), *plan.tasks_of("pose", "postures")), results)
        postures = plan.add(
            "pose", "catalogue", None, list_postures, results=found, names=names, settings=plan.settings.pose
        )
        plan_comparison(plan, results, postures)
        plan_clips(plan, found, postures)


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


def _plan_recording(plan: Plan, own: Results, tracked: Results, model: Task | None, names: Names | None) -> None:
    (record,) = own.records
    with plan.attempt("pose", record.entities):
        if model is None:
            raise Skip("Other recordings were labelled with a saved map. Give pose.model here too.")
        plan_postures(plan, record.entities, own, tracked.only(subject=record.subject), model, names)


def copy_map(path: Path, out: Derivatives) -> None:
    out.write("pose_model", path.read_bytes(), metadata={"PostureModel": model_id(path)})
    out.describe(text.SAVED_MAP)


def fit_map(tracked: Results, settings: PoseSettings, seed: int, out: Derivatives) -> None:
    found = tracked.find("pose_tracks")
    own = [skeleton_of(poses) for poses in found]
    skeleton, kept = shared_skeleton(own, [poses.metadata["Axes"] for poses in found])
    recordings = [found[index] for index in kept]
    out.note(quality.shared_skeleton(skeleton, {found[index]: own[index] for index in kept}))
    usable, rates = ([poses.metadata[key] for poses in recordings] for key in ("UsableFrames", "SamplingFrequency"))
    quality.check_enough_for_map(usable)

    recipe = recipe_of(settings, all(map(has_dynamics, recordings)))
    out.note(quality.earlier_tables(recordings) if recipe.method == "partition" else ())
    rng, samples, onsets = np.random.default_rng(seed) if recipe.method == "umap" else None, [], []
    for poses, size in zip(recordings, sampled_share(usable, rates, settings.map_frames), strict=True):
        recording, times = read_recording(poses, skeleton, recipe, tracked)
        samples.append(draw_sample(recording, size, recipe.held_only, rng))
        onsets.append(times[samples[-1].frames])
    fit = fit_model(samples, skeleton, recipe, grain_of(settings), seed)
    out.note(quality.stability(stability := fit.stability(seed)))

    checks = {"ami_seeds": stability.seeds, "ami_halves": stability.halves, "r_distances": faithfulness(fit.chart)}
    metadata = {"ExplainedVariance": fit.chart.explained_variance, "PostureStability": stability.postures}
    out.write("pose_model", model_contents(fit.model), metadata=metadata)
    out.write("pose_stability", pd.DataFrame([{"postures": fit.model.n_postures} | checks]))
    names = np.repeat([join_entities(poses.entities) for poses in recordings], [len(times) for times in onsets])
    out.write("pose_examples", _examples(fit, names, np.concatenate(onsets)))
    out.describe(text.mapping(fit, stability))


def _examples(fit: Fit, recordings: np.ndarray, onsets: np.ndarray) -> pd.DataFrame:
    postures, rows = np.indices(fit.examples.shape)[0].ravel() + 1, fit.examples.ravel()
    return pd.DataFrame({"posture": postures, "recording": recordings[rows], "onset": onsets[rows]})
