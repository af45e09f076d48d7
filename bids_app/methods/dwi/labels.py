"""The masks that a tract's definition names, on the grid of an atlas."""

from collections.abc import Iterable, Iterator, Sequence
from fnmatch import fnmatchcase

import numpy as np

from bids_app.methods.image import Grid, Image
from bids_app.methods.masks import grown
from bids_app.methods.regions import SIDES, Atlas, Regions
from bids_app.methods.transforms import Chain, Transform

MIN_SHARE = 0.25  # of a region's fullest voxel
WORDS = ("left ", "right ")


def without_side(name: str) -> tuple[str, str | None]:
    """`Ce_L` and `Left Thalamus` as a name and one of `SIDES`."""
    for side, word in zip(SIDES, WORDS, strict=True):
        if name.endswith(side) or name.lower().startswith(word):
            return name.removesuffix(side) if name.endswith(side) else name[len(word) :], side
    return name, None


def matching(pattern: str, names: Iterable[str]) -> list[str]:
    """The names that a pattern with `*` matches, in any case and on either side."""
    wanted = without_side(pattern)[0].lower().replace("[", "[[]")
    return [name for name in names if fnmatchcase(without_side(name)[0].lower(), wanted)]


class Labels:
    """A template's regions and parcellations, moved onto a grid. Sides are told by place, so any mask has them."""

    def __init__(
        self, regions: Regions, atlases: Iterable[Atlas], midline: float, grid: Grid, through: Sequence[Transform] = ()
    ) -> None:
        self.grid, self._regions, self._through = grid, regions, through
        self._atlases = [atlas.onto(grid, through) for atlas in atlases]
        self._right = Chain(tuple(through)).pull(grid.points())[:, 0].reshape(grid.shape) - midline  # mm

    def side(self, side: str | None, beyond: float = 0.0) -> np.ndarray:
        """A hemisphere, from `beyond` mm past the midline; for None, everything."""
        if side is None:
            return np.ones(self.grid.shape, bool)
        return self._right > beyond if side == SIDES[1] else self._right < -beyond

    def mask(self, patterns: Iterable[str], reach: float = 0.0) -> np.ndarray:
        """All that the patterns name and all within `reach` mm of it. A name with a side keeps to that side."""
        by_side: dict[str | None, np.ndarray] = {}
        for pattern in patterns:
            side = without_side(pattern)[1]
            for part in self._parts(pattern):
                by_side[side] = by_side.get(side, False) | (part & self.side(side))
        masks = [grown(Image(mask, self.grid.affine), reach) & self.side(side) for side, mask in by_side.items()]
        return np.any([np.zeros(self.grid.shape, bool), *masks], axis=0)

    def _parts(self, pattern: str) -> Iterator[np.ndarray]:
        """A region, which may be the user's, takes the place of labels of the same name."""
        names = matching(pattern, self._regions.names)
        for name in names:
            shares = Regions({name: self._regions.maps[name]}).onto(self.grid, self._through).weights(name, self.grid)
            yield shares > MIN_SHARE * shares.max()
        for atlas in self._atlases if "*" in pattern or not names else ():
            if found := set(matching(pattern, atlas.names.values())):
                yield np.isin(atlas.labels.data, [index for index, name in atlas.names.items() if name in found])
