"""Postures by the names that the user gave them."""

from collections.abc import Mapping
from textwrap import shorten

import pandas as pd

Names = Mapping[int, str]


def names_in(table: pd.DataFrame) -> Names:
    """Of any table with a column `posture`."""
    named = table.reindex(columns=["posture", "name"]).dropna()
    return dict(zip(named["posture"], named["name"], strict=True))


def label(posture: int, names: Names) -> str:
    """The number stays, since several postures may share a name."""
    return shorten(f"{posture} {names.get(posture, '')}", 28, placeholder="…")
