"""A run on the scanner's voxels, and its one interpolation into the template."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from bids_app.methods.connectivity import temporal
from bids_app.methods.connectivity.movement import Movement
from bids_app.methods.connectivity.reference import GapFiller
from bids_app.methods.connectivity.series import Series
from bids_app.methods.fmap.distortion import Distortion
from bids_app.methods.image import Grid
from bids_app.methods.resample import sample, sample_moving
from bids_app.methods.space import Space
from bids_app.methods.transforms import Affine, Transform
from bids_app.parallel import in_threads

SPLINE_ORDER = 5
Read = Callable[[int], Iterator[np.ndarray]]  # the volumes of an echo


class Acquired:
    """Volumes pass through one at a time. Only a correction along time holds the whole run."""

    def __init__(
        self, read: Read, echo_times: Sequence[float], grid: Grid, slice_axis: int, movement: Movement
    ) -> None:
        self._grid, self._axis, self._movement, self._filler = grid, slice_axis, movement, GapFiller(grid)
        combined = _echoes_combined(read, echo_times, movement.dropped) if echo_times else read(0)
        self._volumes: Iterator[np.ndarray] = map(self._filler, combined)
        self._held: np.ndarray | None = None

    @property
    def gaps(self) -> int:
        """How many voxels were not finite in some volume. Known once the run has been read."""
        return int(self._filler.gaps.data.sum())

    def despike(self, expected: np.ndarray | None = None) -> float:
        steady = self._steady()
        return temporal.despike(steady.reshape(len(steady), -1), expected)

    def shift_slices(self, offsets: np.ndarray, repetition_time: float) -> None:
        steady = self._steady()
        temporal.shift_slices(steady.reshape(len(steady), len(offsets), -1), offsets / repetition_time)

    def resampled(self, space: Space, to_template: Transform, distortion: Distortion | None = None) -> Series:
        """All volumes at the voxels of `space`, NaN where one has no data. This uses the run up."""
        points, corrections = to_template.pull(space.points()), self._movement.corrections
        volumes = self._volumes if self._held is None else (np.moveaxis(held, 0, self._axis) for held in self._held)
        values, self._held = np.empty((len(corrections), len(points)), np.float32), None
        shifts = distortion.at(points) if distortion else None

        def moved(pair: tuple[np.ndarray, Affine]) -> np.ndarray:
            volume, correction = pair
            seen, jacobian = shifts.seen(correction.matrix) if shifts else (points, np.float32(1))
            return next(sample_moving([volume], self._grid, [correction], seen, SPLINE_ORDER, np.nan)) * jacobian

        for index, row in enumerate(in_threads(moved, zip(volumes, corrections, strict=True))):
            values[index] = row
        if (gaps := self._filler.gaps).data.any():
            points = shifts.seen(np.eye(4))[0] if shifts else points
            values[:, sample(gaps.with_data(gaps.data.astype(np.uint8)), points, order=0) > 0] = np.nan
        return Series(values, space, self._movement.dropped)

    def _steady(self) -> np.ndarray:
        """With each slice's voxels side by side."""
        if self._held is None:
            shape = np.moveaxis(np.empty(self._grid.shape, bool), self._axis, 0).shape
            slices_first = (np.moveaxis(volume, self._axis, 0) for volume in self._volumes)
            self._held = stacked(slices_first, len(self._movement.table), shape)
        return self._held[self._movement.dropped :]


def stacked(volumes: Iterable[np.ndarray], count: int, shape: tuple[int, ...]) -> np.ndarray:
    """In one array, without holding them twice."""
    held = np.empty((count, *shape), np.float32)
    for index, volume in enumerate(volumes):
        held[index] = volume
    return held


def mean_volume(volumes: Iterable[np.ndarray], dropped: int) -> np.ndarray:
    total, count = np.zeros(()), 0
    for index, volume in enumerate(volumes):
        if index >= dropped:
            total, count = total + volume, count + 1
    return total / count


def _echoes_combined(read: Read, echo_times: Sequence[float], dropped: int) -> Iterator[np.ndarray]:
    echoes = range(len(echo_times))
    weights = temporal.echo_weights([mean_volume(read(echo), dropped) for echo in echoes], echo_times)
    return (np.sum(weights * np.array(volumes), axis=0) for volumes in zip(*map(read, echoes), strict=True))
