"""Steps run in this process, and participants' results made up without any recording."""

import tempfile
from pathlib import Path

import numpy as np
from scipy import ndimage

from bids_app.engine.task import Task
from bids_app.engine.worker import perform
from bids_app.outputs.records import Record, save_record
from bids_app.outputs.results import Results
from bids_app.outputs.writer import Folders


def step(root, analysis, name, of, function, /, **arguments):
    """Run a step as the engine does, with its outputs under `root`/out, and give its `Results`."""
    folders = Folders(root / "bids", root / "out", root / "work")
    record = Record(analysis=analysis, step=name, entities=of, level="participant" if of else "group")
    record = perform(Task(record, function, arguments), folders, Path(tempfile.mkdtemp(dir=root)))
    save_record(folders.out, record)
    return Results(folders.out, (record,), folders.work)


def measures_of(root, table):
    """As group/measures.tsv. Columns that start with pet_ or freezing_ are measures, and the others variables."""
    described = {name: {} for name in table}
    for name in table.filter(regex="^(pet|freezing)_"):
        described[name] = {"Analysis": name.split("_")[0], "Measure": name.split("_")[-1]}
    return step(root, "group", "measures", {}, lambda out: out.write("group_measures", table, metadata=described))


def ids(count, visits=1):
    return np.repeat([f"sub-{index:03}" for index in range(count)], visits)


def smooth_noise(rng, count, shape, sigma=1.2):
    noise = ndimage.gaussian_filter(
        rng.standard_normal((count, *shape), np.float32), sigma, axes=(1, 2, 3), mode="wrap"
    )
    return noise / noise.std()
