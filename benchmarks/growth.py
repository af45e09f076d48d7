"""Whole commands at a usual size and at ten times that. `python -m benchmarks.growth [PART ...]`"""

import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.common import eacsuite, show
from benchmarks.freezing import long_video
from bids_app.demo.freezing.video import Scene
from bids_app.demo.lfp import simulate_signals, write_recording
from bids_app.outputs.formats import write_file
from testbed.connectivity import add_run, simulate
from testbed.imaging import Lab


def volumes(folder, times):
    """200 volumes at 4 mm, mapped at 3 mm, after the anatomy."""
    (lab := Lab(folder)).add_t1w()
    run = simulate(lab, volumes=200 * times, restlessness=times**-0.5)
    add_run(lab, partial(write_file, content=run.image, time_step=run.metadata["RepetitionTime"]), run.metadata)
    participant(folder, "--template", lab.template, "--analyses", "anat")
    return participant(folder, "--template", lab.template, "--set", "connectivity.voxel_size=3")


def video(folder, times):
    """10 minutes at 640 × 480."""
    long_video(folder, Scene(640, 480, rate=30), minutes=10 * times)
    return participant(folder)


def channels(folder, times):
    """8 wires in two regions, for 5 minutes, with two targets."""
    simulated = simulate_signals(np.random.default_rng(0), 300, wires=4 * times)
    write_recording(folder / "bids", {"sub": "01", "task": "explore"}, simulated, "mouse")
    return participant(folder)


def participant(folder, *options):
    return eacsuite(folder / "bids", folder / "out", "participant", "--nprocs", "1", "--skip-bids-validation", *options)


if __name__ == "__main__":
    for part in (volumes, video, channels):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            with tempfile.TemporaryDirectory() as scratch:
                usual, large = (part(Path(scratch, str(times)), times) for times in (1, 10))
            show(f"{part.__name__} × 10: time", large.cpu_s / usual.cpu_s, f"{usual.cpu_s:.0f} and {large.cpu_s:.0f} s")
            show("  memory", large.peak_gb / usual.peak_gb, f"{usual.peak_gb:.2f} and {large.peak_gb:.2f} GB")
