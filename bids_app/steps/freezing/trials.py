"""Each participant's freezing in each trial, as one table to test and to draw."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import pandas as pd

from bids_app.inputs.names import ORIGINALS
from bids_app.inputs.participants import Variables
from bids_app.inputs.sheets import IDS
from bids_app.methods.freezing.trials import is_grouping, side_by_side
from bids_app.methods.statistics.formula import FormulaError, parse_formula
from bids_app.outputs.results import Results
from bids_app.outputs.writer import Derivatives
from bids_app.settings.statistics import CODE_WORDS, GROUPING_WORDS, TREATMENT_WORDS, ModelSettings, words_in
from bids_app.steps.freezing.bins import read_bins

FIRST, LAST = [*IDS, "task", "trial_type", "trial", "percent"], ["scoring"]


def trial_table(results: Results) -> pd.DataFrame:
    if not results.find("freezing_bins"):
        return pd.DataFrame(columns=[*FIRST, *LAST])
    trials = read_bins(results.only("freezing")).query("bin == 'trial'").rename(columns={"number": "trial"})
    return trials.sort_values([*IDS, "task", *LAST, "trial_type"], kind="stable")[[*FIRST, *LAST]].reset_index(
        drop=True
    )


def named_groups(model: ModelSettings) -> list[str]:
    """The variables that the user's own model suggests."""
    names = [model.groups]
    for test in (test for test in model.tests if "freezing_trials" in test.table):
        with suppress(FormulaError):  # the test itself says what is wrong
            formula = parse_formula(test.formula)
            names += [formula.variables[label].column for term in formula.terms for label in term]
    return names


def write_trials(results: Results, variables: Variables, preferred: Sequence[str], out: Derivatives) -> None:
    trials = trial_table(results)
    if trials.empty:
        return
    names = {name: f"variable_{name}" if name in trials else name for name in variables.described}
    known = variables.table.rename(columns=names)
    table = trials.astype(dict.fromkeys(IDS, object)).merge(known, "left", list(IDS))
    described = variables.sidecar(names)
    group = choose_group(
        table, {name: own for name, own in described.items() if name not in ORIGINALS.values()}, preferred
    )
    out.write("freezing_trials", table[[*FIRST, *names.values(), *LAST]], metadata=described | {"GroupedBy": group})
    out.write("freezing_trials_wide", side_by_side(table, group, table["participant_id"].replace(dict(out.names))))


def choose_group(trials: pd.DataFrame, described: Mapping[str, Any], preferred: Sequence[str]) -> str | None:
    """The variable to draw and test unasked: one that the model names, or whose name says so, or else any category."""

    def rank(name: str) -> int:
        words = words_in(name)
        fits = [*(word == name for word in preferred), *(word in words for word in TREATMENT_WORDS)]
        if any(fits):
            return fits.index(True)
        is_category = described[name]["Format"] == "string" or "Levels" in described[name]
        if not is_category or words & (CODE_WORDS | GROUPING_WORDS | {"species"}):
            return -1
        return len(fits) + bool(words & {"sex", "gender"})

    fitting = [name for name in described if rank(name) >= 0 and is_grouping(trials[name], trials["participant_id"])]
    return min(fitting, key=rank, default=None)
