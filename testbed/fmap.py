"""Heads with a planted field, the files that a scanner would make of them, and a run made of one real volume."""

import json
import shutil
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from nibabel import affines

from bids_app.demo.connectivity import BRIGHTNESS
from bids_app.demo.fmap import at, bent, noisy, planted
from bids_app.demo.heads import Head
from bids_app.inputs.images import read_image
from bids_app.methods.anat.masks import dice
from bids_app.methods.image import Grid, Image
from bids_app.methods.resample import sample
from bids_app.methods.transforms import Affine
from bids_app.outputs.formats import write_file
from bids_app.steps.fmap.correct import applied
from testbed.command import results

READOUT, ECHOES = 0.04, (0.004, 0.016)  # s; echoes far enough apart that the field wraps
# A direction of phase encoding, and the arguments of `stored`.
ORIENTED = [
    ("j", ()),
    ("i-", ((0, 1, 2), (-1, 1, 1))),
    ("i", ((1, 2, 0), (-1, 1, -1), (20, 0, 8))),
    ("k-", ((2, 0, 1), (1, -1, 1), (-12, 10, 0))),
    ("j-", ((0, 2, 1), (1, 1, 1))),
]


def per_hertz(grid, direction, readout=READOUT):
    return (-1 if direction.endswith("-") else 1) * readout * grid.affine[:3, "ijk".index(direction[0])]


def opposite(direction):
    return direction[0] if direction.endswith("-") else f"{direction}-"


def stored(grid, order=(0, 1, 2), signs=(1, 1, 1), degrees=(0, 0, 0)):
    """The same field of view with its axes in another order, and turned about its middle."""
    shape, middle = np.array(grid.shape)[list(order)], grid.points().mean(axis=0)
    axes = Affine.rigid(np.radians(degrees), np.zeros(3)).matrix[:3, :3] @ (grid.affine[:3, list(order)] * signs)
    return Grid(tuple(shape.tolist()), affines.from_matvec(axes, middle - axes @ (shape - 1) / 2))


@dataclass(frozen=True, eq=False)
class Scene:
    """A head in a field whose median in the brain is 0, as the scanner's tuning makes it."""

    head: Head
    voxel: float  # mm in a human
    peak: float = 60.0

    @cached_property
    def grid(self):
        return self.head.grid(self.voxel * self.head.model.scale)

    @cached_property
    def t1w(self):
        return self.head.render(self.head.model.t1w, self.head.grid(self.voxel * self.head.model.scale / 2))

    @cached_property
    def mask(self):
        return (
            self.head.render(self.head.model.mask.with_data(self.head.model.mask.data * 1.0), self.t1w.grid).data > 0.5
        )

    @cached_property
    def tissue(self):
        """In BOLD's contrast."""
        model = self.head.model
        inside = sum(BRIGHTNESS[name] * share.data for name, share in model.tissues.items())
        whole = model.t1w.with_data(np.where(model.mask.data, inside, 250 * model.t1w.data))
        return self.head.render(whole, self.t1w.grid)

    @cached_property
    def field(self):
        field = planted(self.t1w.grid, self.head.centre, 150 * self.head.model.scale, self.peak)
        return field.with_data(field.data - np.median(field.data[self.mask]))

    @cached_property
    def seeds(self):
        regions = (self.head.render(self.head.model.region(name), self.t1w.grid).data > 0.5 for name in ("Ce", "BST"))
        return [self.t1w.grid.points(region) for region in regions]

    def epi(self, direction, grid=None, pose=None, noise=0.02, seed=0):
        return noisy(bent(self.tissue, self.field, grid or self.grid, direction, READOUT, pose), noise, seed)

    def echoes(self, grid=None, noise=0.02):
        """The complex images of two gradient echoes."""
        points, rng = (grid := grid or self.grid).points(), np.random.default_rng(0)
        signal, hertz = at(self.tissue, points, 1), at(self.field, points, 1)
        coil = (points - self.head.centre) @ [0.03, -0.02, 0.01] / self.head.model.scale
        clean = [signal * np.exp(1j * (coil + 2 * np.pi * hertz * seconds)) for seconds in ECHOES]
        seen = [own + 900 * noise * (rng.normal(size=(len(own), 2)) @ [1, 1j]) for own in clean]
        return [Image(own.reshape(grid.shape), grid.affine) for own in seen]

    def error(self, field, pose=None):
        """In voxels of shift: the mean over Ce or over BST, whichever is worse."""
        moved = Affine(np.eye(4) if pose is None else pose)
        return max(READOUT * np.abs(at(field, moved.pull(own)) - at(self.field, own)).mean() for own in self.seeds)


def with_a_run(source, root, direction="j", volumes=70):
    """A copy of `macaque-epi`, whose one volume is made a run by adding noise."""
    shutil.copytree(source, root, copy_function=shutil.copyfile)
    for folder in (root, *(path for path in root.rglob("*") if path.is_dir())):
        folder.chmod(0o755)
    volume, sidecar = read_image(root / "sub-01/func/sub-01_task-rest_sbref.nii.gz"), root / "task-rest_sbref.json"
    series = volume.with_data(np.repeat(volume.data[..., None], volumes, axis=3))
    write_file(root / "sub-01/func/sub-01_task-rest_bold.nii.gz", noisy(series, 0.02), time_step=2.5)
    about = json.loads(sidecar.read_text()) | {"RepetitionTime": 2.5, "PhaseEncodingDirection": direction}
    write_file(root / "task-rest_bold.json", about)
    return root


def overlap(out, references):
    """Dice of the brain masks that came with `macaque-epi`, with the EPI's carried as the run was.

    That one is drawn more widely, so it is first brought to the other's volume.
    """
    found = results(out)
    epi, t1w = (read_image(references / f"sub-01_{own}_brainmask.nii.gz") for own in ("epi", "T1w"))
    points = found.read("bold_to_anatomy").pull(t1w.grid.points())
    if distortion := applied(found):
        points = distortion.at(points).seen(np.eye(4))[0]
    carried, brain = sample(epi.smoothed(2), points).reshape(t1w.grid.shape), t1w.data > 0
    return dice(carried > np.quantile(carried, 1 - brain.mean()), brain)
