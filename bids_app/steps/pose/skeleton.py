"""Which skeleton a recording's tracked parts make."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress, product

import numpy as np

from bids_app.errors import Skip
from bids_app.inputs.tracks.motion import Tracks
from bids_app.methods.pose.body import attach, find_fixed
from bids_app.methods.pose.skeleton import Skeleton, contract
from bids_app.settings.pose import PoseSettings
from bids_app.settings.skeletons import BODY_PLANS, MIDPOINTS, BodyPlan, Pair, match_parts, match_skeleton, split_side

MIN_PARTS = 4
REMEDY = (
    "Name the ends of the spine in pose.spine and the bones in pose.edges, "
    'as in [["head", "thorax"], ["thorax", "abdomen"], ...].'
)


@dataclass(frozen=True)
class Layout:
    """A body plan, and the tracked part that stands for each of its parts."""

    plan: BodyPlan
    tracked: dict[str, str]
    n_axes: int
    adopted: tuple[str, ...] = ()  # the tracked points that are parts by their movement, and not by their names

    @property
    def midpoints(self) -> dict[str, Pair]:
        """The parts that are not tracked, and lie midway between two that are."""
        wanted = {part: pair for part, pair in MIDPOINTS.items() if part in self.plan.parts}
        return {part: pair for part, pair in wanted.items() if part not in self.tracked and {*pair} <= {*self.tracked}}

    def adopting(self, parents: Mapping[str, str]) -> "Layout":
        """With further tracked points under their own names, each joined to the tracked point that is given."""
        tracked = self.tracked | {name + "_" * (name in self.plan.parts): name for name in parents}
        part_of = {name: part for part, name in tracked.items()}
        edges = tuple((part_of[parent], part_of[name]) for name, parent in parents.items())
        return Layout(replace(self.plan, edges=self.plan.edges + edges), tracked, self.n_axes, tuple(parents))

    def positions(self, tracks: Tracks, parts: Sequence[str]) -> np.ndarray:
        def columns(names: Sequence[str]) -> np.ndarray:
            return tracks.positions[:, [tracks.parts.index(self.tracked[part]) for part in names]]

        if not self.midpoints:
            return columns(parts)
        return np.stack([columns(self.midpoints.get(part, [part])).mean(axis=1) for part in parts], axis=1)

    def skeleton(self, lost: Collection[str] = ()) -> Skeleton | None:
        """The skeleton of the parts that are not `lost`, if they are enough."""
        parts = set(self.tracked) - set(lost)
        parts |= {part for part, pair in self.midpoints.items() if set(pair) <= parts}
        spine = _first(list(product(self.plan.fronts, self.plan.rears)), parts)
        sides = _first(self.plan.sides, parts) if self.n_axes == 3 else spine
        if spine is None or sides is None:
            return None
        skeleton = Skeleton(contract(self.plan.edges, parts, spine[1]), spine, sides)
        return skeleton if len(skeleton.parts) >= MIN_PARTS and {*spine, *sides} <= set(skeleton.parts) else None


def choose_layout(plans: Sequence[BodyPlan], tracked: Sequence[str], n_axes: int) -> Layout:
    """Of the plans, the one that uses the most tracked parts."""
    layouts = [Layout(plan, match_skeleton(plan.parts, tracked), n_axes) for plan in plans]
    if usable := [layout for layout in layouts if layout.skeleton()]:
        return max(usable, key=lambda layout: len(layout.tracked))
    needs = f"{MIN_PARTS} joined parts with both ends of the spine" + (", and a left and a right one" * (n_axes == 3))
    raise Skip(f"The tracked parts ({', '.join(tracked)}) make no known skeleton: postures need {needs}. {REMEDY}")


def find_layout(plans: Sequence[BodyPlan], tracks: Tracks, adopts: bool) -> Layout:
    """By the names, and then by the movement: without points that stay in place, and with any that go along."""
    layout = choose_layout(plans, tracks.parts, tracks.positions.shape[2])
    named = list(layout.tracked.values())
    fixed = set(compress(named, find_fixed(tracks.positions[:, [tracks.parts.index(name) for name in named]])))
    layout = choose_layout(plans, [name for name in tracks.parts if name not in fixed], layout.n_axes)
    known = [tracks.parts.index(name) for name in layout.tracked.values()]
    if not adopts or not (others := [column for column in range(len(tracks.parts)) if column not in known]):
        return layout
    parents = attach(tracks.positions, known, others)
    return layout.adopting({tracks.parts[point]: tracks.parts[parent] for point, parent in parents.items()})


def plans_from(settings: PoseSettings) -> list[BodyPlan]:
    if settings.edges:
        plans = [_own_plan(settings.edges)]
    else:
        plans = [BODY_PLANS[settings.skeleton]] if settings.skeleton else list(BODY_PLANS.values())
    return [_with_axes(plan, settings.spine, settings.sides) for plan in plans]


def plan_of(skeleton: Skeleton) -> BodyPlan:
    return BodyPlan(skeleton.edges, skeleton.spine[:1], skeleton.spine[1:], (skeleton.sides,))


def _own_plan(edges: tuple[Pair, ...]) -> BodyPlan:
    """The spine is a built-in skeleton's if the names allow, and the sides are any left and right pair."""
    parts = BodyPlan(edges, (), (), ()).parts
    spines = [(plan, match_skeleton(plan.parts, parts)) for plan in BODY_PLANS.values()]
    named = [
        (own[a], own[b]) for plan, own in spines for a, b in product(plan.fronts, plan.rears) if {a, b} <= set(own)
    ]
    front, rear = [*named, edges[0]][0]
    by_side = {split_side(part): part for part in parts}
    sides = [(part, by_side.get(("right", rest), "")) for (side, rest), part in by_side.items() if side == "left"]
    return BodyPlan(edges, (front,), (rear,), tuple(sides))


def _with_axes(plan: BodyPlan, spine: Pair | None, sides: Pair | None) -> BodyPlan:
    named = list(dict.fromkeys([*(spine or ()), *(sides or ())]))
    own = {name: part for part, name in match_skeleton(plan.parts, named).items()} | match_parts(named, plan.parts)
    if spine:
        plan = replace(plan, fronts=(own.get(spine[0], ""),), rears=(own.get(spine[1], ""),))
    return replace(plan, sides=((own.get(sides[0], ""), own.get(sides[1], "")),)) if sides else plan


def _first(choices: Sequence[Pair], parts: set[str]) -> Pair | None:
    return next((pair for pair in choices if set(pair) <= parts), None)
