"""FA and MD along each tract in every scan, and their change with age."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bids_app.errors import Skip
from bids_app.methods.dwi.profiles import Course
from bids_app.methods.dwi.tensors import sample_within
from bids_app.methods.statistics.design import NotEstimable
from bids_app.methods.statistics.inference import fdr
from bids_app.methods.statistics.mixed import fit_mixed
from bids_app.outputs.names import join_entities, visit_ids
from bids_app.outputs.results import Results
from bids_app.outputs.writer import Derivatives
from bids_app.steps.dwi.atlas import Builds, Scan, to_atlas

MEASURES = ["fa", "md"]
VISIT = ["participant_id", "session_id"]
REPEATS = ("sub", "ses", "run", "dir")  # scans that differ only in these are of one protocol
MIN_NODES = 0.8  # the share of a tract that a scan must cover to have a mean


def read_profiles(scans: list[Scan], tracts: Results, builds: Builds | None, out: Derivatives) -> None:
    courses: dict[str, Course] = tracts.kept("courses")
    if not courses:
        raise Skip("Every tract is empty or has too few streamlines, so there are no profiles.")
    tables = []
    for scan in scans:
        table, entities = pd.concat(_profiles(scan, courses, builds)), scan.tensors.entities
        for tract, means in _tract_means(table, ["tract"]).iterrows():
            values = {f"{name.upper()}_{tract}": means[name] for name in MEASURES}
            out.measure("dwitract", values, scan.tensors)
        protocol = join_entities({key: value for key, value in entities.items() if key not in REPEATS})
        ids = dict(zip(VISIT, visit_ids(entities), strict=True))
        tables.append(table.assign(**ids, scan=scan.label, acquisition=protocol or None))
    columns = [*VISIT, "scan", "acquisition", "tract", "node", *MEASURES]
    out.write("dwi_profiles", pd.concat(tables)[columns], space=tracts.one("dwi_tracts").fields["space"])
    out.describe("""The streamlines' points were carried into each scan, where FA and MD were read and averaged at the
        nearest node of the tract's core.""")


def relate_to_age(profiles: Results, ages: dict[str, float | None], out: Derivatives) -> None:
    product = profiles.one("dwi_profiles")
    table = pd.read_csv(product.path, sep="\t", na_values="n/a", keep_default_na=False, dtype={"scan": str})
    table = table.assign(age=table["scan"].map(ages).astype(float)).dropna(subset="age")
    if table["age"].nunique() < 2:
        raise Skip("There is no test of change with age, because the scans are not of known and different ages.")
    table = table.fillna({"session_id": "", "acquisition": ""})
    keys = ["acquisition", "tract", *VISIT, "age"]
    nodes = table.groupby([*keys, "node"], as_index=False, sort=False)[MEASURES].mean()
    means = _tract_means(nodes, keys).reset_index()
    space = product.fields["space"]
    out.write("dwi_tract_means", means, space=space)
    out.write("dwi_age", age_effects(means, ["tract"]), space=space)
    out.write("dwi_node_age", age_effects(nodes, ["tract", "node"]), space=space)
    out.describe("""FA and MD, of each tract and at each node, were regressed on age, with a random intercept for each
        participant who had several visits. The false discovery rate was controlled within each table of tests.""")


def age_effects(table: pd.DataFrame, places: list[str]) -> pd.DataFrame:
    """A test for each acquisition, place and measure. Protocols differ in FA, so they are never pooled."""
    keys, rows = ["acquisition", *places], []
    for labels, own in table.groupby(keys, sort=False):
        rows += [dict(zip(keys, labels, strict=True)) | {"measure": name} | _slope(own, name) for name in MEASURES]
    columns = [*keys, "measure", "n", "participants", "intercept", "slope", "ci_low", "ci_high", "t", "df", "p"]
    effects = pd.DataFrame(rows).reindex(columns=[*columns, "q", "reason"])
    return effects.assign(q=fdr(effects["p"].to_numpy(float)))


def _slope(table: pd.DataFrame, measure: str) -> dict[str, object]:
    known = table.dropna(subset=measure)
    counts = {"n": len(known), "participants": known["participant_id"].nunique()}
    try:
        fit = fit_mixed(known[measure], known[["age"]], known["participant_id"])
    except NotEstimable as reason:
        return counts | {"reason": f"There is no test, because {reason}."}
    effect = fit.effect("age")
    return counts | effect._asdict() | {"slope": effect.estimate, "intercept": fit.effect("intercept").estimate}


def _profiles(scan: Scan, courses: dict[str, Course], builds: Builds | None) -> Iterator[pd.DataFrame]:
    """Read in the scan's own maps, which no resampling has smoothed."""
    fa, md, transform = scan.fa.read(), scan.md.read(), to_atlas(scan, builds)
    maps = fa.with_data(np.stack([fa.data, md.data], axis=-1))
    pulled = transform.pull(np.concatenate([course.points for course in courses.values()]))
    ends = np.cumsum([len(course.points) for course in courses.values()])
    parts = np.split(sample_within(maps, md.data > 0, pulled), ends[:-1])
    for (name, course), values in zip(courses.items(), parts, strict=True):
        profiles = dict(zip(MEASURES, map(course.profile, values.T), strict=True))
        yield pd.DataFrame({"tract": name, "node": np.arange(len(course.core)) + 1, **profiles})


def _tract_means(table: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    groups = table.groupby(keys, sort=False)[MEASURES]
    return groups.mean().where(groups.count().div(groups.size(), axis=0) >= MIN_NODES)
