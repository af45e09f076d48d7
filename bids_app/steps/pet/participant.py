"""Planning FDG-PET: one static image on the anatomy, and then uptake in the template."""

from typing import Any

import numpy as np

from bids_app.engine.task import Task
from bids_app.errors import Skip
from bids_app.inputs.images import read_header
from bids_app.inputs.pet.scan import PetScan, describe_pet
from bids_app.inputs.pet.suv import describe_suv
from bids_app.inputs.templates.template import Template
from bids_app.methods.pet.dynamic import seconds_in
from bids_app.settings.analyses import PET
from bids_app.steps.anat.participant import anatomy_for
from bids_app.steps.pet import quality
from bids_app.steps.pet.static import coregister, normalise
from bids_app.steps.pet.uptake import extract_uptake
from bids_app.steps.plan import Plan
from bids_app.steps.templates.choice import template_for
from bids_app.steps.templates.link import link_for


def plan_participant(plan: Plan) -> None:
    settings = plan.settings.pet
    for source in plan.dataset.find(*PET):
        with plan.attempt("pet", source):
            scan = describe_pet(source, plan.settings.anat.orientation)
            quality.check_window(scan, settings.window)  # so that a dry run tells of a scan outside the window
            plan.foresee(source, quality.sidecar(scan, settings.window))
            header, template = read_header(source.path), template_for(plan, source.subject, source.session)
            memory = 1.5 + (8 * header.volumes + 150) * float(np.prod(header.grid.shape)) / 1e9
            shared: dict[str, Any] = {"settings": settings, "memory_gb": memory}
            aligned, anat = _plan_fit(plan, scan, template, shared | {"scan": scan, "seed": plan.request.seed})
            shared |= {"anat": anat, "suv": describe_suv(scan, plan.participants)}
            shared |= {"seconds": seconds_in(scan.starts, scan.durations, settings.window).sum()}
            plan.add("pet", "uptake", source, extract_uptake, aligned=aligned, template=template, **shared)


def _plan_fit(plan: Plan, scan: PetScan, template: Template, shared: dict[str, Any]) -> tuple[Task, Task | None]:
    """The fit, and the anatomy to which it is made, if there is one."""
    source = scan.source
    try:
        anat = anatomy_for(plan, source)
    except Skip as reason:
        if not quality.follows_tissues(scan):
            raise Skip(f"{reason} Only FDG can be fitted to the template without one.") from reason
        link, brain = link_for(plan, template, source.subject), plan.participants.species(source.subject).brain
        own: dict[str, Any] = {"template": template, "link": link, "brain": brain}
        return plan.add("pet", "coregistration", source, normalise, **(shared | own)), None
    return plan.add("pet", "coregistration", source, coregister, anat=anat, **shared), anat
