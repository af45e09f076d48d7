"""One recording's postures, and how their sequence is organised. Either level may run this."""

import zlib
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bids_app.engine.task import Gather, Task
from bids_app.inputs.pose.model import read_model
from bids_app.inputs.pose.names import Names
from bids_app.methods.pose import summary
from bids_app.methods.pose.model import find_bouts, project, unfamiliar_share
from bids_app.methods.pose.organisation import organise
from bids_app.outputs.names import join_entities
from bids_app.outputs.records import Stamp
from bids_app.outputs.results import Results
from bids_app.outputs.writer import Derivatives
from bids_app.settings.pose import PoseSettings
from bids_app.steps.plan import Plan
from bids_app.steps.pose import quality, text
from bids_app.steps.pose.names import check_names, usable_names, with_names
from bids_app.steps.pose.products import read_recording


def plan_postures(
    plan: Plan,
    entities: Mapping[str, str],
    own: Task | Results,
    subject: Gather | Results,
    model: Task | Path,
    names: Names | None,
) -> Task:
    arguments: dict[str, Any] = {"own": own, "subject": subject, "saved": model, "names": names}
    arguments |= {"settings": plan.settings.pose, "seed": plan.request.seed}
    return plan.add("pose", "postures", entities, label_postures, memory_gb=1.5, **arguments)


def model_id(path: Path) -> str:
    return Stamp.of(path).sha256[:16]


def label_postures(
    own: Results,
    subject: Results,
    saved: Results | Path,
    names: Names | None,
    settings: PoseSettings,
    seed: int,
    out: Derivatives,
) -> None:
    poses, path = own.one("pose_tracks"), saved if isinstance(saved, Path) else saved.one("pose_model").path
    model = read_model(path)
    quality.check_fit(poses, model)
    recording, times = read_recording(poses, model.skeleton, model.recipe, subject)
    points = project(recording, model)
    bouts = find_bouts(recording, points, model)
    quality.check_held(bouts)
    rng = np.random.default_rng([seed, zlib.crc32(join_entities(poses.entities).encode())])
    found = organise(bouts, settings.max_lag, settings.shuffles, settings.edge_weights, rng)

    events = summary.events_of(bouts, found, times, recording.rate)
    arrays = {"postures": found.postures, "counts": found.counts, "dendrogram": found.linkage, "modules": found.modules}
    out.note(check_names(names, map_id := model_id(path), model.n_postures))
    named = partial(with_names, names=usable_names(names, map_id, model.n_postures))
    out.write("pose_events", named(events, name="posture"), poses, {"PostureModel": map_id})
    out.write("pose_occupancy", named(summary.occupancy(events, model.n_postures), name="posture"), poses)
    out.write("pose_transitions", named(summary.transitions(found), from_name="from", to_name="to"), poses)
    out.write("pose_cuts", summary.cuts(found, settings.edge_weights), poses)
    out.write("pose_matrices", arrays, poses)
    out.write("pose_lags", found.lags, poses)
    measures = summary.measures(events, bouts, found, settings.half_life)
    out.measure("pose", measures, poses, weight=events["duration"].sum())
    out.note(quality.organisation(found, unfamiliar_share(points, model)))
    out.describe(text.labelling(settings, model.recipe))
