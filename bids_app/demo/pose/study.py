"""Simulated tracks: nine postures in three modules. An anxious subject stays longer within a module."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from bids_app.demo.pose.tracks import Repertoire, Style, make_repertoire, simulate_tracks
from bids_app.demo.study import Recovery, Study
from bids_app.inputs.tracks.motion import Tracks
from bids_app.outputs.raw.dataset import add_files
from bids_app.outputs.raw.tracks import motion_files
from bids_app.outputs.results import Results

SUBJECTS = 4
SECONDS = 180
RATE = 30


@dataclass(frozen=True)
class Truth:
    repertoire: Repertoire
    postures: dict[str, np.ndarray]  # of each subject's frames


def simulate(study: Study) -> Truth:
    truth = Truth(make_repertoire(3, 3, study.rng("pose")), {})
    for subject in study.subjects[:SUBJECTS]:
        style, rng = Style(stay=0.75 + 0.15 * subject.anxiety, rate=RATE), study.rng("pose", subject.label)
        tracks, truth.postures[subject.label] = simulate_tracks(truth.repertoire, style, SECONDS * RATE, rng)
        write_tracks(study.bids, {"sub": subject.label, "task": "free"}, tracks, "homo sapiens")
    return truth


def compare(study: Study, truth: Truth) -> Iterator[Recovery]:
    postures, modules = agreement_with(truth, study.results())
    yield Recovery("postures: agreement with the planted ones (AMI)", 1, postures, 0.2)
    yield Recovery("modules of postures: agreement with the planted ones (AMI)", 1, modules, 0.2)


def write_tracks(root: Path, entities: dict[str, str], tracks: Tracks, species: str) -> None:
    rounded = replace(tracks, positions=tracks.positions.round(4))
    add_files(root, entities["sub"], motion_files(root, entities | {"tracksys": "sim"}, rounded, "m"), species)


def agreement_with(truth: Truth, results: Results) -> tuple[float, float]:
    """The AMI over labelled frames: of postures in all subjects together, and of modules in the mean subject."""
    from sklearn.metrics import adjusted_mutual_info_score as ami

    frames = {
        subject: frames_of(results.read("pose_events", sub=subject), RATE).assign(
            planted=lambda t, p=planted: p[t.index]
        )
        for subject, planted in truth.postures.items()
    }
    pooled = pd.concat(frames.values())
    modules = [ami(truth.repertoire.modules[own["planted"]], own["module"].fillna(0)) for own in frames.values()]
    return ami(pooled["planted"], pooled["posture"]), float(np.mean(modules))


def frames_of(events: pd.DataFrame, rate: float) -> pd.DataFrame:
    """The posture and module of each labelled frame, indexed by its number."""
    start, length = ((events[name] * rate).round().astype(int) for name in ("onset", "duration"))
    rows = events.loc[events.index.repeat(length), ["posture", "module"]]
    return rows.set_axis(start[rows.index].to_numpy() + rows.groupby(level=0).cumcount().to_numpy())
