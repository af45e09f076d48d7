"""A run's responses to its conditions, and how they change its coupling."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bids_app.errors import InputError
from bids_app.inputs.connectivity.bold import BoldRun
from bids_app.inputs.events import read_events
from bids_app.methods.connectivity.parcels import overlap
from bids_app.methods.connectivity.responses import Estimates, Model, Weights
from bids_app.methods.connectivity.series import Series
from bids_app.methods.connectivity.task import Task
from bids_app.methods.space import Space
from bids_app.outputs.findings import Unused
from bids_app.outputs.labels import as_label, labels_for
from bids_app.outputs.writer import Derivatives
from bids_app.settings.statistics import contrast_weights
from bids_app.steps.connectivity import quality
from bids_app.steps.connectivity.seeds import OWN, seed_labels

UNNAMED = "event"
SIGN = re.compile(r"\+|[-−](?!\w)|(?<!\w)[-−]")  # and no hyphen
MAX_MAPPED = 24  # conditions of a run. More are single trials, which get the table alone


@dataclass(frozen=True)
class Events:
    path: Path
    sidecars: tuple[Path, ...]


@dataclass(frozen=True, eq=False)
class Answer:
    """To one condition or contrast."""

    regions: Estimates
    voxels: Estimates | None
    precision: float  # by which runs are weighed


@dataclass(frozen=True, eq=False)
class Responses:
    """Of a run, or of a visit."""

    regions: pd.DataFrame  # atlas and name
    space: Space
    answers: dict[tuple[str | None, str], Answer]  # by trial type, and with a seed for its interaction

    @classmethod
    def combined(cls, runs: Sequence["Responses"]) -> "Responses":
        space, answers = Space(runs[0].space.grid, np.any([run.space.mask for run in runs], axis=0)), {}
        for key in dict.fromkeys(key for run in runs for key in run.answers):
            having = [(run.space, run.answers[key]) for run in runs if key in run.answers]
            weights = [answer.precision for _, answer in having]
            maps = [answer.voxels and _on(space, own, answer.voxels) for own, answer in having]
            voxels = Estimates.combined([own for own in maps if own], weights) if all(maps) else None
            answers[key] = Answer(Estimates.combined([a.regions for _, a in having], weights), voxels, sum(weights))
        return cls(runs[0].regions, space, answers)

    def table(self, is_interaction: bool) -> pd.DataFrame | None:
        tables = []
        for (seed, trial_type), answer in self.answers.items():
            if bool(seed) == is_interaction:
                test, own = answer.regions.test, {"seed": seed} if seed else {}
                values = {"estimate": test.estimate, "t": test.t, "df": test.df, "p": test.p}
                table = self.regions[["name"]].assign(**own, trial_type=trial_type, **values)
                tables.append(
                    table.assign(atlas=self.regions["atlas"])[
                        [not (seed and overlap(seed, name)) for name in table["name"]]
                    ]
                )
        return pd.concat(tables, ignore_index=True) if tables else None


def read_task(events: Events | None, run: BoldRun, dropped: int, out: Derivatives) -> Task | None:
    """Onsets count from the start of the first stored volume. With a faulty table, the run is taken for rest."""
    if events is None:
        return None
    try:
        table = read_events(events.path, events.sidecars)
    except InputError as error:
        out.note([quality.unread_events(error)])
        return None
    table = table.assign(trial_type=table["trial_type"].replace("", UNNAMED))
    times = run.start_time + run.repetition_time * np.arange(dropped, run.volumes)
    is_inside = (table["onset"] < times[-1]) & (table["onset"] + table["duration"].fillna(0) >= 0)
    out.note(quality.events(table, is_inside, run, events.path))
    return Task(table[is_inside], times, run.has_agent) if is_inside.any() else None


def estimate(
    model: Model,
    series: Series,
    means: np.ndarray,
    regions: pd.DataFrame,
    contrasts: Sequence[str],
    seeds: Sequence[str],
    out: Derivatives,
) -> Responses:
    """`means` has a column for each of the `regions`. The `seeds` are those of them whose interactions are wanted."""
    named = {text: contrast_weights(text) for text in contrasts}
    out.note(quality.contrasts(named, list(model.tested)))
    asked: dict[str, Weights] = {str(name): {str(name): 1.0} for name in model.tested}
    mapped = set(named) | set(asked if len(asked) <= MAX_MAPPED else ())
    asked |= {text: weights for text, weights in named.items() if set(weights) <= set(model.tested)}
    columns = {name: means[:, place] for place, name in enumerate(regions["name"]) if name in seeds}
    models = {None: model} | {seed: model.with_seed(own) for seed, own in columns.items() if np.isfinite(own).all()}
    answers: dict[tuple[str | None, str], Answer] = {}
    for seed, own in models.items():
        precisions = {name: own.precision(weights) for name, weights in asked.items()}
        known = {name: weights for name, weights in asked.items() if precisions[name]}
        out.note(quality.estimable(asked.keys() - known.keys(), seed))
        tables, maps = own.fit(means, known), own.fit(series.steady, {n: known[n] for n in known if n in mapped})
        nothing = Estimates(*np.full((3, len(regions)), np.nan))
        answers |= {(seed, n): Answer(tables.get(n, nothing), maps.get(n), precisions[n]) for n in asked}
    return Responses(regions.reset_index(drop=True), series.space, answers)


def write_responses(responses: Responses, kind: str, about: Mapping[str, Any], out: Derivatives) -> None:
    """`kind` is `run` or `visit`."""
    for desc in ("responses", "ppi"):
        if (table := responses.table(desc == "ppi")) is not None:
            out.write(f"{kind}_{desc}", table)
    labels = condition_labels([trial_type for _, trial_type in responses.answers])
    seeds = seed_labels(seed for seed, _ in responses.answers if seed)
    for (seed, trial_type), answer in responses.answers.items():
        fields = {"space": about["Template"], "seed": seed and seeds[seed], "cond": labels[trial_type]}
        described = {**about, "TrialType": trial_type} | ({"Seed": seed} if seed else {})
        for stat, values in {"effect": own.effect, "t": own.t}.items() if (own := answer.voxels) else ():
            units = {"Units": "t" if stat == "t" else "percent per percent" if seed else "percent"}
            out.write(
                f"{kind}_response_map", responses.space.image(values), None, described | units, **fields, stat=stat
            )


def measure_responses(table: pd.DataFrame, names: Mapping[str, str], source: Any, out: Derivatives) -> None:
    """The rows of the regions that `names` gives a column's name to."""
    labels = condition_labels(list(table["trial_type"]))
    for trial_type, own in table[table["name"].isin(names)].groupby("trial_type", sort=False):
        values = dict(zip(own["name"].map(names), own["estimate"], strict=True))
        text = labels[trial_type] if SIGN.search(trial_type) else trial_type  # or the group level would drop the signs
        out.measure("response", values, source, text=text, slot="cond", cond=labels[trial_type])


def measure_seeds(responses: Responses, out: Derivatives) -> None:
    table = responses.table(is_interaction=False)
    if table is None:
        return
    if (count := table["trial_type"].nunique()) > 2 * MAX_MAPPED:
        why = f"{count} conditions and contrasts are too many for measures.tsv; they are in the visit's own table."
        out.note([Unused("the seeds' responses", why)])
    else:
        measure_responses(table, {name: name for name in OWN}, None, out)


def condition_labels(texts: Sequence[str]) -> dict[str, str]:
    """Signs are always spelt out, so that one animal's CS+ and another's CS- never share a name."""
    signed = {as_label(text) for text in texts if SIGN.search(text)}
    return labels_for(texts, signed - set(texts))


def _on(whole: Space, own: Space, estimates: Estimates) -> Estimates:
    return Estimates(*(own.image(v).data[whole.mask] for v in (estimates.effect, estimates.variance, estimates.df)))
