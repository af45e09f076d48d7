"""The lab's own names beside the labels that were made of them, in any table of the group's."""

from collections.abc import Mapping

import pandas as pd

from bids_app.inputs.names import ORIGINALS
from bids_app.outputs.spec import Quantity

LABELS = {"participant": ("participant_id", "sub"), "session": ("session_id", "ses"), "task": ("task", "task")}
DECLARED = {ORIGINALS[of]: Quantity(f"The {of} as the study sheet has it", is_text=True) for of in LABELS}


def with_originals(table: pd.DataFrame, names: Mapping[str, str]) -> pd.DataFrame:
    """They come last, so that every other column keeps its place."""
    for of, (column, key) in LABELS.items() if names else ():
        labels = pd.Series(index=table.index, dtype=object)
        if column in table:
            labels = table[column].astype(object).map(("task-{}" if of == "task" else "{}").format, "ignore")
        elif "recording" in table:
            labels = table["recording"].astype(str).str.extract(f"(?:^|_)({key}-[^_]+)")[0]
        if ORIGINALS[of] not in table and (originals := labels.map(names.get)).notna().any():
            table = table.assign(**{ORIGINALS[of]: originals})
    return table
