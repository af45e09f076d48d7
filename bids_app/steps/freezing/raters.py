"""How well the program's bouts agree with a lab's raters, and the raters with each other."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from bids_app.errors import InputError, Skip, warn
from bids_app.inputs.freezing import raters
from bids_app.inputs.freezing.bouts import RatedBouts, read_bouts
from bids_app.inputs.freezing.raters import Clip
from bids_app.methods.clocks import Clock
from bids_app.methods.freezing.agreement import CONSENSUS, PROGRAM, at_frames, compare_scorers, likelier_clock, verdict
from bids_app.outputs.names import join_entities
from bids_app.outputs.results import Product, Results
from bids_app.outputs.writer import Derivatives
from bids_app.steps.freezing import quality, text
from bids_app.steps.plan import Plan

Traces = dict[tuple[str, str], Product]  # by scoring (freezing or posefreezing) and recording


@dataclass(frozen=True)
class Ratings:
    clips: dict[str, Clip] = field(default_factory=dict)
    answers: dict[str, dict[str, float]] = field(default_factory=dict)  # by rater and clip
    tables: dict[str, dict[str, RatedBouts]] = field(default_factory=dict)  # by recording and rater


def plan_agreement(plan: Plan, results: Results) -> None:
    """Each file is read on its own, so that a faulty one costs no other rater."""
    root, ratings = plan.request.out_dir, Ratings()
    sheets, tables = raters.list_files(root, "*"), raters.list_files(root, "*/*")
    recordings = {recording: trace.subject for (_, recording), trace in _traces(results).items()}
    for path in raters.list_keys(root) if sheets else ():
        with plan.attempt("freezing"):
            ratings.clips.update(raters.read_key(path))
    for path in sheets:
        with plan.attempt("freezing"):
            _add_sheet(ratings, path)
    for path in tables:
        with plan.attempt("freezing"):
            _add_table(ratings, path, recordings)
    if sheets or tables:
        plan.add("freezing", "raters", None, compare_raters, results=results, ratings=ratings)


def compare_raters(results: Results, ratings: Ratings, out: Derivatives) -> None:
    traces = _traces(results)
    rows = [*_by_clip(traces, ratings), *_by_frame(traces, ratings.tables)]
    if not rows:
        raise Skip(f"Nothing in {raters.FOLDER} can be compared with a recording that was scored.")
    out.write("freezing_agreement", pd.DataFrame(rows))
    out.note(quality.other_labels([rated for own in ratings.tables.values() for rated in own.values()]))
    if any(trace.metadata["Review"] for trace in traces.values()):
        warn(raters.FOLDER, "some bouts were reviewed, so the agreement is not that of the automatic scoring alone.")
    out.describe(text.RATERS)


def _traces(results: Results) -> Traces:
    return {(trace.fields["desc"], join_entities(trace.entities)): trace for trace in results.find("freezing_trace")}


def _add_sheet(ratings: Ratings, path: Path) -> None:
    if (name := _rater(path.stem, path)) in ratings.answers:
        raise InputError(path, f"{name} has another sheet.", "Keep one sheet for each rater.")
    ratings.answers[name] = raters.read_sheet(path, ratings.clips)


def _add_table(ratings: Ratings, path: Path, recordings: dict[str, str]) -> None:
    """A table's name holds enough of the entities to tell which recording it is of."""
    named = {pair for pair in path.stem.split("_") if "-" in pair and not pair.startswith(("desc-", "tracksys-"))}
    fitting = [key for key in recordings if named == set(key.split("_"))]
    fitting = fitting or [key for key in recordings if named and named <= set(key.split("_"))]
    if len(fitting) != 1:
        warn(path, f"left out: its name fits {len(fitting)} scored recordings. Name it as in sub-01_task-nec.tsv.")
    elif other := ratings.tables.get(fitting[0], {}).get(rater := _rater(path.parent.name, path)):
        raise InputError(path, f"{other.path.name} is of the same recording.", "Keep one.")
    else:
        rated = read_bouts(path, recordings[fitting[0]].lower())
        ratings.tables.setdefault(fitting[0], {})[rater] = rated


def _by_clip(traces: Traces, ratings: Ratings) -> Iterator[dict[str, float | str]]:
    """The program's answer is from its present bouts, so that one set of ratings can judge any settings."""
    if not ratings.answers:
        return
    clips, program = ratings.clips, dict.fromkeys(ratings.clips, np.nan)
    for recording in {clip.recording for clip in clips.values()}:
        if product := traces.get(("freezing", recording)):
            trace = product.read()
            program |= {n: verdict(trace, c.onset, c.duration) for n, c in clips.items() if c.recording == recording}
    scores = {name: np.array([own.get(clip, np.nan) for clip in clips]) for name, own in ratings.answers.items()}
    for row in compare_scorers(np.array(list(program.values())), scores):
        yield {"scoring": "freezing", "unit": "clips", **row}


def _by_frame(traces: Traces, rated: dict[str, dict[str, RatedBouts]]) -> Iterator[dict[str, float | str]]:
    names = sorted({name for own in rated.values() for name in own})
    for scoring in sorted({scoring for scoring, recording in traces if recording in rated}):
        frames = [_frames(traces[scoring, key], own) for key, own in rated.items() if (scoring, key) in traces]
        table = pd.concat(frames).reindex(columns=[PROGRAM, *names])
        for row in compare_scorers(table[PROGRAM].to_numpy(), {name: table[name].to_numpy() for name in names}):
            yield {"scoring": scoring, "unit": "frames", **row}


def _frames(product: Product, tables: dict[str, RatedBouts]) -> pd.DataFrame:
    trace, metadata = product.read(), product.metadata
    onsets, scores = trace["onset"].to_numpy(), {PROGRAM: trace["freezing"].to_numpy()}
    player = Clock(metadata.get("StartTime", 0.0), 1 / metadata.get("PlayerSpeed", 1.0))
    for name, rated in tables.items():
        clock = Clock(player.offset, trace["duration"].mean()) if rated.in_frames else _clock_of(rated, player, trace)
        quality.check_rated(rated, clock(rated.bouts), metadata["ScoredRange"])
        scores[name] = at_frames(clock(rated.bouts), clock(rated.scored), onsets)
    return pd.DataFrame(scores, dtype=np.float32)


def _clock_of(rated: RatedBouts, player: Clock, trace: pd.DataFrame) -> Clock:
    if player == Clock():
        return player
    usual, other = (player, Clock()) if rated.is_of_player else (Clock(), player)
    clock, is_clear = likelier_clock(rated.bouts, rated.scored, trace, usual, other)
    if clock != usual or not is_clear:
        quality.assumed_clock(rated, player, clock == player, is_clear)
    return clock


def _rater(name: str, path: Path) -> str:
    if name in (PROGRAM, CONSENSUS):
        raise InputError(path, f"a rater cannot be called {name}.", "Rename it.")
    return name
