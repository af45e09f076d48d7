"""How series, seed maps and group maps are laid out in the derivatives."""

from typing import Any

import numpy as np
import pandas as pd

from bids_app.inputs.connectivity.bold import BoldRun
from bids_app.methods.connectivity.group import MIN_PARTICIPANTS, Clusters, GroupMap, Rules
from bids_app.methods.connectivity.quality import Signal
from bids_app.methods.connectivity.seeds import SeedMaps
from bids_app.methods.image import Image
from bids_app.methods.space import Space
from bids_app.outputs.writer import Derivatives
from bids_app.steps.connectivity.seeds import seed_labels

CARPET_VERSION = 1
UNITS = {"effect": "SD of the voxel per SD of the seed", "t": "t", "z": "Fisher z"}
SEED_MAPS = {"run": "seed_run_map", "visit": "seed_map"}
AMPLITUDES = {"alff": "percent", "falff": "fraction"}


def write_signal(signal: Signal, present: Space, space: str, out: Derivatives) -> None:
    out.write("bold_mean", signal.space.image(np.nan_to_num(signal.mean), fill=0), space=space)
    out.write("bold_mask", Image(present.mask, present.grid.affine), space=space)
    out.write("bold_tsnr", present.image(signal.tsnr), space=space)


def write_series(image: Image, run: BoldRun, space: str, desc: str, out: Derivatives) -> None:
    timing = {"RepetitionTime": run.repetition_time, "StartTime": run.start_time}
    about = {
        "SliceTimingCorrected": (run.slice_times, run.shifted_to) != (None, None),
        "TaskName": run.source.entities.get("task"),
    }
    out.write("bold_series", image, None, timing | about, space=space, desc=desc)


def write_carpet(arrays: dict[str, np.ndarray], out: Derivatives) -> None:
    out.write("bold_carpet", arrays | {"format_version": np.array(CARPET_VERSION)})


def write_courses(courses: pd.DataFrame, seeds: list[str], run: BoldRun, out: Derivatives) -> None:
    """A row for every volume and a column for every seed, n/a where there is no value."""
    table = courses.reindex(index=range(run.volumes), columns=seeds)
    table.insert(0, "onset", run.repetition_time * np.arange(run.volumes) + run.start_time)
    timing = {"SamplingFrequency": 1 / run.repetition_time, "StartTime": run.start_time}
    out.write("seed_series", table, metadata=timing)


def write_maps(of: str, maps: SeedMaps, metadata: dict[str, Any], out: Derivatives) -> None:
    """`of` is `run` or `visit`."""
    labels, space = seed_labels(maps.fits), metadata["Template"]
    for name, fit in maps.fits.items():
        for stat, units in UNITS.items():
            image, described = maps.space.image(getattr(fit, stat)), metadata | {"Seed": name, "Units": units}
            out.write(SEED_MAPS[of], image, None, described, space=space, seed=labels[name], stat=stat)
    for stat, values in maps.amplitudes.items():
        described = metadata | {"Units": AMPLITUDES[stat]}
        out.write(f"{of}_amplitude", maps.space.image(values), None, described, space=space, stat=stat)
    out.write(f"{of}_coupling", maps.regions)


def write_group_map(found: GroupMap, rules: Rules, task: dict[str, str], out: Derivatives, **names: str) -> None:
    """Nothing is written of a map that too few participants have."""
    if found.participants < MIN_PARTICIPANTS:
        return
    effect, t = (Image(values, rules.grid.affine) for values in (found.test.effect, found.test.t))
    about = {"Participants": found.participants, "VoxelsTested": found.test.voxels, "Threshold": found.threshold}
    out.write("seed_group_map", effect, task, about, **names, stat="effect")
    out.write("seed_group_map", t, task, about | {"DegreesOfFreedom": found.dof}, **names, stat="t")
    write_clusters(found.clusters, rules, task, about, out, **names)


def write_clusters(
    clusters: Clusters, rules: Rules, task: dict[str, str], about: dict[str, Any], out: Derivatives, **names: str
) -> None:
    about = {"Alpha": rules.alpha, "MinimumClusterVolume": rules.min_volume} | about
    out.write("seed_group_map", clusters.t, task, about, **names, stat="t", desc="sidak")
    out.write("seed_group_clusters", clusters.table, task, about, **names)
