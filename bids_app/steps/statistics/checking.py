"""Before any work: whether each of [[model.tests]] can be read, and names only what will be there."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import pandas as pd

from bids_app.engine.messages import collect_warnings
from bids_app.engine.task import Task
from bids_app.errors import ExitCode, InputError, Refusal
from bids_app.outputs.spec import Output, load_spec
from bids_app.settings.statistics import FormulaTest
from bids_app.steps.freezing.trials import trial_table
from bids_app.steps.group import measures_table
from bids_app.steps.plan import Plan
from bids_app.steps.statistics import sources
from bids_app.steps.statistics.columns import MEASURES, is_match
from bids_app.steps.statistics.formulas import Posed, formula_of

LATER = {"pose": "pose", "dwitract": "dwi"}  # families of measures that the group level makes, and their analyses
OF_REGIONS = ("connectivity", "response")  # and those that it adds to for connectivity.regions
Described = tuple[pd.DataFrame, dict]


@contextmanager
def refusing(plan: Plan) -> Iterator[None]:
    """All faulty tests are named together."""
    try:
        yield
    except InputError as error:
        plan.refusals[str(error)] = Refusal(ExitCode.USAGE, str(error))


def check_formulas(plan: Plan) -> None:
    for test in plan.settings.model.tests:
        with refusing(plan):
            formula_of(test)


def check_names(plan: Plan, measures: Task) -> None:
    """Against the tables as far as they can be foreseen. What only a later step makes is checked by the test's own."""
    with collect_warnings():  # the steps give them again
        known = measures_table(plan.results, measures.arguments["variables"])
        for test in plan.settings.model.tests:
            with refusing(plan):
                _check(plan, test, known)


def _check(plan: Plan, test: FormulaTest, measures: Described) -> None:
    kind, output = _kind(sources.table_name(test.table))
    named = [*formula_of(test).columns, *test.where, *test.y]
    table, described = measures
    later = [name.replace("*", "") for name in named if _comes_later(plan, name)]
    measures = table.reindex(columns=[*dict.fromkeys([*table, *later])]), described
    if is_whole := kind in ("group_measures", "freezing_trials"):
        own = measures if kind == "group_measures" else (trial_table(plan.results), {})
    else:
        own = pd.DataFrame(columns=_declared(kind, output, named)), {}
    path = MEASURES if kind == "group_measures" else f"group/{sources.table_name(test.table)}.tsv"
    settings = plan.settings.model
    posed = Posed(test, sources.join(path, own, measures, settings.factors), settings)
    if is_whole and len(own[0]) and not later:
        _ = posed.study, [posed.outcome(y) for y in posed.outcomes()]
    else:
        posed.columns.match(f"the y of {test.name}", test.y)
        posed.check_where(posed.source.everyone, [name for name in test.where if name not in (*own[0], *later)])


def _kind(table: str) -> tuple[str, Output]:
    for kind, output in sources.testable().items():
        name = re.sub(r"\[.*?]|{\w+}", "*", sources.table_name(output.path))
        if is_match(name, table) or is_match(name.rpartition("/")[2], table):
            return kind, output
    raise sources.no_such_table(table, (sources.table_name(output.path) for output in sources.testable().values()))


def _comes_later(plan: Plan, name: str) -> bool:
    """Whether it may be a measure that a step of this level is yet to make."""
    families = [family for family, analysis in LATER.items() if plan.tasks_of(analysis)]
    families += OF_REGIONS if plan.settings.connectivity.regions else ()
    stem = name.partition("*")[0]
    return any(stem.startswith(f"{family}_") or ("*" in name and family.startswith(stem)) for family in families)


def _declared(kind: str, output: Output, named: Sequence[str]) -> list[str]:
    """The table's columns, with those of `named` that its patterns or its recordings' entities may give."""
    spec = load_spec()
    patterns = [name for name in output.columns if name != "*"]
    patterns += [*spec.measures.get(output.analysis, ())] * ("*" in output.columns)
    patterns += [f"{family}_*" for family in spec.quality] * (kind == "group_qc")
    patterns += ["task", "acq", "trc", "rec", "run", "tracksys"] * ("recording" in output.columns)
    fitting = [name.replace("*", "") for name in named if any(is_match(pattern, name) for pattern in patterns)]
    return [*dict.fromkeys([*(name for name in patterns if "*" not in name), *fitting])]
