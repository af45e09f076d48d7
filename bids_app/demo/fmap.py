"""A planted field, and scans bent by it: each bit of signal is moved to where the scanner would put it.

That shares no code with the correction, which reads a scan backwards and multiplies by a Jacobian.
"""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from bids_app.demo.heads import Head, head_of
from bids_app.demo.study import Recovery, Study
from bids_app.methods.image import Grid, Image
from bids_app.outputs.raw.dataset import add_files, raw_path

FINE = 4  # pieces of a voxel along the phase axis
SUBJECTS = 2  # who have a field map, and a diffusion scan that it corrects
VOXEL_MM, ECHOES = 4.0, (0.004, 0.013)  # s


def simulate(study: Study) -> dict[str, Head]:
    heads = {subject.label: head_of(study, subject) for subject in study.subjects[:SUBJECTS]}
    for label, head in heads.items():
        field, rng = field_in(head), study.rng("fmap", label)
        signal = 900 * head.render(head.model.t1w, field.grid).data
        noises = 10 * rng.normal(size=(2, *signal.shape, 2)) @ [1, 1j]
        first, second = (signal * np.exp(2j * np.pi * field.data * t) + n for t, n in zip(ECHOES, noises, strict=True))
        about = {"EchoTime1": ECHOES[0], "EchoTime2": ECHOES[1], "IntendedFor": f"dwi/sub-{label}_dwi.nii.gz"}
        files = {
            "magnitude1.nii.gz": field.with_data(np.abs(first).round().astype(np.int16)),
            "phasediff.nii.gz": field.with_data(np.angle(second * first.conj())),
            "phasediff.json": about | {"Units": "rad"},
        }
        paths = {raw_path(study.bids, "fmap", {"sub": label}, ending): content for ending, content in files.items()}
        add_files(study.bids, label, paths, "homo sapiens")
    return heads


def compare(study: Study, truth: dict[str, Head]) -> Iterator[Recovery]:
    results, errors = study.results(), []
    for label, head in truth.items():
        true, found = field_in(head), results.read("fmap_field", sub=label)
        brain = true.grid.points(head.render(head.model.mask, true.grid).data > 0.9)
        errors.append(float(np.abs(at(found, brain, 1) - at(true, brain, 1)).mean()))
    yield Recovery("field map: error in the brain, of a field up to 60 Hz", 0, max(errors), tolerance=1.0)


def field_in(head: Head) -> Image:
    """Its median in the brain is 0, as the scanner's tuning makes it."""
    field = planted(head.grid(VOXEL_MM), head.centre, 150)
    return field.with_data(field.data - np.median(field.data[head.render(head.model.mask, field.grid).data > 0.5]))


def planted(grid: Grid, centre: np.ndarray, size: float, peak: float = 60.0) -> Image:
    """Hz: a peak in front of and below the centre, as the sinuses give, a trough at each ear, and a tilt."""
    places = (grid.points() - centre) / size

    def bump(where: list[float], width: float) -> np.ndarray:
        return np.exp(-np.sum((places - where) ** 2, axis=1) / (2 * width**2))

    ears = bump([0.4, -0.05, -0.3], 0.13) + bump([-0.42, -0.08, -0.3], 0.12)
    hertz = peak * (bump([0.02, 0.22, -0.22], 0.17) - 0.7 * ears + 0.15 * places[:, 0] - 0.1 * places[:, 1])
    return Image(hertz.reshape(grid.shape).astype(np.float32), grid.affine)


def at(image: Image, points: np.ndarray, order: int = 3) -> np.ndarray:
    return ndimage.map_coordinates(image.data, image.grid.to_voxels(points).T, order=order, mode="nearest")


def bent(
    head: Image, field: Image, grid: Grid, direction: str, readout: float, pose: np.ndarray | None = None
) -> Image:
    """`head` on `grid`, with a PhaseEncodingDirection. `pose` takes a point of the head to where it now lies."""
    axis, sign = "ijk".index(direction[0]), -1 if direction.endswith("-") else 1
    finer, shape = np.eye(4), list(grid.shape)
    finer[axis, axis], finer[axis, 3], shape[axis] = 1 / FINE, (1 / FINE - 1) / 2, FINE * shape[axis]
    points = Grid(tuple(shape), np.linalg.inv(np.eye(4) if pose is None else pose) @ grid.affine @ finer).points()
    signal, hertz = (np.moveaxis(at(own, points, 1).reshape(shape), axis, -1) for own in (head, field))
    ends = (np.arange(shape[axis]) + 1) / FINE - 0.5 + sign * readout * (hertz + np.roll(hertz, -1, -1)) / 2
    ends[..., -1] = ends[..., -2] + 1 / FINE
    sums, edges = np.cumsum(signal / FINE, axis=-1), np.arange(grid.shape[axis] + 1) - 0.5
    rows = [
        np.diff(np.interp(edges, np.maximum.accumulate(ends[row]), sums[row])) for row in np.ndindex(sums.shape[:2])
    ]
    return Image(np.moveaxis(np.reshape(rows, (*sums.shape[:2], -1)), -1, axis).astype(np.float32), grid.affine)


def noisy(image: Image, share: float, seed: int = 0) -> Image:
    """Rician, at a share of the bright voxels' level."""
    level = np.median(image.data[image.data > image.data.mean()])
    real, imaginary = np.random.default_rng(seed).normal(0, share * level, (2, *image.data.shape))
    return image.with_data(np.hypot(image.data + real, imaginary).astype(np.float32))
