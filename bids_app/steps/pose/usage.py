"""What differs: the use of each posture and module by group, visit, task and trial type."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bids_app.engine.task import Gather, Task
from bids_app.inputs.participants import Variables
from bids_app.inputs.sheets import IDS
from bids_app.inputs.spellings import usual_spellings
from bids_app.methods.pose.usage import WHOLE, percentages, seconds_by_trial_type
from bids_app.methods.statistics.effects import Row, term_name, term_row
from bids_app.methods.statistics.inference import fdr
from bids_app.outputs.findings import Findings, Unused
from bids_app.outputs.names import defining, join_entities, visit_ids
from bids_app.outputs.results import Results
from bids_app.outputs.spec import load_spec
from bids_app.outputs.writer import Derivatives
from bids_app.settings.pose import PoseSettings
from bids_app.settings.statistics import FormulaTest, ModelSettings
from bids_app.steps.plan import Plan
from bids_app.steps.pose import text
from bids_app.steps.statistics.effects import about, with_notes
from bids_app.steps.statistics.formulas import Posed
from bids_app.steps.statistics.sources import Source, join

KEYS = [*IDS, "task", "trial_type"]
OUTCOMES = ("posture_", "module_")


def plan_usage(plan: Plan, results: Gather, variables: Variables, postures: Task) -> None:
    arguments: dict[str, Any] = {"results": results, "variables": variables, "postures": postures}
    plan.add("pose", "usage", None, compare_usage, settings=plan.settings.pose, model=plan.settings.model, **arguments)


def compare_usage(
    results: Results,
    variables: Variables,
    postures: Results,
    settings: PoseSettings,
    model: ModelSettings,
    out: Derivatives,
) -> None:
    catalogue = postures.read("pose_postures")
    usage = _usage(results, catalogue["module"].fillna(0).to_numpy(int))
    out.note(_unseen(usage))
    renamed = {name: f"variable_{name}" if name in usage else name for name in variables.described}
    known, described = variables.table.rename(columns=renamed), variables.sidecar(renamed)
    source = join("group/pose/usage.tsv", (usage, {}), (known, described), model.factors)
    names = {f"posture_{row.posture}": row.name for row in catalogue.dropna(subset="name").itertuples()}

    effects = usage_effects(source, settings.factors, model)
    described |= {y: {"Description": f"Time in the posture named {name}", "Units": "%"} for y, name in names.items()}
    out.write("pose_usage", source.columns.table, metadata=described)
    out.write("pose_usage_effects", effects.assign(name=effects["y"].map(names)))
    if effects["p"].notna().any():
        out.describe(text.USAGE)


def usage_effects(source: Source, factors: Sequence[str] | None, model: ModelSettings) -> pd.DataFrame:
    outcomes = [name for name in source.own if name.startswith(OUTCOMES)]
    tests = _tests(source, _groups(source, factors, model), outcomes)
    rows = [row for test in tests for row in _test(Posed(test, source, model))]
    effects = pd.DataFrame(rows).reindex(columns=list(load_spec().outputs["pose_usage_effects"].columns))
    return effects.assign(q=effects.astype({"p": float}).groupby(["test", "term"])["p"].transform(fdr))


def _usage(results: Results, modules: np.ndarray) -> pd.DataFrame:
    """A visit's runs are pooled. Recordings that differ in another entity, such as acq, count as different tasks."""
    trials = {join_entities(product.entities): product.read() for product in results.find("pose_trials")}
    spellings = usual_spellings(name for own in trials.values() for name in own["trial_type"].unique())
    seconds: dict[tuple[str | None, ...], np.ndarray] = {}
    for events in results.find("pose_events"):
        task = join_entities(defining(events.entities)).removeprefix("task-")
        own = trials.get(join_entities(events.entities))
        own = own if own is None else own.replace({"trial_type": spellings})
        for trial_type, found in seconds_by_trial_type(events.read(), own, len(modules)).items():
            key = (*visit_ids(events.entities), task, trial_type)
            seconds[key] = seconds.get(key, 0) + found
    rows = [
        dict(zip(KEYS, key, strict=True)) | {"seconds": own.sum()} | percentages(own, modules)
        for key, own in seconds.items()
    ]
    return pd.DataFrame(rows)


def _unseen(usage: pd.DataFrame) -> Findings:
    for row in usage[usage["seconds"] == 0].fillna({"session_id": ""}).itertuples():
        visit = f"{row.participant_id} {row.session_id}".strip()
        yield Unused(f"{row.trial_type} in {row.task} of {visit}", "no frame of that time has a posture.")


def _groups(source: Source, named: Sequence[str] | None, model: ModelSettings) -> list[str]:
    """The categories that are named, or else all that several participants share, but for litters and cages."""
    columns, variables = source.everyone, [name for name in source.everyone.table if name not in IDS]
    if named is not None:
        return [name for name in named if name in variables]
    counted = {grouping.name for grouping in columns.found_groupings(model.counted)}
    categories = [name for name in variables if columns.is_category(name) and name not in counted]
    owners = {name: columns.table["participant_id"].groupby(columns.levels(name)).nunique() for name in categories}
    return [name for name, counts in owners.items() if len(counts) > 1 and counts.mean() >= 2]


def _tests(source: Source, groups: list[str], outcomes: list[str]) -> Iterator[FormulaTest]:
    """Each formula's last term is what it tests."""

    def of(name: str, rows: pd.DataFrame, factors: Sequence[Sequence[str]]) -> Iterator[FormulaTest]:
        where: dict[str, Any] = {key: tuple(rows[key].unique()) for key in ("task", "trial_type")}
        for own in factors:
            if all(rows[factor].nunique() > 1 for factor in own):
                formula = " * ".join(f"C(`{factor}`)" for factor in own)
                yield FormulaTest(name=name, formula=formula, where=where, y=tuple(outcomes))

    table = source.columns.table.query("seconds > 0")
    for task, rows in table.groupby("task"):
        whole, trials = rows[rows["trial_type"] == WHOLE], rows[rows["trial_type"] != WHOLE]
        yield from of(str(task), whole, [*zip(groups), ["session_id"], *([own, "session_id"] for own in groups)])
        yield from of(str(task), trials, [["trial_type"], *([own, "trial_type"] for own in groups)])
    yield from of("all tasks", table[table["trial_type"] == WHOLE], [["task"]])


def _test(posed: Posed) -> Iterator[Row]:
    term = max(posed.formula.terms, key=len)
    for y in posed.test.y:
        values, transform = posed.outcome(y)
        fit = posed.study.fit(values, is_ranked=transform == "rank")
        shared = about(posed, y, fit.sample.rows, np.isfinite(values))
        named = term_name(tuple(posed.formula.variables[label].column for label in term))
        yield with_notes(shared | {"term": named, "transform": transform}, term_row(fit, term))
