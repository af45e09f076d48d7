"""A resting BOLD run for each participant.

Planted: head motion; coupling of Ce with BST; of Ce with the left motor region; and of BST with the right putamen.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from bids_app.demo.heads import Head, Model, build_model, head_of
from bids_app.demo.study import Recovery, Study
from bids_app.methods.connectivity.denoise import standardised
from bids_app.methods.connectivity.temporal import cosines
from bids_app.methods.image import Grid, Image
from bids_app.methods.motion import MOTION
from bids_app.methods.register.scales import centroid
from bids_app.methods.resample import resample, sample_moving
from bids_app.methods.transforms import Affine
from bids_app.outputs.formats import write_file
from bids_app.outputs.raw.dataset import add_files, raw_path
from bids_app.outputs.results import Results

SETTINGS = ("connectivity.voxel_size=3",)  # the default is finer than these scans, and takes three times as long
VOXEL_MM, VOLUMES, REPETITION_TIME = 4.0, 160, 2.0
BRIGHTNESS = {"CSF": 1200, "GM": 900, "WM": 700}
NOISE, ACTIVITY, PULSATION = 8.0, 0.04, 0.01  # scanner units; shares of the signal
COUPLING = 0.5  # r of Ce and BST
FOLLOWERS = {"Ce": "motor_L", "BST": "putamen_R"}
FOLLOWING = 0.8  # r of each with its seed


@dataclass(frozen=True, eq=False)
class Run:
    image: Image
    metadata: dict[str, Any]
    motion: list[Affine]  # for each volume, from a point of the T1w to the same tissue in it
    head: Head


def simulate(study: Study) -> dict[str, tuple[Head, list[Affine]]]:
    truth = {}
    for subject in study.subjects:
        head, entities = head_of(study, subject), {"sub": subject.label, "task": "rest"}
        run = simulate_run(head, head.grid(VOXEL_MM), study.rng("bold", subject.label))
        timed = partial(write_file, content=run.image, time_step=REPETITION_TIME)
        files = {"bold.nii.gz": timed, "bold.json": run.metadata}
        paths = {raw_path(study.bids, "func", entities, ending): content for ending, content in files.items()}
        add_files(study.bids, subject.label, paths, "homo sapiens")
        truth[subject.label] = head, run.motion
    return truth


def compare(study: Study, truth: dict[str, tuple[Head, list[Affine]]]) -> Iterator[Recovery]:
    results, model = study.results(), build_model(study.voxel)
    errors = [motion_error(results, head, motion, sub=label) for label, (head, motion) in truth.items()]
    yield Recovery("connectivity: error of head motion (mm)", 0, float(np.mean(errors)), tolerance=0.1)
    z = results.measures().query("family == 'connectivity' and name == 'CeBST'")["value"]
    yield Recovery("connectivity: r of Ce and BST", COUPLING, float(np.tanh(z.mean())), tolerance=0.2)
    effect = results.read("seed_group_map", seed="Ce", stat="effect")
    for side, region, planted in (("left", "motor_L", FOLLOWING), ("right", "motor_R", 0)):
        found = mean_in(effect, model, region)
        yield Recovery(f"connectivity: group effect of Ce in the {side} motor region", planted, found, tolerance=0.2)


def simulate_run(
    head: Head,
    grid: Grid,
    rng: np.random.Generator,
    volumes: int = VOLUMES,
    restlessness: float = 1.0,
    slice_times: np.ndarray | None = None,
    brightness: Mapping[str, float] = BRIGHTNESS,
) -> Run:
    """The head lies a little differently than in the T1w, and drifts. `slice_times` (s) are along the third axis."""
    model = head.model
    motion = _motion(head, rng, volumes, restlessness)
    sources = _sources(model, rng, volumes)
    anatomy = sum(brightness[name] * share.data for name, share in model.tissues.items())
    anatomy = np.where(model.mask.data, anatomy, 250 * model.t1w.data)
    for region in ("Ce", "BST", *FOLLOWERS.values()):
        anatomy[model.region(region).data > 0] = brightness["GM"]
    shapes = [anatomy, *(anatomy * share for share, _ in sources)]
    resting, *maps = (head.render(model.t1w.with_data(shape), grid).data for shape in shapes)
    delays = np.zeros(grid.shape[2]) if slice_times is None else slice_times / REPETITION_TIME
    spectra = np.array([spectrum for _, spectrum in sources]).T
    courses = np.array([cosines(volumes, np.arange(volumes) + delay) @ spectra for delay in delays], np.float32)
    stack = np.array(maps)
    still = (resting + np.einsum("sxyz,zs->xyz", stack, courses[:, index]) for index in range(volumes))
    data = np.empty((*grid.shape, volumes), np.int16, order="F")
    for index, values in enumerate(sample_moving(still, grid, [m.inverse() for m in motion], grid.points(), 3)):
        settling = 1 + 0.2 * 0.2**index
        noisy = settling * values + NOISE * rng.standard_normal(len(values), np.float32)
        data[..., index] = np.abs(noisy).round().reshape(grid.shape)
    metadata: dict[str, Any] = {"TaskName": "rest", "RepetitionTime": REPETITION_TIME}
    metadata |= {} if slice_times is None else {"SliceTiming": slice_times.tolist()}
    return Run(Image(data, grid.affine), metadata, motion, head)


def motion_error(results: Results, head: Head, motion: list[Affine], **entities: str) -> float:
    """The mean distance in mm, over the brain and the volumes, between true and estimated movement."""
    product = results.one("bold_motion", **entities)
    centre = np.array(product.metadata["RotationCentre"])
    found = [Affine.rigid(row[3:], row[:3], centre) for row in product.read()[MOTION].to_numpy()]
    model = head.model
    points = (model.mask.grid.points(model.mask.data) - model.mask.grid.points(model.mask.data).mean(axis=0))[::50]
    places = [ours.inverse().pull(true.pull(points + head.centre)) for ours, true in zip(found, motion, strict=True)]
    return float(np.linalg.norm(places - np.mean(places, axis=0), axis=-1).mean())


def mean_in(image: Image, model: Model, region: str) -> float:
    """Over the voxels that lie well inside a region."""
    inside = resample(model.region(region).smoothed(4 * model.scale), image.grid).data > 0.75
    return float(np.nanmean(image.data[inside]))


def _motion(head: Head, rng: np.random.Generator, volumes: int, restlessness: float) -> list[Affine]:
    units = np.repeat([head.model.scale, 1 / 50], 3)
    path = (rng.normal(0, 2, 6) + restlessness * np.cumsum(rng.normal(0, 0.03, (volumes, 6)), axis=0)) * units
    return [Affine.rigid(row[3:], row[:3], head.centre) for row in path]


def _sources(model: Model, rng: np.random.Generator, volumes: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """Where each fluctuation is, as a share of the signal, and its weights on the cosines."""
    frequencies = np.arange(volumes) / (2 * volumes * REPETITION_TIME)
    band = (frequencies > 0.01) & (frequencies < 0.1)
    spectra = np.zeros((volumes, 7))
    spectra[band] = np.linalg.qr(rng.normal(size=(band.sum(), 7)))[0]  # orthogonal, so that each r is exact
    ce, own_bst, own_motor, own_putamen, *noises = standardised(spectra).T

    def following(leader: np.ndarray, own: np.ndarray, r: float) -> np.ndarray:
        return r * leader + np.sqrt(1 - r**2) * own

    bst = following(ce, own_bst, COUPLING)
    courses = {"Ce": ce, "BST": bst, FOLLOWERS["Ce"]: following(ce, own_motor, FOLLOWING)}
    courses[FOLLOWERS["BST"]] = following(bst, own_putamen, FOLLOWING)
    regional = [(ACTIVITY * model.region(name).data, course) for name, course in courses.items()]
    places = (model.mask.grid.points() - centroid(model.mask)) / (35 * model.scale)
    _, forward, upward = (model.mask.data * axis.reshape(model.mask.grid.shape) for axis in places.T)
    shapes = (model.mask.data + 2 * model.tissues["CSF"].data, forward, upward)  # the pulse, and breathing's gradients
    return [*regional, *((PULSATION * shape, noise) for shape, noise in zip(shapes, noises, strict=True))]
