"""Planning FDG-PET: one static image on the anatomy, and then uptake in the template."""

from typing import Any

import numpy as np

from bids_app.inputs.images import read_header
from bids_app.inputs.pet.scan import describe_pet
from bids_app.inputs.pet.suv import describe_suv
from bids_app.methods.pet.dynamic import seconds_in
from bids_app.settings.analyses import PET
from bids_app.steps.anat.participant import anatomy_for
from bids_app.steps.pet import quality
from bids_app.steps.pet.static import coregister
from bids_app.steps.pet.uptake import extract_uptake
from bids_app.steps.plan import Plan
from bids_app.steps.templates.choice import template_for


def plan_participant(plan: Plan) -> None:
    settings = plan.settings.pet
    for source in plan.dataset.find(*PET):
        with plan.attempt("pet", source):
            scan = describe_pet(source, plan.settings.anat.orientation)
            quality.check_window(scan, settings.window)  # so that a dry run tells of a scan outside the window
            plan.foresee(source, quality.sidecar(scan, settings.window))
            header, anat = read_header(source.path), anatomy_for(plan, source)
            memory = 1.5 + (8 * header.volumes + 150) * float(np.prod(header.grid.shape)) / 1e9
            shared: dict[str, Any] = {"anat": anat, "settings": settings, "memory_gb": memory}
            aligned = plan.add("pet", "coregistration", source, coregister, scan=scan, seed=plan.request.seed, **shared)
            template, suv = template_for(plan, source.subject, source.session), describe_suv(scan, plan.participants)
            shared |= {"suv": suv, "seconds": seconds_in(scan.starts, scan.durations, settings.window).sum()}
            plan.add("pet", "uptake", source, extract_uptake, aligned=aligned, template=template, **shared)
