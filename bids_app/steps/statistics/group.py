"""Brain and behaviour: the tests that every group run makes, once the measures are written, and those by formula."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from bids_app.engine.task import Gather, Task
from bids_app.errors import InputError, Skip
from bids_app.methods.statistics.permutation import MIN_PARTICIPANTS
from bids_app.outputs.labels import as_label, labels_for
from bids_app.outputs.results import Product, Results
from bids_app.settings.section import nearest
from bids_app.settings.statistics import FormulaTest, ModelSettings
from bids_app.steps.maps import sets_of_maps
from bids_app.steps.plan import Plan
from bids_app.steps.statistics.tables import compare_measures

BYTES_PER_MAP = 3e6  # of the largest grid in use: a macaque's brain at 0.5 mm
DIFFUSION = ("fa", "md", "ad", "rd")
TASKS = ("responses", "ppi")
MAX_LABEL = 40


def plan_statistics(plan: Plan, measures: Task) -> None:
    settings = plan.settings.model
    if settings.tests:
        _plan_formulas(plan, measures)
    elif plan.results.find("freezing_trials") or plan.tasks_of("freezing", "trials"):
        from bids_app.steps.statistics.trials import compare_trials

        tables = Gather((measures, *plan.tasks_of("freezing", "trials")), plan.results.only("freezing"))
        plan.add("statistics", "effects", None, compare_trials, tables=tables, settings=settings)
    plan.add("statistics", "measures", None, compare_measures, measures=measures, settings=settings)
    if settings.x or settings.y or settings.voxelwise or settings.groups or plan.results.only("freezing").done:
        for name in settings.maps if settings.voxelwise != () or settings.groups else ():
            with plan.attempt("statistics"):
                for entities, maps in sets_of_maps(_maps_named(plan.results, name, "model.maps", ModelSettings().maps)):
                    with plan.attempt("statistics", entities):
                        _plan_default_maps(plan, measures, entities, maps)


def _plan_default_maps(plan: Plan, measures: Task, entities: dict[str, str], maps: list[Product]) -> None:
    from bids_app.steps.statistics.maps import compare_maps

    if (count := len({product.subject for product in maps})) < MIN_PARTICIPANTS:
        raise Skip(f"A voxelwise test needs at least {MIN_PARTICIPANTS} participants, and these maps have {count}.")
    _plan_voxelwise(plan, compare_maps, entities, maps, plan.settings.model.regions, measures=measures)


def _plan_formulas(plan: Plan, measures: Task) -> None:
    from bids_app.steps.statistics.checking import check_names, refusing
    from bids_app.steps.statistics.effects import model_columns, write_effects

    settings, steps = plan.settings.model, dict[Task, FormulaTest]()
    check_names(plan, measures)
    everything = Gather(tuple(plan.tasks.values()), plan.results)
    names = [
        t.name if len(t.name) <= MAX_LABEL else f"{t.name[:MAX_LABEL]}{n}" for n, t in enumerate(settings.tests, 1)
    ]
    labels = labels_for(names)
    for name, test in zip(names, settings.tests, strict=True):
        of = {"test": labels[name]}
        with refusing(plan):
            steps |= dict.fromkeys(_plan_formula_maps(plan, measures, test, of), test)
        if test.y:
            tables = measures if test.table == "measures" else everything
            steps[plan.add("statistics", "formula", of, model_columns, test=test, tables=tables, settings=settings)] = (
                test
            )
    named = {task.name: test for task, test in steps.items()}
    plan.add(
        "statistics",
        "effects",
        None,
        write_effects,
        tests=Gather(tuple(steps), Results(plan.results.root)),
        steps=named,
    )


def _plan_formula_maps(plan: Plan, measures: Task, test: FormulaTest, of: dict[str, str]) -> Iterator[Task]:
    from bids_app.steps.statistics.map_effects import model_maps

    regions = plan.settings.model.regions_of(test)
    for name in test.maps:
        for entities, maps in sets_of_maps(_maps_named(plan.results, name, f"the maps of {test.name}")):
            yield _plan_voxelwise(plan, model_maps, entities | of, maps, regions, measures=measures, test=test)


def _plan_voxelwise(
    plan: Plan,
    step: Callable[..., None],
    entities: dict[str, str],
    maps: list[Product],
    regions: Sequence[str],
    **arguments: Any,
) -> Task:
    from bids_app.steps.statistics.voxels import regions_named
    from bids_app.steps.templates.choice import group_template

    template = group_template(plan, entities["space"])
    if set(regions) - set(ModelSettings().regions):
        regions_named(template, regions)
    arguments |= {"maps": maps, "entities": entities, "template": template, "settings": plan.settings.model}
    memory_gb = 1 + min(len(maps) * BYTES_PER_MAP / 1e9, 2)
    return plan.add(
        "statistics",
        "voxelwise",
        entities,
        step,
        seed=plan.request.seed,
        memory_gb=memory_gb,
        threaded=True,
        **arguments,
    )


def _maps_named(results: Results, name: str, key: str, optional: Sequence[str] = ()) -> list[Product]:
    """The maps that a name stands for. The `optional` ones may be absent."""
    kinds = {"pet": results.find("pet_smoothed")}
    kinds |= {param: results.find("dwi_space_map", param=param) for param in DIFFUSION}
    responses = results.find("visit_response_map", stat="effect")
    kinds |= {name: [own for own in responses if ("seed" in own.fields) == (name == "ppi")] for name in TASKS}
    seeds = results.find("seed_map", stat="z")
    examples = {product.fields["seed"]: product for product in seeds}
    label = next((label for label, own in examples.items() if own.metadata.get("Seed") == name), as_label(name))
    maps = [product for product in seeds if product.fields["seed"] == label] * (name != "pet") or kinds.get(
        name.lower()
    )
    if not maps and name not in optional:
        known = sorted({*examples, *(kind for kind, found in kinds.items() if found)})
        remedy = f"Choose from {', '.join(known)}." if known else "Run the participant level on the scans first."
        raise InputError(
            results.root, f"{key} names {name!r}, but there are no such maps.{nearest(name, known)}", remedy
        )
    return maps or []
