"""Postures across recordings: how alike their modules are, and the effects of animal, task and other factors."""

import numpy as np
import pandas as pd

from bids_app.engine.task import Gather, Task
from bids_app.errors import InputError, Skip
from bids_app.inputs.sheets import IDS
from bids_app.methods.pose.comparison import Agreement, cell_table, cut_table, effect_table
from bids_app.outputs.names import join_entities, visit_ids
from bids_app.outputs.results import Product, Results
from bids_app.outputs.writer import Derivatives
from bids_app.settings.pose import PoseSettings
from bids_app.settings.section import nearest
from bids_app.steps.plan import Plan
from bids_app.steps.pose import text
from bids_app.steps.pose.usage import plan_usage

ENTITIES = ("task", "acq", "ses", "run")


def plan_comparison(plan: Plan, earlier: Results, postures: Task) -> None:
    with plan.attempt("pose"):
        visits = sorted({visit_ids(record.entities) for record in earlier.done}, key=str)
        described = plan.participants.variables(visits)
        variables = described.table
        known = [*ENTITIES, *variables.columns.drop(list(IDS))]
        for name in set(plan.settings.pose.factors or ()) - set(known):
            cause = f"pose.factors names {name}, which is neither a column nor an entity.{nearest(name, known)}"
            raise InputError(plan.participants.path, cause, f"Choose among {', '.join(known)}.")
        results, seed = Gather(tuple(plan.tasks_of("pose", "postures")), earlier), plan.request.seed
        arguments = {"results": results, "variables": variables, "settings": plan.settings.pose, "seed": seed}
        plan.add("pose", "compare", None, compare_recordings, **arguments)
        plan_usage(plan, results, described, postures)


def compare_recordings(
    results: Results, variables: pd.DataFrame, settings: PoseSettings, seed: int, out: Derivatives
) -> None:
    recordings = results.find("pose_occupancy")
    if len(recordings) < 2:
        raise Skip(f"Comparing postures takes two recordings, and there is {len(recordings) or 'none'}.")
    names = [join_entities(recording.entities) for recording in recordings]
    tables = [recording.read() for recording in recordings]
    agreement, measures = Agreement(tables), _measures(results).reindex(names)
    factors = _factors(recordings, variables, settings.factors)
    rng, repeated = np.random.default_rng(seed), settings.tests == "repeated"
    effects = effect_table(measures, agreement, factors, settings.factors, repeated, settings.shuffles, rng)

    occupancy = pd.DataFrame([table.set_index("posture")["occupancy"] for table in tables], names)
    out.write("pose_effects", effects)
    out.write("pose_agreement", agreement.pairs(names))
    out.write("pose_cells", cell_table(agreement, factors, settings.shuffles, rng))
    out.write("pose_cut_agreement", cut_table(_trees(results, names), factors, repeated, rng))
    out.write("pose_recordings", measures.join(occupancy.add_prefix("posture_")).reset_index(names="recording"))
    out.describe(text.comparison(repeated))


def _trees(results: Results, names: list[str]) -> list[tuple[np.ndarray, np.ndarray]]:
    products = {join_entities(product.entities): product for product in results.find("pose_matrices")}
    return [(own["postures"], own["dendrogram"]) for own in (products[name].read() for name in names)]


def _measures(results: Results) -> pd.DataFrame:
    """A row for each recording, where measures.tsv combines a visit's runs."""
    values = results.measures().query("family == 'pose'").copy()
    values["recording"] = values["entities"].map(join_entities)
    return values.pivot(index="recording", columns="name", values="value")


def _factors(recordings: list[Product], variables: pd.DataFrame, named: tuple[str, ...] | None) -> pd.DataFrame:
    """Text for each recording: its animal, its task, and the factors named, or else each column that makes groups."""
    by_visit = variables.fillna({"session_id": ""}).set_index(list(IDS))
    visits = [(participant, session or "") for participant, session in (visit_ids(r.entities) for r in recordings)]
    table = by_visit.loc[visits].reset_index(drop=True)
    if named is None:
        text = by_visit.select_dtypes(exclude="number")
        named = tuple(name for name in text if 1 < text[name].nunique() < text[name].count())
    entities = pd.DataFrame([recording.entities for recording in recordings]).reindex(columns=["sub", *ENTITIES])
    table = table.assign(**entities[list(ENTITIES)].astype(object).fillna("none"), animal=entities["sub"])
    return table[list(dict.fromkeys(["animal", "task", *named]))].astype(object).map(str, na_action="ignore")
