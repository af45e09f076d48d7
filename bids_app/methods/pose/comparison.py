"""Postures across recordings: how alike their modules are, and the effects of animal, task and other factors."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict

import numpy as np
import pandas as pd

from bids_app.methods.pose.effects import (
    Effect,
    agreement_above_chance,
    agreement_anovas,
    agreement_effect,
    measure_effect,
    pairwise_agreement,
)
from bids_app.methods.statistics.inference import fdr


class Agreement:
    """Of the modules of every two recordings, from their tables of occupancy."""

    def __init__(self, tables: Sequence[pd.DataFrame]) -> None:
        self.modules = np.array([table["module"].fillna(0) for table in tables], int) - 1
        self.matrix = pairwise_agreement(self.modules)

    def pairs(self, names: Sequence[str]) -> pd.DataFrame:
        a, b = np.triu_indices(len(names), 1)
        return pd.DataFrame({"a": np.take(names, a), "b": np.take(names, b), "ami": self.matrix[a, b]})


def effect_table(
    measures: pd.DataFrame,
    agreement: Agreement,
    factors: pd.DataFrame,
    named: tuple[str, ...] | None,
    repeated: bool,
    shuffles: int,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Agreement against chance, then each factor on each measure and on agreement: one family of tests."""
    tested = [("agreement", agreement_above_chance(agreement.modules, agreement.matrix, shuffles, rng))]
    tested += _test_factors(measures, agreement.matrix, factors, named, repeated, rng)
    table = pd.DataFrame([{"measure": measure} | asdict(effect) for measure, effect in tested])
    table.insert(len(table.columns) - 1, "q", fdr(table["p"].to_numpy()))
    return table


def _test_factors(
    measures: pd.DataFrame,
    agreement: np.ndarray,
    factors: pd.DataFrame,
    named: tuple[str, ...] | None,
    repeated: bool,
    rng: np.random.Generator,
) -> Iterator[tuple[str, Effect]]:
    for factor in factors if named is None else dict.fromkeys(("animal", *named)):
        for name, values in measures.items():
            yield str(name), measure_effect(values.to_numpy(float), factors, factor, repeated)
        if repeated:
            yield "agreement", agreement_effect(agreement, factors, factor, rng)
        else:
            yield from (("agreement", effect) for effect in agreement_anovas(agreement, factors, factor))
