"""The test that a study with trials and groups gets unasked: group × trial, for each cue of each session."""

from collections.abc import Iterator

import pandas as pd

from bids_app.methods.freezing.trials import CUE, is_grouping
from bids_app.outputs.findings import Unused
from bids_app.outputs.results import Results
from bids_app.outputs.writer import Derivatives
from bids_app.settings.statistics import MAX_TESTS, FormulaTest, ModelSettings
from bids_app.steps.statistics import text
from bids_app.steps.statistics.effects import fit_outcomes, write_tables
from bids_app.steps.statistics.formulas import Posed
from bids_app.steps.statistics.sources import open_source

TABLE = "freezing_trials"


def compare_trials(tables: Results, settings: ModelSettings, out: Derivatives) -> None:
    if not (group := next((product.metadata.get("GroupedBy") for product in tables.find(TABLE)), None)):
        return
    source = open_source(tables, TABLE, [*settings.factors, group])
    covariates = [name for name in source.everyone.match("model.covariates", settings.covariates) if name != group]
    tests = list(_tests(source.columns.table, group, covariates))
    if len(tests) > MAX_TESTS:
        out.note([Unused(TABLE, f"its {len(tests)} cues are too many to test unasked. Choose some in model.tests.")])
    elif tests:
        parts = [part for test in tests for part in fit_outcomes(Posed(test, source, settings))[0].items()]
        write_tables(parts, tests, out, unasked=True)
        out.describe(text.trials(group))


def _tests(trials: pd.DataFrame, group: str, covariates: list[str]) -> Iterator[FormulaTest]:
    """Trials with no type can be chosen only where there are no others."""
    keys = [key for key in CUE if trials[key].notna().any()]
    naming = [key for key in keys if key != "scoring" or trials[key].nunique() > 1]
    for levels, own in trials.groupby(keys):
        if is_grouping(own[group], own["participant_id"]):
            where = dict(zip(keys, map(str, levels), strict=True))
            terms = [_quoted(group) + " * trial" * (own["trial"].nunique() > 1), *map(_quoted, covariates)]
            name = " ".join(where[key] for key in naming)
            yield FormulaTest(name=name, table=TABLE, where=dict(where), y=("percent",), formula=" + ".join(terms))


def _quoted(name: str) -> str:
    return name if name.isidentifier() else f"`{name}`"
