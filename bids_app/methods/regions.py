"""Named regions, how they pass onto another grid without changing volume, and what an image holds in them."""

import itertools
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from nibabel import affines
from scipy import ndimage

from bids_app.methods.image import Grid, Image
from bids_app.methods.resample import resample, sample
from bids_app.methods.transforms import Chain, Transform, is_inside
from bids_app.parallel import in_threads

SIDES = ("_L", "_R")
RIGHT_OFFSET = 1000  # added to a label on the right when an atlas is split by side
SEARCH_STEP = 4  # voxels between the probes that find where a transform puts a region
MAX_SUBSAMPLES = 8  # along one axis of a voxel
SCATTER = 1.2207440846 ** -np.arange(1.0, 4)  # a low-discrepancy order of places, which favours no direction
NOWHERE = Image(np.zeros((1, 1, 1), np.float32), np.eye(4))


@dataclass(frozen=True, eq=False)
class Atlas:
    """A parcellation: each voxel has one label, and 0 is none."""

    labels: Image
    names: Mapping[int, str]

    @property
    def table(self) -> pd.DataFrame:
        return pd.DataFrame({"index": list(self.names), "name": list(self.names.values())})

    def onto(self, grid: Grid, through: Sequence[Transform] = ()) -> "Atlas":
        return Atlas(resample(self.labels, grid, through, order=0), self.names)

    def by_side(self, midline: float) -> "Atlas":
        """Split labels that are the same on both sides at the world's x = `midline`."""
        offset = RIGHT_OFFSET * (max(self.names, default=0) // RIGHT_OFFSET + 1)
        labels, inside = self.labels.data.astype(np.int32), self.labels.data > 0
        labels[inside] += offset * (self.labels.grid.points(inside)[:, 0] > midline)
        sides = zip((0, offset), SIDES, strict=True)
        names = {index + shift: name + side for shift, side in sides for index, name in self.names.items()}
        return Atlas(self.labels.with_data(labels), names)

    def volumes(self) -> pd.DataFrame:
        """`index`, `name` and `volume` in mm³; a label that is absent has 0."""
        counts = (
            pd.Series(self.labels.data[self.labels.data > 0]).value_counts().reindex(list(self.names), fill_value=0)
        )
        return self.table.assign(volume=counts.to_numpy() * self.labels.grid.voxel_volume)

    def regions(self) -> "Regions":
        """A region for each name. Labels that share a name are one region."""
        labelled = self.labels.cropped(self.labels.data > 0) if self.labels.data.any() else NOWHERE
        indices: dict[str, list[int]] = {}
        for index, name in self.names.items():
            indices.setdefault(name, []).append(index)
        return Regions.of({name: labelled.with_data(np.isin(labelled.data, own)) for name, own in indices.items()})


@dataclass(frozen=True, eq=False)
class Regions:
    """Regions that may overlap. Each is the share (0 to 1) of every voxel that it fills, on a small box of its own.

    Names that end in `_L` and `_R` are the sides of one structure.
    """

    maps: Mapping[str, Image]

    @classmethod
    def of(cls, maps: Mapping[str, Image]) -> "Regions":
        """From masks or probability maps of any extent."""
        return cls({name: _trimmed(image) for name, image in maps.items()})

    @property
    def names(self) -> list[str]:
        return list(self.maps)

    def __or__(self, other: "Regions") -> "Regions":
        return Regions({**self.maps, **other.maps})

    def select(self, *names: str) -> "Regions":
        """The regions of these names that there are; `Ce` also selects `Ce_L` and `Ce_R`."""
        wanted = [name + side for name in names for side in ("", *SIDES)]
        return Regions({name: self.maps[name] for name in wanted if name in self.maps})

    def volumes(self) -> dict[str, float]:
        """In mm³."""
        return {name: float(m.data.sum(dtype=float)) * m.grid.voxel_volume for name, m in self.maps.items()}

    def by_side(self, midline: float) -> "Regions":
        """Split each region at the world's x = `midline`."""
        halves = {}
        for name, image in self.maps.items():
            is_right = image.grid.points()[:, 0].reshape(image.data.shape) > midline
            halves[f"{name}_L"], halves[f"{name}_R"] = (image.with_data(image.data * s) for s in (~is_right, is_right))
        return Regions.of(halves)

    def with_both_sides(self) -> "Regions":
        """Add `Ce` for `Ce_L` and `Ce_R`, and so on. Decimate first, so that each side keeps its volume."""
        both = {stem: union([self.maps[stem + side] for side in SIDES]) for stem in two_sided(self.maps)}
        return self | Regions(both)

    def onto(self, grid: Grid, through: Sequence[Transform] = ()) -> "Regions":
        """Partial volumes on the voxels of `grid`, after moving through the transforms."""
        chain = Chain(tuple(through))
        probes = _Probes(grid, chain) if through else None
        boxes = {name: probes.box(m) if probes else _box_around([m], grid) for name, m in self.maps.items()}
        shares = in_threads(lambda name: _partial_volumes(self.maps[name], boxes[name], chain), self.maps)
        return Regions.of(dict(zip(self.maps, shares, strict=True)))

    def decimated(self, grid: Grid, through: Sequence[Transform] = ()) -> "Regions":
        """Whole voxels of `grid`: for each region the fullest, as many as keep its volume (Tillman et al., 2018).

        A region smaller than half a voxel becomes empty, and keeps its name.
        """
        return Regions.of({name: _fullest_voxels(image) for name, image in self.onto(grid, through).maps.items()})

    def weights(self, name: str, grid: Grid) -> np.ndarray:
        """One region's partial volumes, as an array over all of `grid`."""
        voxels, values = _voxels_of(Regions({name: self.maps[name]}).onto(grid).maps[name], grid)
        inside, weights = is_inside(voxels, grid.shape), np.zeros(grid.shape, np.float32)
        weights[tuple(voxels[inside].T)] = values[inside]
        return weights

    def mask(self, name: str, grid: Grid) -> np.ndarray:
        """One region decimated, as a boolean array over all of `grid`."""
        return Regions({name: self.maps[name]}).decimated(grid).weights(name, grid) > 0

    def voxels_in(self, grid: Grid) -> dict[str, np.ndarray]:
        """The (n, 3) indices of regions that lie on the voxels of `grid`, as far as it reaches."""
        found = {name: _voxels_of(region, grid)[0] for name, region in self.maps.items()}
        return {name: voxels[is_inside(voxels, grid.shape)] for name, voxels in found.items()}

    def labelled(self, grid: Grid, through: Sequence[Transform] = ()) -> Atlas:
        """Decimated labels 1, 2, ... in the order of the names. Where regions overlap, the first has the voxel."""
        labels, names = np.zeros(grid.shape, np.int16), dict(enumerate(self.maps, start=1))
        decimated = self.decimated(grid, through)
        for index in reversed(names):
            voxels, _ = _voxels_of(decimated.maps[names[index]], grid)
            labels[tuple(voxels[is_inside(voxels, grid.shape)].T)] = index
        return Atlas(Image(labels, grid.affine), names)


def regional_means(image: Image, regions: Regions) -> pd.DataFrame:
    """`name`, `mean`, `voxels` and `coverage` of each region, decimated onto the image's grid.

    Only finite voxels count, so mark missing data with NaN. `coverage` is their share of the region. A region
    with none keeps its row, with a NaN mean.
    """
    rows = []
    for name, region in regions.decimated(image.grid).maps.items():
        voxels, _ = _voxels_of(region, image.grid)
        values = image.data[tuple(voxels[is_inside(voxels, image.grid.shape)].T)]
        finite = values[np.isfinite(values)].astype(float)
        rows.append((name, finite.mean() if finite.size else np.nan, finite.size, finite.size / max(len(voxels), 1)))
    return pd.DataFrame(rows, columns=["name", "mean", "voxels", "coverage"])


def two_sided(names: Collection[str]) -> list[str]:
    """The structures that have a name for each side, and none for both."""
    stems = (name[:-2] for name in names if name.endswith("_L"))
    return [stem for stem in stems if f"{stem}_R" in names and stem not in names]


def union(maps: Iterable[Image]) -> Image:
    """One region that holds all of these, on the voxels of the first that is not empty."""
    filled = [image for image in maps if image.data.any()]
    if not filled:
        return NOWHERE
    box = _box_around(filled, filled[0].grid)
    total = np.sum([_partial_volumes(image, box, Chain(())).data for image in filled], axis=0)
    return _trimmed(Image(np.minimum(total, 1), box.affine))


class _Probes:
    """A transform can only pull points, so a region's place on the grid is found from a sparse set of them."""

    def __init__(self, grid: Grid, chain: Chain) -> None:
        shape = tuple((size - 1) // SEARCH_STEP + 2 for size in grid.shape)
        self._grid, self._voxels = grid, np.argwhere(np.ones(shape, bool)) * SEARCH_STEP
        self._pulled = chain.pull(grid.to_world(self._voxels))
        lattice = self._pulled.reshape(*shape, 3)
        self._reach = max(float(np.linalg.norm(np.diff(lattice, axis=i), axis=-1).max()) for i in range(3))

    def box(self, region: Image) -> Grid:
        corners = _corners(region.grid)
        low, high = corners.min(axis=0) - self._reach, corners.max(axis=0) + self._reach
        near = self._voxels[np.all((self._pulled >= low) & (self._pulled <= high), axis=1)]
        return _part(self._grid, near.min(axis=0), near.max(axis=0)) if len(near) else NOWHERE.grid


def _corners(grid: Grid) -> np.ndarray:
    return grid.to_world(np.array(list(np.ndindex(2, 2, 2))) * grid.shape - 0.5)


def _box_around(maps: Sequence[Image], grid: Grid) -> Grid:
    """Voxels of `grid` that hold the maps. The box may reach past the field of view, which coverage must know of."""
    corners = grid.to_voxels(np.concatenate([_corners(image.grid) for image in maps]))
    return _part(grid, np.floor(corners.min(axis=0)).astype(int), np.ceil(corners.max(axis=0)).astype(int))


def _part(grid: Grid, first: np.ndarray, last: np.ndarray) -> Grid:
    return Grid(tuple((last - first + 1).tolist()), grid.affine @ affines.from_matvec(np.eye(3), first))


def _partial_volumes(region: Image, box: Grid, chain: Chain) -> Image:
    """The mean of the region over sub-samples of each voxel of `box`."""
    if not chain.parts and _shares_voxels(region.grid, box):
        return resample(region, box, order=0)
    near = resample(_widened(region, 1.5 * box.spacing.max()), box, [chain], order=0).data > 0
    voxels, shares = np.argwhere(near), np.zeros(box.shape, np.float32)
    counts = np.clip(2 * np.ceil(box.spacing / region.grid.spacing.min() - 1e-3), 2, MAX_SUBSAMPLES).astype(int)
    for offset in itertools.product(*((np.arange(count) + 0.5) / count - 0.5 for count in counts)):
        shares[near] += sample(region, chain.pull(box.to_world(voxels + offset)), order=0)
    return Image(shares / np.float32(counts.prod()), box.affine)


def _shares_voxels(one: Grid, other: Grid) -> bool:
    between = (np.linalg.inv(one.affine) @ other.affine)[:3]
    return np.allclose(between, between.round(), atol=1e-3) and np.abs(between[:, :3].round()).sum() == 3


def _widened(region: Image, margin: float) -> Image:
    pads = np.ceil(margin / region.grid.spacing).astype(int)
    padded = np.pad(region.data > 0, np.stack([pads, pads], axis=1)).astype(np.uint8)
    return Image(ndimage.maximum_filter(padded, 2 * pads + 1), region.affine @ affines.from_matvec(np.eye(3), -pads))


def _fullest_voxels(region: Image) -> Image:
    """Ties go to the voxel with fuller neighbours, then by place in the world, never by the order of storage."""
    filled = region.data > 0
    around = ndimage.gaussian_filter(region.data.astype(float), 1.0, mode="constant")[filled]
    places = region.grid.points(filled)
    scattered = (np.column_stack([np.abs(places[:, 0]), places[:, 1:]]) @ SCATTER + 0.5) % 1
    ranks = np.lexsort((places[:, 0], scattered.round(4), -around.round(6), -region.data[filled]))
    chosen = np.zeros(region.data.shape, np.float32)
    chosen[tuple(np.argwhere(filled)[ranks[: round(float(region.data.sum(dtype=float)))]].T)] = 1
    return region.with_data(chosen)


def _voxels_of(region: Image, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Indices in `grid`, and weights, of a region that lies on its voxels."""
    filled = region.data > 0
    return grid.to_voxels(region.grid.points(filled)).round().astype(int), region.data[filled]


def _trimmed(image: Image) -> Image:
    filled = image.data > 0
    if not filled.any():
        return NOWHERE
    box = image.cropped(filled)
    return box.with_data(box.data.astype(np.float32))
