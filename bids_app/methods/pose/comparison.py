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
    level_effect,
    measure_effect,
    pairwise_agreement,
)
from bids_app.methods.pose.hierarchy import cut
from bids_app.methods.statistics.inference import fdr

CUTS = (2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 30)  # modules
MAX_NAMED_ANIMALS = 3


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


def cell_table(agreement: Agreement, factors: pd.DataFrame, shuffles: int, rng: np.random.Generator) -> pd.DataFrame:
    """Agreement against chance for each pairing of animals and of tasks. Many animals are only the same or not."""
    a, b = np.nonzero(np.triu(np.isfinite(agreement.matrix)))
    animals, tasks = (factors[name].to_numpy() for name in ("animal", "task"))
    pairs = pd.DataFrame({"animals": _pairings(animals[a], animals[b]), "tasks": _pairings(tasks[a], tasks[b])})
    if len(set(animals)) > MAX_NAMED_ANIMALS:
        pairs["animals"] = np.where(animals[a] == animals[b], "same", "different")
    rows = []
    for cell, own in pairs.groupby(["animals", "tasks"]).indices.items():
        matrix = np.full_like(agreement.matrix, np.nan)
        matrix[a[own], b[own]] = agreement.matrix[a[own], b[own]]
        effect = agreement_above_chance(agreement.modules, matrix, shuffles, rng)
        rows.append((*cell, len(own), np.nanmean(matrix), effect.p, effect.note))
    table = pd.DataFrame(rows, columns=["animals", "tasks", "pairs", "ami", "p", "note"])
    table.insert(5, "q", fdr(table["p"].to_numpy(float)))
    return table


def cut_table(
    trees: Sequence[tuple[np.ndarray, np.ndarray]], factors: pd.DataFrame, repeated: bool, rng: np.random.Generator
) -> pd.DataFrame:
    """Agreement within each task at cuts of the dendrograms. `trees` are each recording's postures and linkage."""
    tasks, rows, tests = factors["task"].to_numpy(), [], {}
    for size in CUTS:
        matrix = pairwise_agreement(_modules_at(trees, size))
        for task in np.unique(tasks):
            values = pd.Series(matrix[np.triu(np.outer(tasks == task, tasks == task))]).dropna()
            rows += [(size, task, len(values), values.mean(), values.std())] * bool(len(values))
        if np.isfinite(matrix).any():
            tests[size] = _between_tasks(matrix, factors, repeated, rng)
    p = pd.Series({size: effect.p for size, effect in tests.items()}, dtype=float)
    tested = pd.DataFrame({"p": p, "q": fdr(p.to_numpy()), "note": [effect.note for effect in tests.values()]})
    table = pd.DataFrame(rows, columns=["modules", "task", "pairs", "ami", "sd"])
    return table.assign(**{name: table["modules"].map(column) for name, column in tested.items()})


def _between_tasks(agreement: np.ndarray, factors: pd.DataFrame, repeated: bool, rng: np.random.Generator) -> Effect:
    if repeated:
        return level_effect(agreement, factors, "task", rng)
    *_, within_tasks = agreement_anovas(agreement, factors, "task")
    return within_tasks


def _modules_at(trees: Sequence[tuple[np.ndarray, np.ndarray]], size: int) -> np.ndarray:
    modules = np.full((len(trees), max(postures.max() for postures, _ in trees)), -1)
    for own, (postures, linkage) in zip(modules, trees, strict=True):
        if len(linkage) >= size:
            own[postures - 1] = cut(linkage, size)
    return modules


def _pairings(first: np.ndarray, second: np.ndarray) -> list[str]:
    return [" and ".join(sorted(pair)) for pair in zip(first, second, strict=True)]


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
