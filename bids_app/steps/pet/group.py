"""PET across the study: the mean image, and every region's uptake in one table."""

import pandas as pd

from bids_app.methods.pet.uptake import participant_mean
from bids_app.outputs.names import join_entities, visit_ids
from bids_app.outputs.results import Product, Results
from bids_app.outputs.writer import Derivatives
from bids_app.steps.maps import sets_of_maps, visit_mean
from bids_app.steps.plan import Plan


def plan_group(plan: Plan) -> None:
    results = plan.results.only("pet")
    if results.find("pet_uptake"):
        plan.add("pet", "summary", None, summarise, results=results)


def summarise(results: Results, out: Derivatives) -> None:
    tables = [_labelled(product) for kind in ("pet_uptake", "pet_atlas_uptake") for product in results.find(kind)]
    out.write("pet_group_uptake", pd.concat(tables))
    for entities, maps in sets_of_maps(results.find("pet_scaled")):
        visits: dict[tuple[str, str | None], list[Product]] = {}
        for product in maps:
            visits.setdefault(visit_ids(product.entities), []).append(product)
        grid, owners = maps[0].read().grid, [participant for participant, _ in visits]
        mean = participant_mean((visit_mean(runs, grid) for runs in visits.values()), owners)
        out.write("pet_group_mean", mean, entities, {"Participants": len(set(owners))})


def _labelled(product: Product) -> pd.DataFrame:
    participant, session = visit_ids(product.entities)
    recording = {"recording": join_entities(product.entities), "atlas": product.fields.get("atlas", "EAc")}
    table = product.read()
    return pd.DataFrame({"participant_id": participant, "session_id": session} | recording, table.index).join(table)
