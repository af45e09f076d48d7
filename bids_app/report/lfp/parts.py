"""What the LFP's figures share."""

from typing import Any

import pandas as pd

from bids_app.outputs.results import Product, Results
from bids_app.report.blocks import BLUE

MAX_TARGETS = 12  # with figures, for a recording or the group; the tables hold them all
MAX_BARS = 20


def beside(results: Results, product: Product, kind: str) -> list[Product]:
    return results.beside(product, kind, **product.fields)


def bars(axes: Any, values: pd.Series, label: str, errors: pd.Series | None = None) -> None:
    shown = values.fillna(0).nlargest(MAX_BARS)[::-1]
    axes.barh(shown.index, shown, xerr=None if errors is None else errors[shown.index].fillna(0), color=BLUE)
    axes.set(xlabel=label)
    axes.tick_params(axis="y", labelsize=7)
