"""The study's own templates: one for each age cohort, linked from the oldest to the standard template."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from bids_app.engine.task import Task
from bids_app.errors import InputError, Skip, log, warn
from bids_app.inputs.templates.folder import FORMAT_VERSION, STUDY
from bids_app.inputs.templates.template import Template
from bids_app.methods.image import Image
from bids_app.methods.resample import resample
from bids_app.methods.templates.building import padded
from bids_app.methods.templates.cohorts import find_cohorts, summarised
from bids_app.outputs.results import Results
from bids_app.outputs.writer import Derivatives
from bids_app.settings.species import Brain, Species
from bids_app.steps.plan import Plan
from bids_app.steps.templates.builder import plan_template
from bids_app.steps.templates.choice import group_template
from bids_app.steps.templates.cohort import Visit, find_visits, load_visit, write_images, write_priors
from bids_app.steps.templates.export import write_atlas
from bids_app.steps.templates.growth import participants_of
from bids_app.steps.templates.link import link_cohort, link_options
from bids_app.steps.templates.recipe import method_for, recipe_for

ROOM = 0.15  # of the standard brain's extent, added on every side for larger brains and the skull


def plan_study_template(plan: Plan) -> None:
    visits = find_visits(plan)
    standard, species = _standard_of(plan, visits)
    assert species.brain is not None
    settings = plan.settings.anat
    method = method_for(recipe_for(settings, species.brain), settings, species.brain, [visit.years for visit in visits])
    cohorts = _cohorts(plan, visits, species.brain)
    older: Task | None = None
    link: Task | None = None
    written: list[Task] = []
    for cohort, members in cohorts.items():
        of, scans = {"cohort": cohort} if cohort else {}, {visit.label: visit for visit in members}
        built_from = {label: visit.scan for label, visit in scans.items()}
        build = tuple(
            plan_template(plan, "templates", of, built_from, load_visit, (anchor_mask, _bare(standard)), method)
        )
        shared: dict[str, Any] = {"cohort": cohort, "visits": members, "build": build, "memory_gb": 4}
        images = plan.add("templates", "template", of, write_images, method=method, **shared)
        priors = plan.add("templates", "priors", of, write_priors, **shared)
        linked: dict[str, Any] = {"images": images, "older": older, "link": link, "standard": _with_seeds(standard)}
        link = plan.add("templates", "link", of, link_study_cohort, **linked, **link_options(plan, species.brain))
        labels = plan.add(
            "templates", "labels", of, write_labels, images=images, link=link, standard=standard, memory_gb=2
        )
        older, written = images, [*written, images, priors, link, labels]
    plan.add("templates", "cohorts", None, write_cohorts, table=_cohorts_table(plan, cohorts))
    description = _description(cohorts, standard.name, species)
    plan.add("templates", "description", None, write_description, description=description, parts=written)


def anchor_mask(standard: Template) -> Image:
    mask = standard.mask()
    return resample(mask, padded(mask.cropped(mask.data).grid, ROOM), order=0)


def link_study_cohort(
    images: Results, older: Results | None, standard: Template, out: Derivatives, **options: Any
) -> None:
    link_cohort(_as_template(images), _as_template(older) if older else standard, standard=standard, out=out, **options)


def write_labels(images: Results, link: Results, standard: Template, out: Derivatives) -> None:
    """Carry the standard template's regions, atlases and compartments down to a cohort, with one interpolation."""
    cohort, through = _as_template(images), [link.read("template_from_standard")]
    atlases = {
        name: atlas.onto(cohort.grid, through) for name, atlas in (standard.divisions() | standard.atlases()).items()
    }
    for name, atlas in ({"EAc": standard.regions().labelled(cohort.grid, through)} | atlases).items():
        write_atlas(atlas, out, tpl=STUDY, cohort=cohort.cohort, atlas=name)
    for name, prior in standard.compartments().items():
        out.write("template_prior", resample(prior, cohort.grid, through), tpl=STUDY, cohort=cohort.cohort, label=name)


def write_description(description: dict[str, Any], parts: list[Results], out: Derivatives) -> None:
    """Last of all, since it is what makes the folder a template."""
    out.write("template_description", description, tpl=STUDY)


def write_cohorts(table: pd.DataFrame, out: Derivatives) -> None:
    out.write("template_cohorts", table, tpl=STUDY)


def _cohorts_table(plan: Plan, cohorts: dict[str | None, list[Visit]]) -> pd.DataFrame:
    """Shi's Table 1."""
    members = [(cohort or "all", visit) for cohort, visits in reversed(cohorts.items()) for visit in visits]
    known = plan.participants.variables([(f"sub-{v.subject}", v.session and f"ses-{v.session}") for _, v in members])
    sexes = next((known.table[name] for name in known.table if name.lower() == "sex"), [None] * len(members))
    rows = [(cohort, visit.subject, visit.years, sex) for (cohort, visit), sex in zip(members, sexes, strict=True)]
    return summarised(pd.DataFrame(rows, columns=["cohort", "participant", "years", "sex"]))


def _as_template(images: Results) -> Template:
    mask = images.one("template_mask")
    brains = {product.fields["contrast"]: product.path for product in images.find("template_brain")}
    return Template(STUDY, {}, brains, mask.path, cohort=mask.fields.get("cohort"))


def _bare(standard: Template) -> Template:
    """Without its labels, which no average depends on."""
    return Template(standard.name, {}, standard.brains or standard.heads, standard.mask_file)


def _with_seeds(standard: Template) -> Template:
    """With only the labels that a link depends on."""
    return replace(standard, atlas_files=(), user_files=(), division_labels={})


def _standard_of(plan: Plan, visits: Sequence[Visit]) -> tuple[Template, Species]:
    if not visits:
        raise Skip("A study's template needs T1w scans, and there is none.")
    space = visits[0].scan.to_standard.fields["space"]
    return group_template(plan, space), participants_of(plan).species(visits[0].subject)


def _cohorts(plan: Plan, visits: list[Visit], brain: Brain) -> dict[str | None, list[Visit]]:
    """Oldest first. A study of one age, or with no ages, has one template and no cohort."""
    months = plan.settings.anat.cohort_ages or ()
    aged = [visit for visit in visits if visit.years is not None]
    if months and not aged:
        raise InputError(plan.participants.path, "anat.cohort_ages is set, but no visit has an age.", "Add the ages.")
    centres = [age / 12 for age in months]
    found = find_cohorts([visit.years or 0 for visit in aged], brain.adult_years, centres) if aged else {}
    if len(found) < 2:
        return {None: visits}
    if ageless := [visit.title for visit in visits if visit.years is None]:
        warn(plan.participants.path, f"no age for {', '.join(ageless[:20])}, which no cohort's template includes.")
    for cohort, members in found.items():
        log.info("Cohort %s: %s", cohort, ", ".join(aged[index].title for index in members))
    return {cohort: [aged[index] for index in members] for cohort, members in found.items()}


def _description(cohorts: dict[str | None, list[Visit]], standard: str, species: Species) -> dict[str, Any]:
    def entry(members: list[Visit]) -> dict[str, Any]:
        months = [round(12 * visit.years, 3) for visit in members if visit.years is not None]
        return ({"age": [min(months), max(months)], "units": "months"} if months else {}) | {"samplesize": len(members)}

    description = {
        "Identifier": STUDY,
        "Name": "The study's own template",
        "Species": species.name,
        "TemplateFlowVersion": "1.0.0",
        "StandardTemplate": standard,
        "EacsuiteFormatVersion": FORMAT_VERSION,
    }
    entries = {cohort: entry(members) for cohort, members in cohorts.items()}
    return description | entries.get(None, {"cohort": entries})
