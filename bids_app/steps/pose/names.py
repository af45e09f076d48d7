"""The user's names for postures, which hold for one map only."""

import pandas as pd

from bids_app.inputs.pose.names import REMEDY, Names, read_names
from bids_app.outputs.findings import Findings, Flag
from bids_app.steps.plan import Plan


def names_for(plan: Plan) -> Names | None:
    """A faulty file is a failure, but postures are still found."""
    if path := plan.settings.pose.names:
        with plan.attempt("pose"):
            return read_names(path)
    return None


def check_names(names: Names | None, map_id: str, n_postures: int) -> Findings:
    if names is None:
        return
    if set(names.maps) - {map_id}:
        problem = f"{names.path.name} names the postures of another map, so its names are not used."
        yield Flag(problem, f"Give that map as pose.model, or name these postures. {REMEDY}")
    elif (last := max(names.of_postures)) > n_postures:
        yield Flag(f"{names.path.name} names posture {last} of {n_postures}, so its names are not used.", REMEDY)


def usable_names(names: Names | None, map_id: str, n_postures: int) -> dict[int, str]:
    return {} if names is None or any(check_names(names, map_id, n_postures)) else names.of_postures


def with_names(table: pd.DataFrame, names: dict[int, str], **columns: str) -> pd.DataFrame:
    """Each of the new `columns` names the postures of an existing one."""
    return table.assign(**{new: table[old].map(names) for new, old in columns.items()}) if names else table
