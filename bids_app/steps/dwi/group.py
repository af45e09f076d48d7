"""Diffusion at group level: atlases, tracts in them, and how the tracts change with age (Shi et al., 2017)."""

from collections.abc import Sequence
from typing import Any

from bids_app.errors import InputError, Skip, warn
from bids_app.inputs.dwi.tracts import shipped_files
from bids_app.inputs.participants import Participants
from bids_app.methods.dwi.space import RECIPE
from bids_app.methods.register import HOLLEY
from bids_app.methods.templates.cohorts import find_cohorts
from bids_app.settings.species import Brain
from bids_app.steps.dwi.atlas import Scan, plan_atlases, plan_mean_atlas, scans_in
from bids_app.steps.dwi.profiles import read_profiles, relate_to_age
from bids_app.steps.dwi.tracts import trace_tracts
from bids_app.steps.plan import Plan
from bids_app.steps.templates.choice import group_template
from bids_app.steps.templates.recipe import method_for

STUDY = "StudyDTI"
MIN_PARTICIPANTS, MAX_SCANS = 3, 250  # for building atlases unasked
Ages = dict[str, float | None]  # in years, by the scan's label


def plan_group(plan: Plan) -> None:
    results = plan.results.only("dwi")
    spaces = sorted({product.fields["space"] for product in results.find("dwi_to_template")})
    for space in spaces:
        with plan.attempt("dwi", {"space": space}):
            _plan_space(plan, space, scans_in(results, space), STUDY + space * (len(spaces) > 1))


def _plan_space(plan: Plan, space: str, scans: list[Scan], study: str) -> None:
    if not any(scan.is_sound for scan in scans):
        raise Skip("Every scan's gradient table seems wrong, so no atlas or tract is made. Correct the bvec files.")
    template, settings, of = group_template(plan, space), plan.settings.dwi, {"space": space}
    participants = _participants(plan, scans[0])
    brain = participants.species(scans[0].subject).brain
    if brain is None:
        raise Skip("The participants' species has no imaging profile; give --species as at participant level.")
    ages = _ages(participants, scans)
    cohorts = _cohorts(plan, scans, ages, brain)
    if reason := _why_no_atlases(settings.atlases, scans, len(cohorts)):
        atlas, builds = plan_mean_atlas(plan, scans, space, reason), None
    else:
        anat = plan.settings.anat
        method = method_for(HOLLEY if anat.registration == "ants" else RECIPE, anat, brain, ages.values())
        atlas, builds = plan_atlases(plan, scans, cohorts, template, study, method)
    arguments: dict[str, Any] = {
        "atlas": atlas,
        "template": template,
        "shipped": shipped_files(space),
        "scale": brain.scale,
    }
    tracts = plan.add(
        "dwi", "tracts", of, trace_tracts, settings=settings, seed=plan.request.seed, memory_gb=2, **arguments
    )
    profiles = plan.add("dwi", "profiles", of, read_profiles, scans=scans, tracts=tracts, builds=builds)
    plan.add("dwi", "age", of, relate_to_age, profiles=profiles, ages=ages)


def _participants(plan: Plan, scan: Scan) -> Participants:
    """Of the species that the results name, since `--species` need not be repeated at group level."""
    species = scan.to_template.metadata.get("Species")
    return Participants(plan.request.bids_dir, species) if species else plan.participants


def _ages(participants: Participants, scans: Sequence[Scan]) -> Ages:
    """Ages that cannot be read fail only what needs them."""
    ages: Ages = dict.fromkeys(scan.label for scan in scans)
    for scan in scans:
        try:
            ages[scan.label] = participants.age(scan.subject, scan.tensors.session)
        except InputError as error:
            warn(error.path, f"{error.cause} So diffusion is not related to this age. {error.remedy}")
    return ages


def _cohorts(plan: Plan, scans: Sequence[Scan], ages: Ages, brain: Brain) -> dict[str, list[Scan]]:
    dated = [(scan, age) for scan in scans if (age := ages[scan.label]) is not None]
    centres = [months / 12 for months in plan.settings.anat.cohort_ages or ()]
    found = find_cohorts([age for _, age in dated], brain.adult_years, centres) if dated else {}
    return {name: [dated[n][0] for n in members] for name, members in found.items()}


def _why_no_atlases(wanted: bool | None, scans: Sequence[Scan], cohorts: int) -> str | None:
    if wanted is not None:
        return "dwi.atlases is false" if not wanted else "there is only one scan" if len(scans) < 2 else None
    if cohorts < 2:
        return "the scans are not of several age cohorts"
    if len({scan.subject for scan in scans}) < MIN_PARTICIPANTS:
        return f"there are fewer than {MIN_PARTICIPANTS} participants"
    return f"building from over {MAX_SCANS} scans takes long" if len(scans) > MAX_SCANS else None
