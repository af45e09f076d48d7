"""Choosing what to decode from a recording, and putting it on that recording's clock."""

from collections.abc import Sequence
from dataclasses import dataclass

from bids_app.engine.task import Gather
from bids_app.errors import InputError, Skip, listed, warn
from bids_app.inputs.clocks import to_recording
from bids_app.inputs.events import onsets_by_name
from bids_app.inputs.lfp.recording import NEURAL, Recording
from bids_app.inputs.lfp.targets import Target, find_targets
from bids_app.methods.clocks import Clock
from bids_app.methods.lfp import targets
from bids_app.methods.lfp.decimation import decimate, rate_ratio
from bids_app.methods.lfp.targets import Series
from bids_app.outputs.labels import labels_for
from bids_app.outputs.results import Results
from bids_app.settings.analyses import TRACKS, VIDEO
from bids_app.steps.plan import Plan

SCORED = (Target("freezing", "freezing", "fraction"), Target("freezing_motion", "motion", is_default=False))


@dataclass(frozen=True)
class Behaviour:
    targets: tuple[Target, ...]
    clock: Clock  # of the scored video
    alignment: str  # how that clock is known

    @property
    def by_label(self) -> dict[str, Target]:
        """By their labels in file names."""
        labels = labels_for(target.name for target in self.targets)
        return {labels[target.name]: target for target in self.targets}


def plan_targets(plan: Plan, recording: Recording) -> tuple[Behaviour, Gather]:
    """What is to be decoded, and the scoring of freezing that some of it waits for."""
    named = plan.settings.lfp.targets
    found = find_targets(plan.dataset, recording, plan.settings.lfp.accelerometer)
    scoring, clock, alignment = Gather(()), Clock(), ""
    if not named or any(target.name in named for target in SCORED):
        try:
            scoring, clock, alignment = _plan_scoring(plan, recording)
        except (InputError, Skip) as problem:
            warn(recording.source.path, f"freezing is not decoded. {problem}")
    available = [*SCORED, *found] if scoring.tasks else found
    return Behaviour(_choose(available, named, recording), clock, alignment), scoring


def read_series(
    target: Target, behaviour: Behaviour, recording: Recording, duration: float, scoring: Results
) -> Series:
    if target.kind == "event":
        return targets.event_rate(onsets_by_name(recording.events)[target.name], duration)
    if target.signals is None:
        if not scoring.find("freezing_trace"):
            raise Skip("the scoring of freezing did not succeed")
        trace = scoring.read("freezing_trace")
        return targets.from_frames(behaviour.clock(trace["onset"].to_numpy(float)), trace[target.kind].to_numpy(float))
    channel = target.signals.common(target.channels)
    values = decimate(target.signals.chunks(target.channels), channel.rate)
    rate = float(channel.rate * rate_ratio(channel.rate))
    return (
        targets.jerk(values, rate, channel.start) if target.kind == "jerk" else Series(values[0], rate, channel.start)
    )


def _plan_scoring(plan: Plan, recording: Recording) -> tuple[Gather, Clock, str]:
    task = None
    if any(plan.dataset.find(*kind, subject=recording.source.subject) for kind in (VIDEO, TRACKS)):
        from bids_app.steps.freezing.participant import freezing_for  # only for a dataset that has something for it

        task = freezing_for(plan, recording.source)
    if task is None:
        return Gather(()), Clock(), ""
    video = plan.dataset.source(plan.request.bids_dir / task.record.sources[0])
    return Gather((task,)), *to_recording(plan.dataset, video, recording.source, recording.events)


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
