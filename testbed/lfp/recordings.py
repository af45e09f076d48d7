"""Small recordings, and running the LFP steps on them without the cost of a process for each."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd

from bids_app import main
from bids_app.engine.task import Gather, Task, map_leaves
from bids_app.engine.worker import perform
from bids_app.inputs.lfp.base import Channel
from bids_app.outputs.raw.dataset import add_files
from bids_app.outputs.raw.lfp import physio_files, recording_files
from bids_app.outputs.results import Results
from bids_app.outputs.writer import Folders
from bids_app.settings.load import load_settings
from bids_app.settings.request import Request
from bids_app.steps.lfp.participant import plan_participant
from bids_app.steps.plan import Plan
from testbed.command import read_tsv

ENTITIES = {"sub": "01", "task": "fear"}
STEM = "sub-01/ieeg/sub-01_task-fear"


def noise(channels, seconds, rate=250, seed=0):
    return np.random.default_rng(seed).normal(0, 40, (channels, round(seconds * rate)))


def write(root, samples, names, rate=250, types="SEEG", physio=None, entities=ENTITIES, columns=None, **metadata):
    """A BrainVision recording in microvolts. `physio` maps names to samples at 50 Hz."""
    channels = [Channel(name, rate, samples.shape[1], "uV") for name in names]
    table = pd.DataFrame({"type": types, **(columns or {})}, index=range(len(names)))
    files = recording_files(root, entities, channels, [samples], table, {"PowerLineFrequency": 50} | metadata)
    if physio:
        columns = [Channel(name, 50, 0) for name in physio]
        files |= physio_files(root, entities, "rig", columns, [np.array(list(physio.values()))])
    add_files(root, entities["sub"], files)
    return root


def write_events(path, rows):
    path.parent.mkdir(parents=True, exist_ok=True)
    pd.DataFrame(rows, columns=["onset", "duration", "trial_type"]).to_csv(path, sep="\t", index=False)


def convert(file, bids, *options):
    return main(["import", "lfp", file, bids, "--participant-label", "01", "--task", "fear", *options])


def volts(bids):
    import mne

    return mne.io.read_raw_brainvision(bids / f"{STEM}_ieeg.vhdr", verbose="error").get_data()


def events(bids):
    return [tuple(row) for row in read_tsv(bids / f"{STEM}_events.tsv").fillna(-1).round(6).to_numpy()]


def edit_json(path, **changes):
    """None removes a key."""
    content = json.loads(path.read_text()) | changes
    path.write_text(json.dumps({key: value for key, value in content.items() if value is not None}))


def analyse(bids, *settings, preset=None):
    """The participant level, planned as the command plans it and run in this process; with states only if asked."""
    out = bids.with_name(f"{bids.name}-out{len(list(bids.parent.iterdir()))}")
    out.mkdir()
    plan = Plan(
        Request(bids, out, "participant"),
        load_settings(preset, overrides=["lfp.shifts=0", "lfp.describe=false", *settings]),
    )
    plan_participant(plan)
    folders = Folders(bids, out, out / ".work")

    def resolve(leaf):
        tasks = leaf.tasks if isinstance(leaf, Gather) else [leaf] if isinstance(leaf, Task) else None
        return leaf if tasks is None else Results(out, tuple(task.record for task in tasks), folders.work)

    for task in plan.tasks.values():
        if any(other.record.status != "done" for other in task.needs):
            task.record.status = "skipped"
        elif task.function:
            arguments = map_leaves(resolve, dict(task.arguments))
            perform(replace(task, arguments=arguments), folders, out / ".staging" / task.name)
    return Results(out, tuple(task.record for task in plan.tasks.values()))


def said(results):
    """Every reason, warning and flag."""
    return "\n".join(text for record in results.records for text in (record.reason, *record.warnings, *record.flags))


def failures(results):
    return [record for record in results.records if record.status == "failed"]


def driven(level, rate=250, seed=1):
    """One channel whose 20 Hz rhythm is as strong as `level`, which has a value for each sample."""
    return noise(1, len(level) / rate, rate, seed) + 60 * level * np.sin(2 * np.pi * 20 * np.arange(len(level)) / rate)


def wander(seconds, rate=250, seed=2):
    """A behaviour between 0 and 1 that changes over a few seconds."""
    knots = np.random.default_rng(seed).uniform(size=int(seconds / 1.5) + 2)
    return np.interp(np.arange(round(seconds * rate)) / rate, 1.5 * np.arange(len(knots)), knots)
