"""Planning posture at participant level: each recording's features and zones; with a saved map, postures too."""

from typing import Any

from bids_app.engine.messages import collect_warnings
from bids_app.engine.task import Gather
from bids_app.errors import InputError, warn
from bids_app.inputs.clocks import place
from bids_app.inputs.pose.model import read_model
from bids_app.inputs.source import Source
from bids_app.inputs.tracks.motion import TrackFile, describe_tracks
from bids_app.methods.pose.model import PostureModel
from bids_app.settings.analyses import TRACKS
from bids_app.steps.plan import Plan
from bids_app.steps.pose.features import extract_features, keep_trials
from bids_app.steps.pose.labels import plan_postures
from bids_app.steps.pose.names import names_for
from bids_app.steps.pose.skeleton import choose_layout, plan_of, plans_from
from bids_app.steps.pose.zones import plan_track_zones, plan_video_zones


def plan_participant(plan: Plan) -> None:
    path, model = plan.settings.pose.model, None
    for source in plan.dataset.find(*TRACKS):
        file = None
        with plan.attempt("pose", source):
            file = _describe(plan, source)
            model = model or (read_model(path) if path else None)
            _plan_features(plan, source, file, model)
        if file and plan.settings.pose.has_zones:
            with plan.attempt("pose", source):
                plan_track_zones(plan, file, _memory_gb(source))
    if plan.settings.pose.has_zones:
        plan_video_zones(plan)
    if path and model:
        names = names_for(plan)
        for task in plan.tasks_of("pose", "features"):
            is_pooled = model.recipe.scaling == "subject"
            pooled = plan.tasks_of("pose", "features", sub=task.record.subject) if is_pooled else [task]
            plan_postures(plan, task.record.entities, task, Gather(tuple(pooled)), path, names)


def _describe(plan: Plan, source: Source) -> TrackFile:
    file, bounds = describe_tracks(plan.dataset, source), plan.settings.pose.bounds
    if len(bounds) not in (0, len(file.axes)):
        cause = f"the tracks have {len(file.axes)} axes, but pose.bounds has {len(bounds)}."
        raise InputError(file.channels, cause, "Give one [low, high] for each axis.")
    return file


def _plan_features(plan: Plan, source: Source, file: TrackFile, model: PostureModel | None) -> None:
    settings = plan.settings.pose
    plans = [plan_of(model.skeleton)] if model else plans_from(settings)
    layout = choose_layout(plans, file.parts, len(file.axes))
    if settings.edges and (absent := [part for part in layout.plan.parts if part not in layout.tracked]):
        warn(file.channels, f"in the skeleton, but not tracked: {', '.join(absent)}. Their neighbours are joined.")
    arguments: dict[str, Any] = {"file": file, "plans": plans, "settings": settings}
    arguments["adopts"] = not (model or settings.edges)  # those skeletons are fixed
    plan.add("pose", "features", file.source, extract_features, memory_gb=_memory_gb(source), **arguments)
    with collect_warnings():  # describing the tracks gave them
        events = place(plan.dataset, source).events
    if len(events):
        plan.add("pose", "trials", file.source, keep_trials, events=events)


def _memory_gb(source: Source) -> float:
    return 0.4 + 14 * source.path.stat().st_size / 2**30
