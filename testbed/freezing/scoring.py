"""Scoring one recording within the test's process, which is much quicker than the command."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from bids_app.demo.freezing.video import Scene, film
from bids_app.engine.messages import collect_warnings
from bids_app.inputs.freezing.video import describe_video
from bids_app.inputs.source import Source
from bids_app.methods.freezing.agreement import agreement
from bids_app.methods.freezing.bouts import contains
from bids_app.outputs.findings import Flag, Quality, Unused
from bids_app.outputs.video import write_video
from bids_app.settings.freezing import FreezingSettings
from bids_app.steps.freezing.quality import Trials
from bids_app.steps.freezing.scoring import Context
from bids_app.steps.freezing.video import measure_video, score_video

SECONDS, SEED = 12, 2
BOUTS = np.array([[2.0, 5.0], [7.0, 10.0]])
SMALL = Scene(width=96, height=72, rate=10)


class Collected:
    """Takes the place of a step's `out`, and of the results that the next step gets."""

    def __init__(self):
        self.written, self.metadata, self.flags, self.warnings, self.measures, self._kept = {}, {}, [], [], {}, {}
        self.unused = []

    def write(self, kind, content, metadata=None, **fields):
        self.written[kind] = content
        self.metadata |= metadata or {}

    def measure(self, family, values, weight=1, **wording):
        self.measures |= values

    def note(self, findings):
        for found in findings:
            if isinstance(found, Flag):
                self.flags.append(str(found))
            elif isinstance(found, Unused):
                self.unused.append(str(found))
            elif isinstance(found, Quality):
                self.measures |= found.values

    def describe(self, sentences):
        pass

    def keep(self, name, content):
        self._kept[name] = content

    def kept(self, name):
        return self._kept[name]

    @property
    def bouts(self):
        return self.written["freezing_events"].to_numpy().cumsum(axis=1)

    def kappa(self, truth):
        trace = self.written["freezing_trace"]
        return agreement(trace["freezing"].to_numpy(), contains(truth, trace["onset"].to_numpy()) * 1.0)["kappa"]


def score(path, sidecars=(), trials=None, review=None, **settings):
    source, out = Source(Path(path), {"sub": "01"}, tuple(sidecars)), Collected()
    chosen, context = FreezingSettings(**settings), Context("freezing", "sub-01_desc-freezing", 1.0, trials, review)
    if trials is not None:
        context = replace(context, trials=Trials(trials, Path("events.tsv")))
    with collect_warnings() as warnings:
        video = describe_video(source)
        context = replace(context, start=video.start_time)
        method = "change" if chosen.method == "animal" and chosen.threshold else chosen.method
        measure_video(source, video, method, None, chosen, 0, out)
        score_video(source, video, out, None, source.path.name, context, chosen, out)
    out.warnings = warnings
    return out


def score_frames(path, frames, **settings):
    rate = 1 / np.median(np.diff([time for time, _ in frames]))
    write_video(path, frames, rate, options={"crf": "18", "preset": "superfast"})
    return score(path, **settings)


def kappa(bouts, reference, frames):
    """Of two tables of bouts, at the middle of each frame."""
    middles = (frames[1:] + frames[:-1]) / 2
    return agreement(contains(bouts, middles) * 1.0, contains(reference, middles) * 1.0)["kappa"]


def filmed(path, scene=SMALL, bouts=BOUTS, seconds=SECONDS):
    path.parent.mkdir(parents=True, exist_ok=True)
    film(path, scene, bouts, seconds, np.random.default_rng(SEED))
    return path
