"""Datasets with simulated runs, and derivatives that hold nothing but given seed maps."""

import numpy as np
import pandas as pd
from scipy import signal, stats

from bids_app.demo.connectivity import simulate_run
from bids_app.inputs.templates.store import standard_template
from bids_app.methods.connectivity.group import Moments
from bids_app.outputs.findings import Quality
from bids_app.outputs.records import Record, save_record
from bids_app.outputs.writer import Derivatives, Folders
from testbed.command import results
from testbed.imaging import VOXEL

STILL = {"mean_fd": 0.1, "max_fd": 0.3, "dropout_L": 1.0, "dropout_R": 1.0}

MOTOR_SEED = ("--participant-label", "01", "--analyses", "connectivity", "--set", 'connectivity.seeds=["motor_L"]')


def simulate(lab, sub="01", seed=0, **options):
    head = lab.head(sub)
    return simulate_run(head, head.grid(VOXEL * lab.model.scale), np.random.default_rng([seed, int(sub)]), **options)


def add_run(lab, image, metadata, sub="01", **entities):
    lab.add("func", "bold.json", metadata, sub, task="rest", **entities)
    return lab.add("func", "bold.nii.gz", image, sub, task="rest", **entities)


def coarse(lab):
    """Options that make the maps as coarse as the lab's template."""
    return "--analyses", "connectivity", "--set", f"connectivity.voxel_size={VOXEL * lab.model.scale}"


def add_maps(out, entities, maps, space, species="human", **quality):
    """One visit's effect maps, as the participant level leaves them."""
    record = Record(analysis="connectivity", step="combine", entities=entities | {"task": "rest"})
    writer = Derivatives(Folders(out, out, out), record, out / ".staging")
    for seed, content in maps.items():
        writer.write("seed_map", content, None, {"Species": species}, space=space, seed=seed, stat="effect")
    writer.measure("connectivity", {"CeBST": 0.3})
    writer.note([Quality("connectivity", STILL | quality)])
    writer.commit()
    save_record(out, record)
    return record


def one_sample(maps):
    moments = Moments(maps.shape[1:])
    for values in maps:
        moments.add(values)
    return moments.test()


def motor_coupling(out):
    """The left motor cortex's mean Fisher z in the right one, and in the rest of the right hemisphere."""
    z = results(out).read("seed_map", sub="01", seed="motorL", stat="z")
    motor = standard_template("MNI152NLin6Asym").regions().decimated(z.grid).mask("motor_R", z.grid)
    right = z.grid.points()[:, 0].reshape(z.grid.shape) > 10
    return float(np.nanmean(z.data[motor & right])), float(np.nanmean(z.data[right & ~motor]))


def evoked(events, times, has_agent=False, peak=6.0):
    """The response to events, which reaches 1 in a sustained one. It shares no code with nilearn's."""
    fine = np.arange(0, times[-1] + 1, 0.05)
    kernel = stats.gamma.pdf(fine, peak) - stats.gamma.pdf(fine, peak + 10) / 6
    if has_agent:
        kernel = -0.123 * np.exp(-fine / 1.5) + 0.0733 * np.exp(-fine / 4.5) + 0.0496 * np.exp(-fine / 13.5)
    is_on = np.any([(fine >= row.onset) & (fine < row.onset + row.duration) for row in events.itertuples()], axis=0)
    return np.interp(times, fine, signal.fftconvolve(is_on * 1.0, kernel / kernel.sum())[: len(fine)])


def random_events(rng, seconds, duration=12.0, kinds=("threat", "safe")):
    onsets = 8 + np.cumsum(duration + rng.uniform(4, 20, 200)) - duration
    onsets = onsets[onsets < seconds - duration].round(1)
    return pd.DataFrame(
        {"onset": onsets, "duration": duration, "trial_type": rng.permutation(np.resize(kinds, len(onsets)))}
    )
