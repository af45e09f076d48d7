"""The study's postures in one table, with their names and their modules over all recordings."""

import pandas as pd

from bids_app.errors import Skip
from bids_app.inputs.pose.names import Names
from bids_app.methods.pose.usage import study_modules
from bids_app.outputs.results import Results
from bids_app.outputs.writer import Derivatives
from bids_app.settings.pose import PoseSettings
from bids_app.steps.pose.names import check_names, usable_names


def list_postures(results: Results, names: Names | None, settings: PoseSettings, out: Derivatives) -> None:
    if not (recordings := results.find("pose_events")):
        raise Skip("No recording has postures.")
    occupancy = pd.concat(product.read() for product in results.find("pose_occupancy"))
    table = occupancy.groupby("posture", as_index=False)[["seconds", "bouts"]].sum()
    transitions = [product.read() for product in results.find("pose_transitions")]
    modules = pd.Series(study_modules(transitions, len(table), settings.edge_weights), dtype="Int64")
    map_id = recordings[0].metadata["PostureModel"]
    stability = next((model.metadata.get("PostureStability") for model in results.find("pose_model")), None)

    out.note(check_names(names, map_id, len(table)))
    table.insert(1, "name", table["posture"].map(usable_names(names, map_id, len(table))))
    table.insert(2, "module", modules.mask(modules == 0))
    table.insert(3, "percent", 100 * table["seconds"] / table["seconds"].sum())
    out.write("pose_postures", table.assign(stability=stability, map=f"map-{map_id}"))
