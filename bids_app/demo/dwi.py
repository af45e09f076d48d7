"""Diffusion with planted truth: the demo's heads, bent by their field; and a phantom with curved bundles, in any pose.

The phantom's signal is computed at the very points that a moved scan would see, so that no interpolation blurs it.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from nibabel import affines
from scipy import ndimage
from scipy.special import expit

from bids_app.demo import fmap
from bids_app.demo.heads import Head, head_of
from bids_app.demo.study import Recovery, Study
from bids_app.methods.dwi.gradients import Gradients, bval_text, bvec_text
from bids_app.methods.image import Grid, Image
from bids_app.methods.regions import SIDES
from bids_app.methods.register.scales import centroid
from bids_app.methods.transforms import Affine, Chain, Transform
from bids_app.outputs.raw.dataset import add_files, raw_path

SEMI_AXES = np.array([26.0, 33.0, 22.0])  # mm: about the size of a macaque's brain
S0 = {"white": 700.0, "grey": 1000.0, "fluid": 1900.0}
MD = {"white": 0.75e-3, "grey": 0.85e-3, "fluid": 3e-3}
SETTINGS = ("dwi.voxel_size=4", "dwi.streamlines=5000")  # enough for these coarse scans
TISSUES = {"white": "WM", "grey": "GM", "fluid": "CSF"}
WHITE_FA, READOUT, SNR = 0.6, 0.04, 40  # in the demo's heads
TRACT_MM = 7.0  # the radius of their straight bundle from Ce to BST


def simulate(study: Study) -> dict[str, Head]:
    heads, gradients = {own.label: head_of(study, own) for own in study.subjects[: fmap.SUBJECTS]}, protocol(12, b0s=2)
    for label, head in heads.items():
        field_hz, still = fmap.field_in(head), scan_head(head, gradients)
        volumes = (still.with_data(volume) for volume in np.moveaxis(still.data, -1, 0))
        bent = np.stack([fmap.bent(volume, field_hz, still.grid, "j", READOUT).data for volume in volumes], axis=-1)
        scan = with_noise(still.with_data(bent), SNR, study.rng("dwi", label))
        stored = scan.with_data(scan.data.round().astype(np.int16))
        write_scan(study.bids, {"sub": label}, stored, gradients, "homo sapiens", READOUT)
    return heads


def compare(study: Study, truth: dict[str, Head]) -> Iterator[Recovery]:
    results, fas, angles = study.results(), [], []
    for label, head in truth.items():
        fa, v1 = (results.read("dwi_map", sub=label, param=name) for name in ("fa", "v1"))
        shares, directions = _tissues_in(head, fa.grid)
        core = shares["white"] > 0.95
        fas.append(np.median(fa.data.ravel()[core]))
        cosines = np.abs(np.sum(v1.data.reshape(-1, 3) * directions, axis=1))
        angles.append(np.median(np.arccos(cosines[core].clip(max=1))))
    yield Recovery("diffusion: FA of deep white matter", WHITE_FA, float(np.mean(fas)), tolerance=0.05)
    yield Recovery("diffusion: error of its direction (degrees)", 0, float(np.degrees(max(angles))), tolerance=5)
    traced = results.read("dwi_tracts")["status"] == "traced"
    yield Recovery("diffusion: sides with a tract from Ce to BST", len(SIDES), int(traced.sum()), tolerance=0)


def scan_head(head: Head, gradients: Gradients) -> Image:
    grid = head.grid(fmap.VOXEL_MM)
    shares, directions = _tissues_in(head, grid)
    signal = _signal(shares, np.array([WHITE_FA]), directions, gradients)
    return Image(signal.reshape(*grid.shape, -1).astype(np.float32), grid.affine)


def _tissues_in(head: Head, grid: Grid) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """At each voxel: the share of each tissue, and the direction of the white matter."""
    images = {name: head.render(head.model.tissues[label], grid) for name, label in TISSUES.items()}
    shares = {name: image.data.flatten() for name, image in images.items()}
    directions = _fibres(images["white"]).reshape(-1, 3)
    for side in SIDES:
        start, end = (centroid(head.render(head.model.region(seed + side), grid)) for seed in ("Ce", "BST"))
        offsets, course = grid.points() - start, end - start
        nearest = np.outer((offsets @ course / (course @ course)).clip(0, 1), course)
        within = np.linalg.norm(offsets - nearest, axis=1) < TRACT_MM
        directions[within] = course / np.linalg.norm(course)
        for name, share in shares.items():
            share[within] = name == "white"
    return shares, directions


def _fibres(white: Image) -> np.ndarray:
    """Along the direction in which the white matter changes least. Its grid is upright."""
    slopes = np.stack(np.gradient(white.data), axis=-1)
    structure = ndimage.gaussian_filter(slopes[..., None] * slopes[..., None, :], 2.0, axes=(0, 1, 2))
    return np.linalg.eigh(structure)[1][..., 0]


def _signal(
    shares: Mapping[str, np.ndarray], fa: np.ndarray, directions: np.ndarray, gradients: Gradients
) -> np.ndarray:
    """(points, volumes). A prolate tensor of this FA has the eigenvalues MD × (1 + 2 spread, 1 − spread)."""
    spread = (fa / np.sqrt(3 - 2 * fa**2))[:, None]
    along = {"white": 1 - spread + 3 * spread * (directions @ gradients.directions.T) ** 2, "grey": 1, "fluid": 1}
    return np.sum([S0[t] * shares[t][:, None] * np.exp(-gradients.bvals * MD[t] * along[t]) for t in S0], axis=0)


@dataclass(frozen=True)
class Bundle:
    """A tube around an arc of a circle, which starts along `first` and turns towards `second`."""

    centre: tuple[float, float, float]
    first: tuple[float, float, float]
    second: tuple[float, float, float]
    radius: float
    degrees: float = 180.0
    width: float = 3.5  # the tube's radius

    def path(self, count: int = 50) -> np.ndarray:
        return self._at(np.linspace(0, np.radians(self.degrees), count))

    def nearest(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each point's distance from the arc, and the arc's direction there."""
        offsets, half = points - self.centre, np.radians(self.degrees) / 2
        angles = (np.arctan2(offsets @ self.second, offsets @ self.first) - half + np.pi) % (2 * np.pi) - np.pi + half
        angles = np.clip(angles, 0, 2 * half)
        tangents = np.outer(np.cos(angles), self.second) - np.outer(np.sin(angles), self.first)
        return np.linalg.norm(points - self._at(angles), axis=1), tangents

    def _at(self, angles: np.ndarray) -> np.ndarray:
        return self.centre + self.radius * (
            np.outer(np.cos(angles), self.first) + np.outer(np.sin(angles), self.second)
        )


BUNDLES = {
    "arch": Bundle((0, 12, -2), (1, 0, 0), (0, 0, 1), 13),
    "left": Bundle((-11, -9, -3), (0, 1, 0), (0, 0, 1), 11),
    "right": Bundle((11, -9, -3), (0, 1, 0), (0, 0, 1), 11),
    "hook": Bundle((0, -3, -12), (0.6, 0.8, 0), (0.8, -0.6, 0), 12, 220),
}


@dataclass(frozen=True)
class Phantom:
    fa: Mapping[str, float] = field(default_factory=lambda: dict.fromkeys(BUNDLES, 0.7))
    size: float = 1.0
    edge: float = 0.35  # mm over which one tissue gives way to the next

    def tissues(self, points: np.ndarray) -> tuple[dict[str, np.ndarray], np.ndarray, np.ndarray]:
        """The share of each tissue at each point, and the FA and direction of its white matter."""
        points = points / self.size
        depth = (1 - np.linalg.norm(points / SEMI_AXES, axis=1)) * SEMI_AXES.min()
        x, y, z = points.T
        folds = np.sin(0.45 * x + 0.1 * y + 1) * np.sin(0.4 * y + 0.15 * z) + 0.5 * np.sin(0.5 * z + 0.2 * x)
        ventricle = 3 * (1 - np.linalg.norm((points - [0, -5, 3]) / [3, 10, 4], axis=1))
        fluid = expit(np.maximum(ventricle, 1 + 2 * folds - depth) / self.edge)
        inward, fa, directions = np.full(len(points), -np.inf), np.zeros(len(points)), np.zeros(points.shape)
        for name, bundle in BUNDLES.items():
            distances, tangents = bundle.nearest(points)
            nearer = bundle.width - distances > inward
            inward[nearer], fa[nearer], directions[nearer] = (
                bundle.width - distances[nearer],
                self.fa[name],
                tangents[nearer],
            )
        body, white = expit(depth / self.edge), expit(inward / self.edge)
        shares = {"white": white, "grey": (1 - white) * (1 - fluid), "fluid": (1 - white) * fluid}
        return {name: body * share for name, share in shares.items()}, fa, directions

    def signal(self, points: np.ndarray, gradients: Gradients) -> np.ndarray:
        """(points, volumes), without noise."""
        return _signal(*self.tissues(points), gradients)

    def t1w(self, grid: Grid, through: Sequence[Transform] = ()) -> Image:
        shares = self.tissues(Chain(tuple(through)).pull(grid.points()))[0]
        values = 900 * shares["white"] + 600 * shares["grey"] + 200 * shares["fluid"]
        return Image(values.reshape(grid.shape).astype(np.float32), grid.affine)

    def mask(self, grid: Grid) -> Image:
        inside = np.linalg.norm(grid.points() / self.size / SEMI_AXES, axis=1) < 1
        return Image(inside.reshape(grid.shape), grid.affine)

    def core(self, name: str, grid: Grid) -> np.ndarray:
        """The voxels that lie wholly in a bundle."""
        bundle = BUNDLES[name]
        return (bundle.nearest(grid.points() / self.size)[0] < bundle.width - 2).reshape(grid.shape)

    def scan(
        self, grid: Grid, gradients: Gradients, motion: np.ndarray | None = None, eddy: np.ndarray | None = None
    ) -> Image:
        """A 4D image. `motion` and then `eddy`, each (volumes, 4, 4), take points of the still head to the image."""
        points = grid.points()
        if motion is None:
            return Image(self.signal(points, gradients).reshape(*grid.shape, -1).astype(np.float32), grid.affine)
        poses, turned = motion if eddy is None else eddy @ motion, gradients.turned(motion[:, :3, :3])
        volumes = [
            self.signal(Affine(pose).inverse().pull(points), turned[np.array([n])]) / np.linalg.det(pose)
            for n, pose in enumerate(poses)
        ]
        return Image(np.hstack(volumes).reshape(*grid.shape, -1).astype(np.float32), grid.affine)


def centred_grid(shape: Sequence[int] = (34, 40, 28), voxel: float = 2.0) -> Grid:
    return Grid(tuple(shape), affines.from_matvec(voxel * np.eye(3), -voxel * (np.array(shape) - 1) / 2))


def protocol(directions: int = 20, shells: Sequence[float] = (1000,), b0s: int = 1) -> Gradients:
    """b0s, then for each shell directions spread over a hemisphere."""
    heights, turns = (np.arange(directions) + 0.5) / directions, np.arange(directions) * np.pi * (3 - np.sqrt(5))
    vectors = np.column_stack(
        [np.sqrt(1 - heights**2) * np.cos(turns), np.sqrt(1 - heights**2) * np.sin(turns), heights]
    )
    vectors = np.random.default_rng(0).permutation(vectors)
    bvals = np.concatenate([np.zeros(b0s), np.repeat(shells, directions)])
    return Gradients(bvals, np.vstack([np.zeros((b0s, 3)), *[vectors] * len(shells)]))


def random_motion(count: int, mm: float, degrees: float, rng: np.random.Generator) -> np.ndarray:
    """Poses with these standard deviations along and about each axis. The first volume is still."""
    moves = [Affine.rigid(np.radians(rng.normal(0, degrees, 3)), rng.normal(0, mm, 3)).matrix for _ in range(count - 1)]
    return np.array([np.eye(4), *moves])


def eddy_currents(gradients: Gradients, strain: float = 0.02, axis: int = 1) -> np.ndarray:
    """Shears and a stretch along the phase axis, in proportion to the gradient."""
    distortions = np.tile(np.eye(4), (len(gradients), 1, 1))
    distortions[:, axis, :3] += strain * gradients.directions * np.sqrt(gradients.bvals / 1000)[:, None]
    return distortions


def with_noise(scan: Image, snr: float, rng: np.random.Generator) -> Image:
    """Rician noise; `snr` is that of grey matter in a b0."""
    real, imaginary = S0["grey"] / snr * rng.standard_normal((2, *scan.data.shape), np.float32)
    return scan.with_data(np.hypot(scan.data + real, imaginary))


def write_scan(
    root: Path,
    entities: Mapping[str, str],
    scan: Image,
    gradients: Gradients,
    species: str = "macaca mulatta",
    readout: float = 0.03,
) -> Path:
    """Add a run to a raw dataset, and return the image's path."""
    contents = {
        "nii.gz": scan,
        "bval": bval_text(gradients),
        "bvec": bvec_text(gradients, scan.affine),
        "json": {"PhaseEncodingDirection": "j", "TotalReadoutTime": readout, "RepetitionTime": 5.0},
    }
    files = {raw_path(root, "dwi", entities, f"dwi.{extension}"): content for extension, content in contents.items()}
    add_files(root, entities["sub"], files, species)
    return next(iter(files))
