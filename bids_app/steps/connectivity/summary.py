"""Regional coupling and responses across the study: every visit's rows in one table, tested against zero."""

from collections.abc import Sequence

import pandas as pd

from bids_app.errors import InputError
from bids_app.methods.connectivity.group import MIN_PARTICIPANTS
from bids_app.methods.regions import SIDES
from bids_app.methods.statistics.inference import fdr, one_sample
from bids_app.outputs.labels import sided_labels
from bids_app.outputs.names import defining, join_entities, visit_ids
from bids_app.outputs.results import Product, Results
from bids_app.outputs.writer import Derivatives
from bids_app.settings.section import nearest
from bids_app.steps.connectivity import text
from bids_app.steps.connectivity.responses import measure_responses
from bids_app.steps.connectivity.seeds import ONE_SIDED, OWN, seed_labels
from bids_app.steps.statistics.columns import RERUN, is_match

DIFFERENCE = "BST - Ce"
# The visits' tables, with the column that is tested and those that make a family of tests.
TABLES = {
    "coupling": ("visit_coupling", "z", ["seed"]),
    "responses": ("visit_responses", "estimate", ["trial_type"]),
    "ppi": ("visit_ppi", "estimate", ["seed", "trial_type"]),
}


def summarise(visits: Results, out: Derivatives) -> None:
    for name, (kind, tested, keys) in TABLES.items():
        if products := visits.find(kind):
            table = pd.concat(map(_labelled, products), ignore_index=True)
            out.write(f"group_{name}", table.drop(columns="protocol"))
            table = pd.concat([table, _differences(table)]) if name == "coupling" else table
            if len(tests := _against_zero(table, tested, ["protocol", *keys])):
                out.write("group_region_tests", tests, table=name)
                out.describe([] if name != "coupling" else text.REGION_TESTS)


def measure_regions(visits: Results, patterns: Sequence[str], out: Derivatives) -> None:
    """Those that connectivity.regions names join measures.tsv."""
    tables = {product: product.read() for product in visits.find("visit_coupling")}
    names = sided_labels(_chosen(patterns, [name for table in tables.values() for name in table["name"]]))
    for product, table in tables.items():
        rows = table[table["name"].isin(names) & ~table["seed"].isin(ONE_SIDED)]
        seeds = seed_labels(rows["seed"])
        for row in rows.itertuples():
            out.measure("connectivity", {f"{seeds[row.seed]}_{names[row.name]}": row.z}, product, text=row.name)
    for product in visits.find("visit_responses"):
        measure_responses(product.read(), {name: names[name] for name in names if name not in OWN}, product, out)


def _chosen(patterns: Sequence[str], names: list[str]) -> list[str]:
    """A name without a side brings its sides."""
    known, chosen = list(dict.fromkeys(names)), []
    for pattern in patterns:
        if not (found := [name for name in known if any(is_match(pattern + side, name) for side in ("", *SIDES))]):
            cause = f"connectivity.regions names {pattern!r}, which is none of its regions.{nearest(pattern, known)}"
            raise InputError("group/connectivity/coupling.tsv", cause, RERUN)
        chosen += found
    return chosen


def _labelled(product: Product) -> pd.DataFrame:
    (participant, session), table = visit_ids(product.entities), product.read()
    own = {"participant_id": participant, "session_id": session, "recording": join_entities(product.entities)}
    return pd.DataFrame(own | {"protocol": join_entities(defining(product.entities))}, table.index).join(table)


def _differences(table: pd.DataFrame) -> pd.DataFrame:
    keys = ["participant_id", "recording", "protocol", "atlas", "name"]
    ce, bst = (table[table["seed"] == seed].set_index(keys)["z"] for seed in ("Ce", "BST"))
    return (bst - ce).dropna().reset_index().assign(seed=DIFFERENCE)


def _against_zero(table: pd.DataFrame, tested: str, family: list[str]) -> pd.DataFrame:
    """A participant's visits are averaged."""
    keys = [*family, "atlas", "name"]
    means = table.groupby([*keys, "participant_id"], sort=False)[tested].mean().unstack("participant_id")
    means = means[means.count(axis=1) >= MIN_PARTICIPANTS]
    tests = pd.DataFrame(one_sample(means.to_numpy().T)._asdict(), means.index).assign(n=means.count(axis=1))
    return tests.assign(q=tests.groupby(family)["p"].transform(fdr)).reset_index()
