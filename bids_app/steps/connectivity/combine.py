"""A visit's runs of one task, as one set of seed maps and measures."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bids_app.errors import Skip
from bids_app.methods.connectivity.regression import SeedFit, combine_runs
from bids_app.methods.space import Space
from bids_app.outputs.results import Results
from bids_app.outputs.writer import Derivatives
from bids_app.settings.connectivity import MOVING_MM
from bids_app.settings.species import Species
from bids_app.steps.connectivity.screening import CRITERIA
from bids_app.steps.connectivity.seeds import write_maps


@dataclass(frozen=True)
class RunMaps:
    """What each run passes on."""

    space: Space
    fits: dict[str, SeedFit]
    dof: int
    values: dict[str, float]  # coupling, and the criteria of exclusion


def combine_visit(runs: Results, template: str, species: Species, out: Derivatives) -> None:
    assert species.brain is not None
    found = {record.recording: replace(runs, records=(record,)).kept("maps") for record in runs.done}
    if not found:
        raise Skip("No run of this task has seed maps.")
    used = _without_restless(found, MOVING_MM * species.brain.scale, out)
    maps = list(used.values())
    space = Space(maps[0].space.grid, np.any([run.space.mask for run in maps], axis=0))
    fits = {seed: _combined(maps, seed, space) for seed in dict.fromkeys(seed for run in maps for seed in run.fits)}
    settings = {name: value for record in runs.done for name, value in record.settings.items()}
    dof = sum(run.dof for run in maps)
    metadata = {"Template": template, "Species": species.name, "Runs": list(used), "DegreesOfFreedom": dof}
    write_maps("seed_map", fits, space, metadata | {"Settings": settings}, out)
    values = _pooled(maps)
    out.measure("connectivity", {name: value for name, value in values.items() if name not in CRITERIA}, weight=dof)
    out.quality("connectivity", {name: values[name] for name in CRITERIA})
    if len(maps) > 1:
        out.describe("Runs of one visit and task were averaged, weighted by their degrees of freedom.")


def _without_restless(runs: dict[str, RunMaps], limit: float, out: Derivatives) -> dict[str, RunMaps]:
    """One restless run should not cost the visit. If all are restless, the group level excludes it."""
    still = {name: run for name, run in runs.items() if run.values["mean_fd"] <= limit} or runs
    for name in sorted(set(runs) - set(still)):
        problem = f"{name} is left out of the combined maps: its mean displacement is over {limit:g} mm."
        out.flag(problem, "The other runs are used.")
    return still


def _combined(runs: list[RunMaps], seed: str, space: Space) -> SeedFit:
    def widened(run: RunMaps) -> SeedFit:
        fit = run.fits[seed]
        return SeedFit(*(run.space.image(values).data[space.mask] for values in (fit.effect, fit.variance, fit.z)))

    having = [run for run in runs if seed in run.fits]
    return combine_runs([widened(run) for run in having], [run.dof for run in having])


def _pooled(runs: list[RunMaps]) -> dict[str, float]:
    table = pd.DataFrame([run.values for run in runs])
    weights = table.notna().mul([run.dof for run in runs], axis=0)
    return dict((table * weights).sum() / weights.sum()) | {"max_fd": table["max_fd"].max()}
