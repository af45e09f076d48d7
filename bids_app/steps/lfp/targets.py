"""Choosing what to decode from a recording, and putting it on that recording's clock."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bids_app.engine.task import Gather
from bids_app.errors import InputError, Skip, listed, warn
from bids_app.inputs.clocks import moved, place, to_recording
from bids_app.inputs.events import onsets_by_name
from bids_app.inputs.lfp.recording import NEURAL, Recording
from bids_app.inputs.lfp.targets import Target, find_targets
from bids_app.methods.clocks import Clock
from bids_app.methods.lfp import targets
from bids_app.methods.lfp.artefacts import mark_samples
from bids_app.methods.lfp.decimation import decimate, rate_ratio, widened
from bids_app.methods.lfp.targets import Series
from bids_app.outputs.labels import labels_for
from bids_app.outputs.results import Results
from bids_app.settings.analyses import TRACKS, VIDEO
from bids_app.steps.lfp import quality
from bids_app.steps.lfp.setup import Setup
from bids_app.steps.plan import Plan

SCORED = (Target("freezing", "freezing", "fraction"), Target("freezing_motion", "motion", is_default=False))


@dataclass(frozen=True)
class Filmed:
    """The video or tracks from which freezing is scored."""

    clock: Clock  # from the visit's to the neural recording's
    alignment: str  # how that is known
    events: pd.DataFrame  # the task's, on the neural recording's clock

    @property
    def metadata(self) -> dict[str, Any]:
        fit = {"ClockEvents": self.clock.pairs, "ClockResidual": self.clock.residual} if self.clock.pairs else {}
        return {"Alignment": self.alignment, "ClockOffset": self.clock.offset, "ClockScale": self.clock.scale} | fit

    def series(self, scoring: Results, column: str) -> Series:
        trace = scoring.read("freezing_trace")
        return targets.from_frames(self.clock(trace["onset"].to_numpy(float)), trace[column].to_numpy(float))


@dataclass(frozen=True)
class Behaviour:
    targets: tuple[Target, ...]
    filmed: Filmed | None

    @property
    def by_label(self) -> dict[str, Target]:
        """By their labels in file names."""
        labels = labels_for(target.name for target in self.targets)
        return {labels[target.name]: target for target in self.targets}


def plan_scoring(plan: Plan, setup: Setup) -> tuple[Gather, Filmed | None]:
    """The scoring of the same task's freezing, if there is any and its clock is known."""
    recording, settings = setup.recording, plan.settings.lfp
    is_wanted = settings.describe or not settings.targets or any(own.name in settings.targets for own in SCORED)
    if not (is_wanted and any(plan.dataset.find(*kind, subject=recording.source.subject) for kind in (VIDEO, TRACKS))):
        return Gather(()), None
    from bids_app.steps.freezing.participant import freezing_for  # only for a dataset that has something for it

    try:
        if (task := freezing_for(plan, recording.source)) is None:
            return Gather(()), None
        video = plan.dataset.source(plan.request.bids_dir / task.record.sources[0])
        clock, alignment = to_recording(plan.dataset, video, recording.source, recording.events)
        quality.check_joins(setup.gaps, alignment, recording)
    except (InputError, Skip) as problem:
        warn(recording.source.path, f"freezing is not decoded, and is no state. {problem}")
        return Gather(()), None
    return Gather((task,)), Filmed(clock, alignment, moved(place(plan.dataset, video).events, clock))


def plan_targets(plan: Plan, recording: Recording, filmed: Filmed | None) -> Behaviour:
    found = find_targets(plan.dataset, recording, plan.settings.lfp.accelerometer)
    return Behaviour(_choose([*SCORED, *found] if filmed else found, plan.settings.lfp.targets, recording), filmed)


def read_series(target: Target, behaviour: Behaviour, setup: Setup, scoring: Results) -> Series:
    if target.kind == "event":
        return targets.event_rate(onsets_by_name(setup.recording.events)[target.name], setup.duration)
    if target.signals is None:
        if not (behaviour.filmed and scoring.find("freezing_trace")):
            raise Skip("the scoring of freezing did not succeed")
        return behaviour.filmed.series(scoring, target.kind)
    channel = target.signals.common(target.channels)
    values = decimate(target.signals.chunks(target.channels), channel.rate)
    rate = float(channel.rate * rate_ratio(channel.rate))
    if target.signals.path == setup.recording.signals.path:
        values[:, mark_samples(widened(setup.gaps) - channel.start, values.shape[1], rate)] = np.nan
    return (
        targets.jerk(values, rate, channel.start) if target.kind == "jerk" else Series(values[0], rate, channel.start)
    )


def _choose(available: Sequence[Target], named: Sequence[str], recording: Recording) -> tuple[Target, ...]:
    by_name: dict[str, Target] = {}
    for target in available:
        first = by_name.setdefault(target.name, target)
        if first is not target and (target.name in named or (first.is_default and not named)):
            warn(recording.source.path, f"two things are named {target.name}; the {first.kind} is decoded.")
    neural = set(recording.table.index[recording.table["type"].isin(NEURAL)])
    offered = listed([name for name in by_name if name not in neural]) or "nothing but neural channels"
    missing = [name for name in named if name not in by_name]
    chosen = tuple(t for t in by_name.values() if (t.name in named if named else t.is_default))
    if not chosen:
        lack = f"It has no {listed(missing)}" if named else "No physio file, accelerometer or video goes with it"
        raise Skip(f"Nothing to decode. {lack}. For lfp.targets it offers: {offered}.")
    if missing:
        warn(recording.source.path, f"it has no {listed(missing)} to decode. It offers: {offered}.")
    return chosen
