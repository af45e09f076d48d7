"""Building an unbiased template from any channels, with each registration a cached step of its own."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from bids_app.engine.task import Task
from bids_app.methods.image import Image
from bids_app.methods.register import Recipe
from bids_app.methods.templates import building
from bids_app.methods.templates.building import Brain
from bids_app.methods.templates.unbiased import Built, Method, averaged
from bids_app.methods.transforms import Transform
from bids_app.outputs.results import Results
from bids_app.outputs.writer import Derivatives
from bids_app.steps.plan import Plan

Load = Callable[[Any], tuple[Brain, Transform]]  # a scan, and any transform that moves it onto the anchor
Anchor = Callable[[Any], Image]  # the anchor's brain mask, on the grid that the template is to have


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
    out.keep("template", averaged(lambda: map(load, scans.values()), list(scans), mask, profile, step))


def update_template(
    scans: dict[str, Any], load: Load, fits: dict[str, Results], earlier: Results, step: float, out: Derivatives
) -> None:
    def members() -> Iterator[tuple[Brain, Transform]]:
        return ((load(scan)[0], fits[label].kept("fit")) for label, scan in scans.items())

    before: Built = earlier.kept("template")
    out.keep("template", averaged(members, list(scans), before.brain.mask, before.profile, step))
