"""Freezing at group level: habituation, time courses, trials, and agreement with the lab's raters."""

from bids_app.engine.messages import collect_warnings
from bids_app.methods.freezing.group import by_participant, habituation, time_course, trends
from bids_app.outputs.names import visit_ids
from bids_app.outputs.results import Results
from bids_app.outputs.writer import Derivatives
from bids_app.steps.freezing import text
from bids_app.steps.freezing.bins import read_bins
from bids_app.steps.freezing.raters import plan_agreement
from bids_app.steps.freezing.trials import named_groups, write_trials
from bids_app.steps.plan import Plan


def plan_group(plan: Plan) -> None:
    results = plan.results.only("freezing")
    if bins := results.find("freezing_bins"):
        plan.add("freezing", "course", None, follow_freezing, results=results)
        with plan.attempt("freezing"):
            with collect_warnings():  # the measures' step gives them
                variables = plan.participants.variables(sorted({visit_ids(own.entities) for own in bins}, key=str))
            plan.add(
                "freezing",
                "trials",
                None,
                write_trials,
                results=results,
                variables=variables,
                preferred=named_groups(plan.settings.model),
            )
        plan_agreement(plan, results)


def follow_freezing(results: Results, out: Derivatives) -> None:
    each = by_participant(read_bins(results))
    out.write("freezing_habituation", tests := habituation(each))
    out.write("freezing_timecourse", time_course(each))
    if tests["note"].isna().any():
        out.describe(text.HABITUATION)
    if len(slopes := trends(each)):
        out.write("freezing_trend", slopes)
        if slopes["p"].notna().any():
            out.describe(text.TREND)
