"""Resampling through any chain of transforms, with one interpolation."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial

import numpy as np
from scipy import ndimage

from bids_app.methods.image import Grid, Image
from bids_app.methods.transforms import CHUNK, Affine, Chain, Transform, in_chunks, is_inside
from bids_app.parallel import in_threads

KERNEL_FROM = 2_000_000  # values; for fewer, loading the compiled kernel costs more than linear interpolation does
COPIED_UP_TO = 5_000_000  # voxels; the kernel's copy of more costs more than it saves on some slices


def resample(image: Image, grid: Grid, through: Sequence[Transform] = (), order: int = 1, fill: float = 0.0) -> Image:
    """Move `image` through the transforms, first to last, onto `grid`.

    Order 0 keeps the data type and suits labels; 1 is linear; 3 and 5 are splines, which need finite data.
    Voxels outside the image's field of view get `fill`.
    """
    indices, size = list(np.ndindex(image.data.shape[3:])), int(np.prod(grid.shape))
    volumes = [_interpolator(image.data[(..., *index)], order, fill, size * len(indices)) for index in indices]
    result = np.empty((size, len(volumes)), image.data.dtype if order == 0 else np.float32)

    def fill_in(chunk: tuple[slice, np.ndarray]) -> None:
        voxels = image.grid.to_voxels(Chain(tuple(through)).pull(chunk[1]))
        for column, volume in enumerate(volumes):
            result[chunk[0], column] = volume(voxels)

    list(in_threads(fill_in, _chunks(grid)))
    return Image(result.reshape(*grid.shape, *image.data.shape[3:]), grid.affine)


def sample(image: Image, points: np.ndarray, order: int = 1, fill: float = 0.0) -> np.ndarray:
    """Values of a 3D image at (n, 3) world points."""
    interpolate = _interpolator(image.data, order, fill, len(points))
    return in_chunks(lambda some: interpolate(image.grid.to_voxels(some)), points)


def sampler(image: Image, order: int = 1, fill: float = 0.0) -> Callable[[np.ndarray], np.ndarray]:
    """As `sample`, for a 3D image that is read again and again."""
    if order == 0 or (order == 1 and image.data.size > COPIED_UP_TO):
        interpolate = _interpolator(image.data, order, fill, 0)
        return lambda points: interpolate(image.grid.to_voxels(points))
    from bids_app.methods.spline import Spline

    return partial(Spline.fit(image.data, order).at, to_voxels=np.linalg.inv(image.affine), fill=fill)


def sample_moving(
    volumes: Iterable[np.ndarray], grid: Grid, motion: Iterable[Affine], points: np.ndarray, order: int, fill: float = 0
) -> Iterator[np.ndarray]:
    """Values of each finite volume of a series, after its own motion correction, at the same (n, 3) world points."""
    from bids_app.methods.spline import Spline

    def corrected(pair: tuple[np.ndarray, Affine]) -> np.ndarray:
        return Spline.fit(pair[0], order).at(points, np.linalg.inv(grid.affine) @ pair[1].matrix, fill)

    return in_threads(corrected, zip(volumes, motion, strict=True))


def _chunks(grid: Grid) -> Iterator[tuple[slice, np.ndarray]]:
    """World points of whole planes of the grid."""
    plane = grid.points(np.ones((1, *grid.shape[1:]), bool))
    step = max(CHUNK // len(plane), 1)
    for start in range(0, grid.shape[0], step):
        shifts = np.outer(np.arange(start, min(start + step, grid.shape[0])), grid.affine[:3, 0])
        yield slice(start * len(plane), (start + step) * len(plane)), (shifts[:, None] + plane).reshape(-1, 3)


def _interpolator(volume: np.ndarray, order: int, fill: float, count: int) -> Callable[[np.ndarray], np.ndarray]:
    """A function of (n, 3) voxel coordinates, chosen for the `count` of values that it will give."""
    if order == 0:
        return partial(_nearest, volume, fill)
    if order > 1 or count >= KERNEL_FROM:
        from bids_app.methods.spline import Spline

        spline = Spline.fit(volume, order)
        return lambda voxels: spline.at(voxels, np.eye(4), fill)
    data = volume.astype(np.float32, copy=False)

    def interpolate(voxels: np.ndarray) -> np.ndarray:
        inside, values = is_inside(voxels, data.shape), np.full(len(voxels), fill, np.float32)
        values[inside] = ndimage.map_coordinates(data, voxels[inside].T, order=1, mode="nearest")
        return values

    return interpolate


def _nearest(volume: np.ndarray, fill: float, voxels: np.ndarray) -> np.ndarray:
    inside = is_inside(voxels, volume.shape)
    values = np.full(len(voxels), fill, np.result_type(volume, _type_of(fill)))
    along = ((voxels[:, axis][inside] + 0.5).astype(np.intp) for axis in range(3))
    values[inside] = volume[tuple(np.minimum(own, size - 1) for own, size in zip(along, volume.shape, strict=True))]
    return values


def _type_of(fill: float) -> type:
    """The narrowest type that holds `fill`, so that labels keep theirs unless it is NaN."""
    return bool if fill in (0, 1) else np.float32
