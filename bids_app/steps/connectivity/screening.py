"""Tillman's exclusions, for motion and for signal loss in the amygdala. They hold for every group result."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import pandas as pd

from bids_app.outputs.records import Record
from bids_app.outputs.results import Results
from bids_app.settings.connectivity import JOLT_MM, MOVING_MM, ConnectivitySettings
from bids_app.settings.species import Brain, find_species

CRITERIA = ["mean_fd", "max_fd", "dropout_L", "dropout_R"]
MIN_FOR_Z = 20  # participants; among fewer, a z-score says more about the sample than about the scan
SIDES = {"dropout_L": "left", "dropout_R": "right"}
Sample = tuple[str, tuple[tuple[str, str], ...]]  # a template, and the entities that define a task


def poor_scans(records: list[Record], out_dir: Path, settings: ConnectivitySettings) -> Iterator[tuple[Record, str]]:
    """The visits whose seed maps and coupling are left out, each with its reasons."""
    for visits in samples(records).values():
        table, scale = criteria(visits), brain_of(Results(out_dir, tuple(visits))).scale
        scores = (table - table.mean()) / table.std()
        has_scores = len({visit.subject for visit in visits}) >= MIN_FOR_Z
        for index, visit in enumerate(visits):
            reasons = list(_past_limits(table.iloc[index], scale, settings))
            reasons = reasons or (list(_unusual(scores.iloc[index], settings)) if has_scores else [])
            if reasons:
                yield visit, " ".join(reasons)


def samples(records: Iterable[Record]) -> dict[Sample, list[Record]]:
    """The steps that wrote a visit's seed maps, sorted into those that can be compared."""
    found: dict[Sample, list[Record]] = {}
    for record in records:
        if output := next((output for output in record.outputs if output.kind == "seed_map"), None):
            task = tuple(sorted(item for item in output.entities.items() if item[0] not in ("sub", "ses")))
            found.setdefault((output.fields["space"], task), []).append(record)
    return found


def criteria(visits: list[Record]) -> pd.DataFrame:
    rows = [{value.name: value.value for value in visit.quality} for visit in visits]
    return pd.DataFrame(rows, columns=CRITERIA, dtype=float)


def brain_of(results: Results) -> Brain:
    """From the maps themselves, since `--species` need not be repeated at group level."""
    species = find_species(results.find("seed_map")[0].metadata["Species"])
    assert species is not None and species.brain is not None
    return species.brain


def _past_limits(values: pd.Series, scale: float, settings: ConnectivitySettings) -> Iterator[str]:
    if values["mean_fd"] > (limit := settings.max_mean_fd or MOVING_MM * scale):
        yield f"Its mean displacement is {values['mean_fd']:.2f} mm, over {limit:g} (connectivity.max_mean_fd)."
    if values["max_fd"] > (limit := settings.max_fd or JOLT_MM * scale):
        yield f"Its largest displacement is {values['max_fd']:.2f} mm, over {limit:g} (connectivity.max_fd)."
    for name, side in SIDES.items():
        if values[name] < (limit := settings.min_dropout_ratio):
            found = f"The {side} amygdala has {values[name]:.2f} of the striatum's signal"
            yield f"{found}, under {limit:g} (connectivity.min_dropout_ratio)."


def _unusual(scores: pd.Series, settings: ConnectivitySettings) -> Iterator[str]:
    if 0 < settings.motion_z < scores["max_fd"]:
        found = f"Its largest displacement has z = {scores['max_fd']:.2f}"
        yield f"{found}, over {settings.motion_z:g} (connectivity.motion_z)."
    for name, side in SIDES.items():
        if scores[name] < settings.dropout_z < 0:
            found = f"The {side} amygdala's share of the striatum's signal has z = {scores[name]:.2f}"
            yield f"{found}, under {settings.dropout_z:g} (connectivity.dropout_z)."
