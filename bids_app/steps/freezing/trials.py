"""Each participant's freezing in each trial, as one table to test and to draw."""

import numpy as np
import pandas as pd

from bids_app.inputs.participants import Variables
from bids_app.inputs.sheets import IDS
from bids_app.outputs.results import Results
from bids_app.outputs.writer import Derivatives
from bids_app.steps.freezing.bins import read_bins

FIRST, LAST = [*IDS, "task", "trial_type", "trial", "percent"], ["scoring"]


def trial_table(results: Results) -> pd.DataFrame:
    if not results.find("freezing_bins"):
        return pd.DataFrame(columns=[*FIRST, *LAST])
    trials = read_bins(results.only("freezing")).query("bin == 'trial'").rename(columns={"number": "trial"})
    return trials.sort_values([*IDS, "task", *LAST, "trial_type"], kind="stable")[[*FIRST, *LAST]].reset_index(
        drop=True
    )


def write_trials(results: Results, variables: Variables, out: Derivatives) -> None:
    trials = trial_table(results)
    if trials.empty:
        return
    names = {name: f"variable_{name}" if name in trials else name for name in variables.described}
    known = variables.table.rename(columns=names).replace({"session_id": {None: np.nan}})
    table = trials.astype(dict.fromkeys(IDS, object)).merge(known, "left", list(IDS))
    out.write("freezing_trials", table[[*FIRST, *names.values(), *LAST]], metadata=variables.sidecar(names))
