"""How well the program's bouts agree with a lab's raters, and the raters with each other."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from bids_app.errors import InputError, Skip, warn
from bids_app.inputs.freezing import raters
from bids_app.methods.freezing.agreement import CONSENSUS, PROGRAM, at_frames, compare_scorers, verdict
from bids_app.outputs.names import join_entities
from bids_app.outputs.results import Product, Results
from bids_app.outputs.writer import Derivatives
from bids_app.steps.freezing import text
from bids_app.steps.plan import Plan

Traces = dict[tuple[str, str], Product]  # by scoring (freezing or posefreezing) and recording


def plan_agreement(plan: Plan, results: Results) -> None:
    root = plan.request.out_dir
    sheets, keys = raters.list_files(root, "*"), raters.list_files(root, "clips-*", (".json",))
    tables = raters.list_files(root, "*/*")
    if sheets or tables:
        plan.add("freezing", "raters", None, compare_raters, results=results, sheets=sheets, keys=keys, tables=tables)


def compare_raters(
    results: Results, sheets: list[Path], keys: list[Path], tables: list[Path], out: Derivatives
) -> None:
    traces = {(trace.fields["desc"], join_entities(trace.entities)): trace for trace in results.find("freezing_trace")}
    rows = [*_by_clip(traces, sheets, keys), *_by_frame(traces, tables)]
    if not rows:
        raise Skip(f"Nothing in {raters.FOLDER} is of a recording that was scored.")
    out.write("freezing_agreement", pd.DataFrame(rows))
    if any(trace.metadata["Review"] for trace in traces.values()):
        warn(raters.FOLDER, "some bouts were reviewed, so the agreement is not that of the automatic scoring alone.")
    out.describe(text.RATERS)


def _by_clip(traces: Traces, sheets: list[Path], keys: list[Path]) -> Iterator[dict[str, float | str]]:
    """The program's answer is from its present bouts, so that one set of ratings can judge any settings."""
    clips = {name: clip for key in keys for name, clip in raters.read_key(key).items()}
    answers: dict[str, dict[str, float]] = {}
    for path in sheets:
        if (name := _rater(path.stem, path)) in answers:
            raise InputError(path, f"{name} has another sheet.", "Keep one sheet for each rater.")
        answers[name] = raters.read_sheet(path, clips)
    if not answers:
        return
    program = dict.fromkeys(clips, np.nan)
    for recording in {clip.recording for clip in clips.values()}:
        if product := traces.get(("freezing", recording)):
            trace = product.read()
            program |= {n: verdict(trace, c.onset, c.duration) for n, c in clips.items() if c.recording == recording}
    scores = {name: np.array([own.get(clip, np.nan) for clip in clips]) for name, own in answers.items()}
    for row in compare_scorers(np.array(list(program.values())), scores):
        yield {"scoring": "freezing", "unit": "clips", **row}


def _by_frame(traces: Traces, tables: list[Path]) -> Iterator[dict[str, float | str]]:
    rated = _match_tables(tables, {recording for _, recording in traces})
    names = sorted({name for own in rated.values() for name in own})
    for scoring in sorted({scoring for scoring, recording in traces if recording in rated}):
        frames = [_frames(traces[scoring, key].read(), own) for key, own in rated.items() if (scoring, key) in traces]
        table = pd.concat(frames).reindex(columns=[PROGRAM, *names])
        for row in compare_scorers(table[PROGRAM].to_numpy(), {name: table[name].to_numpy() for name in names}):
            yield {"scoring": scoring, "unit": "frames", **row}


def _match_tables(tables: list[Path], recordings: set[str]) -> dict[str, dict[str, Path]]:
    """By recording and rater. A table's name holds enough of the entities to tell which recording it is of."""
    rated: dict[str, dict[str, Path]] = {}
    for path in tables:
        named = {pair for pair in path.stem.split("_") if "-" in pair and not pair.startswith("desc-")}
        fitting = [key for key in recordings if named == set(key.split("_"))]
        fitting = fitting or [key for key in recordings if named and named <= set(key.split("_"))]
        if len(fitting) != 1:
            warn(path, f"left out: its name fits {len(fitting)} scored recordings. Name it as in sub-01_task-nec.tsv.")
        elif (other := rated.setdefault(fitting[0], {}).setdefault(_rater(path.parent.name, path), path)) != path:
            raise InputError(path, f"{other.name} is of the same recording.", "Keep one.")
    return rated


def _frames(trace: pd.DataFrame, tables: dict[str, Path]) -> pd.DataFrame:
    onsets, scores = trace["onset"].to_numpy(), {PROGRAM: trace["freezing"].to_numpy()}
    for name, path in tables.items():
        rated = raters.read_bouts(path)
        if len(rated.bouts) and rated.bouts.max() > onsets[-1] + 1:
            warn(path, f"its bouts go on to {rated.bouts.max():g}, past the {onsets[-1]:.0f} s scored. Are they in s?")
        scores[name] = at_frames(rated.bouts, rated.scored, onsets)
    return pd.DataFrame(scores, dtype=np.float32)


def _rater(name: str, path: Path) -> str:
    if name in (PROGRAM, CONSENSUS):
        raise InputError(path, f"a rater cannot be called {name}.", "Rename it.")
    return name
