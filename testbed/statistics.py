"""Steps run in this process, and participants' results made up without any recording."""

import json
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from scipy import ndimage

from bids_app.engine.task import Task
from bids_app.engine.worker import perform
from bids_app.methods.image import Image
from bids_app.methods.statistics.permutation import permutation_test
from bids_app.methods.statistics.voxelwise import MapQuestion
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


def ball(shape, voxels):
    distance = np.linalg.norm((np.indices(shape).T - np.array(shape) / 2.01) / shape, axis=-1).T
    return (distance.ravel().argsort().argsort() < voxels).reshape(shape)


def voxelwise(design, maps, mask, permutations=199, cluster_p=0.001, seed=0):
    """The test of a simulated design's term, as a step makes it. `maps` are (rows, voxels)."""
    question = MapQuestion.of(design.study(), np.arange(len(maps)), design.term)
    data = question.stack(lambda row: maps[row, :, None, None], Image(np.ones((maps.shape[1], 1, 1), bool), np.eye(4)))
    return permutation_test(data, question.hypothesis(data), mask, permutations, cluster_p, seed)


def in_r(table, script):
    """What an R `script` leaves in `found`, given the table as `d`."""
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(Path(folder, "d.csv"), index=False)
        texts = ", ".join(f'"{name}" = "factor"' for name in table.select_dtypes(exclude="number"))
        Path(folder, "run.R").write_text(
            "suppressMessages({library(lmerTest); library(emmeans); library(clubSandwich)})\n"
            'options(contrasts = c("contr.sum", "contr.poly"))\n'
            f'd <- read.csv("d.csv", colClasses = c({texts}))\n{script}\n'
            'jsonlite::write_json(found, "found.json", digits = NA)\n'
        )
        done = subprocess.run(["Rscript", "run.R"], cwd=folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr[-2000:]
        return json.loads(Path(folder, "found.json").read_text())
