"""A visit's runs of one task, as one set of seed maps and measures."""

from dataclasses import replace

from bids_app.errors import Skip
from bids_app.methods.connectivity.seeds import combined, without_restless
from bids_app.outputs.findings import Protocol
from bids_app.outputs.results import Results
from bids_app.outputs.writer import Derivatives
from bids_app.settings.connectivity import MOVING_MM
from bids_app.settings.species import Species
from bids_app.steps.connectivity import products, quality, text
from bids_app.steps.connectivity.responses import Responses, measure_seeds, write_responses


def combine_visit(runs: Results, template: str, species: Species, max_mean_fd: float | None, out: Derivatives) -> None:
    assert species.brain is not None
    each = {record.recording: replace(runs, records=(record,)) for record in runs.done}
    found = {name: own.kept("maps") for name, own in each.items()}
    if not found:
        raise Skip("No run of this task has seed maps.")
    limit = max_mean_fd or MOVING_MM * species.brain.scale
    used = without_restless(found, limit)
    maps = combined(list(used.values()))

    settings = {name: value for record in runs.done for name, value in record.settings.items()}
    metadata = {"Template": template, "Species": species.name, "Runs": list(used), "DegreesOfFreedom": maps.dof}
    products.write_maps("visit", maps, metadata | {"Settings": settings}, out)
    measures = {name: value for name, value in maps.values.items() if name.startswith("CeBST")}
    out.measure("connectivity", measures, weight=maps.dof)
    if tasks := [own for name in used if (own := each[name].kept("responses"))]:
        write_responses(responses := Responses.combined(tasks), "visit", metadata | {"Settings": settings}, out)
        measure_seeds(responses, out)
    out.note(quality.visit(maps, found.keys() - used.keys(), limit, measures))
    out.note([Protocol(runs.done[0].protocol)])
    out.describe(text.combining(len(used)))
