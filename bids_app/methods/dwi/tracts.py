"""Named tracts: the streamlines that pass through some regions and avoid others."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bids_app.methods.dwi.labels import Labels
from bids_app.methods.dwi.profiles import Course, course_of
from bids_app.methods.dwi.tracking import Sieve, Streamlines, Tracker, length, trimmed
from bids_app.methods.image import Image
from bids_app.methods.regions import SIDES

REACH = 3.0  # mm in a human: streamlines end where FA does, short of the grey matter that the labels are in
REGION_SEEDS = 0.05  # of the whole brain's, for each tract
MIN_STREAMLINES = 10  # for a profile


@dataclass(frozen=True, eq=False)
class Gates:
    """A tract's definition, for one side or for both, as masks."""

    side: str | None
    include: list[np.ndarray]
    exclude: np.ndarray


def gates_of(
    labels: Labels, include: Iterable[Sequence[str]], exclude: Iterable[str], reach: float, is_sided: bool
) -> Iterator[Gates]:
    """From patterns of labels. A sided tract may not leave its hemisphere."""
    masks, barred = [labels.mask(patterns, reach) for patterns in include], labels.mask(exclude)
    for side, other in zip(SIDES, SIDES[::-1], strict=True) if is_sided else [(None, None)]:
        across = labels.side(other, beyond=labels.grid.spacing.max() / 2) if other else False
        yield Gates(side, [mask & labels.side(side) for mask in masks], barred | across)


@dataclass(frozen=True, eq=False)
class Bundle:
    lines: Streamlines
    gates: Gates
    fa: Image

    @property
    def is_sparse(self) -> bool:
        return len(self.lines) < MIN_STREAMLINES

    @property
    def length(self) -> float:
        return float(np.median([length(line) for line in self.lines])) if self.lines else np.nan

    @property
    def unseen(self) -> list[int]:
        """Which of the regions to include lie outside the atlas."""
        return [index for index, mask in enumerate(self.gates.include) if not (mask & (self.fa.data > 0)).any()]

    def course(self, nodes: int) -> Course:
        return course_of(self.lines, nodes, self.fa.grid.points(self.gates.include[0]).mean(axis=0))


class Tractogram:
    """The whole brain's streamlines."""

    def __init__(self, fa: Image, v1: Image, min_fa: float, max_angle: float, seeds: int, seed: int) -> None:
        self._fa, self._tracker, self._seeds, self._seed = fa, Tracker(fa, v1, min_fa, max_angle), seeds, seed
        self.whole = Sieve(self._tracker.track(seeds, np.random.default_rng(seed)), fa.grid)

    def bundle(self, gates: Gates, min_length: float, trim: bool) -> Bundle:
        """Few of the whole brain's streamlines meet a small region, so the smallest is seeded as well."""
        grid, seeds = self._fa.grid, round(REGION_SEEDS * self._seeds) + 1
        smallest = min(gates.include, key=lambda mask: np.count_nonzero(mask & self._tracker.fibres))
        local = Sieve(self._tracker.track(seeds, np.random.default_rng(self._seed), smallest), grid)
        lines = [line for own in (self.whole, local) for line in own.select(gates.include, gates.exclude, min_length)]
        return Bundle(trimmed(lines, gates.include[0], gates.include[-1], grid) if trim else lines, gates, self._fa)
