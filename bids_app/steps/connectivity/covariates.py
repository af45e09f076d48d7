"""What the group's seed tests adjust for (Tillman et al., 2018, Figure S10)."""

import pandas as pd

from bids_app.errors import InputError, listed
from bids_app.inputs.sheets import IDS
from bids_app.outputs.names import visit_ids
from bids_app.outputs.results import Results
from bids_app.settings.section import nearest
from bids_app.steps.plan import Plan
from bids_app.steps.statistics.columns import RERUN, Columns


def covariates_of(plan: Plan, visits: Results) -> pd.DataFrame:
    """A row for each participant's label, with the mean of their visits. A category becomes columns of 0 and 1."""
    names, subjects = plan.settings.connectivity.covariates, [record.subject for record in visits.done]
    blocks = [pd.DataFrame(index=range(len(subjects)))]
    if names and subjects:
        variables = plan.participants.variables([visit_ids(record.entities) for record in visits.done])
        table = pd.DataFrame(
            [{value.name: value.value for value in record.quality} for record in visits.done], dtype=float
        )
        table = table.join(variables.table.drop(columns=list(table), errors="ignore").reset_index(drop=True))
        blocks += [_coded(Columns(table, variables.described, plan.settings.model.factors), name) for name in names]
    return pd.concat(blocks, axis=1).groupby(subjects).mean()


def _coded(columns: Columns, name: str) -> pd.DataFrame:
    if name not in (known := [own for own in columns.table if own not in IDS]):
        cause = f"connectivity.covariates names {name!r}, but there are only {listed(known, 40)}.{nearest(name, known)}"
        raise InputError("group/connectivity", cause, RERUN)
    if not columns.is_category(name):
        values = columns.table[[name]].astype(float)
        return (values - values.mean()) / (values.std().iloc[0] or 1)
    columns.check_levels(name, "covariate")
    levels = pd.Series(columns.category(name))
    return pd.get_dummies(levels, name, drop_first=True, dtype=float).where(levels.notna(), axis=0)
