"""Anatomy at group level: volumes against age, and the study's own templates."""

from dataclasses import replace
from pathlib import Path

from bids_app.errors import log
from bids_app.inputs.templates.folder import STUDY
from bids_app.outputs.records import load_records
from bids_app.steps.anat.mean import plan_means
from bids_app.steps.plan import Plan
from bids_app.steps.templates.growth import plan_growth
from bids_app.steps.templates.study import plan_study_template


def plan_group(plan: Plan) -> None:
    with plan.attempt("anat"):
        plan_growth(plan)
    with plan.attempt("anat"):
        plan_means(plan)
    records = load_records(plan.request.out_dir, ["group"])
    earlier = [record for record in records if record.analysis == "templates" and record.status != "obsolete"]
    if _is_to_build(plan):
        with plan.attempt("templates"):
            plan_study_template(plan)
    if plan.tasks_of("templates", "description"):
        plan.obsolete += [r.model_copy(update={"status": "obsolete"}) for r in earlier if r.name not in plan.tasks]
    else:  # a template that was built stands, and stays in the report, while a second pass uses it
        plan.results = replace(
            plan.results, records=(*plan.results.records, *(r for r in earlier if r.status == "done"))
        )


def _is_to_build(plan: Plan) -> bool:
    """Building again from the scans that went through this very template would leave them all out of date."""
    given, own = plan.request.template, plan.request.out_dir / f"tpl-{STUDY}"
    if plan.settings.anat.study_template and given and Path(given).resolve() == own.resolve():
        log.info("tpl-%s is kept as it is, since --template names it. Leave that out to build it again.", STUDY)
        return False
    return plan.settings.anat.study_template
