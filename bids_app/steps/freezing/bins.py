"""The halves, minutes and trials of every recording, numbered on through each visit's runs."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from bids_app.inputs.sheets import IDS
from bids_app.inputs.source import split_name
from bids_app.inputs.spellings import usual_spellings
from bids_app.methods.freezing.group import numbered
from bids_app.outputs.names import join_entities, visit_ids
from bids_app.outputs.results import Product, Results
from bids_app.settings.analyses import TRACKS
from bids_app.steps.freezing import quality


def read_bins(results: Results) -> pd.DataFrame:
    runs = sorted(results.find("freezing_bins"), key=lambda product: _run(product.entities))
    missing = _first_missing_runs(results)
    adrift = [product for product in runs if _run(product.entities) > missing.get(_visit(product), np.inf)]
    quality.missing_runs([join_entities(product.entities) for product in adrift])
    return numbered(_in_one_spelling(pd.concat(_read(product, product in adrift) for product in runs)))


def _read(product: Product, is_adrift: bool) -> pd.DataFrame:
    bins = product.read().sort_values("onset", kind="stable")
    shared = {key: label for key, label in product.entities.items() if key not in ("sub", "run")}
    condition = "_".join(filter(None, [product.fields["desc"], join_entities(shared)]))
    names = bins["trial_type"].map(lambda name: f"{name:g}" if isinstance(name, float) else str(name), "ignore")
    bins = bins.assign(condition=condition, subject=product.subject, trial_type=names.astype(object))
    others = join_entities({key: label for key, label in shared.items() if key not in ("ses", "task")})
    bins = bins.assign(**dict(zip(IDS, visit_ids(product.entities), strict=True)), task=shared.get("task"))
    bins["scoring"] = "_".join(filter(None, [product.fields["desc"], others]))
    return bins[bins["bin"] == "half"] if is_adrift else bins


def _in_one_spelling(bins: pd.DataFrame) -> pd.DataFrame:
    spellings = usual_spellings(bins["trial_type"].dropna())
    return bins.assign(trial_type=bins["trial_type"].map(lambda name: spellings.get(name, name)).astype(object))


def _first_missing_runs(results: Results) -> dict[tuple[str, str], float]:
    """For each visit and kind of scoring, the first run that failed or is excluded."""
    missing: dict[tuple[str, str], float] = {}
    for record in results.records:
        if record.status != "done" and "run" in record.entities:
            is_tracked = any(split_name(Path(source).name)[1] == TRACKS.suffix for source in record.sources)
            key = "posefreezing" if is_tracked else "freezing", _without_run(record.entities)
            missing[key] = min(missing.get(key, np.inf), _run(record.entities))
    return missing


def _visit(product: Product) -> tuple[str, str]:
    return product.fields["desc"], _without_run(product.entities)


def _without_run(entities: Mapping[str, str]) -> str:
    return join_entities({key: label for key, label in entities.items() if key != "run"})


def _run(entities: Mapping[str, str]) -> float:
    return float(entities["run"]) if entities.get("run", "").isdecimal() else 0.0
