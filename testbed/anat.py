"""Planning, and running the anatomy step in this process, which spares each test the start of a worker."""

from bids_app.outputs.results import Results
from bids_app.outputs.writer import Derivatives, Folders
from bids_app.settings.anat import AnatSettings
from bids_app.settings.request import Request
from bids_app.settings.schema import Settings
from bids_app.steps.anat import participant as anat
from bids_app.steps.plan import Plan


def new_plan(lab, settings=None, **request):
    request = Request(lab.bids, lab.out, "participant", template=str(lab.template), **request)
    return Plan(request, Settings(anat=AnatSettings(**(settings or {}))))


def planned(lab, settings=None, **request):
    """The first task of the only visit."""
    plan = new_plan(lab, settings, **request)
    anat.plan_participant(plan)
    return plan.tasks_of("anat")[0]


def process(lab, settings=None, **request):
    task = planned(lab, settings, **request)
    out = Derivatives(Folders(lab.bids, lab.out, lab.root), task.record, lab.root / "staging")
    task.function(**task.arguments, out=out)
    out.commit()
    task.record.status = "done"
    return Results(lab.out, (task.record,))


def quality_of(results):
    return results.quality().set_index("name")["value"].to_dict()


def flags_of(results):
    return " ".join(flag for record in results.records for flag in record.flags)
