"""One recording's postures, and how their sequence is organised. Either level may run this."""

import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bids_app.engine.task import Gather, Task
from bids_app.errors import Skip
from bids_app.inputs.pose.model import read_model
from bids_app.methods.pose.model import PostureModel, find_bouts, project, unfamiliar_share
from bids_app.methods.pose.organisation import MIN_POSTURES, Organisation, half_life, organise, pairs_needed
from bids_app.methods.pose.sequence import Bouts, to_probabilities
from bids_app.outputs.names import join_entities
from bids_app.outputs.records import Stamp
from bids_app.outputs.results import Product, Results
from bids_app.outputs.writer import Derivatives
from bids_app.settings.pose import PoseSettings
from bids_app.steps.plan import Plan
from bids_app.steps.pose.tables import read_recording, skeleton_of

MAX_UNFAMILIAR = 0.2


def plan_postures(
    plan: Plan, entities: Mapping[str, str], own: Task | Results, subject: Gather | Results, model: Task | Path
) -> Task:
    arguments: dict[str, Any] = {"own": own, "subject": subject, "saved": model}
    arguments |= {"settings": plan.settings.pose, "seed": plan.request.seed}
    return plan.add("pose", "postures", entities, label_postures, memory_gb=1.5, **arguments)


def model_id(path: Path) -> str:
    return Stamp.of(path).sha256[:16]


def label_postures(
    own: Results, subject: Results, saved: Results | Path, settings: PoseSettings, seed: int, out: Derivatives
) -> None:
    poses, path = own.one("pose_tracks"), saved if isinstance(saved, Path) else saved.one("pose_model").path
    model = read_model(path)
    _check_fit(poses, model)
    recording, times = read_recording(poses, model.skeleton, model.recipe, subject)
    points = project(recording, model)
    bouts = find_bouts(recording, points, model)
    if not len(bouts.label):
        raise Skip("No posture is held between one gap and the next. Check the tracking, and pose.min_dwell.")
    rng = np.random.default_rng([seed, zlib.crc32(join_entities(poses.entities).encode())])
    found = organise(bouts, settings.max_lag, settings.shuffles, settings.edge_weights, rng)

    events = _events(bouts, found, np.append(times, times[-1] + 1 / recording.rate))
    out.write("pose_events", events, poses, {"PostureModel": model_id(path)})
    _write_organisation(events, found, model.n_postures, poses, out)
    out.measure("pose", _measures(events, bouts, found), poses, weight=events["duration"].sum())
    _assess(found, unfamiliar_share(points, model), poses, out)
    out.describe(f"""Each frame took the posture of its nearest neighbours on the map. Transitions between postures
        were counted at lags of 1 to {settings.max_lag} changes, never across a gap, and their {settings.edge_weights}
        were clustered by Paris (Bonald et al., 2018), with modules at the cut of highest modularity. Modularity, the
        Dasgupta score and the adjusted mutual information of consecutive lags were tested against {settings.shuffles}
        shuffles in which no posture follows itself.""")


def _check_fit(poses: Product, model: PostureModel) -> None:
    own, shared, n_axes = skeleton_of(poses), model.skeleton, model.mean_poses.shape[2]
    remedy = "Give recordings of this kind a map of their own, in another output folder."
    if poses.metadata["Axes"] != n_axes:
        raise Skip(f"The tracks are {poses.metadata['Axes']}D, but the posture map is {n_axes}D. {remedy}")
    if lacking := [part for part in shared.parts if part not in own.parts]:
        raise Skip(f"The posture map needs parts that this recording lacks: {', '.join(lacking)}. {remedy}")
    if (own.spine, own.sides) != (shared.spine, shared.sides):
        wanted = f"pose.spine to {list(shared.spine)}" + f" and pose.sides to {list(shared.sides)}" * (n_axes == 3)
        raise Skip(f"Its poses were turned by other parts than the map's. Set {wanted} at participant level.")


def _events(bouts: Bouts, found: Organisation, edges: np.ndarray) -> pd.DataFrame:
    onset, modules = edges[bouts.start], found.modules[np.searchsorted(found.postures, bouts.label)]
    table = pd.DataFrame({"onset": onset, "duration": edges[bouts.start + bouts.length] - onset})
    return table.assign(posture=bouts.label, module=pd.Series(modules, dtype="Int64").mask(modules == 0))


def _write_organisation(
    events: pd.DataFrame, found: Organisation, n_postures: int, poses: Product, out: Derivatives
) -> None:
    by_posture = events.groupby("posture")
    table = by_posture["duration"].agg(seconds="sum", bouts="size", dwell="mean").join(by_posture["module"].first())
    table = table.reindex(pd.RangeIndex(1, n_postures + 1, name="posture")).fillna({"seconds": 0, "bouts": 0})
    table.insert(0, "occupancy", table["seconds"] / table["seconds"].sum())
    out.write("pose_occupancy", table.reset_index(), poses)

    first, second = np.nonzero(found.counts[0])
    pairs = {"from": found.postures[first], "to": found.postures[second], "count": found.counts[0][first, second]}
    pairs["probability"] = to_probabilities(found.counts[0])[first, second]
    out.write("pose_transitions", pd.DataFrame(pairs), poses)
    arrays = {"postures": found.postures, "counts": found.counts, "dendrogram": found.linkage, "modules": found.modules}
    out.write("pose_matrices", arrays, poses)
    out.write("pose_lags", found.lags, poses)


def _measures(events: pd.DataFrame, bouts: Bouts, found: Organisation) -> dict[str, float]:
    first, seconds = found.lags.iloc[0], events["duration"].sum()
    shares = events.groupby("posture")["duration"].sum() / seconds
    visit = (events["module"].diff().fillna(1) != 0).cumsum() + bouts.stretch
    visits = events["duration"].groupby(visit.where(events["module"].notna())).sum()
    return {
        "postures": len(found.postures),
        "entropy": -(shares * np.log2(shares)).sum(),
        "dwell": events["duration"].mean(),
        "modules": first["modules"],
        "moduledwell": visits.mean(),
        "modularity": first["modularity"],
        "excessmodularity": first["modularity"] - first["modularity_shuffled"],
        "dasgupta": first["dasgupta"],
        "modularityhalflife": half_life(found.lags, "modularity"),
        "amihalflife": half_life(found.lags, "ami"),
    }


def _assess(found: Organisation, unfamiliar: float, poses: Product, out: Derivatives) -> None:
    first, n = found.lags.iloc[0], len(found.postures)
    tests = {name: first[name] for name in ("modularity_p", "dasgupta_p")}
    out.quality("pose", {"transitions": first["pairs"], "unfamiliar": unfamiliar} | tests, poses)
    if unfamiliar > MAX_UNFAMILIAR:
        problem = f"{unfamiliar:.0%} of the frames are unlike any on the posture map, yet each got its nearest posture."
        out.flag(problem, "Check the tracking, or fit a new map that includes this recording.")
    if np.isnan(first["modularity"]):
        problem = f"Modules are n/a: there are {first['pairs']:.0f} transitions among {n} postures"
        out.flag(f"{problem}, and they need {pairs_needed(n)} among {MIN_POSTURES} or more.", "Record for longer.")
