"""The tables that every group run writes: measures and quality."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from bids_app.engine.task import Gather, Task
from bids_app.inputs.participants import IDS
from bids_app.outputs.names import defining, join_entities, visit_ids
from bids_app.outputs.quality import quality_columns, quality_table
from bids_app.outputs.records import Value
from bids_app.outputs.results import Results
from bids_app.outputs.spec import load_spec, look_up
from bids_app.outputs.writer import Derivatives
from bids_app.steps.plan import Plan

Visit = tuple[str, str | None]


def plan_tables(plan: Plan) -> Task:
    """Returns the step that writes the measures."""
    results = Gather(tuple(plan.tasks.values()), plan.results)
    recorded = {visit_ids(record.entities) for record in plan.results.records if record.subject}
    visited = {participant for participant, session in recorded if session}
    recorded = {visit for visit in recorded if visit[1] or visit[0] not in visited}
    variables = _as_rows(recorded)
    with plan.attempt("group"):  # a faulty table of variables is a failure, but the measures are still written
        listed = plan.participants.visits([participant.removeprefix("sub-") for participant in visited])
        sessions = plan.request.selection.sessions
        listed = {visit for visit in listed if not sessions or visit[1].removeprefix("ses-") in sessions}
        variables = plan.participants.variables(_as_rows(recorded | listed))
        plan.add("group", "measures", None, write_measures, results=results, variables=variables)
    measures = plan.add("group", "measures", None, write_measures, results=results, variables=variables)
    plan.add("group", "quality", None, write_quality, results=results)
    return measures


def write_measures(results: Results, variables: pd.DataFrame, out: Derivatives) -> None:
    columns: dict[str, dict[Visit, list[Value]]] = {}
    for value in (value for record in results.done for value in record.measures):
        columns.setdefault(_column(value), {}).setdefault(visit_ids(value.entities), []).append(value)
    table = variables.rename(columns={name: f"variable_{name}" for name in columns})
    described = {name: _describe_variable(table[name]) for name in table if name not in IDS}
    visits = [(participant, None if pd.isna(session) else session) for participant, session in table[list(IDS)].values]
    measures = {}
    for name, runs in sorted(columns.items()):
        measures[name] = [_combine(runs.get(visit) or runs.get((visit[0], None), [])) for visit in visits]
        described[name] = _describe(next(iter(runs.values()))[0])
    table = table.join(pd.DataFrame(measures, index=table.index))
    out.write("group_measures", _without_empty_sessions(table), metadata=described)


def write_quality(results: Results, out: Derivatives) -> None:
    table = quality_table(results)
    out.write("group_qc", _without_empty_sessions(table), metadata=quality_columns(results))


def _as_rows(visits: Iterable[Visit]) -> pd.DataFrame:
    return pd.DataFrame(sorted(visits, key=lambda visit: (visit[0], visit[1] or "")), columns=list(IDS), dtype=object)


def _column(value: Value) -> str:
    return "_".join(filter(None, [value.family, join_entities(defining(value.entities)), value.name]))


def _combine(runs: list[Value]) -> float:
    known = [run for run in runs if run.value is not None]
    if not known:
        return np.nan
    numbers, weights = np.array([run.value for run in known]), np.array([run.weight for run in known])
    rule = look_up(runs[0].name, load_spec().measures[runs[0].family]).combine
    if rule == "mean":
        return float(np.average(numbers, weights=weights if weights.sum() > 0 else None))
    return float(getattr(np, rule)(numbers))


def _describe_variable(column: pd.Series) -> dict[str, Any]:
    kind = "number" if pd.api.types.is_numeric_dtype(column) else "string"
    return {"Description": "From the dataset's tables", "Format": kind}


def _describe(value: Value) -> dict[str, Any]:
    spec = load_spec()
    quantity = look_up(value.name, spec.measures[value.family])
    naming = {"Analysis": spec.analysis_of[value.family], "Family": value.family, "Measure": value.name}
    return quantity.as_bids() | naming | {"Entities": defining(value.entities), "RunsCombinedBy": quantity.combine}


def _without_empty_sessions(table: pd.DataFrame) -> pd.DataFrame:
    return table.drop(columns="session_id") if table["session_id"].isna().all() else table
