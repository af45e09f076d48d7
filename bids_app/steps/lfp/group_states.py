"""States at group level: mean spectra, spectrograms and comodulograms, and tests of the band values."""

from collections.abc import Callable

import pandas as pd

from bids_app.inputs.spellings import usual_spellings
from bids_app.methods.lfp import pooling
from bids_app.methods.lfp.spectra import MIN_SEGMENTS
from bids_app.outputs.names import defining, join_entities
from bids_app.outputs.results import Product, Results
from bids_app.outputs.writer import Derivatives
from bids_app.steps.lfp import text


def summarise_states(results: Results, out: Derivatives) -> None:
    coherences = {join_entities(product.entities): product for product in results.find("lfp_coherence")}

    def spectra(psd: Product) -> pd.DataFrame:
        coherence, about = coherences[join_entities(psd.entities)].read(), psd.metadata
        table = pooling.spectra_by_site(psd.read(), coherence, about["Sites"], about["SegmentDuration"])
        return table[table["state"].map(lambda state: about["States"][state]["Segments"] >= MIN_SEGMENTS)]

    def coupling(product: Product) -> pd.DataFrame:
        return pooling.coupling_by_site(product.read(), product.metadata["Sites"])

    def onsets(product: Product) -> pd.DataFrame:
        return product.read().rename(columns={"change": "value"})

    for kind, output, read, axes in (
        ("lfp_psd", "lfp_group_spectra", spectra, ["measure", "frequency"]),
        ("lfp_coupling", "lfp_group_coupling", coupling, ["phase", "amplitude"]),
        ("lfp_onsets", "lfp_group_onsets", onsets, ["time", "frequency"]),
    ):
        if products := results.find(kind):
            out.write(output, pooling.means(_by_visit(products, read), ["state", "site", *axes]))
    out.write("lfp_group_states", tests := pooling.tests(_by_visit(results.find("lfp_bands"), Product.read)))
    if tests["p"].notna().any():
        out.describe(text.STATE_TESTS)


def _by_visit(products: list[Product], read: Callable[[Product], pd.DataFrame]) -> pd.DataFrame:
    """Each recording under its task, and also under its session if that is one of several that participants share."""
    sessions: dict[str, dict[str | None, set[str]]] = {}
    for product in products:
        sessions.setdefault(_task(product), {}).setdefault(product.entities.get("ses"), set()).add(product.subject)
    tables, is_alone = [], len({product.subject for product in products}) == 1
    for product in products:
        table, task, session = read(product), _task(product), product.entities.get("ses")
        is_apart = session and len(sessions[task]) > 1 and (is_alone or len(sessions[task][session]) > 1)
        visits = [task, f"ses-{session}_{task}"] if is_apart else [task]
        tables += [table.assign(participant=product.subject, visit=visit) for visit in visits]
    spellings = usual_spellings(state for table in tables for state in table["state"].unique())
    return pd.concat(tables, ignore_index=True).replace({"state": spellings})


def _task(product: Product) -> str:
    return join_entities(defining(product.entities))
