"""Regional volumes against age."""

import pandas as pd

from bids_app.errors import InputError, Skip
from bids_app.inputs.participants import Participants
from bids_app.methods.regions import SIDES
from bids_app.methods.templates.growth import growth_tables
from bids_app.outputs.results import Results
from bids_app.outputs.writer import Derivatives
from bids_app.steps.plan import Plan
from bids_app.steps.templates import text
from bids_app.steps.templates.choice import SPECIES_OF


def plan_growth(plan: Plan) -> None:
    """Planned where the visits have ages that differ."""
    anatomies = plan.results.only("anat")
    try:
        participants = participants_of(plan)
        visits = [(mask.subject, mask.session) for mask in anatomies.find("anat_mask")]
        ages = {visit: years for visit in visits if (years := participants.age(*visit)) is not None}
    except InputError as error:  # nobody asked for this analysis, so it is no failure
        raise Skip(f"Volumes are not set against age. {error}") from error
    if len(set(ages.values())) > 1:
        rows = [
            (f"sub-{subject}", session and f"ses-{session}", 12 * years) for (subject, session), years in ages.items()
        ]
        table = pd.DataFrame(rows, columns=["participant_id", "session_id", "age"]).astype({"session_id": object})
        plan.add("anat", "growth", None, model_growth, anatomies=anatomies, ages=table)


def participants_of(plan: Plan) -> Participants:
    """The results' template tells the species, even if `--species` was given at the participant level alone."""
    spaces = sorted({product.fields["space"] for product in plan.results.find("anat_to_template")})
    if len(spaces) > 1:
        remedy = "Select those of one with --participant-label."
        raise Skip(f"Anatomies in {' and '.join(spaces)} are not pooled for growth or a template. {remedy}")
    if spaces and spaces[0] in SPECIES_OF:
        return Participants(plan.request.bids_dir, SPECIES_OF[spaces[0]].name)
    return plan.participants


def model_growth(anatomies: Results, ages: pd.DataFrame, out: Derivatives) -> None:
    measures = anatomies.measures().rename(columns={"name": "region", "value": "volume"})
    measures = measures[~measures["region"].str.endswith(SIDES)].dropna(subset="volume")
    volumes = measures.merge(ages, on=["participant_id", "session_id"])[[*ages.columns, "region", "volume"]]
    curves, models = growth_tables(volumes)
    out.write("growth_volumes", curves)
    out.write("growth_model", models)
    if models["p"].notna().any():
        out.describe(text.GROWTH)
