"""A visit's runs of one task, as one set of seed maps and measures."""

from dataclasses import replace

from bids_app.errors import Skip
from bids_app.methods.connectivity.seeds import combined, without_restless
from bids_app.outputs.results import Results
from bids_app.outputs.writer import Derivatives
from bids_app.settings.connectivity import MOVING_MM
from bids_app.settings.species import Species
from bids_app.steps.connectivity import products, quality, text
from bids_app.steps.connectivity.screening import CRITERIA


def combine_visit(runs: Results, template: str, species: Species, out: Derivatives) -> None:
    assert species.brain is not None
    found = {record.recording: replace(runs, records=(record,)).kept("maps") for record in runs.done}
    if not found:
        raise Skip("No run of this task has seed maps.")
    limit = MOVING_MM * species.brain.scale
    used = without_restless(found, limit)
    maps = combined(list(used.values()))

    settings = {name: value for record in runs.done for name, value in record.settings.items()}
    metadata = {"Template": template, "Species": species.name, "Runs": list(used), "DegreesOfFreedom": maps.dof}
    products.write_maps("seed_map", maps, metadata | {"Settings": settings}, out)
    out.measure("connectivity", {k: value for k, value in maps.values.items() if k not in CRITERIA}, weight=maps.dof)
    out.note(quality.visit(maps, found.keys() - used.keys(), limit))
    out.describe(text.combining(len(used)))
