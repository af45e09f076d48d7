"""Which template a scan uses, and the copy of it that the derivatives keep for figures and the group level."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

from bids_app.errors import ExitCode, InputError, Refusal, Skip, log, warn
from bids_app.inputs.dataset import LABEL
from bids_app.inputs.templates.atlases import AtlasFile, describe_atlas
from bids_app.inputs.templates.folder import DESCRIPTION, TemplateFolder, describe_folder
from bids_app.inputs.templates.store import (
    STANDARDS,
    files_of,
    is_published,
    is_whole,
    standard_template,
    templateflow_home,
)
from bids_app.inputs.templates.template import SEEDS, Template, structures_in
from bids_app.methods.regions import SIDES
from bids_app.outputs.labels import as_label
from bids_app.settings.species import HUMAN, MACAQUE, Brain, Species, find_species
from bids_app.steps.plan import Plan
from bids_app.steps.templates.drawn import linked
from bids_app.steps.templates.export import describe_atlases, export_template, exported_template

SPECIES_OF = {species.brain.template: species for species in (HUMAN, MACAQUE) if species.brain}
COHORT_REACH = 0.25  # of the age of adulthood: an infant further than this from its cohort's ages is warned of


def template_for(plan: Plan, subject: str, session: str | None = None) -> Template:
    """The standard template of a visit, in whose space its results lie. Call it inside `plan.attempt`.

    `via` is the cohort of a study's or lab's template through which the scan gets there, if `--template` names one.
    """
    species = plan.participants.species(subject)
    if species.brain is None:
        raise Skip(f"Imaging is for macaques and humans, and the species is {species.name}.")
    choice = _choice(plan, species)
    template = choice.through(_cohort(plan, choice, subject, session))
    _check_age(plan, choice, template, subject, session)
    copy = plan.request.out_dir.resolve() / f"tpl-{template.name}"
    if any(copy in path.resolve().parents for path in template.brains.values() or template.heads.values()):
        # The original lies where its copy would, and must not be written over.
        plan.add("templates", "describe", {"tpl": template.name}, describe_atlases, template=choice.standard)
    else:
        plan.add("templates", "export", {"tpl": template.name}, export_template, template=choice.standard)
    return template


def group_template(plan: Plan, name: str) -> Template:
    """The template called `name` at group level: the copy in the derivatives, or else the original."""
    if copy := exported_template(plan.results, name):
        return copy
    given = [Path(plan.request.template).absolute()] if plan.request.template else []
    for root in (*given, plan.request.out_dir / f"tpl-{name}"):
        if name not in STANDARDS and any(root.glob(f"**/tpl-{name}_*")):
            with _refusing():
                return describe_folder(root).template(None, voxel_mm=1.0)
    if name not in STANDARDS:
        remedy = f"Copy tpl-{name} along with the participants' folders, or give it with --template."
        raise Refusal(ExitCode.NO_INPUT, f"{plan.request.out_dir}: the template {name} is not here.\n{remedy}")
    return _checked(standard_template(name))


class Choice:
    """What `--template` and `--atlas` come to for one species."""

    def __init__(self, given: str | None, atlases: tuple[Path, ...], species: Species) -> None:
        assert species.brain is not None
        self.brain: Brain = species.brain
        self.folder: TemplateFolder | None = None  # of a template that lies between the scans and the standard one
        self._cohorts: dict[str | None, Template] = {}
        root, self.fixed_cohort = _locate(given or self.brain.template)
        standard = self._find_standard(root, species)
        users = tuple(linked(file, self.folder, self.fixed_cohort, standard) for file in _user_files(atlases, standard))
        self.standard = _checked(_without_replaced_seeds(replace(standard, user_files=users)))

    def through(self, cohort: str | None) -> Template:
        return replace(self.standard, via=self.cohort(cohort)) if self.folder else self.standard

    def cohort(self, cohort: str | None) -> Template:
        assert self.folder is not None
        if cohort not in self._cohorts:
            with _refusing():
                template = self.folder.template(cohort, self.brain.anat_voxel_mm)
            if template.eac_file and not self.folder.standard:
                remedy = "To use yours, carry them into its space and give them with --atlas."
                warn(template.eac_file.image, f"not used: all cohorts get {self.standard.name}'s regions. {remedy}")
            self._cohorts[cohort] = replace(template, link_files=self.folder.link_files(cohort, self.standard.name))
        return self._cohorts[cohort]

    def cohorts_down_to(self, last: str | None) -> list[Template]:
        """From the oldest cohort to this one; this one alone where the template gives no ages."""
        assert self.folder is not None
        try:
            order = sorted(self.folder.cohorts, key=self.folder.ages, reverse=True)
        except InputError:
            order = []
        return [self.cohort(cohort) for cohort in (order[: order.index(last) + 1] if last in order else [last])]

    def _find_standard(self, root: Path, species: Species) -> Template:
        if (name := root.name.removeprefix("tpl-")) in STANDARDS and not any(root.glob("*_atlas-EAc_dseg.tsv")):
            _check_species(root, SPECIES_OF[name], species)
            return standard_template(name, root)
        folder = describe_folder(root)
        _check_species(root, find_species(str(folder.description.get("Species", ""))), species)
        if self.fixed_cohort not in (None, *folder.cohorts):
            raise InputError(root, f"no cohort {self.fixed_cohort}.", f"It has: {', '.join(folder.cohorts) or 'none'}.")
        if not folder.cohorts and not folder.standard:
            template = folder.template(None, self.brain.anat_voxel_mm)
            if template.eac_file:
                return template
        self.folder, name = folder, folder.standard or self.brain.template
        if name in STANDARDS:
            return standard_template(name)
        return describe_folder(root.with_name(f"tpl-{name}")).template(None, self.brain.anat_voxel_mm)


def choice_for(plan: Plan, subject: str) -> Choice:
    return _choice(plan, plan.participants.species(subject))


def _choice(plan: Plan, species: Species) -> Choice:
    if isinstance(choice := _choose_once(plan, species), Refusal):
        raise choice
    return choice


@lru_cache(maxsize=4)
def _choose_once(plan: Plan, species: Species) -> Choice | Refusal:
    try:
        with _refusing():
            return Choice(plan.request.template, plan.request.atlases, species)
    except Refusal as refusal:
        return refusal


@contextmanager
def _refusing() -> Iterator[None]:
    """A template that cannot be used would fail every scan, so it stops the command before any work."""
    try:
        yield
    except InputError as error:
        raise Refusal(ExitCode.NO_INPUT, str(error)) from error


def _locate(given: str) -> tuple[Path, str | None]:
    """The folder behind a name or a path, and the cohort if it ends in `:cohort-C` or `/cohort-C`."""
    place, _, cohort = given.partition(":cohort-")
    name = place.removeprefix("tpl-")
    is_name = place in STANDARDS or (LABEL.fullmatch(name) and not Path(place).is_dir())
    root = templateflow_home() / f"tpl-{name}" if is_name else Path(place).resolve()
    if root.name.startswith("cohort-") and root.is_dir():
        return root.parent, root.name.removeprefix("cohort-")
    if not root.is_dir() and not (is_name and name in STANDARDS):
        remedy = f"`eacsuite fetch` downloads {' and '.join(STANDARDS)}, and `templateflow get NAME` any other."
        raise InputError(root, "no such template.", f"Check the name or path given to --template. {remedy}")
    return root, cohort or None


def _check_species(root: Path, of_template: Species | None, species: Species) -> None:
    if of_template and of_template.name != species.name:
        found = "names no species, which means human" if species.assumed else f"has a {species.name}"
        remedy = "Give --species or correct participants.tsv; in a mixed dataset, select with --participant-label."
        raise Refusal(
            ExitCode.USAGE, f"{root}: this is a {of_template.name} template, but the dataset {found}.\n{remedy}"
        )


def _user_files(paths: tuple[Path, ...], template: Template) -> tuple[AtlasFile, ...]:
    """Each gets a name that a file name can hold and no other atlas has."""
    taken, files = {"eac", *(file.name.lower() for file in template.atlas_files)}, []
    for file in map(describe_atlas, dict.fromkeys(paths)):
        stem = as_label(file.name)[:40] or "User"
        name = next(
            name for name in (stem, *(f"{stem}{n}" for n in range(2, len(taken) + 3))) if name.lower() not in taken
        )
        taken.add(name.lower())
        if replaced := sorted(structures_in(file)):
            log.info("%s replaces the template's %s.", file.image.name, ", ".join(replaced))
        files.append(replace(file, name=name))
    return tuple(files)


def _without_replaced_seeds(template: Template) -> Template:
    """A lab that brings both sides of a seed does not need the default one."""
    given = {name for file in template.user_files for name in structures_in(file)}
    replaced = [seed for seed in SEEDS if seed in given or {seed + side for side in SIDES} <= given]
    return replace(template, structures={k: labels for k, labels in template.structures.items() if k not in replaced})


def _checked(template: Template) -> Template:
    """Nothing is downloaded during an analysis, so that jobs on a cluster neither hang nor race."""
    files = files_of(template)
    if faulty := [path for path in files if not is_whole(path)]:
        others = f", as are {len(faulty) - 1} more of its files" if len(faulty) > 1 else ""
        remedy = "Copy it again from its source."
        if template.name in STANDARDS:
            remedy = (
                f"Run `eacsuite fetch --species {SPECIES_OF[template.name].name}` where there is a network, "
                "with the same TEMPLATEFLOW_HOME and EACSUITE_DATA."
            )
        cause = f"this file of the template {template.name} is missing, empty or damaged{others}."
        raise Refusal(ExitCode.NO_INPUT, f"{faulty[0]}: {cause}\n{remedy}")
    for path in files:
        if not is_published(path):
            warn(path, "this seed is not the published one, and is used as it is. `eacsuite fetch` replaces it.")
    return template


def _cohort(plan: Plan, choice: Choice, subject: str, session: str | None) -> str | None:
    folder = choice.folder
    if folder is None or choice.fixed_cohort or len(folder.cohorts) < 2:
        return choice.fixed_cohort or (folder.cohorts[0] if folder and folder.cohorts else None)
    visit = f"sub-{subject}" + (f" ses-{session}" if session else "")
    if (years := plan.participants.age(subject, session)) is None:
        remedy = f"Give it there or in the sessions.tsv, or name a cohort: --template ...:cohort-{folder.cohorts[0]}."
        raise InputError(plan.participants.path, f"{visit} has no age, by which a cohort is chosen.", remedy)
    with _refusing():
        cohort = folder.nearest_cohort(years)
    _log_once(plan, f"{visit}, aged {12 * years:.3g} months, uses cohort {cohort} of the template {folder.name}.")
    return cohort


@lru_cache(maxsize=16)
def _log_once(plan: Plan, message: str) -> None:
    log.info("%s", message)


def _check_age(plan: Plan, choice: Choice, template: Template, subject: str, session: str | None) -> None:
    """Warn of an infant in an adult template, or far from the ages of its cohort."""
    try:
        years = plan.participants.age(subject, session)
    except InputError as error:
        warn(error.path, f"{error.cause} So the template could not be checked against the age. {error.remedy}")
        return
    if years is None:
        return
    aged, adult = f"sub-{subject} is {12 * years:.3g} months old", choice.brain.adult_years
    if choice.folder and template.via:
        _check_cohort_age(choice.folder, template.via.cohort, years, adult, aged)
    elif years < adult and template.name in STANDARDS and choice.folder is None:
        remedy = "An infant atlas (--template), or one built with anat.study_template, may fit it better."
        warn(plan.participants.path, f"{aged}, an infant, but {template.name} is an adult template. {remedy}")


def _check_cohort_age(folder: TemplateFolder, cohort: str | None, years: float, adult: float, aged: str) -> None:
    try:
        youngest, oldest = folder.ages(cohort)
    except InputError:
        return  # a lab's template need not say
    if max(min(youngest, adult) - years, min(years, adult) - oldest) > COHORT_REACH * adult:
        whose = f"its cohort, {cohort}," if cohort else "the template"
        span = f"{12 * youngest:.3g} to {12 * oldest:.3g} months"
        warn(folder.root / DESCRIPTION, f"{aged}, but {whose} is of {span}. Check the fit in the report.")
