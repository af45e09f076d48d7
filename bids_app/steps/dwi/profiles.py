"""FA and MD along each tract in every scan, and their change with age."""

import pandas as pd

from bids_app.errors import Skip
from bids_app.methods.dwi.age import MEASURES, age_effects, by_visit, tract_means
from bids_app.methods.dwi.profiles import Course, profiles_in
from bids_app.outputs.names import join_entities, visit_ids
from bids_app.outputs.results import Results
from bids_app.outputs.writer import Derivatives
from bids_app.steps.dwi import text
from bids_app.steps.dwi.atlas import Builds, Scan, to_atlas

VISIT = ["participant_id", "session_id"]
REPEATS = ("sub", "ses", "run", "dir")  # scans that differ only in these are of one protocol


def read_profiles(scans: list[Scan], tracts: Results, builds: Builds | None, out: Derivatives) -> None:
    courses: dict[str, Course] = tracts.kept("courses")
    if not courses:
        raise Skip("Every tract is empty or has too few streamlines, so there are no profiles.")
    tables = []
    for scan in scans:
        table = profiles_in(scan.fa.read(), scan.md.read(), courses, to_atlas(scan, builds))
        for tract, means in tract_means(table, ["tract"]).iterrows():
            out.measure("dwitract", {f"{name.upper()}_{tract}": means[name] for name in MEASURES}, scan.tensors)
        entities = scan.tensors.entities
        protocol = join_entities({key: value for key, value in entities.items() if key not in REPEATS})
        ids = dict(zip(VISIT, visit_ids(entities), strict=True))
        tables.append(table.assign(**ids, scan=scan.label, acquisition=protocol or None))
    columns = [*VISIT, "scan", "acquisition", "tract", "node", *MEASURES]
    out.write("dwi_profiles", pd.concat(tables)[columns], space=tracts.one("dwi_tracts").fields["space"])
    out.describe(text.PROFILES)


def relate_to_age(profiles: Results, ages: dict[str, float | None], out: Derivatives) -> None:
    product = profiles.one("dwi_profiles")
    table = pd.read_csv(product.path, sep="\t", na_values="n/a", keep_default_na=False, dtype={"scan": str})
    table = table.assign(age=table["scan"].map(ages).astype(float)).dropna(subset="age")
    if table["age"].nunique() < 2:
        raise Skip("There is no test of change with age, because the scans are not of known and different ages.")
    (nodes, means), space = by_visit(table), product.fields["space"]
    out.write("dwi_tract_means", means, space=space)
    out.write("dwi_age", age_effects(means, ["tract"]), space=space)
    out.write("dwi_node_age", age_effects(nodes, ["tract", "node"]), space=space)
    out.describe(text.AGE)
