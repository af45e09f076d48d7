"""Building an unbiased template from any channels, with each registration a cached step of its own."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from bids_app.engine.task import Task
from bids_app.methods.image import Image
from bids_app.methods.register import Recipe
from bids_app.methods.templates import building
from bids_app.methods.templates.building import Brain, Profile, Shape
from bids_app.methods.transforms import Affine, Chain, Transform
from bids_app.outputs.results import Results
from bids_app.outputs.writer import Derivatives
from bids_app.steps.plan import Plan

Load = Callable[[Any], tuple[Brain, Transform]]  # a scan, and any transform that moves it onto the anchor
Anchor = Callable[[Any], Image]  # the anchor's brain mask, on the grid that the template is to have


@dataclass(frozen=True)
class Method:
    recipe: Recipe
    rounds: int = 2  # of registering every scan to the template, after the first average
    step: float = 1.0  # the share of the mean warp that each round undoes


@dataclass(frozen=True, eq=False)
class Built:
    brain: Brain  # the mean of the histogram-matched scans
    profile: Profile
    shape: Shape
    pose: Affine | None = None  # a lone scan is its own template, and is only turned

    def corrected(self, fit: Transform) -> Transform:
        """A scan's transform to this template, from that to the one before."""
        return self.pose or Chain((fit, self.shape.correction))


class Build(NamedTuple):
    """As a step's argument, pass `tuple(build)`, and open it there with `open_build`."""

    template: Task
    fits: dict[str, Task]  # the last round's registrations; none for a template of one scan


def plan_template(
    plan: Plan,
    analysis: str,
    entities: Mapping[str, str],
    scans: Mapping[str, Any],
    load: Load,
    anchor: tuple[Anchor, Any],
    method: Method,
) -> Build:
    """Plan one template, told apart from the analysis's others by `entities` (not `sub`).

    `scans` maps labels to what the module-level function `load` is called with, which may be or hold Tasks. Labels
    that start alike up to a plus (`01+a`, `01+b`) are one participant's visits, and together weigh as one.
    """

    shared: dict[str, Any] = {"scans": dict(scans), "load": load, "step": method.step, "memory_gb": 3}
    build = Build(
        plan.add(analysis, "average", {**entities, "round": "0"}, start_template, anchor=anchor, **shared), {}
    )
    for number in range(1, method.rounds + 1 if len(scans) > 1 else 0):
        of, fits = {**entities, "round": str(number)}, {}
        for label, scan in scans.items():
            arguments: dict[str, Any] = {
                "scan": scan,
                "load": load,
                "template": build.template,
                "earlier": build.fits.get(label),
            }
            arguments |= {"recipe": method.recipe, "seed": plan.request.seed, "memory_gb": 3, "threaded": True}
            fits[label] = plan.add(analysis, "fit", of | {"scan": label}, fit_scan, **arguments)
        build = Build(
            plan.add(analysis, "average", of, update_template, fits=fits, earlier=build.template, **shared), fits
        )
    return build


def open_build(build: Sequence[Any]) -> tuple[Built, Callable[[str, Transform], Transform]]:
    """The template, and a function of a scan's label and `load`'s transform that gives its transform to it."""
    template, fits = build
    built: Built = template.kept("template")
    return built, lambda label, to_anchor: built.corrected(fits[label].kept("fit") if fits else to_anchor)


def weights_of(labels: Sequence[str]) -> list[float]:
    visits = Counter(label.partition("+")[0] for label in labels)
    return [1 / visits[label.partition("+")[0]] for label in labels]


def fit_scan(
    scan: Any, load: Load, template: Results, earlier: Results | None, recipe: Recipe, seed: int, out: Derivatives
) -> None:
    built: Built = template.kept("template")
    brain, to_anchor = load(scan)
    start = building.affine_part(built.corrected(earlier.kept("fit") if earlier else to_anchor), built.brain.mask)
    out.keep("fit", building.align(brain.matched(built.profile), built.brain, start, recipe, seed).forward)


def start_template(
    scans: dict[str, Any], load: Load, anchor: tuple[Anchor, Any], step: float, out: Derivatives
) -> None:
    """The first average, through the scans' transforms to the anchor."""
    mask = anchor[0](anchor[1])
    profile = building.mean_profile([load(scan)[0].profile() for scan in scans.values()])
    out.keep("template", _averaged(lambda: map(load, scans.values()), list(scans), mask, profile, step))


def update_template(
    scans: dict[str, Any], load: Load, fits: dict[str, Results], earlier: Results, step: float, out: Derivatives
) -> None:
    def members() -> Iterator[tuple[Brain, Transform]]:
        return ((load(scan)[0], fits[label].kept("fit")) for label, scan in scans.items())

    before: Built = earlier.kept("template")
    out.keep("template", _averaged(members, list(scans), before.brain.mask, before.profile, step))


def _averaged(
    members: Callable[[], Iterator[tuple[Brain, Transform]]],
    labels: list[str],
    mask: Image,
    profile: Profile,
    step: float,
) -> Built:
    """The scans are read twice, so that only one is in memory at a time."""
    weights = weights_of(labels)
    shape = building.mean_shape((fit for _, fit in members()), weights, mask, step)
    pose = building.rigid_part(next(members())[1], mask) if len(labels) == 1 else None
    built = Built(Brain({}, mask), profile, shape, pose)
    moved = (
        (brain.masked().matched(profile), built.corrected(fit), weight)
        for (brain, fit), weight in zip(members(), weights, strict=True)
    )
    return replace(built, brain=building.average(moved, mask.grid))
