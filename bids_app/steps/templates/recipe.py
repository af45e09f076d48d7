"""Which deformable registration, and which way of building a template, the settings ask for."""

from collections.abc import Iterable
from dataclasses import replace

from bids_app.methods import register
from bids_app.methods.templates.cohorts import is_growing
from bids_app.methods.templates.unbiased import Method
from bids_app.settings.anat import AnatSettings
from bids_app.settings.species import Brain

PAPERS = {"NMT31Sym": register.HOLLEY, "MNI152NLin6Asym": register.TILLMAN}  # by the species' standard template


def recipe_for(settings: AnatSettings, brain: Brain) -> register.Recipe:
    if settings.registration == "greedy":
        return replace(register.GREEDY, finest_mm=brain.finest_warp_mm, fits_folds=brain.has_variable_folds)
    return PAPERS[brain.template]


def follows_shi(settings: AnatSettings, brain: Brain, years: Iterable[float | None]) -> bool:
    return settings.infants_as_shi and any(is_growing(age, brain.adult_years) for age in years)


def method_for(recipe: register.Recipe, settings: AnatSettings, brain: Brain, years: Iterable[float | None]) -> Method:
    """For a study of these ages. Holley's small steps would leave much of the adult's shape in an infants' template."""
    step = 1.0 if follows_shi(settings, brain, years) else settings.template_step
    return Method(recipe, settings.template_rounds, step)
