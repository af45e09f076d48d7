"""Simulated heads: nilearn's MNI152 brain inside a made-up skull and scalp, bent by a known deformation."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from nibabel import affines
from scipy import ndimage

from bids_app.demo.study import Study, Subject
from bids_app.inputs.images import read_image
from bids_app.methods.anat.boxes import box_around, pasted
from bids_app.methods.image import Grid, Image
from bids_app.methods.regions import Atlas
from bids_app.methods.register.scales import antialiased, centroid, shrunk
from bids_app.methods.templates.priors import Priors, normalised
from bids_app.methods.transforms import Affine, Chain, Transform, Warp
from bids_app.outputs.formats import write_atomic

# Ellipsoids near where the structures lie: the right one's centre and radii, in mm. Later ones cover earlier ones.
STRUCTURES = {
    "motor": ((38, -18, 54), (12, 9, 11)),
    "putamen": ((26, 2, 1), (6, 14, 8)),
    "caudate": ((13, 14, 8), (5, 9, 8)),
    "amygdala": ((24, -3, -20), (9, 9, 9)),
    "BST": ((7, 2, -1), (4.5, 4.5, 4.5)),
    "Ce": ((24, -6, -13), (4.5, 4.5, 4.5)),
}
LAYERS = ((0, 0.25), (3, 0.08), (8, 0.75), (13, 1.0), (17, 0.0))  # mm outside the brain, and the T1w from there on
T2W = {"CSF": 1.0, "GM": 0.6, "WM": 0.4}


@dataclass(frozen=True, eq=False)
class Model:
    """A template, all on one grid. White matter is about 1 in `t1w`."""

    t1w: Image
    t2w: Image
    mask: Image
    tissues: Priors
    labels: Atlas  # Ce_L, Ce_R, BST_L, ...; the amygdala's label leaves out Ce
    scale: float  # its linear size beside a human's

    def region(self, name: str) -> Image:
        """1 in a region and 0 elsewhere; `Ce` is both sides, and `Ce_L` one."""
        indices = [index for index, own in self.labels.names.items() if name in (own, own[:-2])]
        return self.mask.with_data(np.isin(self.labels.labels.data, indices).astype(np.float32))

    def write(self, root: Path, t2w: bool = False) -> None:
        """In TemplateFlow's layout, for `--template`. The folder's name, `tpl-NAME`, names it."""
        files = {"T1w": self.t1w, "desc-brain_mask": self.mask, "atlas-EAc_dseg": self.labels.labels}
        files |= {f"label-{name}_probseg": share for name, share in self.tissues.items()}
        for name, image in (files | ({"T2w": self.t2w} if t2w else {})).items():
            write_atomic(root / f"{root.name}_{name}.nii.gz", image)
        write_atomic(root / f"{root.name}_atlas-EAc_dseg.tsv", self.labels.table)
        write_atomic(root / "template_description.json", {"Name": "MNI152 with a synthetic head and regions"})


@dataclass(frozen=True, eq=False)
class Head:
    """One participant. `from_template` is the truth: it moves the model's images into this head."""

    model: Model
    from_template: Transform
    centre: np.ndarray  # of the brain

    @classmethod
    def random(cls, model: Model, rng: np.random.Generator, bend: float = 2.0) -> "Head":
        """Turned by a few degrees, shifted, stretched by a few percent, and bent by about `bend` mm (in a human)."""
        lattice, middle = box_around(model.mask, 60 * model.scale, 8 * model.scale), centroid(model.mask)
        shifts = ndimage.gaussian_filter(rng.normal(size=(*lattice.shape, 3)), 2.5, axes=(0, 1, 2), mode="wrap")
        warp = Warp(Image(shifts * bend * model.scale / shifts.std() / np.sqrt(3), lattice.affine))
        pose = Affine.rigid(rng.uniform(-0.1, 0.1, 3), rng.uniform(-8, 8, 3) * model.scale, middle).matrix
        placed = Affine(pose @ np.diag([*rng.uniform(1.02, 1.1, 3), 1]))
        return cls(model, Chain((warp, placed)), placed.inverse().pull(middle))

    @property
    def size(self) -> float:
        """Linear, beside the model's."""
        steps = 50 * self.model.scale * np.eye(3)
        spans = self.from_template.pull(self.centre + steps) - self.from_template.pull(self.centre - steps)
        return float(np.cbrt(np.linalg.det(2 * steps) / np.linalg.det(spans)))

    def grid(self, spacing: float, view: Sequence[float] = (176, 212, 184)) -> Grid:
        """An upright field of view around the brain: voxels of `spacing` mm, and a `view` in mm of a human's."""
        shape = np.ceil(np.array(view) * self.model.scale / spacing).astype(int)
        corner = (self.centre - spacing * (shape - 1) / 2).round(1)
        return Grid(tuple(shape.tolist()), affines.from_matvec(spacing * np.eye(3), corner))

    def render(self, image: Image, grid: Grid, then: Sequence[Transform] = ()) -> Image:
        """A 3D image in the template's space as it lies in this head, after any further motion, on any grid."""
        return antialiased(image, grid, [self.from_template, *then])

    def scan(
        self, grid: Grid, rng: np.random.Generator, contrast: str = "T1w", then: Sequence[Transform] = ()
    ) -> Image:
        """A structural scan, with a bias of some 20% across the brain and Rician noise of 2%."""
        clean = self.render({"T1w": self.model.t1w, "T2w": self.model.t2w}[contrast], grid, then).data
        slope = rng.normal(size=3) / (1000 * self.model.scale)
        biased = clean * np.exp((grid.points() - self.centre) @ slope).reshape(grid.shape)
        real, imaginary = rng.normal(0, 0.02, (2, *grid.shape))
        return Image(np.round(800 * np.hypot(biased + real, imaginary)).astype(np.int16), grid.affine)


def head_of(study: Study, subject: Subject) -> Head:
    return Head.random(build_model(study.voxel), study.rng("head", subject.label))


@cache
def build_model(voxel: int = 2, scale: float = 1.0) -> Model:
    """With voxels of `voxel` mm, and then shrunk as a whole by `scale`."""
    t1w, grey, white = (_mni(name, voxel) for name in ("t1", "gm", "wm"))
    mask = t1w.with_data(ndimage.binary_fill_holes(t1w.smoothed(4).data > 0.25))
    grid = box_around(mask, LAYERS[-1][0] + 2 * voxel, voxel)
    t1w, grey, white, mask = (pasted(image, grid) for image in (t1w, grey, white, mask))
    csf = grey.with_data(1 - grey.data - white.data)
    tissues = normalised({"CSF": csf, "GM": grey, "WM": white}, mask.data)
    around, (labels, names) = _surroundings(mask), _labels(grid, voxel)
    t2w = sum(T2W[name] * share.data for name, share in tissues.items()) + 0.5 * around
    affine = np.diag([scale, scale, scale, 1]) @ grid.affine
    return Model(
        Image(np.where(mask.data, np.maximum(t1w.data, LAYERS[0][1]), around), affine),
        Image(t2w, affine),
        Image(mask.data, affine),
        {name: Image(share.data, affine) for name, share in tissues.items()},
        Atlas(Image(labels, affine), names),
        scale,
    )


def _mni(name: str, voxel: int) -> Image:
    """Found without importing nilearn, which takes seconds."""
    spec = find_spec("nilearn")
    assert spec is not None and spec.origin is not None
    path = Path(spec.origin).parent / "datasets/data" / f"mni_icbm152_{name}_tal_nlin_sym_09a_converted.nii.gz"
    image = shrunk(read_image(path), voxel)
    return image.with_data(image.data / np.percentile(image.data[image.data > 0], 99))


def _surroundings(mask: Image) -> np.ndarray:
    """CSF, skull, muscle and fat, as shells."""
    distance = ndimage.distance_transform_edt(~mask.data, mask.grid.spacing) - mask.grid.spacing[0] / 2
    starts, values = np.array(LAYERS).T
    shells = mask.with_data(values[np.maximum(np.digitize(distance, starts) - 1, 0)]).smoothed(3)
    return shells.data * ~mask.data


def _labels(grid: Grid, voxel: int) -> tuple[np.ndarray, dict[int, str]]:
    points, labels = grid.points(), np.zeros(grid.shape, np.uint8)
    names: dict[int, str] = {}
    for name, (centre, radii) in STRUCTURES.items():
        for side, sign in (("L", -1), ("R", 1)):
            index = len(names) + 1
            reach = (points - np.multiply(centre, (sign, 1, 1))) / np.maximum(radii, 1.5 * voxel)
            labels[(np.linalg.norm(reach, axis=1) <= 1).reshape(grid.shape)], names[index] = index, f"{name}_{side}"
    return labels, names
