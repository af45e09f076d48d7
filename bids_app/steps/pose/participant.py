"""Planning posture at participant level: each recording's features; with a saved map, postures too."""

from bids_app.engine.task import Gather
from bids_app.errors import InputError, warn
from bids_app.inputs.pose.model import read_model
from bids_app.inputs.source import Source
from bids_app.inputs.tracks.motion import describe_tracks
from bids_app.methods.pose.model import PostureModel
from bids_app.settings.analyses import TRACKS
from bids_app.steps.plan import Plan
from bids_app.steps.pose.features import extract_features
from bids_app.steps.pose.labels import plan_postures
from bids_app.steps.pose.skeleton import choose_layout, plan_of, plans_from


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
