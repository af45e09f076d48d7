"""The tables that every group run writes: measures and quality."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bids_app.engine.task import Gather, Task
from bids_app.errors import warn
from bids_app.inputs.participants import Variables
from bids_app.inputs.sheets import IDS, Visit
from bids_app.inputs.spellings import describe_merging, usual_spellings
from bids_app.outputs.labels import labels_for
from bids_app.outputs.names import defining, join_entities, visit_ids
from bids_app.outputs.quality import declared_quality, quality_table
from bids_app.outputs.records import INVENTORY, Value
from bids_app.outputs.results import Results
from bids_app.outputs.spec import load_spec, look_up
from bids_app.outputs.writer import Derivatives
from bids_app.steps.plan import Plan
from bids_app.steps.pooling import check_sums

TABLE = "group/measures.tsv"


def plan_tables(plan: Plan) -> Task:
    """Returns the step that writes the measures."""
    results = Gather(tuple(plan.tasks.values()), plan.results)
    recorded = {visit_ids(r.entities) for r in plan.results.records if r.subject and r.analysis != INVENTORY}
    visited = {participant for participant, session in recorded if session}
    recorded = {visit for visit in recorded if visit[1] or visit[0] not in visited}
    variables = Variables(pd.DataFrame(_in_order(recorded), columns=list(IDS), dtype=object), {})
    with plan.attempt("group"):  # a faulty table of variables is a failure, but the measures are still written
        sessions = [f"ses-{label}" for label in plan.request.selection.sessions]
        listed = {visit for visit in plan.participants.visits(sorted(visited)) if not sessions or visit[1] in sessions}
        variables = plan.participants.variables(_in_order(recorded | listed))
        plan.add("group", "measures", None, write_measures, results=results, variables=variables)
    for fault in plan.participants.faults.values():
        with plan.attempt("group"):
            raise fault
    measures = plan.add("group", "measures", None, write_measures, results=results, variables=variables)
    plan.add("group", "quality", None, write_quality, results=results)
    return measures


def write_measures(results: Results, variables: Variables, out: Derivatives) -> None:
    table, described = measures_table(results, variables)
    out.write("group_measures", table, metadata=described)
    columns = _by_column(value for record in results.done for value in record.measures)
    out.note(check_sums({name: runs for name, runs in columns.items() if described[name]["RunsCombinedBy"] == "sum"}))


def measures_table(results: Results, variables: Variables) -> tuple[pd.DataFrame, dict[str, Any]]:
    """With its sidecar."""
    ends = list(_ends_without_bouts(results))
    columns = _by_column([*(value for record in results.done for value in record.measures), *ends])
    censored = Counter(map(_column, ends))
    names = {name: f"variable_{name}" if name in columns else name for name in variables.table.columns.drop(list(IDS))}
    table, described = variables.table.rename(columns=names), variables.sidecar(names)
    visits = [(participant, None if pd.isna(session) else session) for participant, session in table[list(IDS)].values]
    measures = {}
    for name, runs in sorted(columns.items()):
        measures[name] = [_combine(runs.get(visit) or runs.get((visit[0], None), [])) for visit in visits]
        described[name] = _describe(next(iter(runs.values()))[0]) | (
            {"Censored": censored[name]} if censored[name] else {}
        )
    return _without_empty_sessions(table.join(pd.DataFrame(measures, index=table.index))), described


def write_quality(results: Results, out: Derivatives) -> None:
    table = quality_table(results)
    described = {name: quantity.as_bids() for name, quantity in declared_quality(results).items()}
    out.write("group_qc", _without_empty_sessions(table), metadata=described)


def _in_order(visits: Iterable[Visit]) -> list[Visit]:
    return sorted(visits, key=lambda visit: (visit[0], visit[1] or ""))


def _by_column(values: Iterable[Value]) -> dict[str, dict[Visit, list[Value]]]:
    columns: dict[str, dict[Visit, list[Value]]] = {}
    for value in _with_shared_labels(list(values)):
        columns.setdefault(_column(value), {}).setdefault(visit_ids(value.entities), []).append(value)
    return columns


def _ends_without_bouts(results: Results) -> Iterator[Value]:
    """In place of their missing latencies. An animal that never froze has the longest, and must not drop out."""
    for record in results.done:
        if any(value.name == "percent" and value.value is None for value in record.measures):  # it was never seen
            continue
        for value in (value for value in record.measures if value.name == "latency" and value.value is None):
            for summary in replace(results, records=(record,)).find("freezing_summary"):
                start, end = summary.metadata.get("SeenRange") or summary.metadata["ScoredRange"]
                yield value.model_copy(update={"value": end - start})


def _with_shared_labels(values: Sequence[Value]) -> list[Value]:
    """One animal may have heard only CS+ and another only CS-, so labels are made again from all their texts."""
    sets: dict[tuple[str, str, str], list[Value]] = {}
    for value in (value for value in values if value.slot):
        others = {key: label for key, label in defining(value.entities).items() if key != value.slot}
        sets.setdefault((value.family, value.slot, join_entities(others)), []).append(value)
    relabelled = [value for value in values if not value.slot]
    for own in sets.values():
        relabelled += _relabelled(own)
    return relabelled


def _relabelled(values: Sequence[Value]) -> Iterable[Value]:
    together = {(join_entities(_without_slot(value)), value.text) for value in values}
    spellings = usual_spellings(text for _, text in sorted(together))
    spellings = {text: usual for text, usual in spellings.items() if not _stand_together(text, usual, together)}
    if spellings:
        warn(TABLE, f"recordings spell a name in several ways, and are read with {describe_merging(spellings)}.")
    labels = labels_for((spellings.get(value.text, value.text) for value in values), in_files=False)
    for value in values:
        text = spellings.get(value.text, value.text)
        entities = value.entities | {value.slot: labels[text]}
        place = {"entities": entities} if value.slot in value.entities else {"name": value.slot + labels[text]}
        yield value.model_copy(update={"text": text, **place})


def _without_slot(value: Value) -> dict[str, str]:
    return {key: label for key, label in value.entities.items() if key != value.slot}


def _stand_together(text: str, other: str, together: set[tuple[str, str]]) -> bool:
    """Two channels of one recording are different things, however alike their names."""
    return any((recording, other) in together for recording, own in together if own == text)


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


def _describe(value: Value) -> dict[str, Any]:
    spec = load_spec()
    quantity = look_up(value.name, spec.measures[value.family])
    naming = {"Analysis": spec.analysis_of[value.family], "Family": value.family, "Measure": value.name}
    naming |= {"Original": value.text} if value.text else {}
    naming |= {"LongName": _in_words(value, quantity.label or value.name)}
    return quantity.as_bids() | naming | {"Entities": defining(value.entities), "RunsCombinedBy": quantity.combine}


def _in_words(value: Value, label: str) -> str:
    """With the user's own text in place of the label that was made of it."""
    entities = defining(value.entities) | ({value.slot: value.text} if value.slot in value.entities else {})
    if value.slot and value.slot not in entities:
        label = label.replace(value.name.removeprefix(value.slot), value.text)
    return ", ".join([label, *(f"{key} {own}" if own.isdecimal() else own for key, own in entities.items())])


def _without_empty_sessions(table: pd.DataFrame) -> pd.DataFrame:
    return table.drop(columns="session_id") if table["session_id"].isna().all() else table
