"""Studies as labs run them, for the statistics: each gives its table, its formula and a way to draw outcomes."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bids_app.methods.statistics.formula import parse_formula
from bids_app.methods.statistics.linear import Study
from bids_app.methods.statistics.units import Grouping


@dataclass(frozen=True)
class Simulated:
    table: pd.DataFrame  # with participant_id
    formula: str
    term: tuple[str, ...]  # the one in question
    noise: Callable  # of a function that gives so many rows of independent noise: the rows of a null study
    effect: np.ndarray  # of the term, in each row; of a size that is found in some studies but not in all
    usual: str = ""  # the random terms that a user of lme4 would add
    fullest: str = ""  # those that a statistician would

    def study(self):
        formula = parse_formula(self.formula)
        groupings = [Grouping(name, self.table[name].to_numpy()) for (name,) in formula.groupings]
        return Study(self.table[list(formula.variables)], self.table["participant_id"], formula.terms, groupings)

    def outcomes(self, count, seed=0):
        """(rows, count), with no effect."""
        rng = np.random.default_rng(seed)
        return self.noise(lambda rows: rng.normal(size=(rows, count)))


def animals(*sizes, **repeats):
    """Groups a, b, ... of these sizes, with a row for each of the `repeats`; and each row's animal, from 0."""
    table = pd.DataFrame({"participant_id": [f"sub-{number:02}" for number in range(sum(sizes))]})
    table["group"] = np.repeat([*"abcd"][: len(sizes)], sizes)
    for name, values in repeats.items():
        table = table.merge(pd.DataFrame({name: values}), how="cross")
    return table, pd.factorize(table["participant_id"])[0]


def unequal_spread(sizes=(4, 12), spreads=(3, 1)):
    table, _ = animals(*sizes)
    spread = np.repeat(spreads, sizes)[:, None]
    effect = 1.5 * max(spreads) * (table["group"] == "a").to_numpy()
    return Simulated(table, "group", ("group",), lambda draw: spread * draw(len(table)), effect)


def with_covariates():
    plain = unequal_spread((6, 12), (2, 1))
    table = plain.table.assign(age=np.random.default_rng(0).uniform(1, 4, 18), sex=np.resize([*"FM"], 18))
    shift = (table["age"] + (table["sex"] == "M")).to_numpy()[:, None]
    return Simulated(table, "group + age + sex", ("group",), lambda draw: plain.noise(draw) + shift, plain.effect)


def own_responses():
    table, animal = animals(8, repeat=range(4), treatment=["drug", "vehicle"])
    drug = (table["treatment"] == "drug").to_numpy() - 0.5

    def noise(draw):
        return draw(8)[animal] + 2 * drug[:, None] * draw(8)[animal] + draw(64)

    random = "(1 | participant_id)", "(treatment | participant_id)"
    return Simulated(table, "treatment", ("treatment",), noise, 2 * drug, *random)


def own_slopes():
    """Ten animals, two to five scans each, at uneven ages."""
    rng, animal = np.random.default_rng(1), np.repeat(np.arange(10), [2, 5, 3, 4, 5, 3, 4, 5, 2, 4])
    age = rng.uniform(0, 3, len(animal))
    table = pd.DataFrame({"participant_id": [f"sub-{number:02}" for number in animal], "age": age})

    def noise(draw):
        return draw(10)[animal] + (age[:, None] - 1.5) * draw(10)[animal] + 0.5 * draw(len(age))

    return Simulated(table, "age", ("age",), noise, age, "(1 | participant_id)", "(age | participant_id)")


def litters(is_split=False):
    litter = np.repeat(np.arange(8), [2, 5, 3, 4, 6, 2, 3, 4])
    table, _ = animals(len(litter))
    table = table.assign(litter=litter, group=np.where((table.index if is_split else litter) % 2, "a", "b"))
    effect = (1 if is_split else 2.5) * (table["group"] == "a").to_numpy()
    return Simulated(table, "group + (1 | litter)", ("group",), lambda d: d(8)[litter] + d(len(litter)), effect)


def group_by_trial(sizes=(8, 8), spreads=(1, 1), slopes=0.4, is_category=False, missing=0.1):
    table, animal = animals(*sizes, trial=np.arange(6.0))
    kept = np.random.default_rng(2).random(len(table)) >= missing
    table, animal, count = table[kept].reset_index(drop=True), animal[kept], sum(sizes)
    trial, spread = table["trial"].to_numpy()[:, None] - 2.5, np.repeat(spreads, sizes)[animal, None]
    effect = (0.3 + slopes) * max(spreads) * trial[:, 0] * (table["group"] == "a").to_numpy()

    def noise(draw):
        return spread * (draw(count)[animal] + slopes * trial * draw(count)[animal] + draw(len(table))) - trial

    table = table.assign(time=table["trial"], trial=table["trial"].astype(int).astype(str) if is_category else trial)
    random = "(1 | participant_id)", "(time | participant_id)"
    return Simulated(table, "group * trial", ("group", "trial"), noise, effect, *random)


def missing_visits(both=9, one=11):
    table, animal = animals(both + one, visit=["1", "2"])
    kept = (animal < both) | (table["visit"] == "1").to_numpy()
    table, animal = table[kept].reset_index(drop=True), animal[kept]
    effect = 1.4 * (table["visit"] == "2").to_numpy()
    return Simulated(
        table, "visit", ("visit",), lambda d: 2 * d(both + one)[animal] + d(len(table)), effect, "(1 | participant_id)"
    )


def slope():
    table, _ = animals(16)
    table["score"] = np.random.default_rng(3).normal(size=16)
    return Simulated(table, "score", ("score",), lambda draw: draw(16), 0.6 * table["score"].to_numpy())


DESIGNS = {
    "4 against 12, three times the SD": unequal_spread(),
    "4 against 4": unequal_spread((4, 4), (1, 1)),
    "4, 8 and 8, the first with three times the SD": unequal_spread((4, 8, 8), (3, 1, 1)),
    "6 against 12, twice the SD, two covariates": with_covariates(),
    "a slope, 16 animals": slope(),
    "drug and vehicle four times each, own responses": own_responses(),
    "age, own slopes": own_slopes(),
    "treatment by litter": litters(),
    "treatment within litters": litters(is_split=True),
    "9 with both visits, 11 with one": missing_visits(),
    "group × trial, own slopes": group_by_trial(),
    "group × trial, 4 against 12, three times the SD": group_by_trial((4, 12), (3, 1)),
    "group × C(trial), own slopes": group_by_trial(is_category=True),
    "group × C(trial), one slope for all": group_by_trial(slopes=0, is_category=True),
}
