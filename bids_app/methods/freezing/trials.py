"""The table of every participant's trials, by group."""

import pandas as pd

MAX_GROUPS = 8
RECORDING = ["session_id", "task", "scoring"]  # trials that differ in any of these are never averaged
CUE = [*RECORDING, "trial_type"]


def is_grouping(values: pd.Series, participants: pd.Series) -> bool:
    """A few levels, of which two or more have several participants."""
    sizes = participants.groupby(values).nunique()
    return len(sizes) <= MAX_GROUPS and (sizes > 1).sum() > 1


def groups_of(trials: pd.DataFrame, group: str | None) -> pd.Series:
    """As text; n/a for those who have none, and empty where there are no groups."""
    if group is None:
        return pd.Series("", trials.index)
    return (
        trials[group]
        .map(lambda level: f"{level:g}" if isinstance(level, float) else str(level), "ignore")
        .fillna("n/a")
    )


def group_means(trials: pd.DataFrame) -> pd.DataFrame:
    """Of one recording's trials, with a column `group`."""
    cells = trials.groupby(["trial_type", "group", "trial"], dropna=False)["percent"]
    return cells.agg(percent="mean", sem="sem", n="count").reset_index()


def side_by_side(trials: pd.DataFrame, group: str | None, names: pd.Series) -> pd.DataFrame:
    """A column for each participant, group by group. Prism gives every group as many."""
    groups = groups_of(trials, group)
    headers = (groups + ": ").where(groups != "", "") + names.astype(str)
    headers = headers.mask(headers.isin([*CUE, "trial"]), trials["participant_id"])
    wide = trials.assign(header=headers).groupby([*CUE, "trial", "header"], dropna=False)["percent"].first().unstack()
    members = headers.groupby(groups).unique()
    width = members.map(len).max()
    order = [
        header
        for level, own in members.items()
        for header in [*own, *(f"{level}: (empty {number + 1})" for number in range(width - len(own)))]
    ]
    return wide.reindex(columns=order).rename_axis(columns=None).reset_index()
