"""Brain and behaviour: the tests that every group run makes, once the measures are written."""

from bids_app.engine.task import Task
from bids_app.errors import InputError, Skip
from bids_app.methods.statistics.permutation import MIN_PARTICIPANTS
from bids_app.outputs.labels import as_label
from bids_app.outputs.results import Product, Results
from bids_app.settings.load import nearest
from bids_app.settings.statistics import ModelSettings
from bids_app.steps.maps import sets_of_maps
from bids_app.steps.plan import Plan
from bids_app.steps.statistics.tables import compare_measures

BYTES_PER_MAP = 3e6  # of the largest grid in use: a macaque's brain at 0.5 mm


def plan_statistics(plan: Plan, measures: Task) -> None:
    settings = plan.settings.model
    plan.add("statistics", "measures", None, compare_measures, measures=measures, settings=settings)
    if settings.x or settings.y or settings.voxelwise or settings.groups or plan.results.only("freezing").done:
        for name in settings.maps if settings.voxelwise != () or settings.groups else ():
            with plan.attempt("statistics"):
                for entities, maps in sets_of_maps(_maps_named(plan.results, name)):
                    with plan.attempt("statistics", entities):
                        _plan_voxelwise(plan, measures, entities, maps)


def _plan_voxelwise(plan: Plan, measures: Task, entities: dict[str, str], maps: list[Product]) -> None:
    from bids_app.steps.statistics.maps import compare_maps
    from bids_app.steps.templates.choice import group_template

    if (count := len({product.subject for product in maps})) < MIN_PARTICIPANTS:
        raise Skip(f"A voxelwise test needs at least {MIN_PARTICIPANTS} participants, and these maps have {count}.")
    plan.add(
        "statistics",
        "voxelwise",
        entities,
        compare_maps,
        maps=maps,
        entities=entities,
        template=group_template(plan, entities["space"]),
        measures=measures,
        settings=plan.settings.model,
        seed=plan.request.seed,
        memory_gb=1 + min(count * BYTES_PER_MAP / 1e9, 2),
        threaded=True,
    )


def _maps_named(results: Results, name: str) -> list[Product]:
    """The maps that an entry of model.maps stands for. Those of the default may be absent."""
    seeds = results.find("seed_map", stat="z")
    examples = {product.fields["seed"]: product for product in seeds}
    label = next((label for label, own in examples.items() if own.metadata.get("Seed") == name), as_label(name))
    maps = results.find("pet_smoothed") if name == "pet" else [m for m in seeds if m.fields["seed"] == label]
    if not maps and name not in ModelSettings().maps:
        known = sorted({"pet", *(product.fields["seed"] for product in seeds)})
        cause = f"model.maps names {name!r}, but there are no such maps.{nearest(name, known)}"
        raise InputError(results.root, cause, f"Choose from {', '.join(known)}.")
    return maps
