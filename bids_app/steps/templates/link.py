"""How a scan reaches the standard template through a study's or a lab's own."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bids_app.engine.task import Task
from bids_app.inputs.templates.template import SEEDS, Template
from bids_app.methods.anat.normalise import to_template
from bids_app.methods.anat.quality import Comparison
from bids_app.methods.anat.warp import Pair
from bids_app.methods.register import Recipe, antialiased
from bids_app.methods.resample import resample
from bids_app.methods.templates import building
from bids_app.methods.templates.priors import Priors, normalised
from bids_app.methods.transforms import Chain, Transform
from bids_app.outputs.formats import read_file
from bids_app.outputs.results import Results
from bids_app.outputs.writer import Derivatives
from bids_app.settings.species import Brain
from bids_app.steps.plan import Plan
from bids_app.steps.templates import quality, text
from bids_app.steps.templates.choice import choice_for
from bids_app.steps.templates.recipe import recipe_for


@dataclass(frozen=True)
class Route:
    """Register a scan to `target`, and then append `to_standard`. Without a template between, that is empty."""

    standard: Template
    target: Template
    to_standard: tuple[Transform, ...] = ()
    from_standard: tuple[Transform, ...] = ()

    def priors(self) -> Priors:
        """In the target's space. An infant's intensities are no guide, so it gets those of the standard if need be."""
        if self.target.prior_files or not self.from_standard:
            return self.target.priors()
        mask = self.target.mask()
        carried = {name: resample(p, mask.grid, self.from_standard) for name, p in self.standard.priors().items()}
        return normalised(carried, mask.data)

    def compartments(self) -> Priors:
        """In the target's space: its own, and otherwise those of the standard."""
        own = self.target.compartments()
        if not self.from_standard:
            return own
        lacking = {name: prior for name, prior in self.standard.compartments().items() if name not in own}
        return {name: resample(prior, self.target.grid, self.from_standard) for name, prior in lacking.items()} | own

    @cached_property
    def seeds(self) -> dict[str, np.ndarray]:
        """The (n, 3) points of each side of Ce and BST, in the target's space."""
        seeds = self.standard.regions().select(*SEEDS).maps
        return {name: Chain(self.to_standard).pull(own.grid.points(own.data > 0)) for name, own in seeds.items()}


def link_for(plan: Plan, template: Template, subject: str) -> Task | None:
    """The shared step that links `template.via` to the standard template; None if none is needed."""
    if template.via is None or template.via.link_files:
        return None
    choice, link = choice_for(plan, subject), None
    standard = replace(template.plain, via=None)
    older = standard
    for cohort in choice.cohorts_down_to(template.via.cohort):
        of = {"tpl": cohort.name} | ({"cohort": cohort.cohort} if cohort.cohort else {})
        arguments: dict[str, Any] = {"cohort": cohort, "older": older, "link": link, "standard": standard}
        link = plan.add("templates", "link", of, link_cohort, **arguments, **link_options(plan, choice.brain))
        older = cohort
    return link


def link_options(plan: Plan, brain: Brain) -> dict[str, Any]:
    recipe, voxel_mm = recipe_for(plan.settings.anat, brain), brain.anat_voxel_mm
    return {"recipe": recipe, "voxel_mm": voxel_mm, "seed": plan.request.seed, "memory_gb": 3, "threaded": True}


def open_route(template: Template, link: Results | None) -> Route:
    if template.via is None:
        return Route(template, template)
    paths = template.via.link_files
    if link is not None:
        paths = (link.one("template_to_standard").path, link.one("template_from_standard").path)
    assert paths is not None
    return Route(template, template.via, (read_file(paths[0]),), (read_file(paths[1]),))


def link_cohort(
    cohort: Template,
    older: Template,
    link: Results | None,
    standard: Template,
    recipe: Recipe,
    voxel_mm: float,
    seed: int,
    out: Derivatives,
) -> None:
    """Register a cohort to the next older one, which is likest it, and go on by that one's link to the standard."""
    moving, fixed = _brain(cohort, voxel_mm), _brain(older, voxel_mm)
    if not moving.channels.keys() & fixed.channels.keys():
        moving = replace(moving, channels=dict(zip(fixed.channels, moving.channels.values(), strict=False)))
        recipe = replace(recipe, metric="MI") if recipe.engine == "ants" else recipe
    onward = open_route(replace(standard, via=older), link) if link else Route(standard, standard)
    moving, names = moving.masked(), [name for name in fixed.channels if name in moving.channels]
    pair = Pair([moving.channels[n] for n in names], moving.mask, [fixed.channels[n] for n in names], fixed.mask)
    # Without the outlines, the cortex slips the same way in every link, and that adds up along the chain.
    outlined = replace(recipe, fits_folds=True) if link else recipe
    step = to_template(pair, None, onward.seeds, outlined, voxel_mm, seed)
    likeness = Comparison(pair.brains[0], [step.forward], pair.models[0], pair.model_mask).repainted().correlation()
    out.note(quality.link(cohort, older, likeness))
    to_standard = building.flattened(Chain((step.forward, *onward.to_standard)), standard.mask())
    from_standard = building.flattened(Chain((*onward.from_standard, step.inverse)), moving.mask)
    fields = {"tpl": cohort.name, "cohort": cohort.cohort, "space": standard.name}
    metadata = {"RegisteredTo": older.label, "Likeness": likeness}
    out.write("template_to_standard", to_standard, None, metadata, **fields)
    out.write("template_from_standard", from_standard, None, metadata, **fields)
    out.describe(text.linking(cohort.name, standard.name, recipe))


def _brain(template: Template, voxel_mm: float) -> building.Brain:
    """No finer than the species' scans are registered."""
    grid = template.grid
    if grid.spacing.min() < 0.9 * voxel_mm:
        grid = grid.with_spacing(voxel_mm)
    channels = {contrast: antialiased(template.brain(contrast), grid) for contrast in template.contrasts}
    return building.Brain(channels, resample(template.mask(), grid, order=0))
