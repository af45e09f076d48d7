"""What stops a recording's postures or the map, and what flags them."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bids_app.errors import Skip, listed, warn
from bids_app.inputs.tracks.motion import TrackFile
from bids_app.methods.pose.clean import spine_lengths
from bids_app.methods.pose.model import PostureModel
from bids_app.methods.pose.organisation import MIN_POSTURES, Organisation, pairs_needed
from bids_app.methods.pose.prepare import Prepared
from bids_app.methods.pose.sequence import Bouts
from bids_app.methods.pose.skeleton import Skeleton
from bids_app.methods.pose.stability import Stability
from bids_app.outputs.findings import Findings, Flag, Quality, Unused
from bids_app.outputs.names import join_entities
from bids_app.outputs.results import Product
from bids_app.steps.pose.products import has_dynamics, skeleton_of
from bids_app.steps.pose.skeleton import Layout

MIN_FRAMES, MIN_MAP_FRAMES = 10, 200
MIN_USABLE = 0.5
MAX_UNFAMILIAR = 0.2
MAX_ESTIMATED = 0.5  # of the usable frames
MIN_SEEDS, MIN_HALVES = 0.9, 0.5  # AMI
AGAIN = "Run the participant level again for it."
TRACK_BETTER = "Track them better, or check pose.min_confidence and pose.bounds."


def other_points(left_out: Sequence[str], layout: Layout, adopts: bool, file: TrackFile) -> Findings:
    if layout.adopted:
        names = ", ".join(layout.adopted)
        warn(file.channels, f"of no known name, but used as parts since they travel with the body: {names}.")
    if left_out:
        why = "not seen to travel with the body" if adopts else "not in the skeleton, or fixed in the arena"
        yield Unused(f"The points {', '.join(left_out)}", f"{why}, so no part of a posture. See pose.edges.")


def instants(events: pd.DataFrame) -> Findings:
    if len(events):
        names = listed([name or "no type" for name in events["trial_type"].unique()])
        yield Unused(f"{len(events)} events ({names})", "they have no duration in which to count postures.")


def lost_parts(lost: Mapping[str, float], layout: Layout) -> Findings:
    """`lost` gives the share of frames in which each part that is left out was seen."""
    listed = ", ".join(f"{layout.tracked[part]} ({share:.0%} of frames)" for part, share in lost.items())
    if layout.skeleton(lost) is None:
        raise Skip(f"No skeleton remains without the parts that are rarely seen: {listed}. {TRACK_BETTER}")
    if lost:
        yield Flag(f"Rarely seen, so left out of the skeleton: {listed}.", TRACK_BETTER)


def check_spine(positions: np.ndarray, skeleton: Skeleton) -> None:
    if (spine_lengths(positions, skeleton) > 0).sum() < MIN_FRAMES:
        raise Skip(f"Fewer than {MIN_FRAMES} frames show the spine, from {' to '.join(skeleton.spine)}. {TRACK_BETTER}")


def frames(prepared: Prepared, skeleton: Skeleton) -> Findings:
    remedy = "Look at the tracking, and at pose.min_confidence, pose.max_gap and pose.max_stretch."
    if prepared.is_usable.sum() < MIN_FRAMES:
        raise Skip(f"Fewer than {MIN_FRAMES} frames show enough of the skeleton. {remedy}")
    kinds = {"usable": prepared.is_usable, "interpolated": prepared.is_filled, "implausible": prepared.is_implausible}
    kinds["estimated"] = prepared.is_estimated
    yield Quality("pose", {name: own.mean() for name, own in kinds.items()} | {"parts": len(skeleton.parts)})
    if (share := prepared.is_usable.mean()) < MIN_USABLE:
        yield Flag(f"Only {share:.0%} of the frames show enough of the skeleton.", remedy)
    if (share := prepared.is_estimated.sum() / prepared.is_usable.sum()) > MAX_ESTIMATED:
        yield Flag(f"In {share:.0%} of the usable frames, some parts are hidden and were estimated.", TRACK_BETTER)


def shared_skeleton(shared: Skeleton, own: Mapping[Product, Skeleton]) -> Findings:
    if lost := sorted({part for skeleton in own.values() for part in skeleton.parts} - set(shared.parts)):
        poorest = join_entities(min(own, key=lambda poses: len(own[poses].parts)).entities)
        problem = f"The posture map leaves out {', '.join(lost)}, which some recordings lack, such as {poorest}."
        yield Flag(problem, "To use these parts, track them in all recordings, or leave those recordings out.")


def earlier_tables(recordings: Sequence[Product]) -> Findings:
    if earlier := [join_entities(poses.entities) for poses in recordings if not has_dynamics(poses)]:
        problem = "The map leaves out the body's length and movement, which an earlier release did not save for "
        yield Flag(f"{problem}{listed(earlier)}.", "Run the participant level again.")


def stability(found: Stability) -> Findings:
    if found.seeds < MIN_SEEDS:
        problem = f"The posture map is unstable: that of another seed agrees with it by an AMI of {found.seeds:.2f}."
        yield Flag(problem, "Use pose.method=partition, or check each finding with another --random-seed.")
    if found.halves < MIN_HALVES:
        problem = f"The posture map is unstable: maps of two halves of the data agree by an AMI of {found.halves:.2f}."
        yield Flag(problem, "Add recordings, or ask for fewer with pose.postures. postures.tsv tells which ones hold.")


def check_enough_for_map(usable: Sequence[int]) -> None:
    if sum(usable) < MIN_MAP_FRAMES:
        raise Skip(f"The recordings have {sum(usable)} usable frames in all, and a posture map needs {MIN_MAP_FRAMES}.")


def check_fit(poses: Product, model: PostureModel) -> None:
    own, shared, n_axes = skeleton_of(poses), model.skeleton, model.mean_poses.shape[2]
    remedy = "Give recordings of this kind a map of their own, in another output folder."
    if poses.metadata["Axes"] != n_axes:
        raise Skip(f"The tracks are {poses.metadata['Axes']}D, but the posture map is {n_axes}D. {remedy}")
    if lacking := [part for part in shared.parts if part not in own.parts]:
        raise Skip(f"The posture map needs parts that this recording lacks: {', '.join(lacking)}. {remedy}")
    if model.recipe.dynamics and not has_dynamics(poses):
        raise Skip(f"The posture map needs the body's movement, which an earlier release did not save. {AGAIN}")
    if (own.spine, own.sides) != (shared.spine, shared.sides):
        wanted = f"pose.spine to {list(shared.spine)}" + f" and pose.sides to {list(shared.sides)}" * (n_axes == 3)
        raise Skip(f"Its poses were turned by other parts than the map's. Set {wanted} at participant level.")


def check_held(bouts: Bouts) -> None:
    if not len(bouts.label):
        raise Skip("No posture is held between one gap and the next. Check the tracking, and pose.min_dwell.")


def organisation(found: Organisation, unfamiliar: float) -> Findings:
    first, n = found.lags.iloc[0], len(found.postures)
    tests = {name: first[name] for name in ("modularity_p", "dasgupta_p")}
    yield Quality("pose", {"transitions": first["pairs"], "unfamiliar": unfamiliar} | tests)
    if unfamiliar > MAX_UNFAMILIAR:
        problem = f"{unfamiliar:.0%} of the frames are unlike any on the posture map, yet each got its nearest posture."
        yield Flag(problem, "Check the tracking, or fit a new map that includes this recording.")
    if np.isnan(first["modularity"]):
        problem = f"Modules are n/a: there are {first['pairs']:.0f} transitions among {n} postures"
        yield Flag(f"{problem}, and they need {pairs_needed(n)} among {MIN_POSTURES} or more.", "Record for longer.")
